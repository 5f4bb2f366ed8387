"""Small chunks are joined ahead of a kernel with many outputs."""

import numpy as np
import xarray as xr

from xqattn.core.blocks import in_fewer_chunks


def test_only_small_chunks_are_joined():
    small = xr.Dataset({"power": (("shot", "depth"), np.ones((21, 4)))})
    assert in_fewer_chunks(small, "power", ["depth"]) is small
    joined = in_fewer_chunks(small.chunk(shot=2), "power", ["depth"])
    assert joined.chunksizes["shot"] == (16, 5)
    large = xr.Dataset({"power": (("shot", "depth"), np.ones((3, 2**16)))}).chunk(shot=1)
    assert in_fewer_chunks(large, "power", ["depth"]).chunksizes["shot"] == (1, 1, 1)
