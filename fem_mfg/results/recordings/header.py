"""Parse the lines above a table of trajectories, for its columns, its unit and its frame rate."""

import re
from dataclasses import dataclass

from fem_mfg.delimited import NUMBER, to_number
from fem_mfg.errors import InputError

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
SECONDS = {"s": 1.0, "ms": 0.001, "min": 60.0}
#: The meaning of the columns where no heading tells it.
ORDER = ("id", "frame", "x", "y")

_SPELLINGS = {
    "m": "m|met(?:er|re)[sn]?",
    "cm": "cm|[cz]entimet(?:er|re)[sn]?",
    "mm": "mm|millimet(?:er|re)[sn]?",
    "ft": "ft|feet|foot",
    "in": "in|inch|inches",
    "s": "s|secs?|seconds?",
    "ms": "ms|msec|milliseconds?",
    "min": "min|minutes?",
    "px": "px|pix|pixels?",
    "km": "km|kilomet(?:er|re)s?",
    "deg": "deg|degrees?",
}
_UNIT = "|".join(_SPELLINGS.values())
_PEOPLE = ("person", "pedestrian", "ped", "agent", "occupant", "participant", "track")
_FLOORS = ("floor", "storey", "story", "level", "etage", "geschoss", "stockwerk")
#: Headings without their case and punctuation. Of two for one meaning, the earlier counts.
_HEADINGS = {
    "id": ["id", "persid", "pid", *(name + end for name in _PEOPLE for end in ("id", ""))],
    "frame": ["frame", "fr", "frameid", "framenumber", "frameno", "framenr", "timestep", "step"],
    "time": ["t", "time", "simtime", "simulationtime", "timestamp", "seconds", "zeit"],
    "end_time": ["endtime"],
    "end_x": ["endx"],
    "end_y": ["endy"],
    "floor": [name + end for name in _FLOORS for end in ("", "id", "name", "number", "no")],
    "location": ["location", "room"],
} | {
    axis: [form.format(axis) for form in ("{}", "pos{}", "{}pos", "position{}", "{}position")]
    + [f"start{axis}", f"{axis}coordinate", f"{axis}coord"]
    for axis in "xyz"
}
_MEANING = {heading: meaning for meaning, names in _HEADINGS.items() for heading in names}
_PROSE = {"is", "are", "in", "the", "and", "of", "by", "for", "with", "from", "at", "to"}
_RATE_WORD = r"frame[ _-]?rate|frames (?:per|a) second|fps"
_RATE = rf"({NUMBER})(?:\s*/\s*([1-9]\d*))?"
# A name such as hall_50fps.pet or x_cm.trc says nothing that can be relied on.
_NAMES_A_FILE = re.compile(r"\w\.[a-z][a-z0-9]{1,5}\b|\b(?:project|file|filename|path)\s*[:=]")


@dataclass(frozen=True)
class Heading:
    """A column's name, without case or punctuation, and its unit if it states one."""

    name: str
    unit: str | None = None

    @property
    def meaning(self) -> str | None:
        """The quantity in the column, such as "id" or "x", or None for an unknown name."""
        return _MEANING.get(self.name)


def unit_named(word: str) -> str:
    """Return the symbol of a unit, however it is spelt. An unknown word is returned as it is."""
    word = word.strip().lower()
    return next((unit for unit, forms in _SPELLINGS.items() if re.fullmatch(forms, word)), word)


def headings_in(line: str) -> list[Heading]:
    """Return the headings in a line, without checking that it is a row of headings."""
    text = re.sub(r"^[#%\s]*(?:[a-z ]+:)?", "", re.sub(r"[\"']", "", line.lower()))
    # Vadere marks a heading with the number of the processor that wrote the column.
    text = re.sub(r"-pid\d+", "", text).strip()
    for mark in (";", r"\|", ",", r"\t\s*"):
        if len(cells := re.split(mark, text)) >= len(ORDER):
            return [_heading(cell) for cell in cells]
    text = re.sub(rf" ?(?:/ ?|\bin (?=(?:{_UNIT})\b))", "/", " ".join(text.split()))
    text = re.sub(r" ?([(\[]) ?(?:in |/)?", r"\1", text)
    words = [_heading(word) for word in text.replace(",", " ").split()]
    # "person id" is one heading, but in "frame id x y" there are four.
    joined: list[Heading] = []
    for word in words:
        if joined and not joined[-1].unit and joined[-1].name + word.name in _MEANING:
            word = Heading(joined.pop().name + word.name, word.unit)
        joined.append(word)
    return joined if is_complete(places(joined)) else words


def _heading(cell: str) -> Heading:
    cell = cell.strip()
    found = re.fullmatch(r"(.+?)[(\[/] *(?:in +)?([^)\]]*)[)\]]?", cell)
    found = found or re.fullmatch(rf"(.+?)(?: in |[ _])({_UNIT})", cell)
    name, unit = (found[1], unit_named(found[2])) if found else (cell, None)
    return Heading(re.sub(r"[\W_]", "", name), unit or None)


def places(headings: list[Heading], *, of_floors: bool = False) -> dict[str, int]:
    """Return the column of each meaning that the headings name: of the paths, or `of_floors`."""
    found = {}
    for meaning, names in _HEADINGS.items():
        named = [k for k, heading in enumerate(headings) if heading.meaning == meaning]
        if named and of_floors == (meaning in ("z", "floor", "location")):
            found[meaning] = min(named, key=lambda k: names.index(headings[k].name))
    return found


def is_complete(found: dict[str, int]) -> bool:
    """Return whether the columns include id, x, y, and either the frame or the time."""
    return {"id", "x", "y"} <= found.keys() and bool({"frame", "time"} & found.keys())


def could_be_headings(line: str, width: int) -> bool:
    """Return whether a line that lacks some known names may still head `width` columns."""
    headings = headings_in(line)
    names = {heading.name for heading in headings}
    if ":" in line or names & _PROSE or any(name[:1].isdigit() for name in names):
        return False
    return len(headings) == width or (len(headings) >= len(ORDER) and len(places(headings)) >= 2)


def places_by_order(headings: list[Heading]) -> dict[str, int]:
    """Return the column of each meaning in the usual order, unless a heading contradicts it."""
    named = places(headings)
    order = [("time" if name == "frame" and named.get("time") == 1 else name) for name in ORDER]
    for meaning, place in named.items():
        if (place < len(order) or meaning in order) and order[place : place + 1] != [meaning]:
            raise InputError(
                f"has {meaning} in column {place + 1}, and headings that do not name all of id, "
                "frame or time, x and y; give the columns those headings"
            )
    return {meaning: place for place, meaning in enumerate(order)}


def frame_rate(lines: list[str]) -> float | None:
    """Return the frames a second that some lines state, or None if they state none.

    A line that gives only the rate takes precedence over a mention in another comment.
    """
    own = rf"^[\W_]*(?:(?:{_RATE_WORD})(?:\W*(?:fps|hz|1/s))?[^\w+-]*?{_RATE}|{_RATE}\s*fps\W*$)"
    comment = rf"(?<![\w-])(?:(?:{_RATE_WORD})\b[^\d-]*{_RATE}|(?<![.,]){_RATE}\s*fps\b)"
    lowered = [line.lower() for line in lines]
    for pattern, chosen in ((own, lowered), (comment, _comments(lines))):
        rates = {_rate(found) for line in chosen if (found := re.search(pattern, line))}
        if len(rates) > 1:
            listed = " and ".join(f"{rate:g}" for rate in sorted(rates)[:2])
            raise InputError(f"gives the frame rate as both {listed}; keep one, or split the file")
        if rates:
            return rates.pop()
    return None


def _rate(found: re.Match[str]) -> float:
    frames, seconds = (found[1], found[2]) if found[1] else (found[3], found[4])
    return to_number(frames) / float(seconds or 1)


def unit_in_comments(lines: list[str]) -> str | None:
    """Return the unit of length in a comment such as `X,Y: coordinates (in metres)`, or None."""
    patterns = (
        rf"\bx\s*(?:[/(\[_]|in\b)\s*(?:in\s+)?({_UNIT})\b",
        rf"(?:\bx\b|coordinates|positions|\bunits?\b).*?(?:\bin\s+|[(\[](?!in\s))({_UNIT})\b",
        rf"\bunits?\b(?: of length)?[\s:=,;\"]*(?!in\s)({_UNIT})\b",
    )
    for pattern in patterns:
        for line in _comments(lines):
            for unit in map(unit_named, re.findall(pattern, line)):
                if unit not in SECONDS and unit != "deg":
                    return unit
    return None


def _comments(lines: list[str]) -> list[str]:
    return [line for line in map(str.lower, lines) if not _NAMES_A_FILE.search(line)]
