"""Elevations, vertical depths and measured depths, by every route in."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xqattn
from tests.io.seismic.remedies import offered, said
from tests.io.seismic.segy_files import (
    noise,
    overwrite_field,
    pulses,
    with_extension,
    write_seg2,
    write_segy,
    write_su,
)
from xqattn import open_vsp
from xqattn.io.info import file_info

pytestmark = pytest.mark.filterwarnings("error::xqattn.XqattnWarning")

DEPTH = np.arange(400, 1001, 50.0)
TRACES = pulses(DEPTH)
WOBBLE = np.arange(DEPTH.size) % 2


def as_segy(folder, heights, surface, byte=57):
    fields = {41: heights * 100, 69: -100, byte: (surface or 0) * 100}
    return open_vsp, write_segy(folder / "a.sgy", TRACES, fields=fields), {}


def as_su(folder, heights, surface):
    path = write_su(folder / "a.su", TRACES, fields={41: heights, 45: surface or 0})
    return open_vsp, path, {"depth_units": "m"}


def as_stream(folder, heights, surface):
    read = pytest.importorskip("obspy").read
    return xqattn.from_obspy, read(as_segy(folder, heights, surface, 53)[1], "SEGY"), {}


def as_seg2(folder, heights, surface):
    pytest.importorskip("obspy")
    words = [{"RECEIVER_LOCATION": f"0 0 {height}", "DATUM": surface} for height in heights]
    return open_vsp, write_seg2(folder / "a.sg2", TRACES, words), {}


def as_netcdf(folder, heights, surface):
    axes = {"z": ("z", heights, {"units": "m"}), "time": 0.002 * np.arange(300)}
    ds = xr.Dataset({"amplitude": (("z", "time"), TRACES)}, axes, {"kb": surface or 0})
    ds.to_netcdf(folder / "a.nc")
    return open_vsp, folder / "a.nc", {}


ROUTES = pytest.mark.parametrize("route", [as_segy, as_su, as_stream, as_seg2, as_netcdf])


def is_the_well(ds):
    return np.allclose(ds.depth, DEPTH) and np.array_equal(ds.amplitude, TRACES)


@ROUTES
@pytest.mark.parametrize("surface", [1500, 700, 150])
@pytest.mark.parametrize("stated", [True, False])
def test_elevations_are_named_and_the_remedy_gives_depths(tmp_path, route, surface, stated):
    opener, source, options = route(tmp_path, surface - DEPTH, surface if stated else None)
    ds, message = said(opener, source, **options)
    if surface < DEPTH[0] and not stated:
        assert_allclose(ds.depth, DEPTH - surface)
        remedy = {"datum": surface}
    else:
        assert "elevation" in message
        assert not stated or surface < DEPTH[0] or is_the_well(ds)
        remedy = offered(message, surface)[0]
    assert is_the_well(opener(source, **options, **remedy))


@ROUTES
def test_depths_under_a_high_surface_stay_depths(tmp_path, route):
    opener, source, options = route(tmp_path, DEPTH, 1500)
    assert is_the_well(opener(source, **options))


@ROUTES
def test_negative_depths_under_a_stated_surface(tmp_path, route):
    opener, source, options = route(tmp_path, -DEPTH, 1500)
    assert is_the_well(opener(source, **options, **offered(said(opener, source, **options)[1])[1]))


def test_a_source_elevation_that_wobbles_is_a_surface(tmp_path):
    fields = {41: (1500 - DEPTH) * 100, 69: -100, 45: 150_000 + 10 * WOBBLE}
    assert is_the_well(said(open_vsp, write_segy(tmp_path / "a.sgy", TRACES, fields=fields))[0])


def test_remedy_where_the_scalar_changes_between_traces(tmp_path):
    scalar = np.where(WOBBLE, -10, -100)
    fields = {41: (DEPTH - 1500) * scalar, 69: scalar, 53: -1500 * scalar}
    path = write_segy(tmp_path / "a.sgy", noise(DEPTH.size), fields=fields)
    ds, message = said(open_vsp, path)
    assert ds is None
    assert_allclose(open_vsp(path, **offered(message)[0]).depth, DEPTH)


def labelled(**depth_attrs):
    axes = {"depth": ("depth", DEPTH, {"units": "m"} | depth_attrs), "time": 0.002 * np.arange(300)}
    return xr.Dataset({"amplitude": (("depth", "time"), TRACES)}, axes)


def test_labelled_directions_and_units():
    ds = labelled(positive="up")
    up = ds.assign_coords(depth=ds.depth.copy(data=-DEPTH))
    assert is_the_well(open_vsp(up))
    assert is_the_well(up.attn.pick())
    high = ds.assign_coords(depth=ds.depth.copy(data=1200 - DEPTH))
    assert said(lambda: high.attn.pick())[0] is None
    assert is_the_well(open_vsp(high, **offered(said(open_vsp, high)[1], 1200)[0]))
    assert is_the_well(open_vsp(ds.assign_coords(depth=("depth", DEPTH / 1e3, {"units": "km"}))))
    assert is_the_well(open_vsp(labelled(units="unknown"), depth_units="m"))


@pytest.mark.parametrize("words", ["TVD", "true vertical depth", "Depth (TVDSS)"])
def test_a_labelled_vertical_depth_is_not_measured_depth(words):
    ds, message = said(open_vsp, labelled(long_name=words))
    assert "not measured" in message
    assert_array_equal(ds.tvd, DEPTH)
    assert is_the_well(open_vsp(labelled(long_name=words), **offered(message)[0]))
    both = open_vsp(
        labelled(long_name=words).assign_coords(MD=("depth", DEPTH * 1.1, {"units": "m"}))
    )
    assert_allclose(both.depth, 1.1 * DEPTH)
    assert_allclose(both.tvd, DEPTH)


@pytest.mark.parametrize(
    "text",
    [
        "C 5 RECEIVER TVD: BYTES 41-44\nC 6 MEASURED DEPTH: BYTES 233-236",
        "C 5 41-44 TVD BELOW KB    233-236 MD",
        "C 5 TVDSS BYTE 41, MD BYTE 233",
    ],
)
def test_a_text_header_that_names_the_measured_depth(tmp_path, text):
    path = write_segy(
        tmp_path / "a.sgy", TRACES, DEPTH - 0.2 * (DEPTH - 400), fields={233: DEPTH}, text=text
    )
    ds = open_vsp(path, **offered(said(open_vsp, path)[1])[0])
    assert is_the_well(ds)
    assert_allclose(ds.tvd, DEPTH - 0.2 * (DEPTH - 400))


@pytest.mark.parametrize("code", [">i", ">h"])
def test_receiver_depth_of_revision_2(tmp_path, code):
    path = write_segy(tmp_path / "a.sgy", TRACES, fields={73: 300})
    ds = open_vsp(with_extension(path, DEPTH.size, {41: DEPTH, 97: 300.25, 57: 4.5}, code))
    assert is_the_well(ds)
    assert (ds.offset, ds.source_depth) == (300.25, 4.5)
    path = write_segy(path, TRACES, DEPTH)
    assert is_the_well(open_vsp(with_extension(path, DEPTH.size, {41: WOBBLE}, code, b"ACME0001")))


@pytest.mark.parametrize("kind", ["ibm", "float32"])
def test_header_words_that_are_floats(tmp_path, kind):
    path = write_segy(tmp_path / "a.sgy", TRACES, code=1)
    if kind == "ibm":
        overwrite_field(path, 41, ">I", [0x43000000 + int(z) * 4096 for z in DEPTH])
    else:
        overwrite_field(path, 41, ">f", DEPTH)
    (field,) = file_info(path).fields
    assert (kind in field.name, field.minimum, field.maximum) == (True, 400, 1000)
    assert_allclose(open_vsp(path, **offered(said(open_vsp, path)[1])[0]).depth, DEPTH)


def test_a_fibre_with_elevations():
    dascore = pytest.importorskip("dascore")
    axes = {"distance": DEPTH + 70, "time": 0.002 * np.arange(300)}
    attrs = {"gauge_length": 10.0, "data_units": "microstrain/s"}
    patch = dascore.Patch(data=TRACES, coords=axes, dims=("distance", "time"), attrs=attrs)
    ds = xqattn.from_dascore(patch.update_coords(depth=("distance", -DEPTH)), depth_units="m")
    assert is_the_well(ds)
    assert ds.sensor == "strain_rate"
    assert pytest.importorskip("pint").Quantity(1, ds.amplitude.units).m_as("1/s") == pytest.approx(
        1e-6
    )
    high = patch.update_coords(elevation=("distance", 1500 - DEPTH))
    remedy = offered(said(xqattn.from_dascore, high, depth_units="m")[1], 1500)[0]
    assert is_the_well(xqattn.from_dascore(high, depth_units="m", **remedy))
    down = patch.rename_coords(distance="depth").update_coords(depth=DEPTH)
    assert is_the_well(xqattn.from_dascore(down, depth_units="m"))


@pytest.mark.parametrize("dim", ["twt", "samples"])
def test_a_dataset_from_segysak(tmp_path, dim):
    noted = {"seisnc": '{"measurement_system": "m", "sample_rate": 2.0}'}
    axes = {"cdp": 1 + np.arange(DEPTH.size), dim: 2 * np.arange(300, dtype="f4")}
    bare = xr.Dataset({"data": (("cdp", dim), TRACES, noted)}, axes)
    assert "assign_coords(depth=('cdp'" in said(lambda: bare.attn.pick())[1]
    raw = bare.assign(ReceiverGroupElevation=("cdp", -100 * DEPTH))
    assert "ElevationScalar" in said(open_vsp, raw)[1]
    raw = raw.assign(ElevationScalar=("cdp", np.full(DEPTH.size, -100)))
    raw.to_netcdf(tmp_path / "a.seisnc")
    for ds in (
        open_vsp(bare, depth=DEPTH),
        open_vsp(tmp_path / "a.seisnc"),
        raw.attn.pick(),
        bare.assign_coords(depth=("cdp", DEPTH, {"units": "m"})).data.attn.pick(),
        bare.rename(cdp="depth").assign_coords(depth=-DEPTH.astype(int)).attn.pick(),
    ):
        assert is_the_well(ds)
        assert_allclose(ds.time, 0.002 * np.arange(300), atol=1e-12)
        assert (ds.depth.units, ds.depth.axis, ds.time.units, ds.time.axis) == ("m", "Z", "s", "T")
