"""Ask whether the depths are upside down when the picks get earlier with depth."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xqattn.core.dataset import by_depth, traveltime
from xqattn.core.errors import warn
from xqattn.core.types import Array
from xqattn.processing.geometry import offset_and_tvd

# Metres a second. Picks that rise faster than this along the well are as good as level.
_FASTEST_REVERSAL = 8000.0


def check_depth_direction(ds: xr.Dataset) -> None:
    """Warn if the picks get earlier away from the source. Lazy picks are left unread."""
    if "first_break" not in ds.variables or ds.sizes.get("depth", 0) < 3:
        return
    picks = by_depth(traveltime(ds), ds).transpose(..., "depth")
    if picks.chunks is not None:
        return
    third = picks.shape[-1] // 3
    if not (picks.values[..., third:] < picks.values[..., :-third]).any():
        return
    arrays = (picks, *offset_and_tvd(ds))
    if any(array.chunks is not None for array in arrays):
        return
    time, across, down = (
        array.transpose(..., "depth").values.reshape(-1, ds.sizes["depth"])
        for array in xr.broadcast(*arrays)
    )
    if _is_upside_down(time, across, down):
        warn(
            "The first breaks get earlier with depth. Are the depths upside down? They may be "
            "elevations, or the levels may be listed in reverse. Correct the depths, or give the "
            "offset if the source is so far away that the wave comes from below."
        )


def _is_upside_down(time: Array, offset: Array, tvd: Array) -> bool:
    """Compare levels a third of the well apart, so that statics and stray picks do not count."""
    apart = max(1, time.shape[-1] // 3)
    distance = np.hypot(offset, tvd)
    later, further = (v[:, apart:] - v[:, :-apart] for v in (time, distance))
    telling = np.isfinite(later) & (further != 0) & (offset < tvd)[:, apart:]
    backwards = later * np.sign(further) < -np.abs(further) / _FASTEST_REVERSAL
    return bool(np.count_nonzero(backwards & telling) > 0.75 * np.count_nonzero(telling))
