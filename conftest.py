"""Fixtures shared by the tests and the docstring examples."""

import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# Test processes already fill the cores, and BLAS threads would fight them.
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of field data and reference answers, which is not part of the project."""
    default = Path(__file__).parent.parent / "shared" / "data"
    folder = Path(os.environ.get("XQATTN_REFERENCE_DATA", default))
    if not folder.is_dir():
        pytest.skip("no reference data: set XQATTN_REFERENCE_DATA to their folder")
    return folder


@pytest.fixture
def no_compute():
    """A context manager that fails if dask computes anything inside it."""
    import dask

    def refuse(*args, **kwargs):
        raise AssertionError("dask computed while a lazy result was being built")

    return lambda: dask.config.set(scheduler=refuse)
