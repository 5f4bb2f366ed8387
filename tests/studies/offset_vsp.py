"""A VSP with an offset source, by ray theory that shares no code with the package's rays."""

import numpy as np
import scipy

import xqattn
from xqattn.modelling.constant_q import constant_q_response
from xqattn.modelling.earth import make_earth

TOPS = np.array([0.0, 305.0, 605.0, 905.0, 1205.0])
VP = np.array([2000.0, 2300.0, 2100.0, 2700.0, 3200.0])
# Not Gardner's densities, so that logs know more than picks do.
DENSITY = np.array([2050.0, 2250.0, 2000.0, 2350.0, 2300.0])
Q = np.array([40.0, 40.0, 25.0, 60.0, 90.0])
DEPTH = np.arange(200.0, 1501.0, 10.0)
DT, PEAK_HZ, REFERENCE_HZ = 0.002, 35.0, 100.0


def earth(depth_error=0.0):
    return make_earth(TOPS + depth_error * (TOPS > 0), VP, DENSITY, Q)


def ray(depth, offset):
    """Return the seconds in each layer, and the displacement along the ray for a unit source."""
    thickness = np.diff(np.minimum(np.append(TOPS, np.inf), depth))
    count = int(np.sum(thickness > 0))
    h, v, impedance = thickness[:count], VP[:count], (VP * DENSITY)[:count]

    def reach(p):
        return np.sum(h * p * v / np.sqrt(1 - (p * v) ** 2))

    p = scipy.optimize.brentq(lambda p: reach(p) - offset, 0, (1 - 1e-12) / v.max(), xtol=1e-18)
    cosine = np.sqrt(1 - (p * v) ** 2)
    # Energy is conserved in the ray tube, but for what each interface reflects.
    normal = impedance / cosine
    passed = np.prod(1 - (np.diff(normal) / (normal[1:] + normal[:-1])) ** 2)
    area = offset * (reach(p * (1 + 1e-7)) - reach(p)) / (1e-7 * p) * cosine[-1]
    solid_angle = p * v[0] ** 2 / cosine[0]
    size = np.sqrt(passed * impedance[0] / impedance[-1] * solid_angle / area)
    return np.pad(h / (v * cosine), (0, TOPS.size - count)), size


def offset_vsp(offset=399.0, depth=DEPTH, noise=0.0, gain_error=0.0, seed=0, top_q=Q[0]):
    """Unpicked traces. Noise is a share of the deepest peak; gain errors are by level.

    ``top_q`` is the Q of the rock above the first level.
    """
    rng, frequency = np.random.default_rng(seed), np.fft.rfftfreq(1024, DT)
    seconds, size = map(np.array, zip(*(ray(z, offset) for z in depth), strict=True))
    above = seconds[:, 0] * depth[0] / np.minimum(depth, TOPS[1])
    seconds = np.column_stack([above, seconds[:, 0] - above, seconds[:, 1:]])
    spectrum = constant_q_response(frequency, seconds, np.append(top_q, Q), REFERENCE_HZ).prod(
        axis=1
    )
    spectrum *= frequency**2 * np.exp(-((frequency / PEAK_HZ) ** 2))
    size = size * np.exp(gain_error * rng.standard_normal(size.size))
    traces = np.fft.irfft(spectrum)[:, :450] * size[:, None]
    traces += noise * np.abs(traces[-1]).max() * rng.standard_normal(traces.shape)
    return xqattn.from_array(traces, depth=depth, dt=DT).assign_coords(offset=offset)
