"""What the taper does to the survey's own pulse at each level's attenuation.

Mateeva fits the bias by a quadratic in the measured slope (equations 4 and 5). Modelling each
level at its own attenuation needs no such fit, and serves any band.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import checked_vsp, is_spectra
from xqattn.core.options import is_auto
from xqattn.core.types import Array
from xqattn.estimators.engine.band import smooth_power
from xqattn.estimators.engine.levels import Levels, row_dot
from xqattn.estimators.engine.prepare import BY_BIN, as_spectra, is_live
from xqattn.layers.pairs.own_pulse import OwnPulse, Windowing
from xqattn.layers.screening import first_sound
from xqattn.modelling.constant_q import frequency_terms
from xqattn.processing.pick import with_picks
from xqattn.processing.spectra import spectra
from xqattn.transforms.windows import Taper, Window, dominant_period

# Power over the noise's, for a frequency or a stretch of time to count as signal.
_CLEAR = 4.0
# The step of CA, in dominant periods, over which the bias is differentiated.
_NUDGE = 0.01
_MATCHING_STEPS = 5


def narrow_and_wide(
    ds: xr.Dataset, window: Window, taper: Taper, var: str | None
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the spectra, and others that also hold what the window cuts off, given traces."""
    if is_spectra(ds):
        narrow = as_spectra(ds, window, taper, var)
        return narrow, narrow
    ds = with_picks(*checked_vsp(ds, var))
    narrow = as_spectra(ds, window, taper, var)
    return narrow, _wide_spectra(ds, narrow)


def _wide_spectra(ds: xr.Dataset, narrow: xr.Dataset) -> xr.Dataset:
    dt, window = narrow.attrs["dt"], narrow.attrs["window"]
    start, end = np.array([-0.3, 0.45]) * dt * narrow.sizes["sample"] if is_auto(window) else window
    margin = dt * round(min(end - start, dt * ds.sizes["time"] - (end - start) / 2) / dt / 2)
    wide = (start - margin, end + margin)
    return spectra(ds, window=wide, taper=("tukey", 0.25), var=narrow.attrs["var"])


def taper_twin(narrow: xr.Dataset, wide: xr.Dataset) -> dict[str, xr.DataArray]:
    """Model each level, and return three arrays on (..., depth, frequency).

    ``distortion`` is what the taper adds to the log amplitude, up to a part that all levels share.
    ``distortion_rate`` is its derivative by CA, and ``signal`` the amplitude without noise.
    """
    by_wide_bin = ("depth", "_bin")
    inputs = {
        **{name: (narrow[name], BY_BIN) for name in ("spectrum", "amplitude", "noise")},
        "flag": (narrow["flag"], ("depth",)),
        "taper": (narrow["taper"], ("sample",)),
        "start": (narrow["window_start"], ()),
        "end": (narrow["window_end"], ()),
        "wide_spectrum": (wide["spectrum"].rename(frequency="_bin"), by_wide_bin),
        "wide_noise": (wide["noise"].rename(frequency="_bin"), by_wide_bin),
        "wide_taper": (wide["taper"].rename(sample="_sample"), ("_sample",)),
        "wide_start": (wide["window_start"], ()),
    }
    kernel = partial(_twin_gather, narrow=Windowing.of(narrow), wide=Windowing.of(wide))
    names = ("distortion", "distortion_rate", "signal")
    found = map_kernel(kernel, inputs, dict.fromkeys(names, (BY_BIN, float)), one_by_one=True)
    return {name: found[name] for name in names}


def level_biases(levels: Levels) -> tuple[Array, Array, Array]:
    """Return each level's bias of CA from the taper and from noise, and the first's rate of change.

    ``levels.extra`` holds the output of ``taper_twin``.
    """
    weights = -levels.line_weights[0] / np.pi
    # The mean of ln|S + N| is ln|S| + E₁(|S|²/σ²)/2 for Gaussian noise of power σ².
    ratio = levels.extra["signal"] ** 2 / (levels.noise_floor + 1e-200)
    return (
        row_dot(weights, levels.extra["distortion"]),
        row_dot(weights, scipy.special.exp1(np.maximum(ratio, 1e-12)) / 2),
        row_dot(weights, levels.extra["distortion_rate"]),
    )


def _twin_gather(
    spectrum: Array,
    amplitude: Array,
    noise: Array,
    flag: Array,
    taper: Array,
    start: Array,
    end: Array,
    wide_spectrum: Array,
    wide_noise: Array,
    wide_taper: Array,
    wide_start: Array,
    *,
    narrow: Windowing,
    wide: Windowing,
) -> dict[str, Array]:
    out = {name: np.zeros(amplitude.shape) for name in ("distortion", "distortion_rate", "signal")}
    live, first = is_live(flag), first_sound(flag)
    if not live.any():
        return out
    taper, frequency = taper[: round(float(end - start) / narrow.dt) + 1], narrow.frequency
    # A missing sample outside the window spoils only the wide spectrum; the next level serves.
    whole = np.isfinite(wide_spectrum).all(axis=-1) & live
    if not whole[first:].any():
        return {**out, "signal": np.nan_to_num(amplitude)}
    first += int(whole[first:].argmax())
    period = float(dominant_period(np.abs(wide_spectrum[first]) ** 2, wide.n_fft))
    pulse = _without_noise(
        wide.pulse(wide_spectrum[first], float(wide_start)),
        np.median(wide_noise[first] ** 2) / np.sum(wide_taper**2),
        period,
    )
    recorded, amplitude = spectrum[live] * np.exp(2j * np.pi * frequency * start), amplitude[live]
    clear = smooth_power(amplitude, 2.0) > _CLEAR * smooth_power(noise[live], 2.0)
    weight = (amplitude / amplitude.max(axis=-1, keepdims=True)) ** 2 * (clear + 1e-9)
    weight /= weight.sum(axis=-1, keepdims=True)
    model = _Attenuated(OwnPulse.of(narrow, pulse, float(start), taper), weight)
    ca, delay = model.matched(recorded, amplitude)
    nudge = _NUDGE * period * narrow.dt
    twin, nudged = (model.spectra(ca + more, delay)[1] for more in (0, nudge))
    out["distortion"][live] = np.log(twin) + np.pi * ca * frequency
    out["distortion_rate"][live] = np.log(nudged / twin) / nudge + np.pi * frequency
    out["signal"][live] = twin * (row_dot(weight, amplitude) / row_dot(weight, twin))[:, None]
    return out


@dataclass(frozen=True)
class _Attenuated:
    """One pulse under a constant-Q filter for each level. ``weight`` marks strong frequencies."""

    pulse: OwnPulse
    weight: Array

    def spectra(self, ca: Array, delay: Array) -> tuple[Array, Array]:
        """Return Fourier and amplitude spectra, for columns of CA and delay in seconds."""
        frequency = self.pulse.windowing.frequency
        later, loss = frequency_terms(self.pulse.plan.frequency, 1.0)[:2]
        # Without a delay, the group time at the centre of the spectrum stays on the pick.
        centred = ca * np.log(np.e * np.maximum(self.weight @ frequency, 1e-9))[:, None] / np.pi
        earth = np.exp(ca * loss + (delay + centred) * later)
        spectrum, amplitude = self.pulse.through(earth, frequency)
        return spectrum, amplitude + 1e-12 * amplitude.max(axis=-1, keepdims=True) + 1e-150

    def matched(self, spectrum: Array, amplitude: Array) -> tuple[Array, Array]:
        """Find the CA and delay at which the tapered model is like each recorded level."""
        frequency = self.pulse.windowing.frequency
        offset = frequency - (self.weight @ frequency)[:, None]
        slope = self.weight * offset / (row_dot(self.weight, offset**2)[:, None] + 1e-300)
        ca, delay = np.zeros((2, len(spectrum), 1))
        for step in range(_MATCHING_STEPS):
            modelled, size = self.spectra(ca, delay)
            # Undoing attenuation would raise the pulse's noise without limit.
            ca = np.maximum(
                ca - row_dot(slope, np.log(amplitude / size + 1e-150))[:, None] / np.pi, 0
            )
            if step:
                cross = np.exp(1j * np.angle(spectrum * modelled.conj())) * np.sqrt(self.weight)
                turn = np.angle(row_dot(cross[:, 1:], cross[:, :-1].conj()))[:, None]
                delay = delay - turn / (2 * np.pi * (frequency[1] - frequency[0]))
        return ca, delay


def _without_noise(pulse: xr.DataArray, variance: float, period: float) -> xr.DataArray:
    """Mute the stretches that hold only noise, which would pass for a coda that the taper cuts."""
    power = scipy.ndimage.gaussian_filter1d(pulse.values**2, period / 2) + 1e-300
    return pulse * np.clip(2 - _CLEAR * variance / power, 1e-9, 1)
