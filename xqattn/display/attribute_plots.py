"""What single traces say: analytic attributes, and the quality of each level."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xqattn.core.errors import InputError
from xqattn.core.flags import Flag
from xqattn.core.units import metres_per_unit
from xqattn.display import intervals, style
from xqattn.display.images import decibels
from xqattn.display.intervals import Estimates
from xqattn.display.sections import Section
from xqattn.display.spectra_plots import band_by_level, first_gather, gather_spectra
from xqattn.display.wording import flag_names
from xqattn.estimators.engine.band import Band
from xqattn.transforms.analytic import analytic
from xqattn.transforms.windows import Taper, Window

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Under this share of a trace's peak, the instantaneous frequency is mostly that of noise.
_LEAST_ENVELOPE = 0.1
_BEST_SIGNAL_TO_NOISE = 100.0


def attributes(ds: xr.Dataset, *, ax: style.Target = None, var: str | None = None) -> style.Drawn:
    """Draw the envelope, and the instantaneous frequency where the envelope is strong."""
    if not {"envelope", "instantaneous_frequency"} <= set(ds.data_vars) or var is not None:
        ds = analytic(ds, var=var)
    envelope, frequency = (Section.read(ds, n) for n in ("envelope", "instantaneous_frequency"))
    strength = envelope.scaled(True)
    hertz = np.where(strength >= _LEAST_ENVELOPE, frequency.ds[frequency.name].values, np.nan)
    strong = hertz[(strength >= 0.5) & np.isfinite(hertz)]
    limits = np.quantile(strong, [0.01, 0.99]) if strong.size else (0, 1)

    # Show the times at which there is something to see.
    times = envelope.ds["time"].values
    lit = times[(strength >= _LEAST_ENVELOPE).any(axis=0)]
    lit = lit if lit.size > 1 else times
    shown = np.clip(lit[[0, -1]] + np.ptp(lit) * np.array([-0.1, 0.1]), times[0], times[-1])
    span = {"xlim" if envelope.dim == "depth" else "ylim": tuple(shown)}

    def paint_envelope(ax: Axes) -> None:
        drawn = envelope.image(ax, strength, cmap="Greys", vmin=0, vmax=1)
        style.add_colorbar(ax, drawn, "Envelope / peak of the trace")
        ax.set(**span)
        envelope.label(ax)

    def paint_frequency(ax: Axes) -> None:
        scale = {"cmap": style.SEQUENTIAL, "vmin": limits[0], "vmax": limits[1], "empty": "none"}
        drawn = frequency.image(ax, hertz, **scale)
        style.add_colorbar(ax, drawn, "Instantaneous frequency (Hz)", extend="both")
        ax.set(**span)
        frequency.label(ax)
        style.set_title(ax, f"Where the envelope is over {_LEAST_ENVELOPE:.0%} of its peak")

    panels = [paint_envelope, paint_frequency]
    return style.draw_panels(ax, panels, size=(10.0, 4.8), main=1, share_y=True)


def quality(
    ds: xr.Dataset,
    *,
    ax: style.Target = None,
    band: Band = "auto",
    window: Window = "auto",
    taper: Taper = "auto",
    var: str | None = None,
) -> style.Drawn:
    """Draw each level's pick, strength, signal-to-noise ratio and dominant frequency."""
    gather, shown = first_gather(ds, var)
    spectra = gather_spectra(gather, window, taper, var)
    depth, frequency = spectra["depth"].values, spectra["frequency"].values
    low, high = band_by_level(spectra, band)
    if np.isfinite(low).sum() < 2:
        raise InputError("Levels are judged against each other. Select at least two live ones.")
    own = (frequency >= low[:, None]) & (frequency <= high[:, None])
    power, noise = (np.nan_to_num(spectra[name].values) ** 2 for name in ("amplitude", "noise"))
    signal = np.sqrt(np.where(np.isfinite(low), (power * own).sum(-1), np.nan))
    floor = np.maximum(np.sqrt((noise * own).sum(-1)), signal * 10 ** (-_BEST_SIGNAL_TO_NOISE / 20))
    # One band for all levels, so that the choice of band does not make the trend.
    power *= own.any(axis=0)
    total = np.where(signal > 0, power.sum(-1), np.nan)
    metres = depth * metres_per_unit(spectra)
    picks, live = spectra["first_break"].values, np.isfinite(low)
    trend = np.polynomial.Polynomial.fit(metres[live], picks[live], min(3, live.sum() - 1))
    tracks = {
        "Pick less a cubic trend (ms)": 1e3 * (picks - trend(metres)),
        "Strength (dB)": decibels(np.sqrt(total), np.sqrt(np.nanmax(total))),
        "Signal / noise in the band (dB)": decibels(signal, floor),
        "Dominant frequency (Hz)": power @ frequency / total,
    }
    flag = spectra["flag"].values.astype(int)

    def paint(index: int, ax: Axes) -> None:
        label, values = list(tracks.items())[index]
        least, most = np.nanmin(values), np.nanmax(values)
        room = 0.08 * (most - least) + 0.05
        intervals.set_scale(ax, (least - room, most + room), label)
        intervals.draw_curve(
            ax, depth, Estimates.of(values, flag=flag), interval=False, linewidth=1
        )
        style.depth_axis(ax, spectra["depth"])
        if index == 0:
            style.set_title(ax, spectra.attrs.get("well"), shown)
        if index == 2 and flag.any():
            style.add_legend(
                ax, title=flag_names(Flag(int(np.bitwise_or.reduce(flag)))), title_fontsize="small"
            )

    panels = [partial(paint, index) for index in range(len(tracks))]
    return style.draw_panels(ax, panels, size=(10.5, 4.8), main=2, share_y=True)
