"""A recipe: how to open a well, which steps to take, and which estimators to run."""

from __future__ import annotations

import glob
import inspect
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from xqattn.core.errors import FileFormatError, InputError
from xqattn.core.units import length_unit
from xqattn.io.formats import is_url
from xqattn.io.text import read_text
from xqattn.workflows import verbs
from xqattn.workflows.failures import naming_options

SIDE_FILES = ("picks", "logs", "tops", "deviation")
RAW_READING = {"auxiliary": True, "repeats": "keep"}
#: What the table ``geometry`` may say of the source.
GEOMETRY = {
    "offset": "horizontal distance from source to receiver",
    "source_azimuth": "direction of the source, clockwise from north",
    "source_depth": "depth of the source",
}
TABLES = ("open", "select", "geometry", *SIDE_FILES)
_FILE_OPTIONS = ("monitor", "layers", "guide", "baseline")
_KEYS = ("steps", "estimators", *TABLES, "length_units", "format", "wells")


@dataclass(frozen=True)
class Call:
    """A verb and its options. ``name`` tells two calls of one verb apart."""

    verb: str
    name: str
    options: Mapping[str, Any] = field(default_factory=dict)
    only_if_needed: bool = False


USUAL_STEPS = tuple(Call(verb, verb, only_if_needed=True) for verb in ("clean", "pick", "separate"))


@dataclass(frozen=True)
class Recipe:
    """A checked recipe. Its paths start from ``folder``."""

    estimators: tuple[Call, ...]
    steps: tuple[Call, ...] = USUAL_STEPS
    tables: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    length_units: str | None = None
    format: str = "nc"
    wells: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    folder: Path = Path()
    #: Whether the user left the choice of estimators to us.
    is_usual: bool = False

    @property
    def calls(self) -> tuple[Call, ...]:
        """The steps, then the estimators."""
        return (*self.steps, *self.estimators)

    @property
    def is_whole_job(self) -> bool:
        """Whether its estimator is ``analyse``."""
        return any(call.verb == "analyse" for call in self.estimators)

    @property
    def has_bare_lengths(self) -> bool:
        """Whether it holds lengths that each well will read in its own unit."""
        options = [*(call.options for call in self.calls), self.tables.get("select", {})]
        lengths = (v for each in options for k, v in each.items() if k in verbs.LENGTHS)
        bare = any(not isinstance(v, str) for v in lengths)
        bare |= bool({"offset", "source_depth"} & set(self.tables.get("geometry", {})))
        return self.length_units is None and bare

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """Return the recipe with more options, keyed by a table or by the name of a call."""
        recipe = self
        for key, value in changes.items():
            names = [*TABLES, "length_units", *(call.name for call in self.calls)]
            verbs.check_name(key, names, "a table, step or estimator of this job")
            if key == "length_units":
                recipe = replace(recipe, length_units=length_unit(value))
            elif key in TABLES:
                table = {**recipe.tables.get(key, {}), **_table(key, value)}
                recipe = replace(recipe, tables={**recipe.tables, key: table})
            else:
                steps = _with_options(recipe.steps, key, value)
                estimators = _with_options(recipe.estimators, key, value)
                recipe = replace(recipe, steps=steps, estimators=estimators)
        return recipe._with_inputs_in_tables()

    def _with_inputs_in_tables(self) -> Self:
        """Move what ``analyse`` takes of the reader, the geometry and the files to its table."""
        if not self.is_whole_job:
            return self
        (call,), tables = self.estimators, dict(self.tables)
        options, own = dict(call.options), verbs.parameters("analyse")
        for key, value in call.options.items():
            table = "tops" if key == "layers" else key
            if table in SIDE_FILES and _is_path(value):
                entry = {"path": options.pop(key)}
            elif key in GEOMETRY or key not in own:
                table, entry = "geometry" if key in GEOMETRY else "open", {key: options.pop(key)}
            else:
                continue
            tables[table] = {**tables.get(table, {}), **_table(table, entry)}
        return replace(self, estimators=(replace(call, options=options),), tables=tables)

    def for_well(self, *names: str) -> Self:
        """Return the recipe with the changes that it lists under any of a well's names."""
        recipe = replace(self, wells={})
        for name in dict.fromkeys(names):
            recipe = recipe.changed(self.wells.get(name, {}))
        return recipe

    def for_opening(self) -> Self:
        """Return the recipe with what the whole job needs of a reader: every trace of the file."""
        if not self.is_whole_job:
            return self
        reading = {**RAW_READING, **self.tables.get("open", {})}
        return replace(self, tables={**self.tables, "open": reading})

    def for_sweeps(self) -> Self:
        """Return the recipe for uncorrelated sweeps, which the usual job does not suit."""
        if any(call.verb == "correlate" for call in self.steps):
            return self
        recipe = replace(self, steps=tuple(s for s in self.steps if not s.only_if_needed))
        options = {key: value for call in self.estimators for key, value in call.options.items()}
        if self.is_usual and set(options) <= set(verbs.parameters("gabor_q")):
            return replace(recipe, estimators=(Call("gabor_q", "gabor_q", options),))
        return recipe

    def side_files(self, source: str) -> dict[str, Path]:
        """Return the picks, logs, tops and deviation survey that go with a VSP file."""
        paths = {key: self.tables[key]["path"] for key in SIDE_FILES if key in self.tables}
        return {key: self._path(path, source) for key, path in paths.items()}

    def _path(self, path: Any, source: str) -> Path:
        parts = {"well": Path(source).stem, "folder": str(Path(source).absolute().parent)}
        filled = re.sub(r"\{(well|folder)\}", lambda m: parts[m[1]], str(path))
        return self.folder / Path(filled).expanduser()

    def located(self, source: str) -> Self:
        """Return the recipe with the files that its options name found as its side files are."""

        def found(options: Mapping[str, Any]) -> dict[str, Any]:
            return {k: full(v) if k in _FILE_OPTIONS else v for k, v in options.items()}

        def full(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return type(value)(map(full, value))
            return str(self._path(value, source)) if _is_path(value) else value

        steps, estimators = (
            tuple(replace(call, options=found(call.options)) for call in calls)
            for calls in (self.steps, self.estimators)
        )
        tables = {key: found(t) if key == "open" else t for key, t in self.tables.items()}
        return replace(self, steps=steps, estimators=estimators, tables=tables)

    def input_files(self, source: str) -> list[Path]:
        """Return every other file that the result for a VSP file depends on."""
        recipe = self.located(source)
        options = [recipe.tables.get("open", {}), *(call.options for call in recipe.calls)]
        values = [v for each in options for k, v in each.items() if k in _FILE_OPTIONS]
        items = [item for v in values for item in (v if isinstance(v, list | tuple) else [v])]
        names = [str(item) for item in items if _is_path(item)]
        named = [f for n in names for f in ([n] if os.path.exists(n) else sorted(glob.glob(n)))]
        return [*self.side_files(source).values(), *map(Path, named)]

    def check_complete(self) -> None:
        """Refuse a recipe that lacks something which one of its verbs needs."""
        for key in SIDE_FILES:
            if key in self.tables and "path" not in self.tables[key]:
                raise InputError(f"There are options for {key}, but no file. Give its path.")
        supplied = {"logs": "logs", "layers": "tops"}
        for call in self.calls:
            for key, parameter in verbs.parameters(call.verb).items():
                needed = parameter.default is inspect.Parameter.empty
                needed &= parameter.kind is not inspect.Parameter.VAR_KEYWORD
                if needed and key not in call.options and supplied.get(key) not in self.tables:
                    source = f", or a {supplied[key]} file" if key == "layers" else ""
                    with naming_options(call.name, call.verb):
                        raise InputError(f"{call.name} needs {key}={source}.")


def _is_path(value: Any) -> bool:
    """Tell a local file from "auto", a channel's number, a URL and what is no text."""
    if not isinstance(value, str | os.PathLike):
        return False
    return not (value == "auto" or str(value).isdecimal() or is_url(str(value)))


def usual_estimators(by_pair: bool, by_layer: bool, has_logs: bool) -> list[str]:
    """Name the estimators to run when the user names none."""
    layered = ["interval_q", *(["intrinsic_q"] if has_logs else [])] if by_layer else []
    return [*(["srm"] if by_pair or not by_layer else []), *layered]


def load_recipe(source: str | os.PathLike[str] | Mapping[str, Any]) -> Recipe:
    """Read and check a TOML file, or a mapping of the same form."""
    if isinstance(source, Mapping):
        return _parse(source, Path())
    path = Path(source).expanduser()
    text = read_text(path)
    try:
        return _parse(tomllib.loads(text), path.absolute().parent)
    except tomllib.TOMLDecodeError as error:
        raise FileFormatError(f"{path.name} is not TOML: {error}. {_hint(text)}") from None
    except InputError as error:
        raise FileFormatError(f"{path.name}: {error}") from None


def _hint(text: str) -> str:
    if re.search("[“”‘’]", text):
        return "Use straight quotes."
    if re.search("[\u00a0\u200b\u3000]", text):
        return "It holds no-break or invisible spaces: type them again."
    if "\\" in text:
        return "Write paths with / or in single quotes."
    return "Write key = value, with text in quotes and a decimal point in numbers."


def _parse(data: Mapping[str, Any], folder: Path) -> Recipe:
    for key in data:
        verbs.check_name(key, _KEYS, "a key of a recipe")
    if not data.get("estimators"):
        raise InputError('There is no estimator. Add [[estimators]] with verb = "srm", say.')
    estimators = parse_calls(data["estimators"], "estimators")
    names = [call.name for call in estimators]
    if len(set(names)) < len(names):
        raise InputError(f"The estimators {names} repeat a name. Give each its own name = ...")
    whole_job = any(call.verb == "analyse" for call in estimators)
    if whole_job and len(estimators) > 1:
        raise InputError("analyse is the whole job, so it stands alone. Drop the other estimators.")
    wells = _mapping("wells", data.get("wells", {}))
    recipe = Recipe(
        estimators,
        parse_calls(data["steps"], "steps")
        if "steps" in data
        else ()
        if whole_job
        else USUAL_STEPS,
        format=verbs.check_name(data.get("format", "nc"), ("nc", "zarr"), "a format for results"),
        wells={name: _mapping(f"wells.{name}", changes) for name, changes in wells.items()},
        folder=folder,
    ).changed({key: data[key] for key in (*TABLES, "length_units") if key in data})
    for name in wells:
        recipe.for_well(name)
    return recipe


def parse_calls(entries: Any, kind: str) -> tuple[Call, ...]:
    """Check a list of ``"steps"`` or ``"estimators"``: names, or tables with a ``verb``."""
    if not isinstance(entries, list | tuple):
        raise InputError(f"{kind} must be a list. Head each one with [[{kind}]].")
    choices = verbs.step_names() if kind == "steps" else verbs.estimator_names()
    calls = []
    for entry in entries:
        options = {"verb": entry} if isinstance(entry, str) else _mapping(kind, entry)
        if "verb" not in options:
            raise InputError(f'One of the {kind} has no verb. Add verb = "{choices[0]}", say.')
        verb = verbs.check_name(options.pop("verb"), choices, f"one of the {kind}")
        name = options.pop("name", verb)
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w*", name) or name in _KEYS:
            raise InputError(f"name = {name!r} cannot label a result. Use a plain word.")
        verbs.check_options(verb, options)
        calls.append(Call(verb, name, options))
    return tuple(calls)


def _mapping(key: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key} is {value!r}, but must be a table of options.")
    return dict(value)


def _table(key: str, value: Any) -> dict[str, Any]:
    if key in SIDE_FILES and isinstance(value, str | os.PathLike):
        return {"path": os.fspath(value)}
    table = _mapping(key, value)
    if not isinstance(table.get("path", ""), str | os.PathLike):
        raise InputError(f"{key}.path is {table['path']!r}. Give a file name in quotes.")
    if key == "geometry":
        for name in table:
            verbs.check_name(name, GEOMETRY, "a key of geometry")
    elif key != "select":
        verbs.check_options(key, {k: v for k, v in table.items() if k != "path" or key == "open"})
    return table


def _with_options(calls: tuple[Call, ...], name: str, options: Any) -> tuple[Call, ...]:
    def updated(call: Call) -> Call:
        verbs.check_options(call.verb, _mapping(name, options))
        # A new choice of pairs replaces the old one, whichever form that had.
        forms = {"ref", "pairs", "span"}
        dropped = forms if forms & set(options) else set()
        kept = {key: value for key, value in call.options.items() if key not in dropped}
        return replace(call, options={**kept, **options}, only_if_needed=False)

    return tuple(updated(call) if call.name == name else call for call in calls)
