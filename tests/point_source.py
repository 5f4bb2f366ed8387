"""A VSP from a point source with offset, by summing plane waves over horizontal wavenumber.

It shares no code with the package's modelling. The earth is acoustic, with Kjartansson's exact
constant-Q law, complex reflection coefficients that vary with angle, and true spreading.
"""

import numpy as np
import scipy

import xqattn


def point_source_vsp(earth, depth, offset, frequency=30.0, duration=1.2, dt=0.002):
    """Return vertical particle velocity from a Ricker source at the top of an earth in metres.

    ``offset`` is one number, or an array on (shot, level) with one value for all levels or each.
    """
    offsets = np.atleast_2d(offset) + np.zeros(len(depth))
    tops = np.union1d(earth.depth, depth)
    layers = earth.sel(depth=tops, method="ffill")
    vp, density, q = (layers[name].values for name in ("vp", "density", "q"))
    count = round(duration / dt)
    damping = 7.0 / duration
    hertz = np.fft.rfftfreq(count, dt)
    hertz = hertz[hertz < 3.8 * frequency]
    omega = 2 * np.pi * hertz - 1j * damping
    # Images of the source stand on rings this far apart, too far to arrive within the record.
    step = 2 * np.pi / (1.1 * vp.max() * duration + offsets.max())
    # Steeper than this, waves are evanescent in all but the slowest beds.
    limit = 2 * np.pi * hertz / np.quantile(vp, 0.02) + 0.02
    row, column = np.nonzero(step * np.arange(limit[-1] / step) < limit[:, None])
    wavenumber = step * column

    def vertical(layer):
        power = np.arctan(1 / q[layer]) / np.pi
        speed = vp[layer] * np.cos(np.pi * power / 2) * (1j * omega / (2 * np.pi * 12500)) ** power
        return -1j * np.sqrt(wavenumber**2 - ((omega / speed) ** 2)[row])

    ratio, gain, below = 0.0, 1.0, vertical(-1)
    at_levels = [(ratio, gain)] if tops[-1] in depth else []
    for layer in range(tops.size - 2, -1, -1):
        above = vertical(layer)
        upper, lower = density[layer] * below, density[layer + 1] * above
        r = (upper - lower) / (upper + lower)
        passed = np.exp(-1j * above * (tops[layer + 1] - tops[layer]))
        gain = gain * passed * (1 + r) / (1 + r * ratio)
        ratio, below = passed**2 * (r + ratio) / (1 + r * ratio), above
        if tops[layer] in depth:
            at_levels.append((ratio, gain))
            gain = 1.0
    # The trapezoid rule's end correction. Without it a false plane wave arrives.
    weight = step * np.maximum(wavenumber, step / 12)
    weight *= np.sin(np.pi / 2 * np.clip((limit[row] - wavenumber) / 0.02, 0, 1)) ** 2
    down, spectra = gain * weight, []
    field = np.zeros((hertz.size, column.max() + 1), complex)
    for (ratio, gain), across in zip(reversed(at_levels), offsets.T, strict=True):
        field[row, column] = down * (1 + ratio)
        spectra.append(
            scipy.special.j0(step * np.outer(across, np.arange(field.shape[1]))) @ field.T
        )
        down = down * gain
    relative = omega / (2 * np.pi * frequency)
    source = relative**2 * np.exp(-(relative**2) - 0.1j * omega) / (1j * omega)
    traces = np.fft.irfft(np.stack(spectra, axis=1) * source, count) * np.exp(
        damping * dt * np.arange(count)
    )
    traces /= np.abs(traces).max()
    if not np.ndim(offset):
        ds = xqattn.from_array(traces[0], depth, dt, start_time=-0.1)
        return ds.assign_coords(offset=float(offset))
    ds = xqattn.from_array(traces, depth, dt, start_time=-0.1)
    return ds.assign_coords(offset=(("shot", "depth"), offsets))
