"""Turn what a result records of itself back into the Python calls that made it."""

import ast
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xqattn.workflows import verbs

_AUTOMATIC = {"band": "band_low", "window": "window_start"}
# A verb's own method= is recorded under another name, because ``method`` names the verb.
_OWN_METHOD = ("layer_method", "intrinsic_method", "fit_method", "fit")
_WORDS = {"none": None, "true": True, "false": False}


class _Name(str):
    """An argument that the reader has to supply, written as a bare name."""

    def __repr__(self) -> str:
        return str(self)


def given_choices(result: xr.Dataset, verb: str = "") -> dict[str, Any]:
    """Return a result's parameters as they were given, with "auto" where the data chose."""
    found = {str(key): _plain(value) for key, value in result.attrs.items()}
    own = {
        key.removeprefix(f"{verb}_"): v for key, v in found.items() if key.startswith(f"{verb}_")
    }
    if "methods" in found:
        found |= own
    for choice, witness in _AUTOMATIC.items():
        ends = found.get(choice)
        chosen = witness in result or f"{verb}_{witness}" in result
        if chosen and isinstance(ends, tuple) and np.ndim(ends[0]) + np.ndim(ends[-1]) == 0:
            found[choice] = "auto"
    return found


def _plain(value: Any) -> Any:
    """Undo the encoding of an attribute."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str) and value.startswith(("[", "{")):
        try:
            value = json.loads(value)
        except ValueError:
            return value
    if isinstance(value, list):
        return tuple(map(_plain, value))
    return _WORDS.get(value, value) if isinstance(value, str) else value


def python_script(results: Sequence[xr.Dataset]) -> str:
    """Return the steps of the results' history, and each estimator where it belongs among them."""
    histories = [str(result.attrs.get("history", "")).splitlines() for result in results]
    lines: list[str] = []
    done: list[str] = []
    for steps, result in sorted(zip(histories, results, strict=True), key=lambda each: each[0]):
        if steps[: len(done)] != done:
            lines, done = [*lines, "", "# From the traces as they were at the start:"], []
        lines += [*map(_step, steps[len(done) :]), *_estimator_lines(result)]
        done = steps
    return "\n".join(lines)


def _estimator_lines(result: xr.Dataset) -> list[str]:
    lines = []
    names = str(result.attrs.get("methods", result.attrs.get("method", ""))).split()
    for verb in names:
        if verb not in (*verbs.estimator_names(), "qvo", "error_budget"):
            lines.append(f"# then {verb}, with the parameters below")
            continue
        given = given_choices(result, verb)
        given["method"] = next((given[key] for key in _OWN_METHOD if key in given), None)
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


def _step(line: str) -> str:
    """Rewrite a line of history as a statement, or as a comment if it is not a verb's."""
    try:
        call: Any = ast.parse(line, mode="eval").body
        name = call.func.id
        given = {item.arg: _plain(ast.literal_eval(item.value)) for item in call.keywords}
    except (SyntaxError, ValueError, AttributeError, RecursionError):
        return f"# {line}"
    if name in ("open_vsp", "open_gather"):
        return f"ds = xqattn.{name}({', '.join(f'{k}={v!r}' for k, v in given.items())})"
    if name == "read_picks":
        return f"ds = ds.assign(first_break=xqattn.read_picks({given.get('path')!r}, like=ds))"
    if name == "read_las":
        return f"logs = xqattn.read_las({given.get('path')!r})"
    return f"ds = ds.attn.{_call(name, given)}" if name in verbs.STEPS else f"# {line}"


def _call(verb: str, given: dict[str, Any]) -> str:
    """Write a call with the recorded parameters that the verb takes and would not assume."""
    arguments = []
    for name, parameter in verbs.parameters(verb).items():
        value = given.get(name)
        if isinstance(value, str) and value.startswith(
            ("dataset of", "array on", "wavelet (", "listed in")
        ):
            value = _Name("wavelet" if value.startswith("wavelet") else name)
        usual = (
            None,
            parameter.default,
            "shallowest live level",
            "amplitude" if name == "var" else None,
        )
        if value not in usual:
            arguments.append(f"{name}={value!r}")
    return f"{verb}({', '.join(arguments)})"
