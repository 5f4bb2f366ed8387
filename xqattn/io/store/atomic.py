"""All-or-nothing output: write beside the target, then move into place in one step."""

from __future__ import annotations

import contextlib
import ctypes
import glob
import os
import re
import secrets
import shutil
import socket
import sys
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

from xqattn.core.errors import DiskFullError, InputError, OutputExistsError, OutputInUseError
from xqattn.io.formats import PathLike, is_zarr_folder
from xqattn.io.store.netcdf import release

_AT_WORKING_FOLDER, _RENAME_EXCHANGE = -100, 2
#: Virus scanners and indexers hold a new file for a moment.
_SECONDS_BETWEEN_TRIES = (0.05, 0.2, 0.75)


def refuse_existing(path: PathLike, overwrite: bool) -> None:
    """Raise unless writing to ``path`` would replace nothing, or only what the user allowed."""
    target = Path(path).expanduser()
    if not target.exists():
        return
    if target.is_dir() and not is_zarr_folder(target) and any(target.iterdir()):
        raise OutputExistsError(
            f"{path} is a folder that is not a zarr store, so it is never replaced. "
            "Choose another name."
        )
    if not overwrite:
        raise OutputExistsError(
            f"{path} exists. Choose another name, or replace it with overwrite=True "
            "(--overwrite in the shell)."
        )
    if not (target.is_file() or target.is_dir()):
        raise InputError(f"{path} is a device or a pipe. Write to an ordinary file.")
    if target.is_file() and os.access(target, os.W_OK):
        try:
            target.open("rb+").close()
        except PermissionError as error:
            raise _in_use(target) from error


def _in_use(target: Path) -> OutputInUseError:
    return OutputInUseError(
        f"{target} cannot be replaced: it is open in another program, such as Excel, or is "
        "read-only. Close it and run again, or choose another name."
    )


def require_disk(path: PathLike, nbytes: float) -> None:
    """Refuse, before any work, an output that needs more room than its disk has."""
    folder = next(f for f in Path(path).expanduser().resolve().parents if f.exists())
    try:
        total, _, free = shutil.disk_usage(folder)
    except OSError:
        return
    # Some network and cloud drives report no size at all.
    if total and nbytes > free:
        raise DiskFullError(
            f"{Path(path).name} needs up to {nbytes / 1e6:,.1f} MB, and the disk of {folder} has "
            f"{free / 1e6:,.1f} MB free. Make space, choose another disk, or save a part."
        )


@contextlib.contextmanager
def atomic_output(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a path to write a file or folder at, and move it to ``path`` if nothing is raised.

    Until then ``path`` is untouched, so it may be an input of the work. The yielded path lies
    alone in a hidden folder, which is free for scratch files and is removed afterwards. It has no
    suffix, so that what a killed process leaves is not taken for an output.
    """
    refuse_existing(path, overwrite)
    target = Path(path).expanduser().resolve()
    # Short and plain, for the 260 characters of a Windows path and for netCDF-C.
    plain = re.sub(r"[^-.\w]", "_", target.name[:24], flags=re.ASCII)
    prefix = f".{plain}.{zlib.crc32(os.fsencode(socket.gethostname() + target.name)):x}-"
    folder = target.parent / f"{prefix}{os.getpid()}-{secrets.token_hex(4)}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _sweep(target, prefix)
        # Not mkdtemp: on Windows, what is made there stays readable by its owner alone.
        folder.mkdir()
    except OSError as error:
        raise InputError(
            f"Cannot write in {target.parent}: {error.strerror}. Choose another folder."
        ) from error
    try:
        # A cluster's workers may run as other users of the folder's group.
        with contextlib.suppress(OSError):
            shutil.copymode(target.parent, folder)
        yield folder / "new"
        refuse_existing(path, overwrite)
        _commit_patiently(folder / "new", target, overwrite)
    finally:
        _discard(folder, target)


def _commit_patiently(staged: Path, target: Path, overwrite: bool) -> None:
    """Windows moves no file that is open, and replaces none, even if we hold it ourselves."""
    release(target)
    for pause in (*_SECONDS_BETWEEN_TRIES, None):
        try:
            return _commit(staged, target, overwrite)
        except PermissionError as error:
            if pause is None:
                raise _in_use(target) from error
            time.sleep(pause)


def _commit(staged: Path, target: Path, overwrite: bool) -> None:
    if staged.is_file():
        with staged.open("rb+") as file:
            os.fsync(file.fileno())
    if staged.is_file() and not overwrite:
        try:
            # Unlike a rename, a link fails if another writer has just taken the name.
            os.link(staged, target)
        except OSError:
            refuse_existing(target, overwrite)
            staged.replace(target)
    elif not target.exists():
        staged.rename(target)
    elif staged.is_file() and target.is_file():
        shutil.copymode(target, staged)
        staged.replace(target)
    elif not _exchange(staged, target):
        target.rename(staged.with_name("old"))
        staged.rename(target)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two paths in one step where the system can, because folders cannot be replaced."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    here = _AT_WORKING_FOLDER
    return bool(rename and rename(here, bytes(first), here, bytes(second), _RENAME_EXCHANGE) == 0)


def _discard(folder: Path, target: Path) -> None:
    """Remove a staging folder, first putting back an old output that was only moved aside."""
    if (folder / "old").exists() and not target.exists():
        (folder / "old").rename(target)
    shutil.rmtree(folder, ignore_errors=True)


def _sweep(target: Path, prefix: str) -> None:
    """Clear what dead processes of this host left when they wrote the same output."""
    import psutil

    for folder in target.parent.glob(f"{glob.escape(prefix)}*.partial"):
        owner = folder.name.removeprefix(prefix).partition("-")[0]
        if owner.isdigit() and not psutil.pid_exists(int(owner)):
            _discard(folder, target)
