"""Seeded synthetic surveys and earths whose true Q is known."""

from xqattn.examples.haase import haase_gather
from xqattn.examples.margrave import (
    MARGRAVE_TOPS,
    margrave_earth,
    margrave_logs,
    margrave_truth,
    margrave_vsp,
)
from xqattn.examples.raw_survey import raw_survey
from xqattn.examples.surveys import offset_earth, offset_survey
from xqattn.examples.sweep_survey import sweep_survey
from xqattn.examples.thin_beds import synthetic_logs, thin_bedded_earth
from xqattn.examples.wang import (
    wang_five_layer,
    wang_five_layer_earth,
    wang_two_layer,
    wang_two_layer_earth,
)

__all__ = [
    "MARGRAVE_TOPS",
    "haase_gather",
    "margrave_earth",
    "margrave_logs",
    "margrave_truth",
    "margrave_vsp",
    "offset_earth",
    "offset_survey",
    "raw_survey",
    "sweep_survey",
    "synthetic_logs",
    "thin_bedded_earth",
    "wang_five_layer",
    "wang_five_layer_earth",
    "wang_two_layer",
    "wang_two_layer_earth",
]
