"""Use the cores on data in memory, but start no threads inside another's pool."""

from __future__ import annotations

import contextlib
import contextvars
import functools
import multiprocessing
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Part = TypeVar("Part")

# More threads would wait for the GIL, and each holds a gather's working arrays.
_MOST_THREADS = 8
# Less than this is done before a thread has started.
_LEAST_BYTES = 2**20
_SHARED_OUT = contextvars.ContextVar("shared_out", default=False)


class _SerialBlas:
    """Hold BLAS to one thread until the last caller has left, as its setting is the process's.

    Our matrices are small. Between them BLAS's threads spin, NumPy's against SciPy's and both
    against ours, which can double the time of a job.
    """

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._before = [library.get_num_threads() for library in _blas_libraries()]
                _set_blas_threads([1] * len(self._before))
            self._callers += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                _set_blas_threads(self._before)


@functools.cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  Only libraries that are loaded can be found.
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers


def _set_blas_threads(counts: Sequence[int]) -> None:
    for library, count in zip(_blas_libraries(), counts, strict=True):
        library.set_num_threads(count)
        # Else only this thread could lift the limit, and it is seldom the last to leave.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


serial_blas = _SerialBlas()


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Keep all that is called inside on the calling thread."""
    token = _SHARED_OUT.set(True)
    try:
        yield
    finally:
        _SHARED_OUT.reset(token)


def thread_count(part_bytes: float) -> int:
    """Return how many threads may work on parts of this size. dask's ``num_workers`` limits it."""
    in_charge = threading.current_thread() is threading.main_thread() and not _SHARED_OUT.get()
    if part_bytes < _LEAST_BYTES or not in_charge or multiprocessing.parent_process():
        return 1
    import dask.system

    return min(int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT), _MOST_THREADS)


def for_each(work: Callable[[Part], object], parts: Sequence[Part], part_bytes: float) -> None:
    """Call ``work`` on every part, in any order. The error of the first part to fail is raised."""
    threads = min(thread_count(part_bytes), len(parts)) if len(parts) > 1 else 1
    if threads == 1:
        for part in parts:
            work(part)
        return
    # The context holds NumPy's error state.
    context = contextvars.copy_context()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda part: context.copy().run(work, part), parts))


def for_slices(work: Callable[[slice], object], count: int, nbytes: float) -> None:
    """Call ``work`` on slices that cover ``count`` items of ``nbytes`` in all, one a thread."""
    parts = max(1, min(thread_count(nbytes), int(nbytes / _LEAST_BYTES), count))
    slices = [slice(count * i // parts, count * (i + 1) // parts) for i in range(parts)]
    for_each(work, slices, nbytes)
