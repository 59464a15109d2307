"""Names on a plan, of which none hides another, with a numbered key for those that do not fit."""

from functools import cache

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from shapely import Geometry

from fem_mfg.views.style import INK, plain

#: In points: the type of a name, and that of a number and of the key.
_NAME, _NUMBER = 8, 7
#: In inches: the width of a column of the key, and the height of its rows.
_COLUMN, _ROW = 2.3, 0.14
_LONGEST = 34


class Labels:
    """The labels of one panel, at a `scale` in metres an inch; `key` lists the numbered names."""

    def __init__(self, axes: Axes, scale: float, key: list[str]):
        self.axes, self.scale, self.key = axes, scale, key
        self.taken = np.empty((0, 4))
        self.omitted = 0

    def half(self, text: str, size: float = _NAME) -> np.ndarray:
        """Return half the width and half the height of a label, in metres."""
        return self.scale * np.array([_inches(text, size) / 2 + size / 240, size / 90])

    def near(self, text: str, hue: str, spot: np.ndarray, anchor: np.ndarray) -> None:
        """Write a name at a spot or the nearest free one, with a leader to `anchor` if it moved."""
        half = self.half(text)
        steps = np.array([0, *(sign * k for k in range(1, 12) for sign in (-1, 1))])
        spots = spot + np.outer(steps, (0, 2.1 * half[1]))
        if not len(free := self._free(spots, half)):
            self.omitted += 1
            return
        self._write(text, hue, free[0], _NAME)
        if (free[0] != spot).any():
            self.axes.plot(*np.transpose([anchor, free[0]]), color=hue, lw=0.6)

    def within(self, name: str, hue: str, spots: np.ndarray, area: Geometry | None = None) -> None:
        """Write a name at the first of some spots where it fits in an area, or else its number."""
        number = str(len(self.key) + 1)
        for text, size, inside in (
            (name, _NAME, area),
            (number, _NUMBER, area),
            (number, _NUMBER, None),
        ):
            if text is name and area is None:
                continue
            half = self.half(text, size)
            free = self._free(spots, half)
            if inside is not None:
                free = free[
                    shapely.contains(inside, shapely.box(*(free - half).T, *(free + half).T))
                ]
            if len(free):
                self.key += [] if text is name else [name]
                self._write(text, hue, free[0], size)
                return
        self.omitted += 1

    def _free(self, spots: np.ndarray, half: np.ndarray) -> np.ndarray:
        clearances = abs(spots[:, None] - self.taken[:, :2]) - self.taken[:, 2:] - half
        return spots[(clearances >= 0).any(axis=2).all(axis=1)]

    def _write(self, text: str, hue: str, spot: np.ndarray, size: float) -> None:
        self.taken = np.vstack([self.taken, [*spot, *self.half(text, size)]])
        frame = {
            "boxstyle": "round,pad=0.2",
            "fc": "white",
            "ec": hue,
            "alpha": 0.9,
            "lw": size / 10,
        }
        x, y = spot
        self.axes.text(
            x, y, plain(text), size=size, ha="center", va="center", color=INK, bbox=frame
        )


def abbreviated(name: str) -> str:
    """Return a long name without its middle, since its end often tells it from others."""
    return name if len(name) <= _LONGEST else f"{name[: _LONGEST - 15]}…{name[-14:]}"


def add_key(figure: Figure, key: list[str], omitted: int) -> None:
    """Lengthen a figure at its top, and list the numbered names there in columns."""
    rows = [f"{number}  {plain(name)}" for number, name in enumerate(map(abbreviated, key), 1)]
    rows += [f"{omitted:,} more names have no room here"] * bool(omitted)
    if not rows:
        return
    width, height = figure.get_size_inches()
    count = -(-len(rows) // max(int(width / _COLUMN), 1))
    whole = height + count * _ROW + 0.2
    figure.set_size_inches(width, whole)
    figure.set_layout_engine("constrained", rect=(0, 0, 1, height / whole))
    for column, start in enumerate(range(0, len(rows), count)):
        x, text = (0.2 + column * _COLUMN) / width, "\n".join(rows[start : start + count])
        figure.text(x, 1 - 0.1 / whole, text, size=_NUMBER, va="top", color=INK, linespacing=1.4)


@cache
def _inches(text: str, size: float) -> float:
    return (
        text_to_path.get_text_width_height_descent(text, FontProperties(size=size), False)[0] / 72
    )
