"""On real worker processes, which listen on loopback only."""

import os
import signal
import socket

import dask
import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

import xqattn
from tests.workflows.wells import well, write_segy
from xqattn.cli import main
from xqattn.workflows.cluster import cluster


@pytest.fixture(scope="module")
def running():
    with cluster(workers=2) as client:
        yield client


def in_this_process():
    return dask.config.set(scheduler="synchronous")


def test_nothing_listens_beyond_loopback(running):
    pids = set(running.run(os.getpid).values())
    assert len(pids - {os.getpid()}) == 2
    hosts = [
        connection.laddr.ip
        for pid in (os.getpid(), *pids)
        for connection in psutil.Process(pid).net_connections()
        if connection.status == psutil.CONN_LISTEN
    ]
    assert set(hosts) == {"127.0.0.1"}


def test_workers_leave_ctrl_c_to_the_command(running):
    assert set(running.run(signal.getsignal, signal.SIGINT).values()) == {signal.SIG_IGN}


def test_a_batch_gives_what_it_gives_alone(running, tmp_path):
    wells = tmp_path / "wells"
    well([30, 50]).attn.save(wells / "a.nc")
    (0 * well(30)).attn.save(wells / "dead.nc")
    write_segy(well(90), wells / "c.sgy")
    recipe = {"estimators": ["srm", "dfm"]}
    spread = xqattn.batch(recipe, wells, tmp_path / "spread")
    with in_this_process():
        alone = xqattn.batch(recipe, wells, tmp_path / "alone")
    assert spread.status.tolist() == ["ok"] * 4 + ["failed"]
    pd.testing.assert_frame_equal(spread.drop(columns="error"), alone.drop(columns="error"))
    for name in ("a.nc", "c.nc"):
        results = [xqattn.open_result(tmp_path / run / name) for run in ("spread", "alone")]
        xr.testing.assert_allclose(*results)
        assert str(results[0].attrs) == str(results[1].attrs)


def test_the_shell_joins_a_scheduler(running, tmp_path, monkeypatch):
    from distributed import get_task_stream

    monkeypatch.chdir(tmp_path)
    write_segy(well(90), "c.sgy")
    joined = ["--scheduler", running.scheduler.address]
    for command in (["convert", "c.sgy", "c.zarr"], ["q", "c.zarr", "-o", "q.nc"]):
        with get_task_stream(running) as tasks:
            assert main([*command, *joined]) == 0
        assert tasks.data
    np.testing.assert_allclose(xqattn.open_result("q.nc").q[1:], 90, rtol=0.02)


def test_small_and_large_outputs_are_saved_with_progress(running, tmp_path, monkeypatch):
    steps, whole = [], well(30)
    with xqattn.open_vsp(whole.attn.save(tmp_path / "in.nc"), {"depth": 3}) as ds:
        for limit in (10**6, 0):
            monkeypatch.setattr("xqattn.io.store.save._SMALL_BYTES", limit)
            for name in ("out.nc", "out.zarr"):
                ds.attn.save(tmp_path / name, overwrite=True, progress=lambda *n: steps.append(n))
                xr.testing.assert_identical(xqattn.open_result(tmp_path / name), whole)
    assert (1, 3) in steps
    assert sorted(os.listdir(tmp_path)) == ["in.nc", "out.nc", "out.zarr"]


def test_a_worker_killed_in_mid_run_changes_nothing(running, tmp_path, monkeypatch):
    ds = well(np.linspace(20, 120, 8))
    ds.attn.save(tmp_path / "survey.zarr")
    survey = xqattn.open_vsp(tmp_path / "survey.zarr", chunks={"shot": 1})
    victim = tmp_path / "victim"

    def die_once(block, block_id=None):
        if block_id[0] == 5 and not victim.exists():
            victim.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    traces = survey.amplitude.data
    survey.amplitude.data = traces.map_blocks(die_once, meta=traces._meta)
    workers = set(running.run(os.getpid).values())
    # As a large result is saved: the workers write zarr, which this process copies to netCDF.
    monkeypatch.setattr("xqattn.io.store.save._SMALL_BYTES", 0)
    result = survey.attn.separate().attn.srm(pairs="all")
    saved = result.attn.save(tmp_path / "q.nc", progress=lambda *_: None)
    assert int(victim.read_text()) in workers
    xr.testing.assert_allclose(xqattn.open_result(saved), ds.attn.separate().attn.srm(pairs="all"))


def test_a_scheduler_that_does_not_answer(capsys, tmp_path):
    well(30).attn.save(tmp_path / "a.nc")
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert main(["q", str(tmp_path / "a.nc"), "--scheduler", address]) == 1
    assert capsys.readouterr().err.startswith(f"error: No dask scheduler answers at {address}")
