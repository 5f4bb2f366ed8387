"""From well logs to an earth of equal-time layers, from the surface to below the well."""

from __future__ import annotations

import math

import numpy as np
import scipy
import xarray as xr

from xqattn.core.dataset import traveltime
from xqattn.core.errors import InputError
from xqattn.core.memory import require_memory
from xqattn.core.types import Array
from xqattn.core.units import depth_units, metres_per_unit
from xqattn.modelling.blocking import block_means
from xqattn.modelling.calibration import LogColumn, fit_drift
from xqattn.modelling.earth import make_earth

# An envelope near 37 Hz travels at the phase velocity of e times that frequency.
_CALIBRATED_FREQUENCY = 100.0
_SAMPLE_METRES = 400.0
_TIME_BELOW = 0.15
_PLAUSIBLE_DRIFT = (0.5, 2.0)


def earth_from_logs(
    logs: xr.Dataset,
    picks: xr.Dataset | xr.DataArray | None = None,
    *,
    layer_time: float = 0.00025,
    bottom: float | None = None,
    near_surface: tuple[float, float] | None = None,
    extend: bool = True,
    seed: int | None = 0,
) -> xr.Dataset:
    """Make an earth for ``model_vsp`` from sonic and density logs.

    The sonic is calibrated to the picks by a smooth factor, and the logs are averaged into
    layers of equal time (a Goupillaud model). Above and below the logs, the impedance has random
    phases and the spectrum of the nearest 400 m of log. The recipe is that of Mateeva's
    Appendix B.

    Parameters
    ----------
    logs : xarray.Dataset
        ``vp`` (m/s) and, if there is one, ``density`` (kg/m³) on ``depth``. Gaps are bridged.
    picks : xarray.Dataset or xarray.DataArray, optional
        Vertical one-way times in seconds on ``depth``: picks, check shots with ``traveltime``,
        or a VSP with ``first_break``. Their median over any other dim is taken.
    layer_time : float
        One-way time through each layer, in seconds.
    bottom : float, optional
        Depth to extend to, in the logs' units. The default is 0.15 s under the logs or picks.
    near_surface : two floats, optional
        Thickness, in the logs' units, and velocity in m/s of a layer at the surface.
    extend : bool
        False leaves the earth smooth above and below the logs.
    seed : int, optional
        Seed of the random phases.

    Returns
    -------
    xarray.Dataset
        ``vp`` and ``density`` on the tops of the layers, without ``q``; ``logged``, the share of
        each layer that the sonic measured; and ``drift``, calibrated less sonic time from the
        top of the logs. The random impedance is all in ``density``, so it moves no arrival.

    Examples
    --------
    >>> import xqattn
    >>> logs = xqattn.examples.synthetic_logs(xqattn.examples.thin_bedded_earth(), 200, 1500)
    >>> earth = xqattn.earth_from_logs(logs, layer_time=0.001)
    >>> round(float(earth.depth.diff("depth")[100] / earth.vp[100]), 6)
    0.001
    """
    sonic, metres = LogColumn.from_logs(logs), metres_per_unit(logs)
    top, base = sonic.span
    if not (0 < layer_time < 0.1 and base > 0):
        raise InputError(
            f"layer_time={layer_time} must be in seconds, such as 0.00025, and the logs must "
            "reach under depth 0."
        )
    depth, time = (np.array([base]), None) if picks is None else _pick_arrays(picks)
    weathering = _near_surface(near_surface, metres, base)
    column = sonic.cut(np.append(np.linspace(0, max(base, depth[-1]), 2000), weathering[0]))
    weathered = column.tops < weathering[0]
    column = column.slowed(np.where(weathered, 1 / (weathering[1] * column.slowness), 1.0))
    if time is not None:
        column = _calibrated(column, depth, time, weathered, top)
    if bottom is not None and not 0 < bottom < np.inf:
        raise InputError(f"bottom={bottom} must be a depth under 0.")
    end = np.array([max(base, depth[-1]) if bottom is None else bottom * metres])
    count = math.ceil((column.time_to(end)[0] + (bottom is None) * _TIME_BELOW) / layer_time)
    require_memory(200 * count, f"A model of {count} layers", "Pass a longer layer_time.")
    edges, column_time = layer_time * np.arange(count + 1), column.time_to(column.tops)
    vp = block_means(column_time, 1 / column.slowness, edges)
    tops = layer_time * (np.cumsum(vp) - vp)
    log_impedance = block_means(column_time, np.log(column.density / column.slowness), edges)
    if extend:
        log_impedance += _random_extension(log_impedance, tops, weathering[0], top, base, seed)
    earth = make_earth(tops / metres, vp, np.exp(log_impedance) / vp, None, depth_units(logs))
    inside = np.append(top, np.clip(tops, top, base))
    drift = column.time_to(inside) - sonic.time_to(inside)
    logged = block_means(column_time, column.logged, edges).round(6)
    earth["logged"] = ("depth", logged, {"units": "1", "long_name": "share measured by the sonic"})
    earth["drift"] = ("depth", drift[1:] - drift[0], {"units": "s", "long_name": "sonic drift"})
    earth.attrs["layer_time"] = layer_time
    if time is not None:
        earth.attrs["reference_frequency"] = _CALIBRATED_FREQUENCY
    return earth


def _pick_arrays(picks: xr.Dataset | xr.DataArray) -> tuple[Array, Array]:
    if isinstance(picks, xr.Dataset) and "first_break" in picks:
        picks = traveltime(picks)
    elif isinstance(picks, xr.Dataset) and "traveltime" in picks:
        picks = picks["traveltime"]
    if not isinstance(picks, xr.DataArray) or "depth" not in picks.dims:
        raise InputError(
            "picks must be times on depth: from xqattn.read_picks(), xqattn.read_checkshots() "
            "or ds.attn.pick()."
        )
    picks = picks.compute().dropna("depth", how="all").sortby("depth")
    if np.unique(picks["depth"]).size < 2:
        raise InputError("Calibration needs picks at two depths or more. Leave picks out.")
    time = picks.median([dim for dim in picks.dims if dim != "depth"])
    return picks["depth"].values.astype(float) * metres_per_unit(picks), time.values.astype(float)


def _near_surface(
    layer: tuple[float, float] | None, metres: float, base: float
) -> tuple[float, float]:
    if layer is None:
        return 0.0, 1000.0
    if np.shape(layer) != (2,) or not (0 < layer[0] * metres < base and 30 <= layer[1] < 12_000):
        raise InputError(
            f"near_surface={layer} must be a thickness that ends above the base of the logs, "
            "and a velocity in m/s."
        )
    return layer[0] * metres, layer[1]


def _calibrated(
    column: LogColumn, depth: Array, time: Array, fixed: Array, log_top: float
) -> LogColumn:
    knots, factor = fit_drift(column, depth, time)
    if not _PLAUSIBLE_DRIFT[0] < np.median(factor) < _PLAUSIBLE_DRIFT[1] or factor.min() <= 0:
        raise InputError(
            f"Intervals between the picks take {np.median(factor):.3g} times as long as the sonic "
            "says. Give vertical one-way times in seconds, and check the units of both depths."
        )
    column = column.slowed(np.where(fixed, 1.0, np.interp(column.tops, knots, factor)))
    # What is left is time spent above both logs and picks. A gradient takes it up, since a
    # step would reflect.
    known_from = min(log_top, depth[0])
    if known_from <= 0:
        return column
    ramp = np.clip(1 - column.tops / known_from, 0, 1) * ~fixed
    ramp_time = column.slowed(ramp).time_to(np.array([known_from]))[0]
    missing = np.median(time - column.time_to(depth))
    return column.slowed(1 + ramp * np.clip(missing / max(ramp_time, 1e-9), -0.5, 6.0))


def _random_extension(
    log_impedance: Array, tops: Array, start: float, top: float, base: float, seed: int | None
) -> Array:
    """Return the fluctuation to add outside the logs, and zero inside them."""
    random, extension = np.random.default_rng(seed), np.zeros(tops.size)
    logged = (tops >= max(top, start)) & (tops < base)
    for outside, sample in (
        ((tops >= start) & (tops < top), logged & (tops < top + _SAMPLE_METRES)),
        (tops >= base, logged & (tops >= base - _SAMPLE_METRES)),
    ):
        if outside.any() and sample.sum() >= 8:
            extension[outside] = _random_phases(log_impedance[sample], int(outside.sum()), random)
    return extension


def _random_phases(sample: Array, count: int, random: np.random.Generator) -> Array:
    size = max(count, sample.size)
    power = scipy.signal.periodogram(sample, window=("tukey", 0.2), nfft=size, detrend="linear")[1]
    phases = np.exp(2j * np.pi * random.random(power.size))
    return scipy.fft.irfft(np.sqrt(power * size / 2) * phases, size)[:count]
