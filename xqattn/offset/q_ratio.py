"""Qp over Qs, from the results of the two waves on the same layers."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.errors import InputError
from xqattn.core.flags import FLAG_DTYPE, Flag, flag_where
from xqattn.core.results import Z95, describe
from xqattn.core.types import Array
from xqattn.core.units import METRES_PER, length_unit

_NEEDED = ("ca", "ca_std", "delta_t", "flag")
_VARIABLES = {
    "q_ratio": ("1", "Qp over Qs"),
    "q_ratio_low": ("1", "lower end of the 95% interval of Qp/Qs"),
    "q_ratio_high": ("1", "upper end of the 95% interval of Qp/Qs"),
    "qp": ("1", "quality factor of the P wave"),
    "qs": ("1", "quality factor of the S wave"),
}


def q_ratio(ds: xr.Dataset, shear: xr.Dataset) -> xr.Dataset:
    """Divide Qp by Qs, layer by layer, with an interval.

    With a = 1/Qs and b = 1/Qp, whose errors are independent, the interval holds every r for which
    (a − r·b)² ≤ 1.96²·(σ_a² + r²·σ_b²), which is Fieller's. It has no upper end where that of Qp
    has none.

    Parameters
    ----------
    ds, shear : xarray.Dataset
        Results by layer, such as those of ``interval_q``, for P picks and for S picks.

    Returns
    -------
    xarray.Dataset
        By ``layer``: ``q_ratio`` with its 95% interval ``q_ratio_low`` and ``q_ratio_high``;
        ``qp`` and ``qs``; and ``flag``, which has the flags of both.

    Examples
    --------
    >>> from xqattn.examples import offset_earth, offset_survey
    >>> earth = offset_earth()
    >>> slow = earth.assign(vp=earth.vp / 2, q=earth.q / 2)
    >>> p, s = offset_survey(100, earth=earth), offset_survey(100, earth=slow)
    >>> qp = p.attn.interval_q([0, 500, 800, 1100])
    >>> qp.attn.q_ratio(s.attn.pick(wave="SH").attn.interval_q(qp)).q_ratio.values.round(1)
    array([2., 2., 2., 2.])
    """
    _check_twins(ds, shear)
    inputs = {
        f"{wave}_{name}": (result[name].reset_coords(drop=True), ("layer",))
        for wave, result in (("p", ds), ("s", shear))
        for name in _NEEDED
    }
    outputs: dict[str, Any] = dict.fromkeys(_VARIABLES, (("layer",), float))
    result = map_kernel(_divided, inputs, outputs | {"flag": (("layer",), FLAG_DTYPE)})
    parameters = {"shear_wave": shear.attrs.get("wave", "S"), "layers": ds["top"].values}
    return describe(result, ds, "q_ratio", parameters, _VARIABLES)


def _check_twins(ds: xr.Dataset, shear: xr.Dataset) -> None:
    for result in (ds, shear):
        if not isinstance(result, xr.Dataset) or not {*_NEEDED, "top"} <= set(result.variables):
            raise InputError("Qp/Qs needs two results by layer. Run interval_q on each wave first.")
    if ds.attrs.get("wave", "P") != "P" or shear.attrs.get("wave") == "P":
        raise InputError(
            "Call this on the P wave's result, and give it the S wave's: qp.attn.q_ratio(qs). "
            "S picks come from pick(wave='SV') or pick(wave='SH')."
        )
    tops = [
        result["top"].values * METRES_PER[length_unit(result["top"].attrs.get("units"))]
        for result in (ds, shear)
    ]
    if (
        "layer" not in ds.dims
        or tops[0].shape != tops[1].shape
        or not np.allclose(tops[0], tops[1], atol=0.01)
    ):
        raise InputError("The results have different layers. Fit the S wave with layers=qp.")
    for dim in set(ds["ca"].dims) & set(shear["ca"].dims):
        if not ds[dim].variable.equals(shear[dim].variable):
            raise InputError(f"The results differ along {dim}. Select the same {dim} from both.")


def _divided(**of: Array) -> dict[str, Array]:
    with np.errstate(divide="ignore", invalid="ignore"):
        a, b = (of[f"{wave}_ca"] / of[f"{wave}_delta_t"] for wave in "sp")
        a_margin, b_margin = (Z95 * of[f"{wave}_ca_std"] / of[f"{wave}_delta_t"] for wave in "sp")
        square = (a * b_margin) ** 2 + (b * a_margin) ** 2 - (a_margin * b_margin) ** 2
        reach = a * b + np.sqrt(square)
        low = np.where(square < 0, -np.inf, (a**2 - a_margin**2) / reach)
        high = np.where(b <= b_margin, np.inf, reach / (b**2 - b_margin**2))
        values = {"q_ratio": a / b, "qp": 1 / b, "qs": 1 / a}
    flag = of["p_flag"].astype(FLAG_DTYPE) | of["s_flag"].astype(FLAG_DTYPE)
    flag |= flag_where(~(square >= 0), Flag.UNRESOLVED)
    return values | {"q_ratio_low": low, "q_ratio_high": high, "flag": flag}
