"""The ``.attn`` accessor: plain functions, bound as methods."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar

import xarray as xr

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
from xqattn.io.store.save import save
from xqattn.layers.drift_q import drift_q
from xqattn.layers.error_budget import error_budget
from xqattn.layers.halves import halves
from xqattn.layers.interval_q import interval_q
from xqattn.layers.intrinsic_q import intrinsic_q
from xqattn.offset.azimuthal_q import azimuthal_q
from xqattn.offset.q_change import q_change
from xqattn.offset.qvo import qvo
from xqattn.processing.amplitude.spreading import correct_spreading
from xqattn.processing.amplitude.transmission import correct_transmission
from xqattn.processing.average import average
from xqattn.processing.bandpass import bandpass
from xqattn.processing.clean.clean import clean
from xqattn.processing.flatten import flatten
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
from xqattn.sweeps.normalize_source import normalize_source
from xqattn.sweeps.sweep_qc import sweep_qc
from xqattn.transforms.analytic import analytic
from xqattn.transforms.gabor import gabor, igabor
from xqattn.workflows.report import report

_Options = ParamSpec("_Options")
_Result = TypeVar("_Result")


def _method(
    verb: Callable[Concatenate[xr.Dataset, _Options], _Result],
) -> Callable[Concatenate[AttnAccessor, _Options], _Result]:
    """Bind a function of a dataset, so that its signature and docstring exist once."""

    def method(self: AttnAccessor, /, *args: _Options.args, **kwargs: _Options.kwargs) -> _Result:
        return verb(self._ds, *args, **kwargs)

    functools.update_wrapper(method, verb)
    return method


class AttnAccessor:
    """Attenuation verbs on a Dataset, reached as ``ds.attn``.

    A type checker cannot see an accessor through xarray. ``AttnAccessor(ds).srm(...)`` is the same
    call with its types checked.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    # Condition
    clean = _method(clean)
    stack = _method(stack)
    pick = _method(pick)
    flatten = _method(flatten)
    separate = _method(separate)
    average = _method(average)
    bandpass = _method(bandpass)
    correct_spreading = _method(correct_spreading)
    correct_transmission = _method(correct_transmission)
    normalize_source = _method(normalize_source)
    rotate = _method(rotate)
    correlate = _method(correlate)
    inverse_q = _method(inverse_q)

    # Transform
    spectra = _method(spectra)
    gabor = _method(gabor)
    igabor = _method(igabor)
    analytic = _method(analytic)

    # Estimate by pair
    srm = _method(srm)
    dfm = _method(dfm)
    lsad = _method(lsad)
    cfs = _method(cfs)
    pfs = _method(pfs)
    match = _method(match)
    asm = _method(asm)
    mle = _method(mle)
    compare = _method(compare)
    error_budget = _method(error_budget)

    # Estimate by layer, frequency or offset
    interval_q = _method(interval_q)
    intrinsic_q = _method(intrinsic_q)
    gabor_q = _method(gabor_q)
    sweep_qc = _method(sweep_qc)
    qvo = _method(qvo)
    azimuthal_q = _method(azimuthal_q)
    q_change = _method(q_change)
    halves = _method(halves)
    drift_q = _method(drift_q)
    interval_velocity = _method(interval_velocity)

    # Convert a result
    to_interval = _method(to_interval)
    to_average = _method(to_average)
    to_two_way_time = _method(to_two_way_time)

    # Show and keep
    plot = _method(plot)
    report = _method(report)
    save = _method(save)
