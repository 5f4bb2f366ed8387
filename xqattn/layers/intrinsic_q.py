"""The Q of the rock itself, with the scattering by thin beds taken out."""

from __future__ import annotations

from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import checked_vsp, sample_interval, traveltime
from xqattn.core.errors import InputError
from xqattn.core.layers import resolve_layers
from xqattn.core.options import increasing_pair, is_auto, one_of
from xqattn.core.provenance import was_applied
from xqattn.core.results import COMMON_DTYPES, describe
from xqattn.core.types import Array
from xqattn.core.units import gauge_length, metres_per_unit
from xqattn.layers.waveform.gather import FEWEST_FREQUENCIES, FEWEST_LEVELS
from xqattn.layers.waveform.invert import BY_GATHER, BY_LAYER, Inversion
from xqattn.layers.waveform.medium import Physics
from xqattn.modelling.calibration import LogColumn
from xqattn.processing.geometry import offset_and_tvd
from xqattn.processing.pick import with_picks
from xqattn.transforms.windows import Window

# Depth derivatives between pressure and what each sensor records. Time derivatives only change
# the source spectrum, which is unknown anyway.
_ORDER = {"displacement": 1, "velocity": 1, "pressure": 0, "strain": 2, "strain_rate": 2}


def intrinsic_q(
    ds: xr.Dataset,
    logs: xr.Dataset,
    layers: ArrayLike | xr.DataArray,
    *,
    method: str = "waveform",
    band: Any = "auto",
    window: Window = "auto",
    sensor: str | None = None,
    var: str | None = None,
    **options: Any,
) -> xr.Dataset:
    """Estimate intrinsic Q by layer, using well logs to account for scattering by thin beds.

    Every other estimator measures an effective Q, 1/Q_eff = 1/Q + 1/Q_scattering. The default
    method fits the total field at level i, with all its multiples, as

        gᵢ · exp(−2πi·f·τᵢ) · (D(f)·Aᵢ(f) + U(f)·Bᵢ(f))

    A and B are the fields in the logged earth for waves that enter from above and from below.
    The spectra D and U, the gains g and the delays τ are unknown, so the fit needs no source
    wavelet, no wavefield separation, no true amplitudes, and nothing of the earth above or below
    the levels. It also solves for sonic drift, a depth mismatch, spreading and corrections to
    the logs, whose error the intervals include.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP near zero offset, with its total field. It is picked if it has no ``first_break``.
    logs : xarray.Dataset
        ``vp`` (m/s) and ``density`` (kg/m³) on ``depth``, as ``read_las`` gives them. They may
        have gaps, and other depth units than the VSP.
    layers : array
        Tops, in the VSP's units. The last layer ends at the deepest level, and levels above the
        first top are left out.
    method : {"waveform", "subtract"}
        ``"subtract"`` is Mateeva's first-order correction: spectral ratios of the data less those
        of a synthetic without absorption. It takes further ``options``.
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
    **options
        The waveform fit takes ``dispersion=False``, for a synthetic that was made without it.

    Returns
    -------
    xarray.Dataset
        By ``layer``: the common variables, in which ``q`` is intrinsic; ``q_effective``,
        ``q_scattering`` and ``scattering_share``; ``misfit`` and ``log_misfit``, the relative
        residual with and without corrections to the logs; ``logged``; and ``top_time``. By
        gather: ``depth_shift``, and the band and window that were used.

    Warns
    -----
    XqattnWarning
        As the result is computed, if the logs do not explain the data. Those layers are flagged
        ``POOR_FIT``.

    Examples
    --------
    >>> import numpy as np, xqattn
    >>> earth = xqattn.examples.thin_bedded_earth([0, 500], [40, 80], base=1000)
    >>> ds = xqattn.model_vsp(earth, np.arange(200, 801, 20), xqattn.wavelets.ricker(30), 1.0)
    >>> logs = xqattn.examples.synthetic_logs(earth, 150, 850)
    >>> ds.attn.intrinsic_q(logs, layers=[200, 500]).q.values.round(-1)
    array([40., 80.])
    """
    if one_of("method", method, ("waveform", "subtract")) == "subtract":
        from xqattn.layers.pairs.scattering import subtract_scattering

        return subtract_scattering(
            ds, logs, layers, band=band, window=window, sensor=sensor, var=var, **options
        )
    dispersion = bool(options.pop("dispersion", True))
    if options:
        raise InputError(
            f"method='waveform' takes no {', '.join(options)}. Leave it out, or pass "
            "method='subtract'."
        )
    ds, name = checked_vsp(ds, var)
    sensor = one_of(
        "sensor",
        ds.attrs.get("sensor", "velocity") if sensor is None else sensor,
        _ORDER,
    )
    resolved, column = resolve_layers(ds, layers), LogColumn.from_logs(logs)
    ds = with_picks(_total_field(ds, name), name)
    ds = ds.isel(depth=resolved.members(ds["depth"].values).any(axis=0))
    depth, dt = ds["depth"].values.astype(float) * metres_per_unit(ds), sample_interval(ds)
    _check_overlap(column, depth, resolved.units, metres_per_unit(ds))
    seconds = _checked_window(window, dt, ds.sizes["time"])
    hertz = _checked_band(band, dt, seconds)
    # Strain averaged over a gauge is the change in displacement along it.
    gauge = gauge_length(ds) * metres_per_unit(ds) if sensor.startswith("strain") else 0.0
    physics = Physics(_ORDER["displacement" if gauge else sensor], dispersion, gauge)
    result = map_kernel(
        Inversion(column, resolved, depth, dt, physics, seconds, hertz),
        {
            "traces": (ds[name], ("depth", "time")),
            "pick": ((ds["first_break"].astype(float) - float(ds["time"][0])) / dt, ("depth",)),
            "travel": (traveltime(ds), ("depth",)),
            "secant": (_secant(ds), ("depth",)),
        },
        {
            **{key: (("layer",), dtype) for key, dtype in COMMON_DTYPES.items()},
            **dict.fromkeys(BY_LAYER, (("layer",), float)),
            **dict.fromkeys(BY_GATHER, ((), float)),
        },
        sizes={"layer": resolved.top.size},
        one_by_one=True,
    ).assign_coords(resolved.coords())
    parameters = {
        "intrinsic_method": method,
        "layers": resolved.top,
        "logs": logs,
        "band": band,
        "window": window,
        "sensor": sensor,
        "dispersion": dispersion,
        "var": name,
    }
    shift = {"depth_shift": (resolved.units, BY_GATHER["depth_shift"][1])}
    return describe(result, ds, "intrinsic_q", parameters, BY_LAYER | BY_GATHER | shift)


def _total_field(ds: xr.Dataset, name: str) -> xr.Dataset:
    """Undo a separation that was the last step, and refuse traces that are not a wavefield."""
    last_step = str(ds.attrs.get("history", "")).rpartition("\n")[2]
    undone = last_step.startswith("separate(") and "up" in ds and name != "up"
    for step in ("average",) if undone else ("average", "separate"):
        if was_applied(ds, step):
            raise InputError(
                f"The waveform fit models the total field, and {step}() has changed it. "
                "Pass the VSP from before that step, or use method='subtract'."
            )
    return ds.assign({name: ds[name] + ds["up"]}) if undone else ds


def _secant(ds: xr.Dataset) -> xr.DataArray:
    offset, vertical = offset_and_tvd(ds)
    return (1 + (offset / vertical.clip(min=1.0)) ** 2).fillna(1.0) ** 0.5


def _check_overlap(column: LogColumn, depth: Array, units: str, metres: float) -> None:
    if depth.size < FEWEST_LEVELS:
        raise InputError(
            f"The waveform fit needs at least {FEWEST_LEVELS} levels in the layers, and there are "
            f"{depth.size}. Give a shallower first top, or use method='subtract'."
        )
    top, base = column.span
    if top >= depth[-1] or base <= depth[0]:
        raise InputError(
            f"The logs ({top / metres:g} to {base / metres:g} {units}) do not reach the levels "
            f"({depth[0] / metres:g} to {depth[-1] / metres:g} {units}). Check the units and "
            "datum of both depths."
        )


def _checked_window(window: Window, dt: float, samples: int) -> tuple[float, float] | None:
    if is_auto(window):
        return None
    start, end = increasing_pair("window", window, "seconds from the pick, such as (-0.1, 0.5)")
    if not (start < 0 < end and 4 * FEWEST_FREQUENCIES <= (end - start) / dt <= 2 * samples):
        raise InputError(
            f"window=({start:g}, {end:g}) must hold the pick, the whole pulse and some of its "
            f"coda, within the record's {samples * dt:g} s. Give seconds, such as (-0.1, 0.5)."
        )
    return start, end


def _checked_band(
    band: Any, dt: float, window: tuple[float, float] | None
) -> tuple[float, float] | None:
    if is_auto(band):
        return None
    low, high = increasing_pair("band", band, "two frequencies in Hz, such as (10, 90)")
    if low < 0 or high > 0.5 / dt:
        raise InputError(
            f"band=({low:g}, {high:g}) must lie between 0 and Nyquist, {0.5 / dt:g} Hz."
        )
    if window is not None and (high - low) * (window[1] - window[0]) < FEWEST_FREQUENCIES:
        raise InputError(
            f"band=({low:g}, {high:g}) holds under {FEWEST_FREQUENCIES} frequencies of this "
            "window. Widen one of them."
        )
    return low, high
