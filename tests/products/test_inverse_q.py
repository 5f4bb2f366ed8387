"""The inverse Q filter against pulses that were attenuated without the package."""

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.estimators import models
from tests.products.reflections import DT, reflections, restored_share, surface
from xqattn import InputError


@pytest.mark.parametrize(("q", "limit"), [(30, 40), (50, 20), (50, 60), (200, 40)])
@pytest.mark.parametrize("kind", ["Ricker", "minimum phase"])
def test_restores_every_pulse_of_a_trace_within_the_stable_band(q, limit, kind):
    times = np.array([0.3, 0.8, 1.3])
    restored = surface(reflections(times[:, None], [q], kind)).attn.inverse_q(q, gain_limit=limit)
    for time in times:
        assert restored_share(restored.amplitude.values, time, time / q, limit, kind) > 0.99


@pytest.mark.parametrize(
    ("kind", "time_zero", "least"),
    [("Ricker", 0, 0.99), ("minimum phase", 0, 0.98), ("minimum phase", 0.022, 0.99)],
)
def test_at_low_q_time_must_count_from_the_centre_of_the_wavelet(kind, time_zero, least):
    """The minimum-phase wavelet's energy lags by 22 ms, which the filter takes for travel."""
    times = np.array([0.3, 0.8, 1.3])
    lossy = surface(reflections(times[:, None], [20], kind))
    restored = lossy.assign_coords(time=lossy.time - time_zero).attn.inverse_q(20).amplitude.values
    assert min(restored_share(restored, time, time / 20, 40, kind) for time in times) > least


@pytest.mark.parametrize("mode", ["both", "amplitude", "phase"])
@pytest.mark.parametrize(("q", "limit"), [(10, 6), (30, 20), (100, 40)])
def test_no_trace_at_all_gains_more_than_the_limit(mode, q, limit):
    matrix = surface(np.eye(500)).attn.inverse_q(q, mode=mode, gain_limit=limit).amplitude.values
    most = np.linalg.norm(matrix, 2)
    assert most <= 10 ** (limit / 20) * (1 + 1e-9)
    assert mode == "phase" or most > 0.6 * min(10 ** (limit / 20), np.exp(np.pi * 200 / q))


def test_a_stationary_filter_peaks_at_the_limit_and_leaves_noise_alone():
    spike = xqattn.from_array(np.eye(1000)[[500]], [2000.0], DT, first_break=[1.0])
    out = spike.attn.inverse_q(40, wave="down", gain_limit=30).amplitude.values[0]
    gain, frequency = np.abs(np.fft.rfft(out)), np.fft.rfftfreq(1000, DT)
    assert 29.7 < 20 * np.log10(gain.max()) < 30
    assert gain[frequency == 10] == pytest.approx(np.exp(np.pi * 10 / 40), rel=0.01)
    assert gain[frequency == 240] == pytest.approx(1, abs=0.01)


def test_amplitude_and_phase_are_restored_separately():
    lossy, clean = reflections([[0.5]], [40]), reflections([[0.5]], [np.inf])
    size = {"lossy": lossy, "clean": clean}
    for mode in ("amplitude", "phase"):
        size[mode] = surface(lossy).attn.inverse_q(40, mode=mode, gain_limit=60).amplitude.values
    spectra = {name: np.fft.rfft(trace)[30:100] for name, trace in size.items()}
    np.testing.assert_allclose(abs(spectra["amplitude"]), abs(spectra["clean"]), rtol=0.05)
    np.testing.assert_allclose(abs(spectra["phase"]), abs(spectra["lossy"]), rtol=0.08)
    assert np.abs(np.angle(spectra["phase"] / spectra["clean"])).max() < 0.05
    assert np.abs(np.angle(spectra["amplitude"] / spectra["lossy"])).max() < 0.1


PROFILES = {
    "layers": lambda ds: ds.attn.interval_q(models.FIVE_TOPS),
    "smooth": lambda ds: ds.attn.interval_q(),
    "one reference": lambda ds: ds.attn.mle(),
    "adjacent": lambda ds: ds.attn.srm(pairs="adjacent"),
    "intervals": lambda ds: ds.attn.srm().attn.to_interval(),
    "table": lambda ds: ds.attn.interval_q(models.FIVE_TOPS).attn.to_two_way_time(),
    "earth": lambda ds: xqattn.examples.wang_five_layer_earth(),
}


@pytest.mark.parametrize("profile", PROFILES)
def test_any_profile_gives_every_level_the_source_pulse_back(profile):
    ds = models.five_layers(dt=0.002, levels=21)
    restored = ds.attn.inverse_q(PROFILES[profile](ds), wave="down", gain_limit=60)
    assert np.abs(restored.attn.srm().ca).max() < 0.01 * ds.attn.srm().ca.max()
    gains = models.five_layer_paths(ds.depth.values)[1]
    energy = np.sqrt((restored.amplitude**2).sum("time"))
    np.testing.assert_allclose(energy / energy[0], gains, rtol=0.02)


def test_picks_move_with_the_arrivals_and_flattening_changes_nothing():
    ds = models.five_layers(dt=0.002, levels=11).attn.pick()
    earth = xqattn.examples.wang_five_layer_earth()
    restored = ds.attn.inverse_q(earth, reference_frequency=12_500)
    again = restored.drop_vars("first_break").attn.pick().first_break
    assert (ds.first_break - again)[-1] > 0.01
    np.testing.assert_allclose(restored.first_break, again, atol=0.002)
    flat = ds.attn.flatten(at=0.1).attn.inverse_q(earth, reference_frequency=12_500)
    np.testing.assert_allclose(
        flat.attn.flatten(undo=True).amplitude, restored.amplitude, atol=0.01
    )


@pytest.mark.parametrize("level", [None, 0.15])
def test_reflections_cross_the_layers_twice(level):
    """Q is 30 down to 0.2 s one way, then 120 down to a reflector at 0.5 s."""
    axis = {"two_way_time": [0.4, 2.0]}
    q = xr.DataArray([30.0, 120.0], axis)
    path = np.array([0.4 - (level or 0), 0.6])
    trace = reflections([path], [30, 120])
    ds = (
        xqattn.from_array(trace[None], [400.0], DT, first_break=[level])
        if level
        else surface(trace)
    )
    restored = ds.attn.inverse_q(q, gain_limit=60).amplitude.values.ravel()
    assert restored_share(restored, path.sum(), path @ [1 / 30, 1 / 120], 60) > 0.995
    assert restored.max() == pytest.approx(1, abs=0.05)


def test_is_lazy_and_the_same_for_any_chunks_and_order(no_compute):
    ds = models.five_layers(0.002, 2, dt=0.004, levels=11)
    expected = ds.attn.inverse_q(ds.attn.interval_q(models.FIVE_TOPS))
    chunked = ds.transpose("time", "run", "depth").chunk(time=70, depth=4, run=1)
    with no_compute():
        lazy = chunked.attn.inverse_q(chunked.attn.interval_q(models.FIVE_TOPS))
    assert lazy.amplitude.dims == ("time", "run", "depth")
    xr.testing.assert_allclose(lazy, expected, atol=1e-6, check_dim_order=False)


def test_gaps_stay_gaps_and_infinite_q_changes_nothing():
    ds = models.five_layers(dt=0.004, levels=6).astype("float32")
    ds["amplitude"][2, 5] = ds["first_break"][3] = np.nan
    same = ds.attn.inverse_q(np.inf)
    assert same.amplitude.dtype == np.float32
    np.testing.assert_allclose(same.amplitude, ds.amplitude, atol=1e-6)
    restored = ds.attn.inverse_q(xqattn.examples.wang_five_layer_earth()).amplitude
    assert int(restored.isnull().sum()) == 1
    assert restored[3].max() > 1.5 * ds.amplitude[3].max()


def test_widens_the_band_of_a_real_gather(reference_data):
    ds = xqattn.open_gather(reference_data / "gathers" / "cdp700.su", chunks=None)
    late = [d.amplitude.sel(time=slice(1, 2)).values for d in (ds, ds.attn.inverse_q(100))]
    before, after = ((np.abs(np.fft.rfft(x * np.hanning(x.shape[-1]))) ** 2).sum(0) for x in late)
    assert np.sqrt(after[30] / before[30]) == pytest.approx(
        np.exp(np.pi * 30 * 1.5 / 100), rel=0.25
    )


@pytest.mark.parametrize(
    ("q", "options", "message"),
    [
        (-40, {}, "positive"),
        (np.nan, {}, "positive"),
        (0.02, {}, "not 1/Q"),
        ([40, 60], {}, "no times"),
        (xr.DataArray([40.0, 60.0], dims="layer"), {}, "whole result"),
        (xr.DataArray([40.0, 60.0, 80.0], dims="run"), {}, "differ along"),
        (xr.DataArray([40.0, 60.0], {"two_way_time": [400, 900]}), {}, "milliseconds"),
        (xr.DataArray([-40.0, -60.0], {"two_way_time": [0.4, 0.9]}), {}, "negative"),
        (40, {"mode": "gain"}, "amplitude"),
        (40, {"gain_limit": 0}, "dB"),
        (40, {"gain_limit": 1000}, "dB"),
        (40, {"overburden_q": 30}, "uniform"),
    ],
)
def test_bad_arguments_are_named(q, options, message):
    with pytest.raises(InputError, match=message):
        models.two_layers(runs=2, dt=0.004).attn.inverse_q(q, **options)
