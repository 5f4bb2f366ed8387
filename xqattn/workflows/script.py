"""Turn what a result records of itself back into the Python calls that made it."""

from __future__ import annotations

import ast
import inspect
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.provenance import from_attribute, given_choices
from xqattn.core.verb_groups import Group
from xqattn.layers.pairs.pair_means import layer_means
from xqattn.layers.pairs.scattering import subtract_scattering
from xqattn.workflows import verbs

# A verb's own method= is recorded under another name, because ``method`` names the verb.
_OWN_METHOD = ("layer_method", "intrinsic_method", "fit_method", "fit")
# What a result records when an argument was left out.
_DEFAULTS = {
    "ref": ("shallowest sound level", "shallowest live level"),
    "var": ("amplitude",),
    "layers": ("regularised profile",),
    "transmission": ("fitted", "corrected"),
}
# The functions that take a verb's **options.
_DELEGATES: dict[tuple[str, Any], Any] = {
    ("interval_q", "pairs"): layer_means,
    ("intrinsic_q", "subtract"): subtract_scattering,
}
_READINGS = {
    "open_vsp": "ds = xqattn.open_vsp({})",
    "open_gather": "ds = xqattn.open_gather({})",
    "read_picks": "ds = ds.assign(first_break=xqattn.read_picks({}, like=ds))",
    "read_deviation": "ds = ds.attn.locate(xqattn.read_deviation({}, like=ds))",
    "read_tops": "tops = xqattn.read_tops({}, like=ds)",
    "read_las": "logs = xqattn.read_las({})",
}


class _Name(str):
    """An argument that the reader has to supply, written as a bare name."""

    def __repr__(self) -> str:
        return str(self)


def python_script(results: Sequence[xr.Dataset]) -> str:
    """Return the steps of the results' history, and each estimator where it belongs among them."""
    histories = [_since_opened(str(result.attrs.get("history", ""))) for result in results]
    lines = ["import xqattn", "" if source_file(results[0]) else "# ds holds the traces."]
    done: list[str] = []
    for steps, result in sorted(zip(histories, results, strict=True), key=lambda each: each[0]):
        if steps[: len(done)] != done:
            lines, done = [*lines, "", "# From the traces as they were at the start:"], []
        lines += [*map(_step, steps[len(done) :]), *_estimator_lines(result)]
        done = steps
    return "\n".join(lines)


def _since_opened(history: str) -> list[str]:
    """Drop the steps that made the file, which its traces have had already."""
    lines = history.splitlines()
    opened = [at for at, line in enumerate(lines) if parsed_step(line)[0].startswith("open_")]
    return lines[max(opened, default=0) :]


def _estimator_lines(result: xr.Dataset) -> list[str]:
    lines = []
    names = str(result.attrs.get("methods", result.attrs.get("method", ""))).split()
    for verb in names:
        if verb in verbs.names(Group.CONVERT):
            given = given_choices(result)
            source = str(given.get("source_method"))
            source = source if source in verbs.estimator_names() else "result"
            lines.append(f"{verb} = {source}.attn.{_call(verb, given)}")
            continue
        if verb not in (*verbs.estimator_names(), *verbs.names(Group.CHECK)):
            lines.append(f"# then {verb!r}, with the parameters below")
            continue
        given = given_choices(result, verb)
        given["method"] = next((given[key] for key in _OWN_METHOD if key in given), None)
        if str(given.get("transmission")) == "fitted":
            # The traces' own sensor attribute: a fitted gain takes no such argument.
            given.pop("sensor", None)
        source = "ds"
        if given.get("spectral_method", "fourier") != "fourier" or _is_padded(given):
            source = f"ds.attn.{_call('spectra', {**given, 'method': given['spectral_method']})}"
            given = {k: v for k, v in given.items() if k not in ("window", "taper", "var")}
        lines.append(f"{verb} = {source}.attn.{_call(verb, given)}")
    return lines


def _is_padded(given: dict[str, Any]) -> bool:
    window = given.get("window")
    if not (isinstance(window, tuple) and {"n_fft", "dt", "spectral_method"} <= set(given)):
        return False
    return bool(given["n_fft"] != round((window[1] - window[0]) / given["dt"]) + 1)


def source_file(result: xr.Dataset) -> str:
    """Name the file that a result's traces were read from, if its history says."""
    steps = map(parsed_step, _since_opened(str(result.attrs.get("history", ""))))
    return next((str(given.get("path", "")) for name, given in steps if "open_" in name), "")


def parsed_step(line: str) -> tuple[str, dict[str, Any]]:
    """Return the name and arguments in a line of history, or nothing if it is not a call."""
    try:
        call: Any = ast.parse(line, mode="eval").body
        return call.func.id, {
            k.arg: from_attribute(ast.literal_eval(k.value)) for k in call.keywords
        }
    except (SyntaxError, ValueError, AttributeError, RecursionError):
        return "", {}


def literal(value: Any) -> str:
    """Write an argument as Python, with arrays as lists and paths as text."""
    if isinstance(value, np.ndarray | np.generic | xr.DataArray):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        items = ", ".join(map(literal, value))
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{literal(k)}: {literal(v)}" for k, v in value.items()) + "}"
    return repr(os.fspath(value) if isinstance(value, os.PathLike) else value)


def history_script(ds: xr.Dataset, files: Sequence[str] = ()) -> list[str]:
    """Return the statements that made a dataset. ``files`` are the paths behind its file names."""
    paths = {Path(path).name: path for path in files}
    return [_step(line, paths) for line in str(ds.attrs.get("history", "")).splitlines()]


def _step(line: str, paths: Mapping[str, str] | None = None) -> str:
    """Rewrite a line of history as a statement, or as a comment if it is not a verb's."""
    name, given = parsed_step(line)
    if name in ("sel", "select_range"):
        several = slice if name == "select_range" else lambda *labels: list(labels)
        chosen = {k: several(*v) if isinstance(v, tuple) else v for k, v in given.items()}
        return f"ds = ds.sel({chosen!r})"
    if name == "assign_coords":
        values = {k: ("shot", list(v)) if isinstance(v, tuple) else v for k, v in given.items()}
        return f"ds = ds.assign_coords({values!r})"
    if name == "assign":
        return "ds = ds.assign(first_break=picks)"
    if name in _READINGS:
        if paths and given.get("path") in paths:
            given["path"] = paths[given["path"]]
        return _READINGS[name].format(", ".join(f"{k}={v!r}" for k, v in given.items()))
    return f"ds = ds.attn.{_call(name, given)}" if name in verbs.step_names() else f"# {line}"


def _call(verb: str, given: dict[str, Any]) -> str:
    """Write a call with the recorded parameters that the verb takes and would not assume."""
    parameters = verbs.parameters(verb)
    if delegate := _DELEGATES.get((verb, given.get("method"))):
        parameters = {**inspect.signature(delegate).parameters, **parameters}
    arguments = []
    for name, parameter in parameters.items():
        value = _argument(name, given.get(name))
        if value not in (None, parameter.default):
            arguments.append(f"{name}={value!r}")
    return f"{verb}({', '.join(arguments)})"


def _argument(name: str, recorded: Any) -> Any:
    """Turn a record that describes an argument into a name for it, or None for the default."""
    if not isinstance(recorded, str):
        return recorded
    if recorded in _DEFAULTS.get(name, ()):
        return None
    if (name, recorded) == ("transmission", "logs"):
        return _Name("logs")
    if recorded.startswith("wavelet ("):
        return _Name("wavelet")
    described = recorded.startswith(("dataset of", "array on", "listed in", "given by"))
    return _Name(name) if described else recorded
