"""Import the optional readers."""

from __future__ import annotations

import importlib
from types import ModuleType

from xqattn.core.errors import MissingExtraError


def import_extra(module: str, purpose: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"Reading {purpose} needs {module}. Install it with: pip install {module}"
        ) from error
