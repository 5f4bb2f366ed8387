import numpy as np
import pytest

import xqattn
from tests.wells import DEPTH, DT, VELOCITY, plain_well, pulses, reference_well, with_level
from xqattn import wavelets
from xqattn.modelling.earth import make_earth

LEVELS = np.arange(400.0, 1000.0, 13.0)


def picks_of(ds):
    return ds.attn.pick()["first_break"].values


def test_a_zero_phase_pulse_is_picked_at_its_peak():
    ds = plain_well(depth=LEVELS, picks=False)
    np.testing.assert_allclose(picks_of(ds), LEVELS / VELOCITY, atol=0.03 * DT)


@pytest.mark.parametrize(
    "wavelet", [wavelets.minimum_phase(30, DT), wavelets.klauder((8, 96), DT, derivative=True)]
)
def test_any_source_is_picked_on_the_same_phase_at_every_level(wavelet):
    ds = xqattn.model_vsp(make_earth([0], VELOCITY, 2200), LEVELS, wavelet, 0.8)
    assert np.ptp(picks_of(ds) - LEVELS / VELOCITY) < 0.05 * DT


@pytest.mark.parametrize("noise", [0, 0.1])
def test_the_reference_well_has_no_cycle_skip(reference_data, noise):
    ds, rays = reference_well(reference_data, "total")
    traces = ds["amplitude"]
    scale = noise * float(abs(traces[-1]).max())
    noisy = traces + scale * np.random.default_rng(0).standard_normal(traces.shape)
    lag = picks_of(ds.assign(amplitude=noisy)) - rays
    assert np.abs(np.diff(lag)).max() < 0.75 * DT
    assert np.ptp(lag) < 1.5 * DT


def test_a_stronger_tube_wave_and_a_burst_of_noise_are_passed_over():
    time = LEVELS / VELOCITY
    traces = pulses(time, 0.002, 500) + 3 * pulses(LEVELS / 1400, 0.002, 500)
    traces[20] += 0.8 * pulses(0.05, 0.002, 500)
    np.testing.assert_allclose(picks_of(xqattn.from_array(traces, LEVELS, DT)), time, atol=DT / 10)


def test_statics_and_reversed_traces_are_followed():
    rng = np.random.default_rng(0)
    time = LEVELS / VELOCITY + rng.normal(0, 0.006, LEVELS.size)
    traces = pulses(time, time / 50) * rng.choice([-1, 1], (LEVELS.size, 1))
    np.testing.assert_allclose(picks_of(xqattn.from_array(traces, LEVELS, DT)), time, atol=DT / 10)


def test_a_dead_trace_has_no_pick():
    picks = picks_of(with_level(plain_well(), 700, np.nan))
    np.testing.assert_allclose(picks, np.where(DEPTH == 700, np.nan, DEPTH / VELOCITY), atol=1e-4)


def test_a_recording_delay_counts():
    ds = plain_well(picks=False).isel(time=slice(30, None))
    np.testing.assert_allclose(picks_of(ds), DEPTH / VELOCITY, atol=1e-4)
