"""One self-contained HTML page, which escapes all the text that it is given."""

import base64
import hashlib
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from fem_mfg.results.moves import protect_user_file, record
from fem_mfg.text import whole
from fem_mfg.views.stage import MARGIN, Stage, data_url
from fem_mfg.views.style import number

#: A list of more rows than this is folded away.
LONG = 12
#: A time slider has at most this many intervals.
MOST_INTERVALS = 1000

_TEMPLATES = Environment(loader=PackageLoader("fem_mfg.views"), autoescape=True, trim_blocks=True)
_TEMPLATES.globals |= {"number": number, "MARGIN": MARGIN}
_PARTS: Any = _TEMPLATES.get_template("parts.html").module


class Marked(NamedTuple):
    """A cell of a table, whose `kind` may be "met", "failed", or "key" for small print."""

    text: str
    kind: str | None = None


def _cell(value: Any) -> Marked:
    if isinstance(value, Marked):
        return value
    if isinstance(value, bool):
        return Marked("yes" if value else "no")
    return Marked(number(value) if value is None or isinstance(value, float) else str(value))


def _with_unit(figure: str) -> tuple[str, str]:
    amount, _, unit = figure.partition(" ")
    return (amount, unit) if amount[-1:].isdigit() and unit[:1].isalpha() else (figure, "")


def _slider(animations: Sequence[np.ndarray]) -> np.ndarray:
    """Return evenly spaced times that span all animations, at their shortest frame interval."""
    frames = np.unique(np.concatenate(animations).round(6))
    if len(frames) <= max(map(len, animations)):  # one animation has the frames of all
        return frames
    start, end = frames[0], frames[-1]
    interval = min(times[1] - times[0] for times in animations if len(times) > 1)
    interval = max(interval, (end - start) / MOST_INTERVALS)
    return np.append(np.arange(start, end - 1e-6 * interval, interval), end).round(6)


class Page:
    """A report, built from the top down and then written."""

    def __init__(self, title: str, subtitle: str = "", author: str = ""):
        self.title, self.subtitle, self.author = title, subtitle, author
        #: The floor of a building that is shown first.
        self.floor = ""
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        """Add the heading of a section."""
        self._parts.append(_PARTS.element("h2", text))

    def text(self, text: str, large: bool = False) -> None:
        """Add a paragraph."""
        self._parts.append(_PARTS.element("p", text, "large" if large else None))

    def warning(self, text: str) -> None:
        """Add a paragraph that is marked as a warning."""
        self._parts.append(_PARTS.element("p", text, "warning"))

    def answers(self, answers: Iterable[tuple[str, str, str]], title: str = "") -> None:
        """Add a tile for each main figure, given as (its name, its value with the unit, a note)."""
        tiles = [(what, *_with_unit(figure), note) for what, figure, note in answers]
        self._parts.append(_PARTS.answers(tiles, title))

    def table(
        self,
        header: Sequence[str],
        rows: Iterable[Sequence[Any]],
        figures: bool = True,
        behind: str = "",
    ) -> None:
        """Add a table, with three digits for floats and a dash for None.

        With `figures`, the columns are aligned on the right. With `behind`, the table is folded
        away until the reader clicks on those words.
        """
        if cells := [list(map(_cell, row)) for row in rows]:
            self._parts.append(_PARTS.table(header, cells, figures, behind))

    def charts(
        self, charts: Iterable[tuple[str, Figure]], vector: bool = True, behind: str = ""
    ) -> None:
        """Add (caption, figure) pairs side by side, as SVG if `vector` and else as PNG."""
        shown = []
        for caption, figure in charts:
            if engine := figure.get_layout_engine():  # or `savefig` would draw the figure twice
                engine.execute(figure)
                figure.set_layout_engine(None)
            file = io.BytesIO()
            metadata = {"Date": None, "Creator": None} if vector else {}
            figure.savefig(file, format="svg" if vector else "png", dpi=130, metadata=metadata)
            address = data_url(file.getvalue(), "image/svg+xml" if vector else "image/png")
            shown.append((caption, address, round(100 * figure.get_figwidth())))
        if shown:
            self._parts.append(_PARTS.charts(shown, behind))

    def stages(self, *rows: Sequence[Stage]) -> None:
        """Add rows of maps. If anything on them moves, they share one time slider."""
        times = _slider([stage.times for row in rows for stage in row])
        floors = dict.fromkeys(stage.floor for row in rows for stage in row if stage.floor)
        opening = next(stage.opening for row in rows for stage in row)
        first = int(np.abs(times - opening).argmin())
        self._parts.append(_PARTS.stages(rows, times.tolist(), first, list(floors), self.floor))

    def write(self, path: Path) -> Path:
        """Write the page, record it as part of the result in its folder, and return its path."""
        script = _TEMPLATES.get_template("page.js").render()
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        content = {"page": self, "parts": self._parts, "script": script, "digest": digest}
        page = _TEMPLATES.get_template("page.html").render(content)
        protect_user_file(path)
        with whole(path) as draft:
            draft.write_text(page, encoding="utf-8", errors="replace")
            record(path.parent, [path], draft)
        return path
