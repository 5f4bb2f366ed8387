"""Depths, components, shots, repeats and other header fields."""

import numpy as np
import pytest
import segyio
from numpy.testing import assert_allclose, assert_array_equal

from tests.io.seismic.segy_files import noise, overwrite_field, write_segy, write_su
from xqattn import FileFormatError, InputError, XqattnWarning, open_gather, open_vsp

pytestmark = pytest.mark.filterwarnings("error::xqattn.XqattnWarning")

DEPTH = np.array([1000.0, 1015.0, 1030.0, 1045.0])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "well.sgy"


def test_unit_is_never_guessed(path):
    write_segy(path, noise(4), DEPTH, binary={3255: 0}, text="C 1 DEPTHS IN FEET")
    with pytest.raises(InputError, match=r"speaks of ft.*depth_units="):
        open_vsp(path)
    assert open_vsp(path, depth_units="feet").depth.units == "ft"
    write_segy(path, noise(4), DEPTH, text="C 1 DEPTHS IN FEET")
    with pytest.warns(XqattnWarning, match="text header speaks of ft"):
        assert open_vsp(path).depth.units == "m"
    with pytest.warns(XqattnWarning, match="not converted"):
        assert_array_equal(open_vsp(path, depth_units="ft").depth, DEPTH)


@pytest.mark.parametrize("other", [37, 53])
def test_two_candidates_for_depth(path, other):
    write_segy(path, noise(4), fields={41: -DEPTH, other: DEPTH})
    assert_array_equal(open_vsp(path).depth, DEPTH)
    assert "offset" not in open_vsp(path).coords
    write_segy(path, noise(4), fields={41: 25 - DEPTH, other: DEPTH})
    with pytest.raises(FileFormatError, match=rf"several fields.*bytes {other}-.*headers="):
        open_vsp(path)
    ds = open_vsp(path, headers={"depth": other, "tvd": 41})
    assert_array_equal(ds.depth, DEPTH)
    assert_array_equal(ds.tvd, DEPTH - 25)


@pytest.mark.parametrize("factor", [1, 100])
def test_offset_field_with_an_elevation_scalar(path, factor):
    write_segy(path, noise(4), fields={37: DEPTH * factor, 69: -100})
    assert_array_equal(open_vsp(path).depth, DEPTH)


def test_offset_field_that_is_a_well_with_or_without_the_scalar(path):
    write_segy(path, noise(4), fields={37: DEPTH * 10, 69: -10})
    with pytest.raises(FileFormatError, match=r"\(37, 'int32', 0.1\)"):
        open_vsp(path)
    assert_array_equal(open_vsp(path, headers={"depth": (37, "int32", 0.1)}).depth, DEPTH)


@pytest.mark.parametrize("datum", [1020, 1800])
def test_elevations_above_sea_level(path, datum):
    write_segy(path, noise(4), fields={41: datum - DEPTH, 53: datum})
    with pytest.raises(FileFormatError, match=rf"\(41, 'int32', -1, {datum}\)"):
        open_vsp(path)
    assert_array_equal(open_vsp(path, headers={"depth": (41, "int32", -1, datum)}).depth, DEPTH)


@pytest.mark.parametrize(
    "spec", [(233, "float32"), "233:ieee", {"byte": 233, "type": "f4"}, [233, "float32", 1]]
)
def test_depth_in_a_field_of_the_contractor(path, spec):
    depth = [100.1, 110.2, 120.3, 130.4]
    overwrite_field(write_segy(path, noise(4)), 233, ">f", depth)
    with pytest.raises(FileFormatError, match=r"no depths.*headers="):
        open_vsp(path)
    assert open_vsp(path, headers={"depth": spec}).depth.values.tolist() == depth


def test_field_by_name_and_as_ibm_float(path):
    write_segy(path, noise(2), fields={49: [1000, 2000], 69: -10, 237: [0x42640000, 0x42C80000]})
    for spec in ("SourceDepth", (237, "ibm")):
        assert_array_equal(open_vsp(path, headers={"depth": spec}).depth, [100, 200])


@pytest.mark.parametrize(
    "spec", [0, 239, 41.5, "deep", (41, "complex64"), (41, "int32", 0), (), {"bite": 41}, True]
)
def test_bad_header_field(path, spec):
    with pytest.raises(InputError, match="headers"):
        open_vsp(write_segy(path, noise(4), DEPTH), headers={"depth": spec})


def test_misspelt_header_name(path):
    with pytest.raises(InputError, match="first_break"):
        open_vsp(write_segy(path, noise(4), DEPTH), headers={"firstbreak": 111})


def test_picks_in_a_header(path):
    write_segy(path, noise(4), DEPTH[::-1], fields={237: [61500, 0, 42250, 31000], 111: 40})
    with pytest.raises(InputError, match="unit of first_break"):
        open_vsp(path, headers={"first_break": 237})
    with pytest.raises(FileFormatError, match="No pick"):
        open_vsp(path, headers={"first_break": (237, "int32", 0.001)})
    ds = open_vsp(path, headers={"first_break": (237, "int32", 1e-6)})
    assert_allclose(ds.first_break, [0.031, 0.04225, np.nan, 0.0615])
    assert_allclose(open_vsp(path, headers={"first_break": 111}).first_break, [0.04] * 4)


def test_depths_as_a_list(path):
    traces = noise(12)
    write_segy(path, traces, fields={9: np.repeat([7, 8, 9], 4)})
    by_shot = open_vsp(path, depth=DEPTH[::-1])
    assert_array_equal(by_shot.amplitude, traces.reshape(3, 4, -1)[:, ::-1])
    write_segy(path, traces)
    by_component = open_vsp(path, depth=DEPTH, components="zxy")
    assert_array_equal(by_component.amplitude.sel(component="x"), traces[1::3])
    with pytest.raises(InputError, match="4 values for 12"):
        open_vsp(path, depth=DEPTH)


def test_repeated_shots_are_kept_or_stacked(path):
    level = np.array([3, 3, 3, 2, 2, 1, 1, 1, 0])
    traces = noise(9)
    traces[6] = 0
    write_segy(path, traces, DEPTH[level], fields={9: np.arange(9), 29: [1, 2] + [1] * 7})
    with pytest.warns(XqattnWarning, match=r"attn\.stack\(\)"):
        kept = open_vsp(path)
    assert kept.equals(open_vsp(path, repeats="keep"))
    assert_array_equal(kept.amplitude.sel(shot=1), traces[[8, 5, 3, 0]])
    assert kept.amplitude.sel(shot=2).isnull().all("time").values.tolist() == [1, 0, 0, 1]
    means = [traces[rows].mean(0) for rows in ([8], [5, 7], [3, 4], [0, 2])]
    assert_allclose(open_vsp(path, {"depth": 3}, repeats="stack").amplitude, means)


def test_one_record_a_level_makes_no_shot_dim(path):
    write_segy(path, noise(4), DEPTH, fields={9: [4, 3, 2, 1], 37: 60})
    ds = open_vsp(path)
    assert ds.amplitude.dims == ("depth", "time")
    assert (ds.offset.item(), ds.offset.units) == (60, "m")


def test_components_marked_by_their_code_with_auxiliary_and_dead_traces(path):
    codes = np.tile([6, 13, 14, 12], 4)
    codes[6] = 2
    traces = noise(16)
    depth = np.where(codes == 6, 0, np.repeat(DEPTH, 4))
    write_segy(path, traces, depth, fields={29: codes, 9: np.repeat([1, 2, 3, 4], 4)})
    ds = open_vsp(path, auxiliary=True)
    assert ds.component.values.tolist() == ["z", "x", "y"]
    assert_array_equal(ds.auxiliary, traces[::4])
    traces[6] = np.nan
    assert_array_equal(ds.amplitude, [traces[3::4], traces[2::4], traces[1::4]])
    assert "auxiliary" not in open_vsp(path)


def test_unmarked_components(path):
    traces = noise(24)
    fields = {9: np.repeat(np.arange(8), 3), 13: np.tile([1, 2, 3], 8)}
    write_segy(path, traces, np.repeat(DEPTH, 6), fields=fields)
    stacked = traces.reshape(4, 2, 3, -1).mean(1).transpose(1, 0, 2)
    with pytest.warns(XqattnWarning, match="components="):
        assert_allclose(open_vsp(path, repeats="stack").amplitude, stacked)
    for option in ({"components": 3}, {"components": "zxy"}, {"headers": {"component": 13}}):
        assert_allclose(open_vsp(path, repeats="stack", **option).amplitude, stacked)
    assert_allclose(open_vsp(path, repeats="stack", components=1).amplitude, stacked.mean(0))
    with pytest.raises(InputError, match="4 components"):
        open_vsp(path, components=4)


def test_pilots_coded_as_seismic_traces(path):
    depth = np.column_stack([np.zeros(4), DEPTH]).ravel()
    write_segy(path, noise(8), depth, fields={9: np.repeat([1, 2, 3, 4], 2)})
    with pytest.warns(XqattnWarning, match="4 traces with no depth"):
        assert_array_equal(open_vsp(path).amplitude, noise(8)[1::2])


def test_dead_trace_keeps_its_level(path):
    write_segy(path, noise(5), [*DEPTH, 0], fields={29: [1, 2, 1, 1, 3], 117: [2000] * 4 + [0]})
    ds = open_vsp(path)
    assert_array_equal(ds.depth, DEPTH)
    assert ds.amplitude.isnull().all("time").values.tolist() == [False, True, False, False]


@pytest.mark.parametrize("marks", [(9, 37), (37,), (9, 73), (9, 37, 73), (17, 37)])
def test_walkaway_with_missing_levels(path, marks):
    shot, level = np.divmod(np.delete(np.arange(12), [1, 11]), 4)
    offset = np.array([-500, 100, 700])
    known = {9: 21 + shot, 17: 21 + shot, 37: offset[shot], 73: offset[shot]}
    traces = noise(10)
    write_segy(path, traces, DEPTH[level], fields={byte: known[byte] for byte in marks})
    ds = open_vsp(path, {"shot": 2}, repeats="stack")
    expected = np.full((3, 4, 50), np.nan)
    expected[shot, level] = traces
    assert_array_equal(ds.amplitude, expected)
    assert ds.amplitude.chunks == ((2, 1), (4,), (50,))
    assert_array_equal(ds.shot, [1, 2, 3] if marks == (37,) else [21, 22, 23])
    assert ds.offset.dims == ("shot",)
    assert_array_equal(ds.offset, offset if 37 in marks else abs(offset))


@pytest.mark.parametrize("byte", [37, 73])
def test_walkaway_shot_again_after_the_tool_moves(path, byte):
    setting, shot, level = np.unravel_index(np.arange(12), (2, 3, 2))
    fields = {9: 1 + 3 * setting + shot, byte: 300 * (1 + shot)}
    ds = open_vsp(write_segy(path, noise(12), DEPTH[2 * setting + level], fields=fields))
    assert_array_equal(
        ds.amplitude, noise(12).reshape(2, 3, 2, -1).swapaxes(0, 1).reshape(3, 4, -1)
    )


def test_walkaway_in_a_deviated_well(path):
    shot, level = np.divmod(np.arange(12), 4)
    offset = 400 * (1 + shot) - 7 * level
    ds = open_vsp(write_segy(path, noise(12), DEPTH[level], fields={9: shot, 37: offset}))
    assert_array_equal(ds.amplitude, noise(12).reshape(3, 4, -1))
    assert_array_equal(ds.offset, offset.reshape(3, 4))


def test_drifting_source_is_one_position(path):
    fields = {9: np.arange(8), 73: 500_000 + np.arange(8), 81: 500_060}
    write_segy(path, noise(8), np.repeat(DEPTH, 2), fields=fields)
    ds = open_vsp(path, repeats="stack")
    assert_allclose(ds.amplitude, noise(8).reshape(4, 2, -1).mean(1))


def test_named_dims_and_coordinates(path):
    sweep, level = np.divmod(np.arange(8), 4)
    write_segy(path, noise(8), DEPTH[level], fields={233: 5 + sweep, 237: 10 * level})
    ds = open_vsp(path, headers={"sweep": 233, "azimuth": (237, "int32", 0.5)})
    assert_array_equal(ds.amplitude.sel(sweep=6), noise(8)[4:])
    assert_array_equal(ds.azimuth, [0, 5, 10, 15])


@pytest.mark.parametrize(
    ("line", "well"),
    [("C 2 WELL: NORTH 7-B    FIELD: X", "NORTH 7-B"), ("C 2 WELL:      FIELD: X", None)],
)
def test_well_name_and_text(path, line, well):
    ds = open_vsp(write_segy(path, noise(4), DEPTH, text=f"C 1 \x1bc\n{line}"))
    assert ds.attrs.get("well") == well
    assert ds.text_header == f"C 1  c\n{line}"


def test_shared_gather(reference_data):
    file = reference_data / "gathers" / "cdp700.su"
    ds = open_gather(file, offset_units="m")
    with segyio.su.open(file, ignore_geometry=True) as same:
        assert_array_equal(ds.amplitude, same.trace.raw[:])
        assert_array_equal(ds.offset, same.attributes(37)[:])
    assert_allclose(ds.time, 0.002 * np.arange(1100))
    with pytest.warns(XqattnWarning, match="surface gather"):
        assert open_vsp(file).equals(ds)


@pytest.mark.parametrize(("dim", "byte", "other"), [("cdp", 21, 9), ("shot", 9, 21)])
def test_several_gathers(path, dim, byte, other):
    fields = {37: [300, -100, 200] * 2, byte: [7, 7, 7, 8, 8, 8], other: np.arange(6)}
    ds = open_gather(write_segy(path, noise(6), fields=fields, binary={3255: 2}))
    assert ds.amplitude.dims == (dim, "offset", "time")
    assert_array_equal(ds.amplitude.sel({dim: 8}), noise(6)[[4, 5, 3]])
    assert ds.offset.units == "ft"


def test_gather_offsets_from_coordinates(tmp_path):
    file = write_su(tmp_path / "g.su", noise(2), fields={81: [300, 600], 85: [400, 800], 71: -10})
    ds = open_gather(file)
    assert_array_equal(ds.offset, [50, 100])
    assert "units" not in ds.offset.attrs
    with pytest.raises(FileFormatError, match="no offsets"):
        open_gather(write_su(file, noise(2)))


@pytest.mark.parametrize("record", [1, np.arange(12), np.arange(12) // 6])
def test_gather_over_hills_is_not_taken_for_a_well(path, record):
    fields = {9: record, 37: 100 * np.arange(1, 13), 41: 300 + np.arange(12) * 5 % 12}
    with pytest.warns(XqattnWarning, match="surface gather"):
        assert open_vsp(write_segy(path, noise(12), fields=fields)).sizes["offset"] == 12


def test_components_numbered_in_the_identification_code(path):
    write_segy(path, noise(12), np.repeat(DEPTH, 3), fields={29: np.tile([1, 2, 3], 4)})
    with pytest.warns(XqattnWarning, match="mark 8 of the 12 traces"):
        open_vsp(path, repeats="stack")
    ds = open_vsp(path, headers={"component": 29}, components="z, x, y")
    assert_array_equal(ds.amplitude.sel(component="y"), noise(12)[2::3])


def test_repeats_in_a_deviated_well_stack(path):
    shot, level = np.divmod(np.arange(8), 4)
    fields = {9: shot, 37: 100 + 10 * level, 81: 100 + 10 * level}
    ds = open_vsp(write_segy(path, noise(8), DEPTH[level], fields=fields), repeats="stack")
    assert_allclose(ds.amplitude, noise(8).reshape(2, 4, -1).mean(0))
    assert_array_equal(ds.offset, [100, 110, 120, 130])


def test_dead_trace_with_a_blank_source_makes_no_shot(path):
    shot, level = np.divmod(np.arange(8), 4)
    live = np.arange(8) != 5
    fields = {9: (1 + shot) * live, 37: 500 * (1 + shot) * live, 29: 2 - live}
    ds = open_vsp(write_segy(path, noise(8), DEPTH[level], fields=fields))
    assert_array_equal(ds.amplitude.notnull().all("time"), live.reshape(2, 4))
    assert_array_equal(ds.offset, [500, 1000])


@pytest.mark.parametrize(("height", "code"), [(5, 1), (5, 11), (0, 1)])
def test_a_source_monitor_is_not_a_level(path, height, code):
    traces = noise(8)
    depth = np.c_[DEPTH, np.full(4, height)].ravel()
    write_segy(path, traces, depth, fields={9: np.repeat([1, 2, 3, 4], 2), 29: [1, code] * 4})
    with pytest.warns(XqattnWarning, match="4 traces .* taken for auxiliary.* monitor=2"):
        ds = open_vsp(path, auxiliary=True)
    assert_array_equal(ds.depth, DEPTH)
    assert_array_equal(ds.amplitude, traces[::2])
    assert_array_equal(ds.auxiliary, traces[1::2])
    assert_array_equal(open_vsp(path, monitor=2).auxiliary, traces[1::2])


def test_a_lone_shallow_level_stays(path):
    write_segy(path, noise(5), [100, *DEPTH], fields={9: np.arange(5)})
    assert_array_equal(open_vsp(path).depth, [100, *DEPTH])


def test_depths_that_may_be_below_sea_level_are_doubted(path):
    write_segy(path, noise(4), DEPTH, fields={53: 15000})
    with pytest.warns(XqattnWarning, match=r"\(41, 'int32', -0.01, 150\)"):
        open_vsp(path)
    assert_allclose(open_vsp(path, headers={"depth": (41, "int32", -0.01, 150)}).depth, DEPTH + 150)
    assert_allclose(open_vsp(path, headers={"depth": 41}).depth, DEPTH)


def test_measured_depth_beside_tvd_is_no_offset(path):
    write_segy(path, noise(4), 0.9 * DEPTH, fields={37: DEPTH})
    with pytest.raises(FileFormatError, match=r"measured depth.*41.*37"):
        open_vsp(path)
    assert "offset" not in open_vsp(path, headers={"depth": 41}).coords


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({105: [0, 0, 4, 4]}, "lag time in bytes 105-106 .* 0 to 4 ms"),
        ({121: [12, 12, 24, 36]}, "gain .* 12 to 36 dB"),
        ({125: 1, 131: 60}, "uncorrelated sweeps of 0.06 s"),
    ],
)
def test_what_is_not_undone_is_named(path, fields, message):
    write_segy(path, noise(4), DEPTH, fields=fields)
    with pytest.warns(XqattnWarning, match=message):
        open_vsp(path)
    write_segy(path, noise(4), DEPTH, fields={105: 4, 121: 12, 125: 1, 131: 12000})
    open_vsp(path)


def test_an_interval_written_in_milliseconds_is_refused(path):
    write_segy(path, noise(4), DEPTH, dt=2e-6)
    with pytest.raises(FileFormatError, match=r"dt=0\.002 if it was"):
        open_vsp(path)
    assert open_vsp(path, dt=0.002).time[1] == 0.002


def test_zeros_after_the_last_trace_are_padding(path):
    whole = write_segy(path, noise(4), DEPTH).read_bytes()
    path.write_bytes(whole + bytes(272))
    assert_array_equal(open_vsp(path).amplitude, noise(4))
    path.write_bytes(whole[:-168])
    with pytest.raises(FileFormatError, match="cut off"):
        open_vsp(path)
