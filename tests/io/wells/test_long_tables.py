"""A long table that pandas parses at once gives what it gives when read line by line."""

import numpy as np
import pytest
import xarray as xr

import xqattn
from tests.io.seismic.remedies import said
from xqattn.io.wells.tables import bulk, reader

COUNT = 400
DIALECTS = {
    "commas": ("MD (m),FB (ms)", "{0:.2f},{1:.3f}", ","),
    "three decimals": ("# A note\nMD (m),FB (ms)", "{0:.3f},{1:.3f}", ","),
    "every digit": ("MD (m),FB (ms),", "{0!r},{1!r},", ","),
    "quotes": ('"Well","MD (m)","FB (ms)"\r', '"007","{0:.1f}","{1:.1f}"\r', ","),
    "semicolons": ("Note;MD;FB\n;m;ms", "Sør;{0:.2f};{1:.3f}", ";"),
    "tabs": ("MD (m)\tFB (ms)\tQuality", "{0:.1f}\t{1:.0f}\t", "\t"),
    "blanks": ("Tool   MD(m)  FB(ms)", " A {0:10.2f} {1:10.3f}", " "),
}
#: What may become of a line in the middle, given the separator.
ODDITIES = [
    lambda line, _: f"#{line}",
    lambda line, _: f"#2 {line}",
    lambda line, _: f"\n{line}",
    lambda line, _: f'"{line}',
    lambda line, _: f"{line}\r{line}",
    lambda line, _: f"Well: B\n{line}",
    lambda line, _: "# depths are TVD",
    lambda line, gap: f"{line}{gap}1{gap}2",
    lambda line, gap: line.rstrip(gap).rpartition(gap)[0],
    lambda line, gap: f"Total{gap}{line.strip().partition(gap)[2]}",
    lambda line, gap: f"B{gap}{line.strip().partition(gap)[2]}",
    *(
        lambda line, gap, cell=cell: f"{line.rstrip(gap).rpartition(gap)[0]}{gap}{cell}"
        for cell in ("", "-999.25", "NaN", "inf", "1e40", "200 s", "1,250", "1.250", "250", "True")
    ),
]


def write(path, dialect, oddity=None):
    heading, form, gap = DIALECTS[dialect]
    lines = [form.format(400 + k / 3, 160 + k / 7) for k in range(COUNT)]
    lines = [line.replace(".", ",") for line in lines] if gap == ";" else lines
    if oddity:
        lines[COUNT // 2] = oddity(lines[COUNT // 2], gap)
    path.write_bytes("\n".join([heading, *lines, "# The end", ""]).encode())
    return path


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_regular_table_is_not_read_line_by_line(dialect, tmp_path, monkeypatch):
    monkeypatch.setattr(bulk, "END_BYTES", 600)
    seen, records_of = [], reader.records_of
    monkeypatch.setattr(reader, "records_of", lambda *a: seen.append(records_of(*a)) or seen[-1])
    picks = xqattn.read_picks(write(tmp_path / "picks.txt", dialect))
    assert [len(records.body) < COUNT / 4 for records in seen] == [True]
    np.testing.assert_allclose(picks.depth, 400 + np.arange(COUNT) / 3, atol=0.051)
    np.testing.assert_allclose(picks, 0.16 + np.arange(COUNT) / 7000, atol=5.1e-4)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_no_check_is_lost(dialect, tmp_path, monkeypatch):
    for oddity in [None, *ODDITIES]:
        path, outcomes = write(tmp_path / "picks.txt", dialect, oddity), []
        for size in (600, 10**9):
            monkeypatch.setattr(bulk, "END_BYTES", size)
            outcomes.append(said(xqattn.read_picks, path))
        (fast, fast_text), (slow, slow_text) = outcomes
        assert fast_text == slow_text
        if slow is not None:
            xr.testing.assert_identical(fast, slow)
