"""What the methods that read attenuation from absolute amplitudes have in common."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import xarray as xr

from xqattn.core.blocks import map_kernel
from xqattn.core.dataset import is_spectra, trace_name
from xqattn.core.errors import warn
from xqattn.core.flags import Flag, flag_where
from xqattn.core.pairs import Ref
from xqattn.core.provenance import was_applied
from xqattn.core.results import Z95
from xqattn.core.types import Array
from xqattn.estimators.engine.levels import Levels, Pairs
from xqattn.estimators.engine.misfit import LineMisfit
from xqattn.estimators.srm import srm_kernel
from xqattn.processing.amplitude.spreading import holds_plane_waves

_SAME_SIZE = 1e-4
# In standard errors: where a disagreement starts to widen the interval, and where it is flagged.
_DOUBTFUL, _WRONG = 2.5, 4.0
_TOLERATED_SHARE = 0.25
_LEAST_Q = 5.0


def warn_unless_true_amplitude(
    ds: xr.Dataset, var: str | None, method: str, ref: Ref = None
) -> xr.DataArray | None:
    """Warn of what spoils absolute amplitudes, and return which gathers look normalised.

    Chunked traces are examined, and the warning is given, when that array is computed.
    """
    plane = holds_plane_waves(ds)
    if not plane and not was_applied(ds, "correct_spreading"):
        warn(
            f"{method} takes geometric spreading for attenuation, and the history shows no "
            "correction for it. Call ds.attn.correct_spreading() first, unless these are plane "
            "waves or were corrected elsewhere."
        )
    if isinstance(ref, xr.DataArray) and "time" in ref.dims and not plane:
        warn(
            f"{method} compares the traces' size with the wavelet's, so both must be in the same "
            "units. If they are not, take a level as the reference, or use srm."
        )
    if is_spectra(ds) and "normalised" not in ds:
        return None
    normalised = ds["normalised"] if is_spectra(ds) else _normalised(ds, var)
    inputs = {"normalised": (xr.DataArray(normalised.variable), ())}
    return map_kernel(partial(_warn_of, method=method), inputs, {"same": ((), bool)})["same"]


def with_scaling_check(spectra: xr.Dataset, ds: xr.Dataset, var: str | None) -> xr.Dataset:
    """Note in the spectra of a VSP whether its traces look normalised, which they cannot show."""
    return spectra if is_spectra(ds) else spectra.assign(normalised=_normalised(ds, var).variable)


def _normalised(ds: xr.Dataset, var: str | None) -> xr.DataArray:
    inputs = {"traces": (ds[trace_name(ds, var)], ("depth", "time"))}
    return map_kernel(_same_size, inputs, {"same": ((), bool)}, one_by_one=True)["same"]


def _same_size(traces: Array) -> dict[str, bool]:
    """Tell whether every live trace of a gather has the same peak or the same energy."""
    peak = np.maximum(traces.max(axis=-1), -traces.min(axis=-1).astype(float))
    energy = np.einsum("dt,dt->d", traces, traces, dtype=float)
    live = np.isfinite(peak) & (peak > 0)
    same = live.sum() > 1 and any(
        np.ptp(size[live]) <= _SAME_SIZE * size[live].max() for size in (peak, energy)
    )
    return {"same": bool(same)}


def _warn_of(normalised: Array, method: str) -> dict[str, Array]:
    if normalised.any():
        warn(
            f"Every trace has the same peak or energy, as after normalisation, and {method} needs "
            "true amplitudes. Use the unscaled traces, or a method that ignores gain, such as srm."
        )
    return {"same": normalised}


def amplitude_extras(
    spectra: xr.Dataset, transmission: xr.Dataset, normalised: xr.DataArray | None
) -> Callable[[xr.Dataset], Mapping[str, xr.DataArray]]:
    """Return the engine's ``extra``: the transmission by level, with the source's if needed."""
    by_level = transmission.drop_vars("depth_shift", errors="ignore")
    found = {str(name): xr.DataArray(array.variable) for name, array in by_level.items()}
    spreads = not (holds_plane_waves(spectra) or was_applied(spectra, "correct_spreading"))

    def extra(levels: xr.Dataset) -> Mapping[str, xr.DataArray]:
        above = levels.sizes["depth"] - spectra.sizes["depth"]
        padded = {
            name: array.pad(depth=(above, 0), constant_values=0) if above else array
            for name, array in found.items()
        }
        return {
            **padded,
            "may_spread": xr.DataArray(spreads),
            "normalised": xr.DataArray(False if normalised is None else normalised.variable),
        }

    return extra


def at_group_time(ca: Array, delta_t: Array) -> Array:
    """Turn CA read from absolute amplitudes into Δt/Q.

    Under constant Q the size of a spectrum falls with the phase time, and that is longer by
    1/(πQ) than the group time, which picks give and which sets the spectrum's slope.
    """
    inverse_q = np.clip(ca / np.where(delta_t > 0, delta_t, np.inf), 0, 1 / _LEAST_Q)
    return ca / (1 + inverse_q / np.pi)


def law_variance(ca: Array, delta_t: Array) -> Array:
    """Return the variance of CA read from sizes that lets its interval hold with either time.

    Whether sizes follow the phase time or the group time is a matter of second order in 1/Q, on
    which the laws of attenuation differ.
    """
    return ((ca - at_group_time(ca, delta_t)) / Z95) ** 2


def disagreement(ca: Array, ratio_ca: Array, scatter: Array) -> tuple[Array, Array]:
    """Return the variance that a spectral ratio's CA adds to ours, and where it refutes ours."""
    miss = (ca - ratio_ca) ** 2
    wrong = (miss > _WRONG**2 * scatter) & (miss > (_TOLERATED_SHARE * ca) ** 2)
    return np.maximum(miss - _DOUBTFUL**2 * scatter, 0), wrong


class TransmissionCheck:
    """Hold CA from amplitudes against the slope of the spectral ratio, which ignores gain.

    A gain that the method was not told about passes for attenuation. Where the slope reveals
    one, it widens the interval, as does the scatter between levels that a ``Judge`` has found.
    A pair is flagged if uncorrected spreading explains the difference much better.
    """

    def __init__(self, levels: Levels) -> None:
        self._extra = levels.extra
        self._log_time = np.log(np.where(levels.time > 0, levels.time, np.nan))
        self._ratio, self._misfit = srm_kernel(levels), LineMisfit(levels)

    def log_transmission(self, pairs: Pairs) -> Array:
        """Return ln of the assumed transmission between each pair's levels."""
        return pairs.difference(self._extra["log_transmission"])

    def __call__(self, pairs: Pairs, ca: Array, frequency: Array) -> dict[str, Array]:
        """Return ``other_variance`` and ``flag`` for CA measured at this mean frequency."""
        line = self._ratio(pairs)
        jitter, run = self._extra["transmission_variance"], self._extra["velocity_run"]
        own = (jitter[pairs.upper] + jitter[pairs.lower]) * (pairs.difference(run) != 0)
        near = self._extra["near"]
        own = own / (np.pi * frequency) ** 2 + near[pairs.upper] + near[pairs.lower]
        scatter = line["noise_variance"] + line["leverage"] * self._misfit.excess(pairs) + own
        more, wrong = disagreement(ca, line["ca"], scatter)
        # Spreading that nobody corrected would fade a spherical wave in proportion to its time.
        spread = pairs.difference(self._log_time) / (np.pi * frequency)
        gained = spread * (2 * (ca - line["ca"]) - spread)
        wrong |= self._extra["may_spread"][pairs.lower] & (gained > _DOUBTFUL**2 * scatter)
        return {
            "other_variance": own + more + law_variance(ca, pairs.delta_t),
            "flag": flag_where(wrong | self._extra["normalised"][pairs.lower], Flag.POOR_FIT),
            "transmission": np.exp(self.log_transmission(pairs)),
        }
