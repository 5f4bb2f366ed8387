"""What every verb promises: it is lazy, ignores chunking and dim order, and leaves its input be."""

import inspect
import pickle

import cloudpickle
import pint
import pytest
import xarray as xr

import xqattn
from tests.fixtures.kinds import FIXED, LAYERS, earth, logs, shots, sweeps

pytestmark = pytest.mark.filterwarnings("ignore::xqattn.XqattnWarning", "ignore:The data type")


def well():
    return shots().drop_vars("first_break")


def ten_levels():
    ds = xqattn.model_vsp(earth(), range(200, 561, 40), xqattn.wavelets.ricker(30, 0.004), 0.5)
    return ds[["amplitude"]]


def survey():
    return sweeps().isel(sweep=[0, 4])


def raw():
    return xqattn.examples.raw_survey(depth=range(300, 620, 20), fold=(2, 3), duration=0.8)


def surface_gather():
    return xqattn.examples.haase_gather(q=50).isel(offset=slice(0, None, 3))


def ring():
    depth = range(200, 601, 50)
    return xqattn.examples.offset_survey(250, range(0, 360, 50), depth=depth, anisotropy=0.2)


def repeat():
    earth = xqattn.examples.offset_earth([40, 20, 70, 100])
    return xqattn.examples.offset_survey(250, depth=range(200, 601, 50), earth=earth, seed=1)


def by_layer():
    return shots().attn.interval_q(LAYERS, **FIXED)


def profile():
    return shots().attn.srm(ref=200, **FIXED)


PAIR_METHODS = ("srm", "dfm", "lsad", "cfs", "pfs", "match", "asm", "mle", "compare")
PLAIN = ("pick", "flatten", "separate", "correct_spreading", "correct_transmission", "spectra")
# Each verb's input and arguments.
CALLS = {
    **{verb: (well, {}) for verb in (*PLAIN, *PAIR_METHODS, "gabor", "analytic", "error_budget")},
    "average": (well, {"half_width": 100}),
    "bandpass": (well, {"band": (10, 60)}),
    "inverse_q": (well, {"q": 50}),
    "interval_velocity": (well, {}),
    "interval_q": (well, {"layers": LAYERS}),
    "intrinsic_q": (well, {"layers": LAYERS, "logs": logs()}),
    "halves": (ten_levels, {"layers": LAYERS}),
    "drift_q": (well, {"layers": LAYERS, "logs": logs()}),
    "igabor": (lambda: well().attn.gabor(), {}),
    "clean": (raw, {}),
    "stack": (raw, {}),
    "normalize_source": (survey, {}),
    "correlate": (survey, {}),
    "sweep_qc": (survey, {}),
    "gabor_q": (survey, {"layers": [10, 50]}),
    "rotate": (lambda: survey().attn.correlate(var="amplitude"), {}),
    "qvo": (surface_gather, {"event": 0.34}),
    "locate": (ring, {}),
    "azimuthal_q": (ring, {"layers": [200, 500]}),
    "q_change": (ring, {"baseline": repeat().drop_vars("source_azimuth"), "layers": [200, 500]}),
    "q_ratio": (by_layer, {"shear": by_layer().drop_attrs(deep=False)}),
    "to_interval": (profile, {}),
    "to_average": (lambda: profile().attn.to_interval(), {}),
    "to_two_way_time": (by_layer, {}),
}


def test_no_verb_is_left_out():
    verbs = {name for name, _ in inspect.getmembers(xqattn.AttnAccessor) if name[0] != "_"}
    assert verbs - set(CALLS) == {"analyse", "plot", "report", "save"}


def as_a_user_builds_it(ds):
    """Whole-number depths from the bottom up, and traces under a name of the user's own."""
    depth = ("depth", ds.depth.values.astype("uint16"), ds.depth.attrs)
    return ds.assign_coords(depth=depth).isel(depth=slice(None, None, -1)).rename(amplitude="z")


@pytest.mark.parametrize("verb", [verb for verb, (make, _) in CALLS.items() if make is well])
def test_a_dataset_built_by_hand_gives_the_same_after_other_steps(verb):
    arguments = {"ref": 250} if verb in PAIR_METHODS else CALLS[verb][1]
    expected, found = (
        getattr(ds.attn.analytic().attn.separate().attn, verb)(**arguments)
        for ds in (well(), as_a_user_builds_it(well()))
    )
    for name, array in expected.data_vars.items():
        xr.testing.assert_allclose(found[name if name in found else "z"], array)


@pytest.mark.parametrize("verb", ["srm", "average", "analytic", "interval_q"])
def test_a_coordinate_may_be_chunked_unlike_the_traces(verb):
    ds = shots().assign_coords(tvd=("depth", shots().depth.values), offset=("shot", [0, 0]))
    lazy = ds.chunk(depth=4).assign_coords(offset=ds.offset.chunk(1))
    arguments = CALLS[verb][1]
    expected, found = (getattr(x.attn.separate().attn, verb)(**arguments) for x in (ds, lazy))
    xr.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("verb", CALLS)
def test_chunks_and_dim_order_change_nothing(verb, no_compute, tmp_path):
    make, arguments = CALLS[verb]
    ds = make()
    before = ds.copy(deep=True)
    expected = getattr(ds.attn, verb)(**arguments)
    xr.testing.assert_identical(ds, before)
    for name, variable in expected.variables.items():
        pint.Unit(variable.attrs.get("units", "1"))
        assert {"units", "long_name"} <= set(variable.attrs) or name in ds.variables, name
    assert expected.attrs["Conventions"].startswith("CF")
    assert "depth" not in expected.coords or expected.depth.axis == "Z"
    halves = {dim: -(-size // 2) for dim, size in ds.sizes.items()}
    chunked = ds.transpose(*reversed(list(ds.dims))).chunk(halves).assign_coords(ds.coords)
    with no_compute():
        lazy = getattr(chunked.attn, verb)(**arguments)
    assert any(array.chunks for array in lazy.data_vars.values())
    # A cluster gets the graph as a pickle, and xarray's own writer must take the result as it is.
    pickle.loads(cloudpickle.dumps(lazy)).to_zarr(tmp_path / "lazy.zarr", consolidated=False)
    found = xr.load_dataset(tmp_path / "lazy.zarr", engine="zarr", consolidated=False)
    for name, array in expected.data_vars.items():
        size = float(abs(array.where(abs(array) < float("inf"))).max().fillna(0))
        again = found[name].transpose(*array.dims).variable
        xr.testing.assert_allclose(again, array.variable, rtol=1e-4, atol=1e-5 * size)
    expected.to_netcdf(tmp_path / "plain.nc", auto_complex=True)
