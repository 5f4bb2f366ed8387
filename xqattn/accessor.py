"""The ``.attn`` accessor: plain functions, bound as methods."""

import functools
import importlib
from typing import Any

import xarray as xr


class _Verb:
    """Bind the function of the attribute's name, importing its module on first use."""

    def __init__(self, module: str) -> None:
        self._module = f"xqattn.{module}"

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, accessor: Any, owner: type) -> Any:
        function = getattr(importlib.import_module(self._module), self._name)
        if accessor is None:
            return function
        return functools.update_wrapper(functools.partial(function, accessor._ds), function)


@xr.register_dataset_accessor("attn")
class AttnAccessor:
    """Attenuation verbs on a Dataset."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    pick = _Verb("processing.pick")
    flatten = _Verb("processing.flatten")
    separate = _Verb("processing.separate")
    average = _Verb("processing.average")
    bandpass = _Verb("processing.bandpass")
    correct_spreading = _Verb("processing.spreading")
    correct_transmission = _Verb("processing.transmission")
    normalize_source = _Verb("processing.normalize_source")
    rotate = _Verb("processing.rotate")
    correlate = _Verb("processing.correlate")
    inverse_q = _Verb("processing.inverse_q")
    spectra = _Verb("processing.spectra")
    gabor = _Verb("transforms.gabor")
    igabor = _Verb("transforms.gabor")
    analytic = _Verb("transforms.analytic")
    srm = _Verb("estimators.srm")
    dfm = _Verb("estimators.dfm")
    lsad = _Verb("estimators.lsad")
    cfs = _Verb("estimators.cfs")
    pfs = _Verb("estimators.pfs")
    match = _Verb("estimators.match")
    asm = _Verb("estimators.asm")
    mle = _Verb("estimators.mle")
    compare = _Verb("estimators.compare")
    error_budget = _Verb("profiles.error_budget")
    interval_q = _Verb("profiles.interval_q")
    intrinsic_q = _Verb("profiles.intrinsic_q")
    gabor_q = _Verb("profiles.gabor_q")
    sweep_qc = _Verb("processing.sweep_qc")
    qvo = _Verb("profiles.qvo")
    interval_velocity = _Verb("profiles.interval_velocity")
    to_interval = _Verb("profiles.conversion")
    to_average = _Verb("profiles.conversion")
    to_two_way_time = _Verb("profiles.two_way_time")
    plot = _Verb("display.plot")
    report = _Verb("display.report")
    save = _Verb("io.save")
