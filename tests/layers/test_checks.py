"""The halves, the sonic drift and the evidence of a fit, with their pictures."""

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.estimators import models
from tests.estimators.models import FIVE_Q, FIVE_TOPS, FIVE_VP
from tests.wells import reference_well
from xqattn import Flag, InputError
from xqattn.display import style


@pytest.fixture(scope="module")
def well():
    return models.five_layers(0.003, dt=0.002)


def sonic_logs(base=1000):
    """The five layers' velocities, which hold at e times 30 Hz, as a sonic tool would read them."""
    depth = np.arange(0.0, base + 1)
    vp = FIVE_VP * (1 + np.log(12_500 / (np.e * 30)) / np.pi / FIVE_Q)
    vp = vp[np.minimum(depth // 200, 4).astype(int)]
    return xr.Dataset({"vp": ("depth", vp)}, {"depth": ("depth", depth, {"units": "m"})})


def test_halves_agree_until_every_other_level_loses_more(well):
    found = well.attn.halves(FIVE_TOPS)
    assert (abs(found.z_score) < 3).all()
    np.testing.assert_allclose([found.q_odd[:3], found.q_even[:3]], [FIVE_Q[:3]] * 2, rtol=0.12)
    times, gains = models.five_layer_paths(well.depth.values)
    lossier = models.well(well.depth.values, times, FIVE_Q / 1.5, gains, 30.0, 0.003, dt=0.002)
    mixed = well.where(xr.DataArray(np.arange(51) % 2 == 0, dims="depth"), lossier)
    found = mixed.attn.halves(FIVE_TOPS)
    assert not found.agree[:3].any()
    np.testing.assert_allclose(found.difference[:3], -0.5 / FIVE_Q[:3], rtol=0.25)


def test_halves_separate_only_once_and_refuse_an_average(well, no_compute):
    with no_compute():
        lazy = well.chunk(depth=20).attn.separate().attn.halves([0, 400])
    np.testing.assert_allclose(lazy.q_odd, well.attn.halves([0, 400]).q_odd, rtol=1e-4)
    with pytest.raises(InputError, match="must agree"):
        well.attn.average(40).attn.halves([0])
    with pytest.raises(InputError, match="at least 10"):
        well.isel(depth=slice(9)).attn.halves([0])


def test_drift_gives_q_whatever_the_gains_polarities_and_picks(well, no_compute):
    rng = np.random.default_rng(0)
    gain = xr.DataArray(rng.choice([-20, 0.1, 1, 3], 51), dims="depth")
    picks = well.first_break + 0.001 * rng.standard_normal(51)
    with no_compute():
        changed = well.assign(amplitude=well.amplitude * gain, first_break=picks).chunk()
        found = changed.attn.drift_q(sonic_logs(), FIVE_TOPS)
    np.testing.assert_allclose(1 / found.q, 1 / FIVE_Q, atol=0.002)
    assert not found.flag.any()


def test_a_sonic_that_reads_slow_stays_inside_the_interval(well):
    found = well.attn.drift_q(sonic_logs() / 1.01, FIVE_TOPS)
    assert (found.q > 1.1 * FIVE_Q).all()
    assert (found.q_low < FIVE_Q).all()


def test_layers_below_the_logs_are_flagged(well):
    found = well.attn.drift_q(sonic_logs(590), FIVE_TOPS)
    assert ((found.flag & Flag.BELOW_LOGS) > 0).values.tolist() == [False] * 3 + [True] * 2
    assert found.q[3:].isnull().all()
    with pytest.raises(InputError, match="4 levels in the logs"):
        well.attn.drift_q(sonic_logs(50), FIVE_TOPS)


def test_drift_finds_the_intrinsic_q_of_the_reference_well(reference_data):
    logs = xqattn.read_las(reference_data / "reference-well" / "logs.las")
    ds = reference_well(reference_data, "total")[0]
    found = ds.attn.drift_q(logs, [250, 500, 820, 1210, 1430])
    np.testing.assert_allclose(1 / found.q, 1 / np.array([40, 70, 30, 55, 110]), atol=0.0015)


def test_evidence_changes_no_answer_and_shows_the_level_that_was_left_out(well):
    ds = well.copy(deep=True)
    ds["amplitude"][20] = models.DAMAGE["muffled"](ds.amplitude.values[20], None)
    found = ds.attn.interval_q(FIVE_TOPS, evidence=True)
    xr.testing.assert_equal(found.q, ds.attn.interval_q(FIVE_TOPS).q)
    assert np.flatnonzero(found.level_used == 0).tolist() == [20]
    true_ca = models.five_layer_paths(ds.depth.values)[0] @ (1 / FIVE_Q)
    np.testing.assert_allclose(found.fitted_ca, true_ca, atol=4e-4)
    scores = ((found.level_ca - found.fitted_ca) / found.level_ca_std).drop_isel(depth=20)
    assert 0.6 < scores.std() < 1.4
    assert abs(found.residual_spectrum.sel(frequency=slice(20, 40))).median() < 0.2


def test_each_check_has_a_picture(well):
    evidence = well.attn.interval_q(FIVE_TOPS, evidence=True)
    results = {
        "evidence": evidence,
        "residuals": evidence,
        None: well.attn.halves([0, 400]),
        "drift": well.attn.drift_q(sonic_logs(), FIVE_TOPS),
    }
    for kind, result in results.items():
        axes = result.attn.plot(kind, ax=style.detached_figure())
        assert axes[0].get_ylabel() == "Depth (m)"
        assert all(ax.get_xlabel() and ax.yaxis_inverted() for ax in axes)
    with pytest.raises(InputError, match="evidence=True"):
        results["drift"].attn.plot("evidence")
