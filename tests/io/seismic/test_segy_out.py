"""SEG-Y out: it reads back equal, other programs read it, and it is written whole or not at all."""

import tracemalloc

import dask
import numpy as np
import pytest
import segyio
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xqattn
from tests.io.seismic.segy_files import noise, overwrite_field, write_segy
from xqattn import InputError, XqattnWarning, open_vsp
from xqattn.cli import main
from xqattn.core.provenance import was_applied
from xqattn.io.store import save as saving

pytestmark = pytest.mark.filterwarnings("error::xqattn.XqattnWarning")

DEPTH = np.array([1000.1, 1015.2, 1030.3, 1045.4])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.sgy"


def walkaway():
    traces = noise(24).reshape(2, 3, 4, 50)
    traces[1, 2, 0] = np.nan
    dims = ("shot", "component", "depth", "time")
    ds = xqattn.from_array(
        traces, DEPTH, 0.002, "ft", [0.05, np.nan, 0.061234, 0.07], dims, start_time=0.01
    )
    return ds.assign_coords(
        shot=[7, 3],
        component=["z", "x", "y"],
        offset=("shot", [250.25, 1000.0]),
        source_azimuth=("shot", [90.0, 180.0]),
        tvd=("depth", DEPTH - 20),
        source_depth=3.5,
    ).assign_attrs(well="Ærø 7/B, =1", date="2020-02-29", gauge_length=10.0)


def test_other_programs_read_it(path):
    ds = walkaway()
    ds.attn.save(path)
    with segyio.open(path, ignore_geometry=True) as file:
        assert_array_equal(file.trace.raw[:], ds.amplitude.fillna(0).values.reshape(24, 50))
        assert_allclose(file.samples, 10 + 2 * np.arange(50))
        last = file.header[23]
        assert (file.bin[3255], last[37], last[29], file.header[20][29]) == (2, 1000, 13, 2)
        assert_allclose([last[41] / -last[69], last[49] / -last[69]], [-1025.4, 3.5])
        assert (last[73], last[77] / -last[71], last[233], last[237]) == (0, -1000, 10454000, 70000)
    stream = pytest.importorskip("obspy").read(path)
    assert_array_equal(
        [trace.data for trace in stream], ds.amplitude.fillna(0).values.reshape(24, 50)
    )
    assert (stream[0].stats.delta, str(stream[0].stats.starttime.date)) == (0.002, "2020-02-29")
    xr.testing.assert_allclose(xqattn.from_obspy(stream), ds, atol=1e-9, rtol=0)


def test_it_reads_back_with_its_labels_and_steps(path):
    ds = walkaway().assign_attrs(history="open_vsp(path='a')\ncorrect_spreading(power=1)")
    ds["first_break"].attrs["wave"] = "SH"
    back = open_vsp(ds.assign_coords(wave=("shot", ["P", "SH"])).attn.save(path))
    xr.testing.assert_allclose(back.drop_vars("wave"), ds, atol=1e-9, rtol=0)
    assert [back.attrs[key] for key in ("well", "date", "gauge_length")] == [ds.well, ds.date, 10]
    assert (back.wave.values.tolist(), back.first_break.attrs["wave"]) == (["P", "SH"], "SH")
    assert (back.depth.units, back.offset.units) == ("ft", "ft")
    assert was_applied(back, "correct_spreading")


LABELS = {
    "shot": [None, [5, 0], [1.5, -2.25], ["north line", "Süd,+2"]],
    "component": [["h1", "h2", "z"], ["z", "x"], [1, 2, 3]],
    "survey": [["base"], [2019, 2024]],
}


@settings(max_examples=30, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(data=st.data())
def test_any_layout_reads_back_equal(tmp_path_factory, data):
    def choose(*choices):
        return data.draw(st.sampled_from(choices))

    random = np.random.default_rng(data.draw(st.integers(0, 99)))
    extra = {
        dim: choose(*LABELS[dim])
        for dim in data.draw(st.sets(st.sampled_from(sorted(LABELS))).map(sorted))
    }
    sizes = {dim: len(labels or "ab") for dim, labels in extra.items()}
    sizes |= {"depth": choose(1, 2, 5), "time": choose(2, 33)}
    dims = data.draw(st.permutations(list(sizes)))
    depth = choose(0, 304.8, 9000) + np.cumsum(random.integers(1, 9000, sizes["depth"])) / 1000
    traces = random.normal(size=[sizes[dim] for dim in dims]).astype("f4")
    dt, start = choose(0.000125, 0.002, 0.04), choose(0, -0.1, 0.0123456, 4.0)
    ds = xqattn.from_array(traces, depth, dt, choose("m", "ft"), dims=dims, start_time=start)
    ds = ds.assign_coords({dim: labels for dim, labels in extra.items() if labels})
    by_trace = ds.amplitude.isel(time=0, drop=True).drop_attrs(deep=False)
    lost = by_trace.copy(data=random.random(by_trace.shape) < 0.2) & (by_trace < by_trace.max())
    ds["amplitude"] = ds.amplitude.where(~lost)
    if choose(True, False):
        ds["first_break"] = (0 * by_trace.astype(float) + round(start + dt / 2, 6)).where(~lost)
        ds["trace_flag"] = (9 * lost).astype("u4")
        ds.coords["record"] = by_trace.copy(data=random.integers(-1, 2**30, by_trace.shape))
    if choose(True, False):
        ds.coords["offset"] = (0 * by_trace.astype(float) - 12.3456).where(~lost)
        ds.coords["source_x"], ds.coords["receiver_y"] = 512_345.67, ("depth", 6e6 + depth.round(2))
    path = tmp_path_factory.getbasetemp() / "layout.sgy"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(saving, "_SMALL_BYTES", choose(0, 2**20))
        (ds.chunk({"depth": 2, "time": 20}) if choose(True, False) else ds).attn.save(
            path, overwrite=True
        )
    back = open_vsp(path, None)
    assert_array_equal(back.amplitude, ds.amplitude)
    xr.testing.assert_allclose(back, ds, atol=1e-9, rtol=0)
    assert back.depth.units == ds.depth.units


def test_a_raw_delivery_keeps_its_records_and_monitors(path):
    raw = xqattn.examples.raw_survey(faults=["jitter"], fold=(2, 3)).isel(
        depth=slice(10), time=slice(200)
    )
    back = open_vsp(raw.attn.save(path), auxiliary=True)
    assert_allclose(back.amplitude, raw.amplitude, atol=1e-30, rtol=1e-6)
    assert_allclose(back.auxiliary, raw.auxiliary, atol=1e-30, rtol=1e-6)
    assert_array_equal(back.record, raw.record)
    assert_array_equal(back.auxiliary_record, raw.auxiliary_record)
    assert open_vsp(path, repeats="stack").amplitude.dims == ("depth", "time")


def test_one_file_a_shot_opens_as_one_survey(tmp_path):
    ds = walkaway()
    for number in (0, 1):
        one = ds.isel(shot=number).attn.save(tmp_path / f"{number}.sgy")
    xr.testing.assert_allclose(open_vsp(one), ds.isel(shot=1), atol=1e-9, rtol=0)
    back = open_vsp(tmp_path / "?.sgy").sel(shot=ds.shot)
    assert_array_equal(back.component, ds.component)
    for name in ("amplitude", "depth", "offset", "tvd", "source_azimuth"):
        assert_allclose(back[name], ds[name])


def test_a_file_whose_free_fields_were_wiped_opens_by_the_standard_ones(path):
    xqattn.from_array(noise(4), DEPTH, 0.002).attn.save(path)
    assert_allclose(open_vsp(overwrite_field(path, 233, ">i", [0] * 4)).depth, DEPTH)


def test_a_gather_and_an_interval_that_is_no_whole_microsecond(path):
    gather = xqattn.open_gather(write_segy(path, noise(3), fields={37: [-50, 50, 150]}), dt=62.5e-6)
    with pytest.warns(XqattnWarning, match="read 62 for 62.5"):
        gather.attn.save(path, overwrite=True)
    assert xqattn.open_gather(path).equals(gather.assign(amplitude=(("offset", "time"), noise(3))))


def test_what_segy_cannot_hold_leaves_no_file(tmp_path, path):
    ds = xqattn.from_array(noise(4), DEPTH, 0.002)
    for bad, cause in (
        (xr.Dataset({"q": ("layer", [40.0])}), "holds traces"),
        (xqattn.from_array(np.zeros((1, 70_000)), [1], 0.001), "65,535 samples"),
        (1e300 * ds.astype(float), "3e38"),
        (ds.assign_coords(time=ds.time + 40), "cannot start"),
    ):
        with pytest.raises(InputError, match=cause):
            bad.attn.save(path)
    assert not list(tmp_path.iterdir())


def test_convert_streams_and_computes_picks_once(tmp_path, path, monkeypatch):
    traces = noise(400, 5000)
    source = write_segy(tmp_path / "in.sgy", traces, 100 + np.arange(400), code=1)
    monkeypatch.setattr(saving, "_SMALL_BYTES", 0)
    assert main(["convert", str(source), str(path)]) == 0
    blocks = []
    ds = open_vsp(source, {"depth": 20})
    counted = ds.amplitude.data.map_blocks(
        lambda b: blocks.append(1) or b, meta=np.empty((0, 0), "f4")
    )
    ds["amplitude"].data = counted
    ds["first_break"] = (
        (ds.amplitude.max("time") / 100).astype(float).round(3).drop_attrs(deep=False)
    )
    tracemalloc.start()
    with dask.config.set(num_workers=1):
        ds.attn.save(path, overwrite=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < traces.nbytes / 2
    assert len(blocks) == 20
    back = open_vsp(path)
    assert_array_equal(back.amplitude, traces)
    assert_allclose(back.first_break, 0.99)
