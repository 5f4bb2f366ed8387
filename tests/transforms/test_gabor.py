import numpy as np
import pytest
import scipy
import xarray as xr

import xqattn
from xqattn.transforms.gabor_band import BandPlan

DT = 0.002


def noise(samples=1500, dtype="f4", start_time=0.0):
    traces = np.random.default_rng(0).standard_normal((2, 3, samples)).astype(dtype)
    return xqattn.from_array(traces, [10, 20, 30], DT, start_time=start_time)


@pytest.mark.parametrize(
    ("samples", "width", "hop"), [(1500, 512, 128), (1501, 101, 17), (1000, 64, 32), (9000, 256, 8)]
)
def test_equals_short_time_fft_and_inverts_in_single_precision(samples, width, hop):
    ds = noise(samples, start_time=-0.1)
    window = scipy.signal.windows.gaussian(width, width / 8, sym=bool(width % 2))
    reference = scipy.signal.ShortTimeFFT(window, hop, 1 / DT, scale_to="psd")
    expected = reference.stft(ds.amplitude.values.astype(float)).swapaxes(-1, -2)
    found = ds.attn.gabor(width * DT, hop * DT)
    assert found.gabor.dims == ("shot", "depth", "time", "frequency")
    assert found.gabor.dtype == np.complex64
    np.testing.assert_allclose(found.time, reference.t(samples) - 0.1, atol=1e-9)
    np.testing.assert_allclose(found.frequency, reference.f)
    assert np.abs(found.gabor.values - expected).max() < 1e-5 * np.abs(expected).max()
    back = found.attn.igabor()
    assert back.amplitude.dtype == np.float32
    np.testing.assert_allclose(back.time, ds.time, atol=1e-12)
    assert np.abs(back.amplitude.values - ds.amplitude.values).max() < 1e-5


def test_power_integrates_to_the_traces_energy():
    ds = noise(dtype="f8")
    power = ds.attn.gabor(0.256, 0.016, output="power").power
    two_sided = 2 * power.integrate("frequency").sum("time") * 0.016
    np.testing.assert_allclose(two_sided, (ds.amplitude**2).sum("time") * DT, rtol=1e-6)


def test_band_selects_and_its_inverse_filters():
    time = DT * np.arange(2000)
    low, high = np.sin(2 * np.pi * 30 * time), np.sin(2 * np.pi * 120 * time)
    ds = xqattn.from_array([low + high], [10], DT)
    kept = ds.attn.gabor(0.5, band=(10, 60))
    xr.testing.assert_allclose(kept.gabor, ds.attn.gabor(0.5).gabor.sel(frequency=slice(10, 60)))
    np.testing.assert_allclose(kept.attn.igabor().amplitude[0, 300:-300], low[300:-300], atol=1e-3)
    muted = ds.attn.gabor(0.5).pipe(lambda cells: cells.where(cells.frequency > 75, 0))
    np.testing.assert_allclose(
        muted.attn.igabor().amplitude[0, 300:-300], high[300:-300], atol=1e-3
    )


@pytest.mark.parametrize("chunks", [{"time": 400}, {"depth": 2, "shot": 1}])
def test_lazy_whichever_dim_is_chunked(chunks, no_compute):
    ds = noise()
    with no_compute():
        lazy = ds.transpose("time", ...).chunk(chunks).attn.gabor()
        back = lazy.chunk(time=7, frequency=20).attn.igabor()
    xr.testing.assert_allclose(lazy.compute(), ds.attn.gabor(), atol=1e-7)
    xr.testing.assert_allclose(back.compute(), ds, atol=1e-5)


def test_a_saved_transform_still_inverts(tmp_path):
    ds = noise()
    ds.attn.gabor().to_netcdf(tmp_path / "g.nc", auto_complex=True)
    with xr.open_dataset(tmp_path / "g.nc", auto_complex=True) as saved:
        xr.testing.assert_allclose(saved.attn.igabor(), ds, atol=1e-5)


def test_the_narrow_band_shortcut_is_the_same_transform():
    ds = noise(1024, "f8")
    plan = BandPlan(1024, 128, DT)
    quick = plan.power(ds.amplitude.values, slice(0, 65), np.zeros(2))
    full = ds.attn.gabor(128 * DT, DT, output="power").power.sum("depth")
    inside = plan.time < 2
    expected = full.interp(time=plan.time[inside], method="cubic", kwargs={"fill_value": 0})
    expected = expected.transpose("shot", "frequency", "time")
    np.testing.assert_allclose(quick[..., inside], expected, atol=2e-3 * float(full.max()))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ds: ds.attn.gabor(512), "seconds"),
        (lambda ds: ds.attn.gabor(0.2, 128), "seconds"),
        (lambda ds: ds.attn.gabor(band=(300, 400)), "none of the"),
        (lambda ds: ds.attn.gabor(output="amplitude"), "complex, power"),
        (lambda ds: ds.attn.gabor().attn.gabor(), "real traces"),
        (lambda ds: ds.attn.gabor(output="power").attn.igabor(), "no phase"),
        (lambda ds: ds.attn.gabor(0.2, 0.2).attn.igabor(), "overlap"),
        (lambda ds: ds.attn.gabor().interp(time=[0.501, 0.6]).attn.igabor(), "interpolate"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(xqattn.InputError, match=message):
        call(noise())
