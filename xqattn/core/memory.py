"""Refuse, before any work, a request that cannot fit in memory."""

from __future__ import annotations

from pathlib import Path

from xqattn.core.errors import TooLargeError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**27


def available_bytes() -> int:
    """Return the memory that this process can still take, within its container's limit."""
    import psutil

    limits = [int(psutil.virtual_memory().available)]
    for path in map(Path, _CONTAINER_LIMITS):
        try:
            limits.append(int(path.read_text()))
        except (OSError, ValueError):
            continue
    return min(limits)


def require_memory(nbytes: float, what: str, remedy: str) -> None:
    """Raise ``TooLargeError`` if ``what`` needs more bytes than are free."""
    if nbytes > _ALWAYS_FITS and nbytes > (free := available_bytes()):
        raise TooLargeError(
            f"{what} needs {nbytes / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
            f"{remedy}"
        )
