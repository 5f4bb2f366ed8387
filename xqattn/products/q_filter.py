"""The arithmetic of the inverse Q filter, on (trace, sample) arrays."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from xqattn.core.types import Array
from xqattn.modelling.constant_q import frequency_terms
from xqattn.transforms.windows import dominant_period

# In radians and nepers between two filters that are blended. A blend is then true to 0.5% at the
# worst frequency, and far better at those that carry signal.
_STEP = 0.2
# Up to this many samples, a product with the filter's own rows is cheaper than a transform.
_FEW_SAMPLES = 96
# A filter that varies with time can gain a little more than any of its parts.
_HEADROOM = 0.97
# The loss in nepers at the centre of a typical attenuated pulse. Only its logarithm matters.
_TYPICAL_LOSS = 1.5


class QFilter:
    """Undo a cumulative attenuation (CA) in seconds, on traces of ``samples`` samples."""

    def __init__(
        self, samples: int, dt: float, mode: str, gain_limit: float, reference_frequency: float
    ) -> None:
        self._samples, self._dt, self._reference = samples, dt, reference_frequency
        self._n_fft = scipy.fft.next_fast_len(2 * samples, real=True)
        law = frequency_terms(scipy.fft.rfftfreq(self._n_fft, dt), reference_frequency)
        self._loss = law[1].real * (mode != "phase")
        self._turn = law[1].imag * (mode != "amplitude")
        # Low frequencies arrive late and so have lost more, which shows once they are moved back.
        self._bend = law[2].real * (mode == "both")
        limit = 1 + _HEADROOM * (10 ** (gain_limit / 20) - 1)
        self._stabiliser = 1 / (4 * limit * (limit - 1))
        self._disperses = mode != "amplitude"

    def response(self, ca: Array, inverse_q: float = 0.0) -> Array:
        """Return the filter's spectrum for each CA. 1/Q sets the law's small second term."""
        loss = np.minimum(self._loss + inverse_q * self._bend, 0)
        passed = np.exp(np.multiply.outer(ca, loss))
        gain = (passed + self._stabiliser) / (passed**2 + self._stabiliser)
        return gain * np.exp(-1j * np.multiply.outer(ca, self._turn))

    def stationary(self, traces: Array, ca: Array) -> Array:
        """Filter each trace for one CA."""
        spectra = scipy.fft.rfft(traces, self._n_fft) * self.response(ca)
        return scipy.fft.irfft(spectra, self._n_fft)[:, : self._samples]

    def varying(self, traces: Array, ca: Array, inverse_q: float) -> Array:
        """Filter each sample for its own CA, by blending the two nearest of a ladder of filters.

        The ladder does not depend on the traces, so neither does a trace's result on its batch.
        """
        rung = _STEP / np.abs(self._loss + 1j * self._turn).max()
        place = ca / rung
        lowest, highest = place.min(axis=0), place.max(axis=0)
        spectra, restored = scipy.fft.rfft(traces, self._n_fft), np.zeros(traces.shape)
        lower = np.unique(place.astype(int))
        for step in np.union1d(lower, lower + 1):
            near = np.flatnonzero((highest > step - 1) & (lowest < step + 1))
            if near.size == 0:
                continue
            part, response = slice(near[0], near[-1] + 1), self.response(step * rung, inverse_q)
            share = np.maximum(1 - np.abs(place[:, part] - step), 0)
            rows = share.any(axis=-1)
            if share.shape[-1] <= _FEW_SAMPLES:
                filtered = traces[rows] @ self._matrix(response)[part].copy().T
            else:
                filtered = scipy.fft.irfft(spectra[rows] * response, self._n_fft)[:, part]
            restored[rows, part] += share[rows] * filtered
        return restored

    def _matrix(self, response: Array) -> Array:
        """Return the convolution as an (output, input) view."""
        count = self._samples
        taps = scipy.fft.irfft(response, self._n_fft)[np.arange(count - 1, -count, -1)]
        return sliding_window_view(taps, count)[::-1]

    def advance(self, traces: Array, ca: Array) -> Array:
        """Return the seconds by which the filter moves each trace's envelope earlier."""
        power = np.abs(scipy.fft.rfft(traces)) ** 2
        return self._group_delay(ca, dominant_period(power, self._samples) * self._dt)

    def typical_advance(self, ca: Array) -> Array:
        """Return the same for a typical pulse, so that the filter does not depend on the data."""
        return self._group_delay(ca, np.pi * np.maximum(ca, 1e-12) / _TYPICAL_LOSS)

    def _group_delay(self, ca: Array, period: Array) -> Array:
        return self._disperses * ca * (np.log(self._reference * period) - 1) / np.pi
