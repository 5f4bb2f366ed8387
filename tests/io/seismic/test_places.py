"""Geometry and components from the headers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.io.seismic.remedies import offered, said
from tests.io.seismic.segy_files import noise, write_seg2, write_segy
from xqattn import XqattnWarning, open_vsp

pytestmark = pytest.mark.filterwarnings("error::xqattn.XqattnWarning")

DEPTH = np.array([500.0, 600, 700, 800])
#: The well is vertical to 500, and then runs east along a 3-4-5 triangle.
TVD, EAST = 500 + 0.8 * (DEPTH - 500), 0.6 * (DEPTH - 500)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "well.sgy"


def test_walkaround_over_hills_into_a_deviated_well(path):
    shot, level = np.divmod(np.arange(12), 4)
    x, y, ground = np.array([[0, 400, -300], [400, 0, -400], [900, 880, 930]])[:, shot]
    fields = {9: 1 + shot, 233: DEPTH[level], 41: 910 - TVD[level], 45: ground, 49: 6, 53: 910}
    fields |= {73: 500_000 + x, 77: 6_000_000 + y, 81: 500_000 + EAST[level], 85: 6_000_000}
    ds = open_vsp(write_segy(path, noise(12), fields=fields), headers={"depth": 233})
    assert_allclose(ds.tvd, TVD)
    assert_allclose(ds.source_depth, [16, 36, -14])
    assert_allclose(ds.offset, np.hypot(x - EAST[level], y).reshape(3, 4))
    assert_allclose(ds.source_azimuth[:, 0], [0, 90, 180 + np.degrees(np.arctan(0.75))])
    assert_allclose(ds.source_azimuth[0, -1], 360 - np.degrees(np.arctan(180 / 400)))
    pint = pytest.importorskip("pint")
    assert all(pint.Unit(variable.attrs["units"]) is not None for variable in ds.variables.values())


def test_elevations_in_a_deviated_well_are_not_measured_depths(path):
    write_segy(path, noise(4), TVD, fields={81: EAST, 77: 400})
    ds, message = said(open_vsp, path)
    assert "not measured depths" in message
    assert_allclose(ds.tvd, TVD)
    listed = open_vsp(path, depth=DEPTH)
    assert_allclose([listed.depth, listed.tvd], [DEPTH, TVD])
    write_segy(path, noise(4), DEPTH, fields={81: EAST, 77: 400})
    with pytest.warns(XqattnWarning, match="as if the hole were vertical above"):
        assert_allclose(open_vsp(path, **offered(message)[0]).tvd, TVD)


def test_elevations_without_a_datum_are_tied_to_the_first_level(path):
    for top in (150, 1500):
        write_segy(path, noise(4), fields={233: DEPTH, 41: top - DEPTH})
        assert "tvd" not in open_vsp(path, headers={"depth": 233}).coords
    write_segy(path, noise(4), fields={233: DEPTH, 41: 1500 - TVD})
    with pytest.warns(XqattnWarning, match="no datum"):
        assert_allclose(open_vsp(path, headers={"depth": 233}).tvd, TVD)


@pytest.mark.parametrize("byte", [45, 49])
def test_a_field_of_the_source_that_is_lent_to_the_receivers(path, byte):
    assert "source_depth" not in open_vsp(
        write_segy(path, noise(4), fields={41: -DEPTH, byte: DEPTH})
    )
    write_segy(path, noise(4), fields={41: -TVD, byte: DEPTH})
    ds = open_vsp(path, **offered(said(open_vsp, path)[1])[0])
    assert_allclose([ds.depth, ds.tvd], [DEPTH, TVD])


def test_offsets_to_the_wellhead_or_along_the_slant_yield_to_coordinates(path):
    fields = {233: DEPTH, 81: EAST, 73: -300}
    for stated in (300, np.hypot(300 + EAST, DEPTH)):
        write_segy(path, noise(4), TVD, fields=fields | {37: stated})
        assert_allclose(open_vsp(path, headers={"depth": 233}).offset, 300 + EAST)
    write_segy(path, noise(4), DEPTH, fields={73: 300, 37: np.hypot(300, DEPTH)})
    assert open_vsp(path).offset == 300


def test_offsets_that_contradict_the_coordinates(path):
    write_segy(path, noise(4), DEPTH, fields={37: 100, 73: 1300, 81: 1000})
    remedies = offered(said(open_vsp, path)[1])
    assert [open_vsp(path, **remedy).offset for remedy in remedies] == [300, 100]


@pytest.mark.parametrize(
    ("code", "scalar", "latitude", "step"),
    [(2, -100, 21_600_000, 3600), (3, -10000, 600_000, 100), (4, -100, 60_000_000, 3600)],
)
def test_coordinates_as_angles(path, code, scalar, latitude, step):
    # At 60 degrees north, a degree is 55,800 m of longitude and 111,412 m of latitude.
    fields = {
        89: code,
        71: scalar,
        73: 3 * step // 2,
        77: latitude + step,
        81: step // 2,
        85: latitude,
    }
    ds = open_vsp(write_segy(path, noise(4), DEPTH, fields=fields))
    assert_allclose([ds.source_x, ds.source_y], [558.0, 1114.12], rtol=1e-4)


def test_geometry_of_seg2(tmp_path):
    pytest.importorskip("obspy")
    words = [{"RECEIVER_LOCATION": f"10 20 {-z}", "SOURCE_LOCATION": "310 420 -3"} for z in DEPTH]
    ds = open_vsp(write_seg2(tmp_path / "a.sg2", noise(4), words))
    assert (ds.offset, ds.offset.units, ds.source_depth) == (500, "ft", 3)
    assert_allclose(ds.source_azimuth, np.degrees(np.arctan(0.75)))


@pytest.mark.parametrize("repeats", [None, "keep", "stack"])
@pytest.mark.parametrize("record", [7, np.repeat([1, 2, 3, 4], 3)])
def test_traces_of_one_record_and_level_are_components(path, repeats, record):
    fields = {9: np.broadcast_to(record, 12), 13: 1 + np.arange(12)}
    write_segy(path, noise(12), np.repeat(DEPTH, 3), fields=fields)
    ds, message = said(open_vsp, path, repeats=repeats)
    expected = noise(12).reshape(4, 3, -1).swapaxes(0, 1)
    assert_array_equal(ds.amplitude.transpose("component", ...), expected)
    named, repeated = offered(message)
    assert_array_equal(open_vsp(path, **named).amplitude.sel(component="x"), expected[1])
    assert open_vsp(path, repeats="keep", **repeated).sizes["shot"] == 3
    kept = np.arange(12) != 3
    write_segy(
        path,
        noise(12)[kept],
        np.repeat(DEPTH, 3)[kept],
        fields={k: v[kept] for k, v in fields.items()},
    )
    expected[0, 1] = np.nan
    assert_array_equal(open_vsp(path, repeats=repeats, **named).amplitude, expected)


def test_field_data(reference_data):
    with pytest.warns(XqattnWarning, match="taken for components"):
        ds = open_vsp(reference_data / "normetal/three-component.sgy", repeats="keep")
    assert dict(ds.amplitude.sizes) == {"component": 3, "depth": 95, "time": 1001}
    ds = open_vsp(reference_data / "safod/shot1.sgy")
    assert ds.source_depth == 3.05
    assert_allclose(ds.offset[[0, -1]], [40.6, np.hypot(34.69 - 28.8, 28.59 - 5.38)], rtol=0.02)
