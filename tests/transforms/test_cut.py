"""The compiled cut of windows, against plain NumPy."""

import numpy as np
import pytest

from xqattn.transforms.windows import cut


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", ">i2", bool])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("shift", [-90, 0, 25, 90])
def test_windows_are_zero_off_the_record(dtype, order, shift):
    traces = np.arange(1, 141).reshape(7, 20).astype(dtype, order=order)
    first = shift + np.array([-30, -8, -3, 0, 12, 15, 20])
    for length in (1, 8, 33):
        index = first[:, None] + np.arange(length)
        expected = np.take_along_axis(traces, index % 20, -1) * ((index >= 0) & (index < 20))
        np.testing.assert_array_equal(cut(traces, first, length), expected)
    assert traces.flags.writeable
