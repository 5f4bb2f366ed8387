"""Undo the geometric spreading of the direct wave."""

import xarray as xr

from xqattn.core.dataset import checked_vsp, with_traces, working_dtype
from xqattn.core.errors import InputError
from xqattn.core.options import one_of
from xqattn.processing.geometry import offset_and_tvd, trace_rays
from xqattn.processing.pick import with_picks

_NEAREST_METRES = 1.0


def correct_spreading(
    ds: xr.Dataset,
    method: str | None = None,
    *,
    logs: xr.Dataset | None = None,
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
    ds, distance = spreading_distance(ds, name, method, logs)
    traces = ds[name] * distance.astype(working_dtype(ds[name]))
    return with_traces(ds, name, traces, "correct_spreading", method=method, logs=logs, var=name)


def spreading_corrected(ds: xr.Dataset, name: str) -> bool:
    """Tell whether the history shows ``correct_spreading`` on this variable."""
    return any(
        line.startswith("correct_spreading(") and f"var={name!r}" in line
        for line in str(ds.attrs.get("history", "")).splitlines()
    )


def spreading_distance(
    ds: xr.Dataset, name: str, method: str, logs: xr.Dataset | None
) -> tuple[xr.Dataset, xr.DataArray]:
    """Return the VSP, with picks if they were needed, and the factor for each trace in metres."""
    if one_of("method", method, ("straight", "newman")) == "straight":
        if logs is not None:
            raise InputError("Straight rays use no velocities. Drop logs=, or use method='newman'.")
        offset, tvd = offset_and_tvd(ds)
        distance = (offset**2 + tvd**2) ** 0.5
    else:
        if logs is None:
            ds = with_picks(ds, name)
        distance = trace_rays(ds, logs)["spreading"]
    return ds, distance.clip(min=_NEAREST_METRES)
