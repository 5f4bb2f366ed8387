"""A synthetic survey laid out like the one in Margrave's paper on Q and cumulative attenuation."""

from __future__ import annotations

import numpy as np
import scipy
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.results import COMMON_VARIABLES
from xqattn.core.types import Array
from xqattn.examples.thin_beds import synthetic_logs, thin_bedded_earth
from xqattn.modelling.blocking import integrate_to
from xqattn.modelling.layered import model_vsp
from xqattn.modelling.wavelets import klauder

#: Tops in feet of the units that the receivers span.
MARGRAVE_TOPS = (2185.0, 5000.0, 9000.0)

_Q = (45.0, 60.0, 90.0, 130.0)
_LEVELS = 2185.0 + 50.0 * np.arange(233)
_TRUTH_BAND = (12.0, 88.0)
_TRUTH_WINDOW = (-0.1, 0.1)


def margrave_earth(seed: int | None = 0) -> xr.Dataset:
    """Make the earth of ``margrave_vsp``: thin beds, with Q of 45, 60, 90 and 130.

    The units' tops are at 0, 2185, 5000 and 9000 ft.

    Parameters
    ----------
    seed : int, optional
        The seed that ``margrave_vsp`` was given.

    Returns
    -------
    xarray.Dataset
        ``vp`` (m/s), ``density`` (kg/m³) and ``q`` on the tops of the beds, in feet.

    Examples
    --------
    >>> import xqattn
    >>> xqattn.examples.margrave_earth().q.sel(depth=[2185, 5000, 9000]).values
    array([ 60.,  90., 130.])
    """
    return thin_bedded_earth(
        (0.0, *MARGRAVE_TOPS),
        _Q,
        base=15_000.0,
        vp=(2100.0, 4400.0),
        contrast=0.045,
        depth_units="ft",
        seed=seed,
    )


def margrave_logs(seed: int | None = 0) -> xr.Dataset:
    """Make sonic and density logs of ``margrave_earth``, from 2000 to 14,500 ft, with 1% noise.

    Parameters
    ----------
    seed : int, optional
        The seed that ``margrave_vsp`` was given.

    Returns
    -------
    xarray.Dataset
        ``vp`` (m/s) and ``density`` (kg/m³) on ``depth`` in feet.

    Examples
    --------
    >>> import xqattn
    >>> list(xqattn.examples.margrave_logs())
    ['vp', 'density']
    """
    return synthetic_logs(margrave_earth(seed), 2000.0, 14_500.0, noise=0.01, seed=seed)


def margrave_vsp(seed: int | None = 0, noise: float = 0.002) -> xr.Dataset:
    """Make a correlated vibroseis VSP: an 8-96 Hz sweep, levels every 50 ft from 2185 to 13,785.

    Parameters
    ----------
    seed : int, optional
        Seed of the earth and of the noise.
    noise : float
        Standard deviation of white noise, as a fraction of the deepest trace's peak.

    Returns
    -------
    xarray.Dataset
        The total field as ``amplitude``, with all multiples and without picks, as a field crew
        would deliver it.

    Examples
    --------
    >>> import xqattn
    >>> dict(xqattn.examples.margrave_vsp().sizes)
    {'depth': 233, 'time': 1001}
    """
    return _modelled(seed, noise)[["amplitude"]].assign_attrs(well="Synthetic vibroseis well")


def margrave_truth(ref: float = 2185.0, seed: int | None = 0) -> xr.Dataset:
    """Give the true average Q of ``margrave_vsp`` between a reference level and each deeper one.

    Parameters
    ----------
    ref : float
        Depth of the reference level in feet.
    seed : int, optional
        The seed that ``margrave_vsp`` was given.

    Returns
    -------
    xarray.Dataset
        ``q_intrinsic`` is absorption alone. ``q`` and ``ca`` add the thin beds' scattering, as
        every pair estimator does: they are the slope over 12-88 Hz of the exact, noise-free
        downgoing field within 0.1 s of its arrival. ``delta_t`` is the traveltime.

    Examples
    --------
    >>> import xqattn
    >>> round(float(xqattn.examples.margrave_truth().q_intrinsic.sel(depth=4985)))
    60
    """
    level = int(np.abs(_LEVELS - ref).argmin())
    if not abs(_LEVELS[level] - ref) <= 25:
        raise InputError(f"ref={ref} is not a level. They lie every 50 ft from 2185 to 13785 ft.")
    ds, earth = _modelled(seed, 0.0), margrave_earth(seed)
    time, picks = ds["time"].values, ds["first_break"].values
    shape = scipy.signal.windows.tukey(201, 0.4)
    taper = np.interp(time - picks[:, None], np.linspace(*_TRUTH_WINDOW, shape.size), shape)
    frequency = scipy.fft.rfftfreq(time.size, time[1])
    band = (frequency >= _TRUTH_BAND[0]) & (frequency <= _TRUTH_BAND[1])
    spectra = np.abs(scipy.fft.rfft(ds["down"].values * taper))[:, band]
    effective = -np.polyfit(frequency[band], np.log(spectra).T, 1)[0] / np.pi
    tops, slowness = earth["depth"].values, 1 / earth["vp"].values

    def below_ref(cumulative: Array) -> Array:
        return np.where(np.arange(_LEVELS.size) > level, cumulative - cumulative[level], np.nan)

    delta_t, ca = below_ref(picks), below_ref(effective)
    absorbed = below_ref(integrate_to(tops, slowness / earth["q"].values, _LEVELS))
    intrinsic = below_ref(integrate_to(tops, slowness, _LEVELS)) / absorbed
    labels = {**COMMON_VARIABLES, "q_intrinsic": ("1", "Q of absorption alone")}
    values = {"q": delta_t / ca, "q_intrinsic": intrinsic, "ca": ca, "delta_t": delta_t}
    return xr.Dataset(
        {
            name: ("depth", data, {"units": labels[name][0], "long_name": labels[name][1]})
            for name, data in values.items()
        },
        coords={"depth": ds["depth"]},
        attrs={"ref": float(_LEVELS[level])},
    )


def _modelled(seed: int | None, noise: float) -> xr.Dataset:
    return model_vsp(margrave_earth(seed), _LEVELS, klauder((8, 96)), 2.0, noise=noise, seed=seed)
