"""What the fit found and what it saw, for a user to judge it by. Depths are in metres."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.layers.waveform.fit import Fit
from xqattn.layers.waveform.response import TILT
from xqattn.modelling.constant_q import frequency_terms


def found_impedance(fit: Fit, depth: Array) -> Array:
    """Return the impedance at these depths, and NaN beyond the usable levels."""
    edges = fit.problem.medium.edges
    values = np.interp(depth, (edges[1:] + edges[:-1]) / 2, fit.trial.waves.log_impedance)
    return np.where((depth > edges[0] - 1e-3) & (depth < edges[-1] + 1e-3), np.exp(values), np.nan)


def level_evidence(fit: Fit, depth: Array) -> dict[str, Array]:
    """Return the layers' CA, and each level's when its coupling is put down to absorption."""
    gather, medium, trial = fit.problem.gather, fit.problem.medium, fit.trial
    time, shapes = trial.waves.time * medium.between_levels, fit.problem.shapes
    of_layers, of_cells = (
        np.append(0, np.cumsum(time * loss[medium.cell]))
        for loss in ((fit.means @ fit.loss)[fit.priors.layer], fit.loss)
    )
    causal = frequency_terms(gather.frequency.real, gather.centre)[1]
    attenuation = causal.real + 1j * fit.dispersion * causal.imag
    model = trial.weight * trial.model
    design = (model[:, None] * np.vstack([shapes[:TILT], attenuation])).view(float)
    left = trial.weight * trial.residual + model * (trial.unknowns.level[:, TILT:] @ shapes[TILT:])
    covariance = np.linalg.pinv(design @ design.swapaxes(1, 2), hermitian=True)
    own = (covariance @ (design @ left.view(float)[..., None]))[:, TILT, 0]
    return {
        "level_ca": gather.by_level(of_cells[medium.receivers] + own),
        "level_ca_std": gather.by_level(np.sqrt(covariance[:, TILT, TILT])),
        "fitted_ca": np.interp(depth, medium.edges, of_layers),
        "level_used": gather.row >= 0,
    }


def trace_evidence(fit: Fit, lag: Array) -> dict[str, Array]:
    """Return the data, the model and their difference as traces, with the damping undone."""
    gather = fit.problem.gather
    hertz, (start, end) = gather.frequency.real, gather.window
    taper = scipy.signal.windows.tukey(hertz.size + 2, 0.3)[1:-1, None]
    synthesis = taper * np.exp(2j * np.pi * gather.frequency[:, None] * lag)
    # The frequencies tell times apart over one period of their spacing, and no further.
    synthesis[:, (lag < start) | (lag > min(end, start + 0.9 / (hertz[1] - hertz[0])))] = np.nan
    data, model = ((spectra @ synthesis).real for spectra in (fit.trial.data, fit.trial.model))
    peak = np.nanmax(np.abs(data), axis=-1, keepdims=True)
    traces = {"data": data, "model": model, "residual": data - model}
    return {name: gather.by_level(values / peak) for name, values in traces.items()}
