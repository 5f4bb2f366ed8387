"""The text header of the SEG-Y that we write, which says where each variable is kept.

It is the only room for that: ObsPy refuses extended text headers and trailers.
"""

from __future__ import annotations

import dataclasses
import math
import re
import textwrap
from collections.abc import Iterable, Mapping
from urllib.parse import quote, unquote

from xqattn.io.seismic.segy.headers import Field

TITLE = "WRITTEN BY XQATTN, LAYOUT 1"
#: The last two of the 40 cards are the standard's.
_CARDS, _WIDTH = 38, 76
_MORE = "+"
_STATEMENT = re.compile(r"(TRACES|ATTRS|COORD|VAR) (\S+)((?: \S+=\S*)*)")
#: EBCDIC's code pages agree on these.
_SAFE = "/()*#'"


@dataclasses.dataclass(frozen=True)
class Entry:
    """One statement: the traces, the attributes, or a coordinate or variable and its field."""

    kind: str
    name: str
    words: Mapping[str, tuple[str, ...]]

    def word(self, key: str, default: str = "") -> str:
        """Return the one value of a key."""
        return next(iter(self.words.get(key, ())), default)

    def number(self, key: str, default: float = math.nan) -> float:
        """Return a key's value as a finite number."""
        try:
            return value if math.isfinite(value := float(self.word(key))) else default
        except ValueError:
            return default

    @property
    def dims(self) -> tuple[str, ...]:
        """The dims that it lies on."""
        return self.words.get("dims", ())

    @property
    def field(self) -> Field | None:
        """The 32-bit integer of the trace header that holds it, if one does."""
        byte = int(self.number("byte", 0))
        return Field(byte, "int32", self.number("scale", 1) or 1) if 0 < byte <= 237 else None

    def cards(self) -> list[str]:
        """Return its lines of the text header."""
        words = (
            f"{key}={','.join(quote(value, _SAFE) for value in values)}"
            for key, values in self.words.items()
        )
        text = " ".join([self.kind, quote(self.name, _SAFE), *words])
        pieces = textwrap.wrap(text, _WIDTH - 2, drop_whitespace=False, break_on_hyphens=False)
        return [piece + _MORE for piece in pieces[:-1]] + pieces[-1:]


def entry(kind: str, name: str, **words: object) -> Entry:
    """Make a statement of the values that are not None."""
    listed = {
        k: v if isinstance(v, list | tuple) else [v] for k, v in words.items() if v is not None
    }
    return Entry(kind, name, {key: tuple(map(str, values)) for key, values in listed.items()})


def fits(notes: list[str], entries: Iterable[Entry]) -> bool:
    """Tell whether the text header has room for these."""
    return 1 + len(notes) + sum(len(one.cards()) for one in entries) <= _CARDS


def text_of(notes: list[str], entries: Iterable[Entry]) -> str:
    """Return the 3,200 characters of a text header."""
    lines = [TITLE, *notes, *(card for one in entries for card in one.cards())]
    lines += [""] * (_CARDS - len(lines)) + ["SEG Y REV1", "END TEXTUAL HEADER"]
    text = "".join(f"C{number:2d} {line:{_WIDTH}.{_WIDTH}}" for number, line in enumerate(lines, 1))
    return re.sub(r"[^ -~]", "?", text)


def parse(text: str) -> list[Entry]:
    """Return the statements of a text header, or none if we did not write it."""
    lines = "\n".join(card[4:] for card in text.splitlines()).replace(_MORE + "\n", "").splitlines()
    if lines[:1] != [TITLE]:
        return []
    entries = []
    for found in filter(None, map(_STATEMENT.fullmatch, lines)):
        pairs = (word.partition("=") for word in found[3].split())
        words = {
            key: tuple(map(unquote, text.split(","))) if text else () for key, _, text in pairs
        }
        entries.append(Entry(found[1], unquote(found[2]), words))
    return entries if any(one.kind == "TRACES" for one in entries) else []
