"""The maximum-likelihood pair estimator. tests/estimators holds what all pair methods share."""

import numpy as np
import pytest

from tests.estimators import models
from tests.estimators.bounds import two_layer_bound
from xqattn import Flag, InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*geometric spreading")
PAPER = {"band": (10, 100), "window": (-0.035, 0.035)}
CA = 0.3 / 40


def deep(result):
    return result.isel(depth=-1)


def relative_rms(result):
    return float(np.sqrt(((result.ca / CA - 1) ** 2).mean()))


def coverage(result):
    return float((abs(result.ca - CA) <= 1.96 * result.ca_std).mean())


@pytest.mark.parametrize("noise", [0.05, 0.10])
@pytest.mark.parametrize("known", [False, True])
def test_reaches_the_bound_beats_the_ratio_methods_and_covers(noise, known):
    spectra = models.two_layers(noise, 600, seed=5).attn.spectra(window=PAPER["window"])
    options = {"band": PAPER["band"], **({"transmission": 0.87} if known else {})}
    result = deep(spectra.attn.mle(**options))
    rival = deep((spectra.attn.lsad if known else spectra.attn.srm)(**options))
    assert relative_rms(result) < 1.15 * two_layer_bound(noise, known_gain=known)
    assert relative_rms(result) < 0.55 * relative_rms(rival)
    assert 0.91 <= coverage(result) <= 0.98


@pytest.mark.parametrize("kind", ["Ricker", "minimum phase", "Klauder", "rotated"])
@pytest.mark.parametrize("dispersion", [True, "exact", False])
def test_defaults_suit_other_sources_and_laws(kind, dispersion):
    result = deep(models.two_layers(kind=kind, dispersion=dispersion, picks=False).attn.mle())
    assert float(result.q) == pytest.approx(40, rel=0.03)
    assert float(result.transmission) == pytest.approx(0.87, rel=0.03)
    assert result.flag == 0


def test_a_phase_that_contradicts_the_amplitude_loses_its_weight():
    sound, altered = (
        deep(models.two_layers(0.01, 60, dispersion=d).attn.mle(**PAPER)) for d in (True, False)
    )
    assert sound.phase_share.mean() > 0.15
    assert altered.phase_share.max() < 0.02
    assert float(altered.ca.mean()) == pytest.approx(CA, rel=0.03)
    assert coverage(altered) > 0.88


def test_finds_the_error_of_a_pick_and_ignores_gain_and_polarity():
    ds = models.two_layers()
    changed = ds.assign(
        amplitude=ds.amplitude * np.array([[1], [-300]]),
        first_break=ds.first_break + np.array([0, 0.004]),
    )
    before, after = deep(ds.attn.mle()), deep(changed.attn.mle())
    assert float(after.ca) == pytest.approx(CA, rel=0.005)
    assert float(after.time_residual - before.time_residual) == pytest.approx(-0.004, abs=1e-4)


def test_a_wrong_gain_is_flagged():
    assert deep(models.two_layers(0.005).attn.mle(transmission=0.5)).flag & Flag.POOR_FIT


@pytest.mark.parametrize("options", [{}, {"transmission": 0.87}])
def test_a_pick_on_noise_is_flagged(options):
    ds = models.two_layers(0.1, 40, picks=False)
    ds["amplitude"][:, 1] -= models.two_layers().amplitude[1]
    assert (deep(ds.attn.mle(**options)).flag > 0).mean() > 0.9


@pytest.mark.parametrize(
    ("options", "message"), [({"dispersion": "no"}, "True or False"), ({"sensor": "x"}, "known")]
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        models.two_layers().attn.mle(**options)
