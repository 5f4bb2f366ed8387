"""Find the files that a path names, and tell their format."""

from __future__ import annotations

import errno
import glob
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from xqattn.core.errors import FileFormatError, InputError

PathLike: TypeAlias = str | os.PathLike[str]

SUFFIXES = {
    **dict.fromkeys((".sgy", ".segy", ".seg"), "segy"),
    ".su": "su",
    **dict.fromkeys((".sg2", ".seg2"), "seg2"),
    **dict.fromkeys((".nc", ".nc4", ".cdf", ".netcdf", ".seisnc"), "netcdf"),
    ".zarr": "zarr",
    **dict.fromkeys((".h5", ".hdf5", ".tdms"), "das"),
}
VSP_SUFFIXES = tuple(SUFFIXES)
#: Files of arrays hold anything, so a folder of wells is not searched for them.
ARRAY_SUFFIXES = {".npy": "numpy", ".npz": "numpy", ".mat": "matlab"}
FORMAT_NAMES = {
    "segy": "SEG-Y",
    "su": "SU",
    "seg2": "SEG-2",
    "netcdf": "netCDF",
    "zarr": "zarr",
    "das": "DAS",
    "numpy": "NumPy",
    "matlab": "MATLAB",
}

_NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_SEG2_SIGNATURES = (b"\x55\x3a\x01\x00", b"\x3a\x55\x00\x01")
_ARCHIVE_SIGNATURES = (b"\x1f\x8b\x08", b"PK\x03\x04", b"BZh9", b"\xfd7zXZ")
_OTHER_READERS = {
    **dict.fromkeys((".las", ".dlis"), "Read logs with xqattn.read_las()."),
    ".xlsx": "Read picks with xqattn.read_picks(); a result saved as xlsx opens with pandas.",
    **dict.fromkeys((".segd", ".sgd"), "SEG-D is not read: have it delivered as SEG-Y."),
    ".csv": "Read picks with xqattn.read_picks(); a result saved as CSV opens with pandas.",
}


def is_url(path: PathLike) -> bool:
    """Tell whether a path names a store that fsspec opens."""
    return re.match(r"[a-z][a-z0-9]+(://|::)", os.fspath(path)) is not None


def is_zarr_folder(path: Path) -> bool:
    """Tell whether a folder is a zarr store of format 2 or 3."""
    return (path / "zarr.json").is_file() or (path / ".zgroup").is_file()


def find_files(
    paths: PathLike | Iterable[PathLike], storage_options: Mapping[str, Any] | None = None
) -> list[str]:
    """Expand a path, a glob or a list of them. Matches are sorted with shot2 before shot10."""
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    if isinstance(given, Mapping) or not isinstance(given, Iterable) or not (given := list(given)):
        raise InputError("No file is named. Give a path, a glob or a list of paths.")
    if not all(isinstance(path, str | os.PathLike) for path in given):
        raise InputError("Give a path, a glob or a list of paths, not open files or data.")
    found = [file for path in given for file in _matches(os.fspath(path), storage_options)]
    return list(dict.fromkeys(found))


def _matches(path: str, storage_options: Mapping[str, Any] | None) -> list[str]:
    if is_url(path):
        if "*" not in path:
            return [path]
        import fsspec

        system, pattern = fsspec.core.url_to_fs(path, **(storage_options or {}))
        found = [system.unstrip_protocol(match) for match in system.glob(pattern)]
    else:
        local = os.path.expanduser(path)
        matches = [local] if os.path.exists(local) else glob.glob(local, recursive=True)
        if not matches:
            refuse_windows_path(local)
        # Absolute, because a cluster's workers have their own working folder.
        found = [os.path.abspath(match) for match in matches]
    if not found:
        raise FileNotFoundError(errno.ENOENT, "No such file", path)
    return sorted(found, key=lambda name: re.sub(r"\d+", lambda run: run[0].zfill(20), name))


def refuse_windows_path(path: PathLike) -> None:
    """Name the cause, where a path that is not found would be with / for each backslash."""
    meant = os.fspath(path).replace("\\", "/")
    if meant != os.fspath(path) and (os.path.exists(meant) or glob.glob(meant, recursive=True)):
        raise InputError(
            f"{path} has a backslash, which parts folders only on Windows: write {meant}."
        )


def file_format(path: PathLike) -> str:
    """Name a file's format by its first bytes, or else its suffix: a key of ``FORMAT_NAMES``."""
    file = Path(path)
    by_suffix = SUFFIXES.get(file.suffix.lower())
    if is_url(path):
        if by_suffix not in (None, "zarr"):
            raise InputError(f"Only zarr is read from a URL. Copy {file.name} to a local disk.")
        return "zarr"
    if file.is_dir():
        if is_zarr_folder(file):
            return "zarr"
        if any(file.glob("*/.zarray")) or (by_suffix == "zarr" and any(file.glob("*/zarr.json"))):
            raise FileFormatError(
                f"{file.name} has lost its zarr.json or .zgroup. Copy or write it again."
            )
        raise FileFormatError(
            f"{path} is a folder, but not a zarr store. To open the files in it as one survey, "
            f"give a glob such as '{file / '*.sgy'}'."
        )
    if file.exists() and not file.is_file():
        raise FileFormatError(f"{path} is a device or a pipe. Copy the data to an ordinary file.")
    with file.open("rb") as stream:
        start = stream.read(3600)
    if not start:
        raise FileFormatError(f"{file.name} is empty. Copy it again from its source.")
    if start.startswith(b"\x93NUMPY") or file.suffix.lower() in ARRAY_SUFFIXES:
        return ARRAY_SUFFIXES.get(file.suffix.lower(), "numpy")
    if start.startswith(_NETCDF_SIGNATURES):
        # netCDF-4 is HDF5, with a note of its own near the start.
        das = by_suffix == "das" and start.startswith(b"\x89HDF") and b"_NCProperties" not in start
        return "das" if das else "netcdf"
    any_revision = by_suffix == "seg2" and start[:2] in (b"\x55\x3a", b"\x3a\x55")
    if any_revision or (by_suffix != "su" and start.startswith(_SEG2_SIGNATURES)):
        return "seg2"
    is_workbook = file.suffix.lower() == ".xlsx"
    if by_suffix != "su" and start.startswith(_ARCHIVE_SIGNATURES) and not is_workbook:
        raise FileFormatError(f"{file.name} is compressed or an archive. Unpack it first.")
    if by_suffix in ("segy", "su") or (by_suffix == "das" and start.startswith(b"TDSm")):
        return str(by_suffix)
    if len(start) == 3600 and min(start[3224:3226]) == 0 and 1 <= max(start[3224:3226]) <= 16:
        return "segy"
    raise FileFormatError(
        f"{file.name} is not {FORMAT_NAMES.get(str(by_suffix), 'a seismic file of a known format')}"
        ". "
        + _OTHER_READERS.get(
            file.suffix.lower(),
            "xqattn opens SEG-Y, SU (.su), SEG-2, netCDF, zarr, DAS, NumPy and MATLAB files.",
        )
    )
