"""Seismic attenuation (Q) from vertical seismic profiles."""

# Only the accessor is registered here. The rest loads on first use, which keeps the import quick
# and lets a dask worker load just the kernels that it runs.

import importlib
from typing import TYPE_CHECKING, Any

import xarray as xr


def _public(name: str) -> Any:
    if "__all__" not in globals():
        module = importlib.import_module("xqattn.public")
        globals().update({key: vars(module)[key] for key in (*module.__all__, "__all__")})
    if name not in globals():
        raise AttributeError(f"module 'xqattn' has no attribute {name!r}")
    return globals()[name]


class _DeferredAccessor:
    """Stands for ``AttnAccessor`` as ``xarray.Dataset.attn``."""

    def __call__(self, ds: xr.Dataset) -> Any:
        return _public("AttnAccessor")(ds)

    def __getattr__(self, name: str) -> Any:
        return getattr(_public("AttnAccessor"), name)


xr.register_dataset_accessor("attn")(_DeferredAccessor())

if TYPE_CHECKING:
    from xqattn.public import *  # noqa: F403
else:
    __getattr__ = _public

    def __dir__() -> list[str]:
        return list(_public("__all__"))
