"""Flattening, separation, averaging and the band-pass filter."""

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.wells import DT, FIXED, VELOCITY, plain_well, pulses, reference_well, with_level

LEVELS = np.arange(400.0, 1001.0, 15.0)
STEPS = {
    "pick": lambda ds: ds.attn.pick(),
    "flatten": lambda ds: ds.attn.flatten(),
    "median": lambda ds: ds.attn.separate(),
    "fk": lambda ds: ds.attn.separate("fk"),
    "average": lambda ds: ds.attn.average(60),
    "bandpass": lambda ds: ds.attn.bandpass((5, 110)),
}
every_step = pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)


@every_step
def test_a_step_is_lazy_and_indifferent_to_chunks_and_dim_order(step, no_compute):
    ds = plain_well(depth=LEVELS, noise=0.01, shots=3, picks=False).astype("float32")
    before = ds.copy(deep=True)
    with no_compute():
        lazy = step(ds.transpose("time", "depth", "shot").chunk(time=130, depth=9, shot=2))
    assert lazy["amplitude"].dims == ("time", "depth", "shot")
    assert lazy["amplitude"].dtype == lazy["amplitude"].values.dtype == np.float32
    eager = step(ds)
    xr.testing.assert_allclose(lazy.transpose(*eager.dims).compute(), eager, atol=1e-6)
    xr.testing.assert_identical(ds, before)


@every_step
def test_a_step_keeps_q_to_the_ends_of_an_uneven_well(step):
    depth = 400 + np.cumsum(np.random.default_rng(0).choice([8.0, 15.0, 30.0], 35))
    result = step(plain_well(depth=depth)).attn.srm(**FIXED)
    np.testing.assert_allclose(result["q"][5:], 50, rtol=0.015)


@every_step
@pytest.mark.parametrize("value", [0, np.nan])
def test_a_dead_trace_stays_dead_and_spoils_no_others(step, value):
    result = step(with_level(plain_well(depth=LEVELS), 700, value)).attn.srm(**FIXED)
    assert result["flag"].sel(depth=700) & xqattn.Flag.DEAD_TRACE
    np.testing.assert_allclose(result["q"].drop_sel(depth=700)[5:], 50, rtol=0.015)


def test_flatten_aligns_to_a_fraction_of_a_sample_and_can_be_undone():
    ds = plain_well(q=np.inf, depth=LEVELS + 0.7)
    flat = ds.attn.flatten(at=0.2)
    np.testing.assert_allclose(flat["amplitude"], pulses(np.full(LEVELS.size, 0.2), 0), atol=1e-6)
    xr.testing.assert_allclose(flat.attn.flatten(undo=True), ds, atol=1e-6)


@pytest.mark.parametrize("method", ["median", "fk"])
@pytest.mark.parametrize("flattened", [False, True])
def test_separate_recovers_two_known_fields(method, flattened):
    time = LEVELS / VELOCITY
    down, up = pulses(time, time / 80), 0.3 * pulses(0.84 - time, (0.84 - time) / 80)
    ds = xqattn.from_array(down + up, LEVELS, DT, first_break=time)
    if flattened:
        parts = ds.attn.flatten(at=0.16).attn.separate(method).attn.flatten(undo=True)
    else:
        parts = ds.attn.separate(method)
    assert np.linalg.norm(parts["up"] - up) < 0.2 * np.linalg.norm(up)
    np.testing.assert_allclose(parts["amplitude"] + parts["up"], down + up, atol=1e-4)


@pytest.mark.parametrize("method", ["median", "fk"])
def test_separate_comes_near_the_exact_downgoing_field(reference_data, method):
    total, down = (reference_well(reference_data, name)[0] for name in ("total", "down"))
    before, after = (
        np.linalg.norm(ds["amplitude"] - down["amplitude"])
        for ds in (total, total.attn.separate(method))
    )
    assert after < 0.4 * before


def test_average_is_the_aligned_mean_on_even_spacing():
    time = LEVELS / VELOCITY
    late = np.random.default_rng(0).normal(size=(LEVELS.size, 1))
    ds = xqattn.from_array(pulses(time, 0) + late * pulses(time + 0.2, 0), LEVELS, DT, "m", time)
    expected = pulses(time[20], 0) + late[17:24].mean() * pulses(time[20] + 0.2, 0)
    np.testing.assert_allclose(ds.attn.average(45)["amplitude"][20], expected, atol=1e-6)


def test_average_is_not_swayed_by_a_loud_reversed_or_clipped_trace():
    ds = plain_well(depth=LEVELS)
    trace = ds["amplitude"].sel(depth=805).values
    ds = with_level(ds, 700, -50 * ds["amplitude"].sel(depth=700))
    ds = with_level(ds, 805, trace.clip(-0.3 * trace.max(), 0.3 * trace.max()))
    result = ds.attn.average(60).attn.srm(**FIXED)
    assert result["flag"].sel(depth=805) & xqattn.Flag.CLIPPED_TRACE
    np.testing.assert_allclose(result["q"].drop_sel(depth=805)[5:], 50, rtol=0.015)


@pytest.mark.parametrize("times", [1, 2])
def test_error_bars_know_the_noise_that_averaged_levels_share(times):
    ds = plain_well(depth=LEVELS[:25], noise=0.02, shots=120)
    for _ in range(times):
        ds = ds.attn.average(60)
    result = ds.isel(depth=slice(None, None, 2)).attn.srm(pairs=[(550, 580), (400, 760)], **FIXED)
    np.testing.assert_allclose(result["ca_std"].mean("shot"), result["ca"].std("shot"), rtol=0.22)


def test_bandpass_keeps_the_band_and_moves_nothing():
    time = DT * np.arange(2000)
    kept = np.sin(2 * np.pi * 30 * time + 1)
    traces = kept + np.sin(2 * np.pi * 2 * time) + np.sin(2 * np.pi * 120 * time)
    filtered = xqattn.from_array(traces[None], [100], DT).attn.bandpass((5, 10, 80, 100))
    np.testing.assert_allclose(filtered["amplitude"][0, 500:1500], kept[500:1500], atol=2e-3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda ds: ds.attn.average(5), "fewer than three levels"),
        (lambda ds: ds.attn.average(-50), "positive"),
        (lambda ds: ds.attn.separate("radon"), "median, fk"),
        (lambda ds: ds.attn.separate(half_width=1), "no other level"),
        (lambda ds: ds.isel(depth=slice(3)).attn.separate(), "at least 5 levels"),
        (lambda ds: ds.attn.flatten(at=100), "off the record"),
        (lambda ds: ds.attn.flatten(undo=True), "no flattening"),
        (lambda ds: ds.attn.bandpass((10, 300)), "Nyquist"),
    ],
)
def test_a_wrong_argument_names_its_cause(call, cause):
    with pytest.raises(xqattn.InputError, match=cause):
        call(plain_well())


def test_depths_in_single_precision_average_the_same_levels():
    ds = xqattn.examples.wang_five_layer(noise=0.01)
    feet = (ds.depth.values + 3000) / 0.3048
    rounded = ds.assign_coords(depth=("depth", feet.astype("f4"), {"units": "ft"}))
    found, expected = rounded.attn.average(40 / 0.3048), ds.attn.average(40)
    np.testing.assert_allclose(found["amplitude"], expected["amplitude"], atol=1e-5)


@every_step
@pytest.mark.parametrize("picks", [False, True])
def test_a_left_out_trace_takes_no_part_and_counts_as_dead(step, picks):
    ds = plain_well(depth=LEVELS, picks=picks)
    ds = with_level(ds, 700, np.random.default_rng(0).normal(0, 50, ds.sizes["time"]))
    ds["trace_flag"] = (ds["depth"] == 700).astype("uint32") * int(xqattn.TraceFlag.LEFT_OUT)
    result = step(ds).attn.srm(**FIXED)
    assert result["flag"].sel(depth=700) & xqattn.Flag.DEAD_TRACE
    np.testing.assert_allclose(result["q"].drop_sel(depth=700)[5:], 50, rtol=0.015)


@every_step
def test_a_step_keeps_the_attributes_of_the_axes(step):
    ds = plain_well(depth=LEVELS, picks=False)
    ds["depth"].attrs["axis"], ds["time"].attrs["axis"] = "Z", "T"
    for result in (step(ds), step(ds.chunk())):
        assert (result["depth"].attrs, result["time"].attrs) == (ds.depth.attrs, ds.time.attrs)
