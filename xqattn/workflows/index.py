"""The pages of a batch: a report for each analysis, and an index of Q by formation."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from xqattn.core.errors import warn
from xqattn.core.flags import Flag
from xqattn.core.version import __version__
from xqattn.display.formation_plot import formations
from xqattn.display.page import markup
from xqattn.display.page.markup import Html, tag
from xqattn.display.style import detached_figure
from xqattn.display.wording import counted, flag_names, quotation
from xqattn.io.open import open_result
from xqattn.io.store.atomic import atomic_output
from xqattn.workflows.report import report

_TITLE = "Attenuation by well"
_NO_NAMES = "The layers have no names. Give each well a table of tops, as [tops] in the recipe."


def write_report(result: Path, renew: bool) -> None:
    """Write the report of a saved analysis beside it, if that has none or ``renew`` says so."""
    path = result.with_suffix(".html")
    if (renew or not path.exists()) and _may_write(path):
        report(open_result(result), path, overwrite=True)


def _may_write(path: Path) -> bool:
    if not path.exists():
        return True
    with path.open(encoding="utf-8", errors="replace") as page:
        if not (ours := markup.is_our_page(page.read(2000))):
            warn(f"{path} is not a page of ours, so it is left as it is. Move it to get the page.")
    return ours


def write_index(table: pd.DataFrame, folder: Path) -> None:
    """Write ``index.html`` from the summary of a whole folder."""
    path = folder / "index.html"
    if not _may_write(path):
        return
    table = _worded(table)
    wells = table.drop_duplicates("well")
    failed = int((wells["status"] == "failed").sum())
    subtitle = f"{counted(len(wells), 'well')}{f', {failed} failed' * bool(failed)}"
    sections = [
        ("Q by formation", markup.joined(_by_formation(table[table["formation"] != ""], folder))),
        ("Wells", _by_well(table, folder)),
    ]
    page = markup.page(_TITLE, f"{subtitle} · xqattn {__version__}", sections)
    if not (path.is_file() and path.read_text("utf-8") == page):
        with atomic_output(path, overwrite=True) as staged:
            staged.write_text(page, encoding="utf-8")


def _worded(table: pd.DataFrame) -> pd.DataFrame:
    values = table[["q", "q_low", "q_high"]].to_numpy(float)
    quoted = pd.DataFrame([quotation(*row) for row in values], table.index, ["said", "range"])
    flags = table["flag"].fillna(0).astype(int)
    return table.join(quoted).assign(
        doubts=[flag_names(Flag(flag)) for flag in flags],
        kind=table["kind"].mask(table["kind"] == "", table["method"]),
    )


def _link(row: pd.Series, folder: Path) -> Html | str:
    page = Path(row["result"]).with_suffix(".html").name if row["result"] else ""
    # ./ keeps a name with a colon from being read as a scheme.
    found = page and (folder / page).is_file()
    return (
        tag("a", row["well"], href=f"./{quote(page, errors='surrogateescape')}")
        if found
        else row["well"]
    )


def _by_formation(named: pd.DataFrame, folder: Path) -> Iterator[Html]:
    if named.empty:
        yield tag("p", _NO_NAMES)
        return
    order = named.groupby("formation")["top"].median().sort_values().index
    named = named.set_index("formation").loc[order].reset_index()
    canvas = detached_figure()
    formations(named, canvas)
    caption = (
        "Q in each formation and well, with its 95% interval. An arrow starts from a lower bound, "
        "and grey marks a doubt. Compare intrinsic Q with intrinsic Q only."
    )
    yield markup.picture(canvas, caption)
    rows = [(row["formation"], _link(row, folder), *_cells(row)) for _, row in named.iterrows()]
    yield _table(("Formation", "Well"), rows, named)


def _by_well(table: pd.DataFrame, folder: Path) -> Html:
    done, failed = (table[(table["status"] == "ok") == ok] for ok in (True, False))
    rows = [(_link(row, folder), row["formation"], *_cells(row)) for _, row in done.iterrows()]
    problems = [
        tag("li", tag("strong", f"{row.well}: {row.status}. "), row.error)
        for row in failed.itertuples()
    ]
    listed = [tag("ul", *problems, style_class="warnings")] * bool(problems)
    return markup.joined([*listed, _table(("Well", "Formation"), rows, done)])


def _cells(row: pd.Series) -> tuple[str, ...]:
    span = (
        "" if pd.isna(row["top"]) else f"{row['top']:.0f} to {row['base']:.0f} {row['depth_units']}"
    )
    return span, row["said"], row["range"], row["kind"], row["doubts"]


def _table(first: tuple[str, str], rows: list[tuple[object, ...]], source: pd.DataFrame) -> Html:
    header = (*first, "Depth", "Q", "95% interval", "Kind", "Doubts")
    numeric = [name in ("Depth", "Q", "95% interval") for name in header]
    return markup.table(header, rows, numeric, source["doubts"] != "")
