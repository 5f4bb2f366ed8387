"""A check that needs no truth: fit the odd and the even levels apart, and compare."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import xarray as xr

from xqattn.core.dataset import checked_vsp, is_spectra, sort_by_depth
from xqattn.core.errors import InputError
from xqattn.core.layers import Layers
from xqattn.core.options import is_auto, one_of
from xqattn.core.provenance import was_applied
from xqattn.core.results import COMMON_VARIABLES, Z95, common_result, describe
from xqattn.io.wells.layers import Tops, resolve_layers
from xqattn.layers.interval_q import interval_q
from xqattn.layers.intrinsic_q import intrinsic_q
from xqattn.processing.geometry import needs_rays
from xqattn.processing.pick import with_picks
from xqattn.processing.separate import separate

_METHODS: dict[str, Callable[..., xr.Dataset]] = {
    "interval_q": interval_q,
    "intrinsic_q": intrinsic_q,
}
_FEWEST_LEVELS = 10
_HALVES = ("odd", "even")
_VARIABLES = {
    **{
        f"q_{half}{end}": ("1", f"{COMMON_VARIABLES[f'q{end}'][1]}, from the {half} levels")
        for half in _HALVES
        for end in ("", "_low", "_high")
    },
    "top_time": ("s", "traveltime from the shot to the top of the layer"),
    "difference": ("1", "1/Q of the odd levels less that of the even ones"),
    "difference_std": ("1", "standard error of the difference, if the halves are independent"),
    "z_score": ("1", "the difference in standard errors"),
    "agree": ("1", "whether the halves agree at the 5% level"),
}


def halves(
    ds: xr.Dataset, layers: Tops = "auto", *, method: str = "interval_q", **options: Any
) -> xr.Dataset:
    """Fit the odd and the even levels apart, and compare their Q layer by layer.

    The score is z = (1/Q_odd − 1/Q_even) / √(σ_odd² + σ_even²). Beyond ±1.96 in more than one layer
    in twenty, it shows that the intervals are too narrow. The halves share their source and their
    beds, so agreement vouches for the noise and the coupling, and not for those.

    Parameters
    ----------
    ds : xarray.Dataset
        A VSP with at least ten levels. For ``interval_q`` near the well, it is separated first
        if it has not been: at twice the spacing, upgoing waves would alias in each half.
    layers : list of float, table, path or "auto"
        As for ``interval_q``. ``"auto"`` takes the tops that the method chooses from all levels.
    method : {"interval_q", "intrinsic_q"}
        The fit to check.
    **options
        For that method, such as ``logs=`` or ``band=``.

    Returns
    -------
    xarray.Dataset
        By ``layer``: ``q_odd`` and ``q_even``, each with ``_low`` and ``_high``; ``difference`` and
        ``difference_std`` in 1/Q; ``z_score``; and ``agree``, false also where a half has no Q.
        ``q`` and its interval are the halves' mean, and ``flag`` has the flags of both.

    Examples
    --------
    >>> import xqattn
    >>> ds = xqattn.examples.raw_survey(faults=["noise", "coupling"], fold=1, tool=None)
    >>> ds.attn.halves([300, 800]).agree.values
    array([ True,  True])
    """
    fit = _METHODS[one_of("method", method, _METHODS)]
    ds = _all_levels(ds, options.get("var"), separated=method == "interval_q")
    chosen = fit(ds, layers=layers, **options) if is_auto(layers) else layers
    resolved = resolve_layers(ds, chosen)
    odd, even = (
        fit(ds.isel(depth=slice(first, None, 2)), layers=resolved, **options) for first in (0, 1)
    )
    parameters = {"checked": method, "layers": resolved.top}
    parameters |= {key: odd.attrs[key] for key in ("wave", "pool") if key in odd.attrs}
    source = ds.drop_dims("depth")
    return describe(_compared(odd, even, resolved), source, "halves", parameters, _VARIABLES)


def _all_levels(ds: xr.Dataset, var: str | None, separated: bool) -> xr.Dataset:
    """Return the picked levels in order, as the method should have them."""
    if ds.sizes.get("depth", _FEWEST_LEVELS) < _FEWEST_LEVELS:
        raise InputError(
            f"Two halves need at least {_FEWEST_LEVELS} levels, and there are "
            f"{ds.sizes['depth']}. Select more depths."
        )
    if was_applied(ds, "average"):
        raise InputError(
            "average has mixed the odd levels with the even ones, so they must agree. "
            "Call halves on the traces from before that step."
        )
    if is_spectra(ds):
        return sort_by_depth(ds)
    ds, name = checked_vsp(ds, var)
    ds = with_picks(ds, name)
    if separated and not was_applied(ds, "separate") and not needs_rays(ds):
        return separate(ds, var=name)
    return ds


def _compared(odd: xr.Dataset, even: xr.Dataset, layers: Layers) -> xr.Dataset:
    pair = [half[[*COMMON_VARIABLES, "flag"]].reset_coords(drop=True) for half in (odd, even)]
    seconds = [half["delta_t"].where(half["delta_t"] > 0) for half in pair]
    rate, std = (
        [half[name] / time for half, time in zip(pair, seconds, strict=True)]
        for name in ("ca", "ca_std")
    )
    delta_t, flag = (seconds[0] + seconds[1]) / 2, pair[0]["flag"] | pair[1]["flag"]
    # The halves share much of their error, so their mean is taken to be no surer than either.
    result = common_result(sum(rate) / 2 * delta_t, sum(std) / 2 * delta_t, delta_t, flag)
    for name, half in zip(_HALVES, pair, strict=True):
        result = result.assign({f"q_{name}{end}": half[f"q{end}"] for end in ("", "_low", "_high")})
    difference, spread = rate[0] - rate[1], (std[0] ** 2 + std[1] ** 2) ** 0.5
    score = difference / spread.where(spread > 0)
    checks = {"difference": difference, "difference_std": spread, "z_score": score}
    top_time = (odd["top_time"].variable + even["top_time"].variable) / 2
    result = result.assign(checks).assign(agree=abs(score) <= Z95, top_time=top_time)
    return result.assign_coords(layers.coords())
