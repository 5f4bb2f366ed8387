"""The compiled loops of the waveform fit, against plain statements of the same sums."""

import numpy as np
import pytest

import xqattn
from xqattn.examples import synthetic_logs, thin_bedded_earth
from xqattn.layers.waveform.gather import Recording, reduce_gather
from xqattn.layers.waveform.medium import Medium, Physics
from xqattn.modelling.calibration import LogColumn
from xqattn.modelling.sensitivity import Slices, Solutions

EARTH = thin_bedded_earth([200, 300], [30, 70], base=600, contrast=0.12)
LEVELS = np.arange(200.0, 421.0, 20.0)


@pytest.fixture(scope="module")
def gather():
    ds = xqattn.model_vsp(EARTH, LEVELS, xqattn.wavelets.ricker(30), 0.6)
    picks, ones = ds.first_break.values, np.ones(LEVELS.size)
    recording = Recording(ds.amplitude.values, picks / 0.002, picks, LEVELS, ones, ones, 0.002)
    return reduce_gather(recording, (-0.08, 0.2), (10, 60))[0]


def test_the_recursion_is_a_product_of_layer_matrices():
    random = np.random.default_rng(0)
    rate = -np.outer([0.01, 0.03], [1, 2, 3]) * 100 - 200j * np.array([1, 2, 3])
    time, spread, impedance = random.uniform(0.5, 1, (3, 30)) * [[1e-3], [1e-2], [2]]
    cell, stiffness = np.arange(30) // 15, np.exp(0.05j * random.random((2, 3)))
    found = Solutions.solve(Slices(time, spread, impedance, cell, rate, stiffness))
    x, z = time[:, None] * rate[cell] - spread[:, None], impedance[:, None] * stiffness[cell]
    u, w = found.u[:, :-1], found.w[:, :-1]
    np.testing.assert_allclose(found.u[:, 1:], np.cosh(x) * u + np.sinh(x) * w / z, atol=1e-6)
    np.testing.assert_allclose(found.w[:, 1:], np.cosh(x) * w + np.sinh(x) * u * z, atol=1e-6)
    # Nothing rises into the base of the first solution, or falls into the top of the second.
    np.testing.assert_allclose(found.w[0, -1], z[-1] * found.u[0, -1])
    np.testing.assert_allclose(found.w[1, 0], -z[0] * found.u[1, 0])


def dense(jacobian):
    """The Jacobian as (unknown, level, frequency)."""
    level = np.arange(jacobian.fields.shape[1])[:, None]
    columns = np.where(
        level < jacobian.first[:, None, None],
        jacobian.above[:, None] * jacobian.fields[1],
        jacobian.below[:, None] * jacobian.fields[0],
    )
    for p, column in enumerate(columns):
        column[jacobian.first[p] : jacobian.last[p]] = jacobian.within[
            jacobian.offset[p] : jacobian.offset[p + 1]
        ]
    return columns


@pytest.fixture(scope="module", params=[Physics(0), Physics(1), Physics(1, gauge=30.0)])
def linearised(request, gather):
    column = LogColumn.from_logs(synthetic_logs(EARTH, 150, 330))
    medium = Medium(column, gather, np.array([200.0, 250, 300]), request.param, 0.0)
    random = np.random.default_rng(1)
    unknowns = 0.02 * random.random(medium.size)
    unknowns[medium.spreading] = unknowns[medium.anelastic] = 0.7
    sources = np.exp(6j * random.random((2, gather.frequency.size)))
    gain = np.exp(6j * random.random(gather.spectra.shape))
    jacobian = medium.jacobian(unknowns, medium.waves(unknowns), sources, gain)
    return medium, unknowns, sources, gain, jacobian


def test_derivatives_match_finite_differences(linearised):
    medium, unknowns, sources, gain, jacobian = linearised
    span = np.linalg.qr(jacobian.fields.T)[0]

    def field(unknowns):
        return np.sum(medium.waves(unknowns).at_levels * sources[:, None], axis=0) * gain

    # The two entering waves are free, so a derivative counts only apart from them.
    def outside_span(field):
        return field.T[..., None] - span @ (span.conj().swapaxes(1, 2) @ field.T[..., None])

    physics = ("spreading", "anelastic", "undispersed", "thin_beds", "lateral", "aslant")
    for name in ("loss", "drift", "contrast", "nodes", *physics):
        part = getattr(medium, name)
        index = (part.start + part.stop) // 2
        step = 1e-6 * (np.arange(medium.size) == index)
        expected = outside_span((field(unknowns + step) - field(unknowns - step)) / 2e-6)
        error = outside_span(dense(jacobian)[index]) - expected
        assert np.linalg.norm(error) < 1e-4 * np.linalg.norm(expected), name


def test_the_structured_products_equal_the_dense_ones(linearised):
    jacobian = linearised[-1]
    columns = dense(jacobian)
    gram, with_waves = jacobian.gram()
    expected = np.einsum("pif,qif->pq", columns.conj(), columns).real
    size = np.sqrt(np.outer(np.diag(expected), np.diag(expected))) + 1e-20
    np.testing.assert_allclose(gram / size, expected / size, atol=1e-8)
    expected = np.einsum("aif,pif->apf", jacobian.fields.conj(), columns)
    np.testing.assert_allclose(with_waves, expected, atol=1e-9 * abs(expected).max())
    vectors = np.exp(6j * np.random.default_rng(2).random((LEVELS.size, 3, columns.shape[-1])))
    expected = np.einsum("ikf,pif->ikp", vectors.conj(), columns).real
    sides = np.ascontiguousarray(np.einsum("ikf,aif->ikaf", vectors, jacobian.fields.conj()))
    np.testing.assert_allclose(jacobian.against(vectors, sides), expected, atol=1e-9)
    expected = np.einsum("if,pif->pf", vectors[:, 0].conj(), columns)
    np.testing.assert_allclose(jacobian.summed(vectors[:, 0]), expected, atol=1e-9)
