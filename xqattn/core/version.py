"""The version of the package, and of the layout of the files that it saves."""

from __future__ import annotations

__version__ = "0.2.0"

FORMAT_VERSION = 1
