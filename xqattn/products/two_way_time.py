"""Q against two-way time, as processing packages take it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.blocks import map_kernel
from xqattn.core.errors import InputError
from xqattn.core.flags import FLAG_DTYPE, Flag, flag_where
from xqattn.core.options import increasing_pair
from xqattn.core.results import describe
from xqattn.core.types import Array
from xqattn.products.layer_table import layer_table
from xqattn.products.q_model import KNOT, attenuation_at, attenuation_curve, checked_times

_VARIABLES = {
    "two_way_time_top": ("s", "two-way time to the top of the interval"),
    "two_way_time": ("s", "two-way time to the base of the interval"),
    "q": ("1", "interval Q"),
    "q_average": ("1", "average Q from the surface to the base of the interval"),
}
# Shorter than any sample, so that a row at time 0 takes the Q just under the surface.
_INSTANT = 1e-9


def to_two_way_time(
    result: xr.Dataset,
    times: ArrayLike | None = None,
    *,
    overburden_q: float | None = None,
    q_range: Sequence[float] | None = None,
) -> xr.Dataset:
    """Tabulate interval Q and average Q against two-way time from the surface.

    Two-way time is twice the direct arrival's, so it is vertical time only for a source near a
    vertical well. The average is 1/Q̄ = Σ(Δtᵢ/Qᵢ)/ΣΔtᵢ from time 0 (Wang, Yang, Li and Song, "Q
    factor estimation based on the method of logarithmic spectral area difference", equation 13).

    Parameters
    ----------
    result : xarray.Dataset
        Q by layer, a pair result with one reference or between neighbouring levels, or an earth
        with ``vp`` and ``q``. Its variable ``q`` is what counts. A layer that is flagged
        ``UNRESOLVED`` or ``NOT_CONVERGED`` is a gap.
    times : array, optional
        Two-way times in seconds. The default is one row for each interval of ``result``, after one
        for the overburden.
    overburden_q : float, optional
        Q above the first interval. The default is the average of the profile's top fifth. Gaps
        take the whole profile's average, and later times that of its bottom fifth.
    q_range : (low, high), optional
        Keep Q within these limits, for a package that refuses a negative or infinite Q. Negative
        attenuation takes the high limit, and changed rows are flagged ``SEARCH_LIMIT``.

    Returns
    -------
    xarray.Dataset
        ``q`` from ``two_way_time_top`` to ``two_way_time`` (seconds), ``q_average`` down to
        ``two_way_time``, and ``flag``, which is ``UNRESOLVED`` where Q is assumed. The dim is
        ``layer``, with ``top`` and ``base``, or ``two_way_time`` if ``times`` is given.

    Examples
    --------
    >>> import xqattn
    >>> layers = xqattn.examples.wang_five_layer().attn.interval_q([0, 200, 400, 600, 800])
    >>> table = layers.attn.to_two_way_time()
    >>> table.two_way_time.values.round(2), table.q_average.values.round()
    (array([0.16, 0.29, 0.49, 0.61, 0.7 ]), array([40., 47., 30., 34., 38.]))
    """
    result = layer_table(result)
    curve = attenuation_curve(result, overburden_q)
    limits = None if q_range is None else increasing_pair("q_range", q_range, "(10, 1000)")
    if limits is not None and limits[0] <= 0:
        raise InputError(f"q_range starts at {limits[0]:g}. Give positive limits, as (10, 1000).")
    wanted = None if times is None else checked_times("times", times)
    edges = curve[KNOT].variable
    dtypes = {**dict.fromkeys(_VARIABLES, float), "flag": FLAG_DTYPE}
    table = map_kernel(
        partial(_tabulate, wanted=wanted, limits=limits),
        {str(name): (array, [KNOT] if name != "below" else []) for name, array in curve.items()},
        {name: (("layer",), dtype) for name, dtype in dtypes.items()},
        sizes={"layer": edges.size - 1 if wanted is None else wanted.size},
        one_by_one=True,
    )
    variables = dict(_VARIABLES)
    if wanted is not None:
        table = table.drop_vars(["two_way_time", "two_way_time_top"])
        table = table.rename(layer="two_way_time").assign_coords(two_way_time=wanted)
    elif "units" in edges.attrs:
        table = table.assign_coords(top=("layer", edges.data[:-1]), base=("layer", edges.data[1:]))
        variables |= {end: (edges.attrs["units"], f"{end} of the layer") for end in ("top", "base")}
        if "formation" in result.coords and result["formation"].dims == ("layer",):
            names = dict(zip(result["top"].values, result["formation"].values, strict=True))
            named = np.array([names.get(top, "") for top in edges.data[:-1]], object)
            table = table.assign_coords(formation=("layer", named, result["formation"].attrs))
    parameters = {
        "source_method": result.attrs.get("method", "given"),
        "overburden_q": "extended" if overburden_q is None else overburden_q,
        "q_range": limits,
    }
    along = ["layer", "depth", "pair", "two_way_time", "frequency"]
    source = result.drop_dims(along, errors="ignore").drop_vars("ref_depth", errors="ignore")
    return describe(table, source, "to_two_way_time", parameters, variables)


def _tabulate(
    time: Array,
    ca: Array,
    flag: Array,
    below: Array,
    *,
    wanted: Array | None,
    limits: tuple[float, float] | None,
) -> dict[str, Array]:
    inverse_q = np.append(np.diff(ca) / np.diff(time), below)
    flag = np.append(flag[1:], FLAG_DTYPE(Flag.UNRESOLVED))
    if limits is not None:
        kept = np.clip(inverse_q, 1 / limits[1], 1 / limits[0])
        flag |= flag_where(np.abs(kept - inverse_q) > 0, Flag.SEARCH_LIMIT)
        ca, below = np.append(0, np.cumsum(kept[:-1] * np.diff(time))), kept[-1]
    ends = time if wanted is None else np.append(0, np.maximum(wanted / 2, _INSTANT))
    if wanted is not None:
        flag = _flags_within(ends, time, flag)
    reached = attenuation_at(ends, time, ca, below)
    flag = flag[: ends.size - 1] & ~FLAG_DTYPE(Flag.NEGATIVE_ATTENUATION)
    with np.errstate(divide="ignore"):
        return {
            "two_way_time_top": 2 * ends[:-1],
            "two_way_time": 2 * ends[1:],
            "q": np.diff(ends) / np.diff(reached),
            "q_average": ends[1:] / reached[1:],
            "flag": flag | flag_where(np.diff(reached) < 0, Flag.NEGATIVE_ATTENUATION),
        }


def _flags_within(ends: Array, time: Array, flag: Array) -> Array:
    """Join the flags of all the intervals that each step of time touches."""
    first = np.searchsorted(time, ends[:-1] + _INSTANT / 2, "right") - 1
    last = np.searchsorted(time, ends[1:] - _INSTANT / 2, "left") - 1
    return np.bitwise_or.reduceat(flag[: last[-1] + 1], np.minimum(first, last)) | flag[last]
