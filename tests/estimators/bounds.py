"""Cramér-Rao bounds for Wang's models, with nothing taken from the package.

Every sample of the source is unknown, the noise is white, and the whole record at every frequency
up to 200 Hz counts. The Fisher matrix comes from finite differences of the model's spectra.
"""

import numpy as np

from tests.estimators.models import FIVE_Q, five_layer_paths

DT, SAMPLES = 0.001, 256
FREQUENCY = np.fft.rfftfreq(SAMPLES, DT)[1:52]


def ricker_spectrum(peak):
    squared = (np.pi * peak * DT * (np.arange(SAMPLES) - SAMPLES // 2)) ** 2
    return np.fft.rfft(np.fft.ifftshift((1 - 2 * squared) * np.exp(-squared)))[1:52]


def bound(peak, times, inverse_q, gains, noise, known_gain=False, dispersion=True):
    """Least standard deviation of each layer's 1/Q.

    ``times`` is (level, layer): the seconds that each level's arrival spends in each layer.
    """
    levels, layers = times.shape
    source = ricker_spectrum(peak)
    sizes = [layers, 0 if known_gain else levels - 1, levels - 1, source.size, source.size]
    exponent = -np.pi * FREQUENCY + 2j * FREQUENCY * np.log(FREQUENCY / 100) * dispersion

    def model(change):
        loss, gain, delay, real, imaginary = np.split(change, np.cumsum(sizes)[:-1])
        gain = gains + np.pad(gain, (levels - gain.size, 0))
        path = np.outer(times @ (inverse_q + loss), exponent)
        path -= 2j * np.pi * np.outer(np.append(0, delay), FREQUENCY)
        spectra = gain[:, None] * (source + real + 1j * imaginary) * np.exp(path)
        return spectra.ravel().view(float)

    steps = 1e-7 * np.eye(sum(sizes))
    jacobian = np.array([model(step) - model(-step) for step in steps]) / 2e-7
    # Each part of a bin of white noise has the variance σ²·N/2.
    fisher = jacobian @ jacobian.T / (noise**2 * SAMPLES / 2)
    scale = np.sqrt(np.diag(fisher))
    return (np.sqrt(np.diag(np.linalg.inv(fisher / np.outer(scale, scale)))) / scale)[:layers]


def two_layer_bound(noise, q=40.0, **options):
    """Least RMS error of CA, as a share of it, for noise as a share of the first peak."""
    times, gains = np.array([[0.0], [0.3]]), np.array([1.0, 0.87])
    return float(q * bound(45.0, times, np.array([1 / q]), gains, noise, **options)[0])


def five_layer_bound(noise, **options):
    """Least RMS error of each layer's 1/Q."""
    times, gains = five_layer_paths(20.0 * np.arange(51))
    return bound(30.0, times, 1 / FIVE_Q, gains, noise, **options)
