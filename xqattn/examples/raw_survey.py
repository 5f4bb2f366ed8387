"""A VSP as a contractor delivers it: repeated shots, a restless source, noise and bad traces."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.dataset import TIME_ATTRS, checked_vsp, described, sample_interval
from xqattn.core.errors import InputError
from xqattn.core.options import one_of, positive
from xqattn.core.trace_flags import TraceFlag, trace_flag_attrs
from xqattn.core.types import Array
from xqattn.core.units import metres_per_unit
from xqattn.examples.raw_faults import FAULTS, Field
from xqattn.examples.thin_beds import synthetic_logs, thin_bedded_earth
from xqattn.modelling import wavelets
from xqattn.modelling.layered import model_vsp

_SOURCES = ("airgun", "weight", "vibrator", "sweep")
_SWEEP_BAND, _SWEEP_SECONDS = (8.0, 110.0), 4.0
_GAUGE_METRES = 10.0
_FIRST_RECORD, _MONITOR_DELAY = 1001, 0.02
_MONITOR_CODE, _PILOT_CODE = 9, 6


class RawTruth(NamedTuple):
    """What lies behind a raw survey. The first four are None if it was made from a VSP."""

    earth: xr.Dataset | None
    logs: xr.Dataset | None
    #: The top and the intrinsic Q of each unit that the levels cross.
    tops: list[float] | None
    q: list[float] | None
    #: The VSP without faults, with its ``first_break``.
    vsp: xr.Dataset
    #: ``fault`` (the bits of ``TraceFlag``), ``delay``, ``gain``, ``resonance`` and ``mains``.
    traces: xr.Dataset


def raw_survey(
    earth: xr.Dataset | None = None,
    depth: ArrayLike | None = None,
    *,
    faults: Collection[str] = FAULTS,
    without: Collection[str] = (),
    tool: int | None = 8,
    fold: int | tuple[int, int] = (3, 5),
    source: str = "airgun",
    monitor: bool = True,
    das: bool = False,
    components: int = 1,
    mains: float = 50.0,
    noise: float = 0.02,
    share: float = 0.03,
    dt: float = 0.002,
    duration: float = 1.4,
    start_time: float = 0.0,
    truth: bool = False,
    seed: int | None = 0,
) -> Any:
    """Make a raw zero-offset VSP, as ``open_vsp(auxiliary=True)`` would return it.

    The tool starts at the bottom of the well and moves up, with a few shots at each setting.

    ============================== ==============================================================
    Fault                          Size
    ============================== ==============================================================
    drift                          The source loses 20%, 3 dB more at 80 Hz and 7% of its bubble
    jitter, misfires               1.5 ms; 5% of shots are weak, dull and late
    coupling, ringing              A resonance near 250 Hz on each level; at 50 to 90 Hz on a few
    noise, hum, common_mode        1, 5 and 5 times ``noise``; common mode is for DAS only
    tube_wave                      1,450 m/s, about as strong as the deepest direct wave
    spreading                      A gain on each level
    reversed, noisy, spikes, bias  Each on ``share`` of the traces, a third of them whole levels
    dead, constant, nulls,         Likewise, the four together
    hum_only
    ============================== ==============================================================

    Parameters
    ----------
    earth : xarray.Dataset, optional
        An earth with ``vp``, ``density`` and ``q``, or a clean VSP, which sets the levels, the
        time axis and the wavelet. The default is thin-bedded, with Q of 40, 80, 30 and 100.
    depth : array, optional
        The levels in an earth. The default is 96, from a sixth of its depth to near its base.
    faults, without : collection of str
        The faults to apply, and those among them to skip. The default is all.
    tool : int or None
        Levels that record each shot. None covers the well, as a fibre always does.
    fold : int or (int, int)
        Shots at each setting, or the least and the most.
    source : {"airgun", "weight", "vibrator", "sweep"}
        A weight drop has no bubble. Vibrator records are correlated, and sweeps are not.
    monitor : bool
        Record each shot beside the source.
    das : bool
        Record strain rate over a 10 m gauge.
    components : {1, 3}
        With 3, two horizontals see a third of the motion, at a random azimuth on each level.
    mains : float
        Nominal frequency of the hum in Hz. The true one is up to 0.3% off.
    noise : float
        Standard deviation of the ambient noise, against the peak of the deepest trace.
    share : float
        The share of traces that each kind of trace fault spoils.
    dt, duration, start_time : float
        Sample interval, and times of the last and the first sample, in seconds, for an earth.
    truth : bool
        Return the truth too.
    seed : int, optional
        Fixes the layout and every fault.

    Returns
    -------
    survey : xarray.Dataset
        ``amplitude`` on (shot, depth, time), NaN where fold is short, with ``record``. Monitors,
        and the pilots of sweeps, are in ``auxiliary``.
    truth : RawTruth
        If asked for: ``earth``, ``logs``, ``tops``, ``q``, the clean ``vsp``, and in ``traces``
        what was done to each trace.

    Examples
    --------
    >>> import xqattn
    >>> ds, truth = xqattn.examples.raw_survey(fold=2, without=["tube_wave"], truth=True)
    >>> dict(ds.amplitude.sizes), truth.q
    ({'shot': 2, 'depth': 96, 'time': 701}, [40.0, 80.0, 30.0, 100.0])
    """
    on = _names("faults", faults) - _names("without", without)
    on -= {"coupling", "ringing", "tube_wave"} if das else {"common_mode"}
    one_of("source", source, _SOURCES)
    positive("mains", mains, "Hz")
    least, most = np.broadcast_to(fold, 2)
    if not (1 <= least <= most and (tool is None or tool >= 1) and components in (1, 3)):
        raise InputError("Give a fold and a tool of at least 1, and 1 or 3 components.")
    if not (noise >= 0 and 0 <= share <= 1):
        raise InputError("noise must not be negative, and share must lie between 0 and 1.")
    earth = thin_bedded_earth(base=1500.0) if earth is None else earth
    if "time" in earth.dims:
        vsp, earth = _given(earth, "spreading" in on), None
    else:
        wavelet = _wavelet(source, dt, 35.0)
        vsp = _modelled(earth, depth, wavelet, duration, start_time, "spreading" in on, das)
    field = Field(on, share, seed)
    record = _records(field, vsp.sizes["depth"], None if das else tool, least, most)
    ds, traces = _recorded(field, vsp, record, source, components, mains, noise)
    ds = described(ds)
    if not monitor:
        ds = ds.isel(auxiliary_trace=ds["auxiliary_code"].values == _PILOT_CODE)
        ds = ds if source == "sweep" else ds.drop_dims("auxiliary_trace")
    if most == 1:
        ds, traces = ds.isel(shot=0, drop=True), traces.isel(shot=0, drop=True)
    if not truth:
        return ds
    if earth is None:
        return ds, RawTruth(None, None, None, None, vsp, traces)
    return ds, RawTruth(earth, synthetic_logs(earth), *_units(earth, vsp), vsp, traces)


def _names(argument: str, names: Collection[str]) -> set[str]:
    return {one_of(argument, n, FAULTS) for n in ([names] if isinstance(names, str) else names)}


def _wavelet(source: str, dt: float, peak: float) -> xr.DataArray:
    if source == "vibrator":
        return wavelets.klauder(_SWEEP_BAND, dt)
    return wavelets.minimum_phase(peak, dt)


def _given(vsp: xr.Dataset, spreading: bool) -> xr.Dataset:
    vsp, name = checked_vsp(vsp)
    if set(vsp[name].dims) != {"depth", "time"}:
        raise InputError(f"The VSP lies on {vsp[name].dims}. Select one gather on depth and time.")
    traces = vsp[name].transpose("depth", "time").compute()
    if spreading:
        distance = np.maximum(vsp["depth"].values, 1.0)[:, None]
        traces = traces.copy(data=traces.values * distance[-1] / distance)
    return vsp[[n for n in ("first_break",) if n in vsp]].assign(amplitude=traces)


def _modelled(
    earth: xr.Dataset,
    depth: ArrayLike | None,
    wavelet: xr.DataArray,
    duration: float,
    start_time: float,
    spreading: bool,
    das: bool,
) -> xr.Dataset:
    if depth is None:
        step = float(f"{float(earth['depth'].max()) / 120:.3g}")
        depth = step * np.arange(20, 116)
    levels = np.sort(np.atleast_1d(np.asarray(depth, float)))

    def at(levels: Array) -> xr.Dataset:
        options = {"spreading": spreading, "start_time": start_time, "sensor": "velocity"}
        vsp = model_vsp(earth, levels, wavelet, duration, **options)  # type: ignore[arg-type]
        return vsp[["amplitude", "first_break"]]

    vsp = at(levels)
    if das:
        gauge = _GAUGE_METRES / metres_per_unit(earth)
        strain = at(levels + gauge / 2)["amplitude"].values - at(levels - gauge / 2)["amplitude"]
        vsp["amplitude"].values = strain.values
        vsp.attrs.update(sensor="strain_rate", gauge_length=gauge)
    vsp["amplitude"].values /= np.abs(vsp["amplitude"].values[-1]).max()
    return vsp


def _units(earth: xr.Dataset, vsp: xr.Dataset) -> tuple[list[float], list[float]]:
    first, last = vsp["depth"].values[[0, -1]]
    tops = earth["depth"].values
    q = earth["q"].broadcast_like(earth["depth"]).values if "q" in earth else tops + np.inf
    changes = np.flatnonzero((q != np.roll(q, 1)) & (tops > first) & (tops < last))
    above = max(int(np.searchsorted(tops, first, side="right")) - 1, 0)
    return [float(first), *tops[changes].tolist()], q[np.append(above, changes)].astype(
        float
    ).tolist()


def _records(field: Field, levels: int, tool: int | None, least: int, most: int) -> Array:
    """Return the number of each trace's record from 0, on (shot, depth), and -1 for none."""
    setting = np.arange(levels)[::-1] // (tool or levels)
    shots = field.random["layout"].integers(least, most + 1, setting.max() + 1)
    repeat = np.arange(shots.max())[:, None]
    return np.where(repeat < shots[setting], (np.cumsum(shots) - shots)[setting] + repeat, -1)


def _recorded(
    field: Field,
    vsp: xr.Dataset,
    record: Array,
    source: str,
    components: int,
    mains: float,
    noise: float,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return the survey and what was done to its traces."""
    dt, start, clean = sample_interval(vsp), float(vsp["time"][0]), vsp["amplitude"].values
    swept = source == "sweep"
    pilot = wavelets.sweep(_SWEEP_BAND, dt, duration=_SWEEP_SECONDS).values if swept else np.ones(1)
    time = start + dt * np.arange(clean.shape[-1] + pilot.size - 1)
    metres = vsp["depth"].values * metres_per_unit(vsp)
    # Long enough that the tube wave's echo does not wrap round.
    n_fft = 2 * scipy.fft.next_fast_len(time.size // 2 + round((0.5 + metres[-1] / 1400) / dt))
    frequency = scipy.fft.rfftfreq(n_fft, dt)

    def spectrum(wavelet: xr.DataArray, delay: float) -> Array:
        lag = float(wavelet["time"][0]) + delay
        return scipy.fft.rfft(wavelet.values, n_fft) * np.exp(-2j * np.pi * frequency * lag)

    def traces_of(spectra: Array) -> Array:
        return scipy.fft.irfft(spectra.astype(np.complex64), n_fft)[..., : time.size]

    filters, shots = field.sources(frequency, record.max() + 1, bubble=source == "airgun")
    filters = filters * scipy.fft.rfft(pilot, n_fft)
    coupling, resonance, rings = field.couplings(frequency, metres.size)
    tube = field.tube_wave(frequency, metres, spectrum(_wavelet(source, dt, 35.0), -start))
    ground = scipy.fft.rfft(clean, n_fft) + np.abs(clean[-1]).max() * tube
    floor = noise * np.abs(traces_of(scipy.fft.rfft(clean[-1], n_fft) * filters[0])).max()
    floor /= shots["gain"][0]
    turn = np.exp(2j * np.pi * field.random["layout"].random((1, metres.size, 1))) / 3
    motion = np.stack([np.ones(turn.shape), turn.real, turn.imag])[:components]
    traces = motion.astype(np.float32) * traces_of(ground * coupling * filters[record])
    hum, hertz = field.hum(time, mains, traces.shape[:-1])
    if "noise" in field.on:
        traces += floor * field.noise("noise", traces.shape)
    if "hum" in field.on:
        traces += 5 * floor * hum
    if "common_mode" in field.on:
        traces += 5 * floor * field.noise("common_mode", (len(record), 1, time.size))
    fault = field.spoil(traces, floor, hum)
    fault |= np.uint32(TraceFlag.RINGING) * rings
    fault |= np.uint32(TraceFlag.MISFIRE) * shots["misfire"][record]
    traces[:, record < 0], fault[:, record < 0] = np.nan, TraceFlag.ABSENT
    near = _wavelet(source, dt, min(50.0, 0.2 / dt))
    lead = _MONITOR_DELAY - float(near["time"][0]) / 2
    monitors = traces_of(filters * spectrum(near, lead))
    monitors += 0.001 * np.abs(monitors).max() * field.noise("monitor", monitors.shape)

    def labelled(dims: Any, values: Any, long_name: str, units: str = "1") -> Any:
        return (dims, values, {"units": units, "long_name": long_name})

    dims, numbers = ("component", "shot", "depth"), _FIRST_RECORD + np.arange(len(monitors))
    codes = np.full(numbers.size, _MONITOR_CODE)
    if swept:
        emitted = np.interp(time, dt * np.arange(pilot.size), pilot, left=0, right=0)
        pilots = np.tile(emitted, (numbers.size, 1))
        monitors = np.vstack([monitors, pilots.astype(np.float32)])
        codes = np.append(codes, np.full(numbers.size, _PILOT_CODE))
    coords = {
        "component": ["z", "x", "y"][:components],
        "shot": np.arange(1, len(record) + 1),
        "depth": vsp["depth"].variable,
        "record": labelled(dims[1:], np.where(record < 0, -1, numbers[record]), "field record"),
    }
    ds = xr.Dataset(
        {
            "amplitude": labelled((*dims, "time"), traces, "amplitude"),
            "auxiliary": labelled(("auxiliary_trace", "time"), monitors, "auxiliary trace"),
        },
        coords={
            **coords,
            "time": ("time", time, TIME_ATTRS),
            "auxiliary_trace": np.arange(1, codes.size + 1),
            "auxiliary_record": labelled(
                "auxiliary_trace", np.resize(numbers, codes.size), "field record"
            ),
            "auxiliary_code": labelled("auxiliary_trace", codes, "code"),
        },
        attrs={name: vsp.attrs[name] for name in ("sensor", "gauge_length") if name in vsp.attrs},
    )
    if swept:
        ds = ds.assign_coords(
            sweep_start=labelled((), _SWEEP_BAND[0], "sweep's first frequency", "Hz"),
            sweep_end=labelled((), _SWEEP_BAND[1], "sweep's last frequency", "Hz"),
            sweep_length=labelled((), _SWEEP_SECONDS, "length of the sweep", "s"),
        )
    by_trace = {name: np.where(record < 0, np.nan, shots[name][record]) for name in shots}
    done = xr.Dataset(
        {
            "fault": (dims, fault, trace_flag_attrs()),
            "delay": labelled(dims[1:], by_trace["delay"], "delay of the shot", "s"),
            "gain": labelled(dims[1:], by_trace["gain"], "strength of the shot"),
            "resonance": labelled("depth", resonance, "resonance of the coupling", "Hz"),
            "mains": labelled((), hertz, "frequency of the hum", "Hz"),
        },
        coords=coords,
    )
    if components == 1:
        return ds.isel(component=0, drop=True), done.isel(component=0, drop=True)
    return ds, done
