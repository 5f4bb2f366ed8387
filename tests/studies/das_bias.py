"""The bias that strain rate and gauge length put in a spectral ratio.

Run with ``python -m tests.studies.das_bias``. There is no noise, so there is no seed.
"""

import numpy as np
import xarray as xr

import xqattn
from xqattn.modelling.earth import make_earth

Q, TOP, INTERFACE, BASE = 80, 300.0, 600.0, 900.0
BAND, WINDOW = (10, 90), (-0.08, 0.12)
DEPTH = np.arange(TOP, BASE + 1, 20)


def geophones(upper, lower, depth=DEPTH):
    """The downgoing particle velocity in two layers of one Q."""
    earth = make_earth([0, INTERFACE], [upper, lower], 2300, q=Q)
    wavelet = xqattn.wavelets.ricker(50, 0.001)
    return xqattn.model_vsp(earth, depth, wavelet, 0.8, sensor="velocity", multiples=False)


def fibre(upper, lower, gauge):
    """Strain rate: the difference in particle velocity across the gauge, over its length."""
    above, below = (geophones(upper, lower, DEPTH + side * gauge / 2).down for side in (-1, 1))
    ds = geophones(upper, lower)[["amplitude", "first_break"]]
    ds["amplitude"].data = (below.values - above.values) / gauge
    return ds.assign_attrs(sensor="strain_rate", gauge_length=gauge)


def q_across(ds, band=BAND):
    options = {"window": WINDOW} if "time" in ds.dims else {}
    return ds.attn.srm(ref=TOP, band=band, **options).sel(depth=BASE)


def corrected(ds, upper, lower):
    """Spectra divided by the gauge's response."""
    spectra = ds.attn.spectra(window=WINDOW)
    velocity = xr.where(spectra.depth < INTERFACE, upper, lower)
    response = abs(xr.apply_ufunc(np.sinc, spectra.frequency * ds.gauge_length / velocity))
    return spectra.assign(spectra[["spectrum", "amplitude", "noise"]] / response)


def predicted_q(upper, lower, gauge):
    """Q from a straight line through ln(sinc(fL/c2) / sinc(fL/c1)) and the true attenuation."""
    frequency = np.linspace(*BAND, 200)
    ratio = np.sinc(frequency * gauge / lower) / np.sinc(frequency * gauge / upper)
    delay = (INTERFACE - TOP) / upper + (BASE - INTERFACE) / lower
    return delay / (delay / Q - np.polyfit(frequency, np.log(abs(ratio)), 1)[0] / np.pi)


def main():
    print(
        "| Velocity (m/s) | Gauge (m) | Q, 10-90 Hz | From the formula | Q, automatic band ", end=""
    )
    print("| Q, response removed |\n|---|---|---|---|---|---|")
    for upper, lower, gauges in (
        (3000, 3000, [20]),
        (3000, 3300, [10, 20]),
        (2500, 4000, [0.1, 5, 10, 20]),
        (4000, 2500, [10, 20]),
    ):
        for gauge in gauges:
            ds = fibre(upper, lower, gauge)
            automatic = q_across(ds, "auto")
            cells = [
                f"{upper} to {lower}",
                f"{gauge:g}",
                f"{q_across(ds).q:.0f}",
                f"{predicted_q(upper, lower, gauge):.0f}",
                f"{automatic.q:.0f} (to {automatic.band_high:.0f} Hz)",
                f"{q_across(corrected(ds, upper, lower)).q:.0f}",
            ]
            print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
