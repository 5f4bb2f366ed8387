"""Turn the map positions of sources and receivers, and the well's path, into a VSP's geometry."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError, warn
from xqattn.core.units import METRES_PER, depth_units, length_unit

_LONG_NAMES = {
    "offset": "horizontal distance from source to receiver",
    "tvd": "true vertical depth",
    "source_azimuth": "direction of the source, clockwise from north",
}
# A well that strays less than this share of its depth is vertical, as far as rays can tell.
_LEAST_STRAY = 0.02


def locate(ds: xr.Dataset, path: xr.Dataset | None = None) -> xr.Dataset:
    """Give a VSP ``offset``, ``tvd`` and ``source_azimuth``. It reads no traces.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP. Its sources are placed by the coordinates ``source_x`` and ``source_y`` (east and
        north), or else by ``offset`` and ``source_azimuth`` from the wellhead. ``receiver_x`` and
        ``receiver_y`` have the same origin; without them that origin is the wellhead. If they are
        the same at every level they are the wellhead's, and the path is added to them.
    path : xarray.Dataset, optional
        From ``read_deviation``: ``tvd`` on measured depth, with ``east`` and ``north`` of the
        wellhead. It is interpolated to the levels.

    Returns
    -------
    xarray.Dataset
        The VSP with those coordinates, in the depth's units and in degrees, each on the dims along
        which it varies. The azimuth is that of the source as seen from the receiver.

    Examples
    --------
    >>> import numpy as np, xqattn
    >>> ds = xqattn.from_array(np.zeros((2, 8)), depth=[500, 1000], dt=0.002)
    >>> along = {"tvd": [0, 800], "east": [0, 600], "north": [0, 0]}
    >>> path = xr.Dataset({name: ("depth", values) for name, values in along.items()})
    >>> path = path.assign_coords(depth=("depth", [0, 1000], {"units": "m"}))
    >>> placed = locate(ds.assign_coords(source_x=300.0, source_y=400.0), path)
    >>> placed.offset.values, placed.tvd.values
    (array([400., 500.]), array([400., 800.]))
    """
    along = {} if path is None else _path_at_levels(path, ds)
    if "tvd" in along:
        ds = ds.assign_coords(tvd=_labelled(along["tvd"], "tvd", ds))
    strays = {"east", "north"} <= set(along)
    source = _position(ds, "source")
    if source is None and strays:
        source = _source_from_wellhead(ds, _reach(along["east"], along["north"]))
        receiver = None
    else:
        receiver = _position(ds, "receiver")
    if source is None:
        return ds
    east, north = receiver or (xr.DataArray(0.0), xr.DataArray(0.0))
    if strays and not (_varies(east, "depth") or _varies(north, "depth")):
        east, north = east + along["east"], north + along["north"]
    east, north = source[0] - east, source[1] - north
    azimuth = (xr.apply_ufunc(np.arctan2, east, north, dask="allowed") * 180 / np.pi).round(9) % 360
    return ds.drop_vars(["offset", "source_azimuth"], errors="ignore").assign_coords(
        offset=_labelled(_reach(east, north), "offset", ds),
        source_azimuth=_labelled(azimuth, "source_azimuth", ds),
    )


def _length(array: xr.DataArray, default: str, wanted: str) -> xr.DataArray:
    if array.dtype.kind not in "fiu" or "time" in array.dims:
        raise InputError(f"{array.name} must hold numbers, one a trace at most. Correct it.")
    scale = METRES_PER[length_unit(array.attrs.get("units", default))] / METRES_PER[wanted]
    return array.reset_coords(drop=True).astype(float).compute() * scale


def _position(ds: xr.Dataset, what: str) -> tuple[xr.DataArray, xr.DataArray] | None:
    names, units = (f"{what}_x", f"{what}_y"), depth_units(ds)
    found = [name in ds.variables for name in names]
    if not any(found):
        return None
    if not all(found):
        raise InputError(f"A position needs both {' and '.join(names)}. Add the other one.")
    return _length(ds[names[0]], units, units), _length(ds[names[1]], units, units)


def _reach(east: xr.DataArray, north: xr.DataArray) -> xr.DataArray:
    return (east**2 + north**2) ** 0.5


def _source_from_wellhead(
    ds: xr.Dataset, stray: xr.DataArray
) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Return the source's place east and north of the wellhead, or None to keep the offsets."""
    units = depth_units(ds)
    offset = _length(ds["offset"], units, units) if "offset" in ds.variables else xr.DataArray(0.0)
    if _varies(offset, "depth"):
        return None
    if "source_azimuth" in ds.variables and "offset" in ds.variables:
        bearing = np.radians(ds["source_azimuth"].reset_coords(drop=True).astype(float))
        return offset * np.sin(bearing), offset * np.cos(bearing)
    if stray.max() < _LEAST_STRAY * ds["depth"].max():
        return None
    if "offset" in ds.variables and not offset.any():
        return 0 * offset, 0 * offset
    kept = "offset" in ds.variables
    warn(
        f"The well strays {float(stray.max()):.0f} {units} from its head, and the source's "
        + (
            "direction is not recorded, so its offset is taken to hold at every level. "
            if kept
            else "place is not recorded, so it is taken to stand at the wellhead. "
        )
        + "Give offset and source_azimuth from the wellhead, or source_x and source_y."
    )
    return None if kept else (offset, offset)


def _path_at_levels(path: xr.Dataset, ds: xr.Dataset) -> dict[str, xr.DataArray]:
    if not isinstance(path, xr.Dataset) or "tvd" not in path.variables:
        raise InputError("A well path is a dataset with tvd on depth. Use xqattn.read_deviation().")
    own, units = depth_units(path, "path"), depth_units(ds)
    path = path.sortby("depth")
    stations, depth = _length(path["depth"], own, units).values, ds["depth"].values
    if depth.max() > stations[-1] * (1 + 1e-6):
        raise InputError(
            f"The path ends at {stations[-1]:g} {units}, above the deepest level "
            f"({depth.max():g}). Extend it with xqattn.read_deviation(file, like=ds)."
        )
    start = [0.0] if stations[0] > 0 else []
    return {
        name: xr.DataArray(
            np.interp(depth, np.r_[start, stations], np.r_[start, _length(path[name], own, units)]),
            dims="depth",
        )
        for name in ("tvd", "east", "north")
        if name in path.variables
    }


def _varies(values: xr.DataArray, dim: str) -> bool:
    return dim in values.dims and bool((values.max(dim) - values.min(dim) > 1e-6).any())


def _labelled(values: xr.DataArray, name: str, ds: xr.Dataset) -> xr.Variable:
    if name != "tvd" and "depth" in values.dims and not _varies(values, "depth"):
        values = values.max("depth")
    units = "degree" if name == "source_azimuth" else depth_units(ds)
    return xr.Variable(values.dims, values.values, {"units": units, "long_name": _LONG_NAMES[name]})
