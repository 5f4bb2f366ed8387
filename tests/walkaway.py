"""The elastic walkaway surveys of the reference data, as VSPs."""

import numpy as np
import xarray as xr

EARTHS = {"blocky": "earth_A_blocky.npz", "thin beds": "earth_A.npz"}


def walkaway(folder, earth):
    """Return the downward force's three components, the SH survey, and the file's arrays."""
    file = dict(np.load(folder / "walkaway" / EARTHS[earth]))
    coords = {
        "offset": ("shot", file["offset"].astype(float)),
        "depth": ("depth", file["depth"].astype(float), {"units": "m"}),
        "time": float(file["dt"]) * np.arange(file["vertical"].shape[-1]),
    }
    dims = ("shot", "depth", "time")
    components = np.stack([file["vertical"], file["radial"], 0 * file["radial"]])
    vertical_force = xr.Dataset({"amplitude": (("component", *dims), components)}, coords)
    across = xr.Dataset({"amplitude": (dims, file["transverse"])}, coords)
    return vertical_force.assign_coords(component=["Z", "R", "T"]), across, file
