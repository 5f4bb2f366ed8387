"""The gains, filters and lags that SEG-Y headers record: applied where certain, else named."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from xqattn.core.errors import FileFormatError, warn
from xqattn.core.types import Array
from xqattn.io.seismic.recording import (
    COLOURS,
    SCALES,
    SHIFTS,
    Setting,
    gather_numbers,
    warn_of_changes,
    warn_of_gain_recovery,
)
from xqattn.io.seismic.segy import headers as at
from xqattn.io.seismic.trace_axes import Axis

if TYPE_CHECKING:
    from xqattn.io.seismic.segy.files import SegyFiles

#: Names in ``headers=`` for the fields that scale the samples.
GAIN_NAMES = ("summed", "gain_db", "transduction")
#: The codes of bytes 203-204 and 211-212.
UNITS = {1: "Pa", 2: "V", 3: "mV", 4: "A", 5: "m", 6: "m/s", 7: "m/s^2", 8: "N", 9: "W"}

_UNCORRELATED, _TEST_DATA, _DEPTH_DOMAIN = 1, 2, 25
_RECOVERIES = {2: "a gain for spherical divergence", 3: "automatic gain control (AGC)", 4: "a gain"}
#: First byte to name and unit, for what shapes the spectrum.
_SHAPING = {
    125: ("mark of correlation", ""),
    127: ("sweep's first frequency", "Hz"),
    129: ("sweep's last frequency", "Hz"),
    131: ("sweep's length", "ms"),
    133: ("sweep's type", ""),
    135: ("sweep's first taper", "ms"),
    137: ("sweep's last taper", "ms"),
    139: ("sweep's kind of taper", ""),
    141: ("alias filter", "Hz"),
    143: ("alias filter's slope", "dB an octave"),
    145: ("notch filter", "Hz"),
    147: ("notch filter's slope", "dB an octave"),
    149: ("low-cut filter", "Hz"),
    151: ("high-cut filter", "Hz"),
    153: ("low-cut filter's slope", "dB an octave"),
    155: ("high-cut filter's slope", "dB an octave"),
}


def trace_gains(files: SegyFiles) -> Array | None:
    """Return what each trace's samples are multiplied by, if anything."""
    headers, fields = files.headers, files.fields
    # The weighting factor gives the value of an integer's lowest bit.
    weight = np.where(_integers(files), headers[at.WEIGHT], 0).astype(float)
    gain = 2.0**-weight if np.abs(weight).max() <= 64 else np.ones(weight.size)
    with np.errstate(all="ignore"):
        if "summed" in fields:
            gain = gain / np.maximum(headers.values(fields["summed"]), 1)
        if "gain_db" in fields:
            gain = gain * 10 ** (-headers.values(fields["gain_db"]) / 20)
        if _converts(files):
            constant = _transduction(files)
            gain = gain * np.where(constant != 0, constant, 1)
    if not ((np.abs(gain) > 1e-30) & (np.abs(gain) < 1e30)).all():
        raise FileFormatError(
            f"The gains of {files.name} are out of all range. Check the fields that headers= "
            "names, or pass headers={'transduction': None}."
        )
    return gain if (gain != 1).any() else None


def amplitude_units(files: SegyFiles) -> str:
    """Return the unit of the samples, once scaled. Before revision 1 its bytes were free."""
    byte = at.TRANSDUCTION_UNIT if _converts(files) else at.VALUE_UNIT
    codes = np.unique(files.headers[byte][files.live])
    return UNITS.get(int(codes[0]), "1") if codes.size == 1 and files.revision else "1"


def _integers(files: SegyFiles) -> Array:
    return files.by_trace(["int" in layout.sample_format for layout in files.layouts])


def _transduction(files: SegyFiles) -> Array:
    """Return the transduction constants, or zeros if their bytes hold something else."""
    field = files.fields.get("transduction")
    if field is not None and field != at.standard_field(at.TRANSDUCTION):
        return files.headers.values(field)
    mantissa, exponent = files.headers[at.TRANSDUCTION], files.headers[at.TRANSDUCTION + 4]
    other_use = field is None and files.is_named(at.TRANSDUCTION, "transduction")
    if other_use or np.abs(exponent.astype(int)).max() > 20:
        return np.zeros(mantissa.size)
    return mantissa * 10.0**exponent


def _converts(files: SegyFiles) -> bool:
    """Constants that differ are applied unasked only where a unit shows what they are."""
    if "transduction" in files.fields:
        return True
    stated = np.isin(files.headers[at.TRANSDUCTION_UNIT][files.live], [-1, *UNITS]).all()
    constant = _transduction(files)[files.live]
    return bool(files.revision and stated and constant.all() and np.ptp(constant))


def warn_of_settings(files: SegyFiles, numbers: Array, axes: Mapping[str, Axis]) -> None:
    """Name what the headers record, would bias Q, and the reader does not undo."""
    live, headers = files.live[numbers], files.headers
    gather, numbers = gather_numbers(axes)[live], numbers[live]
    warn_of_changes([*_scales(files), *_colours(files)], numbers, gather, files.name)
    for code in {int(layout.value(3253, "h")) for layout in files.layouts} & set(_RECOVERIES):
        warn_of_gain_recovery(_RECOVERIES[code], "bytes 3253-3254", files.name)
    if "depth" not in axes:
        return
    warn_of_changes(_shifts(files), numbers, 0 * gather, files.name)
    tests = np.count_nonzero(headers[at.DATA_USE][numbers] == _TEST_DATA)
    if 0 < tests < numbers.size and not files.is_named(at.DATA_USE):
        warn(
            f"Bytes 35-36 mark {tests} traces of {files.name} as tests, and they are kept. To see "
            "which, pass headers={'data_use': 35}."
        )
    if (files.codes[numbers] == _DEPTH_DOMAIN).any():
        warn(f"Bytes 29-30 say that the samples of {files.name} run in depth. Q needs time.")
    sweep = headers[at.SWEEP_LENGTH][numbers].max() / 1000
    uncorrelated = (headers[at.CORRELATED][numbers] == _UNCORRELATED).all()
    duration = files.traces.samples * files.traces.dt
    if uncorrelated and 0 < sweep < duration and not files.options.auxiliary:
        warn(
            f"Bytes 125-132 mark {files.name} as uncorrelated sweeps of {sweep:g} s. To estimate Q "
            "from pulses, keep the pilot with auxiliary=True and call ds.attn.correlate()."
        )


def _setting(files: SegyFiles, byte: int, what: str, effect: str, unit: str = "") -> Setting:
    return Setting(what, str(at.standard_field(byte)), files.headers[byte], effect, unit)


def _scales(files: SegyFiles) -> Iterator[Setting]:
    def remedy(key: str, byte: int, condition: str) -> str:
        return (
            f"{SCALES} If {condition}, pass headers={{{key!r}: {byte}}}; if not, "
            f"headers={{{key!r}: None}}."
        )

    for byte, how in ((at.SUMMED, "summed shots"), (at.STACKED, "stacked traces")):
        if not files.is_named(byte, "summed"):
            effect = remedy("summed", byte, "the traces are sums and not means")
            setting = _setting(files, byte, f"number of {how}", effect)
            yield setting._replace(values=np.maximum(setting.values, 1))
    for byte, what in ((at.GAIN, "instrument gain"), (at.EARLY_GAIN, "early gain")):
        if not files.is_named(byte, "gain_db"):
            effect = remedy("gain_db", byte, "the samples still hold it")
            yield _setting(files, byte, what, effect, "dB")
    if files.layouts[0].binary and not _converts(files):
        effect = remedy("transduction", at.TRANSDUCTION, "the samples still need it")
        yield Setting("transduction constant", "bytes 205-210", _transduction(files), effect)
    if not files.is_named(at.WEIGHT):
        setting = _setting(files, at.WEIGHT, "weighting factor", SCALES)
        yield setting._replace(values=np.where(_integers(files), 0, setting.values))
    if files.revision and not files.is_named(at.SOURCE_SIZE):
        power = files.headers[at.SOURCE_SIZE + 4].clip(-20, 20)
        size = files.headers[at.SOURCE_SIZE] * 10.0**power
        yield Setting("size of the source", "bytes 225-230", size, COLOURS)
    polarity = files.by_trace([int(layout.value(3257, "h")) for layout in files.layouts])
    if np.isin(polarity, (1, 2)).all():
        effect = "ds.attn.clean() turns reversed traces over."
        yield Setting("polarity", "bytes 3257-3258", polarity, effect)


def _colours(files: SegyFiles) -> Iterator[Setting]:
    later = {at.SOURCE_TYPE: ("type of source", ""), at.TRANSDUCTION_UNIT: ("sensor's unit", "")}
    if not _converts(files):
        later[at.VALUE_UNIT] = ("unit of the samples", "")
    for byte, (what, unit) in (_SHAPING | (later if files.revision else {})).items():
        if not files.is_named(byte):
            yield _setting(files, byte, what, COLOURS, unit)


def _shifts(files: SegyFiles) -> Iterator[Setting]:
    if files.options.start_time is not None or files.mentions("delay"):
        return
    delay = np.unique(files.traces.delay[files.live])
    unit = float(at.time_scaled(np.ones(1), files.headers[at.TIME_SCALAR][files.live][:1])[0])
    for byte, what in (
        (at.LAG_A, "lag time"),
        (at.LAG_B, "lag time"),
        (at.STATIC, "applied static"),
    ):
        if not files.is_named(byte):
            field = f"{byte}, 'int16', {-unit:g}" + (f", {delay[0]:g}" if delay[0] else "")
            remedy = f" If the traces still hold it, pass headers={{'delay': ({field})}}."
            setting = _setting(files, byte, what, SHIFTS + remedy * (delay.size == 1), "ms")
            yield setting._replace(values=1000 * files.headers.values(byte))
