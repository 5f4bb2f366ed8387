"""Q by formation across the wells of a batch."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from xqattn.display import style
from xqattn.display.answer_plot import COLORS, scale_end
from xqattn.display.wording import is_resolved

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_NAMED_ROWS = 60


def formations(table: pd.DataFrame, ax: style.Target = None) -> style.Drawn:
    """Draw a row for each well, in a band for each formation. The table is in their order."""
    rows = table.assign(resolved=is_resolved(table["q"], table["q_low"], table["q_high"]))
    rows = rows.assign(flag=rows["flag"].fillna(0).astype(int), at=np.arange(len(rows)))
    most = scale_end(rows)
    intrinsic = rows["kind"].str.startswith("intrinsic")
    keys = intrinsic.map({True: "intrinsic Q", False: "effective Q"}).mask(
        rows["flag"] > 0, "doubtful"
    )

    def paint(ax: Axes) -> None:
        for key, group in rows[rows["q_low"] > 0].groupby(keys):
            color = COLORS[str(key)]
            right = group["q_high"].where(group["resolved"], most).clip(upper=most)
            ax.hlines(group["at"], group["q_low"].clip(upper=most), right, color=color)
            ax.plot(group["q"].where(group["resolved"]), group["at"], "o", color=color, label=key)
            ax.plot(
                right.where(right >= most),
                group["at"],
                ">",
                color=color,
                clip_on=False,
                in_layout=False,
            )
        bands = rows.groupby("formation", sort=False)["at"]
        for first in bands.min().iloc[1:]:
            ax.axhline(first - 0.5, color=style.GREY, linewidth=0.6)
        ax.set_yticks(bands.mean(), [style.plain(name) for name in bands.mean().index])
        ax.set(xlim=(0, most), ylim=(len(rows) - 0.5, -0.5), xlabel="Q")
        ax.grid(False, axis="y")
        if len(rows) <= _MOST_NAMED_ROWS:
            wells = ax.secondary_yaxis("right")
            wells.set_yticks(rows["at"], [style.plain(name) for name in rows["well"]], size="small")
            wells.tick_params(length=0, pad=8)
            wells.spines[:].set_visible(False)
        style.add_legend(ax, below=True)

    return style.draw_panels(ax, [paint], size=(8.0, min(1.6 + 0.2 * len(rows), 13.0)))
