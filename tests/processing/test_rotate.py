"""Rotation of receivers with converted waves, dead components and findings."""

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.studies.picks import walkaway
from tests.wells import DEPTH, DT, VELOCITY, pulses
from xqattn import Flag, TraceFlag

TIME = DEPTH / VELOCITY


def receivers(dip, azimuth=30, noise=1e-4):
    dip, azimuth = np.radians([dip, azimuth])
    motion = np.array([np.cos(dip), np.sin(dip) * np.cos(azimuth), np.sin(dip) * np.sin(azimuth)])
    traces = motion[:, None, None] * pulses(TIME, 0)
    traces += np.random.default_rng(0).normal(0, noise, traces.shape)
    ds = xqattn.from_array(traces, DEPTH, DT, dims=("component", "depth", "time"))
    return ds.assign_coords(component=["z", "x", "y"])


def left_out(ds):
    return ds["depth"][ds["trace_flag"] & int(TraceFlag.LEFT_OUT) != 0].values.tolist()


@pytest.mark.parametrize("fault", ["zero", "missing", "left out"])
@pytest.mark.parametrize(("dip", "lost"), [(10, []), (50, [700])])
def test_a_dead_component_gives_no_direction_and_no_false_trace(fault, dip, lost):
    ds = receivers(dip)
    bad = (ds["depth"] == 700) & (ds["component"] == "x")
    ds["amplitude"] = ds["amplitude"].where(~bad, {"zero": 0, "missing": np.nan}.get(fault, 1e3))
    if fault == "left out":
        ds["trace_flag"] = bad * np.uint32(TraceFlag.LEFT_OUT | TraceFlag.NOISY)
    turned = ds.attn.rotate()
    assert turned["depth"][turned["rotation_flag"] == Flag.DEAD_TRACE].values.tolist() == [700]
    np.testing.assert_allclose(turned["azimuth"], np.where(DEPTH == 700, np.nan, 30), atol=0.3)
    assert left_out(turned) == lost
    p = turned["amplitude"].sel(component="P").drop_sel(depth=lost)
    np.testing.assert_allclose(p, pulses(p["depth"].values / VELOCITY, 0), atol=0.02 * p.max())


def test_a_channel_that_is_silent_everywhere_is_dead_unless_the_data_are_a_model():
    assert not receivers(40, azimuth=0, noise=0).attn.rotate()["rotation_flag"].any()
    ds = receivers(40, noise=0.01)
    ds["amplitude"].loc["y"] = 0
    assert (ds.attn.rotate()["rotation_flag"] == Flag.DEAD_TRACE).all()
    for fill in (0, np.nan):
        muted = ds.assign(amplitude=ds["amplitude"].where(ds["time"] > 0.03, fill))
        assert (muted.attn.rotate()["rotation_flag"] == Flag.DEAD_TRACE).all()


def test_a_turned_trace_has_the_findings_of_its_components():
    ds = receivers(40)
    found = np.uint32([TraceFlag.HUM, 0, TraceFlag.SPIKE])
    ds["trace_flag"] = xr.DataArray(found, dims="component") * (ds["depth"] == 700)
    expected = (DEPTH == 700) * int(TraceFlag.HUM | TraceFlag.SPIKE)
    np.testing.assert_array_equal(ds.attn.rotate()["trace_flag"], expected)


def test_picks_on_sv_turn_the_traces_onto_the_ray_and_not_the_motion():
    shear = receivers(110)["amplitude"].shift(time=100, fill_value=0)
    ds = receivers(20).pipe(lambda ds: ds.assign(amplitude=ds["amplitude"] + shear))
    turned = ds.attn.pick(wave="SV", guide=dict(zip(DEPTH, TIME + 0.2, strict=True))).attn.rotate()
    np.testing.assert_allclose(turned["dip"], 20, atol=0.3)
    np.testing.assert_allclose(turned["azimuth"], 30, atol=0.3)


def test_a_p_wave_across_a_steep_sv_wave_turns_neither_its_dip_nor_its_sign():
    offset, spin = 100.0, np.random.default_rng(1).uniform(0, 2 * np.pi, DEPTH.size)[:, None]
    dip, times = np.arctan2(offset, DEPTH)[:, None], np.hypot(offset, DEPTH) / 1800
    shear = pulses(times, 0, 500)
    # A multiple along the same ray, which passes through the S wave on the way down.
    p = 0.8 * pulses(times + np.linspace(0.03, -0.03, DEPTH.size), 0, 500)
    down, out = p * np.cos(dip) - shear * np.sin(dip), p * np.sin(dip) + shear * np.cos(dip)
    traces = np.array([down, out * np.cos(spin), out * np.sin(spin)])
    ds = xqattn.from_array(traces, DEPTH, DT, dims=("component", "depth", "time"))
    ds = ds.assign(first_break=("depth", times, {"wave": "SV"}))
    turned = ds.assign_coords(component=["z", "x", "y"], offset=offset).attn.rotate()
    sv = turned["amplitude"].sel(component="SV").values
    likeness = (sv * shear).sum(axis=-1) / np.sqrt((sv**2).sum(axis=-1) * (shear**2).sum(axis=-1))
    # Where the two coincide, their sum is one straight motion, and nothing tells them apart.
    assert np.quantile(abs(likeness), 0.2) > 0.99
    assert (np.sign(likeness) == np.sign(likeness[0])).mean() > 0.85


@pytest.mark.parametrize("earth", ["earth_A", "earth_A_blocky"])
def test_converted_waves_flag_no_steep_ray_of_a_clean_walkaway(reference_data, earth):
    ds = walkaway(reference_data, earth)[0]
    traces, turn = ds["amplitude"].values, np.radians(35)
    traces[:, 1:] = traces[:, 1:2] * np.array([np.cos(turn), np.sin(turn)])[:, None, None]
    turned = ds.attn.rotate()
    sound = turned["rotation_flag"] == 0
    assert sound.where((turned["ray_dip"] > 6) & (turned["ray_dip"] < 60)).mean() > 0.95
    assert abs(turned["azimuth"] - 35).where(sound).max() < 0.1
