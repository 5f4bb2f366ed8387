"""Separate the downgoing from the upgoing wavefield."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import checked_vsp, sample_interval, with_traces, working_dtype
from xqattn.core.errors import InputError
from xqattn.core.options import one_of, positive
from xqattn.core.types import Array
from xqattn.core.units import depth_units
from xqattn.processing.alignment import balance, gather_inputs
from xqattn.processing.pick import with_all_picks
from xqattn.transforms.level_filters import line_along_well, median_along_well
from xqattn.transforms.neighbours import neighbourhoods
from xqattn.transforms.shift import QUICK, delay

_FEWEST_LEVELS = 5
# Over this much one-way time on each side, the two fields move three periods apart.
_REACH_IN_PERIODS = 0.75


def separate(
    ds: xr.Dataset,
    method: str = "median",
    *,
    half_width: float | None = None,
    var: str | None = None,
) -> xr.Dataset:
    """Split a VSP into its downgoing and upgoing fields.

    Aligned on the picks t₀, the downgoing field is flat, and a filter along the well finds it.
    What is left is aligned on −t₀, where upgoing waves are flat, and the same filter finds those.
    The downgoing field is the data less that upgoing field. So it is never smoothed in depth: it
    keeps its resolution, its true amplitude, and nearly the noise that the error bars expect, up
    to the ends of the well.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP with at least five levels. It is picked first if it has no ``first_break``.
    method : {"median", "fk"}
        A running median, or a filter that passes low wavenumbers in the f-k plane of the aligned
        data. The median resists bad traces; the f-k filter is linear.
    half_width : float, optional
        Reach of the filter on each side of a level, in the dataset's length unit. The default is
        three quarters of a dominant wavelength, and at least three levels.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        The VSP with the downgoing field in place of the traces, and the upgoing field as ``up``.
        The two add up to the input. Dead, clipped and incomplete traces pass unchanged.

    Examples
    --------
    >>> import xqattn
    >>> ds = xqattn.examples.wang_five_layer()
    >>> parts = ds.attn.separate()
    >>> bool(abs(parts.amplitude + parts.up - ds.amplitude).max() < 1e-6)
    True
    """
    ds, name = checked_vsp(ds, var)
    smoother = {"median": median_along_well, "fk": _low_wavenumbers}[
        one_of("method", method, ("median", "fk"))
    ]
    if ds.sizes["depth"] < _FEWEST_LEVELS:
        raise InputError(
            f"Separation needs at least {_FEWEST_LEVELS} levels, and there are "
            f"{ds.sizes['depth']}. Estimate Q from the total field instead."
        )
    half = None
    if half_width is not None:
        spacing, units = float(np.median(np.diff(ds["depth"].values))), depth_units(ds)
        half = round(positive("half_width", half_width, units) / spacing)
        if half < 1:
            raise InputError(
                f"half_width={half_width:g} reaches no other level. "
                f"Give at least the spacing, {spacing:g} {units}."
            )
    ds = with_all_picks(ds, name)
    field = (("depth", "time"), working_dtype(ds[name]))
    fields = map_kernel(
        partial(_separate_gather, smoother=smoother, half=half, dt=sample_interval(ds)),
        gather_inputs(ds, name),
        {"down": field, "up": field},
        one_by_one=True,
    )
    ds = with_traces(ds, name, fields["down"], "separate", method=method, half_width=half_width)
    up = fields["up"].transpose(*ds[name].dims)
    attrs = {**ds[name].attrs, "long_name": "upgoing field"}
    return ds.assign({"up" if name != "up" else "removed": (up.dims, up.data, attrs)})


def _separate_gather(
    traces: Array,
    pick: Array,
    travel: Array,
    smoother: Callable[..., Array],
    half: int | None,
    dt: float,
) -> dict[str, Array]:
    balanced = balance(traces, pick, dt)
    count, levels = traces.shape[-1], balanced.gain.size
    if levels < _FEWEST_LEVELS:
        return {"down": traces, "up": np.zeros(traces.shape)}
    travel = travel[balanced.sound]
    if half is None:
        step = max(float(np.ptp(travel)) / (levels - 1), 1e-9)
        half = max(3, round(_REACH_IN_PERIODS * balanced.period / step))
    half = min(half, levels - 1)
    # The steps pass the gather to and fro between two arrays.
    one = balanced.aligned(min(count, 2 * np.ptp(_spans(travel, half), axis=-1).max()), QUICK)
    other = np.empty_like(one)
    # Attenuation is a trend, which a filter would mistake at the ends and on uneven spacing.
    line_along_well(one, travel, *neighbourhoods(np.arange(levels), 2 * half), other, subtract=True)
    smoother(other, half, one, subtract=True)
    delay(one, 2 * travel, other, period=one.shape[-1], sinc=QUICK)
    smoother(other, half, one)
    up = balanced.restored(one, balanced.pick - 2 * travel, balanced.gain, QUICK)
    return {"down": traces - up, "up": up}


def _spans(travel: Array, half: int) -> Array:
    """Return the traveltimes of each run of levels from a filter's middle to its end."""
    return np.lib.stride_tricks.sliding_window_view(travel, half + 1)


def _low_wavenumbers(aligned: Array, half: int, out: Array, *, subtract: bool = False) -> Array:
    """Pass wavelengths of more than the filter's width, with a cosine roll-off, or all others.

    The cosine transform mirrors the well at its ends, where a Fourier transform would wrap it.
    """
    cycles = np.arange(len(aligned)) / (2 * len(aligned)) * (2 * half + 1)
    passed = np.cos(np.pi / 2 * np.clip((cycles - 0.25) / 0.75, 0, 1)) ** 2
    wavenumbers = scipy.fft.dct(aligned, axis=0)
    wavenumbers *= (1 - passed if subtract else passed)[:, None].astype(aligned.dtype)
    out[:] = scipy.fft.idct(wavenumbers, axis=0, overwrite_x=True)
    return out
