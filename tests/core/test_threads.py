"""Data in memory use the cores, and dask's tasks start no threads of their own."""

import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
import threadpoolctl
import xarray as xr

from tests.wells import plain_well
from xqattn.core.blocks import map_kernel
from xqattn.core.threads import thread_count

ROWS = xr.DataArray(np.ones((4, 2**17)), dims=("shot", "time"))


def each_row(kernel, rows):
    inputs = {"row": (rows, ["time"])}
    return map_kernel(kernel, inputs, {"value": ((), int)}, one_by_one=True)["value"]


def test_rows_in_memory_run_side_by_side_and_start_no_more_threads():
    meeting = threading.Barrier(2, timeout=20)

    def kernel(row):
        meeting.wait()
        return {"value": thread_count(row.nbytes)}

    with dask.config.set(num_workers=2):
        assert (each_row(kernel, ROWS) == 1).all()


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
def test_a_dask_task_keeps_to_its_thread(scheduler):
    with dask.config.set(num_workers=2, scheduler=scheduler):
        assert thread_count(2**30) == 2
        counts = each_row(lambda row: {"value": thread_count(2**30)}, ROWS.chunk(shot=2))
        assert (counts == 1).all()


def blas_threads():
    pools = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
    return max((pool["num_threads"] for pool in pools), default=None)


@pytest.fixture
def two_blas_threads():
    def set_to(count):
        # From a thread that then ends, as a live one keeps the sole right to change the setting.
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpoolctl.threadpool_limits, count, "blas").result()

    before = blas_threads()
    set_to(2)
    if blas_threads() != 2:
        pytest.skip("this BLAS has no setting for the whole process")
    yield
    set_to(before)


@pytest.mark.parametrize("rows", [ROWS, ROWS.chunk(shot=1)], ids=["in memory", "lazy"])
def test_blas_keeps_to_one_thread_in_a_kernel_and_gets_its_setting_back(rows, two_blas_threads):
    with dask.config.set(num_workers=2):
        assert (each_row(lambda row: {"value": blas_threads()}, rows) == 1).all()
        assert blas_threads() == 2
        with pytest.raises(ZeroDivisionError):
            each_row(lambda row: 1 / 0, rows).compute(scheduler="synchronous")
        assert blas_threads() == 2


def test_an_error_in_a_thread_reaches_the_caller():
    with (
        dask.config.set(num_workers=2),
        np.errstate(divide="raise"),
        pytest.raises(FloatingPointError),
    ):
        each_row(lambda row: {"value": (row / 0).sum()}, ROWS)


def test_the_number_of_threads_changes_no_result():
    ds = plain_well(depth=np.linspace(400, 1000, 400), noise=0.02, picks=False, samples=1400)
    results = []
    for threads in (1, 3):
        with dask.config.set(num_workers=threads):
            results.append(ds.attn.separate().attn.average(10).attn.flatten())
    xr.testing.assert_allclose(*results, rtol=0, atol=1e-12)
