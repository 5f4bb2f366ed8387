"""Undo the geometric spreading of the direct wave."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xqattn.core.dataset import checked_vsp, with_traces, working_dtype
from xqattn.core.errors import InputError
from xqattn.core.options import one_of
from xqattn.processing.geometry import offset_and_tvd, trace_rays
from xqattn.processing.pick import with_all_picks

_NEAREST_METRES = 1.0
_LEAST_COSINE = 0.1


def correct_spreading(
    ds: xr.Dataset,
    method: str | None = None,
    *,
    logs: xr.Dataset | None = None,
    vertical: bool = False,
    var: str | None = None,
) -> xr.Dataset:
    """Scale each trace to the amplitude that its direct wave had 1 m from a point source.

    ``"straight"`` multiplies by the distance in metres, sqrt(offset² + tvd²). ``"newman"``
    multiplies by the spreading of the refracted ray, which for zero offset is Σ h·v / v₁
    (Newman, "Divergence effects in a layered earth"). Each trace gets one factor, so its
    spectrum keeps its shape. Transmission loss is left for ``correct_transmission``.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP. Without ``offset`` the source is at the wellhead; without ``tvd`` the well is
        vertical.
    method : {"straight", "newman"}, optional
        The default is ``"newman"`` with ``logs`` and ``"straight"`` without.
    logs : xarray.Dataset, optional
        ``vp`` in m/s on ``depth``. Its first value reaches up to the surface and its last one
        down. Without it, ``"newman"`` takes the velocities from the picks, which must then be
        times from the shot without a bulk delay.
    vertical : bool
        The traces are the vertical component of a P wave. Divide also by the cosine of the ray's
        angle at the receiver (at least 0.1), which gives the amplitude along the ray.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        The corrected VSP.

    Examples
    --------
    >>> import numpy as np, xqattn
    >>> ds = xqattn.from_array(np.ones((2, 100)), depth=[300, 400], dt=0.002)
    >>> ds.assign_coords(offset=300.0).attn.correct_spreading().amplitude.values[:, 0].round()
    array([424., 500.])
    """
    ds, name = checked_vsp(ds, var)
    if spreading_corrected(ds, name):
        raise InputError(
            f"The history shows that the spreading of {name} is already corrected. "
            "Start again from the uncorrected VSP."
        )
    method = method or ("straight" if logs is None else "newman")
    if one_of("method", method, ("straight", "newman")) == "straight":
        if logs is not None:
            raise InputError("Straight rays use no velocities. Drop logs=, or use method='newman'.")
        offset, tvd = offset_and_tvd(ds, strict=True)
        distance, angle = (offset**2 + tvd**2) ** 0.5, np.arctan2(offset, tvd)
    else:
        ds = with_all_picks(ds, name) if logs is None else ds
        rays = trace_rays(ds, logs)
        distance, angle = rays["spreading"], rays["incidence"]
    gain = distance.clip(min=_NEAREST_METRES)
    if vertical:
        gain = gain / np.maximum(np.cos(angle), _LEAST_COSINE)
    traces = ds[name] * gain.astype(working_dtype(ds[name]))
    options = {"method": method, "logs": logs, "vertical": bool(vertical), "var": name}
    return with_traces(ds, name, traces, "correct_spreading", **options)


def spreading_corrected(ds: xr.Dataset, name: str) -> bool:
    """Tell whether the history shows ``correct_spreading`` on this variable."""
    return any(
        line.startswith("correct_spreading(") and f"var={name!r}" in line
        for line in str(ds.attrs.get("history", "")).splitlines()
    )


def holds_plane_waves(ds: xr.Dataset) -> bool:
    """Tell whether the history shows that the traces were modelled without spreading."""
    return any(
        line.startswith("model_vsp(") and "spreading=False" in line
        for line in str(ds.attrs.get("history", "")).splitlines()
    )
