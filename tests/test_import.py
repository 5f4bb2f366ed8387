"""``import xqattn`` loads next to nothing, and every way of reaching a name still works."""

import re
import subprocess
import sys

import pytest
import xarray as xr

import xqattn


def run(code):
    return subprocess.check_output([sys.executable, "-c", code], text=True).strip()


def test_the_import_adds_only_the_package_to_xarray():
    code = (
        "import sys, xarray; old = set(sys.modules); import xqattn; print(*set(sys.modules) - old)"
    )
    assert run(code) == "xqattn"


def test_help_loads_neither_xarray_nor_numba():
    code = "import sys, xqattn.cli as c; c.main(['q', '--help']); print(*sys.modules)"
    loaded = set(run(code).splitlines()[-1].split())
    assert "typer" in loaded
    assert not loaded & {"xarray", "numpy", "numba", "rich"}


def test_a_data_array_has_the_verbs_too():
    ds = xqattn.examples.wang_two_layer(q=40)
    for traces in (ds.amplitude, ds.amplitude.rename(None)):
        assert float(traces.attn.srm().q[-1]) == pytest.approx(40, rel=0.01)


def test_help_lists_every_verb_once_under_its_group():
    listed = re.findall(r"(?m)^    (.*)", xr.Dataset().attn.__doc__)
    verbs = [name for name in dir(xqattn.AttnAccessor) if name[0] != "_"]
    assert sorted(" ".join(listed).replace(",", "").split()) == verbs
    assert "Estimate by pair:\n    srm," in xqattn.AttnAccessor.__doc__


@pytest.mark.parametrize(
    "code",
    [
        "import xqattn, xarray; print(xarray.Dataset().attn.srm.__name__)",
        "import xqattn, xarray; print(xarray.Dataset.attn.srm.__name__)",
        "import xarray, xqattn; print(xarray.DataArray(0).attn.srm.__name__)",
        "import xqattn, importlib.util as u; u.find_spec('xarray'); import xarray as x; "
        "print(x.Dataset().attn.srm.__name__)",
        "from xqattn import *; print(AttnAccessor.srm.__name__)",
        "from xqattn import examples; print(examples.wang_two_layer().attn.srm().method)",
    ],
)
def test_a_first_use_loads_the_rest(code):
    assert run(code) == "srm"


def test_names_are_listed_and_a_wrong_one_is_an_attribute_error():
    assert {"open_vsp", "wavelets", "__version__"} <= set(dir(xqattn))
    assert isinstance(xr.Dataset().attn, xqattn.AttnAccessor)
    with pytest.raises(AttributeError, match="open_vps"):
        xqattn.open_vps  # noqa: B018
