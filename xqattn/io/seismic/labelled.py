"""Make a VSP of a labelled dataset from another program: its names, units and direction."""

from __future__ import annotations

import json
import re
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.dataset import TIME_ATTRS, depth_attrs
from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.types import Array
from xqattn.io.levels import decimal_values
from xqattn.io.seismic.datum import (
    DEEPEST,
    MEASURED_WORDS,
    VERTICAL_WORDS,
    Depth,
    Heights,
    first_swings,
    listed_depths,
    positive_down,
    span,
    warn_of_vertical_depth,
)
from xqattn.io.seismic.options import ReadOptions, stated_length
from xqattn.io.seismic.places import LENGTH_NAMES
from xqattn.io.seismic.segy.headers import scaled

LABELLED_OPTIONS = ("depth_units", "depth", "datum", "dt", "start_time")

_PER_SECOND = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e3),
    **dict.fromkeys(("us", "µs", "μs", "microsecond", "microseconds"), 1e6),
    **dict.fromkeys(("ns", "nanosecond", "nanoseconds"), 1e9),
}
#: segysak's names for the axis of the samples, which it gives in milliseconds.
_SEGYSAK_TIMES = ("twt", "samples")
_SEGYSAK_ATTRS = ("seisnc", "sample_rate", "measurement_system")
#: The names of the levels' position, the most trusted first.
_LEVEL_NAMES = re.compile(
    r"(depth)|(md|measured_?depth|depth_?md)|((?:depth_?)?tvd\w*|(?:true_?)?vertical_?depth)"
    r"|(elev|elevation|gelev|receiver_?(?:group)?_?elevation|altitude|height)|(z)",
    re.IGNORECASE,
)
_ELEVATION_WORDS = re.compile(r"elev|altitude|height", re.IGNORECASE)
_SURFACE_NAMES = re.compile(
    r"datum(_elevation)?|kb(_elevation)?|ekb|(ground|surface|source)_?(surface)?_?elevation"
    r"|receiverdatumelevation",
    re.IGNORECASE,
)
#: Levels further apart than this are more likely in decimetres or centimetres.
_COARSEST = 75


def lies_on(ds: xr.Dataset, *dims: str) -> bool:
    """Tell whether any variable has all these dims."""
    return any(set(dims) <= set(array.dims) for array in ds.data_vars.values())


def is_foreign(ds: xr.Dataset) -> bool:
    """Tell whether a dataset holds traces that a verb would misread or refuse as they are."""
    if "time" not in ds.dims:
        return _segysak_time(ds) is not None
    return "depth" in ds.dims and _positive(ds["depth"]) == "up"


def _positive(array: xr.DataArray) -> str:
    return str(array.attrs.get("positive")).strip().lower()


def labelled_vsp(ds: xr.Dataset, options: ReadOptions, name: str) -> xr.Dataset:
    """Return a VSP, or its spectra, with time in seconds and measured depth in a known unit."""
    ds = in_seconds(ds.copy(), options, name)
    if "time" in ds.coords and "long_name" not in ds["time"].attrs and ds["time"].dtype.kind == "f":
        ds["time"].attrs = TIME_ATTRS | ds["time"].attrs
    along = "time" if "time" in ds.dims else "frequency"
    level = _level_name(ds, along)
    if level is None and lies_on(ds, "offset", "time") and options.depth is None:
        warn(f"{name} is a surface gather, on offset and time, and not a VSP.")
        return ds
    dim = _level_dim(ds, level, along, options, name)
    if options.depth is None and level is not None:
        return _with_own_depths(ds, level, dim, options, name)
    stated = _units(ds, level, options)[0] if level else _system(ds)
    if (levels := options.levels()).size != ds.sizes[dim]:
        raise InputError(f"depth= has {levels.size} values, but {name} has {ds.sizes[dim]} levels.")
    levels = listed_depths(levels, np.ones(levels.size, bool), name, options.datum).values
    return _on_depth(ds, dim, levels, depth_attrs(options.units(stated, name)))


def _segysak_time(ds: xr.Dataset) -> str | None:
    """Name the axis of the samples, if it has one of segysak's names and a unit that is known."""
    for dim in _SEGYSAK_TIMES:
        traces = [array for array in ds.data_vars.values() if dim in array.dims and array.ndim > 1]
        if not traces or dim not in ds.coords:
            continue
        marked = any(key in one.attrs for one in (ds, *traces) for key in _SEGYSAK_ATTRS)
        if marked or "data" in ds.data_vars:
            return dim
    return None


def _system(ds: xr.Dataset) -> str | None:
    """Return the unit of length that segysak noted from the binary header."""
    for holder in (ds, *ds.data_vars.values()):
        try:
            noted = dict(json.loads(holder.attrs.get("seisnc", "{}")))
        except (TypeError, ValueError):
            noted = {}
        if (units := str((noted | holder.attrs).get("measurement_system"))) in ("m", "ft"):
            return units
    return None


def in_seconds(ds: xr.Dataset, options: ReadOptions, name: str) -> xr.Dataset:
    """Return the dataset with its time axis called ``time``, and with that and picks in seconds."""
    if "time" not in ds.dims:
        ds = _with_time_named(ds, options, name)
    for key in {"time", "first_break"} & set(ds.variables):
        variable = ds.variables[key]
        units = str(variable.attrs.get("units")).lower()
        per_second = _PER_SECOND.get(units.partition(" since ")[0].strip())
        if variable.dtype.kind == "m":
            seconds = variable.values / np.timedelta64(1, "s")
        elif (
            per_second and (per_second != 1 or " since " in units) and variable.dtype.kind in "fiu"
        ):
            seconds = decimal_values(variable.values) / per_second
        else:
            continue
        attrs = {**(TIME_ATTRS if key == "time" else {}), **variable.attrs, "units": "s"}
        ds = ds.assign({key: (variable.dims, seconds, attrs)})
    if "time" not in ds.dims:
        return ds
    known = "time" in ds.coords and ds["time"].dtype.kind == "f" and ds.sizes["time"] > 0
    if options.dt is not None:
        start = ds["time"].values[0] if known else 0.0
        time = start + options.dt * np.arange(ds.sizes["time"])
    elif "time" not in ds.coords:
        raise FileFormatError(f"{name} has no time coordinate. Pass dt=, in seconds.")
    elif options.start_time is None:
        return ds
    else:
        time = ds["time"].values - ds["time"].values[0]
        time = time / np.timedelta64(1, "s") if time.dtype.kind == "m" else time
    if options.start_time is not None:
        time = time - time[0] + options.start_time
    return ds.assign_coords(time=("time", time, TIME_ATTRS))


def _with_time_named(ds: xr.Dataset, options: ReadOptions, name: str) -> xr.Dataset:
    if (dim := _segysak_time(ds)) is None:
        found = [dim for dim in ds.dims if str(dim).lower() in ("time", "t")]
        return ds.rename({found[0]: "time"}) if found and "time" not in ds.variables else ds
    units = ds[dim].attrs.get("units", "ms")
    steps = np.diff(ds[dim].values[:2])
    if "units" not in ds[dim].attrs and (steps < 0.01).any() and options.dt is None:
        raise InputError(
            f"The {dim} of {name} step by {steps[0]:g}, too little for segysak's milliseconds. "
            f"Set ds[{dim!r}].attrs['units'] to 's' if they are seconds."
        )
    ds = ds.rename({dim: "time"})
    if "data" in ds.data_vars and "amplitude" not in ds.variables:
        ds = ds.rename(data="amplitude")
    return ds.assign_coords(time=("time", ds["time"].values, {"units": units}))


def _level_name(ds: xr.Dataset, along: str) -> str | None:
    """Name the variable that places the levels: a measured depth before any vertical one."""
    ranks = {
        str(key): match.lastindex or 0
        for key, variable in ds.variables.items()
        if (match := _LEVEL_NAMES.fullmatch(str(key)))
        and variable.ndim == 1
        and variable.dims != (along,)
        and lies_on(ds, str(variable.dims[0]), along)
        and variable.dtype.kind in "fiu"
    }
    if "depth" in ranks and VERTICAL_WORDS.search(_description(ds, "depth")):
        ranks["depth"] = 3
    if "depth" in ds.dims:
        ranks = {key: rank for key, rank in ranks.items() if ds[key].dims == ("depth",)}
    elif "offset" in ds.dims:
        # The receivers of a surface gather have elevations too.
        ranks = {
            key: rank for key, rank in ranks.items() if ds[key].dims != ("offset",) or rank < 3
        }
    return min(ranks, key=ranks.__getitem__, default=None)


def _description(ds: xr.Dataset, key: str) -> str:
    """Return a variable's name and what its attributes call it, unless that is measured depth."""
    attrs = ds[key].attrs
    words = " ".join([key, *(str(attrs.get(k, "")) for k in ("long_name", "standard_name"))])
    for note in (str(attrs.get(k, "")) for k in ("units", "description", "comment")):
        if VERTICAL_WORDS.search(note):
            words += f" {note[:80]}"
    return "measured" if MEASURED_WORDS.search(words) else words


def _level_dim(
    ds: xr.Dataset, level: str | None, along: str, options: ReadOptions, name: str
) -> str:
    if level is not None:
        return str(ds[level].dims[0])
    others = [str(dim) for dim in ds.dims if dim != along and lies_on(ds, str(dim), along)]
    if not others:
        raise FileFormatError(
            f"{name} has no variable on depth and time; its dims are {list(ds.dims)}. "
            "Open it with xqattn.open_result(), and rename them with ds.rename()."
        )
    if options.depth is None:
        dim = "depth" if "depth" in others else others[-1]
        raise FileFormatError(
            f"{name} has no depth coordinate; its dims are {list(ds.dims)}. List the depths with "
            f"depth= in xqattn.open_vsp, or use ds.assign_coords(depth=({dim!r}, values, "
            "{'units': 'm'}))."
        )
    fitting = [dim for dim in others if ds.sizes[dim] == options.levels().size]
    if "depth" in others or len(others) == 1:
        return "depth" if "depth" in others else others[0]
    if len(fitting) != 1:
        raise InputError(
            f"depth= has {options.levels().size} values, which does not single out one of the dims "
            f"of {name}: {dict(ds.sizes)}. Rename the levels' dim to depth."
        )
    return fitting[0]


def _units(ds: xr.Dataset, key: str, options: ReadOptions) -> tuple[str | None, float]:
    stated, scale = stated_length(ds[key].attrs.get("units"), options.depth_units)
    return stated or _system(ds), scale


def _with_own_depths(
    ds: xr.Dataset, key: str, dim: str, options: ReadOptions, name: str
) -> xr.Dataset:
    stated, scale = _units(ds, key, options)
    units, own, words = options.units(stated, name), ds[key], _description(ds, key)
    values = decimal_values(own.values) * scale
    if not values.size or not np.isfinite(values).all():
        raise FileFormatError(f"Some depths of {name} are missing. List them all with depth=.")
    if "units" not in own.attrs and (_system(ds) or "seisnc" in ds.attrs):
        values = _with_scalar(ds, values, dim, key, name)
    rising = _positive(own) == "up" or bool(_ELEVATION_WORDS.search(words))
    declared = _positive(own) == "down" and not rising and values.max() > 0
    depth = Depth(values, key)
    if not declared or options.datum is not None:
        kind: Any = "elevation" if rising else "either"
        kind = "either" if "receivergroup" in key.lower() else kind
        # Levels above the datum are no reason to doubt a coordinate that is called depth.
        kind = "measured" if key == "depth" and not rising else kind
        surfaces = _surfaces(ds, scale)
        heights = Heights(
            *(values, np.ones(values.size, bool), name, f"the coordinate {key}", kind),
            surfaces,
            lambda numbers: _onsets(ds, dim, numbers),
        )
        depth = positive_down(heights, options.datum)
    if (
        key == dim == "depth"
        and np.array_equal(depth.values, decimal_values(own.values))
        and not rising
    ):
        ds = _on_depth(ds, dim, own.values, own.attrs | {"units": units})
        if "long_name" not in own.attrs:
            ds["depth"].attrs = depth_attrs(units) | ds["depth"].attrs
    else:
        if dim == "depth" != key and VERTICAL_WORDS.search(_description(ds, "depth")):
            ds = ds.assign_coords(tvd=ds["depth"].variable.to_base_variable())
        ds = _on_depth(ds.drop_vars(key), dim, np.round(depth.values, 9), depth_attrs(units))
    if VERTICAL_WORDS.search(words) and options.datum != "none":
        if "tvd" not in ds.variables:
            remedy = (
                "List the measured depths with depth=, or pass datum='none' for a vertical well."
            )
            warn_of_vertical_depth(name, f"it calls them {' '.join(words.split())!r}", remedy)
        attrs = {"units": units, "long_name": LENGTH_NAMES["tvd"]}
        ds = (
            ds
            if "tvd" in ds.variables
            else ds.assign_coords(tvd=("depth", ds["depth"].values, attrs))
        )
        ds["depth"].attrs["long_name"] = attrs["long_name"]
    return ds


def _with_scalar(ds: xr.Dataset, values: Array, dim: str, key: str, name: str) -> Array:
    """Header words come from segysak as they are stored, without the scalar in bytes 69-70."""
    for other, scalar in ds.variables.items():
        if re.fullmatch(r"elevation_?scalar|scalel", str(other), re.IGNORECASE):
            if set(scalar.dims) <= {dim}:
                return scaled(values, scalar.values)
            return scaled(values, np.array(np.nanmedian(scalar.values)))
    steps = np.diff(np.unique(values))
    if np.abs(values).max() > DEEPEST or (steps.size and np.median(steps) > _COARSEST):
        raise FileFormatError(
            f"{name} has {span(values)} in {key}, as if the scalar in bytes 69-70 had "
            "not been applied. Load that too, with extra_byte_fields={'ElevationScalar': 69}, or "
            "open the SEG-Y file with xqattn.open_vsp(). If they are right as they are, set "
            f"ds[{key!r}].attrs['units']."
        )
    return values


def _surfaces(ds: xr.Dataset, scale: float) -> tuple[float, ...]:
    stated = [
        np.asarray(value)
        for key, value in (*ds.attrs.items(), *ds.variables.items())
        if _SURFACE_NAMES.fullmatch(str(key))
    ]
    return tuple(
        scale * float(np.median(one)) for one in stated if one.dtype.kind in "fiu" and one.any()
    )


def _onsets(ds: xr.Dataset, dim: str, numbers: Array) -> Array:
    traces = next((one for one in ds.data_vars.values() if {dim, "time"} <= set(one.dims)), None)
    if traces is None or traces.chunks or traces.dtype.kind not in "fiu" or not traces.size:
        return np.full(numbers.size, np.nan)
    first = traces.isel({other: 0 for other in traces.dims if other not in (dim, "time")})
    return first_swings(first.isel({dim: numbers}).transpose(dim, "time").values)


def _on_depth(ds: xr.Dataset, dim: str, values: Array, attrs: dict[str, Any]) -> xr.Dataset:
    same = dim == "depth" and "depth" in ds.coords and np.array_equal(ds["depth"].values, values)
    if not (same and ds["depth"].attrs.get("units") == attrs["units"]):
        if dim != "depth":
            ds = ds.drop_vars("depth", errors="ignore").assign_coords(depth=(dim, values))
            ds = ds.swap_dims({dim: "depth"})
        ds = ds.assign_coords(depth=("depth", values, attrs))
    return ds if ds.indexes["depth"].is_monotonic_increasing else ds.sortby("depth")
