"""Ferguson, Margrave and Hall's shallow survey of uncorrelated narrow-band sweeps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.dataset import FIRST_BREAK_ATTRS, TIME_ATTRS, depth_attrs, described
from xqattn.core.errors import InputError
from xqattn.core.options import one_of, positive
from xqattn.core.types import Array
from xqattn.modelling.rays import Profile, Rays, direct_rays, time_above
from xqattn.modelling.wavelets import sweep

_DT, _LISTEN, _TAPER = 0.001, 1.0, 0.25
_DEPTH = np.array([10.0, 30, 50, 70, 80, 90, 95])
_TOPS, _VP = np.array([0.0, 50]), np.array([700.0, 1600])
_REFERENCE_HZ = 50.0
_WAVES = {"V": "P", "H1": "SV", "H2": "SH"}
_BANDS = ((10, 250), (10, 25), (15, 35), (25, 50), (40, 70), (60, 105), (95, 155), (145, 250))
_LOWEST_HORIZONTAL = 14

# The paper's tables: sweep numbers, and (depth, sweep number).
_VARYING = {"V": (1, 5, 8), "H1": (1, 5, 6, 7, 8), "H2": (1, 5, 6, 7, 8)}
_MISSING = {
    "H1": ((30, 3), (50, 8), (70, 8), (90, 2), (95, 5), (95, 8)),
    "H2": ((50, 8), (80, 8), (90, 2)),
}
_FAULTY, _FAULTY_END = {"H2": ((90, 8), (95, 8))}, 230

# Amplitudes of the second and third harmonic, and of the well's ringing, against the sweep's.
_HARMONICS = {"V": (-0.15, 0.0), "H1": (0.35, 0.15), "H2": (0.35, 0.15)}
_RINGING, _RINGING_HZ = {"V": 2.0, "H1": 0.8, "H2": 0.1}, 38.0
_MAINS_HZ = np.array([60.0, 120, 180])


def sweep_survey(
    *,
    q: ArrayLike = (20.0, 40.0),
    exponent: ArrayLike = 0.0,
    source_variation: bool = True,
    harmonics: bool = True,
    lines: bool = True,
    bad_sweeps: bool = True,
    noise: float = 0.001,
    clean: bool = False,
    sources: Sequence[str] = ("V", "H1", "H2"),
    channels: int = 8,
    sweep_length: float = 20.0,
    offset: float = 10.0,
    seed: int | None = 0,
) -> xr.Dataset:
    """Make the survey of "Gabor domain analysis of Q in the nearsurface", with a known Q(f).

    Seven levels from 10 to 95 m record eight linear sweeps from each of three sources, on three
    components at 1 ms. The units meet at 50 m, with vp of 700 and 1600 m/s and vs half of that.
    As in the paper's equations there is only the direct wave, which spreads and is absorbed with
    Q(f) = q · (f / 50 Hz)^exponent. The vertical source sends P waves and the others S waves.

    Parameters
    ----------
    q, exponent : float or (float, float)
        Q at 50 Hz and its power of frequency, for both units or for each.
    source_variation : bool
        Vary the source's spectrum between levels, on the sweeps where the paper saw that.
    harmonics : bool
        Add the baseplate's second and third harmonics.
    lines : bool
        Add mains hum at 60, 120 and 180 Hz, and a well that rings at 38 Hz once a sweep passes it.
    bad_sweeps : bool
        Leave out the paper's nine missing sweeps, and end its two faulty ones at 230 Hz.
    noise : float
        Standard deviation of white noise, against the deepest level's unabsorbed amplitude.
    clean : bool
        Switch all five of these off.
    sources : sequence of {"V", "H1", "H2"}
        The vertical, inline and crossline vibrators.
    channels : int
        Geophones in the surface array.
    sweep_length : float
        Seconds. The record is one second longer.
    offset : float
        Metres from the source to the well.
    seed : int, optional
        Fixes the tool's azimuths and every nuisance.

    Returns
    -------
    xarray.Dataset
        ``amplitude`` (source, sweep, depth, component, time), ``surface`` with ``channel`` for
        ``component``, ``pilot`` and ``first_break``. Names that start with ``true_`` hold the
        truth.

    Examples
    --------
    >>> import xqattn
    >>> survey = xqattn.examples.sweep_survey(sources=["V"], channels=1, sweep_length=4)
    >>> dict(survey.amplitude.sizes)
    {'source': 1, 'sweep': 8, 'depth': 7, 'component': 3, 'time': 5000}
    """
    sources = [sources] if isinstance(sources, str) else list(sources)
    try:
        laws = np.array([np.broadcast_to(q, 2), np.broadcast_to(exponent, 2)], float)
    except ValueError:
        raise InputError("q and exponent each take one number, or one for each unit.") from None
    if not (sources and channels >= 1 and noise >= 0 and (laws[0] >= 1).all() and offset >= 0):
        raise InputError("Give a source and a channel, q of 1 or more, and no negative size.")
    if positive("sweep_length", sweep_length, "seconds") < 1:
        raise InputError("sweep_length must be at least 1 s.")
    switches = {
        "source_variation": source_variation and not clean,
        "harmonics": harmonics and not clean,
        "lines": lines and not clean,
        "bad_sweeps": bad_sweeps and not clean,
        "noise": 0.0 if clean else noise,
    }
    azimuth_seed, *seeds = np.random.SeedSequence(seed).spawn(1 + len(_WAVES))
    azimuth = np.random.default_rng(azimuth_seed).uniform(0, 360, _DEPTH.size)
    seed_of = dict(zip(_WAVES, seeds, strict=True))
    shots = [
        _Source(one_of("sources", name, _WAVES), sweep_length, offset, seed_of[name], **switches)
        for name in sources
    ]
    time = shots[0].time
    gathers = [shot.record(laws, np.radians(azimuth), int(channels)) for shot in shots]
    bands = np.array([shot.bands for shot in shots], float)

    def stacked(name: str, dims: str, units: str, long_name: str) -> Any:
        values = np.stack([gather.pop(name) for gather in gathers])
        return (["source", *dims.split()], values, {"units": units, "long_name": long_name})

    def labelled(dims: str, values: Any, units: str, long_name: str) -> Any:
        return (dims.split(), values, {"units": units, "long_name": long_name})

    ds = xr.Dataset(
        {
            "amplitude": stacked("downhole", "sweep depth component time", "1", "amplitude"),
            "surface": stacked("surface", "sweep depth channel time", "1", "surface array"),
            "pilot": stacked("pilot", "sweep time", "1", "pilot sweep"),
            "first_break": stacked("traveltime", "depth", "s", FIRST_BREAK_ATTRS["long_name"]),
            "true_dip": stacked("dip", "depth", "degree", "ray's angle from the vertical"),
            "true_missing": stacked("missing", "sweep depth", "1", "the sweep is missing"),
            "true_faulty": stacked("faulty", "sweep depth", "1", "the sweep is faulty"),
            "true_azimuth": labelled("depth", azimuth, "degree", "ray's azimuth from R1 to R2"),
            "true_q": labelled("unit", laws[0], "1", "Q at 50 Hz"),
            "true_exponent": labelled("unit", laws[1], "1", "power of frequency in Q"),
            "true_top": labelled("unit", _TOPS.copy(), "m", "top of the unit"),
            "true_vp": labelled("unit", _VP.copy(), "m/s", "P-wave velocity"),
        },
        coords={
            "source": np.array(sources, object),
            "wave": ("source", np.array([_WAVES[name] for name in sources], object)),
            "sweep": np.arange(1, len(_BANDS) + 1),
            "sweep_start": labelled("source sweep", bands[..., 0], "Hz", "sweep's first frequency"),
            "sweep_end": labelled("source sweep", bands[..., 1], "Hz", "sweep's last frequency"),
            "sweep_length": labelled("", float(sweep_length), "s", "length of the sweep"),
            "depth": ("depth", _DEPTH.copy(), depth_attrs("m")),
            "offset": labelled("", float(offset), "m", "source offset"),
            "component": np.array(["Z", "R1", "R2"], object),
            "time": ("time", time, TIME_ATTRS),
        },
    )
    return described(ds)


class _Source:
    """One vibrator's shots. Random numbers are always drawn, so no switch changes another."""

    def __init__(
        self, name: str, length: float, offset: float, seed: np.random.SeedSequence, **on: float
    ) -> None:
        self.name, self.length, self.offset, self.on = name, length, offset, on
        self.rng, self.noise_rng = map(np.random.default_rng, seed.spawn(2))
        lowest = 0 if name == "V" else _LOWEST_HORIZONTAL
        self.bands = [(max(low, lowest), high) for low, high in _BANDS]
        self.profile = Profile(_TOPS, _VP if name == "V" else _VP / 2)
        self.time = _DT * np.arange(round((length + _LISTEN) / _DT))
        self.n_fft = scipy.fft.next_fast_len(self.time.size + round(1 / _DT), real=True)
        self.frequency = scipy.fft.rfftfreq(self.n_fft, _DT)

    def record(self, laws: Array, azimuth: Array, channels: int) -> dict[str, Array]:
        """Return what the well and the surface array record, and the truth."""
        rays = direct_rays(self.profile, _DEPTH, self.offset)
        upper = time_above(self.profile, rays.slowness, np.minimum(_DEPTH, _TOPS[1]))
        path = np.stack([upper, rays.traveltime - upper], axis=-1)
        to_well = self._earth(path, rays.spreading, laws)
        distance = 10.0 + np.arange(channels)
        to_array = self._earth(
            np.outer(distance / self.profile.velocity[0], [1, 0]), distance, laws
        )
        motion = self._motion(rays, azimuth)[..., None]
        missing, faulty = self._planted(_MISSING), self._planted(_FAULTY)
        shape = (len(self.bands), _DEPTH.size)
        downhole = np.empty((*shape, 3, self.time.size), np.float32)
        surface = np.empty((*shape, channels, self.time.size), np.float32)
        pilot = np.array([self._sweep(band) for band in self.bands], np.float32)
        for index, band in enumerate(self.bands):
            strength = self._variation(index + 1) * ~missing[index, :, None]
            ends = np.where(faulty[index], _FAULTY_END, band[1])
            fundamental, overtones = self._emitted(band[0], ends)
            downhole[index] = (
                motion * self._traces(strength * (fundamental + overtones) * to_well)[:, None]
            )
            # Beside the baseplate harmonics are stronger, so the array cannot divide them out.
            surface[index] = self._traces(
                (strength * (fundamental + 1.5 * overtones))[:, None] * to_array
            )
            ringing = self._ringing(band) * (~missing[index] / rays.spreading)[:, None]
            for traces in (downhole[index], surface[index]):
                traces += self._background(traces.shape) / np.float32(rays.spreading[-1])
            downhole[index, :, 0] += ringing
        return {
            "downhole": downhole,
            "surface": surface,
            "pilot": pilot,
            "traveltime": rays.traveltime,
            "dip": np.degrees(rays.incidence),
            "missing": missing,
            "faulty": faulty,
        }

    def _earth(self, path: Array, spreading: Array, laws: Array) -> Array:
        """Return the response of rays that spend ``path`` seconds in each unit."""
        relative = np.maximum(self.frequency, 1.0) / _REFERENCE_HZ
        loss = path @ (1 / (laws[0, :, None] * relative ** laws[1, :, None]))
        # Log dispersion, set so that the traveltime is the group time at the reference frequency.
        delay = path.sum(axis=-1, keepdims=True) - loss * (np.log(relative) - 1) / np.pi
        response = np.exp(-np.pi * self.frequency * (loss + 2j * delay)) / spreading[:, None]
        return response.astype(np.complex64)

    def _motion(self, rays: Rays, azimuth: Array) -> Array:
        """Return the particle motion on (Z, R1, R2), with Z down."""
        cos, sin = np.cos(rays.incidence), np.sin(rays.incidence)
        down, outward, across = {
            "P": (cos, sin, 0 * cos),
            "SV": (-sin, cos, 0 * cos),
            "SH": (0 * cos, 0 * cos, 1 + 0 * cos),
        }[_WAVES[self.name]]
        level = (outward + 1j * across) * np.exp(1j * azimuth)
        return np.stack([down, level.real, level.imag], axis=-1).astype(np.float32)

    def _planted(self, table: dict[str, Any]) -> Array:
        planted = np.zeros((len(self.bands), _DEPTH.size), bool)
        for depth, number in table.get(self.name, ()):
            planted[number - 1, depth == _DEPTH] = self.on["bad_sweeps"]
        return planted

    def _sweep(self, band: Sequence[float]) -> Array:
        samples = sweep(band, _DT, duration=self.length, taper=_TAPER).values
        return np.pad(samples, (0, self.time.size - samples.size))

    def _variation(self, number: int) -> Array:
        gain, tilt, ripple, phase = self.rng.normal(size=(4, _DEPTH.size, 1))
        if not (self.on["source_variation"] and number in _VARYING[self.name]):
            return np.ones((_DEPTH.size, 1), np.float32)
        wave = np.cos(2 * np.pi * (self.frequency / 70 + phase))
        log = 0.2 * gain + 0.15 * tilt * (self.frequency / 125 - 1) + 0.1 * ripple * wave
        return np.exp(log, dtype=np.float32)

    def _emitted(self, start: float, ends: Array) -> tuple[Array, Array]:
        """Return each level's spectrum of the fundamental, and that of the harmonics."""
        shares = self.rng.lognormal(0, 0.3, (_DEPTH.size, 2, 1)) * self.on["harmonics"]
        shares *= np.array(_HARMONICS[self.name])[:, None]
        distinct, which = np.unique(ends, return_inverse=True)
        fundamental = np.array([self._sweep((start, end)) for end in distinct], np.float32)
        rise = (distinct[:, None, None] - start) * self.time / self.length
        order = np.array([[2], [3]])
        envelope = np.clip(np.minimum(self.time, self.length - self.time) / _TAPER, 0, 1)
        anti_alias = np.clip((0.45 / _DT - order * (start + rise)) / 50, 0, 1)
        overtones = np.sin(2 * np.pi * order * self.time * (start + rise / 2))
        overtones = (overtones * envelope * anti_alias).astype(np.float32)
        return (
            scipy.fft.rfft(fundamental, self.n_fft)[which],
            (shares.astype(np.float32) * scipy.fft.rfft(overtones, self.n_fft)[which]).sum(axis=1),
        )

    def _traces(self, spectra: Array) -> Array:
        return scipy.fft.irfft(spectra, self.n_fft)[..., : self.time.size]

    def _ringing(self, band: Sequence[float]) -> Array:
        size = _RINGING[self.name] * self.rng.lognormal(0, 0.4, (_DEPTH.size, 1))
        if not (self.on["lines"] and band[0] < _RINGING_HZ < band[1]):
            return 0 * size
        since = self.time - self.length * (_RINGING_HZ - band[0]) / (band[1] - band[0])
        envelope = scipy.special.ndtr(since / 0.3) * np.exp(-since / 4)
        return size * envelope * np.sin(2 * np.pi * _RINGING_HZ * since)

    def _background(self, shape: tuple[int, ...]) -> Array:
        """Return hum and white noise, against a sweep of amplitude one."""
        weights = self.rng.normal(0, 0.1, (shape[0] * shape[1], 2 * _MAINS_HZ.size))
        background = np.zeros(shape, np.float32)
        if self.on["lines"]:
            phase = 2 * np.pi * np.outer(_MAINS_HZ, self.time)
            tones = np.concatenate([np.cos(phase), np.sin(phase)]).astype(np.float32)
            background += (weights.astype(np.float32) @ tones).reshape(shape)
        if self.on["noise"]:
            background += self.on["noise"] * self.noise_rng.standard_normal(shape, np.float32)
        return background
