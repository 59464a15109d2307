"""What a sweep found, in sentences and in a short table, for the terminal and the report."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from fem_mfg.results.sweep import CONVERGED, is_number, main_of
from fem_mfg.views import measures
from fem_mfg.views.style import listing, number
from fem_mfg.views.sweep.pictures import Rows, chief_measures, curves_of, short

#: A grid with more curves than this gets one sentence on its best and worst points.
_MOST_CURVES = 4
#: What follows a change of bottleneck is little if it is under this share of the gain before.
_LITTLE = 0.25
_Vary = dict[str, list[Any]]


def sentences(vary: _Vary, rows: Rows) -> list[str]:
    """Return how the measure that suits a crowd changes, and where the worst bottleneck does."""
    solved = [row for row in rows if row["status"] == CONVERGED]
    key = measures.shared_measure(map(main_of, solved))
    if key is None or len(solved) < 2:
        return []
    key = "delay" if key == "journey_time" else key
    across, others, curves = curves_of(vary, solved)
    if len(curves) > _MOST_CURVES:
        found = [_extremes(solved, [across, *others], key)]
    else:
        found = []
        for curve in curves.values():
            text = _along(curve, across, key)
            lead = f"With {_setting(curve[0], others)}: {text[0].lower()}" if others else text[0]
            found.append(lead + text[1:])
    return [*found, *_cautions(solved, [across, *others], key)]


def _along(rows: Rows, across: str, key: str) -> str:
    """Return a sentence on the points of one curve."""
    if not all(is_number(row[across]) for row in rows):
        return _extremes(rows, [across], key)
    rows = sorted(rows, key=lambda row: row[across])
    known = [row for row in rows if main_of(row)[key] is not None]
    if len(known) < 2:
        return _extremes(rows, [across], key)
    places, values = [short(row[across]) for row in known], [main_of(row)[key] for row in known]
    worst = [main_of(row).get("worst_bottleneck") for row in known]
    changes = [k for k in range(1, len(known)) if worst[k] != worst[k - 1]]
    last = next((k for k in changes if _gains_little(values, k)), len(known) - 1)
    text = f"{_trend(key, values[: last + 1], places)} as {_name(across)} goes from {places[0]} to "
    text += places[last]
    for change, end in pairwise([*changes, len(known)]):
        span = f"from {places[change]} " + ("on" if end == len(known) else f"to {places[end - 1]}")
        span = f"at {places[change]}" if end == change + 1 else span
        if worst[change] is None:
            text += f"; {span} no place holds people up"
            continue
        text += f"; {span} the worst bottleneck is {worst[change]}"
        text += f" in place of {worst[0]}" if change == changes[0] and worst[0] else ""
    if last < len(known) - 1:
        text += f", and more gain little ({_seconds(values[-1])} at {places[-1]})"
    if not changes and worst[0]:
        text += f"; the worst bottleneck is {worst[0]} throughout"
    return f"{text}.{_missing(rows, [across], key)}"


def _gains_little(values: Sequence[float], start: int) -> bool:
    """Return whether the values fall up to an index, and then hardly change."""
    gain = values[0] - values[start]
    return gain > 0 and max(abs(value - values[start]) for value in values[start:]) < _LITTLE * gain


def _trend(key: str, values: Sequence[float], places: Sequence[str]) -> str:
    words, first, last = measures.MAIN[key][0], values[0], values[-1]
    if measures.same(values):
        return f"{words} stays at {_seconds(first)}"
    span = f"from {_seconds(first)} to {_seconds(last)}"
    for turn, what in ((min(values), "low"), (max(values), "high")):
        if not (measures.same([turn, first]) or measures.same([turn, last])):
            where = places[values.index(turn)]
            return f"{words} goes {span}, with a {what} of {_seconds(turn)} at {where},"
    return f"{words} {'falls' if last < first else 'rises'} {span}"


def _extremes(rows: Rows, keys: Sequence[str], key: str) -> str:
    """Return a sentence on the best and the worst of some points."""
    words = measures.MAIN[key][0]
    known = [row for row in rows if main_of(row)[key] is not None]
    if not known:
        return f"No point has a {words.lower()} within its horizon."
    known.sort(key=lambda row: main_of(row)[key])

    def point(row: dict[str, Any]) -> str:
        worst = main_of(row).get("worst_bottleneck")
        place = f" (the worst bottleneck is {worst})" if worst else ""
        return f"{_seconds(main_of(row)[key])} with {_setting(row, keys)}{place}"

    text = f"{words} is {point(known[0])}"
    if len(known) > 1 and measures.same([main_of(row)[key] for row in known]):
        text += ", and within 1% of that at the other points"
    elif len(known) > 1:
        text = f"{words} ranges from {point(known[0])} to {point(known[-1])}"
    return f"{text}.{_missing(rows, keys, key)}"


def _missing(rows: Rows, keys: Sequence[str], key: str) -> str:
    points = [_setting(row, keys) for row in rows if main_of(row)[key] is None]
    where = f"with {listing(points)}" if len(points) <= 3 else f"at {len(points)} points"
    return f" There is none within the horizon {where}." if points else ""


def _cautions(rows: Rows, keys: Sequence[str], key: str) -> Iterator[str]:
    """Yield a sentence if the best point owes its mean to those who have not arrived."""
    if known := [row for row in rows if main_of(row)[key] is not None]:
        best = min(known, key=lambda row: main_of(row)[key])
        if any(measures.serves_more(main_of(row), main_of(best)) for row in known):
            yield (
                f"The least figure, with {_setting(best, keys)}, leaves out the rest of the time "
                f"of {main_of(best)['unfinished']:,.0f} people who are still on their way. That is "
                "a greater share than at another point, so it flatters that design."
            )


def _seconds(value: float) -> str:
    return number(round(value, 1), "s")


def _name(key: str) -> str:
    return key.removeprefix("parameters.")


def _setting(row: dict[str, Any], keys: Sequence[str]) -> str:
    return ", ".join(f"{_name(key)} = {short(row[key])}" for key in keys)


def table(vary: _Vary, rows: Rows) -> list[list[str]]:
    """Return a heading and a row for each point, with its values and its main figures."""
    columns = measures.columns(map(main_of, rows))
    dotted = [] if columns else chief_measures(vary, rows)
    failed = any(row["status"] != CONVERGED for row in rows)
    headings = [*columns.values(), *(key.removeprefix("populations.") for key in dotted)]
    return [[*map(_name, vary), *headings, *["Status"] * failed]] + [
        [short(row[key]) for key in vary]
        + [measures.cell(main_of(row), key) for key in columns]
        + [number(row.get(key)) for key in dotted]
        + [row["status"]] * failed
        for row in rows
    ]
