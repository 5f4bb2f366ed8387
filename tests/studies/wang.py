"""The numerical tests of Wang, Yang, Li and Song, seeded, each with a table and a plot.

Run ``python -m tests.studies.wang``.
"""

import numpy as np
import xarray as xr

import xqattn
from tests.studies.figures import keep, panels, picture_folder, table
from xqattn import examples
from xqattn.modelling.earth import make_earth

QS, LEVELS, RUNS = (20, 40, 80, 160), (0.05, 0.10, 0.15), 200
PAPER = {"band": (10, 100), "window": (-0.035, 0.035), "taper": "boxcar"}
IMPEDANCES = (examples.wang_two_layer_earth().vp * examples.wang_two_layer_earth().density).values


def coefficient(upper, lower):
    return 2 * upper / (upper + lower)


PASSED = coefficient(*IMPEDANCES)
METHODS = {
    "lsad": lambda ds, **options: ds.attn.lsad(transmission=PASSED, **options),
    "srm": lambda ds, **options: ds.attn.srm(**options),
    "cfs, Gaussian": lambda ds, **options: ds.attn.cfs(spectrum="gaussian", **options),
    "cfs": lambda ds, **options: ds.attn.cfs(**options),
}


def noisy(q, level, kind="Gaussian", scaled_by="peak"):
    """The paper does not say whether a level is the noise's peak or its scale, so both are run."""
    ds, rng = examples.wang_two_layer(q), np.random.default_rng(0)
    draw = rng.standard_normal if kind == "Gaussian" else rng.standard_cauchy
    noise = xr.DataArray(draw((RUNS, *ds.amplitude.shape)), dims=("run", *ds.amplitude.dims))
    if scaled_by == "peak":
        noise = noise / abs(noise).max("time")
    return ds.assign(amplitude=ds.amplitude + level * float(abs(ds.amplitude[0]).max()) * noise)


def deep_q(result):
    return result.q.isel(depth=-1).values


def spread(values):
    low, middle, high = np.percentile(values, [16, 50, 84])
    return f"{middle:.0f} ({low:.0f} to {high:.0f})"


def without_noise(folder):
    methods = METHODS | {
        "pfs, Ricker": lambda ds, **options: ds.attn.pfs(spectrum="ricker", **options),
        "pfs": lambda ds, **options: ds.attn.pfs(**options),
        "match": lambda ds, **options: ds.attn.match(**options),
    }
    figure, (left, right) = panels(1, 2)
    models, rows = [examples.wang_two_layer(q) for q in QS], []
    for name, method in methods.items():
        errors = [
            100 * (deep_q(method(ds, **PAPER)) / q - 1) for ds, q in zip(models, QS, strict=True)
        ]
        rows.append([name, *(f"{error:+.1f}" for error in errors)])
        right.plot(list(map(str, QS)), errors, "o-", label=name)
    for ds, q in zip(models, QS, strict=True):
        left.plot(ds.time, ds.amplitude.sum("depth"), label=f"Q = {q}")
    left.set(xlim=(0.05, 0.47), xlabel="Time (s)", title="Both arrivals")
    right.set(xlabel="True Q", ylabel="Error of Q (%)", title="No noise")
    left.legend(), right.legend(fontsize=8)
    keep(figure, folder / "wang-two-layers.png")
    table("Error of Q in % without noise", ["Method", *(f"Q = {q}" for q in QS)], rows)
    ds = examples.wang_two_layer(100).attn.correct_transmission(transmission=PASSED)
    print(f"\nArea difference of Table A-1: {ds.attn.lsad(**PAPER).area_difference[-1]:.2f} Hz")


def noise_types(folder):
    figure, axes = panels(1, 4, sharey=True)
    cases = [(kind, size) for size in ("peak", "scale") for kind in ("Gaussian", "Cauchy")]
    rows = []
    for ax, (kind, size) in zip(axes, cases, strict=True):
        for shift, level in zip((0.9, 1, 1.1), LEVELS, strict=True):
            results = [METHODS["lsad"](noisy(q, level, kind, size), **PAPER) for q in QS]
            found = np.array([deep_q(result) for result in results])
            flagged = np.mean([result.flag.isel(depth=-1) != 0 for result in results])
            rows.append([kind, size, f"{level:.0%}", *map(spread, found), f"{flagged:.0%}"])
            low, middle, high = np.percentile(found / np.array(QS)[:, None], [16, 50, 84], axis=1)
            bars = (middle - low, high - middle)
            ax.errorbar(shift * np.array(QS), middle, bars, fmt="o", label=f"{level:.0%}")
        ax.axhline(1, color="k", lw=1)
        ax.set(xscale="log", xlabel="True Q", ylim=(-1, 4), title=f"{kind}, by its {size}")
        ax.minorticks_off(), ax.set_xticks(QS, QS)
    axes[0].set_ylabel("LSAD Q over true Q"), axes[0].legend()
    keep(figure, folder / "wang-noise.png")
    header = ["Noise", "Level is its", "Level", *(f"Q = {q}" for q in QS), "Flagged"]
    table("LSAD in noise: median (16th to 84th percentile)", header, rows)


def methods_in_noise(folder):
    methods = METHODS | {
        f"lsad, P {error:+.0%}": lambda ds, error=error, **options: ds.attn.lsad(
            transmission=PASSED * (1 + error), **options
        )
        for error in (-0.15, 0.15)
    }
    figure, axes = panels(1, 3, sharey=True)
    found = {name: [] for name in methods}
    for ax, level in zip(axes, LEVELS, strict=True):
        ds = noisy(40, level)
        for name, method in methods.items():
            found[name].append(deep_q(method(ds, **PAPER)))
            ax.hist(found[name][-1], np.arange(20, 121, 3), histtype="step", label=name)
        ax.axvline(40, color="k", lw=1)
        ax.set(xlabel="Q", title=f"{level:.0%} Gaussian noise")
    axes[0].set_ylabel("Runs"), axes[0].legend(fontsize=8)
    keep(figure, folder / "wang-methods.png")
    rows = [[name, *map(spread, values)] for name, values in found.items()]
    table("Methods at Q = 40", ["Method", *(f"{level:.0%}" for level in LEVELS)], rows)


def density_error(folder):
    errors = np.array([-0.25, -0.15, -0.05, 0, 0.05, 0.15, 0.25])
    figure, axes = panels(1, 2, sharey=True)
    rows = []
    for layer, (ax, name) in enumerate(zip(axes, ("upper", "lower"), strict=True)):
        passed = coefficient(*(IMPEDANCES * (1 + np.outer(errors, np.arange(2) == layer))).T)
        given = xr.DataArray(np.stack([np.ones(errors.size), passed]), dims=("depth", "case"))
        for q in QS:
            result = examples.wang_two_layer(q).attn.lsad(transmission=given, **PAPER)
            misses = 100 * (deep_q(result) / q - 1)
            rows.append([name, q, *(f"{miss:+.0f}" for miss in misses[errors != 0])])
            ax.plot(100 * errors, misses, "o-", label=f"Q = {q}")
        ax.set(xlabel=f"Error of the {name} density (%)")
    axes[0].set_ylabel("Error of Q (%)"), axes[0].legend()
    keep(figure, folder / "wang-density.png")
    header = ["Layer", "Q", *(f"{error:+.0%}" for error in errors if error)]
    table("Error of Q in % from an error of density", header, rows)


def sweep(ax, ds, choices, options):
    """Plot and tabulate each method's median Q over some choices of band or window."""
    rows = []
    for name, method in METHODS.items():
        found = [np.median(deep_q(method(ds, **PAPER | options(choice)))) for choice in choices]
        ax.plot(choices, found, "o-", label=name)
        rows.append([name, *(f"{q:.0f}" for q in found)])
    ax.axhline(40, color="k", lw=1)
    ax.set_ylim(20, 120)
    return rows


def bands(folder):
    figure, axes = panels(1, 4, sharey=True)
    ends, rows = (60, 80, 100, 120, 140), []
    cases = [(level, low) for level in LEVELS[:2] for low in (5, 10)]
    for ax, (level, low) in zip(axes, cases, strict=True):
        # Padding puts bins between 5 and 10 Hz; a 70 ms window alone has its first at 14 Hz.
        fixed = {key: PAPER[key] for key in ("window", "taper")}
        spectra = noisy(40, level).attn.spectra(**fixed, n_fft=400)
        free = dict.fromkeys(fixed, "auto")
        found = sweep(
            ax, spectra, ends, lambda high, low=low, free=free: {"band": (low, high), **free}
        )
        rows += [[f"{level:.0%}", *row] for row in found if low == 10]
        ax.set(xlabel="Top of the band (Hz)", title=f"{level:.0%} noise, from {low} Hz")
    axes[0].set_ylabel("Median Q"), axes[0].legend()
    keep(figure, folder / "wang-band.png")
    table("Median Q by band, true Q = 40", ["Noise", "Method", *(f"10-{f} Hz" for f in ends)], rows)


def windows(folder):
    figure, (ax,) = panels(1, 1)
    widths = (30, 40, 50, 70, 100, 150)
    ds = examples.wang_two_layer(40)
    rows = sweep(ax, ds, widths, lambda width: {"window": (-width / 2000, width / 2000)})
    ax.set(xlabel="Window (ms)", ylabel="Q", ylim=(30, 80)), ax.legend()
    keep(figure, folder / "wang-window.png")
    table("Q by window, true Q = 40", ["Method", *(f"{width} ms" for width in widths)], rows)


def five_layers(folder):
    earth = examples.wang_five_layer_earth()
    methods = METHODS | {"lsad": lambda ds, **options: ds.attn.lsad(logs=earth, **options)}
    figure, axes = panels(1, 2, sharey=True)
    clean, rough = examples.wang_five_layer(), examples.wang_five_layer(0.002, RUNS).attn.spectra()
    truth = xr.DataArray(np.append(np.nan, np.repeat(earth.q.values, 10)), {"depth": clean.depth})

    def miss(average, median=None):
        return 100 * abs(average.attn.to_interval(median).q / truth - 1)

    rows = []
    for name, method in methods.items():
        exact, scattered = method(clean, band=(10, 100)), method(rough, band=(10, 65))
        errors = (miss(exact).max(), miss(scattered).median(), miss(scattered, 7).median())
        rows.append([name, *(f"{float(error):.1f}" for error in errors)])
        shown = (exact.attn.to_interval(), scattered.isel(run=0).attn.to_interval(7))
        for ax, found in zip(axes, shown, strict=True):
            ax.plot(found.q, clean.depth - 10, ".", label=name)
    for ax, title in zip(axes, ("No noise", "0.2% noise, median of 7"), strict=True):
        ax.plot(truth, clean.depth, "k", drawstyle="steps-post", lw=1)
        ax.set(xlim=(0, 150), ylim=(1000, 0), xlabel="Interval Q", title=title)
    axes[0].set_ylabel("Depth (m)"), axes[0].legend(fontsize=8)
    keep(figure, folder / "wang-five-layers.png")
    header = ["Method", "No noise, worst", "0.2% noise, median", "The same, `median=7`"]
    table("Error of interval Q in %", header, rows)
    variants = {
        "Gardner, exact picks": clean.attn.lsad(band=(10, 100)),
        "Gardner, automatic picks": clean.drop_vars("first_break").attn.lsad(band=(10, 100)),
        "Logs, automatic band": clean.attn.lsad(logs=earth),
    }
    at_interface = clean.depth.isin(earth.depth)
    rows = [
        [
            name,
            *(
                f"{float(miss(found).where(part).max()):.1f}"
                for part in (~at_interface, at_interface)
            ),
        ]
        for name, found in variants.items()
    ]
    table("Worst error of LSAD in %, no noise", ["Case", "Within layers", "At interfaces"], rows)


def sources():
    """Default arguments on a homogeneous earth: levels every 50 m from 400 to 1400 m."""
    wavelets = {
        "Ricker, 30 Hz": xqattn.wavelets.ricker(30, 0.002),
        "Minimum phase, 40 Hz": xqattn.wavelets.minimum_phase(40, 0.001),
        "Klauder, 8-96 Hz": xqattn.wavelets.klauder((8, 96), 0.002),
        "Ormsby, 5/10-50/70 Hz": xqattn.wavelets.ormsby((5, 10, 50, 70), 0.004),
    }
    names, rows = ("lsad", "cfs", "pfs", "match", "asm"), []
    for label, wavelet in wavelets.items():
        worst = np.zeros(len(names))
        for q in (20, 50, 150):
            earth = make_earth([0], 2500, 2200, q=q)
            ds = xqattn.model_vsp(earth, np.arange(400.0, 1401, 50), wavelet, 1.1)
            spectra = ds.drop_vars("first_break").attn.spectra()
            misses = [abs(getattr(spectra.attn, name)().q / q - 1).max() for name in names]
            worst = np.maximum(worst, misses)
        rows.append([label, *(f"{100 * miss:.1f}" for miss in worst)])
    table("Worst error of Q in % by source, no noise", ["Source", *names], rows)


def main():
    folder = picture_folder(__doc__)
    print(f"xqattn {xqattn.__version__}, {RUNS} runs")
    for study in (
        without_noise,
        noise_types,
        methods_in_noise,
        density_error,
        bands,
        windows,
        five_layers,
    ):
        study(folder)
    sources()


if __name__ == "__main__":
    main()
