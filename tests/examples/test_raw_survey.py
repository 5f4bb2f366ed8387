import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xqattn
from xqattn.examples import raw_survey

SMALL = {"depth": np.arange(300.0, 700, 25), "duration": 0.7, "source": "weight", "fold": 2}


def test_without_faults_every_shot_is_the_clean_survey():
    ds, truth = raw_survey(**SMALL, faults=[], truth=True)
    assert abs(ds.amplitude - truth.vsp.amplitude).max() < 1e-4
    assert not truth.traces.fault.any()
    assert ds.record.values[0, [0, -1]].tolist() == [1003, 1001]


def test_the_truth_lists_what_was_done_and_no_switch_changes_another():
    plain = raw_survey(**SMALL, faults=["jitter"])
    ds, truth = raw_survey(**SMALL, faults=["jitter", "reversed"], share=0.3, truth=True)
    turned = truth.traces.fault == xqattn.TraceFlag.REVERSED
    assert 0 < turned.mean() < 0.6
    xr.testing.assert_allclose(ds.amplitude, plain.amplitude.where(~turned, -plain.amplitude))
    late = plain.attn.pick().first_break
    assert_allclose(late.diff("shot"), truth.traces.delay.diff("shot"), atol=1e-4)


def test_an_unknown_fault_is_refused():
    with pytest.raises(xqattn.InputError, match="tube_wave"):
        raw_survey(without=["tubes"])
