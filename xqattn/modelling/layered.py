"""A zero-offset VSP in a layered earth with constant Q."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import FIRST_BREAK_ATTRS, TIME_ATTRS, depth_attrs, sample_interval
from xqattn.core.errors import InputError
from xqattn.core.memory import require_memory
from xqattn.core.provenance import record_step
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER, depth_units, length_unit
from xqattn.modelling.constant_q import (
    SONIC_FREQUENCY,
    frequency_terms,
    group_delay_factor,
    path_terms,
)
from xqattn.modelling.earth import check_sensor, checked_earth
from xqattn.modelling.reflectivity import Stack, reflection_coefficients, wavefields
from xqattn.modelling.synthesis import Synthesis, centre_frequency, checked_wavelet

_FIELDS = {"amplitude": "total field", "down": "downgoing field", "up": "upgoing field"}
_BYTES_PER_SAMPLE = 160


def model_vsp(
    earth: xr.Dataset,
    depth: ArrayLike,
    wavelet: xr.DataArray,
    duration: float,
    *,
    multiples: bool = True,
    dispersion: bool = True,
    free_surface: bool = True,
    sensor: str = "displacement",
    spreading: bool = False,
    noise: float = 0.0,
    seed: int | None = None,
    reference_frequency: float | None = None,
    start_time: float = 0.0,
) -> xr.Dataset:
    """Model the plane waves that a source at depth 0 sends through a layered earth.

    A layer of thickness h passes ``exp(-(πf/Q + 2πif) h/c)``, with the phase velocity
    ``c = vp / (1 - ln(f/f_ref) / (πQ))``. Reflection coefficients are real. The method is that of
    Ganley, "A method for calculating synthetic seismograms which include the effects of
    absorption and dispersion".

    Parameters
    ----------
    earth : xarray.Dataset
        ``vp`` (m/s), ``density`` (kg/m³) and optionally ``q`` on ``depth``, the tops of the
        layers. The first layer reaches up to depth 0 and the last is a half-space. Further
        dims give one VSP each.
    depth : array
        Depths of the receivers, in the earth's units. One on an interface lies just under it.
    wavelet : xarray.DataArray
        The downgoing wave that leaves the source, as the sensor would record it. It sets the
        sample interval. Frequencies above 85% of Nyquist are rolled off, as in a recorder.
    duration : float
        Time of the last sample, in seconds.
    multiples : bool
        False keeps the direct wave and primary reflections, with their transmission losses.
    dispersion : bool
        False lets every frequency travel at ``vp``.
    free_surface : bool
        False lets upgoing waves leave through the top.
    sensor : {"displacement", "velocity", "pressure"}
        Pressure transmits as 2·Z2/(Z1+Z2), and the other two as 2·Z1/(Z1+Z2).
    spreading : bool
        Divide each trace by the direct ray's spreading distance, ``Σ vp·h / vp(0)`` in metres
        and at least 1 (Newman, "Divergence effects in a layered earth").
    noise : float
        Standard deviation of white Gaussian noise, as a fraction of the peak of the deepest
        trace. It is added to ``amplitude`` only.
    seed : int, optional
        Seed of the noise.
    reference_frequency : float, optional
        The frequency in Hz at which ``vp`` holds. The default is the earth's attribute of that
        name, or else 12,500 Hz, as for a sonic log.
    start_time : float
        Time of the first sample, in seconds. Make it negative to see a zero-phase wavelet
        whole at shallow levels.

    Returns
    -------
    xarray.Dataset
        ``amplitude`` (the total field), ``down`` and ``up`` on (depth, time), and
        ``first_break``: the direct wave's group traveltime at the centroid of the wavelet's power
        spectrum. That is the time for which CA = Δt/Q holds.

    Examples
    --------
    >>> import xarray as xr, xqattn
    >>> earth = xr.Dataset(
    ...     {"vp": ("depth", [2000, 3000]), "density": 2200, "q": ("depth", [40, 80])},
    ...     coords={"depth": ("depth", [0, 500], {"units": "m"})},
    ... )
    >>> ds = xqattn.model_vsp(earth, [200, 800], xqattn.wavelets.ricker(30), duration=1.0)
    >>> ds.first_break.values.round(3)
    array([0.104, 0.362])
    """
    if reference_frequency is None and isinstance(earth, xr.Dataset):
        reference_frequency = earth.attrs.get("reference_frequency")
    reference = SONIC_FREQUENCY if reference_frequency is None else float(reference_frequency)
    earth, wavelet = checked_earth(earth), checked_wavelet(wavelet)
    check_sensor(sensor)
    if not (0 < reference < np.inf and 0 <= noise < np.inf):
        raise InputError(
            f"reference_frequency={reference} must be positive, and noise={noise} not negative."
        )
    units = depth_units(earth)
    levels = _levels(depth, units)
    require_memory(
        _BYTES_PER_SAMPLE * levels.size * (duration - start_time) / sample_interval(wavelet),
        f"A model of {levels.size} levels and {duration:g} s",
        "Give duration in seconds, or model fewer levels at a time.",
    )
    synthesis = Synthesis.plan(wavelet, duration, start_time)
    tops = earth["depth"].values.astype(float)
    kernel = partial(
        _model_one,
        stack=Stack.cut(tops * METRES_PER[units], levels * METRES_PER[units]),
        synthesis=synthesis,
        terms=frequency_terms(synthesis.frequency, reference, dispersion),
        slowing=dispersion * (group_delay_factor(centre_frequency(wavelet), 1.0, reference) - 1),
        surface=free_surface * (-1.0 if sensor == "pressure" else 1.0),
        sensor=sensor,
        multiples=multiples,
        spreading=spreading,
    )
    ds = map_kernel(
        kernel,
        {name: (_by_layer(earth, name), ["_layer"]) for name in ("vp", "density", "q")},
        {**dict.fromkeys(_FIELDS, (["depth", "time"], float)), "first_break": (["depth"], float)},
        sizes={"depth": levels.size, "time": synthesis.time.size},
        one_by_one=True,
    ).assign_coords(
        depth=("depth", levels, depth_attrs(units)), time=("time", synthesis.time, TIME_ATTRS)
    )
    if noise:
        total = ds["amplitude"].values
        peak = np.abs(total[..., -1:, :]).max(axis=-1, keepdims=True)
        total += noise * peak * np.random.default_rng(seed).standard_normal(total.shape)
    for name, long_name in _FIELDS.items():
        ds.variables[name].attrs = {"units": "1", "long_name": long_name}
    ds.variables["first_break"].attrs = dict(FIRST_BREAK_ATTRS)
    return record_step(
        ds.assign_attrs(sensor=sensor),
        "model_vsp",
        multiples=multiples,
        dispersion=dispersion,
        free_surface=free_surface,
        spreading=spreading,
        noise=noise,
        seed=seed,
        reference_frequency=reference,
    )


def _levels(depth: ArrayLike, units: str) -> Array:
    levels = np.sort(np.atleast_1d(np.asarray(depth, dtype=float)))
    if isinstance(depth, xr.DataArray) and "units" in depth.attrs:
        levels = levels * (METRES_PER[length_unit(depth.attrs["units"])] / METRES_PER[units])
    usable = levels.ndim == 1 and levels.size and np.isfinite(levels).all()
    if not usable or levels[0] < 0 or (np.diff(levels) < 1e-5).any():
        raise InputError(f"depth must list distinct receiver depths in {units}, from 0 down.")
    return levels


def _by_layer(earth: xr.Dataset, name: str) -> xr.DataArray:
    values = earth.variables.get(name, xr.Variable((), np.inf))
    others = [dim for dim in values.dims if dim != "depth"]
    values = values.set_dims({dim: earth.sizes[dim] for dim in (*others, "depth")})
    coords = {dim: earth[dim] for dim in others if dim in earth.coords}
    return xr.DataArray(values.values.astype(float), coords, (*others, "_layer"))


def _model_one(
    vp: Array,
    density: Array,
    q: Array,
    *,
    stack: Stack,
    synthesis: Synthesis,
    terms: Array,
    slowing: float,
    surface: float,
    sensor: str,
    multiples: bool,
    spreading: bool,
) -> dict[str, Array]:
    vp, density, inverse_q = (values[stack.source_layer] for values in (vp, density, 1 / q))
    time = stack.thickness / vp
    fields = wavefields(
        path_terms(time, inverse_q),
        reflection_coefficients(vp * density, sensor),
        stack.receivers,
        terms,
        surface=surface,
        multiples=multiples,
    )
    down, up = map(synthesis.traces, fields)
    if spreading:
        distance = np.maximum(stack.sum_above(stack.thickness * vp) / vp[0], 1.0)[:, None]
        down, up = down / distance, up / distance
    first_break = stack.sum_above(time * (1 + slowing * inverse_q))
    return {"amplitude": down + up, "down": down, "up": up, "first_break": first_break}
