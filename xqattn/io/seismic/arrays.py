"""Make a VSP of the bare arrays in a .npy, .npz or .mat file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.dataset import FIRST_BREAK_ATTRS, TIME_ATTRS, checked_vsp
from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.types import Array
from xqattn.io.chunking import choose_chunks
from xqattn.io.levels import decimal_values
from xqattn.io.seismic.array_files import MappedArray, read_arrays
from xqattn.io.seismic.labelled import LABELLED_OPTIONS, labelled_vsp
from xqattn.io.seismic.options import ReadOptions
from xqattn.io.seismic.places import LENGTH_NAMES
from xqattn.io.seismic.trace_axes import component_names

#: What an array may be called, in any case, the most trusted name first.
_NAMES = {
    "depth": ("md", "measured_depth", "depth", "depths", "zrec", "z", "tvd", "elevation"),
    "time": ("time", "times", "t"),
    "dt": ("dt", "sample_interval"),
    "units": ("depth_units", "depth_unit", "units"),
    "offset": ("offset", "offsets"),
    "source_azimuth": ("source_azimuth", "azimuth", "azimuths"),
    "source_depth": ("source_depth",),
    "tvd": ("tvd",),
    "first_break": ("first_break", "first_breaks", "picks"),
}
_COMPONENTS = ("z", "vz", "vertical", "x", "vx", "y", "vy", "h1", "h2", "radial", "transverse")
#: A longer interval than this is surely not in seconds, and a shorter axis is not time.
_LONGEST_INTERVAL, _FEWEST_SAMPLES = 0.02, 64


def read_array_file(path: str, options: ReadOptions) -> xr.Dataset:
    """Open the traces, with the axes that the options or the file's other arrays give."""
    options.allow_only((*LABELLED_OPTIONS, "components", "dims", "array"), "NumPy and MATLAB files")
    name, arrays = Path(path).name, read_arrays(path)
    traces = _traces(arrays, options.array, name)
    beside = {key.rpartition(".")[2].lower(): a for key, a in arrays.items() if key not in traces}
    found = {
        role: next(
            ((key, np.squeeze(beside[key])) for key in keys if _is(role, beside.get(key))), None
        )
        for role, keys in _NAMES.items()
    }
    shape = next(iter(traces.values())).shape
    lacking = [
        words
        for words, given, own in (
            ("the sample interval with dt=, in seconds", options.dt, found["dt"] or found["time"]),
            ("the depths with depth='FIRST:LAST:STEP' or a list", options.depth, found["depth"]),
            ("their unit with depth_units='m' or 'ft'", options.depth_units, found["units"]),
        )
        if given is None and own is None
    ]
    if lacking and options.depth is not None:
        options.levels()
    if lacking:
        raise InputError(
            f"{name} holds traces of shape {shape} and no more. Give {'; '.join(lacking)}."
        )
    levels = (
        found["depth"][1].size
        if options.depth is None and found["depth"]
        else options.levels().size
    )
    dims = _dims(shape, levels, found["time"][1].size if found["time"] else None, options, name)
    ds = _dataset(traces, dims, options, name)
    if options.dt is None:
        ds = ds.assign_coords(time=_time(found, ds.sizes["time"], name))
    source = "the list given as depth="
    if found["depth"] and options.depth is None:
        key, values = found["depth"]
        source = f"the array {key}"
        attrs = {"units": str(found["units"][1])} if found["units"] else {}
        key = key if key in ("z", "tvd", "elevation") else "md"
        ds = ds.assign_coords({key: ("depth", np.atleast_1d(values), attrs)})
    elif found["units"]:
        ds = ds.assign_coords(depth=("depth", options.levels(), {"units": str(found["units"][1])}))
    ds = _with_geometry(ds, found, name)
    ds = labelled_vsp(ds, options, name)
    for key in set(LENGTH_NAMES) & set(ds.coords):
        ds[key].attrs.setdefault("units", ds["depth"].attrs["units"])
    return checked_vsp(ds)[0].assign_attrs(depth_source=source)


def _is(role: str, array: Any) -> bool:
    """Tell whether an array has the form that a role needs."""
    if not isinstance(array, np.ndarray) or not array.size:
        return False
    if role == "units":
        return array.dtype.kind == "U" and array.size == 1
    most = {"dt": 0, "first_break": array.ndim}.get(role, 1)
    return array.dtype.kind in "fiu" and np.squeeze(array).ndim <= most


def _traces(arrays: dict[str, Any], var: str | Sequence[str] | None, name: str) -> dict[str, Any]:
    """Return the array of the traces, or one for each component."""
    possible = {
        key: array
        for key, array in arrays.items()
        if array.dtype.kind in "fiu" and sum(size > 1 for size in array.shape) >= 2 and array.size
    }
    listed = ", ".join(f"{key} {array.shape}" for key, array in (possible or arrays).items())
    if not possible:
        raise FileFormatError(
            f"{name} has no array of real numbers with two or more axes: "
            f"{listed[:200] or 'none at all'}. Save the traces as one such array."
        )
    if var is None:
        most = max(array.size for array in possible.values())
        chosen = [key for key, array in possible.items() if 8 * array.size > most]
        if len(chosen) > 1 and not all(
            key.rpartition(".")[2].lower() in _COMPONENTS for key in chosen
        ):
            raise InputError(
                f"{name} has several arrays that may be the traces: {listed}. "
                f"Choose, as in array={chosen[0]!r}."
            )
    else:
        chosen = [key.strip() for key in (var.split(",") if isinstance(var, str) else var)]
    if (
        not chosen
        or not set(chosen) <= set(possible)
        or len({possible[key].shape for key in chosen}) > 1
    ):
        raise InputError(
            f"array= must name one array of {name}, or components of one shape: {listed}."
        )
    return {key: possible[key] for key in chosen}


def _dims(
    shape: tuple[int, ...], levels: int, samples: int | None, options: ReadOptions, name: str
) -> list[str]:
    """Tell the axes by their lengths, where only one reading fits."""
    if options.dims is not None:
        given = options.dims.split(",") if isinstance(options.dims, str) else options.dims
        dims = [str(dim).strip() for dim in given]
        if not len(set(dims)) == len(dims) == len(shape) or not {"depth", "time"} <= set(dims):
            raise InputError(
                f"dims= must name each axis of the shape {shape} once, among them depth and time."
            )
        down = [dims.index("depth")]
    else:
        down = [axis for axis, size in enumerate(shape) if size == levels]
    if not down or shape[down[0]] != levels:
        raise InputError(
            f"There are {levels} depths, but the traces of {name} have shape {shape}. Give one "
            "depth for each level with depth=."
        )
    if options.dims is not None:
        return dims
    rest = [axis for axis in range(len(shape)) if axis != down[0]]
    along = [a for a in rest if (shape[a] == samples if samples else shape[a] >= _FEWEST_SAMPLES)]
    along = rest if len(rest) == 1 else along
    count = 0 if options.components is None else component_names(options.components).size
    parts = [axis for axis in rest if axis not in along and shape[axis] == count]
    if len(down) > 1 or len(along) != 1 or len(parts) > 1 or len(rest) - len(parts) > 2:
        usual = (
            ("shot", "component", "depth", "time") if len(shape) > 3 else ("shot", "depth", "time")
        )
        raise InputError(
            f"The lengths {shape} do not tell the axes of {name} apart. Name them in order, as in "
            f"dims={usual[-len(shape) :]}."
        )
    named = {down[0]: "depth", along[0]: "time"} | dict.fromkeys(parts, "component")
    dims = [named.get(axis, "shot") for axis in range(len(shape))]
    if (
        "shot" in dims
        and shape[dims.index("shot")] == 3
        and not parts
        and options.components is None
    ):
        warn(
            f"The axis of length 3 in {name} is taken for shots. If it holds components, name "
            "them, as in components=('z', 'x', 'y'). If not, pass components=1."
        )
    return dims


def _dataset(
    traces: dict[str, Any], dims: list[str], options: ReadOptions, name: str
) -> xr.Dataset:
    import dask.array

    first, *others = traces.values()
    names = None if options.components in (None, 1) else component_names(options.components or 1)
    if others:
        if "component" in dims:
            raise InputError(f"The arrays of {name} are its components. Choose one with array=.")
        first, dims = np.stack([first, *others]), ["component", *dims]
        names = np.array([key.rpartition(".")[2] for key in traces]) if names is None else names
    if isinstance(first, MappedArray):
        sizes = choose_chunks(dict(zip(dims, first.shape, strict=True)), first.dtype.itemsize)
        meta = np.empty((0,) * first.ndim, first.dtype)
        first = dask.array.from_array(
            first, tuple(sizes.values()), name=False, fancy=False, meta=meta
        )
    data = first.astype(np.result_type(first.dtype, np.float32).newbyteorder("="), copy=False)
    ds = xr.Dataset({"amplitude": (dims, data, {"long_name": "amplitude", "units": "1"})})
    ds = ds.transpose(..., *["component"] * ("component" in dims), "depth", "time")
    if names is not None and names.size != ds.sizes.get("component"):
        raise InputError(
            f"No axis of {name}, {dict(ds.sizes)}, holds {names.size} components. "
            "Check components=."
        )
    labels = {
        dim: 1 + np.arange(size) for dim, size in ds.sizes.items() if dim not in ("depth", "time")
    }
    labels |= {} if names is None else {"component": names}
    return ds.assign_coords(
        {d: (d, values, {"units": "1", "long_name": d}) for d, values in labels.items()}
    )


def _time(found: dict[str, Any], samples: int, name: str) -> xr.Variable:
    key, values = (
        found["time"]
        if found["time"] and found["time"][1].size == samples
        else found["dt"] or found["time"]
    )
    values = decimal_values(np.atleast_1d(values))
    time = values if key in _NAMES["time"] else values[0] * np.arange(samples)
    dt = (time[-1] - time[0]) / max(samples - 1, 1)
    if time.size != samples or not 0 < dt <= _LONGEST_INTERVAL:
        raise InputError(
            f"The array {key} of {name} gives no time in seconds for {samples} samples. Pass the "
            f"interval in seconds, as in dt={dt / 1000 if 0 < dt < 20 else 0.002:g}."
        )
    return xr.Variable("time", time, TIME_ATTRS)


def _with_geometry(ds: xr.Dataset, found: dict[str, Any], name: str) -> xr.Dataset:
    """Attach the positions and picks whose lengths single out their dims."""
    for role in ("offset", "source_azimuth", "source_depth", "tvd", "first_break"):
        if found[role] is None or role in ds.variables:
            continue
        key, values = found[role]
        dims = _dims_of(
            ds, values, ("depth",) if role in ("tvd", "first_break") else ("shot", "depth")
        )
        in_seconds = (
            role != "first_break" or not (values > _LONGEST_INTERVAL * ds.sizes["time"]).any()
        )
        if dims is None or not in_seconds:
            warn(
                f"The array {key} of {name} does not fit the traces, in shape or unit, "
                "and is left out."
            )
        elif role == "first_break":
            ds[role] = (dims, decimal_values(values), FIRST_BREAK_ATTRS)
        else:
            attrs = (
                {"long_name": LENGTH_NAMES[role]} if role in LENGTH_NAMES else {"units": "degree"}
            )
            ds = ds.assign_coords({role: (dims, decimal_values(values), attrs)})
    return ds


def _dims_of(ds: xr.Dataset, values: Array, likely: tuple[str, ...]) -> tuple[str, ...] | None:
    forms = [(), *((dim,) for dim in likely), ("shot", "depth"), ("depth", "shot")]
    return next(
        (dims for dims in forms if tuple(ds.sizes.get(d) for d in dims) == values.shape), None
    )
