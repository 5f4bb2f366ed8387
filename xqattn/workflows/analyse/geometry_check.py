"""Say where the source stood, and doubt the layers that an unstated offset would bias."""

from __future__ import annotations

import xarray as xr

from xqattn.core.dataset import traveltime
from xqattn.core.flags import Flag
from xqattn.core.layers import Layers
from xqattn.core.trace_flags import TraceFlag, trace_flags
from xqattn.core.units import depth_units, metres_per_unit
from xqattn.display.answer_text import CORRECTED, DOUBTFUL, PASSED, UNCHECKED
from xqattn.layers.checks import with_geometry_flag
from xqattn.modelling.traveltime_curve import implied_offset
from xqattn.processing.geometry import FAR_SOURCE, far_source, offset_and_drop
from xqattn.workflows.analyse.check import Check, layers_named


def unstated_offset(gather: xr.Dataset) -> float:
    """Return the offset that the picks imply, in the depth's units. It is 0 if one is stated."""
    if "offset" in gather.variables:
        return 0.0
    gather = gather.sortby("depth")
    unsound = trace_flags(gather) & int(TraceFlag.LEFT_OUT | TraceFlag.DOUBTFUL_PICK) != 0
    time = traveltime(gather).where(~unsound).values
    return implied_offset(offset_and_drop(gather)[1].values, time) / metres_per_unit(gather)


def doubting_offset(answer: xr.Dataset, gather: xr.Dataset, unstated: float) -> xr.Dataset:
    """Flag the layers for which one ray will not do at that offset."""
    if not unstated:
        return answer
    layers = Layers(answer["top"].values, answer["base"].values, depth_units(gather))
    return with_geometry_flag(answer, gather.assign_coords(offset=unstated), layers)


def geometry_check(
    total: xr.Dataset, effective: xr.Dataset, answer: xr.Dataset, unstated: float = 0.0
) -> Check:
    """Say where the source stood, and whether the method allowed for it."""
    if "offset" not in total.variables:
        if far_source(total).any():
            remedy = "Give the source's offset (offset=, --offset), and check the units."
            return Check(DOUBTFUL, FAR_SOURCE.partition(" No offset")[0], remedy, 3.0)
        if unstated:
            found = (
                "No offset is recorded, but the first breaks curve as if the source stood about "
                f"{float(f'{unstated:.1g}'):,.0f} {depth_units(total)} from the well."
            )
            remedy = "Give the source's offset (offset=, --offset), even if it is 0."
            return Check(DOUBTFUL, found, remedy, 2.0)
        return Check(UNCHECKED, "No offset is recorded. The source is taken to be at the well.")
    offset = offset_and_drop(total)[0] / metres_per_unit(total)
    least, most = f"{float(offset.min()):,.0f}", f"{float(offset.max()):,.0f}"
    where = f"{least if least == most else f'{least} to {most}'} {depth_units(total)}"
    oblique = (answer["flag"] & Flag.GEOMETRY) != 0
    if oblique.any():
        found = f"At {where} of offset, the rays to {layers_named(answer, oblique)} are too flat."
        remedy = "Quote only the deeper layers, or use a source nearer the well."
        return Check(DOUBTFUL, found, remedy, 1 + float(oblique.mean()))
    if effective.attrs.get("layer_method") == "rays":
        found = (
            f"The offset is {where}, so effective Q was fitted along rays, without the flattest."
        )
        return Check(CORRECTED, found)
    return Check(PASSED, f"The offset of {where} is small beside the depths.")
