import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xqattn


@pytest.fixture(scope="module")
def raw():
    faults = ["noise", "jitter", "drift"]
    return xqattn.examples.raw_survey(
        depth=range(300, 700, 25), fold=2, faults=faults, duration=0.8
    )


def test_the_map_counts_what_was_left_out(raw):
    traces, findings = raw.chunk().attn.clean(exclude=[350]).attn.plot()
    assert [t.get_text() for t in traces.get_legend().texts] == ["kept: 30", "left out: 2"]
    assert [t.get_text() for t in findings.get_xticklabels()] == ["the user's choice: 2"]
    assert findings.lines[-1].get_ydata().tolist() == [350]
    assert traces.yaxis_inverted()


def test_the_source_is_drawn_once_a_record(raw):
    even = raw.attn.normalize_source()
    record, delay = even.attn.plot()[0].lines[0].get_data()
    assert record.tolist() == [1001, 1002, 1003, 1004]
    assert_allclose(delay[:2], 1000 * even.source_delay.isel(depth=-1))


def test_fold_marks_empty_levels(raw):
    stacked = raw.attn.clean(exclude=[350]).attn.stack()
    bars, _ = stacked.attn.plot()
    assert_array_equal(bars.patches[0].get_data().values, stacked.fold)
    assert bars.lines[0].get_ydata().tolist() == [350]
    assert stacked.attn.plot("cleaning").size == 2


@pytest.mark.parametrize(
    ("kind", "verb"), [("cleaning", "clean"), ("fold", "stack"), ("source", "normalize")]
)
def test_a_picture_names_the_step_that_it_needs(raw, kind, verb):
    with pytest.raises(xqattn.InputError, match=verb):
        raw.attn.plot(kind)
