"""Split a result into the series that one panel shows, and give each its look."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.types import Array
from xqattn.display import style
from xqattn.display.choose import first_of, label_of, label_text, loaded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEDIAN_LOOK: dict[str, Any] = {"color": style.INK, "linewidth": 2.0, "label": "median"}
_MOST_SERIES = 60
_MOST_INTERVALS = 3
_SERIES_MARK = "xqattn series"


@dataclass(frozen=True)
class Family:
    """A result in memory, with one member for each entry along ``dim``, if it has one."""

    ds: xr.Dataset
    dim: str | None
    shown: str

    @classmethod
    def read(cls, ds: xr.Dataset, along: str, name: str = "q") -> Family:
        """Spread one dim besides ``along`` over series, and take the first entry of the others."""
        if name not in ds:
            raise InputError(
                f"This picture needs a result with {name}, and the data hold {list(ds.data_vars)}. "
                "Run an estimator first, such as ds.attn.srm()."
            )
        if along not in ds.dims:
            ds = ds.expand_dims(along)
        ds = ds.drop_dims([dim for dim in ds.dims if dim not in ds[name].dims])
        extra = [str(dim) for dim in ds[name].dims if dim != along]
        many = [dim for dim in extra if ds.sizes[dim] > 1]
        dim = min(many, key=lambda dim: (dim != "method", dim != "ref_depth"), default=None)
        ds, shown = first_of(ds, [other for other in extra if other != dim])
        if dim is not None:
            ds = ds.assign_coords({dim: ds[dim].variable})
            if (count := ds.sizes[dim]) > _MOST_SERIES:
                ds = ds.isel({dim: np.linspace(0, count - 1, _MOST_SERIES).round().astype(int)})
                shown = ", ".join(filter(None, [shown, f"{_MOST_SERIES} of {count} along {dim}"]))
        return cls(loaded(ds.sortby(along) if along == "depth" else ds), dim, shown)

    @property
    def members(self) -> list[xr.Dataset]:
        """Give the series."""
        if self.dim is None:
            return [self.ds]
        return [self.ds.isel({self.dim: i}) for i in range(self.ds.sizes[self.dim])]

    @property
    def is_graded(self) -> bool:
        """Tell whether the series are many and numbered, so that a colour bar names them."""
        if self.dim is None:
            return False
        return self.ds.sizes[self.dim] > len(style.COLORS) and self.ds[self.dim].dtype.kind in "fiu"

    def median(self, name: str) -> Array:
        """Return the members' median. Q's is taken in 1/Q, where a negative value sorts rightly."""
        values = self.ds[name].transpose(self.dim, ...).values
        with np.errstate(divide="ignore"):
            values = np.ma.masked_invalid(1 / values if name == "q" else values)
            middle = np.ma.median(values, axis=0).filled(np.nan)
            return 1 / middle if name == "q" else middle

    def looks(self, ax: Axes, label: str | None, color: Any) -> list[dict[str, Any]]:
        """Return each member's colour, dashes and label, going on from series already on ``ax``."""
        count = len(self.members)
        if self.is_graded:
            colors = self._scale().to_rgba(self.ds[self.dim].values)
            looks = [{"color": tuple(rgba), "linewidth": 0.8} for rgba in colors]
        else:
            before = sum(line.get_gid() == _SERIES_MARK for line in ax.lines)
            looks = [style.series_style(before + index) for index in range(count)]
        for look, member in zip(looks, self.members, strict=True):
            name = "" if self.dim is None or self.is_graded else series_name(member[self.dim])
            look["label"] = style.plain(", ".join(filter(None, [label, name]))) or None
            look.update(gid=_SERIES_MARK, interval=count <= _MOST_INTERVALS)
            if color is not None:
                look["color"] = color
        return looks

    def add_key(self, ax: Axes) -> None:
        """Add the colour bar of graded series."""
        if self.is_graded:
            name = "reference depth" if self.dim == "ref_depth" else self.dim
            label = style.unit_label(self.ds[self.dim], name)
            style.add_colorbar(ax, self._scale(), label).ax.invert_yaxis()
            ax.grid(True)

    def _scale(self) -> Any:
        import matplotlib as mpl

        # Without the palest end, which is lost on white.
        colors = mpl.colors.ListedColormap(mpl.colormaps[style.SEQUENTIAL](np.linspace(0, 0.9, 64)))
        labels = self.ds[self.dim].values
        return mpl.cm.ScalarMappable(mpl.colors.Normalize(labels.min(), labels.max()), colors)


def series_name(label: xr.DataArray) -> str:
    """Name a series from its scalar coordinate."""
    if label.name == "ref_depth":
        return label_of(label).replace("ref_depth", "from")
    if label.name == "method":
        return method_name(label_text(label.values))
    return label_text(label.values) if label.dtype.kind in "OUS" else label_of(label)


def method_name(method: str) -> str:
    """Write a verb's name as the papers do."""
    names = {"match": "spectral matching", "compare": "", "interval_q": "interval Q"}
    names.update(intrinsic_q="intrinsic Q", to_interval="interval Q", to_average="average Q")
    names.update(gabor_q="Q by frequency", to_two_way_time="Q in two-way time")
    return names.get(method, method.upper() if len(method) <= 4 else method.replace("_", " "))


def result_title(ds: xr.Dataset) -> str:
    """Say which method and which pairs made a result."""
    method = ds["method"].item() if "method" in ds.coords and ds["method"].ndim == 0 else None
    words = [method_name(str(method or ds.attrs.get("method", "")))]
    ref = ds.coords.get("ref_depth")
    if str(ds.attrs.get("ref", "")).startswith("wavelet"):
        words.append("from the source wavelet")
    elif "span" in ds.attrs and ref is not None:
        words.append(f"over {ds.attrs['span']:g} {ref.attrs.get('units', '')}")
    elif str(ds.attrs.get("pairs")) == "adjacent":
        words.append("between adjacent levels")
    elif ref is not None and ref.size and (ref == ref.values.flat[0]).all():
        words.append(series_name(ref[(0,) * ref.ndim]))
    if "depth" in ds.coords and ds["depth"].ndim == 0:
        words.append(label_of(ds["depth"]).replace("depth", "to"))
    title = " ".join(filter(None, words))
    return title[:1].upper() + title[1:]
