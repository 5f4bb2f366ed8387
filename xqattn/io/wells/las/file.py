"""Split a LAS 1.2, 2.0 or 3.0 file into its data sets, each with the header that applies to it."""

from __future__ import annotations

import csv
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from xqattn.core.errors import FileFormatError
from xqattn.io.text import read_text

_RUN_ON = re.compile(r"(?<=\d)-(?=\d)")
_SPACED_CELL = re.compile(r""""([^"]*)"|'([^']*)'(?!\S)|(\S+)""")
_TITLE = re.compile(
    r"(?P<root>.*?)(_(?P<role>DEFINITION|PARAMETERS?|DATA|ASCII))?(?P<number>[_\[(]?\d+[\])]?)?"
)
_ROLES = {"DEFINITION": "definition", "DATA": "data", "ASCII": "data"}
#: Before LAS 3.0, the first letter of a title tells what the section is.
_BY_LETTER = {
    "V": ("VERSION", "parameters"),
    "W": ("WELL", "parameters"),
    "P": ("LOG", "parameters"),
    "C": ("LOG", "definition"),
    "A": ("LOG", "data"),
}
_NOT_BY_LETTER = ("CORE", "COMMENT", "PERF")
#: Data sets that are not logs, though they may hold a density or a velocity. Users name others.
_NOT_LOGS = re.compile("CORE|TOP|INCL|DRILL|TEST|PERF|SURVEY|DEVI|CHECK|MUD|CUTTING")
_FIELD_NAMES = {"", "WELL", "WELL NAME", "UWI", "UNIQUE WELL ID", "API", "API NUMBER"}


@dataclass(frozen=True)
class Item:
    """A header line, ``MNEMONIC.UNIT VALUE : DESCRIPTION {FORMAT}``. Every field stays text."""

    mnemonic: str = ""
    unit: str = ""
    value: str = ""
    description: str = ""
    format: str = ""


@dataclass
class Section:
    """The numbered lines under one title, comments among them."""

    title: str
    root: str
    role: str
    #: As ``2`` in ``~Log_Data[2]``.
    number: str = ""
    lines: list[tuple[int, str]] = field(default_factory=list)

    def content(self) -> Iterator[tuple[int, str]]:
        """Yield the lines that are not comments."""
        return (entry for entry in self.lines if not entry[1].lstrip().startswith("#"))

    def items(self) -> list[Item]:
        """Read the lines as header lines."""
        return [_item(line) for _, line in self.content() if "." in line or ":" in line]


@dataclass(frozen=True)
class DataSet:
    """A section of data, the columns that define it, and the header items above it."""

    name: str
    section: Section
    columns: list[Item]
    header: dict[str, Item]

    def value(self, mnemonic: str) -> str:
        """Return the value of a header item, or an empty string."""
        return self.header.get(mnemonic, Item()).value

    def identifier(self, mnemonic: str) -> str:
        """Return a name from the well section, which LAS 1.2 puts after the colon."""
        item = self.header.get(mnemonic, Item())
        if self.value("VERS").startswith("1"):
            label, _, name = f"{item.value}:{item.description}".partition(":")
            swapped = label.upper() not in _FIELD_NAMES and name.strip().upper() in _FIELD_NAMES
            return label if swapped else name.strip()
        return item.value.strip('"')

    def splitter(self) -> Callable[[str], list[str]]:
        """Return what splits a line: at the declared delimiter, unless only another one fits."""
        count = len(self.columns)
        declared = {"COMMA": ",", "TAB": "\t"}.get(self.value("DLM").upper(), " ")
        first = next(self.section.content(), (0, ""))[1]
        fitting = (d for d in f"{declared}\t;, " if len(_cells(first, d, count)) == count)
        delimiter = next(fitting, declared)
        if delimiter == " " and re.fullmatch(r"([^\s,]+, +)+\S+", first.strip()):
            delimiter = ","
        return lambda line: _cells(line, delimiter, count)

    def rows(self) -> tuple[list[list[str]], list[int]]:
        """Return the rows, each with one cell a column, and the line that each starts on."""
        count, split = len(self.columns), self.splitter()
        lines = list(self.section.content())
        if [cell.upper() for cell in split(lines[0][1])] == [c.mnemonic for c in self.columns]:
            del lines[0]
        # A depth alone on its line starts a wrapped row, whatever the header says.
        widths = [len(split(line)) for _, line in lines[:2]]
        wrapped = self.value("WRAP").upper() == "YES" or (
            widths[:1] == [1] and 1 < widths[-1] < count
        )
        rows: list[list[str]] = []
        numbers: list[int] = []
        for number, line in lines:
            if wrapped and rows and len(rows[-1]) < count:
                rows[-1] += split(line)
            else:
                rows.append(split(line))
                numbers.append(number)
        for number, row in zip(numbers, rows, strict=True):
            if len(row) < count and row is rows[-1] and len(rows) > 1:
                remedy = "The file is cut off: delete that row."
            elif len(row) > count:
                remedy = "Put quotes round text that holds the delimiter, or correct the row."
            elif len(row) < count:
                remedy = "Write the NULL value for what is missing."
            else:
                continue
            raise FileFormatError(
                f"{self.name}, line {number}: {len(row)} values for {count} curves. {remedy}"
            )
        return rows, numbers


@dataclass(frozen=True)
class LasFile:
    """Every data set of a file. One that is not used is never split, so it cannot spoil it."""

    name: str
    sets: list[DataSet]

    @property
    def logs(self) -> list[DataSet]:
        """The sets of log data."""
        return [
            each for each in self.sets if each.columns and not _NOT_LOGS.search(each.section.root)
        ]


def parse_las(path: str | os.PathLike[str]) -> LasFile:
    """Read a LAS 1.2, 2.0 or 3.0 file."""
    return parse_text(Path(path).name, read_text(path))


def parse_text(name: str, text: str) -> LasFile:
    """Read the text of a LAS file."""
    sections: list[Section] = []
    for number, line in enumerate(text.split("\n"), start=1):
        bare = line.strip()
        if bare.startswith("~"):
            sections.append(_section(bare))
        elif sections and bare and not bare.startswith("```"):
            sections[-1].lines.append((number, line))
    if len(sections) > 2000:
        raise FileFormatError(f"{name} has {len(sections):,} sections. It is not a LAS file.")
    sets = [
        DataSet(name, section, _columns(sections, at), _header(sections, at))
        for at, section in enumerate(sections)
        if section.role == "data" and any(section.content())
    ]
    return LasFile(name, sets)


def _section(title: str) -> Section:
    spelt = re.sub(
        r"^LOG (?=DEFINITION|DATA|PARAMETER|ASCII)", "LOG_", title[1:200].upper().strip()
    )
    parts = _TITLE.fullmatch(re.split(r"[\s|]", spelt)[0])
    assert parts is not None
    root, number = parts["root"], (parts["number"] or "").strip("_[]()")
    if parts["role"] and root not in ("WELL", "VERSION"):
        role = _ROLES.get(parts["role"], "parameters")
    elif root in ("LOG", "TOP", "TOPS") or re.search(r"\|\s*\S+_DEFINITION", spelt):
        role = "data"
    elif root[:1] in _BY_LETTER and not root.startswith(_NOT_BY_LETTER):
        root, role = _BY_LETTER[root[0]]
    else:
        role = "other"
    usual = {"CURVE": "LOG", "ASCII": "LOG", "A": "LOG", "TOP": "TOPS", "FORMATION_TOPS": "TOPS"}
    return Section(title, usual.get(root, root), role, number)


def _columns(sections: list[Section], at: int) -> list[Item]:
    """Find the definition that a section's title names, or else the nearest of its kind above."""
    data = sections[at]
    nearest = [s for s in (*sections[:at][::-1], *sections[at:]) if s.role == "definition"]
    named = _section(f"~{data.title.partition('|')[2]}")
    wanted = named if named.role == "definition" else data
    alike = [section for section in nearest if section.root == wanted.root]
    exact = [section for section in alike if section.number == wanted.number]
    # With a choice of definitions, a guess would give one set the names of another.
    found = exact or (alike if len(alike) == 1 or not wanted.number else [])
    return [_with_pushed_unit(item) for item in found[0].items()] if found else []


def _header(sections: list[Section], at: int) -> dict[str, Item]:
    """Take the nearest version and well sections, since files get joined end to end."""
    nearest = [s for s in (*sections[:at][::-1], *sections[at:]) if s.role == "parameters"]
    nearest.sort(key=lambda section: section.number not in ("", sections[at].number))
    header: dict[str, Item] = {}
    for root in (sections[at].root, "WELL", "VERSION"):
        items = next((section.items() for section in nearest if section.root == root), [])
        header |= {item.mnemonic: item for item in reversed(items)}
    return header


def _item(line: str) -> Item:
    line, form = line[:2000].strip(), ""
    if braces := re.search(r"\{([^{}]*)\}\s*(\|[^{}:]*)?$", line):
        line, form = line[: braces.start()], braces[1].strip().upper()
    fields, _, description = line.rpartition(":") if ":" in line else (line, "", "")
    mnemonic, _, rest = fields.partition(".")
    # The second dot of "Cond..mS/m" ends the name, but that of "DEPT..1IN" starts the unit.
    unit, *value = re.split(r"\s+", re.sub(r"^\.(?!\d)", "", rest), maxsplit=1)
    return Item(mnemonic.strip().upper(), unit, "".join(value).strip(), description.strip(), form)


def _with_pushed_unit(item: Item) -> Item:
    """Recover a unit that a space has pushed into the next field, wholly or as in ``0.1 in``."""
    words = [word for word in (item.unit, *item.value.split()) if word]
    if len(words) > 1 and re.fullmatch(r"0?\.1", words[0]):
        unit = words[0] + words[1]
    else:
        unit = item.unit or (words[0] if words and not re.match(r"\d(?!\.1)", words[0]) else "")
    return Item(item.mnemonic, unit.strip("[]() "), item.value, item.description, item.format)


def _cells(line: str, delimiter: str, count: int) -> list[str]:
    if delimiter == " ":
        if '"' in line or "'" in line:
            return ["".join(parts) for parts in _SPACED_CELL.findall(line)]
        cells = line.split()
        return _RUN_ON.sub(" -", line).split() if len(cells) < count else cells
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while len(cells) > count and not cells[-1]:
        cells.pop()
    return cells
