"""The error in 1/Q that comes of modelling a curved or an oblique wavefront by plane waves."""

from __future__ import annotations

import numpy as np
import scipy

from xqattn.core.types import Array
from xqattn.layers.waveform.state import Problem, Trial

# One period from the source, over the variance of log impedance in the band. It is scaled to
# simulations, both of a point source and of plane waves under a gain that varies with time.
_CURVED_MULTIPLES = 1.4
_PERIODS_POOLED = 3
#: From one period to the next, the error changes by this many times its mean over a layer.
FALSE_TEXTURE = 2.0


def curvature_error(problem: Problem, trial: Trial) -> Array:
    """Return the standard error by slice.

    A curved front spreads unevenly: multiples have come further than the direct wave, and
    dispersion bends each frequency differently. Both fade with distance from the source.
    """
    gather, medium, earth = problem.gather, problem.medium, trial.unknowns.earth
    smooth, values = scipy.ndimage.uniform_filter1d, trial.waves.log_impedance
    in_band = smooth(values, medium.slices_per_node) - smooth(values, medium.wavelength)
    variance = smooth(in_band**2, _PERIODS_POOLED * medium.wavelength)
    loss = np.average(earth[medium.loss][medium.cell], weights=medium.start_time)
    periods = np.maximum((gather.traveltime[0] + medium.middle_time) * gather.centre, 1.0)
    uneven = np.hypot(_CURVED_MULTIPLES * variance, loss / np.pi**2)
    return np.abs(earth[medium.spreading]) * uneven / periods


def unshared_time(problem: Problem, secant: Array) -> Array:
    """Return, by slice, the seconds of overburden that the rays to its top and base do not share.

    Rays from an offset source steepen with depth, so each level sees another overburden.
    ``secant`` is each level's distance from the source over its depth.
    """
    gather, edges = problem.gather, problem.medium.edges
    vertical_time = np.interp(edges[:-1], gather.depth, gather.traveltime / secant)
    return vertical_time * np.diff(np.interp(edges, gather.depth, secant))
