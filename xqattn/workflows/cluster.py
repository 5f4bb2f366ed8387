"""Join a dask cluster, or start one on this machine."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

from xqattn.core.errors import InputError, warn

_CONNECT_SECONDS = 10
# A terminal sends Ctrl-C to every worker too, and each would print a traceback.
_LEAVE_CTRL_C_TO_THE_PARENT = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
# By default a worker hands every freed array back to the system, at several times the job's cost.
_KEEP_FREED_MEMORY = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}


def active_client() -> Any:
    """Return the ``distributed.Client`` that dask would compute with, if there is one."""
    import dask.base

    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


@contextlib.contextmanager
def cluster(scheduler: str | None = None, workers: int | None = None) -> Iterator[Any]:
    """Make a cluster the active one, and yield its client. With neither argument, yield None."""
    if scheduler is None and workers is None:
        yield None
        return
    if scheduler is not None and workers is not None:
        raise InputError("--scheduler joins a cluster and --workers starts one. Give only one.")
    if workers is not None and workers < 1:
        raise InputError(f"--workers {workers} starts nothing. Give 1 or more.")
    with contextlib.ExitStack() as stack:
        yield stack.enter_context(
            _join(scheduler if workers is None else stack.enter_context(_start(workers)))
        )


def _start(workers: int) -> Any:
    import dask
    import distributed

    # Whoever reaches a dask port can run code, so nothing listens beyond loopback. Even without
    # a dashboard, the scheduler and the workers each open an HTTP port.
    with dask.config.set(_KEEP_FREED_MEMORY):
        return distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            preload=[_LEAVE_CTRL_C_TO_THE_PARENT],
            silence_logs=logging.CRITICAL,
        )


def _join(address: Any) -> Any:
    import dask
    import distributed

    given = dask.config.get("distributed.comm.timeouts.connect", "30s")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS if given == "30s" else given)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {address} ({error}). Check the address, which looks "
            "like tcp://HOST:8786, or start a local cluster with --workers."
        ) from None
    if not client.nthreads():
        warn(f"The scheduler at {address} has no workers yet. The work waits until one joins.")
    return client
