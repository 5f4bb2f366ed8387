import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.display.drawn import band_at, legend, line, marks, series
from xqattn.core.layers import Layers
from xqattn.core.results import common_result
from xqattn.display.intervals import Estimates, bulk_limits, q_limits
from xqattn.modelling.earth import make_earth


def by_hand(ca, ca_std=1e-4, flag=0):
    """A result with 0.1 s between its levels, so that Q = 0.1 / ca."""
    depth = xr.DataArray(100.0 * np.arange(1, len(ca) + 1), dims="depth", attrs={"units": "ft"})
    ca = xr.DataArray(ca, {"depth": depth})
    flag = xr.DataArray(np.broadcast_to(flag, ca.shape), dims="depth")
    return common_result(ca, xr.DataArray(ca_std), xr.DataArray(0.1), flag)


def by_layer(q):
    ca = xr.DataArray(0.1 / np.array(q), dims="layer")
    layers = Layers(np.array([100.0, 400.0]), np.array([400.0, 900.0]), "m")
    return common_result(ca, ca / 20, xr.DataArray(0.1)).assign_coords(layers.coords())


def test_profile_shows_values_intervals_and_units():
    q, ca = by_hand([0.002, 0.001, 0.0025]).attn.plot()
    np.testing.assert_allclose(series(q)[0].get_xydata(), [[50, 100], [100, 200], [40, 300]])
    np.testing.assert_allclose(series(ca)[0].get_xdata(), [2, 1, 2.5])
    np.testing.assert_allclose(band_at(ca, 200), (0.804, 1.196), rtol=1e-4)
    np.testing.assert_allclose(band_at(q, 200), (100 / 1.196, 100 / 0.804), rtol=1e-4)
    assert (q.get_ylabel(), ca.get_xlabel()) == ("Depth (ft)", "Cumulative attenuation (ms)")
    assert q.yaxis_inverted()
    assert ca.yaxis_inverted()


def test_a_wild_q_gets_an_arrow_and_does_not_set_the_scale():
    ax = by_hand([0.002, 1e-9, 0.002, -0.002, 0.0025, 0.0]).attn.plot("q")
    assert ax.get_xlim()[0] == 0
    assert 50 < ax.get_xlim()[1] < 80
    assert sorted(marks(ax, "off the scale")[:, 1]) == [200, 400, 600]
    assert band_at(ax, 200)[1] > ax.get_xlim()[1]
    ax.set_xlim(-100, 100)
    assert sorted(marks(ax, "off the scale")[:, 1]) == [200, 600]
    assert series(ax)[0].get_xdata()[3] == pytest.approx(-50)


def test_a_high_q_that_is_well_measured_stays_on_the_scale():
    q = np.array([20.0, 22.0, 25.0, 200.0])
    assert q_limits(Estimates.of(q, 0.9 * q, 1.1 * q))[1] > 220
    assert q_limits(Estimates.of(q, 0.5 * q, np.inf))[1] < 50


@pytest.mark.parametrize("values", [[np.nan], [np.inf, -np.inf], [0.0, 0.0], [-40.0, -60.0], [5.0]])
def test_scales_are_finite_whatever_the_values(values):
    for limits in (q_limits, bulk_limits):
        low, high = limits(Estimates.of(values))
        assert np.isfinite([low, high]).all()
        assert low < high


def test_flagged_and_dead_levels_are_crossed_out_but_the_reference_is_not():
    flags = [xqattn.Flag.NOT_A_PAIR, 0, xqattn.Flag.LOW_SIGNAL, xqattn.Flag.DEAD_TRACE]
    ax = by_hand([np.nan, 0.002, 0.0025, np.nan], flag=flags).attn.plot("q")
    crosses = marks(ax, "flagged")
    np.testing.assert_allclose(crosses[:, 1], [300, 400])
    assert crosses[0, 0] == pytest.approx(40)
    assert "flagged" in legend(ax)


def test_two_results_on_one_panel_differ_in_colour_and_both_fit():
    ax = by_hand([0.0005, 0.0005], 1e-6).attn.plot(ax=plt.subplots()[1], label="high")
    assert by_hand([0.005, 0.005]).attn.plot(ax=ax, label="low") is ax
    assert len({each.get_color() for each in series(ax)}) == 2
    assert ax.get_xlim()[1] > 200
    assert ax.yaxis_inverted()
    assert legend(ax) == ["high", "low", "95% interval"]


def test_ax_takes_one_for_each_panel_or_a_figure(result):
    figure, axes = plt.subplots(1, 3)
    assert list(result.attn.plot(ax=axes[:2])) == list(axes[:2])
    with pytest.raises(xqattn.InputError, match="2 panel"):
        result.attn.plot(ax=axes)
    assert plt.get_fignums() == [figure.number]
    empty = plt.figure(figsize=(3, 3))
    assert list(result.attn.plot(ax=empty)) == empty.axes
    assert list(empty.get_size_inches()) == [3, 3]


def test_users_text_is_never_mathtext(result):
    name = r"$\nosuch{ A_1$" + "\x00\n^2"
    named = xr.concat([result, result], xr.DataArray(["_first", "$^$"], dims="source"))
    q, ca = named.assign_attrs(well=name).attn.plot()
    q.figure.canvas.draw()
    assert ca.get_title("left") == r"\$\nosuch{ A_1\$ ^2"
    assert [text.strip() for text in legend(q)][:2] == ["_first", r"\$^\$"]


def test_each_form_of_selection_is_drawn_where_its_rock_is(vsp):
    spans = series(vsp.attn.srm(span=200).attn.plot("q"))[0].get_xydata()
    np.testing.assert_allclose(spans[4:, 1], np.arange(400, 801, 50))
    listed = vsp.attn.srm(pairs=[(300, 500), (600, 900)]).attn.plot("q")
    np.testing.assert_allclose(series(listed)[0].get_ydata(), [300, 500, np.nan, 600, 900, np.nan])
    assert legend(vsp.attn.srm(ref=[300, 500]).attn.plot("q"))[:2] == ["from 300 m", "from 500 m"]
    surface = vsp.attn.srm(ref=xqattn.wavelets.ricker(40.0, dt=0.002)).attn.plot("q")
    assert surface.get_title("left") == "SRM from the source wavelet"
    np.testing.assert_allclose(series(surface)[0].get_xdata(), 50, rtol=0.05)


def test_matrix_has_the_lower_level_down_and_greys_out_flags(vsp):
    pairs = vsp.attn.srm(pairs="all").transpose("ref_depth", "depth").copy(deep=True)
    pairs["flag"][0, 5] = xqattn.Flag.LOW_SIGNAL
    pairs["q"][1, 2] = 1e7
    ax = pairs.attn.plot()
    values, grey = (image.get_array() for image in ax.images)
    assert values[12, 0] == pytest.approx(50, rel=0.03)
    assert values.mask[0, 12]
    assert values.mask[5, 0]
    assert not grey.mask[5, 0]
    assert ax.images[0].get_clim()[1] < 200
    assert ax.yaxis_inverted()


def test_methods_share_one_scale(vsp):
    both = vsp.attn.compare()
    assert legend(both.attn.plot()[0])[:3] == ["SRM", "DFM", "harmonic mean"]
    panels = both.attn.plot("methods")
    assert [ax.get_title("left") for ax in panels] == ["SRM", "DFM", "harmonic mean"]
    assert len({ax.get_xlim() for ax in panels}) == 1
    one_pair = both.attn.plot(depth=900)
    assert [tick.get_text() for tick in one_pair.get_yticklabels()][:2] == ["SRM", "DFM"]
    np.testing.assert_allclose(series(one_pair)[0].get_xdata(), both.q.sel(depth=900))


def test_many_shots_get_a_colour_bar_and_the_median_of_their_attenuation():
    shots = xr.concat([by_hand([ca, ca]) for ca in np.arange(-2, 5) * 1e-3 + 1e-3], "shot")
    q, _ = shots.attn.plot()
    assert len(series(q)) == 7
    assert q.figure.axes[-1].get_ylabel() == "Shot"
    np.testing.assert_allclose(line(q, "median")[0], 50)
    np.testing.assert_allclose(series(shots.attn.plot("q", shot=5))[0].get_xdata(), 25)


def test_a_dim_that_cannot_be_shown_is_named(result):
    ax = result.expand_dims(shot=[4, 5], component=["z", "x"]).attn.plot("q")
    assert "component z (first of 2)" in ax.get_title("left")
    assert legend(ax)[:2] == ["shot 4", "shot 5"]


def test_layers_stand_beside_logs_in_the_results_units():
    earth = make_earth([0, 1000], [2000, 3000], [2100, 2300], q=[30, 90], depth_units="ft")
    layers = by_layer([40.0, 80.0]).assign_coords(formation=("layer", ["Shale", "Chalk"]))
    vp, _, q = layers.attn.plot(logs=earth, truth=earth)
    np.testing.assert_allclose(vp.lines[-1].get_xydata()[1:3], [[2000, 304.8], [3000, 304.8]])
    np.testing.assert_allclose(series(q)[0].get_xydata()[[0, 4]], [[40, 100], [80, 900]])
    np.testing.assert_allclose(line(q, "truth")[1][:3], [0, 304.8, 304.8])
    assert [text.get_text() for text in q.texts] == ["Shale", "Chalk"]
    assert q.get_ylim()[0] > 900 > 100 > q.get_ylim()[1] > 0


def test_intrinsic_q_shows_what_scattering_adds():
    layers = by_layer([40.0, 80.0]).assign(q_effective=("layer", [25.0, 50.0]))
    q, split = layers.attn.plot()
    np.testing.assert_allclose(line(q, "effective")[0][[0, 3]], [25, 50])
    np.testing.assert_allclose([bar.get_width() for bar in split.patches], [25, 12.5, 15, 7.5])


def test_plotting_changes_neither_the_data_nor_matplotlib(result):
    before, settings = result.copy(deep=True), dict(plt.rcParams)
    lazy = result.chunk(depth=4).isel(depth=slice(None, None, -1)).attn.plot("q")
    np.testing.assert_array_equal(
        series(lazy)[0].get_xdata(), series(result.attn.plot("q"))[0].get_xdata()
    )
    xr.testing.assert_identical(result, before)
    assert dict(plt.rcParams) == settings


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("profil", {}, "Choose from wiggle"),
        (None, {"colour": "red"}, "no option colour="),
        (None, {"depth": 5000}, "depth=5000 is not in the data"),
        (None, {"depth": slice(5000, 6000)}, "empty along depth"),
        (None, {"truth": [1, 2]}, "truth= must be"),
        ("matrix", {}, "pairs='all'"),
        ("methods", {}, "compare"),
        ("layers", {}, "by layer"),
        ("pair", {}, "No variable lies on depth and time"),
    ],
)
def test_a_wrong_request_names_its_cause(result, kind, options, words):
    with pytest.raises(xqattn.InputError, match=words):
        result.attn.plot(kind, **options)


def test_the_legend_explains_the_shading_and_hides_no_data(result):
    ax = result.attn.plot("q")
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert "95% interval" in legend(ax)
    assert 0 <= box.y0 < box.y1 <= ax.xaxis.label.get_window_extent().y0


def test_a_figure_that_makes_no_room_keeps_the_legend_inside_the_panel(result):
    ax = result.attn.plot("q", ax=plt.subplots()[1])
    ax.figure.draw_without_rendering()
    assert ax.bbox.contains(*ax.get_legend().get_window_extent().p0)


def test_layers_of_many_shots_get_the_median_of_their_attenuation():
    q = np.array([[20.0], [25], [40], [50], [100], [-200], [-100]])
    edges = {name: ("layer", [z], {"units": "m"}) for name, z in (("top", 0.0), ("base", 90.0))}
    ax = xr.Dataset({"q": (("shot", "layer"), q)}, {"shot": np.arange(7), **edges}).attn.plot()
    np.testing.assert_allclose(line(ax, "median")[0][:2], 50)


def test_the_colours_of_a_wide_range_of_q_are_logarithmic(vsp):
    pairs = vsp.attn.srm(pairs="all")
    q = np.geomspace(10, 160, pairs.q.size).reshape(pairs.q.shape)
    norm = pairs.assign(q=pairs.q * 0 + q).attn.plot().images[0].norm
    assert norm(np.sqrt(norm.vmin * norm.vmax)) == pytest.approx(0.5)


def test_two_way_time_runs_down_with_interval_and_average_q(vsp):
    ax = vsp.attn.interval_q([300, 600]).attn.to_two_way_time().attn.plot()
    q, time = line(ax, "average from the surface")
    assert ax.yaxis_inverted()
    assert (q[-1], time[-1]) == pytest.approx((50, 2 * 900 / 2500), rel=0.05)


def test_velocity_is_drawn_by_layer(vsp):
    ax, _ = vsp.attn.interval_velocity(layers=[300, 600]).attn.plot()
    velocity, depth = line(ax, "from the picks")
    np.testing.assert_allclose(velocity[:2], 2500, rtol=0.05)
    np.testing.assert_array_equal(depth[:2], [300, 600])


def test_qvo_draws_the_gathers_q_at_every_offset():
    *_, ax = xqattn.examples.haase_gather(q=50).attn.qvo(0.34).attn.plot(truth=50)
    np.testing.assert_allclose(line(ax, "whole gather")[1], 50, rtol=0.05)
