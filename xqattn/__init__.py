"""Seismic attenuation (Q) from vertical seismic profiles."""

# Only the accessor is registered here, and only once xarray is in use. The rest loads on first
# use, so that ``xqattn --help`` is quick and a dask worker loads just the kernels that it runs.

import importlib
import sys
from typing import TYPE_CHECKING, Any


def _public(name: str) -> Any:
    if "__all__" not in globals():
        module = importlib.import_module("xqattn.public")
        globals().update({key: vars(module)[key] for key in (*module.__all__, "__all__")})
    if name not in globals():
        raise AttributeError(f"module 'xqattn' has no attribute {name!r}")
    return globals()[name]


class _DeferredAccessor:
    """Stands for ``AttnAccessor`` as ``xarray.Dataset.attn`` and ``xarray.DataArray.attn``."""

    def __call__(self, ds: Any) -> Any:
        return _public("AttnAccessor")(ds)

    def __getattr__(self, name: str) -> Any:
        return getattr(_public("AttnAccessor"), name)


def _register(xarray: Any) -> None:
    xarray.register_dataset_accessor("attn")(_DeferredAccessor())
    xarray.register_dataarray_accessor("attn")(_DeferredAccessor())


class _RegisteringLoader:
    """xarray's own loader, followed by the registration."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _register(module)


class _XarrayWatcher:
    """An import hook that acts on xarray alone, for a program that imports it after xqattn."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name != "xarray":
            return None
        others = (f for f in sys.meta_path if f is not self and hasattr(f, "find_spec"))
        spec: Any = next(filter(None, (f.find_spec(name, path, target) for f in others)), None)
        if spec is not None:
            spec.loader = _RegisteringLoader(spec.loader)
        return spec


if "xarray" in sys.modules:
    _register(importlib.import_module("xarray"))
else:
    sys.meta_path.insert(0, _XarrayWatcher())

if TYPE_CHECKING:
    from xqattn.public import *  # noqa: F403
else:
    __getattr__ = _public

    def __dir__() -> list[str]:
        return list(_public("__all__"))
