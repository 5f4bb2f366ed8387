"""Run a batch again and again, each time killed at a later change to its output folder."""

import gc
import itertools
import os
import shutil
import signal
import sys
from pathlib import Path

import dask

from xqattn.workflows.batch import batch

CHANGES = {"os.mkdir", "os.link", "os.rename", "os.remove", "os.rmdir", "os.chmod", "open"}


def run_until(point, recipe, wells, output):
    seen = itertools.count()

    def watch(event, arguments):
        writes = event in CHANGES and (event != "open" or arguments[2] & (os.O_WRONLY | os.O_RDWR))
        if writes and str(output) in str(arguments[0]) and next(seen) == point:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    batch(recipe, wells, output)


if __name__ == "__main__":
    root, stride = Path(sys.argv[1]), int(sys.argv[2])
    # Each child is forked from a process that has imported and cached all that a batch needs.
    # A pool of threads would not survive the fork.
    dask.config.set(scheduler="synchronous")
    batch(root / "recipe.toml", root / "wells", root / "whole")
    gc.freeze()
    for point in itertools.count(stride // 2, stride):
        output = shutil.copytree(root / "earlier", root / f"killed-{point}")
        if (child := os.fork()) == 0:
            run_until(point, root / "recipe.toml", root / "wells", output)
            os._exit(0)
        if (code := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])) != -signal.SIGKILL:
            shutil.rmtree(output)
            sys.exit(code)
