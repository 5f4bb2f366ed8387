"""Compute lazy arrays chunk by chunk into a file, on whichever scheduler is active."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

#: Called with the steps done and their total.
Progress: TypeAlias = Callable[[int, int], object]


def runs_in_this_process() -> bool:
    """Tell whether dask would run tasks in this process, where they can share an open file."""
    import dask.base
    import dask.local
    import dask.threaded

    return dask.base.get_scheduler() in (None, dask.threaded.get, dask.local.get_sync)


def stream(
    sources: Sequence[Any], targets: Sequence[Any], progress: Progress | None, *, here: bool = False
) -> None:
    """Write dask arrays to their targets in one pass, so that shared work is done once.

    With ``here``, the tasks run in this process even if a cluster is active.
    """
    import dask.array

    if not sources:
        return
    writes = dask.array.store(list(sources), list(targets), lock=False, compute=False)
    if here and not runs_in_this_process():
        dask.compute(writes, scheduler="synchronous")
    else:
        _compute(writes, progress)


def computed(ds: xr.Dataset, progress: Progress | None) -> xr.Dataset:
    """Do what ``ds.compute()`` does, reporting progress."""
    ds = ds.copy()
    lazy = [variable for variable in ds.variables.values() if variable.chunks is not None]
    if lazy:
        for variable, values in zip(lazy, _compute([v.data for v in lazy], progress), strict=True):
            variable.data = np.asarray(values)
    return ds.load()


def _compute(lazy: Any, progress: Progress | None) -> Any:
    """Compute dask collections, reporting progress. No local task outlives a failure."""
    import dask
    import dask.base
    import dask.system

    client = getattr(dask.base.get_scheduler(), "__self__", None)
    if progress is not None and hasattr(client, "scheduler_info"):
        return _compute_on_cluster(lazy, progress)
    if not runs_in_this_process():
        return dask.compute(lazy)[0]

    def report(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        done = len(state["finished"])
        if progress is not None:
            progress(done, done + sum(len(state[k]) for k in ("ready", "waiting", "running")))

    options = {"callbacks": [(None, None, None, report, None)]} if progress else {}
    with ThreadPoolExecutor(dask.config.get("num_workers", None) or dask.system.CPU_COUNT) as pool:
        return dask.compute(lazy, pool=pool, **options)[0]


def _compute_on_cluster(lazy: Any, progress: Progress) -> Any:
    import dask
    import distributed

    (running,) = dask.persist(lazy)
    futures = distributed.futures_of(running)
    for done, future in enumerate(distributed.as_completed(futures), start=1):
        if future.status == "error":
            future.result()
        progress(done, len(futures))
    return dask.compute(running)[0]
