"""First breaks: follow the direct arrival down the well, then time it on every trace."""

from xqattn.processing.pick.direction import check_depth_direction
from xqattn.processing.pick.gather import pick_gather
from xqattn.processing.pick.verb import (
    ENVELOPE_PEAK,
    VERTICAL_NAMES,
    pick,
    picked_waves,
    with_all_picks,
    with_picks,
)

__all__ = [
    "ENVELOPE_PEAK",
    "VERTICAL_NAMES",
    "check_depth_direction",
    "pick",
    "pick_gather",
    "picked_waves",
    "with_all_picks",
    "with_picks",
]
