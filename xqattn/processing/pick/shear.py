"""Find the direct S wave: behind the first arrival, or the first arrival itself."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from xqattn.core.types import Array
from xqattn.processing.pick.envelopes import Envelopes, SignalBand, envelopes, gather_band
from xqattn.processing.pick.timing import main_motion, segments
from xqattn.processing.pick.track import Track, Well, shear_arrival

# A track behind the first arrival is a wave of its own if it is at least this clear, or, where P
# is too close for that, if its envelope rises by this factor.
_VISIBLE, _RISE = 0.15, 4.0
# Its least size beside the first arrival's, where that may itself be S, and where it is P but
# one component cannot tell S from P's multiples.
_BEHIND_SHEAR, _BEHIND_P = 0.5, 0.1
# A slower wave that rises on this share of the levels shows the first arrival to be P.
_PLAIN = 0.8


@dataclass(frozen=True)
class Shear:
    """What is known of the wanted S wave.

    ``own`` and ``other`` are the components named after this S wave and after the other one.
    ``may_be_first`` says that the source or the components may show no P ahead of it.
    """

    own: tuple[int, ...]
    other: tuple[int, ...]
    vertical: int | None
    may_be_first: bool

    def carriers(self, live: Array) -> Array:
        """Return the live (component, level) traces that can hold the wave."""
        index = np.arange(len(live))
        wanted = np.isin(index, self.own) if self.own else ~np.isin(index, self.other)
        return live & wanted[:, None] if live[wanted].any() else live

    def follow(
        self,
        traces: Array,
        live: Array,
        band: SignalBand,
        found: Envelopes,
        first: Track,
        well: Well,
    ) -> tuple[Array, SignalBand, Envelopes, Track]:
        """Return the traces to time the wave on, their band and envelopes, and its track."""
        carriers = self.carriers(live)
        is_p = not self.may_be_first or self._moves_like_p(traces, live, first, band.period, well)
        several = int(carriers.any(axis=1).sum()) > 1
        kept = np.where(carriers[..., None] & np.isfinite(traces), traces, np.float32(0))
        behind = _track_behind(kept, carriers, several, first, band.period, well)
        upright = len(traces) == 1 and self.vertical is not None
        if behind is None and np.isfinite(well.tube).any() and not upright:
            # No other slow wave is there, so what was taken for a tube wave is the S wave.
            unmarked = replace(well, tube=np.nan)
            behind = _track_behind(kept, carriers, several, first, band.period, unmarked)
        if behind is not None:
            late, early = (_size(kept, t.sample, band.period) for t in (behind[-1], first))
            plain = _rising_share(*behind[1:]) > _PLAIN and not np.any(behind[-1].suspect)
            least = 0 if is_p and several else _BEHIND_P if is_p or plain else _BEHIND_SHEAR
            if np.mean((late >= least * early)[carriers.any(axis=0)]) > 0.5:
                return behind
        return traces, band, found, replace(first, suspect=first.suspect | is_p)

    def _moves_like_p(
        self, traces: Array, live: Array, track: Track, period: float, well: Well
    ) -> bool:
        """Tell whether the arrival is vertical where rays are steep, and level elsewhere."""
        if self.vertical is None:
            return False
        motion = main_motion(segments(traces, track.sample, period)[0] * live[..., None], period)
        if self.own and np.mean(np.sum(motion[list(self.own)] ** 2, axis=0)) > 0.5:
            return False
        return bool(
            np.mean(((motion[self.vertical] ** 2 > 0.5) != well.grazing)[live.any(0)]) > 0.5
        )


def _rising_share(band: SignalBand, found: Envelopes, track: Track) -> float:
    """Return the share of the levels at which the track stands well above what lies just ahead."""
    rises = found.at(track.sample) > _RISE * found.at(track.sample - 1.5 * band.period)
    return float(np.mean((rises & track.seen)[found.scale > 0]))


def _size(traces: Array, sample: Array, period: float) -> Array:
    """Return the largest motion within a period of each level's sample."""
    parts = segments(traces, sample, period)[0]
    near = np.abs(np.arange(parts.shape[-1]) - parts.shape[-1] // 2) <= period
    return np.linalg.norm(parts[..., near].astype(float), axis=0).max(axis=-1)


def _track_behind(
    traces: Array, carriers: Array, several: bool, first: Track, period: float, well: Well
) -> tuple[Array, SignalBand, Envelopes, Track] | None:
    """Track S behind the first arrival. Return None if no slower wave is to be seen there."""
    if several:
        # S moves across the ray, while the multiples of P and tube waves move along it.
        along = main_motion(segments(traces, first.sample, period)[0], period)[..., None]
        traces = traces - along * np.sum(along * traces, axis=0)
    time = first.sample + well.start
    lag = np.arange(traces.shape[-1]) - first.sample[:, None]
    late = np.clip(2 * lag / np.maximum(0.3 * time, 1)[:, None] - 1, 0, 1).astype(np.float32)
    band = gather_band(traces * late, carriers)
    found = envelopes(traces, carriers, band)
    track = shear_arrival(found, band.period, well, first.sample)
    if not track.seen.any() or np.mean(track.suspect) > 0.5:
        return None
    if track.clarity < _VISIBLE and _rising_share(band, found, track) < 0.5:
        return None
    # A multiple keeps its distance from the first arrival, and S falls behind.
    early, later = first.sample[track.seen], track.sample[track.seen]
    if np.ptp(early) > 0.25 * time.max() and np.polyfit(early, later, 1)[0] < 1.2:
        return None
    return traces, band, found, track
