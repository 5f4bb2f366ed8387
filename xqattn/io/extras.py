"""Import the optional readers."""

import importlib
from types import ModuleType

from xqattn.core.errors import MissingExtraError


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"Reading {purpose} needs {module}. Install it with: pip install 'xqattn[{extra}]'."
        ) from error
