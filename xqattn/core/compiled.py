"""Compile a loop with numba when it is first called, and keep the machine code on disk."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import Any

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
_LOCK = threading.Lock()


class compiled:
    """Decorate a module-level loop on arrays. It releases the GIL and starts no threads.

    One kernel may call another of the same file. numba's cache would miss a change in any other.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._dispatcher: Any = None

    def __call__(self, *args: Any) -> Any:
        """Run the kernel."""
        return (self._dispatcher or self._load())(*args)

    def __reduce__(self) -> str:
        return self._function.__qualname__

    @property
    def _numba_type_(self) -> Any:
        """Let numba see the kernel as a function that another kernel can call."""
        return self._load()._numba_type_

    def _load(self) -> Any:
        import numba

        with _LOCK:
            if self._dispatcher is None:
                jit = functools.partial(
                    numba.njit, nogil=True, fastmath=_FAST_MATH, error_model="numpy"
                )
                try:
                    self._dispatcher = jit(cache=True)(self._function)
                except RuntimeError:
                    # Neither the install nor the user's cache folder can be written to.
                    self._dispatcher = jit()(self._function)
        return self._dispatcher
