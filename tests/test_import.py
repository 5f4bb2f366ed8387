"""``import xqattn`` loads next to nothing, and every way of reaching a name still works."""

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


@pytest.mark.parametrize(
    "code",
    [
        "import xqattn, xarray; print(xarray.Dataset().attn.srm.__name__)",
        "import xqattn, xarray; print(xarray.Dataset.attn.srm.__name__)",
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
