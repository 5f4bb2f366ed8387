"""What the answer keeps of the traces and the fits, so that a report needs nothing else."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xqattn.core.dataset import sample_interval
from xqattn.core.trace_flags import left_out
from xqattn.workflows.analyse.journal import Journal

_MOST_LEVELS, _MOST_SAMPLES, _MOST_LOG_SAMPLES = 300, 1200, 4000
# A section ends this many times later than the last first break: the deepest level's own
# reflections have then reached the top.
_RECORD_KEPT = 2.0
_SHORTEST_SECTION, _LEVELS_A_VELOCITY = 0.25, 4
_RESULTS = (
    "effective",
    "intrinsic",
    "halves",
    "sonic",
    "azimuth",
    "change",
    "ratio",
    "by_frequency",
)
_OF_A_SECTION = ("amplitude", "first_break", "trace_flag", "tube_wave_time")


def without_traces(ds: xr.Dataset) -> xr.Dataset:
    """Return what a dataset says of its traces. It reads no samples."""
    ds = ds.drop_dims(["time", "auxiliary_trace"], errors="ignore")
    return ds.drop_encoding()


def as_recorded(recorded: xr.Dataset, gather: xr.Dataset, place: dict[str, int]) -> xr.Dataset:
    """Return the first shot at each level of the gather, on its first or vertical component."""
    traces = recorded["amplitude"]
    position = {dim: place.get(str(dim), 0) for dim in traces.dims if dim not in ("depth", "time")}
    if "component" in position:
        names = [str(name).lower() for name in recorded["component"].values]
        wanted = (str(gather.get("component", xr.DataArray("z")).values).lower(), "z", "vertical")
        position["component"] = next((names.index(n) for n in wanted if n in names), -1)
    return _fewer_levels(recorded[["amplitude"]].isel(position))


def find_velocities(journal: Journal) -> None:
    """Add the time-depth table of the gather, with velocities over a few levels."""
    gather = journal["gather"]
    spacing = float(np.median(np.diff(gather["depth"].values))) if gather.sizes["depth"] > 1 else 1
    levels = max(min(_LEVELS_A_VELOCITY, gather.sizes["depth"] // 4), gather.sizes["depth"] // 100)
    span = float(f"{spacing * levels:.3g}") if levels > 1 else None
    with journal.unheard():
        found = journal.attempt("velocity", "gather", "interval_velocity", span=span)
    if not isinstance(found, str):
        times = gather["first_break"].variable
        journal.names["velocity"] = found[["vp", "vp_std", "flag"]].assign(first_break=times)


def parts(journal: Journal) -> dict[str, xr.Dataset]:
    """Return the evidence by name."""
    kept = {name: journal[name] for name in _RESULTS if name in journal.names}
    kept |= {name: journal[name] for name in ("velocity", "cleaning") if name in journal.names}
    if "logs" in journal.names:
        kept["logs"] = _thinned_logs(journal["logs"])
    if "gather" in journal.names:
        gather = journal["gather"]
        gather = gather[[name for name in _OF_A_SECTION if name in gather.variables]]
        gather["amplitude"] = gather["amplitude"].where(~left_out(gather))
        last = float(gather["first_break"].max())
        kept["recorded"] = _section(journal["recorded"], last)
        kept["cleaned"] = _section(_fewer_levels(gather), last)
    return {name: _storable(part) for name, part in kept.items() if part.data_vars}


def _fewer_levels(ds: xr.Dataset) -> xr.Dataset:
    return ds.isel(depth=slice(None, None, -(-ds.sizes["depth"] // _MOST_LEVELS)))


def _section(ds: xr.Dataset, last_pick: float) -> xr.Dataset:
    """Cut a gather to the times that are worth seeing, and average samples that no eye parts."""
    end = max(_RECORD_KEPT * last_pick, last_pick + _SHORTEST_SECTION)
    ds = ds.sel(time=slice(None, end)) if np.isfinite(end) else ds
    traces = ds["amplitude"].transpose("depth", "time").astype(np.float32)
    if (step := -(-ds.sizes["time"] // _MOST_SAMPLES)) > 1:
        time = float(ds["time"][0]) + sample_interval(ds) * (step - 1) / 2
        traces = traces.coarsen(time=step, boundary="trim").mean(keep_attrs=True)  # type: ignore[attr-defined]
        times = time + step * sample_interval(ds) * np.arange(traces.sizes["time"])
        traces = traces.assign_coords(time=("time", times, ds["time"].attrs))
    return ds.drop_dims("time").assign(amplitude=traces)


def _thinned_logs(logs: xr.Dataset) -> xr.Dataset:
    names = [n for n in logs.data_vars if str(n).removesuffix("_filled") in ("vp", "density")]
    step = -(-logs.sizes["depth"] // _MOST_LOG_SAMPLES)
    return logs[names].isel(depth=slice(None, None, step)).drop_attrs(deep=False)


def _storable(part: xr.Dataset) -> xr.Dataset:
    """Drop what only the file that it came from needed."""
    part = part.drop_encoding()
    part.attrs = {key: value for key, value in part.attrs.items() if key != "text_header"}
    return part
