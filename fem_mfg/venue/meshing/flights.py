"""Triangulate an unrolled stair, and find the curve along which it is drawn in plan."""

from itertools import pairwise

import numpy as np

#: Metres. A stair's cells are no smaller than those at its ends, nor than this.
_FINEST = 0.3
_SAMPLES = np.linspace(0, 1, 201)


def unrolled(first: np.ndarray, second: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and cells of a strip along x, given the edge lengths at its two ends.

    The nodes of the first end come first and those of the second last, each in order of y.
    """
    ends = [np.append(0, np.cumsum(edges)) - edges.sum() / 2 for edges in (first, second)]
    size = max(_FINEST, first.mean(), second.mean())
    shares = np.linspace(0, 1, max(2, round(length / size)) + 1)
    widths = np.interp(shares[1:-1], (0, 1), (first.sum(), second.sum()))
    inner = [np.linspace(-w / 2, w / 2, max(2, round(w / size)) + 1) for w in widths]
    rows = [ends[0], *inner, ends[1]]
    x = np.repeat(shares * length, list(map(len, rows)))
    y, starts, cells = np.concatenate(rows), np.cumsum([0, *map(len, rows)]), []
    for (a, stop_a), (b, stop_b) in pairwise(pairwise(starts.tolist())):
        while a + 1 < stop_a or b + 1 < stop_b:
            # Between parallel rows, this is the choice that makes Delaunay triangles.
            if b + 1 == stop_b or (a + 1 < stop_a and y[a] + y[a + 1] < y[b] + y[b + 1] + 1e-9):
                cells.append((a, b, a := a + 1))
            else:
                cells.append((a, b, b := b + 1))
    return np.column_stack([x, y]), np.array(cells)


def in_plan(points: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return unrolled points in plan, given the nodes of the two ends in plan, in order of y.

    The course leaves one end and meets the other at right angles. If it has to turn, it swings
    out far enough to be as long as the stair is.
    """
    length = points[:, 0].max()
    lines = [end[[0, -1]] @ (1, 1j) for end in (first, second)]
    start, stop = (line.mean() for line in lines)
    leaving, arriving = (-1j * np.exp(1j * np.angle(line[1] - line[0])) for line in lines)
    chord, u = stop - start, _SAMPLES
    alike = (leaving / arriving).real > 0.5
    ahead = alike and (chord / leaving).real > abs(chord) / 2 > length / 8

    def course(reach: float) -> np.ndarray:
        swing = u * (1 - u) * ((1 - u) * leaving - u * arriving)
        swing += (alike and not ahead) * 0.25j * leaving * np.sin(np.pi * u) ** 2
        return start + chord * u * u * (3 - 2 * u) + reach * swing

    reaches = np.linspace(abs(chord), abs(chord) + 4 * length, 1 if ahead else 100)
    centre = min(map(course, reaches), key=lambda line: abs(abs(np.diff(line)).sum() - length))
    walked = np.append(0, np.cumsum(abs(np.diff(centre))))
    centre = np.interp(u * walked[-1], walked, centre)
    headings = np.unwrap(np.angle(np.r_[leaving, np.diff(centre)[1:], arriving]))
    from scipy.ndimage import gaussian_filter1d  # here, as it would slow the start of every run

    # A sharp turn is spread over about the stair's width, as on a landing.
    blur = min(0.15, np.ptp(points[:, 1]) / length / 2) * len(u)
    smooth = gaussian_filter1d(headings, blur, mode="nearest")
    smooth += np.interp(u, (0, 1), (headings - smooth)[[0, -1]])
    shares = points[:, 0] / length
    drawn = np.interp(shares, u, centre) + points[:, 1] * 1j * np.exp(
        1j * np.interp(shares, u, smooth)
    )
    return np.column_stack([drawn.real, drawn.imag])
