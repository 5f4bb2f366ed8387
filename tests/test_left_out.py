"""A left-out trace bears on no other level, whatever its samples and its pick may be."""

import functools

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.fixtures.kinds import LAYERS, earth, logs, sweeps
from xqattn import TraceFlag

pytestmark = pytest.mark.filterwarnings("ignore::xqattn.XqattnWarning")

DEPTH = np.arange(200.0, 601, 25)
# The first would be the default reference.
OUT = [0, 6]


@functools.cache
def well():
    wavelet = xqattn.wavelets.ricker(30, 0.004)
    return xqattn.model_vsp(earth(), DEPTH, wavelet, 0.5, noise=0.001, seed=0)[
        ["amplitude", "first_break"]
    ]


def three_components():
    motion = xr.DataArray([0.8, 0.5, 0.3], {"component": ["z", "h1", "h2"]})
    return well().assign(amplitude=well().amplitude * motion).assign_coords(offset=200.0)


def repeats():
    return well().assign(amplitude=well().amplitude.expand_dims(shot=[1, 2]))


def far():
    return xqattn.examples.offset_survey(250, depth=DEPTH).attn.pick().drop_vars("trace_flag")


def swept():
    return sweeps().isel(sweep=[0, 4])


def spoilt(ds, seed):
    """Leave two levels out, and fill them with a loud false arrival that has a pick."""
    rng = np.random.default_rng(seed)
    out = ds.depth.isin(ds.depth[OUT])
    traces = ds.amplitude.roll(time=5 + 20 * seed)
    garbage = traces + traces.copy(data=rng.normal(0, float(traces.std()), traces.shape))
    return ds.assign(
        amplitude=ds.amplitude.where(~out, (-30.0) ** seed * garbage),
        first_break=ds.first_break + out * (0.09 * seed - 0.02),
        trace_flag=out * int(TraceFlag.LEFT_OUT | TraceFlag.BY_USER),
    )


def verb(name, make=well, **arguments):
    return pytest.param(make, lambda ds: getattr(ds.attn, name)(**arguments), id=name)


def unpicked(ds):
    return ds.drop_vars("first_break")


STEPS = [
    *map(verb, ("clean", "pick", "spectra", "separate", "flatten", "correct_spreading")),
    *map(verb, ("correct_transmission", "interval_velocity", "srm", "match", "error_budget")),
    verb("average", half_width=60),
    verb("inverse_q", q=50, wave="down"),
    verb("rotate", three_components),
    verb("pick", three_components, wave="SV"),
    verb("stack", repeats),
    verb("interval_q", layers=LAYERS),
    verb("interval_q", far, layers=LAYERS),
    verb("intrinsic_q", layers=LAYERS),
    verb("drift_q", layers=LAYERS, logs=logs()),
    verb("locate", far),
    verb("gabor_q", layers=LAYERS),
    verb("gabor_q", layers=LAYERS, logs=logs()),
    verb("gabor_q", swept, layers=[10, 50]),
    verb("analyse", layers=LAYERS, quiet=True),
    pytest.param(far, lambda ds: ds.attn.q_change(far(), LAYERS), id="q_change"),
    pytest.param(far, lambda ds: far().attn.q_change(ds, LAYERS), id="baseline"),
    pytest.param(well, lambda ds: unpicked(ds).attn.separate().attn.srm(), id="own picks"),
    pytest.param(swept, lambda ds: unpicked(ds).attn.gabor_q([10, 50]), id="own picks of sweeps"),
    pytest.param(repeats, lambda ds: ds.attn.stack().attn.interval_q(LAYERS), id="fold 0"),
]


@pytest.mark.parametrize(("make", "step"), STEPS)
def test_garbage_with_a_pick_changes_no_other_level(make, step):
    ds = make()
    one, other = (step(spoilt(ds, seed)) for seed in (0, 1))
    assert set(one.data_vars) == set(other.data_vars)
    assert all(np.isfinite(one[n]).any() for n in ("q", "change", "vp", "amplitude") if n in one)
    # The sections that analyse keeps for its report show every trace.
    names = [n for n in one.data_vars if not str(n).startswith(("recorded", "cleaned"))]
    for name in names:
        levels = {dim: ds.depth[OUT].values for dim in one[name].dims if str(dim).endswith("depth")}
        a, b = (x[name].drop_sel(levels, errors="ignore").variable for x in (one, other))
        if a.dtype.kind in "fc":
            size = np.abs(a.values[np.isfinite(a.values)]).max(initial=0)
            np.testing.assert_allclose(a, b, rtol=1e-5, atol=1e-6 * size, err_msg=name)
        else:
            np.testing.assert_array_equal(a, b, err_msg=name)


@pytest.mark.parametrize("name", ["stack", "separate", "correct_spreading", "correct_transmission"])
def test_a_step_that_returns_traces_keeps_the_picks_of_those_left_out(name):
    ds = spoilt(repeats(), 0)
    np.testing.assert_allclose(getattr(ds.attn, name)().first_break, ds.first_break, atol=1e-6)
