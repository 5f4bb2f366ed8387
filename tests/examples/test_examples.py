import numpy as np
import pytest
import xarray as xr

import xqattn
from xqattn import examples


def test_margrave_survey_has_the_papers_geometry_and_its_truth():
    ds, truth = examples.margrave_vsp(), examples.margrave_truth()
    assert ds.depth.attrs["units"] == "ft"
    assert ds.depth.values[[0, 1, -1]].tolist() == [2185, 2235, 13785]
    deep = {"depth": slice(5000, None)}
    estimate = ds.attn.separate().attn.srm(ref=2185).q.sel(deep)
    assert np.median(np.abs(estimate / truth.q.sel(deep) - 1)) < 0.05
    assert (truth.q < truth.q_intrinsic).sel(deep).all()


def test_a_seed_fixes_the_earth():
    first, again, other = (examples.thin_bedded_earth(seed=seed) for seed in (1, 1, 2))
    xr.testing.assert_identical(first, again)
    assert not first.equals(other)


def test_wang_two_layer_follows_the_law_with_its_transmission():
    ds = examples.wang_two_layer(q=40)
    hertz = np.fft.rfftfreq(ds.sizes["time"], 0.001)[20:50]
    upper, lower = np.abs(np.fft.rfft(ds.amplitude))[:, 20:50]
    slope, intercept = np.polyfit(hertz, np.log(lower / upper), 1)
    assert -np.pi * 0.3 / slope == pytest.approx(40, rel=0.005)
    assert np.exp(intercept) == pytest.approx(0.87, rel=0.01)
    noisy = examples.wang_two_layer(q=40, noise=0.05, runs=4)
    assert float((noisy.amplitude - ds.amplitude).std()) == pytest.approx(0.05, rel=0.05)


def test_wang_five_layer_has_the_densities_and_times_of_table_1():
    density = examples.wang_five_layer_earth().density
    np.testing.assert_allclose(density, [2192.0, 2294.3, 2073.1, 2384.4, 2539.0], atol=0.1)
    times = examples.wang_five_layer().first_break[::10].diff("depth")
    np.testing.assert_allclose(200 / times, [2500, 3000, 2000, 3500, 4500])


def test_haase_gather_decays_along_the_hyperbola():
    ds = examples.haase_gather(q=50).sel(offset=[0, 2000])
    near, far = np.abs(np.fft.rfft(ds.amplitude, 2000))[:, 100]
    extra = (np.hypot(2000, 1000) - 1000) / 3000 * (1 + np.log(10_000 / 50) / (50 * np.pi))
    assert far / near == pytest.approx(np.exp(-np.pi * extra), rel=0.01)


def test_synthetic_logs_have_the_faults_asked_for():
    earth = examples.thin_bedded_earth()
    clean = examples.synthetic_logs(earth, 200, 1200)
    faulty = examples.synthetic_logs(earth, 200, 1200, noise=0.02, depth_error=1, drift=0.03)
    np.testing.assert_allclose(faulty.depth.values - clean.depth.values, 1)
    ratio = faulty.vp.values / clean.vp.values
    assert (ratio.mean(), ratio.std()) == pytest.approx((1.03, 0.0206), abs=0.001)


@pytest.mark.parametrize(
    "make",
    [
        lambda: examples.thin_bedded_earth([0, 500], [40]),
        lambda: examples.thin_bedded_earth(base=900),
        lambda: examples.margrave_truth(ref=100),
        lambda: examples.haase_gather(q=0),
        lambda: examples.wang_two_layer(runs=0),
    ],
)
def test_bad_arguments_are_refused(make):
    with pytest.raises(xqattn.InputError):
        make()
