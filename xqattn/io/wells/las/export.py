"""Write a Q result as a LAS 2.0 log."""

from __future__ import annotations

import io
import itertools
import math
import os
import re
import unicodedata
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import pandas as pd
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.provenance import WELL_ATTRS
from xqattn.core.types import Array
from xqattn.core.units import length_unit
from xqattn.io.store.table import is_later_column

_MAX_CURVES = 500
_REMEDY = "Select one with .sel(), or save it as .nc, .zarr or .csv."
#: Letters that Unicode does not take apart into an ASCII letter and an accent.
_SPELT = str.maketrans(
    dict(zip("øØłŁđĐðÐı–—", "oOlLdDdDi--", strict=True))
    | {"æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ß": "ss", "þ": "th", "Þ": "Th"}
)


def write_las(ds: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a result on ``depth``, or one on ``layer`` as a blocky log.

    Each label of a further dim gets its own curves, such as ``Q_SRM`` and ``Q_DFM``. NaN and
    infinity become the NULL value. LAS 2.0 has no curves of text, so ``formation`` and the like
    become numbers, which the parameters ``FORMATION_1``, ``FORMATION_2``, ... spell out.
    """
    import lasio

    dims = ds["q"].dims if "q" in ds else tuple(ds.dims)
    if "time" in dims or not ("depth" in dims or ("layer" in dims and "top" in ds.variables)):
        raise InputError(
            f"LAS holds results by depth or by layer, and this lies on {list(dims)}. "
            "Save it as .nc, .zarr or .csv."
        )
    axis = "depth" if "depth" in dims else "layer"
    unit = length_unit(ds["depth" if axis == "depth" else "top"].attrs.get("units"))
    if not ds.sizes[axis] or not np.isfinite(ds["depth" if axis == "depth" else "top"]).all():
        raise InputError("Each row of a LAS file needs a depth. Save this as .nc, .zarr or .csv.")
    if axis == "depth":
        rows = np.argsort(ds["depth"].values)
        depth = ds["depth"].values[rows].astype(float)
    else:
        depth, rows = _blocky(ds["top"].values, ds["base"].values)
    coded = [
        _as_numbers(ds[name])
        for name in sorted((*ds.data_vars, *ds.coords), key=is_later_column)
        if name != axis
        and axis in ds[name].dims
        and set(ds[name].dims) <= set(dims)
        and ds[name].dtype.kind in "fiubOUT"
    ]
    arrays = [array for array, _ in coded]
    if (count := sum(array.size // ds.sizes[axis] for array in arrays)) > _MAX_CURVES:
        others = " and ".join(str(dim) for dim in dims if dim != axis)
        raise InputError(f"A curve for each {others} would make {count} LAS curves. {_REMEDY}")

    las = lasio.LASFile()
    las.well["NULL"].value = -999.25
    for key in WELL_ATTRS:
        las.well[key.upper()].value = _ascii(ds.attrs.get(key, ""))
    las.append_curve("DEPT", depth, unit.upper(), "measured depth")
    for array in arrays:
        for mnemonic, description, values in _curves(array, axis):
            while mnemonic in las.curves:
                mnemonic += "_"
            units = re.sub(r"[^-\w/^.]", "", _header_text(array.attrs.get("units", "")))
            finite = np.where(np.isfinite(values), values, np.nan)
            column = np.where(rows >= 0, finite[rows], np.nan)
            las.append_curve(mnemonic, column, "" if units == "1" else units.upper(), description)
    legends = {f"{a.name}_{k}": text for a, texts in coded for k, text in enumerate(texts, start=1)}
    for name, value in (legends | ds.attrs).items():
        if name not in (*WELL_ATTRS, "history", "text_header"):
            las.params.append(lasio.HeaderItem(_mnemonic(name), value=_header_text(value)))
    steps = str(ds.attrs.get("history", "")).splitlines()
    las.other = "\n".join(f"step {_header_text(step)}" for step in steps)
    ends = {"STRT": f"{depth[0]:.8g}", "STOP": f"{depth[-1]:.8g}", "STEP": _step(depth)}
    las.write(text := io.StringIO(), version=2.0, fmt="%.8g", len_numeric_field=15, **ends)
    # lasio pads every parameter to the longest, and many programs read no more than 256 columns.
    head, title, rest = text.getvalue().partition("\n~Params")
    parameters, following, rest = rest.partition("\n~")
    with open(path, "w", encoding="ascii", newline="\r\n") as file:
        file.writelines([head, title, re.sub(" +", " ", parameters), following, rest])


def _step(depth: Array) -> str:
    """Return the step, if every depth as it is written is the next whole multiple of it, or 0."""
    written = [Fraction(f"{value:.8g}") for value in depth]
    steps = {below - above for above, below in itertools.pairwise(written)}
    step = steps.pop() if len(steps) == 1 else 0
    return f"{float(step):.8g}" if step and written[0] % step == 0 else "0"


def _as_numbers(array: xr.DataArray) -> tuple[xr.DataArray, list[str]]:
    """Number the distinct texts of a variable from 1, and return them too."""
    if array.dtype.kind in "fiub":
        return array, []
    codes, texts = pd.factorize(np.array([str(text) for text in array.values.ravel()], object))
    return array.copy(data=codes.reshape(array.shape) + 1), list(texts)


def _blocky(top: Array, base: Array) -> tuple[Array, Array]:
    """Return evenly spaced depths, fine enough for every layer, and the layer at each or -1."""
    order = np.argsort(top)
    step = min(1.0, 10.0 ** math.floor(math.log10(max((base - top).min(), 0.01))))
    first, last = math.ceil(top.min() / step), math.floor(round(base.max() / step, 6))
    depth = (step * np.arange(first, max(first, last) + 1)).round(6)
    rows = order[np.maximum(np.searchsorted(top[order], depth, side="right") - 1, 0)]
    return depth, np.where(depth <= base[rows], rows, -1)


def _curves(array: xr.DataArray, axis: str) -> Iterator[tuple[str, str, Array]]:
    others = [dim for dim in array.dims if dim != axis]
    values = array.transpose(*others, axis).values.reshape(-1, array.sizes[axis]).astype(float)
    labels = itertools.product(*(array[dim].values.tolist() for dim in others))
    for label, row in zip(labels, values, strict=True):
        parts = [f"{part:g}" if isinstance(part, float) else str(part) for part in label]
        where = [f"{dim} {part}" for dim, part in zip(others, parts, strict=True)]
        description = ", ".join([str(array.attrs.get("long_name", array.name)), *where])
        yield _mnemonic("_".join([str(array.name), *parts])), _header_text(description), row


def _mnemonic(name: object) -> str:
    return re.sub(r"[^A-Z0-9_]", "_", _header_text(name).upper()) or "_"


def _header_text(value: object) -> str:
    """Return one line of ASCII without the colon that ends a LAS field."""
    return _ascii(value).replace(":", ";")


def _ascii(value: object) -> str:
    plain = value.tolist() if isinstance(value, np.ndarray) else value
    letters = unicodedata.normalize("NFKD", " ".join(str(plain).split())).translate(_SPELT)
    text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[^ -~]", "?", text)
