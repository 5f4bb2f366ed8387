"""The surface gather of Haase and Stewart, "Q-factor estimation"."""

from __future__ import annotations

import numpy as np
import xarray as xr

from xqattn.core.dataset import TIME_ATTRS
from xqattn.core.errors import InputError
from xqattn.modelling.constant_q import constant_q_response, group_delay_factor
from xqattn.modelling.synthesis import Synthesis, centre_frequency
from xqattn.modelling.wavelets import ormsby

_DEPTH, _VP, _REFERENCE_HZ = 500.0, 3000.0, 10_000.0


def haase_gather(q: float = 50.0) -> xr.Dataset:
    """Make a reflection from 500 m, at offsets every 20 m to 2000 m, without spreading.

    The velocity is 3 km/s at 10 kHz, the reflection coefficient is 1, and the source is an
    8/12-80/100 Hz Ormsby wavelet.

    Parameters
    ----------
    q : float
        Q above the reflector.

    Returns
    -------
    xarray.Dataset
        ``amplitude`` on (offset, time), and ``reflection_time``, the group time of the event.

    Examples
    --------
    >>> import xqattn
    >>> dict(xqattn.examples.haase_gather(q=25).sizes)
    {'offset': 101, 'time': 1201}
    """
    if not q >= 1:
        raise InputError(f"q={q} must be at least 1. Use inf for no absorption.")
    offset = 20.0 * np.arange(101)
    traveltime = np.hypot(offset, 2 * _DEPTH) / _VP
    wavelet = ormsby((8, 12, 80, 100), 0.001)
    synthesis = Synthesis.plan(wavelet, 1.2)
    response = constant_q_response(synthesis.frequency, traveltime, q, _REFERENCE_HZ)
    arrival = traveltime * group_delay_factor(centre_frequency(wavelet), 1 / q, _REFERENCE_HZ)
    return xr.Dataset(
        {
            "amplitude": (
                ("offset", "time"),
                synthesis.traces(response),
                {"units": "1", "long_name": "amplitude"},
            ),
            "reflection_time": ("offset", arrival, {"units": "s", "long_name": "reflection time"}),
        },
        coords={
            "offset": ("offset", offset, {"units": "m", "long_name": "source-receiver offset"}),
            "time": ("time", synthesis.time, TIME_ATTRS),
        },
    )
