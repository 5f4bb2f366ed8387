"""Average neighbouring levels along the first breaks."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import checked_vsp, sample_interval, with_traces, working_dtype
from xqattn.core.errors import InputError
from xqattn.core.mixing import (
    AVERAGING_COORDS,
    averaging_coords,
    make_averaging_coords,
    unmixed_coords,
)
from xqattn.core.options import positive
from xqattn.core.types import Array
from xqattn.core.units import depth_units
from xqattn.processing.alignment import balance, gather_inputs
from xqattn.processing.pick import with_all_picks
from xqattn.transforms.level_filters import line_along_well
from xqattn.transforms.neighbours import local_line, local_line_weights, neighbourhoods
from xqattn.transforms.shift import EXACT


def average(ds: xr.Dataset, half_width: float, *, var: str | None = None) -> xr.Dataset:
    """Replace each trace by the average of its neighbours, aligned on the picks.

    This suppresses what separation leaves of the upgoing waves (Margrave, "Case study:
    measurement of Q and cumulative attenuation from VSP data", figures 7 to 9). A plain mean
    would belong to the middle of its levels, which at the ends of the well and on uneven spacing
    is another depth. So each sample is fitted with a line s = a + b·t₀ against the traveltime t₀,
    and read at the level's own: the mean where the levels lie evenly, and unbiased elsewhere.

    Neighbours now share noise. Its correlation is kept in the coordinate ``noise_correlation``,
    and the estimators' error bars allow for it. Changes of Q are smeared over ±``half_width``.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP, best its downgoing field. It is picked first if it has no ``first_break``.
    half_width : float
        Reach on each side of a level, ends included, in the dataset's length unit.
    var : str, optional
        The variable that holds the traces.

    Returns
    -------
    xarray.Dataset
        The averaged VSP at its old times. Dead, clipped and incomplete traces pass unchanged.

    Examples
    --------
    >>> import xqattn
    >>> noisy = xqattn.examples.wang_five_layer(noise=0.05, seed=1)
    >>> before, after = (ds.amplitude.sel(depth=800, time=slice(0.05, 0.2)).std()
    ...                  for ds in (noisy, noisy.attn.average(half_width=80)))
    >>> bool(after < 0.5 * before)
    True
    """
    ds, name = checked_vsp(ds, var)
    depth, units = ds["depth"].values.astype(float), depth_units(ds)
    half_width = positive("half_width", half_width, units)
    start, stop = neighbourhoods(depth, half_width)
    if (stop - start).max() < 3:
        raise InputError(
            f"half_width={half_width:g} {units} takes in fewer than three levels, so nothing would "
            f"be averaged. Give at least the level spacing, in {units}."
        )
    ds = with_all_picks(ds, name)
    averaged = map_kernel(
        partial(_average_gather, depth=depth, half_width=half_width, dt=sample_interval(ds)),
        gather_inputs(ds, name),
        {"traces": (("depth", "time"), working_dtype(ds[name]))},
        one_by_one=True,
    )["traces"]
    earlier = xr.Dataset(averaging_coords(ds) or unmixed_coords(ds))
    tables = tuple(earlier[key].values for key in AVERAGING_COORDS)
    mixing = make_averaging_coords(*_mixed_noise(depth, tables, half_width))
    ds = with_traces(ds, name, averaged, "average", half_width=half_width)
    return ds.drop_vars(list(mixing), errors="ignore").assign_coords(mixing)


def _average_gather(
    traces: Array, pick: Array, travel: Array, depth: Array, half_width: float, dt: float
) -> dict[str, Array]:
    balanced = balance(traces, pick, dt)
    if not balanced.sound.any():
        return {"traces": traces}
    pick, travel = balanced.pick, travel[balanced.sound]
    start, stop = neighbourhoods(depth[balanced.sound], half_width)
    aligned = balanced.aligned(np.abs(pick[stop - 1] - pick[start]).max(), EXACT)
    fitted = line_along_well(aligned, travel, start, stop, np.empty_like(aligned))
    size = np.exp(local_line(np.log(np.abs(balanced.gain)), travel, start, stop))
    averaged = balanced.restored(fitted, pick, np.copysign(size, balanced.gain), EXACT)
    averaged[~balanced.sound] = traces[~balanced.sound]
    return {"traces": averaged}


def _mixed_noise(
    depth: Array, earlier: tuple[Array, ...], half_width: float
) -> tuple[Array, Array]:
    """Return each level's correlation of noise with the levels below it, and its gain of noise."""
    start, stop = neighbourhoods(depth, half_width)
    centred = depth - depth.mean()
    constant, slope = local_line_weights(centred, start, stop)
    row = np.repeat(np.arange(depth.size), stop - start)
    column = np.arange(row.size) - np.searchsorted(row, row) + start[row]
    weights = scipy.sparse.csr_array((constant[row] + slope[row] * centred[column], (row, column)))
    covariance = scipy.sparse.triu(weights @ _covariance(*earlier) @ weights.T).tocoo()
    gain = np.sqrt(covariance.diagonal())
    lag = covariance.col - covariance.row
    table = np.zeros((depth.size, lag.max() + 1))
    table[covariance.row, lag] = covariance.data / (gain[covariance.row] * gain[covariance.col])
    return table, gain


def _covariance(table: Array, gain: Array, index: Array) -> Any:
    """Return, as a sparse matrix, the covariance that an earlier averaging left."""
    wanted = index[:, None] + np.arange(table.shape[-1])
    column = np.minimum(np.searchsorted(index, wanted), index.size - 1)
    row, lag = np.nonzero(index[column] == wanted)
    column = column[row, lag]
    values = table[row, lag] * gain[row] * gain[column]
    upper = scipy.sparse.csr_array((values, (row, column)), (index.size, index.size))
    return upper + scipy.sparse.triu(upper, 1).T
