import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.wells import DEPTH, FIXED, plain_well
from xqattn.core.blocks import map_kernel
from xqattn.core.provenance import as_attribute
from xqattn.core.results import Z95, common_values


def test_a_dataset_built_with_xarray_alone_works():
    ds = plain_well()
    own = xr.Dataset(
        {"geophone": (("time", "depth"), ds["amplitude"].values.T)},
        {"time": ds["time"].values, "depth": ("depth", DEPTH.astype(int), {"units": "Metres"})},
    )
    np.testing.assert_allclose(own.attn.srm().q[1:], 50, rtol=0.005)


def test_var_chooses_among_several():
    ds = plain_well().rename(amplitude="a").assign(b=plain_well(q=25)["amplitude"])
    with pytest.raises(xqattn.InputError, match=r"\['a', 'b'\].*var="):
        ds.attn.srm()
    np.testing.assert_allclose(ds.attn.srm(var="b").q[1:], 25, rtol=0.005)


def relabel(name, values, **attrs):
    return lambda ds: ds.assign_coords({name: (name, values(ds[name].values), attrs)})


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (relabel("depth", lambda z: z), "no units"),
        (relabel("depth", lambda z: z, units="furlong"), "furlong"),
        (relabel("depth", lambda z: np.minimum(z, 950), units="m"), "repeated: 950"),
        (relabel("depth", lambda z: np.where(z > 990, np.nan, z), units="m"), "missing"),
        (relabel("depth", lambda z: -z, units="m"), "positive down"),
        (relabel("time", lambda t: 1000 * t, units="ms"), "'ms'"),
        (relabel("time", lambda t: np.arange(t.size)), "whole numbers"),
        (relabel("time", lambda t: t**2), "evenly"),
        (relabel("time", lambda t: (t * 1e9).astype("m8[ns]")), "not seconds"),
        (lambda ds: ds.drop_vars("time"), "no time coordinate"),
        (lambda ds: ds.rename(depth="z"), "No variable lies on depth"),
        (lambda ds: ds.assign(first_break=ds.first_break * 1000), "not milliseconds"),
        (lambda ds: ds.assign(first_break=ds.first_break * np.nan), "Every first_break is NaN"),
        (lambda ds: ds.assign(amplitude=ds.amplitude + 0j), "real numbers"),
        (lambda ds: ds.isel(depth=[0]), "two levels"),
    ],
)
def test_a_broken_contract_names_its_cause(spoil, cause):
    with pytest.raises(xqattn.InputError, match=cause):
        spoil(plain_well()).attn.srm()


def test_unsorted_depths_give_the_sorted_result():
    ds = plain_well(noise=0.01)
    shuffled = ds.isel(depth=np.random.default_rng(0).permutation(DEPTH.size))
    xr.testing.assert_identical(shuffled.attn.srm(), ds.attn.srm())


def test_single_precision_axes_change_nothing():
    ds = plain_well(depth=DEPTH + 0.1)
    single = ds.assign_coords(depth=ds.depth.astype("f4"), time=ds.time.astype("f4"))
    np.testing.assert_allclose(single.attn.srm(400.1, **FIXED).q, ds.attn.srm(**FIXED).q, 1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"depth": [1, 2]}, "depth has 2 values"),
        ({"dt": 2}, "pass 0.002"),
        ({"dims": ("z", "time")}, "dims="),
        ({"first_break": [0.1]}, "first_break has shape"),
        ({"depth_units": "km"}, "Unknown depth units"),
    ],
)
def test_from_array_refuses_what_does_not_fit(options, cause):
    with pytest.raises(xqattn.InputError, match=cause):
        xqattn.from_array(np.ones((3, 50)), **{"depth": [1, 2, 3], "dt": 0.002, **options})


def test_from_array_keeps_picks_with_their_levels():
    traces = np.arange(24.0).reshape(4, 3, 2)
    picks = np.array([[3, 3.5], [1, 1.5], [2, 2.5]]) * 1e-3
    ds = xqattn.from_array(traces, [30, 10, 20], 0.002, "ft", picks, ("time", "depth", "shot"))
    assert ds["first_break"].sel(depth=30).values.tolist() == [0.003, 0.0035]
    np.testing.assert_array_equal(ds["amplitude"].sel(depth=30), traces[:, 0])


def test_the_interval_of_q_is_mapped_from_that_of_ca():
    found = common_values(np.array([4.0, 0.5, -4.0, 4.0]), 1 / Z95, np.array([60.0, 60, 60, -1]))
    np.testing.assert_allclose(found["q"], [15, 120, -15, np.nan])
    np.testing.assert_allclose(found["q_low"], [12, 40, -20, np.nan])
    np.testing.assert_allclose(found["q_high"], [20, np.inf, -12, np.nan])
    assert found["flag"].tolist() == [0, 0, 32, 128]


@pytest.mark.parametrize(
    ("value", "stored"),
    [(None, "none"), (True, "true"), ([3], 3.0), (("tukey", 0.2), '["tukey", 0.2]')],
)
def test_parameters_become_attributes_that_netcdf_takes(value, stored):
    assert as_attribute(value) == stored


def test_a_kernel_is_broadcast_and_mapped_over_any_chunks(no_compute):
    rng = np.random.default_rng(0)
    traces = xr.DataArray(rng.normal(size=(7, 3, 5)), dims=("time", "shot", "depth"))
    gain = xr.DataArray(rng.normal(size=(2, 5)), dims=("component", "depth"))

    def total(traces):
        inputs = {"x": (traces, ["time"]), "gain": (gain, [])}
        return map_kernel(lambda x, gain: {"y": x.sum(-1) * gain}, inputs, {"y": ([], float)}).y

    with no_compute():
        lazy = total(traces.chunk(time=2, shot=2, depth=3))
    for found in (lazy, total(traces)):
        xr.testing.assert_allclose(found, (traces.sum("time") * gain).transpose(*found.dims))
