"""Random thin-bedded earths, and the logs that a tool would record in them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER, length_unit, metres_per_unit
from xqattn.core.units import depth_units as units_of
from xqattn.modelling.blocking import block_means
from xqattn.modelling.earth import checked_earth, gardner_density, make_earth

_BED_METRES = 3.0
_LOG_STEP_METRES = 0.25
_BEDS_PER_SEQUENCE = 15


def thin_bedded_earth(
    tops: Sequence[float] = (0, 500, 800, 1100),
    q: Sequence[float] = (40, 80, 30, 100),
    base: float = 1800.0,
    *,
    vp: tuple[float, float] = (2200.0, 4200.0),
    contrast: float = 0.1,
    bed_thickness: float | None = None,
    depth_units: str = "m",
    seed: int | None = 0,
) -> xr.Dataset:
    """Make an earth of thick units of constant Q, each a stack of random thin beds.

    Bed thicknesses are exponentially distributed. Velocity scatters about a linear trend, from
    bed to bed and more slowly from sequence to sequence. Density scatters about Gardner's.

    Parameters
    ----------
    tops, q : sequence of float
        Top and intrinsic Q of each unit. The first unit reaches up to depth 0.
    base : float
        Depth at which the beds end and a half-space begins.
    vp : two floats
        The trend's velocity at depth 0 and at ``base``, in m/s.
    contrast : float
        Standard deviation of ln(vp) from bed to bed.
    bed_thickness : float, optional
        Mean thickness of a bed. The default is 3 m.
    depth_units : {"m", "ft"}
        Unit of every length.
    seed : int, optional
        The same seed gives the same earth.

    Returns
    -------
    xarray.Dataset
        ``vp`` (m/s), ``density`` (kg/m³) and ``q`` on the tops of the beds.

    Examples
    --------
    >>> import xqattn
    >>> earth = xqattn.examples.thin_bedded_earth([0, 300], [40, 90], base=600)
    >>> float(earth.q.sel(depth=400, method="ffill"))
    90.0
    """
    units = length_unit(depth_units)
    mean = _BED_METRES / METRES_PER[units] if bed_thickness is None else bed_thickness
    unit_tops, unit_q = np.atleast_1d(np.asarray(tops, float)), np.atleast_1d(np.asarray(q, float))
    if unit_tops.shape != unit_q.shape or (np.diff(unit_tops, append=base) <= 0).any():
        raise InputError("Give one q for each top, and tops that increase and lie above base.")
    if not (0 < mean < base and contrast >= 0):
        raise InputError("bed_thickness must lie between 0 and base, and contrast not below 0.")
    random = np.random.default_rng(seed)
    beds = random.uniform(0, base, round(base / mean)).round(2)
    depth = np.unique(np.concatenate([[0, base], unit_tops, beds]))
    bed, sequence, rock = np.clip(random.standard_normal((3, depth.size)), -3, 3)
    memory = np.exp(-1 / _BEDS_PER_SEQUENCE)
    sequence = scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], sequence)
    velocity = np.interp(depth, [0, base], vp) * np.exp(contrast * (bed + 0.4 * sequence))
    density = gardner_density(velocity) * np.exp(0.25 * contrast * rock)
    unit = np.maximum(np.searchsorted(unit_tops, depth, side="right") - 1, 0)
    return make_earth(depth, velocity, density, unit_q[unit], units)


def synthetic_logs(
    earth: xr.Dataset,
    top: float | None = None,
    base: float | None = None,
    *,
    noise: float = 0.0,
    depth_error: float = 0.0,
    drift: float = 0.0,
    seed: int | None = 0,
) -> xr.Dataset:
    """Log an earth every 0.25 m, with the faults of real logs.

    Parameters
    ----------
    earth : xarray.Dataset
        ``vp`` and ``density`` on the tops of layers.
    top, base : float, optional
        The logged range, in the earth's units. The default is all of it.
    noise : float
        Relative standard deviation of each sample of each curve.
    depth_error : float
        How much too deep the logs' depths are.
    drift : float
        Fraction by which the sonic reads too fast.
    seed : int, optional
        Seed of the noise.

    Returns
    -------
    xarray.Dataset
        ``vp`` (m/s) and ``density`` (kg/m³) on ``depth``, in the earth's units.

    Examples
    --------
    >>> import xqattn
    >>> logs = xqattn.examples.synthetic_logs(xqattn.examples.thin_bedded_earth(), 200, 1500)
    >>> list(logs), logs.sizes["depth"]
    (['vp', 'density'], 5200)
    """
    earth = checked_earth(earth)
    tops = earth["depth"].values.astype(float)
    first, last = tops[0] if top is None else top, tops[-1] if base is None else base
    step = _LOG_STEP_METRES / metres_per_unit(earth)
    if not last - first >= 2 * step:
        raise InputError(f"base={last} must lie at least two samples under top={first}.")
    edges = first + step * np.arange(round((last - first) / step) + 1)
    random = np.random.default_rng(seed)

    def logged(values: xr.DataArray) -> Array:
        means = block_means(tops, values.broadcast_like(earth["depth"]).values, edges)
        return means * np.exp(noise * random.standard_normal(means.size))

    vp, density = (1 + drift) / logged(1 / earth["vp"]), logged(earth["density"])
    return make_earth(edges[:-1] + depth_error, vp, density, depth_units=units_of(earth))
