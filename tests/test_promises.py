"""Programs written against release 0.1 keep working, and so do the files that it saved."""

import inspect
import json
import operator
from pathlib import Path

import lasio
import numpy as np
import pytest
import typer
import xarray as xr

import xqattn
from tests.fixtures.kinds import FIXED, KINDS, LAYERS, logs, shots, well
from xqattn.cli.app import app

FIXTURES = Path(__file__).parent / "fixtures"
RELEASE = json.loads((FIXTURES / "release_0_1.json").read_text(encoding="utf-8"))


def saved(kind):
    return xqattn.open_result(FIXTURES / "format_1" / f"{kind}.nc")


def heading(ds, folder):
    return ds.attn.save(folder / "q.csv", overwrite=True).read_text().splitlines()[0].split(",")


def starts_with(found, released):
    return found[: len(released)] == released


@pytest.mark.parametrize("name", RELEASE["calls"])
def test_released_arguments_keep_their_names_places_and_defaults(name):
    found = operator.attrgetter(name)(xqattn)
    if not RELEASE["calls"][name]:
        return
    parameters = list(inspect.signature(found).parameters.values())
    parameters = parameters[name.startswith("AttnAccessor") :]
    by_name, by_place = {each.name: each for each in parameters}, True
    for place, released in enumerate(RELEASE["calls"][name].split(" | ")):
        key, _, default = released.partition("=")
        if key.startswith("*"):
            by_place = False
            assert key == "*" or parameters[-1].kind is inspect.Parameter.VAR_KEYWORD
            continue
        now = by_name.pop(key)
        assert not default or repr(now.default) == default
        assert not by_place or (parameters[place], now.kind) == (now, now.POSITIONAL_OR_KEYWORD)
    assert all(
        new.default is not new.empty or new.kind is new.VAR_KEYWORD for new in by_name.values()
    )


def test_released_flags_and_shell_options_remain():
    assert {name: xqattn.Flag[name] for name in RELEASE["flags"]} == RELEASE["flags"]
    commands = typer.main.get_command(app).commands
    for name, options in RELEASE["commands"].items():
        known = {key for each in commands[name].params for key in each.opts + each.secondary_opts}
        assert set(options.split()) <= known


@pytest.mark.filterwarnings("ignore::xqattn.XqattnWarning")
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("gabor_q", "sweep_qc")])
def test_a_result_keeps_its_dims_variables_attributes_and_columns(kind, tmp_path):
    released, found = saved(kind), KINDS[kind]()
    assert set(found.dims) == set(released.dims)
    assert set(released.coords) <= set(found.coords)
    assert set(released.attrs) <= set(found.attrs)
    assert all(found[name].dims == array.dims for name, array in released.variables.items())
    again = xqattn.open_result(found.attn.save(tmp_path / "q.nc"))
    assert starts_with(heading(again, tmp_path), heading(released, tmp_path))


def test_new_labels_follow_the_released_columns_and_curves(tmp_path):
    plain = well().attn.compare(200, **FIXED)
    labelled = plain.assign_coords(record=("depth", np.arange(9)), source_x=5.0)
    released = heading(saved("compare"), tmp_path)
    assert heading(labelled, tmp_path) == [*released, "record", "source_x"]
    curves = lasio.read(labelled.attn.save(tmp_path / "q.las")).keys()
    assert (curves[:2], curves[-1]) == (["DEPT", "Q_SRM"], "RECORD")


@pytest.mark.filterwarnings("error::xqattn.XqattnWarning")
@pytest.mark.parametrize("pool", [None, "shot"])
def test_an_offset_leaves_interval_q_one_table_by_layer(pool, tmp_path):
    near, far = (
        shots().assign_coords(offset=offset).attn.interval_q(LAYERS, pool=pool)
        for offset in (0.0, 100.0)
    )
    assert (near.layer_method, far.layer_method) == ("joint", "rays")
    assert far.sizes == near.sizes
    assert starts_with(heading(far, tmp_path), heading(near, tmp_path))


def test_a_comparison_is_reordered_and_stacked_by_method(tmp_path):
    found = well().attn.compare(200, **FIXED)
    if "estimator" in found.xindexes:
        pytest.skip("this xarray selects only by an index")
    for result in (found, xqattn.open_result(found.attn.save(tmp_path / "q.nc"))):
        turned = result.reindex({"method": ["dfm", "srm"]})
        np.testing.assert_array_equal(turned.q.sel(estimator="srm"), found.q[0])
        assert result.q.stack(row=["method", "depth"]).size == found.q.size


def test_a_users_own_record_may_hold_text():
    ds = well().assign_coords(record="run A")
    xr.testing.assert_equal(
        ds.attn.interval_q(LAYERS).q.variable, well().attn.interval_q(LAYERS).q.variable
    )
    assert ds.assign_coords(offset=100.0).attn.interval_q(LAYERS).q.notnull().all()
    assert ds.chunk().attn.intrinsic_q(logs(), LAYERS).q.chunks


def test_a_dim_named_record_is_pooled():
    found = shots().rename(shot="record").attn.interval_q(LAYERS, pool="record")
    np.testing.assert_allclose(found.q, shots().attn.interval_q(LAYERS, pool="shot").q, rtol=0.01)


def test_results_of_two_segy_files_merge(tmp_path):
    results = {}
    for first in (1, 101):
        ds = well().assign_coords(record=("depth", first + np.arange(9)))
        opened = xqattn.open_vsp(ds.attn.save(tmp_path / f"{first}.sgy"), None)
        assert opened.record[0] == first
        results[f"from_{first}"] = opened.attn.srm(200, **FIXED).q
    merged = xr.Dataset(results)
    np.testing.assert_array_equal(merged.from_1, merged.from_101)


@pytest.mark.parametrize("options", [{}, {"method": "pairs"}, {"method": "rays"}])
def test_lazy_record_numbers_start_no_computation(options, no_compute):
    ds = well().assign_coords(record=("depth", np.arange(9) // 3), offset=10.0).chunk()
    with no_compute():
        assert ds.attn.interval_q(LAYERS, **options).q.chunks


def test_a_users_own_wave_is_passed_over_with_a_warning():
    ds = well().drop_vars("first_break")
    with pytest.warns(xqattn.XqattnWarning, match="P is assumed"):
        found = ds.assign_coords(wave="downgoing").attn.srm()
    np.testing.assert_array_equal(found.q, ds.attn.srm().q)


@pytest.mark.parametrize("offset", ["near", ((), 0.02, {"units": "km"})])
def test_an_offset_that_is_no_length_stops_only_what_asks_for_it(offset):
    ds = well().drop_vars("first_break")
    labelled = ds.assign_coords(offset=offset)
    for verb in (operator.methodcaller("srm"), operator.methodcaller("interval_q", LAYERS)):
        with pytest.warns(xqattn.XqattnWarning, match="offset is not a length"):
            np.testing.assert_allclose(verb(labelled.attn).q, verb(ds.attn).q)
    with pytest.raises(xqattn.InputError):
        well().assign_coords(offset=offset).attn.correct_spreading()


def test_saved_spectra_go_to_every_estimator():
    spectra = saved("spectra")
    for verb in ("srm", "dfm", "cfs", "pfs", "match", "mle", "error_budget"):
        assert np.isfinite(getattr(spectra.attn, verb)(band=FIXED["band"]).ca[-1])


@pytest.mark.parametrize("kind", ["layer", "layer_pairs", "intrinsic", "gabor_q", "pair_ref"])
def test_a_saved_result_goes_to_the_products(kind):
    result = saved(kind)
    assert np.isfinite(result.attn.to_two_way_time().q).any()
    assert np.isfinite(well().attn.inverse_q(result).amplitude).all()
