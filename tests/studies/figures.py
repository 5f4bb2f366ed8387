"""What the studies of the papers share: tables in Markdown, and small pictures."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

PICTURES = Path("build/studies")


def picture_folder(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--plots", type=Path, default=PICTURES, help="where to draw")
    folder = parser.parse_args().plots
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def table(title, header, rows):
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")


def panels(rows, columns, **shared):
    figure = Figure(figsize=(3.6 * columns, 3.2 * rows + 0.3), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for ax in axes:
        ax.grid(alpha=0.3)
    return figure, axes


def keep(figure, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=72)
