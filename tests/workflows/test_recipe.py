import pytest

from xqattn import FileFormatError
from xqattn.workflows.recipe import load_recipe

RECIPE = """length_units = "m"
picks = "picks/{well}.csv"

[[steps]]
verb = "average"
half_width = 100.5

[[estimators]]
verb = "dfm"
ref = 300
refine = false

[wells."Å-2"]
dfm.span = 200
picks.time_units = "ms"
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "recipe.toml").write_bytes(text.encode(encoding))
        return load_recipe(tmp_path / "recipe.toml")

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_recipe_reads_however_it_was_saved(load, tmp_path, encoding, line_end):
    recipe = load(RECIPE.replace("\n", line_end), encoding)
    assert recipe.steps[0].options == {"half_width": 100.5}
    assert recipe.for_well("other").estimators[0].options == {"ref": 300, "refine": False}
    own = recipe.for_well("Å-2")
    assert own.estimators[0].options == {"span": 200, "refine": False}
    assert own.tables["picks"]["time_units"] == "ms"
    assert own.side_files("x/Å-2.sgy") == {"picks": tmp_path / "picks" / "Å-2.csv"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[[steps]]", "[[step]]", "Did you mean steps"),
        ("[[steps]]", "[steps]", "must be a list"),
        ('"dfm"', '"DFM"', "Did you mean dfm"),
        ('"dfm"', '"save"', "not one of the estimators"),
        ('verb = "average"', "", "has no verb"),
        ("half_width", "halfwidth", "Did you mean half_width"),
        ("100.5", '"100,5"', "Write a number"),
        ("100.5", "100,5", "not TOML.*line 6"),
        ("100.5", "nan", "finite"),
        ("300", "true", "Write a number"),
        ("false", '"false"', "without quotes"),
        ('"m"', "“m”", "straight quotes"),
        ('"m"', '"km"', "Unknown depth units"),
        ("picks/", "C:\\picks\\", "single quotes"),
        ("dfm.span", "srm.span", "'srm' is not a table, step or estimator"),
        ("[wells", '[[estimators]]\nverb = "dfm"\n[wells', "repeat a name"),
    ],
)
def test_a_slip_is_named(load, old, new, message):
    with pytest.raises(FileFormatError, match=message):
        load(RECIPE.replace(old, new))
