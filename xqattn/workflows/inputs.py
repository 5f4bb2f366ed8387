"""Open a well and the files that go with it, as a recipe says."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.provenance import record_step
from xqattn.core.units import METRES_PER, depth_units
from xqattn.io.formats import find_files, is_url
from xqattn.io.open import open_vsp
from xqattn.io.seismic.options import ReadOptions
from xqattn.io.wells.las.logs import as_logs
from xqattn.processing.locate import locate
from xqattn.workflows import verbs
from xqattn.workflows.failures import naming_options, noting_warnings
from xqattn.workflows.recipe import GEOMETRY, Recipe
from xqattn.workflows.script import history_script, literal

# Reading more than this to make a checksum would take as long as the job.
_HASHED_BYTES = 2**30


@dataclass(frozen=True)
class Well:
    """A VSP with its logs and tops, and how they were read: files, script, recipe and doubts."""

    ds: xr.Dataset
    logs: xr.Dataset | None = None
    tops: xr.DataArray | None = None
    files: list[str] = field(default_factory=list)
    script: list[str] = field(default_factory=list)
    recipe: Recipe | None = None
    warnings: list[str] = field(default_factory=list)


def read_well(source: Any, recipe: Recipe, **held: Any) -> Well:
    """Open a path, or take a dataset, and attach the picks, path, logs and tops of a recipe.

    ``held`` are ``picks``, ``logs`` and a ``deviation`` survey that are in memory already.
    """
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else ""
    with noting_warnings() as doubts:
        well = source if isinstance(source, Well) else _opened(source, recipe)
        steps = len(str(well.ds.attrs.get("history", "")).splitlines())
        ds, logs, tops = _with_side_files(well.ds, name, recipe, held)
    files = list(map(str, recipe.side_files(name).values()))
    return Well(
        ds,
        well.logs if logs is None else logs,
        well.tops if tops is None else tops,
        [*well.files, *files],
        [*well.script, *history_script(ds, files)[steps:]],
        well.recipe or recipe,
        [*well.warnings, *doubts],
    )


def _opened(source: Any, recipe: Recipe) -> Well:
    if isinstance(source, xr.Dataset):
        return Well(source, script=["# Here ds holds the traces, as they were passed."])
    reading = dict(recipe.tables.get("open", {}))
    for key in reading:
        verbs.check_name(key, verbs.parameters("open"), "an option of analyse or of open_vsp")
    with naming_options("open"):
        ds = open_vsp(source, **reading)
    # Its keys are no part of a page that is sent to a client.
    files = list(map(_from_here, find_files(source, reading.pop("storage_options", None))))
    given = [repr(os.fspath(source) if isinstance(source, str | os.PathLike) else files)]
    if (monitors := ReadOptions(monitor=reading.get("monitor")).monitor_place()[0]) is not None:
        files = [*files, *map(str, find_files(monitors))]
    given += [f"{key}={literal(value)}" for key, value in reading.items()]
    return Well(ds, files=files, script=[f"ds = xqattn.open_vsp({', '.join(given)})"])


def _from_here(file: str) -> str:
    path = Path(file)
    return str(path.relative_to(Path.cwd())) if path.is_relative_to(Path.cwd()) else str(file)


def checksum(file: str) -> str:
    """Return the SHA-256 of a file, or of a folder's files in order, saying if it is of a part."""
    if is_url(file):
        return "(remote)"
    path, digest, room = Path(file).expanduser(), hashlib.sha256(), _HASHED_BYTES
    for each in sorted(f for f in path.rglob("*") if f.is_file()) if path.is_dir() else [path]:
        with each.open("rb") as stream:
            while block := stream.read(min(room, 2**22) or 1):
                if not room:
                    return f"{digest.hexdigest()}(first-GiB)"
                digest.update(block)
                room -= len(block)
    return digest.hexdigest()


def length_scale(ds: xr.Dataset, recipe: Recipe) -> float:
    """Return what turns the recipe's lengths into the well's unit."""
    units = depth_units(ds)
    return METRES_PER[recipe.length_units or units] / METRES_PER[units]


def _with_side_files(
    ds: xr.Dataset, name: str, recipe: Recipe, held: Mapping[str, Any]
) -> tuple[xr.Dataset, xr.Dataset | None, xr.DataArray | None]:
    if "depth" not in ds.dims:
        raise InputError("This is not a VSP: it has no depth. For a surface gather, use qvo().")
    files = recipe.side_files(name)
    options = {table: _reader_options(recipe.tables[table], name) for table in files}

    def read(table: str, **like: xr.Dataset) -> Any:
        with naming_options(table):
            return verbs.READERS[table](files[table], **like, **options[table])

    def noted(data: xr.Dataset, table: str) -> xr.Dataset:
        reader = verbs.READERS[table].__name__
        return record_step(data, reader, path=files[table].name, **options[table])

    if "picks" in files:
        ds = ds.drop_vars("first_break", errors="ignore").assign(first_break=read("picks", like=ds))
        ds = noted(ds, "picks")
    elif held.get("picks") is not None:
        ds = record_step(_with_picks(ds, held["picks"]), "assign", first_break="picks")
    ds = _placed(ds, recipe.tables.get("geometry", {}), length_scale(ds, recipe))
    ds = _select(ds, recipe.tables.get("select", {}), length_scale(ds, recipe))
    if "deviation" in files:
        ds = locate(ds, read("deviation", like=ds))
    elif held.get("deviation") is not None:
        ds = record_step(locate(ds, held["deviation"]), "locate", path="given by deviation=")
    logs = read("logs") if "logs" in files else as_logs(held.get("logs"), ds)
    tops = read("tops", like=ds) if "tops" in files else None
    for table in [table for table in files if table != "picks"]:
        ds = noted(ds, table)
    return ds, logs, tops


def _with_picks(ds: xr.Dataset, picks: Any) -> xr.Dataset:
    if not isinstance(picks, xr.DataArray):
        raise InputError("picks= takes the path of a table, or a DataArray of seconds on depth.")
    return ds.drop_vars("first_break", errors="ignore").assign(first_break=picks)


def _placed(ds: xr.Dataset, geometry: Mapping[str, Any], scale: float) -> xr.Dataset:
    """Put the source where the user says, whatever the file says."""
    for name, given in geometry.items():
        values, units = np.asarray(given), "degree" if "azimuth" in name else depth_units(ds)
        dims = ("shot",) * values.ndim
        if values.dtype.kind not in "fiu" or values.shape not in ((), (ds.sizes.get("shot"),)):
            shots = (
                f", or one for each of the {ds.sizes['shot']} shots" if "shot" in ds.dims else ""
            )
            raise InputError(f"{name} is {given!r}. Give one number{shots}, in {units}.")
        values = values * (1.0 if units == "degree" else scale)
        ds = ds.drop_vars([name, "source_x", "source_y"], errors="ignore")
        ds = ds.assign_coords({name: (dims, values, {"units": units, "long_name": GEOMETRY[name]})})
        ds = record_step(ds, "assign_coords", **{name: values})
    return ds


def _reader_options(table: Mapping[str, Any], source: str) -> dict[str, Any]:
    options = {key: value for key, value in table.items() if key != "path"}
    if "well" in options:
        options["well"] = str(options["well"]).replace("{well}", Path(source).stem)
    return options


def _select(ds: xr.Dataset, selection: Mapping[str, Any], scale: float) -> xr.Dataset:
    for dim, wanted in selection.items():
        labels = ds[verbs.check_name(dim, list(map(str, ds.dims)), "a dim to select on")].values
        if dim in ("depth", "time"):
            if np.shape(wanted) != (2,) or np.asarray(wanted).dtype.kind not in "fi":
                raise InputError(f"select.{dim} is {wanted!r}. Give a range, as [first, last].")
            low, high = np.multiply(wanted, scale if dim == "depth" else 1)
            slack = 1e-6 * abs(high)
            found = np.flatnonzero((labels >= low - slack) & (labels <= high + slack))
            complete = found.size > 0
        else:
            words, asked = labels.astype(str), np.asarray(wanted).astype(str)
            if not np.isin(asked, words).all():
                words, asked = np.strings.lower(words), np.strings.lower(asked)
            found = np.flatnonzero(np.isin(words, asked))
            complete = found.size >= np.size(wanted)
        if not complete:
            listed = ", ".join(
                map(str, labels if labels.size < 9 else [labels[0], "...", labels[-1]])
            )
            raise InputError(f"{dim} = {wanted!r} is not in this well, which has {listed}.")
        ds = ds.isel({dim: found if np.ndim(wanted) or found.size > 1 else found[0]})
        if dim in ("depth", "time"):
            ds = record_step(ds, "select_range", **{dim: labels[found[[0, -1]]]})
        else:
            ds = record_step(ds, "sel", **{dim: ds[dim].values})
    return ds
