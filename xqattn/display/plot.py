"""``ds.attn.plot()``: find the picture that suits a dataset, and draw it."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import xarray as xr

from xqattn.core.dataset import is_spectra
from xqattn.core.errors import InputError
from xqattn.core.options import one_of
from xqattn.display import (
    answer_plot,
    attribute_plots,
    budget_plots,
    check_plots,
    cleaning_plots,
    derived_plots,
    gabor_plots,
    layer_plots,
    matrix_plot,
    pair_plots,
    profile_plots,
    sections,
    spectra_plots,
    survey_plots,
    waveform_plots,
)
from xqattn.display.choose import select
from xqattn.display.style import COLORS, Drawn, Target

KINDS: dict[str, Callable[..., Drawn]] = {
    "wiggle": sections.wiggle,
    "image": sections.image,
    "analytic": attribute_plots.attributes,
    "quality": attribute_plots.quality,
    "spectra": spectra_plots.spectra_by_depth,
    "pair": pair_plots.pair_diagnostic,
    "band": pair_plots.band_sensitivity,
    "profile": partial(profile_plots.profile, ("q", "ca")),
    "q": partial(profile_plots.profile, ("q",)),
    "ca": partial(profile_plots.profile, ("ca",)),
    "methods": profile_plots.methods,
    "points": profile_plots.points,
    "matrix": matrix_plot.matrix,
    "layers": layer_plots.layers,
    "resolution": layer_plots.resolution,
    "slopes": budget_plots.slopes,
    "budget": budget_plots.budget,
    "qvo": derived_plots.qvo,
    "velocity": derived_plots.velocity,
    "two_way_time": derived_plots.two_way_time,
    "logs": layer_plots.logs,
    **check_plots.KINDS,
    "answer": answer_plot.answer,
    **cleaning_plots.KINDS,
    **gabor_plots.KINDS,
    **survey_plots.KINDS,
    **waveform_plots.KINDS,
}

_TELLING_VARIABLES = {
    **survey_plots.TELLING_VARIABLES,
    "check_status": "answer",
    "ca_offset": "qvo",
    "taper_bias": "budget",
    "q_waters": "velocity",
    "vp": "logs",
}
_MOST_WIGGLES_BY_DEFAULT = 80
_MOST_METHODS_IN_A_PANEL = 3


def plot(ds: xr.Dataset, kind: str | None = None, *, ax: Target = None, **options: Any) -> Drawn:
    """Draw a VSP, a transform or a result.

    Depth runs down. Shaded bands and bars are 95% intervals, crosses mark flagged values, and
    arrows at the edge of a panel point to values beyond its scale. Of a lazy dataset, only what
    the picture needs is computed.

    Parameters
    ----------
    ds : xarray.Dataset
        Anything that xqattn opens or makes.
    kind : str, optional
        The picture. By default it is the one that suits the data.

        ================  ======================================================================
        ``answer``        The Q to quote from ``analyse``, beside the logs and the tops
        ``wiggle``        Traces with picks and windows. Also ``image``, for many traces
        ``cleaning``      The traces that were kept, repaired and left out, and why
        ``source``        The source's timing, strength and spectrum, record by record
        ``fold``          The traces in each level's stack, and their jitter
        ``analytic``      Envelope and instantaneous frequency
        ``spectra``       Spectra by depth, with the band and the noise
        ``quality``       Each level's pick, strength, signal-to-noise ratio and frequency
        ``pair``          Pulses, spectra and fit of ``pair=(upper, lower)`` by ``method=``
        ``band``          That pair's Q for other bands
        ``profile``       Q and CA against depth. ``q`` and ``ca`` draw one of them
        ``methods``       A panel of Q for each method
        ``points``        One pair's or layer's Q by shot, run or method
        ``matrix``        All pairs, as an image of ``var=``
        ``layers``        Q by layer, beside ``logs=``
        ``resolution``    A regularised profile, and its resolution
        ``evidence``      Each level's CA beside the fitted layers. ``residuals`` has the spectra
        ``halves``        Q from the odd and from the even levels
        ``drift``         VSP time less sonic time, and the Q that it gives
        ``slopes``        Each pair's spectral slope against its separation, by layer
        ``budget``        The terms of an error budget
        ``qvo``           Attenuation and Q against offset
        ``velocity``      Interval velocity, and the Q that it suggests
        ``two_way_time``  Interval and average Q against two-way time
        ``rays``          The rays and velocities of an offset survey, and the traces used
        ``rose``          1/Q against the source's azimuth, by layer
        ``change``        The change of 1/Q and of traveltime since a baseline
        ``ratio``         Qp/Qs by layer
        ``logs``          Logs, or an earth model
        ``fit``           The traces that ``intrinsic_q`` fitted, its model and the residual
        ``impedance``     The impedance that it found, over ``logs=``
        ================  ======================================================================

    ax : matplotlib Axes, sequence of Axes or Figure, optional
        Where to draw. Give one Axes for each panel, or a single one for the main panel alone.
    **options
        A dim's name selects along it by label, as in ``shot=3`` or ``depth=slice(500, 900)``. Of
        a dim that the picture cannot show, the first entry is drawn and named in the title. The
        other options are those of the kind; ``truth=`` draws a known answer beside an estimate.

    Returns
    -------
    matplotlib Axes, or an array with one for each panel

    Examples
    --------
    >>> import xqattn
    >>> q_axes, ca_axes = xqattn.examples.wang_five_layer().attn.srm().attn.plot()
    >>> q_axes.get_xlabel(), q_axes.get_ylabel(), bool(q_axes.yaxis_inverted())
    ('Q', 'Depth (m)', True)
    """
    if kind is not None:
        one_of("kind", kind, KINDS)
    ds = select(ds, {name: options.pop(name) for name in list(options) if name in ds.dims})
    if empty := [str(dim) for dim, size in ds.sizes.items() if size == 0]:
        raise InputError(f"The data are empty along {empty[0]}. Select a range that holds some.")
    kind = kind or natural_kind(ds)
    known = [name for name in inspect.signature(KINDS[kind]).parameters if name not in ("ds", "ax")]
    if unknown := [name for name in options if name not in known]:
        raise InputError(
            f"The {kind!r} picture has no option {unknown[0]}=. It takes {known}, and a label "
            f"for any of the dims {list(ds.dims)}."
        )
    return KINDS[kind](ds, ax=ax, **options)


def natural_kind(ds: xr.Dataset) -> str:
    """Name the picture that ``plot`` draws by default. It reads no data."""
    if (
        kind := cleaning_plots.default_kind(ds)
        or gabor_plots.default_kind(ds)
        or check_plots.default_kind(ds)
    ):
        return kind
    if is_spectra(ds):
        return "spectra"
    if "time" in ds.dims:
        if "instantaneous_frequency" in ds:
            return "analytic"
        traces = ds.sizes.get(sections.trace_dim(ds), 1)
        return "wiggle" if traces <= _MOST_WIGGLES_BY_DEFAULT else "image"
    for name, kind in _TELLING_VARIABLES.items():
        if name in ds:
            return kind
    if "q" in ds:
        return _result_kind(ds)
    raise InputError(
        f"No picture suits a dataset of {list(ds.data_vars)} on {list(ds.dims)}. "
        "Draw one variable with xarray, as ds[name].plot()."
    )


def _result_kind(ds: xr.Dataset) -> str:
    sizes = ds["q"].sizes
    if "two_way_time" in ds.variables:
        return "two_way_time"
    if "top" in ds.coords and ds["top"].ndim:
        return "resolution" if "resolution" in ds else "layers"
    if "depth" not in sizes and sizes.get("pair", 1) == 1:
        return "points"
    if sizes.get("ref_depth", 0) > len(COLORS):
        return "matrix"
    return "methods" if sizes.get("method", 0) > _MOST_METHODS_IN_A_PANEL else "profile"
