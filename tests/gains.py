"""Gains that vary in time, as processors apply them."""

from functools import partial

import numpy as np
import scipy


def agc(ds, seconds, power=2, trailing=False):
    traces = ds.amplitude.transpose(..., "time")
    size = round(seconds / float(ds.time[1] - ds.time[0])) | 1
    level = abs(np.nan_to_num(traces.values.astype(float))) ** power
    level = scipy.ndimage.uniform_filter1d(level, size, origin=trailing * (size // 2))
    level = abs(level) ** (1 / power)
    return ds.assign(amplitude=traces / (level + 1e-9 * level.max()))


def power_of_time(ds, power):
    return ds.assign(amplitude=ds.amplitude * ds.time.clip(1e-3) ** power)


def exponential(ds, decibels_a_second):
    return ds.assign(amplitude=ds.amplitude * 10 ** (decibels_a_second * ds.time / 20))


GAINS = {
    **{f"AGC of {seconds} s": partial(agc, seconds=seconds) for seconds in (0.05, 0.15, 0.5, 1)},
    "AGC of 0.25 s, mean absolute": partial(agc, seconds=0.25, power=1),
    "AGC of 0.25 s, trailing": partial(agc, seconds=0.25, power=1, trailing=True),
    "t": partial(power_of_time, power=1),
    "t squared": partial(power_of_time, power=2),
    "20 dB a second": partial(exponential, decibels_a_second=20),
}
