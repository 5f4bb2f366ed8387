"""SRM and DFM against closed forms, the reference answers and the findings of Margrave's paper."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xqattn
from tests.studies.coverage import PAIRS, clean_vsp, noisy_runs, score
from tests.wells import DT, FIXED, RECIPES, SOURCES, plain_well, pulses, reference_well
from xqattn import wavelets
from xqattn.modelling.earth import make_earth


def test_the_reference_well_gives_its_expected_answers(reference_data):
    ds, picks = reference_well(reference_data, "down")
    expected = pd.read_csv(reference_data / "reference-well" / "expected.csv")
    ds = ds.assign(first_break=("depth", picks))
    recipe = RECIPES["reference-well"]
    np.testing.assert_allclose(ds.attn.srm(250, **recipe).q[1:], expected["q_srm"], rtol=0.005)
    whole = ds.attn.dfm(250, **recipe, refine=False, q_range=(5, 500)).q.values[1:]
    assert np.mean(abs(whole - expected["q_dfm"]) <= 1) >= 0.98


def test_the_field_shots_give_their_expected_answers(reference_data):
    expected = pd.read_csv(reference_data / "field-vsp" / "expected.csv")
    traces = np.load(reference_data / "field-vsp" / "downgoing.npy")[:, [0, -1]]
    picks = expected[["pick_top_s", "pick_bottom_s"]].to_numpy()
    ds = xqattn.from_array(traces, [1000, 1690], 0.002, first_break=picks)
    recipe = RECIPES["field-vsp"]
    np.testing.assert_allclose(ds.attn.srm(**recipe).q[:, 1], expected["q_srm"], rtol=0.005)
    whole = ds.attn.dfm(**recipe, refine=False, q_range=(5, 500)).q.values[:, 1]
    np.testing.assert_allclose(whole, expected["q_dfm"], atol=1)


@pytest.mark.parametrize("q", [20, 50, 150])
@pytest.mark.parametrize("wavelet", SOURCES.values(), ids=list(SOURCES))
def test_defaults_recover_the_q_of_a_homogeneous_earth(wavelet, q):
    ds = xqattn.model_vsp(make_earth([0], 2500, 2200, q), np.arange(500, 1501, 100), wavelet, 1.2)
    result = ds.drop_vars("first_break").attn.compare().isel(depth=slice(1, None))
    np.testing.assert_allclose(result["q"], q, rtol=0.02)
    assert not result["flag"].any()


def test_the_intercept_is_the_transmission():
    traces = pulses([0.2, 0.3], [0.002, 0.004]) * [[1], [0.7]]
    result = xqattn.from_array(traces, [500, 750], DT).attn.srm()
    assert result["transmission"][1] == pytest.approx(0.7, rel=0.002)


def echoed_well():
    """An echo after each arrival ripples the spectra, with no noise."""
    ds, rng = plain_well(), np.random.default_rng(1)
    time = ds["first_break"].values
    echo = pulses(time + rng.uniform(0.02, 0.08, time.size), time / 50)
    return ds.assign(amplitude=ds["amplitude"] + 0.2 * echo)


def test_without_noise_the_standard_error_is_that_of_the_regression():
    spectra = echoed_well().attn.spectra(window=(-0.1, 0.2), taper="boxcar")
    band = spectra.sel(frequency=slice(10, 80))
    ratio = np.log(band["amplitude"][-1] / band["amplitude"][0])
    line, covariance = np.polyfit(band["frequency"], ratio, 1, cov=True)
    result = spectra.attn.srm(band=(10, 80)).isel(depth=-1)
    assert result["ca"] == pytest.approx(-line[0] / np.pi)
    student = 2.093 / 1.96  # 21 frequencies
    assert result["ca_std"] == pytest.approx(student * np.sqrt(covariance[0, 0]) / np.pi, rel=0.01)


def test_padding_does_not_shrink_the_error():
    plain, padded = (
        echoed_well().attn.spectra(window=(-0.1, 0.2), n_fft=n).attn.srm(band=(10, 80))
        for n in (None, 1024)
    )
    np.testing.assert_allclose(padded["ca_std"], plain["ca_std"], rtol=0.2)
    assert (padded["ca_std"] / plain["ca_std"]).min() > 0.85


def test_dfm_finds_the_minimum_of_the_papers_objective():
    spectra = echoed_well().attn.spectra(window=FIXED["window"])
    band = spectra.sel(frequency=slice(*FIXED["band"]))
    f, power, time = band["frequency"].values, band["amplitude"].values ** 2, band["first_break"]

    def moments(p):
        centre = p @ f / p.sum(-1)
        return np.array([centre, p @ f**2 / p.sum(-1) - centre**2])

    trials = np.arange(5.0, 301.0)
    best = []
    for level in range(1, len(power)):
        decay = np.exp(-2 * np.pi * np.outer(float(time[level] - time[0]) / trials, f))
        terms = trials * (moments(power[0] * decay) - moments(power[level])[:, None]) ** 2
        best.append(trials[np.argmin((terms / terms.max(1, keepdims=True)).sum(0))])
    whole = spectra.attn.dfm(band=FIXED["band"], refine=False).q.values[1:]
    np.testing.assert_array_equal(whole, best)
    np.testing.assert_allclose(spectra.attn.dfm(band=FIXED["band"]).q[1:], best, atol=0.6)


def test_dfm_flags_the_limit_of_its_search():
    result = plain_well(q=500).attn.dfm().isel(depth=-1)
    assert result["q"] == pytest.approx(300)
    assert result["flag"] == xqattn.Flag.SEARCH_LIMIT
    assert plain_well(q=500).attn.dfm(q_range=(5, 900)).q[-1] == pytest.approx(500, rel=0.01)


def test_compare_adds_the_harmonic_mean(no_compute):
    with no_compute():
        result = echoed_well().chunk(depth=4).attn.compare(options={"dfm": {"refine": False}})
    srm, dfm, mean = result["q"].sel({"method": ["srm", "dfm", "harmonic_mean"]}).values
    np.testing.assert_allclose(1 / mean, (1 / srm + 1 / dfm) / 2)
    np.testing.assert_array_equal(dfm, dfm.round())
    with pytest.raises(xqattn.InputError, match="dfm"):
        plain_well().attn.compare(methods=["srm", "nonesuch"])


def test_ca_stays_stable_where_q_does_not():
    result = plain_well(q=100, noise=0.02, shots=100).attn.srm(**FIXED)
    near, far = (result.sel(depth=depth) for depth in (450, 1000))
    assert near["ca"].std() < far["ca"].std()
    assert near["q"].std() > 20 * far["q"].std()


def test_averaging_calms_the_ripple_from_residual_upgoing_waves():
    earth, source = xqattn.examples.margrave_earth(), wavelets.klauder((8, 96), DT)
    ds = xqattn.model_vsp(earth, np.arange(2185, 8000, 50), source, 1.4)
    residual = ds.assign(amplitude=ds["down"] + 0.3 * ds["up"])
    ripple = [
        float(data.attn.srm(2185, band=(10, 60)).ca.diff("depth", 2).std())
        for data in (residual, residual.attn.average(100), residual.attn.average(400))
    ]
    assert ripple[0] > 2 * ripple[1] > 4 * ripple[2]


def test_the_derivative_of_the_klauder_wavelet_lowers_q():
    ds = xqattn.examples.margrave_vsp().attn.separate()
    plain, derivative = (
        ds.attn.srm(wavelets.klauder((8, 96), DT, derivative=d)).sel(depth=slice(5000, None))
        for d in (False, True)
    )
    assert (derivative["q"] < plain["q"]).all()


@pytest.mark.parametrize(("colour", "average"), [("white", False), ("coloured", True)])
def test_intervals_cover_the_truth(colour, average):
    clean = clean_vsp(30)
    ds = noisy_runs(clean, 0.02, colour, runs=250).assign(first_break=clean["first_break"])
    spectra = (ds.attn.average(80) if average else ds).attn.spectra(window=(-0.06, 0.09), n_fft=200)
    time = clean["first_break"]
    truth = xr.DataArray([time.sel(depth=b) - time.sel(depth=a) for a, b in PAIRS], dims="pair")
    for verb in (spectra.attn.srm, spectra.attn.dfm):
        scores = score(verb(pairs=PAIRS), truth / 30)
        assert 0.92 < scores["coverage"].mean() < 0.98
        assert scores["flagged"].max() < 0.05


@pytest.mark.parametrize("gauge", ["10 m", float("nan"), -10])
def test_the_automatic_band_refuses_a_gauge_length_that_is_no_length(gauge):
    with pytest.raises(xqattn.InputError, match="gauge_length"):
        plain_well().assign_attrs(gauge_length=gauge).attn.srm()
