import matplotlib.pyplot as plt
import numpy as np
import pytest

import xqattn
from xqattn.modelling.earth import make_earth


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="package")
def vsp():
    """Q = 50 at 2500 m/s, on 13 levels from 300 to 900 m."""
    earth = make_earth([0.0], 2500.0, 2200.0, q=50.0)
    wavelet = xqattn.wavelets.ricker(40.0, dt=0.002)
    made = xqattn.model_vsp(earth, np.arange(300, 901, 50), wavelet, 0.7, noise=0.002, seed=1)
    return made[["amplitude", "first_break"]]


@pytest.fixture(scope="package")
def result(vsp):
    return vsp.attn.srm(ref=300)
