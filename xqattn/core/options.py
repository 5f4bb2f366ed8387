"""Checks of the arguments that many verbs share."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from xqattn.core.errors import InputError


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """Return ``value`` if it is among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name}={value!r} is unknown. Choose from {', '.join(choices)}.")
    return value


def is_auto(value: Any) -> bool:
    """Tell whether an argument is left to the data."""
    return isinstance(value, str) and value == "auto"


def increasing_pair(name: str, value: Any, example: str) -> tuple[float, float]:
    """Return two finite numbers, the second larger than the first."""
    try:
        low, high = (float(end) for end in value)
    except (TypeError, ValueError):
        raise InputError(f"{name}={value!r:.60} is not two numbers. Give {example}.") from None
    if not (np.isfinite([low, high]).all() and low < high):
        raise InputError(f"{name}=({low:g}, {high:g}) is empty. Give {example}, low end first.")
    return low, high


def positive(name: str, value: Any, units: str) -> float:
    """Return a finite number above zero."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not 0 < number < np.inf:
        raise InputError(f"{name}={value!r} is not a positive number. Give it in {units}.")
    return number
