"""Walkaway, walkaround, deviated and repeated surveys, by ray theory in flat layers."""

from __future__ import annotations

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.arrays import from_array
from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.core.units import metres_per_unit
from xqattn.modelling.constant_q import frequency_terms, path_terms, propagate
from xqattn.modelling.earth import checked_earth, gardner_density, make_earth
from xqattn.modelling.rays import Profile, layer_legs
from xqattn.processing.locate import locate

_DT, _PEAK_HZ, _REFERENCE_HZ = 0.002, 35.0, 50.0
# Seconds of record before the shot, and after the last arrival.
_BEFORE, _AFTER = 0.1, 0.3
_SOURCE_SCATTER = 0.08


def offset_earth(q: ArrayLike = (50, 30, 70, 100)) -> xr.Dataset:
    """Make the earth of ``offset_survey``, with tops at 0, 500, 800 and 1100 m.

    Parameters
    ----------
    q : four floats
        Q of each layer.

    Returns
    -------
    xarray.Dataset
        ``vp`` (m/s, at 50 Hz), ``density`` (kg/m³) and ``q`` on the tops' vertical depths.

    Examples
    --------
    >>> import xqattn
    >>> xqattn.examples.offset_earth().vp.values
    array([2100., 2500., 2900., 3300.])
    """
    vp = np.array([2100.0, 2500.0, 2900.0, 3300.0])
    return make_earth([0.0, 500.0, 800.0, 1100.0], vp, gardner_density(vp), q)


def offset_survey(
    offset: ArrayLike = (50, 300, 600, 900),
    azimuth: ArrayLike = 0.0,
    *,
    earth: xr.Dataset | None = None,
    depth: ArrayLike | None = None,
    inclination: float = 0.0,
    anisotropy: ArrayLike = 0.0,
    axis: float = 0.0,
    coupling: float = 0.0,
    noise: float = 0.002,
    seed: int | None = 0,
) -> xr.Dataset:
    """Make the direct P wave of sources around a well, each with a wavelet of its own.

    Rays bend by Snell's law and lose exp(−π·f·Σ tₖ/Qₖ), with the dispersion that goes with it.
    There are no reflections or head waves. To repeat a survey, change ``earth`` and ``seed``.

    Parameters
    ----------
    offset, azimuth : float or list of float
        Each source's place from the wellhead, in metres and in degrees clockwise from north. If
        both are single numbers, the survey has no ``shot`` dim.
    earth : xarray.Dataset, optional
        ``vp`` and ``q`` on vertical depth. The default is ``offset_earth()``.
    depth : list of float, optional
        Measured depths in metres. By default the levels lie at 200 to 1400 m of vertical depth.
    inclination : float
        Degrees by which the well, which is straight, leans to the east.
    anisotropy : float, or one a layer
        1/Q is multiplied by 1 + anisotropy·cos 2(φ − axis), with φ the source's azimuth.
    axis : float
        The azimuth of most attenuation, in degrees.
    coupling : float
        The size of each level's own smooth filter, in nepers. It is the same in every survey.
    noise : float
        Standard deviation of white noise, as a fraction of each shot's weakest peak.
    seed : int, optional
        Seed of the noise and the wavelets.

    Returns
    -------
    xarray.Dataset
        ``amplitude`` on (shot, depth, time), with ``offset``, ``source_azimuth`` and ``tvd``.

    Examples
    --------
    >>> import xqattn
    >>> survey = xqattn.examples.offset_survey()
    >>> survey.attn.interval_q([0, 500, 800, 1100], pool="shot").q.values.round(-1)
    array([ 50.,  30.,  70., 100.])
    """
    if not 0 <= inclination < 90:
        raise InputError(f"inclination={inclination} is not from 0 to under 90. Give degrees.")
    earth = checked_earth(offset_earth() if earth is None else earth)
    if "q" not in earth or earth["vp"].ndim != 1:
        raise InputError("earth= needs one vp and one q on depth. See examples.offset_earth().")
    east, down = np.sin(np.radians(inclination)), np.cos(np.radians(inclination))
    depth = np.arange(200.0, 1401, 20) / down if depth is None else np.asarray(depth, float)
    single = np.ndim(offset) == np.ndim(azimuth) == 0
    place = np.ravel(np.multiply(offset, np.exp(1j * np.radians(np.asarray(azimuth, float)))))
    # North is the real part, and east the imaginary one.
    towards = place[:, None] - 1j * east * depth
    profile = Profile(earth["depth"].values * metres_per_unit(earth), earth["vp"].values)
    tvd = np.broadcast_to(down * depth, towards.shape)
    thickness, secant = layer_legs(profile, 0 * tvd, tvd, np.abs(towards))
    seconds = thickness * secant / profile.velocity
    turn = np.cos(2 * (np.angle(towards) - np.radians(axis)))[..., None]
    paths = path_terms(seconds, (1 + np.asarray(anisotropy) * turn) / earth["q"].values).sum(-2)
    traces = _traces(paths, coupling, noise, np.random.default_rng(seed))
    gather = from_array(traces[0], depth, _DT, start_time=-_BEFORE)
    ds = gather.assign(amplitude=(("shot", "depth", "time"), traces, gather["amplitude"].attrs))
    ds = ds.assign_coords(
        shot=("shot", np.arange(place.size), {"units": "1", "long_name": "shot"}),
        source_x=("shot", place.imag, {"units": "m", "long_name": "easting of the source"}),
        source_y=("shot", place.real, {"units": "m", "long_name": "northing of the source"}),
    )
    along = {"tvd": down * depth, "east": east * depth, "north": 0 * depth}
    path = xr.Dataset({name: ("depth", v) for name, v in along.items()}, {"depth": ds["depth"]})
    ds = locate(ds, path)
    return ds.isel(shot=0).drop_vars("shot") if single else ds


def _traces(paths: Array, coupling: float, noise: float, rng: np.random.Generator) -> Array:
    """Pass a wavelet a shot along (shot, level, term) paths."""
    count = round((_BEFORE + paths[..., 0].max() + _AFTER) / _DT)
    size = scipy.fft.next_fast_len(count + count // 4, real=True)
    frequency = np.fft.rfftfreq(size, _DT)
    terms = frequency_terms(frequency, _REFERENCE_HZ)
    # A filter is a few echoes within 10 ms, so it is causal and smooth.
    echoes = np.random.default_rng(1).standard_normal((paths.shape[1], 4)) / 2
    lags = np.exp(-2j * np.pi * np.outer(0.0025 * np.arange(1, 5), frequency))
    receivers = np.exp(coupling * echoes @ lags - 2j * np.pi * frequency * _BEFORE)
    traces = np.empty((*paths.shape[:2], count), np.float32)
    for shot, path in enumerate(paths):
        relative = frequency / _PEAK_HZ / np.exp(_SOURCE_SCATTER * rng.standard_normal())
        source = relative**2 * np.exp(-(relative**2) + 0.3j * rng.standard_normal())
        gather = np.fft.irfft(propagate(path, terms) * source * receivers, size)[:, :count]
        gather /= path[:, :1]
        weakest = np.abs(gather).max(axis=-1).min()
        traces[shot] = gather + noise * weakest * rng.standard_normal(gather.shape)
    return traces
