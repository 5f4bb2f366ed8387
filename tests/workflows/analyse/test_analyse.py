import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.workflows.analyse.raw_well import TOPS, Q, raw_well
from tests.workflows.wells import well
from xqattn.display.answer_text import check_rows, verdict
from xqattn.display.wording import quotation

pytestmark = pytest.mark.filterwarnings("ignore::xqattn.XqattnWarning")
NO_TRIALS = {"halves": False, "compare": False, "intrinsic_q": False}


def holds(answer, truth):
    return ((answer.q_low <= truth) & (truth <= answer.q_high)).values.tolist()


def test_a_raw_survey_gives_the_rocks_q(answer, delivery):
    assert holds(answer, Q) == [True, True]
    np.testing.assert_allclose(1e3 / answer.q, 1e3 / np.array(Q), atol=4)
    assert answer.kind.values.tolist() == ["intrinsic"] * 2
    assert not answer.flag.any()
    assert answer.formation.values.tolist() == list(TOPS)
    assert (answer.q_effective > 0).all()
    for name in ("first_break", "fold", "trace_flag"):
        assert answer[name].dims == ("depth",)
    lag = (answer.first_break - delivery[1].vsp.first_break).dropna("depth")
    assert float(lag.std()) < 0.002
    assert 1.5 < float(answer.fold.mean()) <= 3
    assert all({"units", "long_name"} <= set(v.attrs) for v in answer.data_vars.values())


def test_its_calls_repeat_the_job(answer, delivery):
    names = {"ds": delivery[0], "logs": delivery[1].logs}
    exec(answer.calls, names)
    np.testing.assert_allclose(names["intrinsic"].q, answer.q, rtol=1e-6)
    np.testing.assert_allclose(names["effective"].q, answer.q_effective, rtol=1e-6)


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_it_is_saved_whole(answer, suffix, tmp_path):
    again = xqattn.open_result(answer.attn.save(tmp_path / f"answer.{suffix}"))
    xr.testing.assert_equal(again, answer)
    assert verdict(again) == verdict(answer)
    answer.to_netcdf(tmp_path / "plain.nc")


def test_gain_polarity_dim_order_names_and_streaming_change_nothing(answer, delivery, monkeypatch):
    ds, truth = delivery
    other = ds.assign(amplitude=-1e-4 * ds.amplitude).transpose("time", ...).rename(amplitude="z")
    other = other.isel(depth=slice(None, None, -1)).chunk(shot=1, depth=20)
    monkeypatch.setattr("xqattn.workflows.holding.SMALL_BYTES", 0)
    found = other.attn.analyse(TOPS, truth.logs, var="z", quiet=True)
    np.testing.assert_allclose(found.q, answer.q, rtol=5e-3)
    np.testing.assert_array_equal(found.trace_flag, answer.trace_flag)
    assert not found.chunks


def test_it_prints_a_few_lines_and_one_table(capsys):
    ds = well(50, np.arange(300, 1001, 50)).assign_attrs(well="\x1b[31mA-1")
    found = ds.amplitude.attn.analyse([300], settings=NO_TRIALS)
    printed = capsys.readouterr().out
    assert float(found.q[0]) == pytest.approx(50, rel=0.02)
    assert "Found 15 levels from 300 to 1000 m" in printed
    assert printed.count("95% interval") == 1
    assert len(printed.splitlines()) < 16
    assert "This is effective Q" in printed


def test_a_check_that_did_not_run_is_never_passed(answer):
    few = well(50, [300, 500, 700, 900]).attn.analyse(quiet=True)
    status = check_rows(few)["status"]
    for name in ("source", "coupling", "picks", "geometry", "halves", "sonic drift"):
        assert status[name] == "could not be checked"
    assert "not checked: source, coupling, picks" in verdict(few)[2]
    assert "too few levels" in check_rows(few)["warnings"]["fit"]
    assert "explains the data" not in check_rows(few)["finding"]["fit"]
    assert check_rows(answer)["status"]["source"] == "corrected"


def test_one_shot_for_each_level_and_no_monitor_is_a_doubt():
    ds, _ = raw_well(tool=1, fold=1, monitor=False, faults=["drift", "noise"])
    found = ds.attn.analyse([200], settings=NO_TRIALS, quiet=True)
    source = check_rows(found).loc["source"]
    assert source["status"] == "doubtful"
    assert "cannot be told from absorption" in source["finding"]


def test_the_users_own_verdicts_picks_and_settings_are_taken(delivery):
    ds, truth = delivery
    picks = truth.vsp.first_break + 0.02
    settings = {**NO_TRIALS, "separate": {"method": "fk"}}
    options = {"exclude": [410], "picks": picks, "settings": settings, "quiet": True}
    found = xqattn.analyse(ds, [200], **options)
    assert found.trace_flag.sel(depth=410) & xqattn.TraceFlag.BY_USER
    assert found.fold.sel(depth=410) == 0
    assert "separate(method='fk')" in found.calls
    assert "attn.pick" not in found.calls
    assert check_rows(found)["status"]["picks"] == "could not be checked"


def test_wells_on_a_dim_each_get_their_own_q():
    wells = well([45, 30, 60], np.arange(300, 1001, 50))
    wells = wells.rename({wells.amplitude.dims[0]: "well"}).assign_coords(well=["dead", "A", "B"])
    wells["amplitude"] = wells.amplitude.where(wells.well != "dead", 0)
    wells = wells.drop_vars("first_break", errors="ignore")
    found = wells.attn.analyse([300], settings=NO_TRIALS, quiet=True)
    expected = [[np.nan], [30], [60]]
    np.testing.assert_allclose(found.q.transpose("well", "layer"), expected, rtol=0.03)
    assert "of well dead," in check_rows(found)["finding"]["fit"]
    assert "tested on well A only" in check_rows(found)["finding"]["window and band"]


def test_shots_from_different_places_are_pooled_and_not_stacked():
    near = well(50, np.arange(300, 1001, 50))
    lags = np.arange(15)[::-1]
    far = near.copy(
        data={
            "amplitude": [np.roll(x, n) for x, n in zip(near.amplitude.values, lags, strict=True)]
        }
    )
    found = xr.concat([near, far], "shot").attn.analyse([300], settings=NO_TRIALS, quiet=True)
    assert "stack" not in found.calls
    assert "pool='shot'" in found.calls
    assert "--offset" in check_rows(found)["warnings"]["geometry"]


@pytest.mark.parametrize("options", [{"source": "sweep"}, {"components": 3}, {"das": True}])
def test_other_recordings_get_the_steps_that_they_need(options):
    ds, _ = raw_well(**options, fold=2)
    found = ds.attn.analyse([200, 550], settings={"halves": False}, quiet=True)
    assert ("correlate" in found.calls) == ("source" in options)
    assert ("rotate" in found.calls) == ("components" in options)
    assert all(np.array(holds(found, Q)) | (found.flag > 0) | (found.kind == "effective"))
    np.testing.assert_allclose(1e3 / found.q, 1e3 / np.array(Q), atol=10)


def test_a_time_lapse_of_several_shots_gives_one_change():
    earth, depth = xqattn.examples.offset_earth(), np.arange(200, 801, 40)
    before, after = (
        xqattn.examples.offset_survey(
            [100, 200], earth=earth.assign(q=earth.q * 0 + q), depth=depth
        )
        for q in (50, 40)
    )
    found = after.attn.analyse([200], baseline=before, settings=NO_TRIALS, quiet=True)
    np.testing.assert_allclose(found["change__change"], [1 / 40 - 1 / 50], rtol=0.1)


def test_narrow_band_sweeps_get_the_mean_over_frequency(tmp_path):
    survey = xqattn.examples.sweep_survey(q=(20, 40), sources=["V"], channels=1, sweep_length=4)
    found = survey.attn.analyse([10, 50], quiet=True)
    np.testing.assert_allclose(found.q.squeeze(), [20, 40], rtol=0.05)
    assert "narrow-band sweeps" in found.attn.report(tmp_path / "q.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"settings": {"clena": {}}}, "Did you mean clean"),
        ({"settings": {"pick": False}}, "cannot do without pick"),
        ({"dt": 0.002}, "go to open_vsp"),
        ({"wave": "love"}, "wave="),
        ({"offset": [1, 2]}, "Give one number"),
        ({"exclude": "0-9000"}, "dead, left out or unpicked"),
        ({"picks": [0.1, 0.2]}, "picks= takes"),
    ],
)
def test_bad_arguments_name_the_remedy(arguments, words):
    with pytest.raises(xqattn.InputError, match=words):
        well(50).attn.analyse(**arguments)


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ((52.4, 41.2, 71.9), ("52", "41 to 72")),
        ((400, 40.7, np.inf), ("above 40", "")),
        ((-300, 40.2, np.inf), ("above 40", "")),
        ((-81, -750, -43), ("not measurable", "")),
        ((np.nan,) * 3, ("no estimate", "")),
    ],
)
def test_a_client_never_reads_a_negative_or_infinite_q(values, said):
    assert quotation(*values) == said


@pytest.mark.parametrize("name", ["with-monitor", "no-monitor"])
def test_the_raw_deliveries(reference_data, name):
    tops, truth = [250, 500, 820, 1210, 1430], np.array([40, 70, 30, 55, 110])
    file, logs = reference_data / f"raw-delivery/{name}.sgy", reference_data / "reference-well"
    found = xqattn.analyse(file, tops, logs / "logs.las", quiet=True)
    assert sum(holds(found, truth)) >= 4
    assert np.sqrt(np.mean((1e3 / found.q - 1e3 / truth) ** 2)) < (3 if "with" in name else 5)


@pytest.mark.parametrize("layers", [[100], "auto"])
def test_safod(reference_data, layers):
    found = xqattn.analyse(reference_data / "safod/shot1.sgy", layers, quiet=True)
    assert 30 < found.q.item() < 60
    assert 0 < found.q_low.item() < found.q_high.item() < 200
    lost = found.depth.values[found.trace_flag.values & xqattn.TraceFlag.LEFT_OUT > 0]
    assert {656, 1144, 1220, 1251} <= set(lost.round())
