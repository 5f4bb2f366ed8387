"""The ``.attn`` accessor: plain functions, bound as methods."""

from __future__ import annotations

import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xqattn.core.threads import serial_blas
from xqattn.core.trace_flags import doubting_gain
from xqattn.core.verb_groups import Group
from xqattn.display.plot import plot
from xqattn.estimators.asm import asm
from xqattn.estimators.cfs import cfs
from xqattn.estimators.compare import compare
from xqattn.estimators.dfm import dfm
from xqattn.estimators.lsad import lsad
from xqattn.estimators.match import match
from xqattn.estimators.mle import mle
from xqattn.estimators.pfs import pfs
from xqattn.estimators.srm import srm
from xqattn.io.seismic.labelled import is_foreign, labelled_vsp
from xqattn.io.seismic.options import ReadOptions
from xqattn.io.store.save import save
from xqattn.io.wells.las.logs import as_logs
from xqattn.layers.drift_q import drift_q
from xqattn.layers.error_budget import error_budget
from xqattn.layers.halves import halves
from xqattn.layers.interval_q import interval_q
from xqattn.layers.intrinsic_q import intrinsic_q
from xqattn.offset.azimuthal_q import azimuthal_q
from xqattn.offset.q_change import q_change
from xqattn.offset.q_ratio import q_ratio
from xqattn.offset.qvo import qvo
from xqattn.processing.amplitude.spreading import correct_spreading
from xqattn.processing.amplitude.transmission import correct_transmission
from xqattn.processing.average import average
from xqattn.processing.bandpass import bandpass
from xqattn.processing.clean.clean import clean
from xqattn.processing.flatten import flatten
from xqattn.processing.locate import locate
from xqattn.processing.normalize_source import normalize_source
from xqattn.processing.pick import pick
from xqattn.processing.rotate import rotate
from xqattn.processing.separate import separate
from xqattn.processing.spectra import spectra
from xqattn.processing.stack import stack
from xqattn.products.conversion import to_average, to_interval
from xqattn.products.interval_velocity import interval_velocity
from xqattn.products.inverse_q import inverse_q
from xqattn.products.two_way_time import to_two_way_time
from xqattn.sweeps.correlate import correlate
from xqattn.sweeps.gabor_q import gabor_q
from xqattn.sweeps.sweep_qc import sweep_qc
from xqattn.transforms.analytic import analytic
from xqattn.transforms.gabor import gabor, igabor
from xqattn.workflows.analyse.analyse import analyse
from xqattn.workflows.report import report

_Options = ParamSpec("_Options")
_Result = TypeVar("_Result")
_Class = TypeVar("_Class", bound=type)
_ESTIMATES = (Group.PAIR, Group.LAYER, Group.SURVEY)


def _method(
    verb: Callable[Concatenate[xr.Dataset, _Options], _Result], group: Group = Group.PAIR
) -> Callable[Concatenate[AttnAccessor, _Options], _Result]:
    """Bind a function of a dataset, so that its signature, docstring and group exist once."""

    def method(self: AttnAccessor, /, *args: _Options.args, **kwargs: _Options.kwargs) -> _Result:
        ds = self._ds
        if "logs" in kwargs and group is not Group.JOB:
            kwargs["logs"] = as_logs(kwargs["logs"], ds)
        with serial_blas:
            result: Any = verb(ds, *args, **kwargs)
        if group in _ESTIMATES:
            result = doubting_gain(result, ds)
        return result

    functools.update_wrapper(method, verb)
    vars(method)["group"] = group
    return method


def _listing_verbs(accessor: _Class) -> _Class:
    """End the class's docstring with its verbs by group, for ``help(ds.attn)``."""
    lines = [inspect.getdoc(accessor) or ""]
    for group in Group:
        names = [
            name for name, verb in vars(accessor).items() if getattr(verb, "group", 0) is group
        ]
        listed = textwrap.indent(textwrap.fill(", ".join(names), 76), "    ")
        lines.append(f"{group.value}:\n{listed}")
    accessor.__doc__ = "\n\n".join(lines)
    return accessor


@_listing_verbs
class AttnAccessor:
    """Attenuation verbs on a Dataset or a DataArray, reached as ``ds.attn``.

    A type checker cannot see an accessor through xarray. ``AttnAccessor(ds).srm(...)`` is the same
    call with its types checked.
    """

    def __init__(self, ds: xr.Dataset | xr.DataArray) -> None:
        self._data = ds

    @property
    def _ds(self) -> xr.Dataset:
        # Made at each call: xarray keeps the accessor, and the user may edit the data meanwhile.
        data = self._data
        if isinstance(data, xr.DataArray):
            name = "amplitude" if data.name is None or data.name in data.coords else data.name
            of_survey = {k: v for k, v in data.attrs.items() if k not in ("units", "long_name")}
            data = data.to_dataset(name=name).assign_attrs(of_survey)
        return labelled_vsp(data, ReadOptions(), "The dataset") if is_foreign(data) else data

    analyse = _method(analyse, Group.JOB)

    locate = _method(locate, Group.CONDITION)
    clean = _method(clean, Group.CONDITION)
    normalize_source = _method(normalize_source, Group.CONDITION)
    stack = _method(stack, Group.CONDITION)
    correlate = _method(correlate, Group.CONDITION)
    pick = _method(pick, Group.CONDITION)
    rotate = _method(rotate, Group.CONDITION)
    flatten = _method(flatten, Group.CONDITION)
    separate = _method(separate, Group.CONDITION)
    average = _method(average, Group.CONDITION)
    bandpass = _method(bandpass, Group.CONDITION)
    correct_spreading = _method(correct_spreading, Group.CONDITION)
    correct_transmission = _method(correct_transmission, Group.CONDITION)
    inverse_q = _method(inverse_q, Group.CONDITION)

    spectra = _method(spectra, Group.TRANSFORM)
    gabor = _method(gabor, Group.TRANSFORM)
    igabor = _method(igabor, Group.TRANSFORM)
    analytic = _method(analytic, Group.TRANSFORM)

    srm = _method(srm)
    dfm = _method(dfm)
    lsad = _method(lsad)
    cfs = _method(cfs)
    pfs = _method(pfs)
    match = _method(match)
    asm = _method(asm)
    mle = _method(mle)
    compare = _method(compare)

    interval_q = _method(interval_q, Group.LAYER)
    intrinsic_q = _method(intrinsic_q, Group.LAYER)
    gabor_q = _method(gabor_q, Group.LAYER)

    qvo = _method(qvo, Group.SURVEY)
    azimuthal_q = _method(azimuthal_q, Group.SURVEY)
    q_change = _method(q_change, Group.SURVEY)

    halves = _method(halves, Group.CHECK)
    drift_q = _method(drift_q, Group.CHECK)
    error_budget = _method(error_budget, Group.CHECK)
    sweep_qc = _method(sweep_qc, Group.CHECK)
    interval_velocity = _method(interval_velocity, Group.CHECK)

    q_ratio = _method(q_ratio, Group.CONVERT)
    to_interval = _method(to_interval, Group.CONVERT)
    to_average = _method(to_average, Group.CONVERT)
    to_two_way_time = _method(to_two_way_time, Group.CONVERT)

    plot = _method(plot, Group.SHOW)
    report = _method(report, Group.SHOW)
    save = _method(save, Group.SHOW)
