"""A zero-phase band-pass filter."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import checked_vsp, sample_interval, with_traces, working_dtype
from xqattn.core.errors import InputError
from xqattn.core.options import increasing_pair
from xqattn.core.types import Array


def bandpass(ds: xr.Dataset, band: Sequence[float], *, var: str | None = None) -> xr.Dataset:
    """Keep a band of frequencies, without moving any arrival.

    The gain is 1 from f₂ to f₃, and falls as a squared cosine to 0 at f₁ and f₄. Every level gets
    the same filter, so it cancels in a spectral ratio.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP.
    band : (f₂, f₃) or (f₁, f₂, f₃, f₄)
        Corners in Hz. With two, f₁ is half of f₂, and f₄ is a quarter above f₃.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        The filtered VSP. Missing samples stay missing.

    Examples
    --------
    >>> import numpy as np, xqattn
    >>> time = 0.002 * np.arange(1000)
    >>> tones = np.sin(2 * np.pi * 30 * time) + np.sin(2 * np.pi * 150 * time)
    >>> ds = xqattn.from_array(tones[None], depth=[100], dt=0.002).attn.bandpass((10, 60))
    >>> round(float(ds.amplitude.sel(time=slice(0.5, 1.5)).std()), 2)
    0.71
    """
    ds, name = checked_vsp(ds, var)
    dt, count = sample_interval(ds), ds.sizes["time"]
    corners = _corners(band, 0.5 / dt)
    n_fft = scipy.fft.next_fast_len(2 * count, real=True)
    frequency = scipy.fft.rfftfreq(n_fft, dt)
    ramp = np.interp(frequency, corners, [0, 1, 1, 0])
    ramp[(frequency >= corners[1]) & (frequency <= corners[2])] = 1
    dtype = working_dtype(ds[name])
    filtered = map_kernel(
        partial(_filter, gain=(np.sin(np.pi / 2 * ramp) ** 2).astype(dtype), n_fft=n_fft),
        {"traces": (ds[name], ("time",))},
        {"traces": (("time",), dtype)},
    )["traces"]
    return with_traces(ds, name, filtered, "bandpass", band=corners)


def _corners(band: Sequence[float], nyquist: float) -> list[float]:
    example = "two or four corners in Hz, such as (10, 90) or (5, 10, 90, 110)"
    four = np.shape(band) == (4,)
    low, high = increasing_pair("band", band[1:3] if four else band, example)
    first, last = (band[0], band[3]) if four else (low / 2, min(1.25 * high, max(high, nyquist)))
    if not 0 <= first <= low < high <= last <= nyquist * (1 + 1e-9):
        raise InputError(
            f"band={tuple(band)} must rise from 0 Hz to at most the Nyquist frequency, "
            f"{nyquist:g} Hz. Give {example}."
        )
    return [float(first), low, high, float(last)]


def _filter(traces: Array, gain: Array, n_fft: int) -> dict[str, Array]:
    missing = ~np.isfinite(traces)
    spectrum = scipy.fft.rfft(np.where(missing, 0, traces).astype(gain.dtype), n_fft) * gain
    filtered = scipy.fft.irfft(spectrum, n_fft)[:, : traces.shape[-1]]
    return {"traces": np.where(missing, np.nan, filtered)}
