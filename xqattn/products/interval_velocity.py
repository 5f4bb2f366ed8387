"""Interval velocities from the picks, and the Q that empirical relations expect of them."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import checked_vsp, sort_by_depth, traveltime
from xqattn.core.errors import InputError
from xqattn.core.flags import FLAG_DTYPE, Flag, flag_where
from xqattn.core.options import positive
from xqattn.core.pairs import select_pairs
from xqattn.core.parts import split
from xqattn.core.results import describe
from xqattn.core.trace_flags import left_out
from xqattn.core.types import Array
from xqattn.io.wells.layers import Tops, resolve_layers
from xqattn.modelling.earth import gardner_density
from xqattn.modelling.traveltime_curve import descending, scatter_about_neighbours, vertical_time
from xqattn.processing.geometry import offset_and_tvd
from xqattn.processing.pick import with_picks
from xqattn.transforms.neighbours import running_sum

_VARIABLES = {
    "vp": ("m/s", "interval velocity"),
    "vp_std": ("m/s", "standard error of the interval velocity"),
    "delta_t": ("s", "vertical traveltime across the interval"),
    "density": ("kg/m^3", "density by Gardner's relation"),
    "q_li": ("1", "Q by Li's relation to velocity"),
    "q_waters": ("1", "Q by Waters's relation to velocity"),
}


def interval_velocity(
    ds: xr.Dataset,
    *,
    span: float | None = None,
    layers: Tops | None = None,
    waters_constant: float = 304.8,
    var: str | None = None,
) -> xr.Dataset:
    """Find interval velocities from the first breaks, and Q from two empirical relations.

    The velocity is that of a line through the picks of each interval, against vertical depth and
    with any moveout removed. Li's relation is Q = 14·v^2.2 with v in km/s, and Waters's is
    Q = (v/C)² (both as quoted by Wang, Yang, Li and Song, "Q factor estimation based on the method
    of logarithmic spectral area difference"). They check the trend of a measured Q, not its size.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP, which is picked first if it has no ``first_break``; or a result that has one, as
        that of ``analyse`` does. Traces that ``trace_flag`` leaves out do not count.
    span : float, optional
        Thickness of the interval above each level, in the dataset's length unit. The default is
        the interval to the level above.
    layers : list of float, table or path, optional
        Tops of layers, in place of ``span``. A result by layer has its own as the default.
    waters_constant : float
        C in m/s. The paper gives none; the default is 1000 ft/s.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        ``vp`` and ``vp_std`` in m/s, ``delta_t`` in seconds, Gardner's ``density`` in kg/m³,
        ``q_li``, ``q_waters`` and ``flag``; on ``layer``, or on ``depth`` with each interval's top
        as ``ref_depth``. ``vp_std`` comes from the picks' jitter, and is NaN under eight levels.

    Examples
    --------
    >>> import xqattn
    >>> found = xqattn.examples.wang_five_layer().attn.interval_velocity(layers=[0, 200, 400])
    >>> found.vp.values[:2].round(), found.q_li.values[:2].round()
    (array([2500., 3000.]), array([105., 157.]))
    """
    constant = positive("waters_constant", waters_constant, "m/s")
    if layers is not None and span is not None:
        raise InputError("span and layers each choose the intervals. Give only one of them.")
    if "time" in ds.dims or "first_break" not in ds.variables:
        ds = with_picks(*checked_vsp(ds, var))
    else:
        ds = split(ds)[""]
        layers = ds if layers is None and span is None and "top" in ds.variables else layers
        ds = sort_by_depth(ds.drop_dims("layer", errors="ignore"))
    if layers is None:
        selection = select_pairs(ds, None, "adjacent" if span is None else None, span)
        start, stop = selection.upper.values, selection.lower.values + 1
        dim, coords, parameters = "depth", selection.coords, selection.parameters
    else:
        resolved = resolve_layers(ds, layers)
        members = resolved.members(ds["depth"].values)
        start = members.argmax(axis=-1)
        stop = start + members.sum(axis=-1)
        dim, coords, parameters = "layer", resolved.coords(), {"layers": resolved.top}
    offset, tvd = offset_and_tvd(ds, strict=True)
    inputs = {"offset": offset, "tvd": tvd, "time": traveltime(ds).where(~left_out(ds)) + 0 * tvd}
    few = Flag.NOT_A_PAIR if layers is None else Flag.UNRESOLVED
    result = map_kernel(
        partial(_velocities, start=start, stop=stop, constant=constant, few=few),
        {key: (array, ("depth",)) for key, array in inputs.items()},
        {**dict.fromkeys(_VARIABLES, ((dim,), float)), "flag": ((dim,), FLAG_DTYPE)},
        sizes=None if layers is None else {dim: start.size},
        one_by_one=True,
    ).assign_coords(coords)
    parameters = {**parameters, "waters_constant": constant}
    return describe(result, ds, "interval_velocity", parameters, _VARIABLES)


def _velocities(
    offset: Array, tvd: Array, time: Array, *, start: Array, stop: Array, constant: float, few: Flag
) -> dict[str, Array]:
    time = vertical_time(tvd, offset, time)
    used = descending(tvd, time)
    jitter = scatter_about_neighbours(tvd[used], time[used])
    z, t = (np.where(used, x - (x[used].mean() if used.any() else 0), 0) for x in (tvd, time))
    count, sum_z, sum_t, sum_zz, sum_zt = running_sum(
        np.stack([used, z, t, z * z, z * t], axis=-1), start, stop
    ).T
    enough = count > 1.5
    count = np.where(enough, count, np.nan)
    spread = sum_zz - sum_z**2 / count
    slowness = (sum_zt - sum_z * sum_t / count) / spread
    vp = 1 / np.where(slowness > 1e-9, slowness, np.nan)
    single = stop - start < 2
    return {
        "vp": vp,
        "vp_std": vp**2 * jitter / np.sqrt(spread),
        "delta_t": slowness * (tvd[np.maximum(stop - 1, 0)] - tvd[start]),
        "density": gardner_density(vp),
        "q_li": 14 * (vp / 1000) ** 2.2,
        "q_waters": (vp / constant) ** 2,
        "flag": flag_where(single, few)
        | flag_where(~single & ~enough, Flag.DEAD_TRACE)
        | flag_where(enough & np.isnan(vp), Flag.NO_TRAVELTIME),
    }
