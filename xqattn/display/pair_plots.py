"""One pair of levels: what its estimate was made from, and how it depends on the band."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.options import increasing_pair, one_of
from xqattn.core.types import Array
from xqattn.core.units import depth_units
from xqattn.display import intervals, style
from xqattn.display.images import decibels
from xqattn.display.spectra_plots import (
    FREQUENCY_LABEL,
    band_by_level,
    first_gather,
    gather_spectra,
)
from xqattn.display.wording import flagged_note, q_with_interval
from xqattn.estimators.compare import pair_methods
from xqattn.estimators.engine.band import FEWEST_BINS, Band
from xqattn.estimators.engine.prepare import is_live
from xqattn.transforms.windows import Taper, Window

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL_COLORS = (style.BLUE, style.VERMILION)
_OVERSAMPLING = 8
_NEIGHBOURS = 10


@dataclass(frozen=True)
class _Pair:
    """A pair's estimate, made on its whole gather so that it equals the estimator's own."""

    spectra: xr.Dataset
    rows: Array
    band: tuple[float, float]
    estimate: Callable[..., xr.Dataset]
    result: xr.Dataset
    shown: str

    @property
    def levels(self) -> xr.Dataset:
        return self.spectra.isel(depth=self.rows)

    @property
    def names(self) -> list[str]:
        return [f"{z:g} {depth_units(self.spectra)}" for z in self.levels["depth"].values]

    @property
    def in_band(self) -> Array:
        frequency = self.spectra["frequency"].values
        return (frequency >= self.band[0]) & (frequency <= self.band[1])

    @property
    def frequency_range(self) -> tuple[float, float]:
        return 0.0, min(1.5 * self.band[1], float(self.spectra["frequency"][-1]))


def _estimate_pair(
    ds: xr.Dataset,
    pair: tuple[float, float] | None = None,
    method: str = "srm",
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
    options: Mapping[str, Any] | None = None,
) -> _Pair:
    gather, shown = first_gather(ds, var)
    spectra = gather_spectra(gather, window, taper, var)
    depth = spectra["depth"].values
    live = is_live(spectra["flag"].values)
    if live.sum() < 2:
        raise InputError("A pair needs two live levels. Select more depths.")
    ends = depth[live][[0, -1]] if pair is None else pair
    ends = increasing_pair("pair", ends, "the upper and the lower depth")
    known = pair_methods()
    verb = known[one_of("method", method, known)]
    estimate = partial(verb, **{"pairs": [ends], **(options or {})})
    result = estimate(spectra, band=band).isel(pair=0)
    rows = np.searchsorted(depth, [result["ref_depth"].values, result["depth"].values])
    if not live[rows].all():
        raise InputError(
            f"The trace at {depth[rows][~live[rows]][0]:g} is dead. Choose another pair=."
        )
    low, high = band_by_level(spectra, band)
    used = (result.get("band_low", low[rows].max()), result.get("band_high", high[rows].min()))
    if not used[0] < used[1]:
        raise InputError("The two levels have no band in common. Give one with band=(low, high).")
    return _Pair(spectra, rows, (float(used[0]), float(used[1])), estimate, result, shown)


def pair_diagnostic(
    ds: xr.Dataset,
    *,
    ax: style.Target = None,
    pair: tuple[float, float] | None = None,
    method: str = "srm",
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
    options: Mapping[str, Any] | None = None,
) -> style.Drawn:
    """Draw a pair's pulses, their spectra, and the fit to their ratio or DFM's objective."""
    found = _estimate_pair(ds, pair, method, band, window, taper, var, options)
    panels = (_paint_pulses, _paint_spectra, _paint_objective if method == "dfm" else _paint_fit)
    return style.draw_panels(ax, [partial(p, found) for p in panels], size=(11.0, 3.7), main=2)


def _paint_pulses(pair: _Pair, ax: Axes) -> None:
    levels = pair.levels
    dt, count = float(levels.attrs["dt"]), _OVERSAMPLING * int(levels.attrs["n_fft"])
    start, end = float(levels["window_start"]), float(levels["window_end"])
    # The spectra's phase counts from the pick, so this gives just what the estimator saw.
    delay = np.exp(2j * np.pi * levels["frequency"].values * start)
    pulses = scipy.fft.irfft(levels["spectrum"].values * delay, count)
    lag = start + dt / _OVERSAMPLING * np.arange(count)
    taper = levels["taper"].values
    taper_lag = 1e3 * (start + dt * np.arange(taper.size))
    ax.plot(taper_lag, taper / taper.max(), "--", color=style.GREY, lw=1, label="taper")
    for pulse, name, color in zip(pulses, pair.names, _LEVEL_COLORS, strict=True):
        ax.plot(1e3 * lag, pulse / np.abs(pulse).max(), color=color, lw=1.3, label=name)
    ax.set(xlim=(1e3 * start, 1e3 * end), ylim=(-1.1, 1.1))
    ax.set(xlabel="Time from the pick (ms)", ylabel="Tapered pulse / its peak")
    style.set_title(ax, f"Δt = {1e3 * float(pair.result['delta_t']):.1f} ms", pair.shown)
    style.add_legend(ax, loc="lower right")


def _paint_spectra(pair: _Pair, ax: Axes) -> None:
    levels = pair.levels
    frequency, peak = levels["frequency"].values, float(levels["amplitude"].max())
    signal, noise = (decibels(levels[name].values, peak) for name in ("amplitude", "noise"))
    ax.axvspan(*pair.band, color=style.GREY, alpha=0.15, lw=0, label="band")
    for row, color in enumerate(_LEVEL_COLORS):
        ax.plot(frequency, signal[row], color=color, lw=1.3)
        ax.plot(frequency, noise[row], ":", color=color, lw=1)
    ax.plot([], [], ":", color=style.GREY, label="noise")
    ax.set(xlim=pair.frequency_range, ylim=(max(signal[:, pair.in_band].min() - 45, -140), 4))
    ax.set(xlabel=FREQUENCY_LABEL, ylabel="Amplitude (dB)")
    style.set_title(ax, f"Band {pair.band[0]:.0f} to {pair.band[1]:.0f} Hz")
    style.add_legend(ax)


def _paint_fit(pair: _Pair, ax: Axes) -> None:
    frequency, used = pair.spectra["frequency"].values, pair.in_band
    upper, lower = pair.levels["amplitude"].values
    ratio = decibels(lower, upper) * np.log(10) / 20
    ax.plot(frequency, np.where(used, np.nan, ratio), ".", color=style.GREY, ms=3, alpha=0.6)
    ax.plot(frequency[used], ratio[used], "o", color=style.BLUE, ms=3.5, label="in the band")
    # Every method's CA implies a slope, which is drawn through the middle of the data.
    ca = intervals.ca_estimates(pair.result)
    lever = -np.pi * (frequency[used] - frequency[used].mean()) / 1e3
    middle = ratio[used].mean()
    edges = (middle + lever * end for end in (ca.low, ca.high))
    ax.fill_between(frequency[used], *edges, color=style.VERMILION, alpha=0.2, lw=0)
    label = f"slope −π·CA, CA = {ca.value[0]:.3g} ms"
    ax.plot(frequency[used], middle + lever * ca.value, color=style.VERMILION, label=label)
    room = 0.4 * np.ptp(ratio[used]) + 0.01
    ax.set(xlim=pair.frequency_range, ylim=(ratio[used].min() - room, ratio[used].max() + room))
    ax.set(xlabel=FREQUENCY_LABEL, ylabel="ln(lower / upper amplitude)")
    _state_result(pair, ax)


def _paint_objective(pair: _Pair, ax: Axes) -> None:
    levels = pair.levels.isel(frequency=pair.in_band)
    frequency, raw = levels["frequency"].values, levels["amplitude"].values ** 2
    upper, lower = raw - np.minimum(levels["noise"].values ** 2, 0.99 * raw)
    least, most = pair.result.attrs["q_range"]
    q = np.geomspace(least, most, 400)
    ca = max(float(pair.result["delta_t"]), 0.0) / q
    power = np.vstack([upper * np.exp(-2 * np.pi * np.outer(ca, frequency - frequency[0])), lower])
    power /= power.sum(axis=-1, keepdims=True)
    centre = power @ frequency
    moments = np.stack([centre, power @ frequency**2 - centre**2])
    terms = q * (moments[:, :-1] - moments[:, -1:]) ** 2
    terms /= np.maximum(terms.max(axis=-1, keepdims=True), 1e-300)
    ax.loglog(q, terms[0], "--", color=style.GREEN, lw=1, label="dominant frequency")
    ax.loglog(q, terms[1], ":", color=style.PURPLE, lw=1.3, label="spectral width")
    total = terms.sum(axis=0)
    ax.loglog(q, total, color=style.INK, lw=1.5, label="their sum")
    found = intervals.q_estimates(pair.result)
    ax.axvline(found.value[0], color=style.VERMILION, lw=1.2)
    ends = np.clip([found.low[0], found.high[0]], q[0], q[-1])
    ax.axvspan(*ends, color=style.VERMILION, alpha=0.2, lw=0)
    ax.set(xlim=q[[0, -1]], ylim=(max(total.min() / 30, 1e-7), 3))
    ax.set(xlabel="Trial Q", ylabel="Objective")
    ax.xaxis.set_major_formatter("{x:g}")
    _state_result(pair, ax)


def _state_result(pair: _Pair, ax: Axes) -> None:
    result = pair.result
    style.set_title(ax, f"{result.attrs['method'].upper()}: Q = {q_with_interval(result)}")
    if note := flagged_note(result):
        ax.plot([], [], "x", color=style.INK, label=note)
    style.add_legend(ax, loc="lower left")


def band_sensitivity(
    ds: xr.Dataset,
    *,
    ax: style.Target = None,
    pair: tuple[float, float] | None = None,
    method: str = "srm",
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
    options: Mapping[str, Any] | None = None,
) -> style.Drawn:
    """Draw a pair's Q against the band's upper end, with a curve for each of three lower ends."""
    found = _estimate_pair(ds, pair, method, band, window, taper, var, options)
    low, high = found.band
    frequency = found.spectra["frequency"].values
    first, last = np.searchsorted(frequency, found.band)
    width = last - first
    starts = dict.fromkeys(
        [first, max(first - round(width / 5), first // 2, 1), first + round(width / 5)]
    )
    stops = np.unique(np.round(first + width * np.linspace(0.4, 1.4, 11)).astype(int))
    # Levels far from both ends play no part in the noise of either, and would only cost time.
    near = np.abs(np.arange(found.spectra.sizes["depth"])[:, None] - found.rows).min(axis=-1)
    nearby = found.spectra if options else found.spectra.isel(depth=near <= _NEIGHBOURS)
    curves = {}
    for start in starts:
        ends = frequency[stops[(stops >= start + FEWEST_BINS - 1) & (stops < frequency.size)]]
        if ends.size:
            trials = found.estimate(nearby, band=(frequency[start], xr.DataArray(ends, dims="end")))
            curves[frequency[start]] = ends, intervals.q_estimates(trials.isel(pair=0))

    def paint(ax: Axes) -> None:
        limits = intervals.q_limits(*(estimates for _, estimates in curves.values()))
        intervals.set_scale(ax, limits, intervals.Q_LABEL, axis="y")
        for index, (start, (ends, estimates)) in enumerate(curves.items()):
            look: dict[str, Any] = {"label": f"from {start:.0f} Hz", "interval": index == 0}
            intervals.draw_curve(ax, ends, estimates, axis="y", color=style.COLORS[index], **look)
        label = f"band in use, {low:.0f} to {high:.0f} Hz"
        ax.plot(high, found.result["q"], "o", ms=11, mfc="none", color=style.INK, label=label)
        ax.set_xlabel("Upper end of the band (Hz)")
        style.set_title(ax, f"{method.upper()} from {' to '.join(found.names)}", found.shown)
        style.add_legend(ax, below=True, ncols=2)

    return style.draw_panels(ax, [paint], size=(6.5, 4.6))
