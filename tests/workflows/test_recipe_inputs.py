"""A recipe's files are found from its folder, and its lengths follow each well's unit."""

import pytest

from xqattn.processing.clean.choices import scaled_choice
from xqattn.workflows.archive import fingerprint
from xqattn.workflows.recipe import load_recipe

RECIPE = """
[[estimators]]
verb = "analyse"
layers = "tops.csv"
logs = "{well}.las"
monitor = ["{well}_gun.sgy", 2]
offset = 50
[wells.b]
analyse = {monitor = 7}
"""


def test_analyse_takes_in_a_recipe_what_it_takes_in_python(tmp_path):
    for name in ("tops.csv", "a.las", "a_gun.sgy", "a.sgy"):
        (tmp_path / name).write_text("one")
    (tmp_path / "job.toml").write_text(RECIPE)
    recipe, source = load_recipe(tmp_path / "job.toml"), tmp_path / "a.sgy"
    assert recipe.side_files(str(source)) == {
        "logs": tmp_path / "a.las",
        "tops": tmp_path / "tops.csv",
    }
    assert recipe.located(str(source)).tables["open"]["monitor"] == [str(tmp_path / "a_gun.sgy"), 2]
    assert recipe.for_well("b").tables["open"]["monitor"] == 7
    assert recipe.tables["geometry"] == {"offset": 50}
    before = fingerprint(source, recipe)
    (tmp_path / "a_gun.sgy").write_text("two")
    assert fingerprint(source, recipe) != before


@pytest.mark.parametrize(
    ("choice", "doubled"),
    [
        ([500, "600"], [1000, "1200.00"]),
        ("500, 10-20, record=3,4", "depth=1000.00, depth=19.95-40.05, record=3, record=4"),
        ({"depth": [500], "record": [7]}, {"depth": [1000], "record": [7]}),
    ],
)
def test_depths_to_exclude_change_their_unit_and_records_do_not(choice, doubled):
    assert scaled_choice(choice, 2.0) == doubled
