"""Seeded: every legal form of a log or table reads back, and a damaged one ends in our own way."""

import csv
import io
import random
import time
import tracemalloc
import warnings

import numpy as np
import pytest

import xqattn
from xqattn.workflows.recipe import load_recipe

ENCODINGS = ("utf-8", "utf-8-sig", "utf-16")
NAMES = ("Sand", "Åre Fm", "007", "1e3", "#2 Coal", "A, b; c", "None", "2WS", "O'Hara")


def saved(path, text, pick):
    path.write_bytes(text.replace("\n", pick(["\n", "\r\n", "\r"])).encode(pick(ENCODINGS)))
    return path


def some_las(draw):
    pick, count = draw.choice, draw.randint(2, 12)
    depth = draw.randint(100, 3000) + 2.0 * np.arange(count)
    vp, rho = (np.array([draw.uniform(*r) for _ in depth]) for r in ((1800, 6000), (1900, 2900)))
    index, per_unit = pick([("M", 1), ("FT", 1), ("F", 1), (".1IN", 120)])
    sonic = pick([("DT.US/F", 304800 / vp), ("dtco .us/m", 1e6 / vp), ("VP.KM/S", vp / 1000)])
    others = [sonic, pick([("RHOB.G/CC", rho / 1000), ("DEN.K/M3", rho)]), ("GR.API", 0 * vp - 9)]
    version = pick(["1.2", "2.0", "3.0"])
    delimiter, gap = pick(
        [("SPACE", "  "), ("COMMA", ", "), ("TAB", "\t")][: int(version[0]) // 3 * 2 + 1]
    )
    curves = [(f"DEPT.{index}", depth * per_unit), *draw.sample(others, 3)]
    wrap, form = version != "3.0" and pick([True, False]), pick([".10g", ".9e", "16.7f"])
    rows = [[format(v, form) for v in row] for row in zip(*(c[1] for c in curves), strict=True)]
    rows = [row[0] + ("\n" if wrap else gap) + gap.join(row[1:]) for row in rows[:: pick([1, -1])]]
    titles = pick([("~C", "~A"), ("~Curve Information", "~ASCII DEPT DT")])
    if version == "3.0":
        titles = pick([titles, ("~Log_Definition", "~Log_Data | Log_Definition")])
    lines = [
        *("# made here", "~Version", f"VERS. {version} :", f"WRAP. {'YES' if wrap else 'NO'} :"),
        *(f"DLM. {delimiter} :", "~Well", "NULL. -9 :", "~Tops", "Sand . 150 :", titles[0]),
        *(f"{name} : a curve" for name, _ in curves),
        *(titles[1], *rows, ""),
    ]
    return "\n".join(lines), [depth, vp, rho]


def some_table(draw):
    pick, count = draw.choice, draw.randint(2, len(NAMES))
    depth = np.cumsum([draw.randint(2000, 90000) for _ in range(count)]) / 100
    names, separator = draw.sample(NAMES, count), pick(",;\t| ")
    mark, in_a_row = pick(".,"), pick([True, False])
    columns = [
        (pick(["MD", "Depth", "measured_depth"]), "m", [f"{z:.2f}" for z in depth]),
        (pick(["OWT", "Time"]), "ms", [f"{z / 2.5:.4f}" for z in depth]),
        ("Inc", "deg", ["60"] * count),
        ("Azi", "deg", ["10"] * count),
    ]
    columns = [(name, unit, [v.replace(".", mark) for v in cells]) for name, unit, cells in columns]
    columns = draw.sample([*columns, ("Formation", "-", names)], 5)
    rows = [[name if in_a_row or unit == "-" else f"{name}({unit})" for name, unit, _ in columns]]
    rows += [[unit for _, unit, _ in columns]] * in_a_row
    rows += list(zip(*(cells for *_, cells in columns), strict=True))[:: pick([1, -1])]
    text = io.StringIO(pick(["", "Survey of 2020\n\n", "# a note\n"]))
    text.seek(0, io.SEEK_END)
    quoting = pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n").writerows(rows)
    return text.getvalue() + pick(["", "\n\n", "# end\n"]), depth, names


@pytest.mark.filterwarnings("error")
def test_logs_read_back(tmp_path):
    for seed in range(80):
        text, expected = some_las(draw := random.Random(seed))
        logs = xqattn.read_las(saved(tmp_path / "a.las", text, draw.choice), despike=False)
        np.testing.assert_allclose(
            [logs.depth, logs.vp, logs.density], expected, 1e-6, err_msg=text
        )


@pytest.mark.filterwarnings("error")
def test_tables_read_back(tmp_path):
    for seed in range(60):
        text, depth, names = some_table(draw := random.Random(seed))
        path = saved(tmp_path / "a.txt", text, draw.choice)
        tops = xqattn.read_tops(path)
        assert tops.formation.values.tolist() == names, text
        found = [
            tops,
            2500 * xqattn.read_picks(path),
            2500 * xqattn.read_checkshots(path).traveltime,
        ]
        np.testing.assert_allclose(found, [depth] * 3, 1e-6, err_msg=text)


def altered(content, draw):
    content = bytearray(content)
    for _ in range(draw.randint(1, 3)):
        at, size = draw.randrange(len(content) + 1), draw.choice([0, 1, 1, 5, 40, 10**6])
        piece = draw.choice(
            [*(bytes([c]) for c in b'"#~,;\t\n .:-(0\1\2\3\xff|{'), b"1e999", b"nan"]
        )
        copy = bytes(content[draw.randrange(len(content) + 1) :][:60])
        content[at : at + size] = draw.choice(
            [b"", piece, piece, piece * 3000, copy, draw.randbytes(2)]
        )
    return content


READERS = {
    "las": (xqattn.read_las, xqattn.read_tops, xqattn.read_deviation),
    "txt": (xqattn.read_picks, xqattn.read_tops, xqattn.read_checkshots, xqattn.read_deviation),
    "toml": (load_recipe,),
}
RECIPE = 'steps = ["pick"]\ntops = "a.csv"\n[[estimators]]\nverb = "srm"\nband = [10, 80]\n'


def read_altered(folder, kind, seed):
    """Return the seconds that a reader took over a damaged file, and whether it refused it."""
    draw = random.Random(seed)
    text = RECIPE if kind == "toml" else {"las": some_las, "txt": some_table}[kind](draw)[0]
    (path := folder / f"a.{kind}").write_bytes(altered(text.encode(), draw))
    start, refused = time.process_time(), False
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", xqattn.XqattnWarning)
        try:
            draw.choice(READERS[kind])(path)
        except xqattn.XqattnError:
            refused = True
    return time.process_time() - start, refused


@pytest.mark.parametrize("kind", READERS)
def test_damaged_files_end_in_values_or_our_own_error(tmp_path, kind):
    seconds, refused = np.transpose([read_altered(tmp_path, kind, seed) for seed in range(120)])
    assert 0 < refused.mean() < 1
    assert seconds.max() < 5
    tracemalloc.start()
    try:
        for seed in np.argsort(seconds)[-3:]:
            read_altered(tmp_path, kind, int(seed))
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
