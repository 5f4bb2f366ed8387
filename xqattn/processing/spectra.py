"""Spectra of tapered windows at the picks, with the noise from before the first break."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import by_depth, checked_vsp, sample_interval, traveltime
from xqattn.core.errors import InputError
from xqattn.core.flags import FLAG_DTYPE
from xqattn.core.mixing import averaging_coords
from xqattn.core.options import increasing_pair, is_auto, one_of, positive
from xqattn.core.results import describe
from xqattn.core.trace_flags import trace_flags, with_trace_flags
from xqattn.core.types import Array
from xqattn.processing.pick import picked_waves, with_picks
from xqattn.processing.sweep_contract import holds_sweeps
from xqattn.transforms.auto_window import auto_window
from xqattn.transforms.power import burg_amplitude, multitaper_amplitude, noise_span
from xqattn.transforms.window_spectra import WindowTransform
from xqattn.transforms.windows import (
    Taper,
    Window,
    longest_auto_window,
    taper_values,
)

_FEWEST_SAMPLES = 6
# As a share of an S wave's traveltime. It allows for a Vp/Vs of over three.
_P_LEADS_BY = 0.7
_TRACE_LABELS = ("record", "fold", "offset", "tvd", "source_azimuth", "source_depth")


def spectra(
    ds: xr.Dataset,
    *,
    window: Window = "auto",
    taper: Taper = "auto",
    method: str = "fourier",
    n_fft: int | None = None,
    half_bandwidth: float = 2.0,
    order: int = 12,
    var: str | None = None,
) -> xr.Dataset:
    """Window every trace at its pick, and return the spectra of the arrival and of the noise.

    The spectrum is X(f) = Σ w(t)·s(t)·exp(−2πi·f·(t − t₀)), summed over the samples of the
    window, with w the taper and t₀ the pick. Every pair estimator takes this result in place of
    a VSP, so one transform can serve many of them.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP. It is picked first if it has no ``first_break``.
    window : "auto" or (start, end)
        Seconds from each pick, ends included. ``"auto"`` takes 2.5 dominant periods before the
        pick and 4 after it, one window for all the levels of a gather. It ends sooner, though 1.5
        periods after the pulse's peak at least, where the levels' median envelope falls into a
        coda, or where ``clean`` found a tube wave.
    taper : "auto", str, tuple or array
        A SciPy window such as ``("tukey", 0.2)``, or one value a sample. ``"auto"`` is flat, with
        cosine flanks on the outer 30% of each side of the pick.
    method : {"fourier", "multitaper", "burg"}
        How ``amplitude`` is estimated. The last two are smoother, which calms notches and
        flattens steep slopes.
    n_fft : int, optional
        Length of the transform in samples. By default a given window is not padded, and an
        automatic one is padded to about half a second.
    half_bandwidth : float
        The time-bandwidth product NW of the multitaper estimate.
    order : int
        The number of poles of the Burg estimate.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        On (..., depth, frequency), in the traces' units: ``spectrum`` (complex, always Fourier),
        ``amplitude`` (by ``method``) and ``noise`` (the RMS that noise alone gives). Also
        ``first_break``, ``flag``, ``noise_samples``, and the window and taper that were used.
        ``trace_flag``, ``record`` and the geometry carry over. A trace that is left out is NaN,
        and flagged as dead. ``window_effect`` is the change of ln(amplitude) when the window ends
        about a third sooner. Where nothing was recorded before the arrival, ``noise_samples`` is 0
        and ``noise`` comes from the quietest stretch after it, which makes it an upper bound.
        Ahead of an S pick, the noise is taken from before the P wave can have come.

    Examples
    --------
    >>> import numpy as np, xqattn
    >>> lag = 0.002 * np.arange(400) - np.array([[0.2], [0.3]])
    >>> pulses = np.exp(-((lag / 0.015) ** 2)) * np.cos(2 * np.pi * 50 * lag)
    >>> ds = xqattn.from_array(pulses, depth=[500, 750], dt=0.002)
    >>> ds.attn.spectra(window=(-0.05, 0.048)).amplitude.idxmax("frequency").values
    array([50., 50.])
    """
    options = {"n_fft": n_fft, "half_bandwidth": half_bandwidth, "order": order}
    return spectra_near(ds, None, window=window, taper=taper, var=var, method=method, **options)


def spectra_near(
    ds: xr.Dataset,
    band: tuple[float, float] | None,
    *,
    window: Window,
    taper: Taper,
    var: str | None,
    method: str = "fourier",
    n_fft: Any = None,
    half_bandwidth: Any = None,
    order: Any = None,
) -> xr.Dataset:
    """Do the work of ``spectra``, on the frequencies about ``band`` alone if one is given."""
    ds, name = checked_vsp(ds, var)
    if holds_sweeps(ds):
        raise InputError(
            "The traces are uncorrelated sweeps, which have no pulse to window. "
            "Call ds.attn.correlate() first, or use ds.attn.gabor_q()."
        )
    ds = with_picks(ds, name)
    dt = sample_interval(ds)
    pick = ds["first_break"].reset_coords(drop=True)
    pick = pick.copy(data=(pick.data.astype(float) - float(ds["time"].values[0])) / dt)
    windows = _windows(ds, name, pick, window, taper)
    lead, length, longest = windows["lead"], windows["length"], windows.sizes["sample"]
    n_fft = _transform_length(n_fft, longest)
    options = _method_options(method, half_bandwidth, order, longest)
    bins = np.arange(n_fft // 2 + 1)
    if band is not None:
        low, high = np.clip(np.multiply(band, n_fft * dt), 0, bins[-1])
        bins = bins[(bins > low - 2) & (bins < high + 2)]
    transform = WindowTransform(n_fft, bins, amplitude_method(options), is_auto(window))
    on_frequency = ("frequency",)
    result = map_kernel(
        partial(transform.of_batch, taper=taper),
        {
            "traces": (ds[name], ("time",)),
            "pick": (pick, ()),
            "lead": (lead, ()),
            "length": (length, ()),
            "gap": (_ahead_of_p(ds) / dt, ()),
            "findings": (trace_flags(ds), ()),
        },
        {
            "spectrum": (on_frequency, complex),
            "amplitude": (on_frequency, float),
            "window_effect": (on_frequency, np.float32),
            "noise": (on_frequency, float),
            "noise_samples": ((), np.int32),
            "flag": ((), FLAG_DTYPE),
        },
        sizes={"frequency": bins.size},
        # The transforms of the noise's windows, which should stay in cache, outweigh the samples.
        read_bytes=2 * (noise_span(longest) + 40 * bins.size) * 4,
    )
    variables = {
        **{name: array.variable for name, array in result.data_vars.items()},
        "taper": windows["taper"].variable,
        "first_break": traveltime(ds).variable,
        "window_start": -lead.variable * dt,
        "window_end": (length.variable - 1 - lead.variable) * dt,
    }
    dims = (..., "depth", "frequency", "sample")
    result = xr.Dataset(
        {name: array.transpose(*dims, missing_dims="ignore") for name, array in variables.items()},
        result.coords,
    ).assign_coords(frequency=bins / (n_fft * dt))
    parameters = {
        "var": name,
        "window": window,
        "taper": taper,
        **options,
        "n_fft": n_fft,
        "dt": dt,
        "picks": ds["first_break"].attrs.get("marks", "given"),
        **{key: value for key, value in ds["first_break"].attrs.items() if key == "wave"},
        **{key: ds.attrs[key] for key in ("gauge_length", "sensor") if key in ds.attrs},
    }
    units = str(ds[name].attrs.get("units", "1"))
    result = describe(result, ds, "spectra", parameters, _variables(units))
    return _with_trace_labels(result, ds)


def _with_trace_labels(result: xr.Dataset, ds: xr.Dataset) -> xr.Dataset:
    """Carry over what is known of each trace, whether it is held as a coordinate or not."""
    labels = {
        name: ds[name].variable
        for name in _TRACE_LABELS
        if name in ds.data_vars and set(ds[name].dims) <= set(result.dims)
    }
    result = result.assign_coords(labels | averaging_coords(ds))
    if "tube_wave_time" in ds.variables:
        behind = _tube_wave_lag(ds).variable
        behind.attrs = {"units": "s", "long_name": "start of the tube wave, from the pick"}
        result["tube_wave_lag"] = behind
    if "wave" in result.attrs:
        result["first_break"].attrs["wave"] = result.attrs["wave"]
    return with_trace_flags(result, trace_flags(ds)) if "trace_flag" in ds.variables else result


def _ahead_of_p(ds: xr.Dataset) -> xr.DataArray:
    """Return the seconds by which the P wave may precede each pick. They hold no mere noise."""
    shear = picked_waves(ds).variable > 0
    return (_P_LEADS_BY * traveltime(ds)).clip(min=0) * shear if shear.any() else xr.DataArray(0.0)


def _tube_wave_lag(ds: xr.Dataset) -> xr.DataArray:
    """Return NaN where the wave that was taken for a tube wave may be the picked one."""
    lag = ds["tube_wave_time"].reset_coords(drop=True) - traveltime(ds)
    return lag.where((lag > 0) & (picked_waves(ds).variable == 0))


def _variables(units: str) -> dict[str, tuple[str, str]]:
    return {
        "spectrum": (units, "Fourier spectrum, with phase measured from the pick"),
        "amplitude": (units, "amplitude spectrum"),
        "window_effect": ("1", "change of the log amplitude when the window ends sooner"),
        "noise": (units, "RMS spectrum of the noise"),
        "noise_samples": ("1", "samples of noise before the first break"),
        "taper": ("1", "taper of the window"),
        "first_break": ("s", "traveltime of the direct arrival"),
        "window_start": ("s", "start of the window, from the pick"),
        "window_end": ("s", "end of the window, from the pick"),
        "frequency": ("Hz", "frequency"),
    }


def _windows(
    ds: xr.Dataset, name: str, pick: xr.DataArray, window: Window, taper: Taper
) -> xr.Dataset:
    """Return each gather's samples before the pick and in all, and its taper, padded with zeros."""
    count, dt = ds.sizes["time"], sample_interval(ds)
    if is_auto(window):
        if not isinstance(taper, str | tuple | None) and not isinstance(taper[0], str):  # type: ignore[index]
            raise InputError("A taper array fits one window length. Give window=(start, end) too.")
        taper_values(taper, count, 0)
        inputs = {"traces": (ds[name], ["depth", "time"]), "pick": (by_depth(pick, ds), ["depth"])}
        if "tube_wave_time" in ds.variables:
            inputs["tube"] = (by_depth(_tube_wave_lag(ds) / dt, ds), ["depth"])
        longest = longest_auto_window(dt, count)
        return map_kernel(
            partial(_choose_window, dt=dt, taper=taper, size=longest),
            inputs,
            {"lead": ((), float), "length": ((), int), "taper": (("sample",), float)},
            sizes={"sample": longest},
            one_by_one=True,
        )
    start, end = increasing_pair("window", window, "seconds from the pick, such as (-0.02, 0.18)")
    length = round((end - start) / dt) + 1
    if not _FEWEST_SAMPLES <= length <= 2 * count:
        raise InputError(
            f"window=({start:g}, {end:g}) holds {length} samples of {dt:g} s, and the record has "
            f"{count}. Give seconds from the pick, such as (-0.02, 0.18), over at least "
            f"{_FEWEST_SAMPLES} samples."
        )
    values = taper_values(taper, length, round(-start / dt))
    return xr.Dataset({"lead": -start / dt, "length": length, "taper": ("sample", values)})


def _choose_window(
    traces: Array, pick: Array, tube: Array | None = None, *, dt: float, taper: Taper, size: int
) -> dict[str, Any]:
    lead, length = auto_window(traces, pick, dt, tube)
    padded = np.zeros(size)
    padded[:length] = taper_values(taper, length, lead)
    return {"lead": lead, "length": length, "taper": padded}


def _transform_length(n_fft: int | None, longest: int) -> int:
    if n_fft is not None and (n_fft != int(n_fft) or n_fft < longest):
        raise InputError(
            f"n_fft={n_fft} would cut the window. Give a whole number of at least {longest}."
        )
    return int(n_fft or longest)


def _method_options(method: str, half_bandwidth: float, order: int, longest: int) -> dict[str, Any]:
    options: dict[str, Any] = {"spectral_method": method}
    if one_of("method", method, ("fourier", "multitaper", "burg")) != "fourier":
        name, value = ("order", order) if method == "burg" else ("half_bandwidth", half_bandwidth)
        if not positive(name, value, "samples") < longest / 2:
            raise InputError(
                f"{name}={value} is too large. Keep it under half the window's samples."
            )
        options[name] = value
    return options


def amplitude_method(options: Mapping[Any, Any]) -> Callable[..., Array] | None:
    """Return the function that the attributes of spectra name, or None for Fourier's."""
    if options["spectral_method"] == "burg":
        return partial(burg_amplitude, order=int(options["order"]))
    if options["spectral_method"] == "multitaper":
        return partial(multitaper_amplitude, half_bandwidth=float(options["half_bandwidth"]))
    return None
