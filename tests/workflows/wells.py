"""Small wells with a known Q, built from the closed form of constant-Q attenuation."""

import numpy as np
import segyio

import xqattn

VELOCITY = 2500.0


def well(q, depth=None, units="m"):
    depth = np.arange(300.0, 1001.0, 100.0) if depth is None else np.asarray(depth, float)
    time = depth[:, None] * (0.3048 if units == "ft" else 1) / VELOCITY
    f = np.fft.rfftfreq(400, 0.002)
    q = np.asarray(q, float)[..., None, None]
    spectrum = f**2 * np.exp(-((f / 40) ** 2) - np.pi * f * time / q - 2j * np.pi * f * time)
    return xqattn.from_array(np.fft.irfft(spectrum), depth, 0.002, units)


def write_segy(ds, path, text="A test well"):
    spec = segyio.spec()
    spec.samples, spec.tracecount, spec.format = 2.0 * np.arange(400), ds.sizes["depth"], 5
    with segyio.create(path, spec) as file:
        file.text[0] = segyio.tools.create_text_header({1: text})
        file.bin.update(hdt=2000, mfeet=2 if ds.depth.units == "ft" else 1)
        for k, depth in enumerate(ds.depth.values):
            file.header[k] = {41: -round(depth), 69: 1, 115: 400, 117: 2000}
            file.trace[k] = ds.amplitude.values[k].astype(np.float32)
    return path
