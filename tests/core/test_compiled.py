"""Compiled code is kept on disk, wherever the package is installed and whoever runs it."""

import os
import subprocess
import sys

import pytest
import xarray as xr

from tests.wells import plain_well
from xqattn.workflows.cluster import cluster

KERNEL = """
from xqattn.core.compiled import compiled

@compiled
def doubled(x):
    return 2 * x
"""
USE = "import kernel as k; print(k.doubled(21), len(k.doubled._dispatcher.stats.cache_hits))"


@pytest.mark.parametrize(("home", "second_run"), [("writable", "42 1"), ("blocked", "42 0")])
def test_a_read_only_install_caches_in_the_users_folder_or_does_without(tmp_path, home, second_run):
    (tmp_path / "kernel.py").write_text(KERNEL)
    # A file in a folder's place stops even a user who may write anywhere.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "blocked").touch()
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    env |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / home))
    env["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    if sys.platform == "win32":
        pytest.skip("Windows takes the user's folder from the system")
    runs = [
        subprocess.check_output([sys.executable, "-c", USE], cwd=tmp_path, env=env, text=True)
        for _ in range(2)
    ]
    assert [run.strip() for run in runs] == ["42 0", second_run]


def test_no_kernel_is_loaded_before_it_is_called():
    code = "import sys, xqattn; xqattn.AttnAccessor.separate; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_a_dask_worker_loads_the_kernels_from_the_cache():
    def hits_and_misses():
        from xqattn.transforms.level_filters import _running_median

        stats = _running_median._dispatcher.stats
        return len(stats.cache_hits), len(stats.cache_misses)

    ds = plain_well(noise=0.01, shots=2, picks=False)
    expected = ds.attn.separate()
    with cluster(workers=1) as client:
        xr.testing.assert_allclose(ds.chunk(shot=1).attn.separate().compute(), expected)
        assert list(client.run(hits_and_misses).values()) == [(1, 0)]
