"""Read distributed acoustic sensing (DAS) records through DASCore, and map fibre to depth."""

from __future__ import annotations

import dataclasses
import re
import threading
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.dataset import TIME_ATTRS, depth_attrs
from xqattn.core.errors import FileFormatError, InputError, warn
from xqattn.core.provenance import record_step
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER
from xqattn.io.chunking import choose_chunks
from xqattn.io.extras import import_extra
from xqattn.io.seismic.datum import Heights, positive_down, warn_of_vertical_depth
from xqattn.io.seismic.options import ReadOptions
from xqattn.io.seismic.places import LENGTH_NAMES

#: DASCore's data type to the quantity sensed. Optical phase is proportional to strain.
_SENSORS = {
    "velocity": "velocity",
    "strain": "strain",
    "phase": "strain",
    "strain_rate": "strain_rate",
    "phase_rate": "strain_rate",
    "phase_difference": "strain_rate",
}
#: The coordinates that may place a channel in the well, the most trusted first.
_POSITIONS = ("md", "measured_depth", "depth", "tvd", "elevation")
#: Some of DASCore's readers use HDF5 without a lock.
_READING = threading.Lock()


def from_dascore(
    patch: Any,
    depth: Mapping[float, float] | ArrayLike | None = None,
    depth_units: str | None = None,
    *,
    shot_time: Any = None,
    datum: float | str | None = None,
) -> xr.Dataset:
    """Make a VSP from a DASCore patch that holds one shot.

    Parameters
    ----------
    patch : dascore.Patch
        Data on ``distance`` and ``time``.
    depth : mapping or array, optional
        Ties from fibre distance, in the patch's unit, to measured depth. With one tie, such as
        ``{1200: 0}`` for a wellhead 1200 m along the fibre, a length of fibre is the same length
        of well. With more, depth is linear between them, which takes up spare fibre, and channels
        outside them are dropped. An array gives each channel's depth, with NaN to drop it. The
        default is the patch's ``depth`` coordinate, or else its distance, with a warning.
    depth_units : {"m", "ft"}, optional
        Unit of the depths. The default is that of the distances.
    shot_time : numpy.datetime64, str or float, optional
        When the shot was fired, on the patch's time axis. The default is the first sample for
        dates, and zero for seconds.
    datum : float or "none", optional
        As for ``open_vsp``, if the patch has a coordinate of elevations.

    Returns
    -------
    xarray.Dataset
        ``amplitude`` on (depth, time), with the coordinate ``distance``. The attribute
        ``gauge_length``, in the depth's units, keeps the automatic band below the gauge's notch,
        and ``sensor`` is ``"strain_rate"``, ``"strain"`` or ``"velocity"``.

    Examples
    --------
    >>> import dascore, xqattn
    >>> patch = dascore.get_example_patch().update_attrs(gauge_length=10)
    >>> xqattn.from_dascore(patch, depth={100: 0}).depth.values[[0, -1]].tolist()
    [0.0, 199.0]
    """
    if not hasattr(patch, "get_coord"):
        raise InputError("from_dascore takes one dascore.Patch. From a spool, pass spool[0].")
    if "distance" not in patch.coords.coord_map and set(patch.dims) == {"depth", "time"}:
        along = patch.get_coord("depth")
        patch = patch.rename_coords(depth="distance").update_coords(depth=("distance", along))
    _check_dims(patch.dims, "The patch")
    options = ReadOptions(depth_units, depth, datum=datum)
    time = _seconds(patch.get_coord("time").values, patch.get_coord("time").units, shot_time)
    data = np.asarray(patch.transpose("distance", "time").data)
    ds = _vsp(data, patch, time, options, "The patch")
    return record_step(ds, "from_dascore", **options.given())


def read_das(path: str, options: ReadOptions) -> list[xr.Dataset]:
    """Open each record of a DAS file. A file with one record is read lazily."""
    options.allow_only(("depth_units", "depth", "datum", "start_time"), "DAS files")
    dascore, name = import_extra("dascore", "DAS files"), Path(path).name
    try:
        with _READING:
            records = _records(dascore, path)
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:  # Each of DASCore's readers has errors of its own.
        raise FileFormatError(
            f"{name} is cut off, or is in no format that DASCore knows ({error!r}). Copy it again. "
            "If it is netCDF, end its name in .nc."
        ) from error
    opened = []
    for data, patch, time in records:
        seconds = _seconds(time.values, time.units, None)
        if options.start_time is not None:
            seconds = seconds - seconds[0] + options.start_time
        opened.append(_vsp(data, patch, seconds, options, name))
    return opened


def _records(dascore: Any, path: str) -> list[tuple[Any, Any, Any]]:
    """Return each record's samples, a patch with all its channels, and its time coordinate."""
    import dask.array

    dascore.get_format(path)
    summaries = dascore.scan(path, progress=None)
    for summary in summaries:
        _check_dims(summary.dim_tuple, Path(path).name)
    if len(summaries) != 1:
        patches = [patch.transpose("distance", "time") for patch in dascore.read(path)]
        if not patches:
            raise FileFormatError(f"{Path(path).name} holds no DAS record. Copy it again.")
        return [(np.asarray(patch.data), patch, patch.get_coord("time")) for patch in patches]
    first = {
        dim: (None, axis.min + axis.step)
        for dim, axis in summaries[0].coords.items()
        if dim in summaries[0].dim_tuple
    }
    across = dascore.read(path, time=first["time"])[0]
    time = dascore.read(path, distance=first["distance"])[0].get_coord("time")
    channels = _Channels(path, across.get_coord("distance").values, len(time), across.data.dtype)
    sizes = choose_chunks({"depth": channels.shape[0], "time": len(time)}, channels.dtype.itemsize)
    data = dask.array.from_array(
        channels,
        (sizes["depth"], -1),
        name=f"read-das-{uuid.uuid4().hex}",
        fancy=False,
        meta=np.empty((0, 0), channels.dtype),
    )
    return [(data, across, time)]


@dataclasses.dataclass(frozen=True)
class _Channels:
    """A file's samples as an array on (distance, time), read a range of channels at a time."""

    path: str
    distance: Array
    samples: int
    dtype: np.dtype
    ndim: int = 2

    @property
    def shape(self) -> tuple[int, int]:
        return self.distance.size, self.samples

    def __getitem__(self, key: tuple[Any, Any]) -> Array:
        import dascore

        wanted = self.distance[key[0]]
        if np.size(wanted) == 0:
            return np.empty((0, self.samples), self.dtype)[:, key[1]]
        margin = np.abs(np.diff(self.distance)).min(initial=1) / 2
        with _READING:
            span = (np.min(wanted) - margin, np.max(wanted) + margin)
            patch = dascore.read(self.path, distance=span)[0].transpose("distance", "time")
        found = patch.get_coord("distance").values
        order = np.argsort(found)
        rows = order[np.searchsorted(found[order], wanted - margin)]
        return np.asarray(patch.data)[rows][..., key[1]]


def _check_dims(dims: tuple[str, ...], name: str) -> None:
    if set(dims) != {"distance", "time"}:
        raise InputError(f"{name} has dims {dims}. A DAS record needs distance and time.")


def _factor(units: Any, to: str) -> float | None:
    """Return what turns a DASCore unit into another, or None if no unit is stated."""
    import dascore

    quantity = dascore.get_quantity(units) if units is not None else None
    return None if quantity is None else float(quantity.to(to).magnitude)


def _seconds(time: Array, units: Any, shot_time: Any) -> Array:
    second = np.timedelta64(1, "s")
    try:
        if time.dtype.kind == "M":
            zero = time[0] if shot_time is None else np.datetime64(str(shot_time).rstrip("Z"), "ns")
            seconds = (time - zero) / second
        else:
            seconds = time / second if time.dtype.kind == "m" else time * (_factor(units, "s") or 1)
            shift = shot_time / second if isinstance(shot_time, np.timedelta64) else shot_time
            seconds = seconds - float(shift or 0)
    except (TypeError, ValueError):
        raise InputError(
            f"shot_time={shot_time!r} is not on the patch's time axis, which starts at {time[0]}. "
            "Give a date for dates, and seconds for seconds."
        ) from None
    if shot_time is not None and not -60 < -seconds[0] < seconds[-1] - seconds[0]:
        raise InputError(
            f"shot_time={shot_time} lies after the record, or over a minute before it "
            f"({time[0]} to {time[-1]}). Check its date and time zone."
        )
    return seconds


def _vsp(data: Any, patch: Any, time: Array, options: ReadOptions, name: str) -> xr.Dataset:
    fibre = patch.get_coord("distance")
    own = [
        key
        for key in _POSITIONS
        if key in patch.coords.dim_map and patch.coords.dim_map[key] == ("distance",)
    ]
    has_depth = options.depth is None and bool(own)
    ruler = patch.get_coord(own[0]) if has_depth else fibre
    metres = _factor(ruler.units, "m")
    stated = "ft" if metres and np.isclose(metres, METRES_PER["ft"]) else "m"
    # The patch's own lengths are converted, so a different unit is no conflict.
    units = options.units(None if options.depth_units or not metres else stated, name)
    scale = metres / METRES_PER[units] if metres else 1.0
    if options.depth is not None and options.datum is not None:
        raise InputError("depth= ties the fibre to measured depths. Leave datum= out.")
    if options.depth is None:
        depth = ruler.values * scale
        if has_depth:
            depth = _own_depths(depth, own[0], options, name)
        else:
            warn(
                f"{name} gives distance along the fibre, {depth.min():g} to {depth.max():g} "
                f"{units}, which is taken for the depth. Tie it to the well, as in "
                "depth={1200: 0} for a wellhead 1200 along the fibre."
            )
    else:
        depth = _channel_depths(np.asarray(fibre.values, float), _ties(options), scale)
    depth = np.round(np.asarray(depth, float), 9)
    kept = np.flatnonzero(depth >= 0)
    kept = kept[np.argsort(depth[kept], kind="stable")]
    if kept.size == 0 or (np.diff(depth[kept]) == 0).any():
        raise InputError(
            f"depth= leaves no channel in the well, or puts two at one depth. The fibre runs from "
            f"{fibre.min():g} to {fibre.max():g}. If it loops, tie one leg only."
        )
    amplitude = {"units": _unit_text(patch.attrs.data_units), "long_name": "amplitude"}
    distance = {"units": _unit_text(fibre.units), "long_name": "distance along the fibre"}
    first = patch.get_coord("time").values[0]
    dated = first.dtype.kind == "M" and first >= np.datetime64("1971")
    vertical = {}
    if "tvd" in own:
        tvd = patch.get_coord("tvd")
        factor = (_factor(tvd.units, "m") or METRES_PER[units]) / METRES_PER[units]
        attrs = {"units": units, "long_name": LENGTH_NAMES["tvd"]}
        vertical["tvd"] = ("depth", np.abs(tvd.values[kept]) * factor, attrs)
    return xr.Dataset(
        {"amplitude": (("depth", "time"), data[kept], amplitude)},
        coords={
            "depth": ("depth", depth[kept], depth_attrs(units)),
            "time": ("time", time, TIME_ATTRS),
            "distance": ("depth", fibre.values[kept], distance),
            **vertical,
        },
        attrs=_sensor_attributes(patch.attrs, units, name)
        | ({"date": str(first.astype("M8[D]"))} if dated else {})
        | {"depth_source": f"the {own[0]} coordinate" if has_depth else "distance along the fibre"},
    )


def _ties(options: ReadOptions) -> Any:
    """Read ties from the shell or a recipe, as in "1200=0,4230=3000"."""
    if not isinstance(options.depth, str):
        return options.depth
    if "=" not in options.depth:
        return options.levels()
    return dict(tie.partition("=")[::2] for tie in options.depth.split(","))


def _own_depths(values: Array, key: str, options: ReadOptions, name: str) -> Array:
    """Settle the direction of a patch's own positions. Channels above the well stay negative."""
    known = np.isfinite(values)
    if key == "tvd" and options.datum != "none":
        warn_of_vertical_depth(name, "it has no other", "Tie the fibre to the well with depth=.")
    falls = known.any() and values[known].max() > -values[known].min()
    if not known.any() or (key != "elevation" and falls and options.datum is None):
        return values
    # What lies above the wellhead is no evidence of the direction.
    live = known if key == "elevation" or options.datum is not None else known & (values <= 0)
    kind: Any = "elevation" if key == "elevation" else "depth"
    return positive_down(
        Heights(values, live, name, f"the coordinate {key}", kind), options.datum
    ).values


def _channel_depths(distance: Array, depth: Any, scale: float) -> Array:
    try:
        given = np.array(list(depth.items()) if isinstance(depth, Mapping) else depth, float)
    except (TypeError, ValueError):
        given = np.array([])
    if not isinstance(depth, Mapping) and given.shape == distance.shape:
        return given
    if not isinstance(depth, Mapping) or given.size == 0 or not np.isfinite(given).all():
        raise InputError(
            f"depth= must give one depth for each of the {distance.size} channels, or tie fibre "
            "distance to depth, as in depth={1200: 0, 4230: 3000}."
        )
    along, down = given[np.argsort(given[:, 0])].T
    if along.size == 1:
        return down[0] + (distance - along[0]) * scale
    if not ((np.diff(down) > 0).all() or (np.diff(down) < 0).all()):
        raise InputError("The ties in depth= turn back. If the fibre loops, tie one leg only.")
    return np.interp(distance, along, down, left=np.nan, right=np.nan)


def _unit_text(quantity: Any) -> str:
    import dascore.units

    # Strain is a unit to DASCore, but not to pint or CF.
    text = str(dascore.units.get_quantity_str(quantity) or "1")
    return re.sub(r"(\w?)ϵ", r"\1m / m", text).replace("µ", "u").replace("μ", "u")


def _sensor_attributes(attrs: Any, units: str, name: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    by_unit = {"m / m / s": "strain_rate", "m / m": "strain", "m / s": "velocity"}
    unprefixed = re.sub(r"^[num](?=m\b)", "", _unit_text(attrs.data_units))
    if sensor := _SENSORS.get(attrs.data_type) or by_unit.get(unprefixed):
        found["sensor"] = sensor
    gauge = attrs.get("gauge_length")
    if gauge is not None and np.isfinite(gauge) and gauge > 0:
        metres = _factor(attrs.get("gauge_length_units") or None, "m") or 1.0
        found["gauge_length"] = float(gauge) * metres / METRES_PER[units]
    elif sensor != "velocity":
        warn(
            f"{name} states no gauge length, so the automatic band may cross its notch. "
            f"Set ds.attrs['gauge_length'], in {units}."
        )
    return found
