"""The Q of the rock itself, with the scattering by thin beds taken out."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import Inputs, map_kernel
from xqattn.core.dataset import checked_vsp, sample_interval, traveltime
from xqattn.core.errors import InputError
from xqattn.core.layers import Layers
from xqattn.core.options import is_auto, one_of
from xqattn.core.results import describe
from xqattn.core.trace_flags import TraceFlag, trace_flags
from xqattn.core.units import depth_units
from xqattn.io.wells.las.logs import as_logs
from xqattn.io.wells.layers import Tops, resolve_layers
from xqattn.layers.checks import checked_switch
from xqattn.layers.source_drift import Source
from xqattn.layers.tops import FineProblem, choose_tops
from xqattn.layers.waveform import arguments
from xqattn.layers.waveform.invert import Inversion
from xqattn.layers.waveform.layout import Layout
from xqattn.processing.geometry import far_source, offset_and_drop, too_oblique
from xqattn.processing.pick import with_picks
from xqattn.transforms.windows import Window


def intrinsic_q(
    ds: xr.Dataset,
    logs: xr.Dataset | None = None,
    layers: Tops = "auto",
    *,
    method: str = "waveform",
    band: Any = "auto",
    window: Window = "auto",
    sensor: str | None = None,
    var: str | None = None,
    drift: float | None = None,
    evidence: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Estimate the rock's own Q by layer, with or without logs, by fitting the whole wavefield.

    Every other estimator measures an effective Q, 1/Q_eff = 1/Q + 1/Q_scattering. The default
    method fits the total field at level i, with all its multiples, as

        gᵢ · exp(−2πi·f·τᵢ) · Cᵢ(f) · Sᵢ(f) · (D(f)·Aᵢ(f) + U(f)·Bᵢ(f))

    A and B are the fields of a thin-bedded earth with constant-Q layers (Kjartansson, "Constant
    Q-wave propagation and attenuation"), for waves that enter from above and from below. Its
    impedance is found from the upgoing waves, and starts from the logs where there are any. The
    spectra D and U, the gains g and the delays τ are unknown, so the fit needs no source wavelet,
    no wavefield separation, no true amplitudes, and nothing of the earth above or below the levels.
    C is each level's coupling and S the source of each ``record``: both are smooth, and their sizes
    are learnt from the data. Tube waves, spreading, a dip of the beds and a lack of dispersion are
    fitted where the data show them. Traces that ``trace_flag`` leaves out do not count.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP near zero offset, with its total field. It is picked if it has no ``first_break``.
    logs : xarray.Dataset or path, optional
        ``vp`` (m/s) and, if it was logged, ``density`` (kg/m³) on ``depth``, as ``read_las`` gives
        them. They may have gaps, cover part of the well, and use other depth units than the VSP.
    layers : list of float, table, path or "auto"
        Tops, in the VSP's units. The last layer ends at the deepest level, and levels above the
        first top are left out. ``"auto"`` takes as many layers as the data resolve, the same for
        every gather, and widens the intervals for that choice; it reads lazy traces once at the
        call.
    method : {"waveform", "subtract"}
        ``"subtract"`` is Mateeva's first-order correction: spectral ratios of the data less those
        of a synthetic without absorption. It needs logs, and takes further ``options``.
    band : "auto" or (low, high)
        Hz, ends included.
    window : "auto" or (start, end)
        Seconds from each pick. The waveform fit takes 3 dominant periods before the pick and 24
        after it, and damps the window exponentially to 3% at its end.
    sensor : {"displacement", "velocity", "pressure", "strain", "strain_rate"}, optional
        The default is the dataset's ``sensor`` attribute, or else a geophone. A fibre's
        ``gauge_length`` attribute is modelled too.
    var : str, optional
        The variable that holds the traces.
    drift : float, optional
        How far the source's spectrum may have tilted during the job, as for ``interval_q``: one
        standard deviation, in dB per 100 Hz.
    evidence : bool
        Also return the traces as they were fitted (``data``, ``model`` and ``residual`` on
        ``depth`` and ``lag``), and each level's own CA (``level_ca``, ``level_ca_std``) beside
        ``fitted_ca``. ``plot("fit")`` and ``plot("evidence")`` draw them.
    **options
        The waveform fit takes ``dispersion=False``, for data that are known to have none.

    Returns
    -------
    xarray.Dataset
        By ``layer``: the common variables, in which ``q`` is intrinsic; ``q_effective``,
        ``q_scattering`` and ``scattering_share``; ``misfit`` and ``log_misfit``, the relative
        residual with and without corrections to the logs; ``logged``; and ``top_time``. By
        gather: ``depth_shift``, ``dispersion_share``, and the band and window that were used.
        Without logs, or with ``evidence``, also ``impedance`` on ``impedance_depth``, which
        ``plot("impedance")`` draws. The data fix its changes within the seismic band; its trend is
        that of the logs, or of the picks and Gardner's density.

    Warns
    -----
    XqattnWarning
        As the result is computed, if the model or the logs do not explain the data (``POOR_FIT``),
        or the source is too far from the well (``GEOMETRY``).

    Examples
    --------
    >>> import numpy as np, xqattn
    >>> earth = xqattn.examples.thin_bedded_earth([0, 500], [40, 80], base=1000)
    >>> ds = xqattn.model_vsp(earth, np.arange(200, 801, 20), xqattn.wavelets.ricker(30), 1.0)
    >>> result = ds.attn.intrinsic_q()
    >>> result.top.values, result.q.values.round(-1)
    (array([200., 500.]), array([40., 80.]))
    >>> logs = xqattn.examples.synthetic_logs(earth, 150, 850)
    >>> ds.attn.intrinsic_q(logs, layers=[200, 500]).q.values.round(-1)
    array([40., 80.])
    """
    logs, evidence = as_logs(logs, ds), checked_switch("evidence", evidence)
    if one_of("method", method, ("waveform", "subtract")) == "subtract":
        options |= {"band": band, "window": window, "sensor": sensor, "var": var}
        return _subtracted(ds, logs, layers, drift is not None or evidence, options)
    ds, name = checked_vsp(ds, var)
    sensor, physics = arguments.checked_physics(ds, sensor, options)
    resolved = _whole_well(ds) if is_auto(layers) else resolve_layers(ds, layers)
    ds = arguments.levels_within(with_picks(arguments.total_field(ds, name), name), resolved)
    seconds = arguments.checked_window(window, sample_interval(ds), ds.sizes["time"])
    inversion = Inversion(
        layout=Layout.of(ds, resolved, evidence, logged=logs is not None),
        column=arguments.checked_column(logs, ds),
        physics=physics,
        source=Source.of(ds, drift),
        window=seconds,
        band=arguments.checked_band(band, sample_interval(ds), seconds),
        chosen=is_auto(layers),
    )
    if inversion.chosen:
        inversion = _with_chosen_layers(inversion, _recordings(ds, name))
    result = _inverted(inversion, ds, name)
    parameters = {
        "intrinsic_method": method,
        "layers": inversion.layout.layers.top,
        **({"tops": "chosen from the data"} if inversion.chosen else {}),
        "logs": logs,
        "band": band,
        "window": window,
        "sensor": sensor,
        "dispersion": physics.dispersion,
        **inversion.source.parameters(),
        **{key: value for key, value in ds["first_break"].attrs.items() if key == "wave"},
        "var": name,
    }
    source = ds if evidence else ds.drop_dims("depth")
    return describe(result, source, "intrinsic_q", parameters, inversion.layout.descriptions())


def _subtracted(
    ds: xr.Dataset, logs: Any, layers: Tops, waveform_only: bool, options: dict[str, Any]
) -> xr.Dataset:
    from xqattn.layers.interval_q import interval_q
    from xqattn.layers.pairs.scattering import subtract_scattering

    if logs is None or waveform_only:
        raise InputError(
            "method='subtract' needs logs=, and has no drift= or evidence=. Give the logs and "
            "drop those, or use method='waveform'."
        )
    tops: Any = interval_q(ds, "auto", var=options["var"]) if is_auto(layers) else layers
    return subtract_scattering(ds, logs, tops, **options)


def _whole_well(ds: xr.Dataset) -> Layers:
    depth = ds["depth"].values.astype(float)
    return Layers(depth[:1], depth[-1:], depth_units(ds))


def _recordings(ds: xr.Dataset, name: str) -> Inputs:
    """Return what the fit reads of each gather."""
    pick = (ds["first_break"].astype(float) - float(ds["time"][0])) / sample_interval(ds)
    doubtful = trace_flags(ds) & int(TraceFlag.DOUBTFUL_PICK) > 0
    by_level = {"pick": pick.where(~doubtful), "travel": traveltime(ds)}
    zero = xr.zeros_like(ds["depth"].reset_coords(drop=True), float)
    for label, absent in (("record", -1), ("fold", 1)):
        numeric = label in ds.variables and ds[label].dtype.kind in "fiu"
        usable = numeric and set(ds[label].dims) <= set(ds[name].dims) - {"time"}
        by_level[label] = zero + (ds[label].reset_coords(drop=True) if usable else absent)
    return {
        "traces": (ds[name], ("depth", "time")),
        **{key: (values, ("depth",)) for key, values in by_level.items()},
    }


def _with_chosen_layers(inversion: Inversion, recordings: Inputs) -> Inversion:
    """Choose tops from the gathers' mean problem: they share their beds, so they do not add up."""
    cells = inversion.fine_cells()
    dims = {"normal": ("cell", "other"), "score": ("cell",), "seconds": ("cell",)}
    outputs = {name: (core, float) for name, core in dims.items()}
    sizes = dict.fromkeys(dims["normal"], cells.size)
    found = map_kernel(inversion.fine_problem, recordings, outputs, sizes=sizes, one_by_one=True)
    mean = found.mean([dim for dim in found.dims if dim not in sizes]).compute()
    top = cells[choose_tops(FineProblem(*(mean[name].values for name in dims)))]
    whole = inversion.layout.layers
    layers = replace(whole, top=top, base=np.append(top[1:], whole.base))
    return replace(inversion, layout=replace(inversion.layout, layers=layers))


def _inverted(inversion: Inversion, ds: xr.Dataset, name: str) -> xr.Dataset:
    """Fit every gather, with what is known of its rays."""
    layout, secant = inversion.layout, xr.DataArray(np.ones(ds.sizes["depth"]), dims="depth")
    oblique = far_source(ds).expand_dims(layer=layout.layers.top.size, axis=-1)
    if "offset" in ds.variables:
        offset, drop = offset_and_drop(ds)
        secant = (1 + (offset / drop.clip(min=1.0)) ** 2).fillna(1.0) ** 0.5
        oblique = oblique | too_oblique(ds, layout.layers)
    rays = {"secant": (secant, ("depth",)), "oblique": (oblique, ("layer",))}
    inputs, coords = {**_recordings(ds, name), **rays}, layout.coords()
    sizes = {dim: len(values) for dim, values, _ in coords.values()}
    result = map_kernel(inversion, inputs, layout.outputs(), sizes=sizes, one_by_one=True)
    return result.assign_coords(coords)
