"""Transform the window at each pick, measure the noise before it, and flag bad traces."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xqattn.core.flags import Flag, flag_where
from xqattn.core.trace_flags import TraceFlag
from xqattn.core.types import Array
from xqattn.transforms.power import (
    floor_amplitude,
    noise_amplitude,
    noise_span,
    quietest_after,
    tapered_dft,
)
from xqattn.transforms.shift import delay_ramp
from xqattn.transforms.windows import (
    Taper,
    cut,
    is_clipped,
    nearest_sample,
    shortened,
    taper_values,
)

# As a share of the largest sample. It keeps the ratio of two nulls finite.
_LEAST_AMPLITUDE = 1e-5


@dataclass(frozen=True)
class WindowTransform:
    """The frequencies to compute, and how. Picks and windows are in samples."""

    n_fft: int
    bins: Array
    smoother: Callable[..., Array] | None
    automatic_window: bool

    def of_batch(
        self,
        traces: Array,
        pick: Array,
        lead: Array,
        length: Array,
        gap: Array,
        findings: Array,
        taper: Taper,
    ) -> dict[str, Array]:
        """Transform traces whose windows may differ.

        The noise ends ``gap`` samples sooner than usual. ``findings`` is the ``trace_flag``.
        """
        out = self._by_window(traces, pick, lead, length, gap, taper)
        # A repair or a stack rounds off the flat top, but does not bring the peak back.
        out["flag"] |= flag_where(findings & TraceFlag.CLIPPED.value != 0, Flag.CLIPPED_TRACE)
        return out

    def _by_window(
        self, traces: Array, pick: Array, lead: Array, length: Array, gap: Array, taper: Taper
    ) -> dict[str, Array]:
        windows, first_rows = np.unique(length + 1j * lead, return_index=True)
        out: dict[str, Array] = {}
        for window, row in zip(windows, first_rows, strict=True):
            rows = length + 1j * lead == window if windows.size > 1 else slice(None)
            values = taper_values(taper, int(length[row]), round(float(lead[row])))
            part = self.under_taper(traces[rows], pick[rows], float(lead[row]), values, gap[rows])
            if windows.size == 1:
                return part
            for name, array in part.items():
                if name not in out:
                    out[name] = np.empty((len(traces), *array.shape[1:]), array.dtype)
                out[name][rows] = array
        return out

    def under_taper(
        self, traces: Array, pick: Array, lead: float, taper: Array, gap: Array | float = 0.0
    ) -> dict[str, Array]:
        """Transform traces that share a taper."""
        first = nearest_sample(pick - lead)
        segments = cut(traces, first, taper.size).astype(float, copy=False)
        least, most = segments.min(axis=-1), segments.max(axis=-1)
        peak = np.maximum(-least, most)
        dead = (least == most) | ~np.isfinite(peak + pick)
        early, late = first < 0, first + taper.size > traces.shape[-1]
        if self.automatic_window:
            # It is generous, so what precedes the record matters only if the pulse does.
            early &= np.abs(traces[:, 0]) > 0.25 * peak
        segments[dead] = np.nan
        flag = (
            flag_where(dead, Flag.DEAD_TRACE)
            | flag_where(is_clipped(segments, peak), Flag.CLIPPED_TRACE)
            | flag_where((early | late) & np.isfinite(pick), Flag.WINDOW_OFF_RECORD)
        )
        spectrum = tapered_dft(segments, taper, self.n_fft, self.bins)
        spectrum *= delay_ramp(np.where(dead, 0, first - pick), self.n_fft, self.bins)
        amplitude = np.abs(spectrum)
        effect = self._window_effect(segments, peak, amplitude, shortened(taper, lead))
        if self.smoother is not None:
            amplitude = self.smoother(segments * taper, self.n_fft)[:, self.bins]
        # A quarter of a window keeps the front of the pulse out of the noise, whatever the lead.
        quiet_end = np.minimum(first, nearest_sample(pick) - taper.size // 4)
        quiet_end -= nearest_sample(np.asarray(gap))
        span = noise_span(taper.size)
        with np.errstate(invalid="ignore"):
            noise, samples = noise_amplitude(
                cut(traces, quiet_end - span, span), taper, self.n_fft, self.bins
            )
        if (unknown := (samples == 0) & ~dead).any():
            noise[unknown] = self._late_noise(
                traces[unknown], first[unknown], segments[unknown], taper
            )
        return {
            "spectrum": spectrum,
            "amplitude": amplitude,
            "window_effect": effect,
            "noise": noise,
            "noise_samples": np.where(dead, 0, samples),
            "flag": flag,
        }

    def _window_effect(self, segments: Array, peak: Array, amplitude: Array, short: Array) -> Array:
        """Return ln of the amplitude under a shorter taper over that under the whole one."""
        # In single precision the weak bins would depend on how many traces a chunk holds.
        ratio = np.abs(tapered_dft(segments, short, self.n_fft, self.bins))
        least = _LEAST_AMPLITUDE * np.where(peak > 0, peak, 1)[:, None]
        ratio += least
        ratio /= amplitude + least
        return np.log(ratio, dtype=np.float32)

    def _late_noise(self, traces: Array, first: Array, segments: Array, taper: Array) -> Array:
        """Measure the noise after the window, or failing that in the window's own weakest part."""
        record = quietest_after(traces, first + taper.size, noise_span(taper.size))
        noise, samples = noise_amplitude(record, taper, self.n_fft, self.bins)
        noise[samples == 0] = floor_amplitude(segments[samples == 0], taper)[:, None]
        return noise
