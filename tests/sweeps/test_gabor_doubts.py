"""What ``gabor_q`` makes of its own picks, far sources, shear waves and left-out traces."""

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.wells import DT, plain_well, pulses
from xqattn import Flag, TraceFlag

pytestmark = pytest.mark.filterwarnings("ignore::xqattn.XqattnWarning")


@pytest.fixture(scope="module")
def shallow():
    return xqattn.examples.sweep_survey(sources=["V"], channels=1).isel(source=0)


def test_intervals_hold_with_automatic_picks_in_thin_units(shallow):
    given, own = (
        ds.attn.gabor_q([10, 50], band=(15, 200))
        for ds in (shallow, shallow.drop_vars("first_break"))
    )
    truth = xr.DataArray([20, 40], dims="layer")
    held = (own.q_low < truth) & (truth < own.q_high)
    assert held.where(own.flag == 0).mean() > 0.9
    assert ((own.q_mean_low < truth) & (truth < own.q_mean_high)).all()
    assert (own.q_mean_high / own.q_mean_low < 1.2).all()
    assert (given.q_mean_high / given.q_mean_low < 1.02).all()


def test_a_left_out_shot_is_filled_in(shallow):
    ds = shallow.copy(deep=True)
    at = {"sweep": 4, "depth": 30.0}
    ds["amplitude"].loc[at] *= 1.1
    ds["trace_flag"] = xr.zeros_like(ds.amplitude.isel(time=0, drop=True), np.uint32)
    ds["trace_flag"].loc[at] = TraceFlag.LEFT_OUT
    result = ds.attn.gabor_q([10, 50])
    assert result.filled.sel(at)
    np.testing.assert_allclose(result.q_mean, [20, 40], rtol=0.01)


def test_units_on_oblique_rays_are_flagged():
    ds = plain_well(depth=np.arange(200.0, 1501, 50), samples=500)
    near, far = (ds.assign_coords(offset=x).attn.gabor_q([200, 900]) for x in (20.0, 350.0))
    assert not (near.flag & Flag.GEOMETRY).any()
    assert (far.flag & Flag.GEOMETRY != 0).all("frequency").values.tolist() == [True, False]
    assert (far.well_flag & Flag.GEOMETRY).all()


def test_a_shear_source_gives_the_q_of_the_shear_wave():
    depth = np.arange(300.0, 701, 20)
    p, s = depth / 2500, depth / 1100
    ds = xqattn.from_array(pulses(p, p / 80, 500) + 8 * pulses(s, s / 40, 500, 30), depth, DT)
    for survey in (ds, ds.attn.pick()):
        result = survey.assign_coords(wave="SV").attn.gabor_q(spreading=None)
        assert result.q_mean.item() == pytest.approx(40, rel=0.1)
