"""``xqattn.analyse``: from a contractor's file to the one Q to quote for each layer."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from xqattn.core.errors import InputError
from xqattn.io.formats import PathLike
from xqattn.io.wells.layers import Tops
from xqattn.workflows.analyse.choices import Choices
from xqattn.workflows.analyse.job import told_job
from xqattn.workflows.inputs import Well, read_well
from xqattn.workflows.recipe import Call, Recipe


def analyse(
    source: xr.Dataset | PathLike,
    layers: Tops = "auto",
    logs: xr.Dataset | PathLike | None = None,
    *,
    picks: xr.DataArray | PathLike | None = None,
    guide: Any = None,
    exclude: Any = None,
    keep: Any = None,
    deviation: xr.Dataset | PathLike | None = None,
    offset: ArrayLike | None = None,
    source_azimuth: ArrayLike | None = None,
    wave: str = "P",
    band: Any = "auto",
    window: Any = "auto",
    drift: float | None = None,
    baseline: xr.Dataset | PathLike | None = None,
    var: str | None = None,
    settings: Mapping[str, Any] | None = None,
    quiet: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Do the whole job on one well, and return the one Q to quote for each layer.

    The steps are those that the data need, of ``correlate``, ``clean``, ``normalize_source``,
    ``stack``, ``pick`` and ``rotate``. Then ``intrinsic_q`` fits the total field, and
    ``interval_q`` the downgoing one, along rays if the sources stand off the well. A layer's Q is
    intrinsic where that fit is sound, and effective elsewhere; the two differ by what thin beds
    scatter, 1/Q_effective = 1/Q + 1/Q_scattering. Refits with half the levels, a narrower band and
    a shorter window then test the answer, and widen its interval where they disagree.

    Each step depends on what the last one found, so lazy traces are read at the call. They stream
    through, and only one gather is held in memory.

    Parameters
    ----------
    source : path or xarray.Dataset
        A VSP as it was delivered, or at any later stage of its processing.
    layers : "auto", list of float, table or path
        Tops in the VSP's length unit. ``"auto"`` takes as many layers as the data resolve.
    logs : xarray.Dataset or path, optional
        Sonic and density. They sharpen intrinsic Q, and allow the check of the sonic drift.
    picks : xarray.DataArray or path, optional
        First breaks in seconds, to use in place of automatic ones.
    guide : optional
        What ``pick`` takes to find the right arrival, or the path of a table of rough picks.
    exclude, keep : optional
        Levels or records to leave out, and to use whatever their verdict. See ``clean``.
    deviation : xarray.Dataset or path, optional
        The well's path.
    offset, source_azimuth : float or array, optional
        Where the source stood from the wellhead, if the file does not say: one value, or one for
        each shot, in the VSP's length unit and in degrees clockwise from north.
    wave : {"P", "SV", "SH"}
        The wave whose Q is wanted. With a shear wave, Qp/Qs is given too if P was recorded.
    band, window : "auto" or (float, float)
        In Hz, and in seconds from each pick.
    drift : float, optional
        How far an unmonitored source may have changed, in dB per 100 Hz. See ``interval_q``.
    baseline : xarray.Dataset or path, optional
        An earlier survey of this well. It is conditioned alike, and given to ``q_change``.
    var : str, optional
        The variable that holds the traces.
    settings : mapping, optional
        More options by verb, such as ``{"clean": {"mains": 60}}``. ``False`` skips a step.
    quiet : bool
        Print nothing.
    **options
        For ``open_vsp``, such as ``monitor=`` or ``depth_units=``.

    Returns
    -------
    xarray.Dataset
        By ``layer``: ``q`` with its 95% interval ``q_low`` and ``q_high``, its ``kind``
        (``"intrinsic"`` or ``"effective"``), ``q_effective``, ``ca``, ``ca_std`` and ``delta_t`` in
        seconds, and ``flag``. By ``depth``: ``first_break``, ``fold`` and ``trace_flag``. By
        ``check``: ``check_status``, ``check_finding`` and ``check_remedy``. The attribute ``calls``
        is a script that repeats the job. Variables named ``part__name`` hold what ``report`` shows.

    Examples
    --------
    >>> import xqattn
    >>> raw, truth = xqattn.examples.raw_survey(truth=True)
    >>> answer = xqattn.analyse(raw, truth.tops, quiet=True)
    >>> bool(((answer.q_low < truth.q) & (truth.q < answer.q_high)).all()), answer.kind.values[0]
    (True, 'intrinsic')
    >>> print(answer.calls)
    import xqattn
    ...
    ds = ds.attn.clean()
    ds = ds.attn.normalize_source()
    ds = ds.attn.stack()
    ...
    """
    if isinstance(source, xr.DataArray):
        return source.attn.analyse(**_arguments(locals()))
    tables: dict[str, Any] = {"picks": picks, "logs": logs, "deviation": deviation, "tops": layers}
    files = {key: os.fspath(value) for key, value in tables.items() if _is_path(value)}
    held = {key: value for key, value in tables.items() if key not in files and key != "tops"}
    geometry = {"offset": offset, "source_azimuth": source_azimuth}
    if options and isinstance(source, xr.Dataset | Well):
        raise InputError(
            f"analyse has no option {next(iter(options))}= for data that are already open. A "
            "reader's options go to open_vsp, and a step's in settings=."
        )
    changes = {**files, "geometry": {k: v for k, v in geometry.items() if v is not None}}
    recipe = Recipe((Call("analyse", "analyse"),), ()).changed(changes)
    recipe = replace(recipe, tables={**recipe.tables, "open": options}).for_opening()
    well = read_well(source, recipe, **held)
    choices = Choices.of(
        well,
        recipe,
        layers="auto" if "tops" in files else layers,
        **{"guide": guide, "exclude": exclude, "keep": keep, "wave": wave, "baseline": baseline},
        **{"band": band, "window": window, "drift": drift, "var": var, "settings": settings},
    )
    return told_job(well, choices, quiet).answer


def _is_path(value: object) -> bool:
    return isinstance(value, os.PathLike) or (isinstance(value, str) and value != "auto")


def _arguments(given: dict[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in given.items() if k not in ("source", "options")} | given["options"]
