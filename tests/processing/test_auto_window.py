"""The automatic window, and the noise where nothing precedes the arrival."""

import numpy as np
import pytest

import xqattn
from tests.estimators.hard_rock import hard_rock
from tests.wells import plain_well


def test_the_window_ends_before_a_coda_and_is_whole_without_one():
    quiet, ringing = (hard_rock(2, coda=coda).attn.spectra() for coda in (0.0, 0.3))
    # The pulse's period is 9 ms, and its coda starts 6 ms after it.
    assert (quiet.window_end > 0.03).all()
    assert ((ringing.window_end > 0.012) & (ringing.window_end < 0.02)).all()


def test_the_window_keeps_a_tube_wave_out():
    well = plain_well(noise=0.001)
    late = np.roll(well.amplitude.values, round(0.09 / float(well.time[1])), axis=-1)
    tubed = well.assign(amplitude=well.amplitude + 2 * late)
    marked = tubed.assign(tube_wave_time=well.first_break + 0.06)
    assert float(marked.attn.spectra().window_end) <= 0.06 < float(well.attn.spectra().window_end)
    assert float(marked.attn.srm().q[-1]) == pytest.approx(50, rel=0.03)


@pytest.mark.parametrize("samples", [600, 60])
def test_noise_is_measured_where_the_record_starts_at_the_arrival(samples):
    lag = 0.002 * np.arange(samples) - 0.02
    pulse = np.exp(-((lag / 0.01) ** 2)) * np.cos(2 * np.pi * 50 * lag)
    traces = pulse + 0.01 * np.random.default_rng(0).standard_normal((200, samples))
    ds = xqattn.from_array(traces, np.arange(200.0), 0.002, first_break=np.full(200, 0.02))
    spectra = ds.attn.spectra(window=(-0.02, 0.09))
    assert (spectra.noise_samples == 0).all()
    expected = 0.01 * np.linalg.norm(spectra.taper)
    assert float(np.sqrt((spectra.noise**2).mean())) == pytest.approx(expected, rel=0.3)
