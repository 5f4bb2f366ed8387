"""Check that picks and depths agree, because a wrong axis can leave Q looking right."""

from __future__ import annotations

import xarray as xr

from xqattn.core.dataset import traveltime
from xqattn.core.errors import warn
from xqattn.core.units import metres_per_unit
from xqattn.processing.pick import check_depth_direction

_SLOWEST, _FASTEST = 100.0, 8000.0


def check_average_velocity(ds: xr.Dataset) -> None:
    """Warn if the first breaks run backwards, or at a speed of no rock. Lazy ones are not read."""
    if "first_break" not in ds.variables or (time := traveltime(ds)).chunks is not None:
        return
    check_depth_direction(ds)
    down, across = ds["tvd" if "tvd" in ds else "depth"], ds.get("offset", 0.0)
    distance = (down**2 + across**2) ** 0.5 * metres_per_unit(ds)
    velocity = float((distance / time.where(time > 0)).median())
    if velocity < _SLOWEST or velocity > _FASTEST:
        warn(
            f"The first breaks and the depths give an average velocity of {velocity:,.0f} m/s, "
            "which no rock has. Check the unit and the scale of the depths, the sample interval "
            "and the time of the first sample."
        )
