"""Errors and warnings. Each message names the cause, then the remedy."""

from __future__ import annotations

import inspect
import warnings


class XqattnError(Exception):
    """Base of every error that xqattn raises on purpose."""


class InputError(XqattnError, ValueError):
    """A dataset or an argument cannot be used as it stands."""


class FileFormatError(InputError):
    """A file is damaged, ambiguous or not of the format that its name suggests."""


class OutputExistsError(XqattnError, FileExistsError):
    """Writing would replace a file, and nobody asked for that."""


class OutputInUseError(XqattnError, PermissionError):
    """An output cannot be replaced while another program has it open."""


class DiskFullError(XqattnError, OSError):
    """An output would not fit on its disk."""


class TooLargeError(XqattnError, MemoryError):
    """A request would not fit in memory."""


class MissingExtraError(XqattnError, ImportError):
    """An optional dependency is not installed."""


class XqattnWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it."""


def warn(message: str) -> None:
    """Warn with the package's own category, pointing at the caller's line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("xqattn."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, XqattnWarning, stacklevel=level)
