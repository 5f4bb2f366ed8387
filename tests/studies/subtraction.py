"""Mateeva's subtraction on the reference well, beside its true intrinsic Q.

Run ``python -m tests.studies.subtraction FOLDER``, with the folder of the reference data.
"""

import argparse
from pathlib import Path

import xqattn
from tests.studies.figures import table
from tests.wells import reference_well

TOPS, TRUTH = [250, 500, 820, 1210, 1430], [40, 70, 30, 55, 110]
FIXED = {"band": (10, 90), "window": (-0.02, 0.18)}
CUTTING = FIXED | {"taper": ("tukey", 0.2)}


def cells(result):
    for q, low, high, flag in zip(
        *(result[name].values for name in ("q", "q_low", "q_high", "flag")), strict=True
    ):
        digits = int(high - low < 5)
        text = f"{q:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"
        yield text.replace("inf", "∞") + " †" * bool(flag)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    logs = xqattn.read_las(folder / "reference-well" / "logs.las")
    down, total = (reference_well(folder, name)[0].attn.pick() for name in ("down", "total"))
    cases = {
        "Downgoing": (down, {}),
        "Total, after `separate`": (total.attn.separate(), {}),
        "Total": (total, {}),
        "Downgoing, fixed": (down, FIXED),
        "The same, Tukey taper": (down, CUTTING),
        "The same, `debias=False`": (down, CUTTING | {"debias": False}),
    }
    rows = [["True intrinsic Q", *TRUTH]]
    rows.append(["Effective Q, downgoing", *cells(down.attn.interval_q(TOPS, method="pairs"))])
    for name, (ds, options) in cases.items():
        rows.append([name, *cells(ds.attn.intrinsic_q(logs, TOPS, method="subtract", **options))])
    table("Q and its 95% interval. † marks a flag", ["Top (m)", *TOPS], rows)


if __name__ == "__main__":
    main()
