"""Find the wells of an archive, name them, and tell whether they have changed."""

from __future__ import annotations

import filecmp
import hashlib
import itertools
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path, PurePath

from xqattn.core.errors import InputError
from xqattn.core.version import __version__
from xqattn.io.formats import (
    ARRAY_SUFFIXES,
    VSP_SUFFIXES,
    PathLike,
    find_files,
    is_url,
    is_zarr_folder,
)
from xqattn.workflows.recipe import Recipe

_READ_WHOLE_BYTES = 2**26


def find_wells(
    wells: PathLike | Iterable[PathLike], output: Path, known: Mapping[str, Path]
) -> dict[str, Path]:
    """Return each well's file by name, from folders, globs and files.

    ``known`` holds the wells of earlier runs into this output, which keep their names.
    """
    given = [wells] if isinstance(wells, str | os.PathLike) else list(wells)
    files: list[Path] = []
    for entry in given:
        if is_url(entry):
            raise InputError(f"{entry} is a URL. A batch reads a local or mounted disk.")
        named = Path(entry).expanduser()
        if named.suffix.lower() in VSP_SUFFIXES and "*" not in str(named) and len(given) > 1:
            # One of a list that has gone missing is a failed well, not the end of the batch.
            files.append(named.absolute())
            continue
        for match in map(Path, find_files(entry)):
            if match.is_dir() and not is_zarr_folder(match) and match.suffix.lower() != ".zarr":
                files += sorted(filter(_looks_seismic, match.iterdir()))
            elif named.exists() or _looks_seismic(match) or named.suffix.lower() in ARRAY_SUFFIXES:
                files.append(match)
    kept = [file for file in dict.fromkeys(files) if output.resolve() != file.parent.resolve()]
    # A wide glob may catch the results of the last run, but a folder of wells is not for results.
    if len(kept) < len(set(files)) and not (kept and (output / "summary.csv").exists()):
        raise InputError(f"{output} holds the wells themselves. Put the results in another folder.")
    if not kept:
        raise InputError(
            f"No wells in {', '.join(map(str, given))}: no name ends in "
            f"{', '.join(VSP_SUFFIXES)}. For subfolders, give a glob such as 'archive/**/*.sgy'."
        )
    return _named(kept, known)


def _looks_seismic(path: Path) -> bool:
    known = path.suffix.lower() in VSP_SUFFIXES or is_zarr_folder(path)
    return known and not path.name.startswith(".")


def _named(files: list[Path], known: Mapping[str, Path]) -> dict[str, Path]:
    """Name a well by its file's stem, or where stems repeat, by as much of its path as differs."""
    earlier = {source.resolve(): name for name, source in known.items()}
    holders = {name.casefold(): source for name, source in known.items() if source.exists()}
    count = Counter(file.stem.casefold() for file in files)
    names = []
    for file in files:
        holder = holders.get(file.stem.casefold())
        rivals = [holder] if holder and not _is_copy(holder, file) else []
        if (name := earlier.get(file.resolve())) and name not in names:
            names.append(name)
        elif rivals or count[file.stem.casefold()] > 1:
            names.append(_long_name(file, [*files, *rivals]))
        else:
            names.append(file.stem)
    ((name, most),) = Counter(name.casefold() for name in names).most_common(1)
    if most > 1:
        raise InputError(f"Two wells would share the result {name!r}. Rename one of them.")
    return dict(zip(names, files, strict=True))


def _is_copy(first: Path, second: Path) -> bool:
    return first.is_file() and second.is_file() and filecmp.cmp(first, second, shallow=False)


def _long_name(file: PurePath, files: Iterable[PurePath]) -> str:
    """Join the parts of a path below the folder that all share. Two drives share none."""
    levels = zip(*(other.parent.parts for other in files), strict=False)
    shared = sum(1 for _ in itertools.takewhile(lambda parts: len(set(parts)) == 1, levels))
    return "-".join(re.sub(r"[:\\/]+", "-", part).strip("-") for part in file.parts[shared:])


def fingerprint(source: Path, recipe: Recipe) -> str:
    """Digest all that a result depends on: the release, the recipe and the input files."""
    settings = asdict(recipe)
    del settings["folder"]
    text = json.dumps([__version__, settings], sort_keys=True, default=_plain)
    digest = hashlib.sha256(text.encode())
    for path in (source, *recipe.input_files(str(source))):
        files = sorted(f for f in path.rglob("*") if f.is_file()) if path.is_dir() else [path]
        stats = [file.stat() for file in files]
        # Reading a large survey to see whether it has changed would cost as much as the work.
        by_content = sum(stat.st_size for stat in stats) <= _READ_WHOLE_BYTES
        for file, stat in zip(files, stats, strict=True):
            digest.update(ascii((file.relative_to(path).as_posix(), stat.st_size)).encode())
            readable = by_content and file.is_file()
            digest.update(file.read_bytes() if readable else str(stat.st_mtime_ns).encode())
    return digest.hexdigest()


def _plain(value: object) -> object:
    if hasattr(value, "to_dict"):
        return value.to_dict()
    return value.tolist() if hasattr(value, "tolist") else str(value)
