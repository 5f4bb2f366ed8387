import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.wells import DT, pulses
from xqattn import Flag

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
OFFSET = np.arange(50.0, 1501, 50)
EVENT = {"event": 0.8, "velocity": 2600, "dispersion": False}
methods = pytest.mark.parametrize("method", ["envelope", "ratio"])


def gather(offset=OFFSET, events=((0.8, 2600),), spreading=0, noise=0.0, seed=0):
    """Hyperbolas in rock of Q = 60, without dispersion. Noise is a share of the least peak."""
    times = [np.hypot(start, offset / velocity) for start, velocity in events]
    traces = sum(pulses(time, time / 60, 700) / time[:, None] ** spreading for time in times)
    traces += noise * traces.max(-1).min() * np.random.default_rng(seed).normal(size=traces.shape)
    coords = {"offset": offset, "time": DT * np.arange(700)}
    return xr.Dataset({"amplitude": (("offset", "time"), traces)}, coords)


@pytest.mark.parametrize("q", [25, 50, 100])
@pytest.mark.parametrize("options", [{}, {"fit": "offset", "average": 5}, {"method": "ratio"}])
def test_the_paper_s_surface_model(q, options):
    found = xqattn.examples.haase_gather(q).attn.qvo(1 / 3, velocity=3000, **options)
    assert found.q == pytest.approx(q, rel=0.03)
    np.testing.assert_allclose(found.q_offset.sel(offset=[1000, 2000]), q, rtol=0.03)
    assert found.flag == 0


@methods
def test_every_way_to_name_the_event(method):
    ds, times = gather(), np.hypot(0.8, OFFSET / 2600)
    options = {"method": method, "dispersion": False}
    scanned = ds.attn.qvo(0.8, **options)
    assert scanned.velocity == pytest.approx(2600, rel=0.01)
    for found in (
        scanned,
        ds.attn.qvo(0.81, velocity=2700, **options),
        ds.attn.qvo(times, **options),
        ds.attn.qvo(xr.DataArray(times, {"offset": OFFSET})[[0, 10, 20, 29]], **options),
        ds.assign(reflection_time=("offset", times)).attn.qvo(**options),
    ):
        assert found.q == pytest.approx(60, rel=0.02)
        np.testing.assert_allclose(found.reflection_time, times, atol=0.004)


def test_spreading_misleads_the_envelope_alone():
    ds = gather(spreading=1)
    assert ds.attn.qvo(**EVENT).q < 45
    assert ds.attn.qvo(**EVENT, spreading=1).q == pytest.approx(60, rel=0.01)
    assert ds.attn.qvo(**EVENT, method="ratio").q == pytest.approx(60, rel=0.01)


@methods
def test_earlier_reflections_are_not_noise(method):
    found = gather(events=[(0.25, 2400), (0.5, 2500), (0.8, 2600)]).attn.qvo(**EVENT, method=method)
    assert found.q == pytest.approx(60, rel=0.03)
    assert found.flag == 0
    assert found.band_high == pytest.approx(gather().attn.qvo(**EVENT).band_high, abs=2)


def test_noise_alone_is_flagged():
    assert gather(noise=100).attn.qvo(**EVENT).flag & Flag.LOW_SIGNAL


@methods
def test_a_shuffled_split_spread_with_dead_traces(method):
    offset = np.random.default_rng(0).permutation(np.append(OFFSET, -OFFSET))
    ds = -1e6 * gather(offset)
    ds["amplitude"][3], ds["amplitude"][7] = 0, np.nan
    found = ds.attn.qvo(**EVENT, method=method, average=5)
    assert found.q == pytest.approx(60, rel=0.01)
    np.testing.assert_array_equal(found.offset, offset)
    assert list(np.flatnonzero(found.ca_offset.isnull())) == [3, 7]


@methods
def test_the_standard_error_is_the_scatter(method):
    runs = xr.concat([gather(noise=0.03, seed=seed) for seed in range(60)], "cdp")
    found = runs.attn.qvo(**EVENT, method=method)
    assert 0.65 < np.sqrt((((found.ca - found.delta_t / 60) / found.ca_std) ** 2).mean()) < 1.25


def test_lazy_and_the_same_in_chunks_with_a_dead_gather(no_compute):
    ds = xr.concat([gather(noise=0.01), 0 * gather()], "cdp")
    with no_compute():
        lazy = ds.transpose("time", ...).chunk(cdp=1, offset=7, time=300).attn.qvo(0.8)
    found = ds.attn.qvo(0.8)
    xr.testing.assert_allclose(lazy.compute(), found)
    assert found.flag[0] == 0
    assert found.flag[1] & Flag.DEAD_TRACE


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "Name the reflection"),
        ({"event": 800}, "seconds"),
        ({"event": 0.8, "velocity": 2.6}, "m/s"),
        ({"event": [0.8, 0.9]}, "each of the 30 traces"),
        ({"event": 0.8, "average": 4}, "odd number"),
        ({"event": 0.8, "degree": 28}, "distinct offsets"),
        ({"event": 0.8, "spreading": -1}, "power of traveltime"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(xqattn.InputError, match=cause):
        gather().attn.qvo(**options)


@methods
def test_a_land_gather_that_gains_with_offset_is_flagged(reference_data, method):
    found = xqattn.open_gather(reference_data / "gathers" / "cdp700.su").attn.qvo(
        1.1, method=method
    )
    assert 3000 < found.velocity < 4000
    assert np.isfinite(found.ca_offset).all()
    assert found.flag.compute() & Flag.NEGATIVE_ATTENUATION
