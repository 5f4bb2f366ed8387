"""The analytic signal method."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.memory import require_memory
from xqattn.core.options import is_auto, one_of, positive
from xqattn.core.pairs import PairChoice, PairList, Ref, Selection, reference_attrs
from xqattn.core.results import COMMON_DTYPES, describe, record_choices
from xqattn.core.units import depth_units
from xqattn.estimators.engine.band import Band
from xqattn.estimators.engine.envelope_pairs import EnvelopePairs
from xqattn.estimators.engine.envelope_profile import PROFILE_VARIABLES, EnvelopeProfile
from xqattn.estimators.engine.estimate import SHARED_VARIABLES, Extra, estimate
from xqattn.estimators.engine.prepare import (
    map_gathers,
    prepare_levels,
    spectral_parameters,
)
from xqattn.estimators.engine.probe import Reading
from xqattn.estimators.engine.request import Request, WindowChoice
from xqattn.estimators.engine.soundness import Judge, evidence
from xqattn.estimators.engine.surface import with_source_level
from xqattn.estimators.engine.tiles import PairMethod
from xqattn.estimators.engine.true_amplitude import amplitude_extras, warn_unless_true_amplitude
from xqattn.processing.amplitude.transmission import Transmission, level_transmission
from xqattn.processing.geometry import offset_and_tvd
from xqattn.transforms.windows import Taper, Window

_VARIABLES = {
    "amplitude_ratio": ("1", "ratio of the envelope peaks"),
    **{name: PROFILE_VARIABLES[name] for name in list(PROFILE_VARIABLES)[:3]},
}


def asm(
    ds: xr.Dataset,
    ref: Ref = None,
    *,
    pairs: PairList = None,
    span: float | None = None,
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
    logs: xr.Dataset | None = None,
    transmission: Transmission = "auto",
    sensor: str | None = None,
    depth_shift: float | str = 0.0,
    smoothing: float | None = None,
    moveout: bool = False,
    symmetric: float | None = None,
    overburden_q: float | None = None,
    formula: str = "exact",
    dispersion: bool = True,
    radiation: str | None = None,
) -> xr.Dataset:
    """Estimate Q from the decay of the envelope's peak.

    With the peak a, the instantaneous frequency f there, and the transmission P,
    ln(a₂/a₁) = ln P − π·CA·(f₁ + f₂)/2 (Tonn's equation, in Haase and Stewart, "Q-factor
    estimation"). Like ``lsad`` it needs true amplitudes, warns if it doubts them, and widens its
    interval where the spectral ratio contradicts them. Correct spreading first. With an offset
    source, use the component along the ray, or ``correct_spreading(vertical=True)``.

    Parameters
    ----------
    ds, ref, pairs, span, band, window, taper, var
        As for ``srm``.
    logs, transmission, sensor, depth_shift
        As for ``correct_transmission``. ``transmission=1`` assumes no loss.
    smoothing : float, optional
        Smooth the log amplitudes, freed of transmission, with a running line that reaches this
        far on each side of a level, in the dataset's length unit.
    moveout : bool
        Fit the picks against depth and ``offset`` with a layered earth, and reduce each level's
        time and attenuation to those of a vertical ray.
    symmetric : float, optional
        In place of ``ref``, ``pairs`` or ``span``: interpolate one pair about each level, with ends
        this many seconds of vertical time apart. It implies ``moveout``.
    overburden_q : float, optional
        Q above the first level, which ``moveout`` needs because deeper rays cross that rock
        faster. The default is the Q of the well's top 15%, and the interval then includes a 50%
        standard error of that 1/Q. A wavelet as ``ref`` measures it.
    formula : {"exact", "tonn"}
        ``"exact"`` attenuates the upper pulse until its peak is the lower one's, which holds
        however far the frequency falls. ``"tonn"`` is the equation above.
    dispersion : bool
        Let the exact formula allow for the dispersion of constant Q. Turn it off only for
        synthetic data that have none.
    radiation : {None, "isotropic", "vertical"}
        How the source's strength varies with the angle θ from the vertical, which ``moveout``
        would read as attenuation. ``"vertical"`` is cos θ, as from a vibrator, a weight drop or a
        shallow gun with its ghost. Left out, the interval covers both, and a pair is flagged
        ``GEOMETRY`` where they differ by over a fifth and the spectral ratio cannot rule it out.

    Returns
    -------
    xarray.Dataset
        The common result of ``srm``; the ``transmission`` assumed; and the
        ``instantaneous_frequency`` and ``ref_instantaneous_frequency`` in Hz. Plain pairs add
        ``amplitude_ratio``; symmetric ones add their ends ``pair_top`` and ``pair_base``; and
        ``depth_shift="auto"`` adds the shift that it found.

    Examples
    --------
    >>> import xqattn
    >>> ds, logs = xqattn.examples.wang_five_layer(), xqattn.examples.wang_five_layer_earth()
    >>> ds.attn.asm(logs=logs, symmetric=0.03).q.sel(depth=[100, 300, 500]).values.round()
    array([40., 60., 20.])
    """
    exact = one_of("formula", formula, ("exact", "tonn")) == "exact"
    options: dict[str, Any] = {"exact": exact, "dispersion": bool(dispersion)}
    cut = WindowChoice(window, taper, var)
    request = Request.of(ds, PairChoice(ref, pairs, span), band, cut, whole=True)
    spectra = request.spectra
    if smoothing is not None:
        smoothing = positive("smoothing", smoothing, depth_units(spectra))
    if symmetric is not None:
        symmetric, moveout = positive("symmetric", symmetric, "seconds"), True
        if request.choice.given:
            raise InputError("symmetric= chooses the pairs. Drop ref=, pairs= and span=.")
        if symmetric > 5:
            raise InputError(f"symmetric={symmetric:g} is too long. Give seconds, such as 0.04.")
    if overburden_q is not None:
        overburden_q = positive("overburden_q", overburden_q, "the usual range of Q, such as 30")
        if not moveout:
            raise InputError("overburden_q serves moveout. Add moveout=True, or drop it.")
    if radiation is not None:
        one_of("radiation", radiation, ("isotropic", "vertical"))
        if not moveout:
            raise InputError("radiation serves moveout. Add moveout=True, or drop it.")
    assumed = level_transmission(spectra, transmission, logs, sensor, depth_shift)
    normalised = warn_unless_true_amplitude(ds, var, "asm", ref)
    extra = amplitude_extras(spectra, assumed, normalised)
    steps: dict[str, Any] = {
        "smoothing": smoothing,
        "moveout": bool(moveout),
        "symmetric": symmetric,
    }
    steps |= {"overburden_q": overburden_q, "radiation": radiation}
    parameters = {**assumed.attrs, **steps, "formula": formula, "dispersion": bool(dispersion)}
    if smoothing is None and not moveout:
        kernel = partial(EnvelopePairs, **options)
        method = PairMethod(
            "asm", kernel, parameters, _VARIABLES, power_weighted=True, by_size=True
        )
        result = estimate(request, method, extra)
    else:
        result = _profile_pairs(request, extra, {**options, **steps}, parameters)
    if "depth_shift" in assumed:
        result["depth_shift"] = assumed["depth_shift"].variable
    return result


def _centres(spectra: xr.Dataset) -> Selection:
    every = xr.Variable("depth", np.arange(spectra.sizes["depth"]))
    return Selection(every, every, {"depth": spectra["depth"].variable}, {})


def _profile_pairs(
    request: Request,
    extra: Extra,
    options: Mapping[str, Any],
    parameters: Mapping[str, Any],
) -> xr.Dataset:
    """Form the pairs from whole gathers, since each now depends on many levels."""
    spectra, band = request.spectra, request.band
    selection = _centres(spectra) if options["symmetric"] else request.choice.select(spectra)
    levels, units = spectra, depth_units(spectra)
    if selection.wavelet is not None:
        levels, band = with_source_level(spectra, selection.wavelet, band)
    require_memory(
        96 * levels.sizes["depth"] ** 2, "Smoothing or moveout", "Select every n-th level."
    )
    prepared = prepare_levels(levels, band)
    upper, lower = (
        i.set_dims(selection.sizes).values.ravel() for i in (selection.upper, selection.lower)
    )
    unwanted = set() if options["symmetric"] else {"pair_top", "pair_base"}
    dtypes = {
        **COMMON_DTYPES,
        "ref_time": float,
        **{name: float for name in PROFILE_VARIABLES if name not in unwanted},
    }
    geometry = dict(zip(("offset", "tvd"), offset_and_tvd(levels, strict=True), strict=True))
    from_source = selection.wavelet is not None
    judge = Judge.of(spectra, from_source, Reading(power_weighted=True))
    flat = map_gathers(
        EnvelopeProfile(judge, upper, lower, **options),
        prepared,
        {"ref_depth": ((), float), **{name: (("cell",), dtype) for name, dtype in dtypes.items()}},
        sizes={"cell": upper.size},
        extra={**extra(levels), **geometry, **evidence(spectra, from_source)},
    )
    loop = flat["ref_depth"].sizes
    shape = (*loop.values(), *selection.sizes.values())
    result = xr.Dataset(
        {name: ((*loop, *selection.sizes), flat[name].data.reshape(shape)) for name in dtypes},
        selection.coords,
    )
    by_lower = {dim: 0 for dim in selection.sizes if dim not in selection.upper.dims}
    result["ref_time"] = result["ref_time"].variable.isel(by_lower)
    if selection.by_default:
        result.coords["ref_depth"] = (tuple(loop), flat["ref_depth"].data, reference_attrs(units))
    if is_auto(spectra.attrs["window"]):
        result = result.assign({k: spectra[k].variable for k in ("window_start", "window_end")})
    variables = {name: (unit or units, text) for name, (unit, text) in PROFILE_VARIABLES.items()}
    source = spectra.drop_dims(
        ["frequency", "sample", *(["depth"] if "pair" in result.dims else [])]
    )
    parameters = {**selection.parameters, **spectral_parameters(prepared), **parameters}
    return record_choices(describe(result, source, "asm", parameters, variables | SHARED_VARIABLES))
