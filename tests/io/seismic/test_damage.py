"""Cut and altered files end in a dataset or in one of our errors, quickly and in little memory."""

import time
import tracemalloc
import warnings

import numpy as np
import pytest

import xqattn
from tests.io.seismic.segy_files import (
    noise,
    pulses,
    with_extension,
    write_seg2,
    write_segy,
    write_su,
)
from xqattn import XqattnError, XqattnWarning
from xqattn.io.info import file_info

DEPTH = 100 + 20.0 * np.arange(6)
FIELDS = {9: 1, 13: np.arange(6), 29: 1, 37: 50, 45: 90_000, 49: 3, 73: 30, 77: 40, 205: 1, 211: 6}
#: Raise this for a longer hunt.
DRAWS = 40


def segy(folder):
    path = write_segy(
        folder / "a.sgy", pulses(DEPTH, samples=60), 900 - DEPTH, fields=FIELDS | {41: 100 * DEPTH}
    )
    return path, np.r_[3212:3230, 3252:3280, 3500:3532, 3600:3840, 4080:4320], {}


def revision_2(folder):
    path = with_extension(
        write_segy(folder / "a.sgy", noise(6), fields=FIELDS), 6, {41: DEPTH, 97: 30.5}
    )
    return path, np.r_[3268:3300, 3500:3532, 3872:3992, 4552:4672], {}


def su(folder):
    path = write_su(folder / "a.su", noise(6), depth=DEPTH, fields=FIELDS)
    return path, np.r_[0:180, 440:620], {"depth_units": "m"}


def our_segy(folder):
    ds = xqattn.from_array(noise(12).reshape(2, 6, 50), DEPTH, 0.002, first_break=DEPTH / 2500)
    path = ds.assign_coords(shot=["a", "b"], offset=("shot", [5.0, 500])).attn.save(
        folder / "a.sgy"
    )
    text = np.flatnonzero(np.frombuffer(path.read_bytes()[:2000], np.uint8) != 0x40)
    return path, np.r_[text[text > 320], 3780:3840, 4220:4280], {}


def seg2(folder):
    pytest.importorskip("obspy")
    words = {"SOURCE_LOCATION": "30 40 0", "DELAY": 0.01, "DESCALING_FACTOR": 2, "STACK": 3}
    keywords = [words | {"RECEIVER_LOCATION": f"0 0 {-z}"} for z in DEPTH]
    path = write_seg2(folder / "a.sg2", noise(6), keywords, ACQUISITION_DATE="1/JAN/2020")
    return path, np.r_[2:110, 280:450], {}


def npy(folder):
    np.save(folder / "a.npy", noise(6))
    return folder / "a.npy", np.r_[0:600], {"dt": 0.002, "depth": DEPTH, "depth_units": "m"}


def npz(folder):
    np.savez(folder / "a.npz", dt=0.002, depth=DEPTH, units="m", data=noise(6, 8))
    return folder / "a.npz", np.arange((folder / "a.npz").stat().st_size), {}


@pytest.mark.parametrize("make", [segy, revision_2, su, our_segy, seg2, npy, npz])
def test_damage_gives_data_or_one_of_our_errors(tmp_path, make):
    path, places, options = make(tmp_path)
    whole, random, opened = np.frombuffer(path.read_bytes(), np.uint8), np.random.default_rng(0), 0
    warnings.simplefilter("ignore", XqattnWarning)
    warnings.simplefilter("error", RuntimeWarning)
    xqattn.open_vsp(path, None, **options)
    tracemalloc.start()
    try:
        for draw in range(DRAWS):
            content, count = whole.copy(), random.integers(1, 5)
            # Bytes from elsewhere in the file keep text legible, and the extremes make huge counts.
            new = random.choice(whole[places] if draw % 3 else [0, 1, 127, 128, 255], count)
            content[random.choice(places, count)] = (
                random.integers(0, 256, count) if draw % 2 else new
            )
            path.write_bytes(
                content[: random.integers(whole.size) if draw % 5 == 4 else None].tobytes()
            )
            start = time.process_time()
            try:
                opened += bool(xqattn.open_vsp(path, None, **options).sizes["time"])
            except XqattnError:
                file_info(path, **options)
            assert time.process_time() - start < 10
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert 0 < opened < DRAWS
