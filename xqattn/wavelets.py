"""Source wavelets, each a DataArray on ``time`` with time 0 at the source instant."""

from __future__ import annotations

from xqattn.modelling.wavelets import klauder, minimum_phase, ormsby, ricker, sweep

__all__ = ["klauder", "minimum_phase", "ormsby", "ricker", "sweep"]
