"""Pick, separate and ``srm`` against the script that a user would write with SciPy.

Given a number of 4 MB shots, such as 2000 for 8 GB, it times the chain on a stored survey instead.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import scipy

import xqattn
from tests.benchmarks.survey import CHAIN, job_rows, write_walkaway
from tests.benchmarks.timing import best_times, row, table
from xqattn.modelling.earth import make_earth

DT, BAND, WINDOW = 0.002, (10, 90), (-0.06, 0.14)


def survey(shots, levels, samples=2000):
    """Shots of single-precision traces with Q = 60, one reflector below the well, and 1% noise."""
    depth = np.linspace(500, 2995, levels)
    earth = make_earth([0, 3100], [3500, 4500], 2300, q=60)
    one = xqattn.model_vsp(earth, depth, xqattn.wavelets.ricker(45, DT), DT * (samples - 1))
    gather = one["amplitude"].values.astype(np.float32)
    noise = np.random.default_rng(0).standard_normal((shots, *gather.shape), np.float32)
    return xqattn.from_array(gather + np.float32(0.01 * abs(gather[-1]).max()) * noise, depth, DT)


def scipy_script(gather):
    """Q of each level against the first: envelope picks, an FFT shift, a median and a line."""
    count = gather.shape[-1]
    pick = np.abs(scipy.signal.hilbert(gather)).argmax(axis=-1)
    ramp = np.exp(2j * np.pi * scipy.fft.rfftfreq(count) * (pick[:, None] - 100))
    flat = scipy.fft.irfft(scipy.fft.rfft(gather) * ramp.astype(np.complex64), count)
    down = scipy.ndimage.median_filter(flat, (11, 1))
    window = down[:, 100 + round(WINDOW[0] / DT) : 101 + round(WINDOW[1] / DT)]
    spectra = np.abs(scipy.fft.rfft(window * scipy.signal.windows.tukey(window.shape[-1], 0.3)))
    frequency = scipy.fft.rfftfreq(window.shape[-1], DT)
    band = (frequency >= BAND[0]) & (frequency <= BAND[1])
    slope = np.polyfit(frequency[band], np.log(spectra[1:, band] / spectra[0, band]).T, 1)[0]
    return -np.pi * DT * (pick[1:] - pick[0]) / np.where(slope == 0, np.nan, slope)


def chain(ds):
    return ds.attn.pick().attn.separate().attn.srm(band=BAND, window=WINDOW)


def against_the_script():
    ds = survey(4, 500)
    traces = ds["amplitude"].values
    ours, theirs = best_times(lambda: chain(ds), lambda: list(map(scipy_script, traces)), repeats=5)
    q = float(chain(ds)["q"][:, 250:].median()), np.median(scipy_script(traces[0])[250:])
    detail = (
        f"4 × 500 × 2,000: {1e3 * ours:.0f} ms against {1e3 * theirs:.0f} ms; "
        f"Q {q[0]:.1f} and {q[1]:.1f} for 60"
    )
    name = "pick, separate, `srm`: speed against the SciPy script"
    return row(name, theirs / ours, "at least 2.5", detail)


def in_fft_units(levels):
    ds = survey(1, levels, 2001).isel(shot=0)
    picked = ds.attn.pick()
    steps = {
        "`pick`": ds.attn.pick,
        "`separate`": picked.attn.separate,
        "`average`": lambda: picked.attn.average(50),
        "`flatten`": picked.attn.flatten,
    }
    unit, *seconds = best_times(lambda: scipy.fft.rfft(ds["amplitude"].values), *steps.values())
    return [
        row(f"{name} on {levels:,} × 2,001", taken / unit, "", f"{1e3 * taken:.0f} ms", "FFTs")
        for name, taken in zip(steps, seconds, strict=True)
    ]


def from_a_store(shots):
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.zarr"), Path(folder, "large.zarr")
        write_walkaway(small, shots // 10)
        write_walkaway(large, shots)
        return job_rows(CHAIN, 1, small, large)


def run(quick):
    return [against_the_script(), *in_fft_units(500 if quick else 2000)]


if __name__ == "__main__":
    print(table(from_a_store(int(sys.argv[1])) if sys.argv[1:] else run(quick=False)))
