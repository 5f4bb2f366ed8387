"""Judge shots from their spectra: which failed, and how strong the others were.

The first axis of ``spectra``, ``well`` and ``array`` holds the parts that
``track_spectra`` gives, and the last two are depth and frequency.
"""

from __future__ import annotations

import numpy as np

from xqattn.core.types import Array
from xqattn.processing.source.smoothing import bridged, row_medians
from xqattn.processing.source.tracks import HEARD_OVER_NOISE, line_mask

_LEAST_HEARD_SHARE = 0.05
# Absorption would need a loss of 125 dB across the band to fall this steeply.
_CLIFF_DB, _CLIFF_SHARE = 15.0, 0.12


def survey_faults(well: Array, array: Array | None, inside: Array) -> tuple[Array, Array]:
    """Return which shots are missing and which are faulty, on (sweep, depth).

    The surface array decides if there is one. A dead downhole record counts as missing.
    """
    spectra = well if array is None else array
    judged = [
        shot_faults(spectra[:, sweep], band, at_surface=array is not None)
        for sweep, band in enumerate(inside)
    ]
    missing, faulty = np.array(judged).swapaxes(0, 1)
    missing |= np.isnan(well[0]).all(axis=-1)
    return missing, faulty & ~missing


def shot_faults(spectra: Array, inside: Array, *, at_surface: bool) -> tuple[Array, Array]:
    """Return which levels' sweeps are missing and which are faulty.

    A sweep is missing if next to none of its track stands above the noise. It is faulty if the
    power on its track falls off a cliff that the other levels do not have: it stopped early,
    started late or ran at the wrong rate.
    """
    track, _, prominence, heard = spectra
    missing = (heard[:, inside] == 1).sum(axis=-1) < max(_LEAST_HEARD_SHARE * inside.sum(), 2)
    faulty = np.zeros_like(missing)
    if missing.all():
        return missing, faulty
    track, lines = track[~missing][:, inside], line_mask(prominence[~missing])[:, inside]
    level = 10 * np.log10(np.maximum(track, 1e-12 * track.max(axis=-1, keepdims=True)))
    level = bridged(np.where(lines, np.nan, level))
    own = _steps(level)
    relative = _steps(level - np.quantile(level, 0.75, axis=0))
    cliff = np.minimum(own, relative) > _CLIFF_DB
    if at_surface:
        # Next to the source no earth explains a cliff, even one that every shot has.
        cliff |= own > 2 * _CLIFF_DB
    faulty[~missing] = cliff.any(axis=-1)
    return missing, faulty


def _steps(level: Array) -> Array:
    span = max(2, round(_CLIFF_SHARE * level.shape[-1]))
    # A running median passes a step, but not a narrow notch.
    smooth = row_medians(level, max(1, span // 2))
    return np.abs(smooth[:, span:] - smooth[:, :-span])


def source_strength(spectra: Array, sound: Array) -> Array:
    """Return each shot's log power at the surface, less the mean of the sound shots.

    It is bridged across lines and frequencies too weak to measure, and is 0 for unsound shots.
    """
    strength = np.zeros(spectra.shape[1:])
    if not sound.any():
        return strength
    track, noise, prominence, _ = spectra[:, sound]
    usable = (track > HEARD_OVER_NOISE * noise) & ~line_mask(prominence)
    usable &= track > 1e-6 * np.nanmax(track, axis=-1, keepdims=True)
    level = np.log(np.where(usable, track - noise, np.nan))
    # Against the full set of shots, or a shot that drops out would put a step in the others.
    typical = bridged(level).mean(axis=0)
    relative = bridged(level - typical)
    strength[sound] = relative - relative.mean(axis=0)
    return strength
