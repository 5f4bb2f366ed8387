"""``ds.attn.report()``: one self-contained HTML page about a well's attenuation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.dataset import is_spectra
from xqattn.core.errors import InputError
from xqattn.core.parts import split
from xqattn.core.results import record_choices
from xqattn.core.version import __version__
from xqattn.display.choose import label_text
from xqattn.display.page import figures, findings, markup, tables
from xqattn.display.page.markup import Html, tag
from xqattn.display.page.survey import quality_section
from xqattn.display.series import result_title
from xqattn.io.formats import PathLike
from xqattn.io.store.atomic import atomic_output, refuse_existing
from xqattn.processing.sweep_contract import holds_sweeps
from xqattn.sweeps.gabor_q import gabor_q
from xqattn.workflows import script
from xqattn.workflows.analyse.analyse import analyse
from xqattn.workflows.analyse.page import answer_page
from xqattn.workflows.failures import noting_warnings
from xqattn.workflows.well import usual_analysis

_MOST_ESTIMATES = 500_000
_NOT_PARAMETERS = ("well", "history", "text_header")
_NO_DOUBTS = (
    "No estimate is flagged. The source, the geometry, and the agreement of halves and of methods "
    "were not checked for this page: analyse does that."
)


def report(
    ds: xr.Dataset,
    path: PathLike,
    *,
    overwrite: bool = False,
    ref: Any = None,
    layers: Any = None,
    logs: xr.Dataset | None = None,
    vsp: xr.Dataset | None = None,
    conditioned: xr.Dataset | None = None,
    results: Iterable[xr.Dataset] = (),
    warnings: Iterable[str] = (),
    command: str | None = None,
) -> Path:
    """Write one self-contained HTML page, which works offline.

    The page of an ``analyse`` result has the answer, what was checked, the data, the evidence,
    tables for a processor, and how to repeat the job. A VSP is analysed first. With ``ref=`` it
    gets the usual job of ``xqattn q`` instead, and uncorrelated sweeps get ``gabor_q``. Those
    results, and any others, are shown as they are, with warnings, quality control and parameters.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP, or the result of ``analyse`` or of an estimator.
    path : str or path
        The page, ending in ``.html``. It appears whole or not at all.
    overwrite : bool
        Replace a file that exists.
    ref, layers : optional
        With a VSP: the reference depth and the tops, in its units.
    logs : xarray.Dataset, optional
        Sonic and density, as ``read_las`` gives them. They are drawn beside Q by layer.
    vsp : xarray.Dataset, optional
        With a result: the traces that it came from, for the quality control of their first gather.
    conditioned : xarray.Dataset, optional
        The traces as the estimator saw them, if ``vsp`` holds them as they were recorded.
    results : iterable of xarray.Dataset
        More results for the same page.
    warnings : iterable of str
        Doubts of your own, to list with those that the report finds.
    command : str, optional
        The shell command that made the results.

    Returns
    -------
    pathlib.Path
        The page.

    Examples
    --------
    >>> import tempfile, xqattn
    >>> result = xqattn.examples.wang_five_layer().attn.srm()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     print(result.attn.report(f"{folder}/well.html").read_text("utf-8")[:15])
    <!DOCTYPE html>
    """
    check_report_path(path, overwrite)
    doubts = [warnings] if isinstance(warnings, str) else list(map(str, warnings))
    found = [results] if isinstance(results, xr.Dataset) else list(results)
    if "q" in ds and (ref is not None or layers is not None):
        raise InputError("ref= and layers= are for a VSP, and this is a result. Omit them.")
    if "q" not in ds:
        _check_vsp(ds, vsp)
        if ref is None and not (holds_sweeps(ds) or is_spectra(ds)):
            ds = analyse(ds, "auto" if layers is None else layers, logs, quiet=True)
    if "check_status" in ds:
        others = [_in_memory(part, doubts) for result in found for part in _parts(result)]
        more = [("Other results", _profiles(others, logs, whole=True))] * bool(others)
        page = answer_page(ds.compute(), logs, doubts, command, more)
    else:
        with noting_warnings() as raised:
            if "q" in ds:
                found.insert(0, ds)
            elif holds_sweeps(ds):
                if ref is not None:
                    raise InputError("Sweeps are fitted by layer. Give layers=, not ref=.")
                vsp, found = ds, [gabor_q(ds, layers, logs=logs), *found]
            else:
                job = usual_analysis(ds, ref, layers, logs)
                vsp, conditioned = job.recorded, job.conditioned
                found = [*job.results.values(), *found]
            found = [_in_memory(part, doubts) for result in found for part in _parts(result)]
        sections = _sections(found, vsp, conditioned, logs, doubts + raised, command)
        page = markup.page(_title(found, vsp), f"Made with xqattn {__version__}", sections)
    with atomic_output(path, overwrite) as staged:
        staged.write_text(page, encoding="utf-8")
    return Path(path).expanduser()


def _title(results: Sequence[xr.Dataset], vsp: xr.Dataset | None) -> str:
    names = (each.attrs.get("well") for each in (*results, vsp) if each)
    well = next(filter(None, names), "") or script.source_file(results[0])
    return f"Attenuation in {well}" if well else "Attenuation report"


def check_report_path(path: PathLike, overwrite: bool) -> None:
    """Refuse a page that could not be written, before the work that it reports."""
    if Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} does not end in .html. A report is a web page: name it so.")
    refuse_existing(path, overwrite)


def _check_vsp(ds: xr.Dataset, vsp: xr.Dataset | None) -> None:
    if "depth" not in ds.dims or not ("time" in ds.dims or is_spectra(ds)) or vsp is not None:
        raise InputError(
            "A report is made of a VSP alone, or of a result with q and optionally its vsp=. "
            f"These data hold {list(ds.data_vars)} on {list(ds.dims)}. Run an estimator first."
        )


def _parts(result: xr.Dataset) -> list[xr.Dataset]:
    """Take apart what ``xqattn q`` saved as one dataset."""
    if not isinstance(result, xr.Dataset) or "q" not in result or "vp" in result:
        raise InputError("A report needs results with q, such as those of ds.attn.srm().")
    return [part for part in split(result).values() if "q" in part]


def _in_memory(result: xr.Dataset, doubts: list[str]) -> xr.Dataset:
    """Compute a result, or the part of it that a page can show."""
    whole = dict(result["q"].sizes)
    while result["q"].size > _MOST_ESTIMATES:
        sizes = result["q"].sizes
        gathers = [d for d in sizes if d not in ("depth", "ref_depth", "method") and sizes[d] > 1]
        dim = max(gathers or sizes, key=sizes.__getitem__)
        # The first gathers, because a stride through them would still read every chunk.
        result = result.isel({dim: slice(sizes[dim] // 2) if gathers else slice(None, None, 2)})
    doubts.extend(
        f"The result is too large for a page, which shows {result.sizes[dim]:,} of its {size:,} "
        f"entries along {dim}."
        for dim, size in whole.items()
        if result.sizes[dim] < size
    )
    return record_choices(result.compute())


def _sections(
    results: Sequence[xr.Dataset],
    vsp: xr.Dataset | None,
    conditioned: xr.Dataset | None,
    logs: xr.Dataset | None,
    doubts: list[str],
    command: str | None,
) -> list[tuple[str, Html]]:
    doubts = doubts + [words for result in results for words in findings.result_findings(result)]
    quality: list[Html] = []
    if given := [traces for traces in (vsp, conditioned) if traces is not None]:
        quality, faults = quality_section(given[0], given[-1], results[0])
        doubts = faults + doubts
    titles = [result_title(result) or "Estimates" for result in results]
    summary = [
        part
        for title, result in zip(titles, results, strict=True)
        for part in (
            tag("h3", title),
            tag("p", findings.meaning(result)),
            tables.summary_table(result),
        )
    ]
    listed = tag(
        "ul", *(tag("li", words) for words in dict.fromkeys(doubts)), style_class="warnings"
    )
    absent = "The traces were not given. Pass them as vsp= to see picks, spectra and fits here."
    return [
        ("Summary", markup.joined(summary)),
        (
            "Warnings",
            listed if doubts else tag("p", _NO_DOUBTS),
        ),
        ("Profiles", _profiles(results, logs)),
        ("Quality control", markup.joined(quality or [tag("p", absent)])),
        ("Parameters", markup.joined(_parameters(results, titles, vsp, command))),
    ]


def _profiles(results: Sequence[xr.Dataset], logs: xr.Dataset | None, whole: bool = False) -> Html:
    """Draw each result. With ``whole`` it has its summary too, which the page lacks elsewhere."""
    return markup.joined(
        part
        for result in results
        for part in (
            tag("h3", result_title(result) or "Estimates"),
            *[tables.summary_table(result)] * whole,
            figures.result_figure(result, logs),
            tables.full_table(result),
        )
    )


def _parameters(
    results: Sequence[xr.Dataset],
    titles: Sequence[str],
    vsp: xr.Dataset | None,
    command: str | None,
) -> Iterator[Html]:
    if command:
        yield tag("p", "From the shell:")
        yield tag("pre", command, style_class="code")
    yield tag("p", "In Python, without any step that was done with xarray alone:")
    yield tag("pre", script.python_script(results), style_class="code")
    for title, result in zip(titles, results, strict=True):
        listed = [
            (name, ", ".join(map(label_text, np.ravel(value))))
            for name, value in result.attrs.items()
            if name not in _NOT_PARAMETERS
        ]
        yield tag("details", tag("summary", f"{title}: every parameter"), markup.facts(listed))
    if vsp is not None and (header := vsp.attrs.get("text_header")):
        yield tag("details", tag("summary", "Text header of the file"), tag("pre", header))
