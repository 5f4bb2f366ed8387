"""The share of the direct wave that impedance contrasts let through, and its removal."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import pairwise
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import checked_vsp, is_spectra, traveltime, with_traces, working_dtype
from xqattn.core.errors import InputError, warn
from xqattn.core.options import is_auto, one_of
from xqattn.core.types import Array
from xqattn.core.units import depth_units, metres_per_unit
from xqattn.modelling.earth import SENSORS, gardner_density
from xqattn.modelling.impedance import ImpedanceColumn
from xqattn.modelling.traveltime_curve import (
    descending,
    line_slowness,
    scatter_about_neighbours,
    straight_runs,
    vertical_time,
)
from xqattn.processing.amplitude.given_transmission import FORMS, given_log_transmission
from xqattn.processing.amplitude.log_shift import fit_depth_shift, shift_attrs
from xqattn.processing.geometry import offset_and_tvd
from xqattn.processing.pick import with_all_picks
from xqattn.processing.spectra import spectra

Transmission: TypeAlias = str | ArrayLike | xr.DataArray | xr.Dataset

_SMOOTHING_METRES = 20.0
_SLOWEST, _FASTEST = 100.0, 9000.0
# With Gardner's density, amplitude goes as the velocity to this power, up or down by sensor.
_VELOCITY_POWER = 0.625


def correct_transmission(
    ds: xr.Dataset,
    logs: xr.Dataset | None = None,
    *,
    transmission: Transmission = "auto",
    sensor: str | None = None,
    depth_shift: float | str = 0.0,
    log_smoothing: float | None = None,
    var: str | None = None,
) -> xr.Dataset:
    """Divide each trace by the product of the transmission coefficients above it.

    An interface from impedance Z₁ to Z₂ passes 2·Z₁/(Z₁ + Z₂) of the displacement or particle
    velocity (Wang, Yang, Li and Song, "Q factor estimation based on the method of logarithmic
    spectral area difference", equation 8), and 2·Z₂/(Z₁ + Z₂) of the pressure. With an ``offset``,
    the coefficients are those of the refracted ray. Each trace gets one factor.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP.
    logs : xarray.Dataset, optional
        ``vp`` and ``density`` on ``depth``. Without ``density``, Gardner's 310·vp^¼ is used.
    transmission : "auto", "gardner", float, array or xarray.DataArray
        ``"auto"`` uses ``logs`` if given, and else ``"gardner"``: velocities from the first
        breaks, with Gardner's density. A number, or one value fewer than there are levels, is the
        coefficient from each level to the next. One value a level, or a DataArray on depth, is
        the running product.
    sensor : {"displacement", "velocity", "pressure"}, optional
        The default is the dataset's ``sensor`` attribute, or else displacement.
    depth_shift : float or "auto"
        Added to the logs' depths, in the VSP's length unit. ``"auto"`` takes the shift within 40 m
        that leaves the smoothest amplitudes, and adds it to the result.
    log_smoothing : float, optional
        Length over which thin beds are averaged, in the VSP's unit; by default 20 m. With 0, every
        sample of the logs is an interface, which overstates the loss of a seismic pulse.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        The corrected VSP, and the divisor of each trace as ``transmission``.

    Examples
    --------
    >>> import xqattn
    >>> ds = xqattn.examples.wang_two_layer()
    >>> ds.attn.correct_transmission().transmission.values.round(2)
    array([1.  , 0.87])
    """
    ds, name = checked_vsp(ds, var)
    if _corrected(ds, name):
        raise InputError(
            f"The history shows that the transmission of {name} is already corrected. "
            "Start again from the uncorrected VSP."
        )
    if _source(ds, name, transmission, logs) == "gardner":
        ds = with_all_picks(ds, name)
    found = level_transmission(ds, transmission, logs, sensor, depth_shift, log_smoothing, name)
    factor: Any = np.exp(found["log_transmission"].variable)
    traces = ds[name].variable / factor.astype(working_dtype(ds[name]))
    factor.attrs = {"units": "1", "long_name": "product of the transmission coefficients"}
    ds = ds.assign(transmission=factor)
    if "depth_shift" in found:
        ds["depth_shift"] = found["depth_shift"].variable
    return with_traces(
        ds, name, xr.DataArray(traces), "correct_transmission", **found.attrs, var=name
    )


def level_transmission(
    ds: xr.Dataset,
    transmission: Transmission = "auto",
    logs: xr.Dataset | None = None,
    sensor: str | None = None,
    depth_shift: float | str = 0.0,
    log_smoothing: float | None = None,
    name: str | None = None,
) -> xr.Dataset:
    """Find the transmission down to each level of a picked VSP or its spectra, lazily.

    On (..., depth), the result has ``log_transmission``, of which only differences mean anything;
    ``transmission_variance``, its variance from pick jitter; and ``velocity_run``, equal on levels
    that share that error. Its attributes are the parameters to record.
    """
    source = _source(ds, name or ds.attrs.get("var"), transmission, logs)
    sensor = one_of("sensor", sensor or ds.attrs.get("sensor", "displacement"), SENSORS)
    if source != "logs" and (depth_shift != 0 or log_smoothing is not None):
        raise InputError("depth_shift and log_smoothing act on logs. Give logs=, or drop them.")
    parameters: dict[str, Any] = {"transmission": source, "sensor": sensor}
    zero = xr.zeros_like(ds["depth"].reset_coords(drop=True), float).drop_attrs(deep=False)
    found = xr.Dataset(
        dict.fromkeys(("log_transmission", "transmission_variance", "velocity_run"), zero)
    )
    if source == "given":
        found["log_transmission"] = given_log_transmission(ds, transmission).variable
        values = np.size(transmission)  # type: ignore[arg-type]
        parameters["transmission"] = transmission if values <= 20 else "given by level"
    elif source != "corrected":
        offset, tvd = offset_and_tvd(ds, strict=True)
        inputs = {"offset": (offset, ["depth"]), "tvd": (tvd, ["depth"])}
        measured = ds["depth"].values * metres_per_unit(ds)
        if source == "gardner":
            inputs["time"] = (traveltime(ds) + zero, ["depth"])
            kernel, outputs = partial(_from_picks, sensor=sensor), list(found)
        else:
            logs = transmission if isinstance(transmission, xr.Dataset) else logs
            column = _log_column(
                ds, logs, 0.0 if is_auto(depth_shift) else depth_shift, log_smoothing
            )
            if is_auto(depth_shift):
                shift = fit_depth_shift(
                    ds if is_spectra(ds) else spectra(ds, var=name), column, sensor
                )
                inputs["shift"] = (shift, [])
                shift = shift / metres_per_unit(ds)
                found["depth_shift"] = (shift.dims, shift.data, shift_attrs(ds))
            kernel = partial(_from_logs, column=column, measured=measured, sensor=sensor)
            outputs = ["log_transmission"]
            parameters["depth_shift"] = depth_shift
            if log_smoothing is not None:
                parameters["log_smoothing"] = log_smoothing
        layout = {str(output): (["depth"], float) for output in outputs}
        mapped = map_kernel(kernel, inputs, layout, one_by_one=True)
        found = found.assign({output: mapped[output].variable for output in layout})
    return found.assign_attrs(parameters)


def _corrected(ds: xr.Dataset, name: str | None) -> bool:
    return any(
        line.startswith("correct_transmission(") and (name is None or f"var={name!r}" in line)
        for line in str(ds.attrs.get("history", "")).splitlines()
    )


def _source(
    ds: xr.Dataset, name: str | None, transmission: Transmission, logs: xr.Dataset | None
) -> str:
    """Name where the coefficients come from, and refuse to count them twice."""
    if logs is not None and not is_auto(transmission):
        raise InputError("logs= and transmission= each give the transmission. Drop one of them.")
    if isinstance(transmission, str) and transmission not in ("auto", "gardner"):
        raise InputError(f"transmission={transmission!r} is not understood. {FORMS}.")
    if logs is not None or isinstance(transmission, xr.Dataset):
        source = "logs"
    else:
        source = "gardner" if isinstance(transmission, str) else "given"
    if source == "given" or not _corrected(ds, name):
        return source
    if logs is None and is_auto(transmission):
        return "corrected"
    raise InputError(
        "The history shows that the transmission is already corrected, so it would count twice. "
        "Drop logs= and transmission=, or start from the uncorrected VSP."
    )


def _log_column(
    ds: xr.Dataset, logs: Any, depth_shift: Any, log_smoothing: float | None
) -> ImpedanceColumn:
    """Check logs and the options that act on them, which are in the VSP's length unit."""
    scale, units = metres_per_unit(ds), depth_units(ds)
    numbers = (depth_shift, log_smoothing or 0)
    if not all(isinstance(x, Real) and np.isfinite(float(x)) for x in numbers) or numbers[1] < 0:
        raise InputError(f"depth_shift and log_smoothing must be lengths in {units}.")
    smoothing = _SMOOTHING_METRES if log_smoothing is None else log_smoothing * scale
    column = ImpedanceColumn.from_logs(logs, smoothing)
    # An earth of a few layers has no base, but a log ends.
    if logs.sizes["depth"] > 100:
        logged = logs["depth"].values[np.isfinite(logs["vp"].values)] * metres_per_unit(logs)
        ends = np.array([logged.min(), logged.max()]) / scale + depth_shift
        slack = _SMOOTHING_METRES / scale
        outside = (ds["depth"].values < ends[0] - slack) | (ds["depth"].values > ends[1] + slack)
        if count := int(np.sum(outside & (ds["depth"].values > 0))):
            warn(
                f"{count} levels lie beyond the logs ({ends[0]:.0f} to {ends[1]:.0f} {units}), "
                "where no transmission loss is counted. Select the logged levels, or use "
                "transmission='gardner'."
            )
    return replace(column, tops=column.tops + depth_shift * scale)


def _from_logs(
    offset: Array,
    tvd: Array,
    column: ImpedanceColumn,
    measured: Array,
    sensor: str,
    shift: float = 0.0,
) -> dict[str, Array]:
    column = replace(column, tops=column.tops + shift)
    normal = column.log_transmission(measured, sensor)
    return {"log_transmission": normal + column.log_obliquity(measured, tvd, offset)}


def _from_picks(offset: Array, tvd: Array, time: Array, sensor: str) -> dict[str, Any]:
    """Fit straight runs to the picks. A level has the velocity of the rock just below it."""
    time = vertical_time(tvd, offset, time)
    used = descending(tvd, time)
    depth, time = tvd[used], time[used]
    if depth.size < 2:
        return {"log_transmission": 0.0, "transmission_variance": 0.0, "velocity_run": 0.0}
    jitter = float(np.nan_to_num(scatter_about_neighbours(depth, time)))
    bends = straight_runs(depth, time, jitter)
    runs = [slice(first, last + 1) for first, last in pairwise(bends)]
    slowness, error = np.array([line_slowness(depth[run], time[run]) for run in runs]).T
    # A wild pick makes short runs that no rock explains; the run above goes on through them.
    sound = (slowness > 1 / _FASTEST) & (slowness < 1 / _SLOWEST)
    if not sound.any():
        return {"log_transmission": 0.0, "transmission_variance": 0.0, "velocity_run": 0.0}
    tops, slowness = depth[bends[:-1]][sound], slowness[sound]
    error = jitter * error[sound] / slowness
    # Two levels give one velocity. As in Wang's model, a thin overburden may give the upper one's.
    thin = depth.size == 2 and 0 < depth[0] <= depth[1] - depth[0]
    if thin and 2 / 3 < time[0] / depth[0] / slowness[0] < 1.5:
        tops, error = np.array([0.0, depth[0] + 1e-3]), np.zeros(2)
        slowness = np.append(time[0] / depth[0], slowness)
    column = ImpedanceColumn(tops, 1 / slowness, gardner_density(1 / slowness) / slowness)
    run = column.layer_at(tvd)
    return {
        "log_transmission": column.log_transmission(tvd, sensor)
        + column.log_obliquity(tvd, tvd, offset),
        "transmission_variance": (_VELOCITY_POWER * error[run]) ** 2,
        "velocity_run": run,
    }
