"""``xqattn demo``."""

from __future__ import annotations

from xqattn.cli import results
from xqattn.cli.values import Given
from xqattn.display import console
from xqattn.examples import margrave_truth, margrave_vsp
from xqattn.io.store.save import check_output, save
from xqattn.workflows.recipe import load_recipe
from xqattn.workflows.well import run_recipe

_ROWS = 12
# The processing of Margrave's paper, whose survey the example copies.
_STEPS = ["pick", "separate", {"verb": "average", "half_width": 400}]


def demo(given: Given) -> None:
    """Run ``xqattn demo``."""
    output, overwrite = given["output"], given["overwrite"]
    if output is not None:
        check_output(output, overwrite)
    with console.progress("Modelling a well and estimating Q"):
        ds, truth = margrave_vsp(), margrave_truth()
        ref = truth.attrs["ref"]
        recipe = load_recipe({"steps": _STEPS, "estimators": [{"verb": "srm", "ref": ref}]})
        result = run_recipe(ds, recipe).results["srm"]
    depth = ds["depth"].values
    console.say(
        f"A synthetic vibroseis VSP: {depth.size} levels from {depth[0]:g} to {depth[-1]:g} ft, "
        "with thin beds, multiples and noise."
    )
    console.say(results.title(result) + "\n", "bold")
    rows = []
    for level in sorted(depth[: 0 : -(depth.size // _ROWS + 1)]):
        found, true = result.sel(depth=level), truth.sel(depth=level)
        estimate, known = float(found["q"]), float(true["q"])
        rows.append(
            (
                f"{level:g}",
                results.number(estimate),
                results.interval(float(found["q_low"]), float(found["q_high"])),
                results.number(known),
                f"{estimate / known - 1:+.1%}",
                results.number(float(true["q_intrinsic"])),
            )
        )
    console.table(("depth (ft)", "Q", "95% interval", "true Q", "error", "rock alone"), rows)
    console.say(
        f"\nQ is the average from {ref:g} ft down. True Q includes the scattering by thin beds, as "
        "any spectral ratio does.\nThe last column is absorption alone, which needs logs: "
        "see --logs and --tops in xqattn q --help."
    )
    if output is not None:
        console.say(f"Wrote {save(ds, output, overwrite=overwrite)}")
    console.say(f"Next: xqattn q {output or 'YOUR_WELL.sgy'} -o q.csv --report q.html")
