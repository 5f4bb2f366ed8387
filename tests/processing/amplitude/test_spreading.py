import numpy as np
import pytest
import xarray as xr

import xqattn

DEPTH = np.array([100.0, 200, 300, 400])
PICKS = np.array([0.05, 0.1, 0.125, 0.15])
NEWMAN = [100, 200, 400, 600]
LOGS = xr.Dataset(
    {"vp": ("depth", [2000.0, 4000])}, coords={"depth": ("depth", [0.0, 200], {"units": "m"})}
)


def ones(scale=1.0, units="m"):
    return xqattn.from_array(np.ones((4, 200), "f4"), DEPTH * scale, 0.002, units, PICKS)


def gain(ds, *args, **kwargs):
    return ds.attn.correct_spreading(*args, **kwargs).amplitude.isel(time=0).values


@pytest.mark.parametrize(("scale", "units"), [(1, "m"), (1 / 0.3048, "ft")])
def test_gains_are_the_closed_forms_in_either_unit(scale, units):
    ds = ones(scale, units)
    np.testing.assert_allclose(gain(ds), DEPTH, rtol=1e-6)
    np.testing.assert_allclose(gain(ds, logs=LOGS), NEWMAN, rtol=1e-6)
    np.testing.assert_allclose(gain(ds, "newman"), NEWMAN, rtol=1e-6)
    deviated = ds.assign_coords(offset=-50 * scale, tvd=("depth", 0.9 * DEPTH * scale))
    np.testing.assert_allclose(gain(deviated), np.hypot(50, 0.9 * DEPTH), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"logs": LOGS.isel(depth=[0])}])
def test_a_vertical_component_is_turned_to_the_ray(options):
    ds = ones().assign_coords(offset=300.0)
    np.testing.assert_allclose(
        gain(ds, vertical=True, **options), (DEPTH**2 + 300**2) / DEPTH, rtol=1e-6
    )


def test_logs_follow_a_deviated_well_to_vertical_depth():
    ds = ones().assign_coords(tvd=("depth", 0.5 * DEPTH))
    np.testing.assert_allclose(gain(ds, logs=LOGS), 0.5 * np.array(NEWMAN), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"logs": LOGS}, {"method": "newman", "vertical": True}])
def test_walkaway_is_lazy_single_precision_and_the_same_in_chunks(options, no_compute):
    ds = xr.concat([ones()] * 2, "shot").assign_coords(offset=("shot", [0.0, 80]))
    with no_compute():
        lazy = ds.chunk(shot=1, depth=3, time=70).attn.correct_spreading(**options)
    assert lazy.amplitude.dtype == np.float32
    xr.testing.assert_allclose(lazy.compute(), ds.attn.correct_spreading(**options))
    assert lazy.depth.attrs["units"] == "m"


def test_a_level_without_a_pick_is_still_corrected():
    ds = ones()
    ds["first_break"] = ds.first_break.where(ds.depth != 300)
    np.testing.assert_allclose(gain(ds, "newman"), NEWMAN, rtol=1e-6)


def test_refusals():
    with pytest.raises(xqattn.InputError, match="already corrected"):
        ones().attn.correct_spreading().attn.correct_spreading()
    with pytest.raises(xqattn.InputError, match="straight, newman"):
        gain(ones(), "spherical")
    with pytest.raises(xqattn.InputError, match="m/s"):
        gain(ones(), logs=LOGS / 1000)
