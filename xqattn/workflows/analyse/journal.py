"""Run public verbs, and keep the Python of each call and the doubts that it raised."""

from __future__ import annotations

import contextlib
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError, XqattnWarning
from xqattn.workflows import verbs
from xqattn.workflows.failures import naming_options, noting_warnings
from xqattn.workflows.holding import computed_together
from xqattn.workflows.script import literal

#: Called with what is being done, and with the steps of it that are done and their total.
Stages: TypeAlias = Callable[[str, int, int], object]
Mark: TypeAlias = tuple[dict[str, Any], list[str], list[str], dict[str, list[str]]]

# What the user sees while a verb runs, and the check under which its warnings are listed.
_VERBS = {
    "correlate": ("Correlating", "source"),
    "clean": ("Cleaning", "noise"),
    "normalize_source": ("Correcting the source", "source"),
    "stack": ("Stacking", "noise"),
    "pick": ("Picking", "picks"),
    "rotate": ("Rotating", "geometry"),
    "separate": ("Separating", "fit"),
    "intrinsic_q": ("Fitting intrinsic Q", "scattering"),
    "interval_q": ("Fitting effective Q", "fit"),
    "gabor_q": ("Fitting Q by frequency", "fit"),
    "azimuthal_q": ("Fitting Q by azimuth", "geometry"),
    "q_change": ("Comparing with the baseline", "fit"),
    "q_ratio": ("Dividing Qp by Qs", "fit"),
    "halves": ("Checking odd against even levels", "halves"),
    "drift_q": ("Checking the sonic drift", "sonic drift"),
    "compare": ("Checking other methods", "methods"),
    "interval_velocity": ("Finding velocities", "picks"),
}

_PLAIN = (str, int, float, list, tuple, dict, slice, np.ndarray, np.generic)


class Journal:
    """A script that writes itself as it runs. ``journal[name]`` is one of its variables."""

    def __init__(
        self, settings: Mapping[str, Any], progress: Stages | None = None, **names: Any
    ) -> None:
        self.settings = checked_settings(settings)
        self.names = {name: value for name, value in names.items() if value is not None}
        self.lines: list[str] = []
        self.steps: list[str] = []
        self.notes: dict[str, str] = {}
        self.remarks: list[str] = []
        self.warnings: dict[str, list[str]] = defaultdict(list)
        self.progress: Stages = progress or (lambda *_: None)

    def __getitem__(self, name: str) -> xr.Dataset:
        return self.names[name]

    def allows(self, verb: str) -> bool:
        """Tell whether the user has left this step switched on."""
        return self.settings.get(verb) is not False

    def mark(self) -> Mark:
        """Return the state of the script, for ``return_to``."""
        heard = {cause: list(texts) for cause, texts in self.warnings.items()}
        return dict(self.names), list(self.lines), list(self.steps), heard

    def return_to(self, mark: Mark) -> None:
        """Put the script back as it was at a mark, with its variables and warnings."""
        names, lines, steps, heard = mark
        self.names, self.lines, self.steps = dict(names), list(lines), list(steps)
        self.warnings = defaultdict(list, {cause: list(texts) for cause, texts in heard.items()})

    def run(self, target: str, source: str, verb: str, /, **options: Any) -> xr.Dataset:
        """Do ``target = source.attn.verb(**options)``. The user's settings fill in the rest."""
        options = {
            key: value for key, value in options.items() if not _is_default(verb, key, value)
        }
        options = {**(self.settings.get(verb) or {}), **options}
        doing, cause = _VERBS[verb]
        self.progress(doing, 0, 0)
        with self.listening(cause), naming_options(verb):
            self.names[target] = verbs.bound_verb(self[source], verb)(**options)
        self.steps.append(verb)
        arguments = ", ".join(f"{key}={self._written(key, v)}" for key, v in options.items())
        self.lines.append(f"{target} = {source}.attn.{verb}({arguments})")
        return self[target]

    def attempt(self, target: str, source: str, verb: str, /, **options: Any) -> xr.Dataset | str:
        """Run a verb that the job can do without. Return why not, if these data do not suit it."""
        if not self.allows(verb):
            return "It was switched off."
        try:
            return self.run(target, source, verb, **options)
        except InputError as error:
            # A refusal of the user's own setting is theirs to see.
            if any(f"{key}=" in str(error) for key in self.settings.get(verb, ())):
                raise
            return str(error)

    def select(self, target: str, source: str, **positions: Any) -> xr.Dataset:
        """Do ``target = source.isel(...)``."""
        self.names[target] = self[source].isel(positions)
        self.lines.append(f"{target} = {source}" + f".isel({positions!r})" * bool(positions))
        return self[target]

    def settle(self, *names: str) -> list[xr.Dataset]:
        """Compute these variables in one pass, and return them."""
        lazy = {name: self[name] for name in names}
        with self.listening("scattering" if names == ("intrinsic",) else "fit"):
            self.names |= computed_together(lazy, partial(self.progress, "Reading and computing"))
        return [self[name] for name in names]

    @contextlib.contextmanager
    def listening(self, cause: str) -> Iterator[None]:
        """List the warnings raised inside under one check."""
        with noting_warnings() as heard:
            yield
        known = {text for texts in self.warnings.values() for text in texts}
        self.warnings[cause] += [text for text in heard if text not in known]

    @contextlib.contextmanager
    def unheard(self) -> Iterator[None]:
        """Make trials, which count as no step. Their warnings only repeat the fit's."""
        kept, steps, self.warnings = self.warnings, list(self.steps), defaultdict(list)
        with warnings.catch_warnings(action="ignore", category=XqattnWarning):
            yield
        self.warnings, self.steps = kept, steps

    def _written(self, key: str, value: Any) -> str:
        """Write an argument as Python: a literal if it is plain, and else a variable's name."""
        if isinstance(value, _PLAIN):
            return literal(value)
        return next((name for name, known in self.names.items() if known is value), key)


def checked_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse settings of a verb that the job never runs, and options that a verb lacks."""
    if not isinstance(settings, Mapping):
        raise InputError('settings= maps a verb to its options: {"separate": {"method": "fk"}}.')
    for verb, options in settings.items():
        verbs.check_name(verb, list(_VERBS), "a step of analyse")
        if options is False and verb in ("pick", "interval_q", "gabor_q"):
            raise InputError(f"analyse cannot do without {verb}. Take it out of the settings.")
        if options is not False and not isinstance(options, Mapping):
            raise InputError(f"The settings of {verb} must be its options by name, or False.")
        for key in options or ():
            known = verbs.parameters(verb)
            if "options" not in known:
                verbs.check_name(key, known, f"an option of {verb}")
    return dict(settings)


def _is_default(verb: str, key: str, value: Any) -> bool:
    """Tell whether an option was left alone, so that the script need not spell it out."""
    parameter = verbs.parameters(verb).get(key)
    if value is None or parameter is None:
        return value is None or (isinstance(value, str) and value == "auto")
    return isinstance(value, str) and key != "layers" and value == parameter.default
