"""List and load the numeric arrays of NumPy and MATLAB files. Nothing in them is executed."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from xqattn.core.errors import FileFormatError, XqattnError
from xqattn.core.memory import require_memory
from xqattn.core.types import Array
from xqattn.io.extras import import_extra

_REMEDY = "Save the traces alone as .npy, which is read a chunk at a time."


@dataclasses.dataclass(frozen=True)
class MappedArray:
    """The array of a .npy file, mapped afresh for each read so that it pickles."""

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of values."""
        return math.prod(self.shape)

    def __getitem__(self, key: Any) -> Array:
        with _our_errors(self.path):
            mapped = np.load(self.path, mmap_mode="r")
        if mapped.shape != self.shape:
            raise FileFormatError(
                f"{Path(self.path).name} has changed since it was opened. Open it again."
            )
        return np.array(mapped[key], self.dtype)


def read_arrays(path: str) -> dict[str, Any]:
    """Return a file's arrays and texts by name. A field of a struct is ``struct.field``."""
    with open(path, "rb") as file:
        start = file.read(128)
    with _our_errors(path), warnings.catch_warnings(action="ignore"):
        if start.startswith(b"\x93NUMPY"):
            mapped = np.load(path, mmap_mode="r")
            return {"amplitude": MappedArray(path, mapped.shape, mapped.dtype.newbyteorder("="))}
        if start.startswith(b"PK"):
            return _from_npz(path)
        if start.startswith(b"MATLAB 7.3"):
            return _from_hdf5(path)
        claimed = sum(8 * math.prod(shape) for _, shape, _ in scipy.io.whosmat(path))
        require_memory(claimed, f"Reading {Path(path).name}", _REMEDY)
        return dict(_flattened(scipy.io.loadmat(path, simplify_cells=True)))


@contextlib.contextmanager
def _our_errors(path: str) -> Iterator[None]:
    try:
        yield
    except (XqattnError, PermissionError):
        raise
    except Exception as error:  # Each of these parsers has errors of its own.
        cause = (
            "holds Python objects, not numbers"
            if "objects" in str(error)
            else "is cut off or damaged"
        )
        raise FileFormatError(
            f"{Path(path).name} {cause} ({str(error)[:80]}). Copy it again, or save the traces as "
            "one array of numbers."
        ) from error


def _from_npz(path: str) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    require_memory(2 * size, f"Reading {Path(path).name}", _REMEDY)
    found = {}
    with np.load(path) as arrays:
        for key in arrays.files:
            try:
                found[key] = arrays[key]
            except ValueError as error:
                # Notes that were pickled beside the traces are no reason to refuse those.
                if "allow_pickle" not in str(error):
                    raise
    return dict(_flattened(found))


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Array]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, np.ndarray | np.generic | int | float | str) and key[:2] != "__":
            yield prefix + key, np.asarray(value)


def _from_hdf5(path: str) -> dict[str, Any]:
    h5py = import_extra("h5py", "MATLAB 7.3 files")
    members: dict[str, Any] = {}
    with h5py.File(path, "r") as file:
        file.visititems(lambda key, member: members.update({key: member}))
        arrays = {
            key.replace("/", "."): member
            for key, member in members.items()
            if isinstance(member, h5py.Dataset)
            and member.dtype.kind in "fiu"
            and key[0] != "#"
            and not (member.external or member.is_virtual)
        }
        require_memory(
            2 * sum(a.nbytes for a in arrays.values()), f"Reading {Path(path).name}", _REMEDY
        )
        # MATLAB stores columns first, and text as 16-bit codes.
        return {
            key: np.array("".join(map(chr, np.ravel(member))))
            if member.attrs.get("MATLAB_class") == b"char"
            else np.squeeze(member[()].T)
            for key, member in arrays.items()
        }
