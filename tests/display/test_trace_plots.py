import dask.array
import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.display.drawn import legend, line, marks


def test_wiggles_lie_at_their_depths_with_picks_and_window(vsp):
    ax = vsp.attn.plot(window=(-0.04, 0.06))
    wiggles = ax.collections[1].get_segments()
    np.testing.assert_allclose([np.median(each[:, 1]) for each in wiggles], vsp.depth, atol=1)
    peaks = [each[np.argmin(each[:, 1]), 0] for each in wiggles]
    np.testing.assert_allclose(peaks, vsp.first_break, atol=0.008)
    np.testing.assert_allclose(line(ax, "first break"), [vsp.first_break, vsp.depth])
    ends = [each.get_xdata() - vsp.first_break.values for each in ax.lines[1:]]
    np.testing.assert_allclose(np.mean(ends, axis=1), [-0.04, 0.06])
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.yaxis_inverted()) == (
        "Time (s)",
        "Depth (m)",
        True,
    )


def test_traces_without_picks_are_not_picked_unasked(vsp):
    bare = vsp.drop_vars("first_break")
    assert not bare.attn.plot().lines
    assert "first break" in legend(bare.attn.plot(window=(-0.04, 0.06)))


def test_image_is_right_for_any_order_and_spacing_of_levels(vsp):
    shuffled = vsp.isel(depth=[12, 0, 1, 5]).transpose("time", "depth")
    ax = shuffled.attn.plot("image", window=None)
    rows = ax.images[0].get_array()
    np.testing.assert_allclose(
        vsp.time[rows.argmax(axis=1)], vsp.first_break[[0, 1, 5, 12]], atol=0.008
    )
    assert ax.get_ylim() == (1075, 275)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["wiggle", "image", "spectra", "quality", "pair", "analytic"])
def test_dead_traces_draw_without_warnings(vsp, kind):
    holed = vsp.where(vsp.depth != 300).copy(deep=True)
    holed["amplitude"][4] = 0
    ax = np.ravel(holed.attn.plot(kind))[0]
    if kind in ("wiggle", "image"):
        assert list(line(ax, "dead trace")[1]) == [300, 500]
    if kind == "quality":
        assert list(marks(ax, "flagged")[:, 1]) == [300, 500]
    assert np.isfinite(ax.get_ylim()).all()


def test_only_the_gather_that_is_drawn_is_read(vsp):
    read = []

    def shot(block, block_id=None):
        read.append(block_id[0])
        return block

    traces = dask.array.from_array(np.stack([vsp.amplitude.values] * 5), chunks=(1, -1, -1))
    survey = xqattn.from_array(traces.map_blocks(shot, meta=traces._meta), vsp.depth, 0.002)
    survey = survey.assign_coords(shot=[10, 20, 30, 40, 50])
    assert survey.attn.plot().get_title("left") == "shot 10 (first of 5)"
    assert survey.attn.plot("spectra", shot=40)[0].get_title("left") == "shot 40"
    assert set(read) == {0, 3}


def test_a_surface_gather_has_time_running_down():
    ax = xqattn.examples.haase_gather().attn.plot()
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.yaxis_inverted()) == (
        "Offset (m)",
        "Time (s)",
        True,
    )


def test_spectra_peak_where_attenuation_has_moved_them(vsp):
    image, curves = vsp.attn.spectra().attn.plot(band=(10, 80))
    low, high = (each.get_xdata() for each in image.lines)
    np.testing.assert_allclose([low.max(), high.min()], [10, 80], atol=2)
    frequency, decibels = line(curves, "900 m")
    # The peak of f²·exp(−(f/40)² − π·f·t/Q).
    loss = np.pi * 0.36 / 50
    peak = 400 * (np.sqrt(loss**2 + 16 / 1600) - loss)
    assert frequency[decibels.argmax()] == pytest.approx(peak, abs=2)


def test_pair_diagnostic_shows_the_estimators_own_answer(vsp):
    pulses, _, fit = vsp.attn.plot("pair", pair=(400, 800))
    q = float(vsp.attn.srm(ref=400).q.sel(depth=800))
    assert fit.get_title("left").startswith(f"SRM: Q = {q:.1f} (")
    slope = np.polyfit(*fit.lines[-1].get_data(), 1)[0]
    assert slope == pytest.approx(-np.pi * 0.16 / 50, rel=0.03)
    assert np.polyfit(*line(fit, "in the band"), 1)[0] == pytest.approx(slope, rel=1e-6)
    lag, pulse = line(pulses, "800 m")
    assert abs(lag[pulse.argmax()]) < 8


def test_dfm_objective_is_least_at_the_true_q(vsp):
    q, total = line(vsp.attn.spectra().attn.plot("pair", method="dfm")[2], "their sum")
    assert q[total.argmin()] == pytest.approx(50, rel=0.03)


def test_band_sensitivity_is_flat_for_constant_q_and_not_for_a_notch(vsp):
    def spread(ds):
        ax = ds.attn.plot("band", band=(15, 70))
        q = np.concatenate([e.get_ydata() for e in ax.lines if e.get_label().startswith("from")])
        return np.nanmedian(q), np.nanmax(q) - np.nanmin(q)

    assert spread(vsp) == pytest.approx((50, 0), abs=4)
    echo = xr.where(vsp.depth == 900, 0.3, 0) * vsp.amplitude.shift(time=5, fill_value=0)
    assert spread(vsp.assign(amplitude=vsp.amplitude + echo))[1] > 15


def test_quality_shows_a_weak_level_and_a_late_pick(vsp):
    faulty = vsp.copy(deep=True)
    faulty["amplitude"][6] *= 0.1
    faulty["first_break"][3] += 0.01
    picks, strength, *_ = (ax.lines[0].get_xdata() for ax in faulty.attn.plot("quality"))
    assert picks.argmax() == 3
    assert strength[6] - (strength[5] + strength[7]) / 2 == pytest.approx(-20, abs=0.2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pair": (800, 400)}, "low end first"),
        ({"pair": (400, 4000)}, "nearest levels"),
        ({"method": "ratio"}, "Choose from"),
    ],
)
def test_a_wrong_pair_names_its_cause(vsp, options, words):
    with pytest.raises(xqattn.InputError, match=words):
        vsp.attn.plot("pair", **options)


def test_a_single_trace_is_drawn_at_its_depth(vsp):
    np.testing.assert_array_equal(line(vsp.sel(depth=500).attn.plot(), "first break")[1], [500])


def test_analytic_attributes_leave_out_the_quiet_part_of_the_record(vsp):
    start, end = vsp.attn.plot("analytic")[0].get_xlim()
    assert 0.02 < start < vsp.first_break[0] < vsp.first_break[-1] < end < 0.55


@pytest.mark.parametrize("kind", ["wiggle", "image"])
def test_findings_are_marked_and_the_legend_lies_below_the_traces(vsp, kind):
    flags = {300: xqattn.TraceFlag.LEFT_OUT, 500: xqattn.TraceFlag.DOUBTFUL_PICK}
    mask = np.array([flags.get(depth, 0) for depth in vsp["depth"].values], "uint32")
    ax = vsp.assign(trace_flag=("depth", mask)).attn.plot(kind)
    assert list(line(ax, "left out")[1]) == [300]
    assert list(line(ax, "doubtful pick")[1]) == [500]
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().y0 >= 0
    assert ax.get_legend().get_window_extent().y1 < ax.xaxis.label.get_window_extent().y0
