"""A file with every awkwardness at once gives the Q that the earth has."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import xqattn
from tests.io.seismic.segy_files import write_segy
from tests.studies import das_bias
from xqattn.modelling.earth import make_earth


def test_walkaway_with_delays_gaps_and_components(tmp_path):
    depth = np.arange(600, 1201, 50.0)
    ds = xqattn.model_vsp(
        make_earth([0], 2500, 2200, q=50), depth, xqattn.wavelets.ricker(30, 0.0005), 1.2
    )
    shot, level, channel = (part.ravel() for part in np.mgrid[:2, 12:-1:-1, :3])
    skipped = 100 + 37 * level  # In half milliseconds, so most delays fall between samples.
    traces = ds.amplitude.values[level[:, None], skipped[:, None] + 4 * np.arange(400)]
    fields = {9: shot, 29: 12 + channel, 37: 100 * shot, 109: 5 * skipped, 215: -10}
    present = ~((shot == 1) & (level == 4))
    fields = {byte: np.broadcast_to(values, shot.shape)[present] for byte, values in fields.items()}
    path = write_segy(
        tmp_path / "a.sgy", traces[present], depth[level[present]], fields=fields, code=1
    )
    result = xqattn.open_vsp(path, {"shot": 1}).sel(component="z").attn.srm(ref=600).compute()
    expected = np.full((2, 12), 50.0)
    expected[1, 3] = np.nan
    assert_allclose(result.q[:, 1:], expected, rtol=0.02)
    assert result.flag[1, 4] & xqattn.Flag.DEAD_TRACE


@pytest.mark.parametrize(("upper", "lower"), [(3000, 3000), (2500, 4000), (4000, 2500)])
def test_gauge_bias_follows_its_formula_and_can_be_removed(upper, lower):
    ds = das_bias.fibre(upper, lower, 10)
    assert_allclose(das_bias.q_across(ds).q, das_bias.predicted_q(upper, lower, 10), rtol=0.02)
    removed = das_bias.q_across(das_bias.corrected(ds, upper, lower))
    assert_allclose(removed.q, das_bias.Q, rtol=0.02)


def test_automatic_band_stays_under_the_notch():
    assert das_bias.q_across(das_bias.fibre(2500, 4000, 40), "auto").band_high < 2500 / 40
