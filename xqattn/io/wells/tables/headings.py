"""Recognise the columns of well tables, and their units, from their headings."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from xqattn.io.wells.tables.cells import Cell

LENGTH_UNITS = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("ft", "f", "foot", "feet", "'"), "ft"),
}
TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "msecs", "millisecond", "milliseconds"), "ms"),
}
ANGLE_UNITS = {
    **dict.fromkeys(("deg", "dega", "degs", "degree", "degrees", "°"), "deg"),
    **dict.fromkeys(("rad", "radian", "radians"), "rad"),
}
_UNITS = {*LENGTH_UNITS, *TIME_UNITS, *ANGLE_UNITS}
_UNITS |= {"km", "cm", "mm", "kft", "us", "μs", "usec", "samples", "sample", "gon", "grad"}
_UNITS |= {"inch", "inches", "dm"}
_DATUMS = ("kb", "rkb", "rt", "brt", "df", "bdf")
_FILLERS = {"in", "below", "from", "of", "the", *_DATUMS}
_PHRASES = re.compile(
    r"first ?(break|arrival)( ?(time|pick))?|(measured|receiver|geophone) depth|travel time"
    r"|(one|two) ?way( time)?|tvd ss|(formation|top) (name|depth)"
    r"|(true|vertical) (vertical|depth)|true vertical depth"
)
_LONGEST = 200
_SEA = r"sub ?sea|(m|ft)?(ss|[ab]?msl|[ab]sl)|sea ?level|srd"
#: Of these, the first that a text holds says what kind of depth it speaks of.
_KIND_OF_DEPTH = re.compile(
    r"\b(?:(?P<measured>measured|(depth|top)?md\w{,4}|along ?hole|ahd)"
    r"|(?P<vertical>\w*tvd\w*|t v d|vd|true ?vert\w*|vert(ical)? ?(dep\w*|tops?|m|ft|$)|^z)"
    rf"|(?P<sea>(depth|top)?({_SEA})|^elev\w*|below (seismic )?datum))\b"
)


@dataclass(frozen=True)
class Column:
    """A quantity to look for.

    ``headings`` holds groups of names without spaces or units, the most telling group first.
    A column without ``units`` holds text.
    """

    headings: tuple[str, ...]
    units: Mapping[str, str] = field(default_factory=dict)
    required: bool = True
    #: A pattern for further names, which count last.
    others: str = ""

    def rank(self, key: str) -> int | None:
        """Return the number of the group that holds this name."""
        last = len(self.headings) if self.others and re.fullmatch(self.others, key) else None
        return next((k for k, group in enumerate(self.headings) if key in group.split()), last)


def _words(cell: Cell) -> list[str]:
    words = re.findall(
        r"[^\W_]+|°|(?<=[(\[])'(?=[)\]])",
        unicodedata.normalize("NFKC", str(cell)[:_LONGEST]).lower(),
    )
    # As in mMD and ftKB.
    fused = (re.fullmatch(rf"(m|ft)(md|tvd|tvdss|{'|'.join(_DATUMS)})+", word) for word in words)
    return [
        part
        for word, match in zip(words, fused, strict=True)
        for part in ((match[1], re.sub("^(m|ft)", "", word)) if match else (word,))
    ]


@functools.lru_cache(2**14)
def split_heading(cell: Cell) -> tuple[str, str | None]:
    """Split ``First break (ms)`` into the name ``firstbreak`` and the unit ``ms``."""
    words = _words(re.sub(r"(?<=[a-z]{2})(?=(M|Ft|S|Ms)$)", " ", str(cell)[:_LONGEST]))
    if words[1:] and re.search(r"(?i)\bin\.?[)\]]$", str(cell)[-9:]):
        words = [*words[: -3 if words[-3:-1] == ["0", "1"] else -1], "inches"]
    units = [word for word in words if word in _UNITS]
    key = "".join(word for word in words if word not in _UNITS and word not in _FILLERS)
    return key, "/".join(units) or None


def join_spaced_headings(cells: list[Cell]) -> list[Cell]:
    """Mend headings that a split at single spaces has cut, such as ``First break (ms)``."""
    joined: list[Cell] = []
    for cell in cells:
        continues = joined and (
            (not split_heading(cell)[0] and bool(_words(cell)))
            or _PHRASES.fullmatch(" ".join(_words(joined[-1]) + _words(cell)[:1]))
            or str(cell).startswith(("(", "["))
            or re.search(r"[(\[][^)\]]*$", str(joined[-1])[:_LONGEST])
        )
        if continues:
            joined[-1] = f"{joined[-1]} {cell}"
        else:
            joined.append(cell)
    return joined


def stacked_heading(above: Sequence[Cell], heading: Cell, below: Cell) -> Cell:
    """Join a heading that runs over rows, where the rest changes its meaning: Vertical / Depth."""
    near = above[-1] if above else ""
    if heading == "":
        # A heading of one row stands beside those of two.
        key = split_heading(near)[0]
        return near if WELL.rank(key) is not None or TOPS["formation"].rank(key) == 0 else ""
    if not any((*above, below)):
        return heading
    best = heading
    for parts in ((heading, below), (near, heading), (near, heading, below)):
        key = split_heading(joined := " ".join(map(str, parts)).strip())[0]
        if key != split_heading(heading)[0] and key in _KNOWN:
            best = joined
    if split_heading(best)[0] in _ANY_DEPTH:
        whole = " ".join(map(str, (*above, heading, below))).strip()
        if any(is_vertical(part) for part in (*above, below, whole)):
            return whole
    return best


@functools.lru_cache(2**14)
def kind_of_depth(text: Cell) -> str | None:
    """Return ``"measured"``, ``"vertical"`` or ``"sea"`` (from sea level), if a text says."""
    words = " ".join(_words(re.sub("(?<=[a-z])(?=[A-Z]{2})", " ", str(text)[:_LONGEST])))
    found = _KIND_OF_DEPTH.search(words)
    kind = found and found.lastgroup
    # "KB is 30 m above sea level" is said of a measured depth.
    if kind == "sea" and re.search(rf"\b({'|'.join(_DATUMS)}|kelly|rotary|above)\b", words):
        return None
    from_sea = kind == "vertical" and re.search(rf"(tvd|\b)({_SEA})(tvd|\b)|^z\b", words)
    return "sea" if from_sea else kind


def is_vertical(text: Cell) -> bool:
    """Tell whether a heading or a note speaks of a vertical depth, from any datum."""
    return kind_of_depth(text) in ("vertical", "sea")


def is_subsea(text: Cell) -> bool:
    """Tell whether a heading speaks of a vertical depth from sea level."""
    return kind_of_depth(text) == "sea"


def is_two_way(heading: str) -> bool:
    """Tell whether a heading names two-way time."""
    return re.search("twt|twoway|2way", split_heading(heading)[0]) is not None


_MD = "md measureddepth depthmd mddepth mdepth alongholedepth ahd mdkb mdrt mdrkb"
_DEPTH = "depth dept receiverdepth geophonedepth recdepth leveldepth tooldepth"
_ONE_WAY = "owt oneway onewaytime onewaytraveltime owtime 1waytime timeowt owttime"
_ANY_DEPTH = f"{_DEPTH} top tops topdepth depthtop".split()
_TVD = Column(
    (
        "tvd depthtvd tvddepth trueverticaldepth verticaldepth truevertdepth vertdepth "
        "truevertical vd tvdcalc calctvd tvdcalculated calculatedtvd tvdcomputed computedtvd "
        + " ".join(f"tvd{datum}" for datum in _DATUMS),
    ),
    LENGTH_UNITS,
    required=False,
)
_TVDSS = Column(
    ("tvdss depthtvdss sstvd tvdmsl tvdsubsea subseatvd subseadepth subsea",), LENGTH_UNITS, False
)
#: Every column with one of these headings helps to tell the wells of a table apart.
WELL = Column(
    (
        " ".join(
            f"{thing}{label}"
            for thing in ("well", "wellbore", "borehole", "hole", "drillhole", "wlbwellbore")
            for label in (
                *("", "name", "id", "identifier", "no", "number", "label", "code", "alias", "uid"),
                *("shortname", "sidetrack"),
            )
        )
        + " uwi ubhi api apino apinumber api10 api12 api14 uwiapi apiuwi welluwi wellapi bhid "
        "uniquewellid uniquewellidentifier commonwellname wlbname wellidentifierwellname sidetrack "
        "uwi10 uwi12 uwi14 uwi16 brønn brønnbane puits pozo poço bohrung скважина",
    ),
    required=False,
)
#: Columns that say, row by row, what a depth is.
ABOUT_DEPTH = {
    "depth_type": Column(
        (
            "depthtype depthreference depthref depthdomain",
            "domain reference datum",
            "type unit units",
        ),
        required=False,
    ),
    "depth_units": Column(("depthunits depthunit depthuom",), required=False),
}

PICKS = {
    "depth": Column((_MD, _DEPTH), LENGTH_UNITS),
    "first_break": Column(
        (
            "firstbreak firstbreaks firstbreaktime firstbreakpick fb fbp fbt fbtime fbpick "
            "firstarrival firstarrivaltime",
            "pick picks picktime pickedtime timepick arrival arrivaltime observedtime rawtime",
            f"time traveltime transittime tt t {_ONE_WAY}",
        ),
        TIME_UNITS,
    ),
    "shot": Column(("shot shotid shotno shotnumber shotpoint sp",), required=False),
    "source": Column(("source sourceid",), required=False),
    "sweep": Column(("sweep sweepno sweepnumber",), required=False),
    "component": Column(("component comp",), required=False),
    "wave": Column(("wave wavetype",), required=False),
}
TOPS = {
    "depth": Column((f"{_MD} topmd mdtop", "topdepth depthtop", _DEPTH, "top tops"), LENGTH_UNITS),
    "formation": Column(
        (
            "formation formationname topname formationtop fm",
            "surface marker horizon zone layer unit pick",
            "name",
            "top tops",
        ),
        required=False,
    ),
}
CHECK_SHOTS = {
    "depth": PICKS["depth"],
    "traveltime": Column(
        (
            f"{_ONE_WAY} verticaltime correctedtime",
            "twt twtt twoway twowaytime twowaytraveltime twtime 2waytime timetwt twttime twtpicked",
            "twtauto",
            "time traveltime tt t firstbreak",
        ),
        TIME_UNITS,
    ),
    "tvd": _TVD,
    "tvdss": _TVDSS,
}
DEVIATION = {
    "depth": PICKS["depth"],
    "inclination": Column(
        ("inclination inc incl", "deviation dev devi drift angle"), ANGLE_UNITS, required=False
    ),
    "azimuth": Column(
        ("azimuth azi azim az hazi", "azimtn azimuthtrue", "azimgn azimuthgrid", "direction"),
        ANGLE_UNITS,
        required=False,
    ),
    "tvd": _TVD,
    # A vertical depth from any other datum still checks the angles.
    "tvdss": Column(
        (*_TVDSS.headings, "z elevation elev"),
        LENGTH_UNITS,
        required=False,
        others=r"(depth)?(tvd|truevert|verticaldep)(?!.*(err|unc|diff|delta|chang|sigma|plan))\w+",
    ),
}
_KNOWN = {
    key
    for table in (PICKS, TOPS, CHECK_SHOTS, DEVIATION)
    for column in table.values()
    for key in " ".join(column.headings).split()
}
