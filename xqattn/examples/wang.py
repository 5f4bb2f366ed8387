"""The two models of Wang's paper on the logarithmic spectral area difference."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.modelling.earth import gardner_density, make_earth
from xqattn.modelling.layered import model_vsp
from xqattn.modelling.synthesis import centre_frequency
from xqattn.modelling.wavelets import ricker

_DT = 0.001


def wang_two_layer_earth(q: float = 40.0) -> xr.Dataset:
    """Make the earth of ``wang_two_layer``, whose interface transmits 0.87.

    Parameters
    ----------
    q : float
        Q of the second layer.

    Returns
    -------
    xarray.Dataset
        ``vp`` (m/s), ``density`` (kg/m³) and ``q`` on the tops of the two layers.

    Examples
    --------
    >>> import xqattn
    >>> xqattn.examples.wang_two_layer_earth().vp.values
    array([2500., 3080.])
    """
    vp = np.array([2500.0, 3080.0])
    # The interface is a centimetre under the first receiver, which sees the incident wave.
    return _timed_for(make_earth([0.0, 250.01], vp, gardner_density(vp), [np.inf, q]), 45.0)


def wang_two_layer(
    q: float = 40.0, noise: float = 0.0, runs: int | None = None, seed: int | None = 0
) -> xr.Dataset:
    """Make a 45 Hz Ricker wavelet at an interface, and the same wave 300 ms further down.

    Parameters
    ----------
    q : float
        Q of the second layer.
    noise : float
        Standard deviation of white noise, as a fraction of the first trace's peak.
    runs : int, optional
        Number of draws of the noise, on a ``run`` dim.
    seed : int, optional
        Seed of the noise.

    Returns
    -------
    xarray.Dataset
        The downgoing ``amplitude`` at two levels, with its exact ``first_break``.

    Examples
    --------
    >>> import xqattn
    >>> xqattn.examples.wang_two_layer().first_break.values.round(3)
    array([0.1, 0.4])
    """
    earth, wavelet = wang_two_layer_earth(q), ricker(45, _DT)
    ds = model_vsp(earth, [250, 1174], wavelet, 0.6, multiples=False, start_time=-0.2)
    return _recorded(ds, "down", noise, runs, seed)


def wang_five_layer_earth() -> xr.Dataset:
    """Make the earth of the paper's Table 1: five layers, each 200 m thick.

    Returns
    -------
    xarray.Dataset
        ``vp`` (m/s), ``density`` (kg/m³) and ``q`` on the tops of the layers.

    Examples
    --------
    >>> import xqattn
    >>> xqattn.examples.wang_five_layer_earth().q.values
    array([ 40.,  60.,  20.,  80., 100.])
    """
    vp = np.array([2500.0, 3000.0, 2000.0, 3500.0, 4500.0])
    earth = make_earth(200.0 * np.arange(5), vp, gardner_density(vp), [40, 60, 20, 80, 100])
    return _timed_for(earth, 30.0)


def wang_five_layer(
    noise: float = 0.0, runs: int | None = None, seed: int | None = 0, *, reflections: bool = False
) -> xr.Dataset:
    """Make a VSP in the five-layer earth: a 30 Hz Ricker wavelet, and levels every 20 m.

    Parameters
    ----------
    noise, runs, seed
        As for ``wang_two_layer``.
    reflections : bool
        Give the total field with internal multiples, and not the direct wave alone.

    Returns
    -------
    xarray.Dataset
        ``amplitude`` at 51 levels from 0 to 1000 m, and the exact ``first_break``.

    Examples
    --------
    >>> import xqattn
    >>> dict(xqattn.examples.wang_five_layer(noise=0.002, runs=3).sizes)
    {'run': 3, 'depth': 51, 'time': 801}
    """
    ds = model_vsp(
        wang_five_layer_earth(),
        20.0 * np.arange(51),
        ricker(30, _DT),
        0.6,
        multiples=reflections,
        free_surface=False,
        start_time=-0.2,
    )
    return _recorded(ds, "amplitude" if reflections else "down", noise, runs, seed)


def _timed_for(earth: xr.Dataset, peak_frequency: float) -> xr.Dataset:
    """Choose the reference frequency at which the wavelet's envelope travels at ``vp``."""
    centre = centre_frequency(ricker(peak_frequency, _DT))
    return earth.assign_attrs(reference_frequency=math.e * centre)


def _recorded(
    ds: xr.Dataset, field: str, noise: float, runs: int | None, seed: int | None
) -> xr.Dataset:
    if not noise >= 0 or (runs is not None and runs < 1):
        raise InputError(f"noise={noise} must not be negative, and runs={runs} not below 1.")
    traces = ds[field] if runs is None else ds[field].expand_dims(run=np.arange(runs))
    scale = noise * float(np.abs(ds[field][0]).max())
    noisy = traces.values + scale * np.random.default_rng(seed).standard_normal(traces.shape)
    return ds.assign(amplitude=traces.copy(data=noisy))[["amplitude", "first_break"]]
