"""A gain that varies in time is found, and no Q from such traces passes as sound."""

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.gains import GAINS, agc
from xqattn import Flag, TraceFlag

TOPS = [250, 500, 800, 1100]


@pytest.fixture(scope="module")
def plain():
    return xqattn.examples.raw_survey(faults=["noise"], tool=None, fold=1, monitor=False)


def gained(ds, **options):
    return ds.attn.clean(**options).trace_flag & int(TraceFlag.TIME_GAIN) != 0


@pytest.mark.parametrize("name", [name for name in GAINS if "0.05" not in name])
def test_usual_gains_are_found(plain, name):
    assert gained(GAINS[name](plain)).all()


def test_gains_that_are_steady_in_time_are_not(plain):
    traces = plain.amplitude
    muted = traces.where(plain.time > plain.attn.pick().first_break - 0.05, 0)
    tapered = traces * (plain.time / 0.08).clip(max=1)
    for each in (traces, traces / traces.std("time"), -1e-9 * traces, muted, tapered):
        assert not gained(plain.assign(amplitude=each)).any()


@pytest.mark.parametrize("name", ["safod/shot1.sgy", "normetal/three-component.sgy"])
def test_a_long_coda_in_a_short_record_is_no_gain(reference_data, name):
    ds = xqattn.open_vsp(reference_data / name, chunks=None)
    for share in (0.4, 0.6, 0.7, 1):
        assert not gained(ds.isel(time=slice(int(share * ds.time.size)))).any()


def test_only_the_gained_shot_is_flagged_by_each_method(plain, no_compute):
    both = xr.concat([plain, agc(plain, 0.5)], "shot").drop_vars("record").chunk(shot=1)
    with no_compute():
        ds = both.attn.clean().attn.pick()
        results = [ds.attn.srm(ref=500), ds.attn.spectra().attn.mle(), ds.attn.interval_q(TOPS)]
    for result in results:
        doubted = (result.flag & int(Flag.TIME_GAIN) != 0).transpose("shot", ...).values
        assert doubted[1].all()
        assert not doubted[0].any()
    assert (ds.attn.interval_q(TOPS, pool="shot").flag & int(Flag.TIME_GAIN)).all()
    change = ds.isel(shot=0).attn.q_change(ds.isel(shot=1), TOPS)
    assert (change.flag & int(Flag.TIME_GAIN)).all()


def test_analyse_names_the_gain_and_its_remedy_works(plain, tmp_path):
    answer = xqattn.analyse(agc(plain, 0.5), TOPS, quiet=True)
    assert (answer.flag == Flag.TIME_GAIN).all()
    assert "AGC" in answer.check_finding.sel(check="gain").item()
    for name in ("q.nc", "q.zarr"):
        saved = xqattn.open_result(answer.attn.save(tmp_path / name))
        np.testing.assert_array_equal(saved.flag, 32768)
    assert not gained(agc(plain, 0.5), ignore="time_gain").any()
