"""Several pair methods side by side."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.flags import FLAG_DTYPE, Flag
from xqattn.core.options import one_of
from xqattn.core.pairs import PairList, Ref
from xqattn.core.results import COMMON_DTYPES, common_result, describe, with_estimator
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.estimate import SHARED_VARIABLES
from xqattn.estimators.engine.prepare import as_spectra
from xqattn.estimators.engine.soundness import SETTLED_REFERENCE
from xqattn.estimators.engine.true_amplitude import with_scaling_check
from xqattn.transforms.windows import Taper, Window

HARMONIC_MEAN = "harmonic_mean"


def compare(
    ds: xr.Dataset,
    ref: Ref = None,
    *,
    methods: Sequence[str] = ("srm", "dfm"),
    pairs: PairList = None,
    span: float | None = None,
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
) -> xr.Dataset:
    """Run several pair methods on the same spectra, and add their harmonic mean.

    The mean is 1/Q = (1/Q₁ + … + 1/Qₙ)/n, which is the mean of the methods' CA (Margrave, "Case
    study: measurement of Q and cumulative attenuation from VSP data", figure 7). The methods see
    the same noise, so its standard error is the mean of theirs, not a smaller one. It carries the
    flags of all of them.

    Parameters
    ----------
    ds, ref, pairs, span, band, window, taper, var
        As for ``srm``.
    methods : sequence of str
        Names of pair methods.
    options : mapping, optional
        Each method's own options, such as ``{"dfm": {"q_range": (5, 500)}}``.

    Returns
    -------
    xarray.Dataset
        The common result with a ``method`` dim, whose last label is ``"harmonic_mean"``. Select
        by its twin ``estimator``, as in ``result.sel(estimator="srm")``: xarray takes
        ``sel(method="srm")`` for its own keyword, and selects nothing. All share one reference.

    Examples
    --------
    >>> import xqattn
    >>> result = xqattn.examples.wang_two_layer(q=40).attn.compare(methods=["srm", "dfm"])
    >>> result.q.isel(depth=-1).round().to_series().to_dict()
    {'srm': 40.0, 'dfm': 40.0, 'harmonic_mean': 40.0}
    >>> round(float(result.q.sel(estimator="dfm")[-1]))
    40
    """
    names = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    options = options or {}
    if not names or set(options) - set(names):
        raise InputError(
            f"methods={names} must name at least one method, and each of options={list(options)}."
        )
    known = pair_methods()
    verbs = [known[one_of("methods", name, known)] for name in names]
    spectra = as_spectra(ds, window, taper, var)
    if any(_reads_size(name, options.get(name, {})) for name in names):
        spectra = with_scaling_check(spectra, ds, var)
    results: list[xr.Dataset] = []
    for name, verb in zip(names, verbs, strict=True):
        common = {"pairs": pairs, "span": span, "band": band}
        results.append(verb(spectra, ref, **{**common, **options.get(name, {})}))
        if ref is None and pairs is None and span is None and "ref_depth" in results[0].coords:
            spectra = spectra.assign({SETTLED_REFERENCE: results[0]["ref_depth"].variable})
    first = results[0]
    tables = [result[list(COMMON_DTYPES)].reset_coords(drop=True) for result in results]
    joined = xr.concat([*tables, _harmonic_mean(tables)], "method", data_vars="all", join="exact")
    joined = joined.assign_coords(method=np.array([*names, HARMONIC_MEAN], dtype=object))
    for name in filter(first.__contains__, SHARED_VARIABLES):
        joined[name] = first[name].variable
        if name.startswith("band_"):
            # Methods choose their own bands; the mean rests on all of them.
            bands = xr.Variable.concat([result[name].variable for result in results], "method")
            widest = bands.min("method") if name == "band_low" else bands.max("method")
            joined[name] = xr.Variable.concat([bands, widest.set_dims(bands.dims)], "method")
    parameters = {
        key if first.attrs.get(key) == value else f"{name}_{key}": value
        for name, result in zip(names, results, strict=True)
        for key, value in result.attrs.items()
        if key != "method"
    }
    parameters["methods"] = " ".join(names)
    variables = {**SHARED_VARIABLES, "method": ("1", "pair method")}
    return with_estimator(describe(joined, first, "compare", parameters, variables))


def _reads_size(name: str, options: Mapping[str, Any]) -> bool:
    return name in ("lsad", "asm") or bool({"transmission", "logs"} & set(options))


def pair_methods() -> dict[str, Callable[..., xr.Dataset]]:
    """Find every pair method: each is the function that has the name of its file."""
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    found = {
        name: getattr(importlib.import_module(f"{__package__}.{name}"), name, None)
        for name in names
        if name != "compare"
    }
    return {name: verb for name, verb in found.items() if callable(verb)}


def _harmonic_mean(tables: Sequence[xr.Dataset]) -> xr.Dataset:
    flag = tables[0]["flag"]
    for table in tables[1:]:
        flag = flag | table["flag"]
    # The mean's own sign decides whether it is negative.
    flag = flag & ~FLAG_DTYPE(Flag.NEGATIVE_ATTENUATION)
    ca, ca_std, delta_t = (
        sum((table[name] for table in tables[1:]), tables[0][name]) / len(tables)
        for name in ("ca", "ca_std", "delta_t")
    )
    return common_result(ca, ca_std, delta_t, flag)
