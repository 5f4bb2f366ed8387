import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.wells import DEPTH, DT, FIXED, VELOCITY, plain_well, pulses, with_level
from xqattn import Flag

ENDS = [(400, 1000)]
APART = 600 / VELOCITY
TIME = DEPTH / VELOCITY


def test_fit_error_is_equation_9_and_padding_adds_no_frequencies():
    traces = pulses(TIME, TIME / 50)
    traces[-1] += 0.2 * pulses(TIME[-1] + 0.044, TIME[-1] / 50)
    ds = xqattn.from_array(traces, DEPTH, DT, first_break=TIME)
    windows = [traces[n, round(TIME[n] / DT) - 40 :][:100] for n in (0, -1)]
    frequency = np.fft.rfftfreq(100, DT)[2:17]
    ratio = np.diff(np.log(abs(np.fft.rfft(windows)))[:, 2:17], axis=0)[0]
    spread = np.sqrt(np.polyfit(frequency, ratio, 1, full=True)[1][0] / (frequency.size - 2))
    expected = spread / (np.sqrt(frequency.size) * frequency.std()) / np.pi

    def fit_std(n_fft):
        spectra = ds.attn.spectra(window=(-0.08, 0.118), taper="boxcar", n_fft=n_fft)
        return spectra.attn.error_budget(pairs=ENDS, band=(10, 80)).fit_std.item()

    assert fit_std(100) == pytest.approx(expected, rel=1e-3)
    assert fit_std(400) == pytest.approx(expected, rel=0.15)


def test_slopes_and_timing_error_follow_equations_1_and_6():
    result = plain_well().attn.error_budget(pairs=ENDS, pick_error=0.002, units="dB/Hz/s", **FIXED)
    assert result.slope.item() == pytest.approx(-27.29 / 50, rel=1e-3)
    timing = np.sqrt(2) * 0.002 / APART * 27.29 / 50
    assert result.timing_std.item() == pytest.approx(timing, rel=1e-3)
    assert result.slope_std.item() == pytest.approx(timing, rel=1e-2)
    assert result.timing_std.units == "dB/Hz/s"
    assert result.position_std.item() < 0.01 * timing


def test_positioning_error_follows_the_change_of_ca_between_neighbours():
    zigzag = 2e-4 * (-1) ** np.arange(TIME.size)
    ds = xqattn.from_array(pulses(TIME, TIME / 50 + zigzag), DEPTH, DT, first_break=TIME)
    result = ds.attn.error_budget(pairs=ENDS, pick_error=0.001, **FIXED)
    assert result.position_std.item() == pytest.approx(np.sqrt(2) * 0.001 * 4e-4 / 0.02, rel=0.02)


@pytest.mark.parametrize("window", [(-0.025, 0.175), (-0.015, 0.1)])
def test_taper_bias_is_what_the_spectral_ratio_suffers(window):
    ds, options = plain_well(), {"band": (12, 70), "window": window, "taper": ("tukey", 0.2)}
    suffered = ds.attn.srm(pairs=ENDS, **options).ca.item() - APART / 50
    result = ds.attn.error_budget(pairs=ENDS, **options)
    assert abs(suffered) > 0.02 * APART / 50
    assert result.taper_bias.item() == pytest.approx(suffered, rel=0.3)
    assert result.q_low < 50 < result.q_high


def test_noise_terms_are_what_repeated_shots_show():
    ds = plain_well(q=25, depth=[400, 700, 1000], noise=0.05, shots=150)
    options = {"pairs": ENDS, "band": (12, 90), "window": FIXED["window"]}
    plain, result = ds.attn.srm(**options), ds.attn.error_budget(pick_error=0, **options)
    suffered = plain.ca.mean().item() - APART / 25
    assert suffered < -0.02 * APART / 25
    assert result.noise_bias.mean().item() == pytest.approx(suffered, rel=0.5)
    assert result.noise_std.mean().item() == pytest.approx(plain.ca.std().item(), rel=0.25)


def test_terms_add_up_as_in_equation_11():
    ds = plain_well(noise=0.02)
    result = ds.attn.error_budget(**FIXED).isel(depth=slice(1, None))
    squares = sum(result[f"{name}_std"] ** 2 for name in ("ripple", "noise", "timing", "position"))
    total = (1 - result.bias_gradient) ** 2 * squares + result.taper_std**2 + result.scatter_std**2
    np.testing.assert_allclose(result.ca_std**2, total)
    biased = result.ca + result.taper_bias + result.noise_bias
    np.testing.assert_allclose(biased, ds.attn.srm(**FIXED).ca[1:])


def test_every_choice_of_pairs_gives_the_same_pair():
    ds = plain_well(noise=0.01)

    def budget(**choice):
        return ds.attn.error_budget(**FIXED, **choice)[["ca", "ca_std"]].to_dataarray()

    expected = budget(pairs=ENDS).values[:, 0]
    by_layer = budget(layers=[400])
    assert by_layer.sizes["pair"] == DEPTH.size - 1
    for found in (by_layer[:, -1], budget(pairs="all")[:, 0, -1], budget(span=600)[:, -1]):
        np.testing.assert_allclose(found, expected)


def test_the_source_wavelet_serves_as_reference():
    result = plain_well().attn.error_budget(ref=xqattn.wavelets.ricker(40, DT), **FIXED)
    np.testing.assert_allclose(result.q, 50, rtol=0.01)


def test_a_dead_first_level_spoils_only_its_own_pairs():
    result = with_level(plain_well(), 400, np.nan).attn.error_budget(pairs="adjacent", **FIXED)
    assert result.flag.sel(depth=450) == Flag.DEAD_TRACE
    np.testing.assert_allclose(result.q.sel(depth=slice(500, None)), 50, rtol=0.01)
    assert np.isfinite(result.ca_std.sel(depth=slice(500, None))).all()


def test_lazy_and_the_same_for_any_chunks_and_gain(no_compute):
    ds = plain_well(noise=0.02, shots=2)
    with no_compute():
        lazy = ds.assign(amplitude=-1e-6 * ds.amplitude).chunk(shot=1, time=150).attn.error_budget()
    xr.testing.assert_allclose(lazy.compute(), ds.attn.error_budget(), rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"units": "dB"}, "dB/Hz/s"),
        ({"pick_error": -1}, "seconds"),
        ({"layers": [400], "ref": 400}, "chooses the pairs"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(xqattn.InputError, match=cause):
        plain_well().attn.error_budget(**options)
