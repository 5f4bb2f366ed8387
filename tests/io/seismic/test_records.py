"""Field records, and the pilots and monitors that are tied to them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xqattn
from tests.io.seismic.segy_files import noise, pulses, write_segy
from xqattn import FileFormatError, InputError, XqattnWarning, open_vsp

pytestmark = pytest.mark.filterwarnings("error::xqattn.XqattnWarning")

#: A tool of two levels is shot twice at one setting and once at the next.
RECORD, CHANNEL = np.repeat([11, 12, 13], 3), np.tile([1, 2, 3], 3)
DEPTH = np.array([120, 130, 0, 120, 130, 0, 100, 110, 0])
GRID = [[13, 13, 11, 11], [-1, -1, 12, 12]]


def survey(path, code=9, record=RECORD, keep=slice(None)):
    fields = {9: record, 13: CHANNEL, 29: np.where(CHANNEL == 3, code, 1), 157: 2020, 159: 60}
    fields = {byte: np.broadcast_to(values, 9)[keep] for byte, values in fields.items()}
    return write_segy(path, noise(9)[keep], DEPTH[keep], fields=fields)


def test_every_trace_and_monitor_keeps_its_record(tmp_path):
    ds = open_vsp(survey(tmp_path / "a.sgy"), repeats="keep", auxiliary=True)
    assert_array_equal(ds.record, GRID)
    assert_array_equal(ds.auxiliary_record, [11, 12, 13])
    assert_array_equal(ds.auxiliary, noise(9)[2::3])
    assert ds.date == "2020-02-29"
    assert_array_equal(open_vsp(tmp_path / "a.sgy", repeats="stack").record, GRID[0])


def test_monitors_part_the_records_of_a_file_that_numbers_none(tmp_path):
    ds = open_vsp(survey(tmp_path / "a.sgy", record=0), repeats="keep", auxiliary=True)
    assert_array_equal(ds.record, [[3, 3, 1, 1], [-1, -1, 2, 2]])
    assert_array_equal(ds.auxiliary_record, [1, 2, 3])
    assert "record" not in open_vsp(write_segy(tmp_path / "b.sgy", noise(2), [100, 110])).coords


def test_files_that_each_count_from_one_keep_their_own_monitors(tmp_path):
    record = np.repeat([1, 2, 1], 3)
    survey(tmp_path / "1.sgy", record=record, keep=slice(6))
    survey(tmp_path / "2.sgy", record=record, keep=slice(6, 9))
    ds = open_vsp(tmp_path / "?.sgy", repeats="keep", auxiliary=True)
    assert_array_equal(ds.record, [[21, 21, 11, 11], [-1, -1, 12, 12]])
    assert_array_equal(ds.auxiliary_record, [11, 12, 21])


def test_files_of_one_component_each_share_their_records(tmp_path):
    for name in "123":
        write_segy(tmp_path / f"{name}.sgy", noise(2), [100, 110], fields={9: [2, 1]})
    assert open_vsp(tmp_path / "?.sgy", components="zxy").record.values.tolist() == [2, 1]


def test_monitor_as_a_channel_or_a_second_file(tmp_path):
    coded = open_vsp(survey(tmp_path / "a.sgy"), repeats="keep", auxiliary=True)
    assert open_vsp(survey(tmp_path / "b.sgy", code=1), repeats="keep", monitor=3).equals(coded)
    well = survey(tmp_path / "well.sgy", keep=CHANNEL < 3)
    gun = survey(tmp_path / "gun.sgy", code=1, keep=CHANNEL == 3)
    stored = open_vsp(well, repeats="keep").attn.save(tmp_path / "well.nc")
    for ds in (
        open_vsp(well, repeats="keep", monitor=gun),
        open_vsp(well, repeats="keep", monitor=(tmp_path / "b.sgy", 3)),
        open_vsp(stored, monitor=tmp_path / "a.sgy"),
    ):
        assert ds.drop_vars("auxiliary_trace").equals(coded.drop_vars("auxiliary_trace"))
    with pytest.raises(InputError, match=r"channel 7.*1 to 3"):
        open_vsp(tmp_path / "a.sgy", monitor=7)


def test_monitor_file_with_other_numbers_and_another_interval(tmp_path):
    well = survey(tmp_path / "well.sgy", keep=CHANNEL < 3)
    gun = write_segy(tmp_path / "gun.sgy", noise(3, 80), dt=0.0005)
    with pytest.warns(XqattnWarning, match="in order"):
        ds = open_vsp(well, repeats="keep", monitor=gun)
    assert_array_equal(ds.auxiliary_record, [11, 12, 13])
    assert_allclose(ds.auxiliary_time, 0.0005 * np.arange(80))
    with pytest.raises(FileFormatError, match="cannot be tied"):
        open_vsp(well, repeats="keep", monitor=write_segy(gun, noise(4)))


def test_monitors_that_are_not_read_are_counted(tmp_path):
    path = survey(tmp_path / "a.sgy")
    assert open_vsp(path, repeats="keep").attrs["unread_monitors"] == 3
    assert "unread_monitors" not in open_vsp(path, repeats="keep", auxiliary=True).attrs


def test_asking_for_auxiliary_traces_is_harmless(tmp_path):
    plain = write_segy(tmp_path / "a.sgy", noise(2), [100, 110])
    for path in (plain, xqattn.convert(plain, tmp_path / "a.nc")):
        assert open_vsp(path, auxiliary=True).equals(open_vsp(path))


@pytest.mark.parametrize("numbered", [True, False])
def test_stacking_on_reading_does_not_smear_jittered_shots(tmp_path, numbered):
    depth, shot = np.tile(400 + 50.0 * np.arange(6), 4), np.repeat(np.arange(4), 6)
    late = np.array([-0.004, 0.001, 0.0, 0.003])[shot]
    fields = {9: (1 + shot) * numbered}
    path = write_segy(tmp_path / "a.sgy", pulses(depth + 2500 * late), depth, fields=fields)
    assert_allclose(open_vsp(path, repeats="stack").amplitude, pulses(depth[:6]), atol=0.01)
