"""Name the points of a chart, so that no name hides another name, a point or a line.

Each name in turn takes the cheapest of a fixed set of places around its point, as in the greedy
method of Christensen, Marks and Shieber (1995), "An empirical study of algorithms for point-feature
label placement", ACM Transactions on Graphics 14(3). A name that is far off gets a leader line.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from pyomo_epi.output.figures import layout, style

MOST_POINTS = 40
"""About as many names as one panel holds."""
_MOST_LINES = 5
# Lengths are in points.
_DISTANCES = (4, 11, 18, 27, 38, 52, 70, 95, 125)
_DIRECTIONS = np.exp(1j * np.radians([45, 0, 90, 225, 315, 180, 270, 135, *np.arange(15, 360, 30)]))
_MARKER, _SAME, _SPACING, _NEAR = 2.5, 3.0, 2.0, 30.0
_PADDING = np.array([2.5, 1.0])
# What a place costs, against 1 for each point of distance.
_HIDES, _CROSSES, _UNCLEAR = 1000, 60, 80
_LEADER = {"arrowstyle": "-", "color": style.GREY, "lw": 0.4, "shrinkA": 0, "shrinkB": 2}


class _Spot(NamedTuple):
    """A place for a name."""

    distance: float
    box: np.ndarray
    """Left, bottom, right and top."""
    leader: np.ndarray
    """Points along the line from the named point to the box."""


def label_points(axes: Axes, names: Sequence[str], x: Sequence[float], y: Sequence[float]) -> None:
    """Call it last, when the limits of the axes and their place on the page are settled."""
    axes.figure.figure.draw_without_rendering()
    scale = 72 / axes.figure.dpi
    places = axes.transData.transform(np.column_stack([x, y])) * scale
    groups: dict[int, list[str]] = {}
    for at in np.flatnonzero(np.isfinite(places).all(axis=1)).tolist():
        twin = next((k for k in groups if np.hypot(*(places[k] - places[at])) < _SAME), at)
        groups.setdefault(twin, []).append(names[at])
    ink = np.vstack([np.zeros((0, 2)), *(_along(one * scale) for one in _lines(axes))])
    # A line through thousands of points needs no more ink than one through a few.
    ink = ink[np.unique(ink.round(), axis=0, return_index=True)[1]]
    boxes, frame = np.zeros((0, 4)), np.multiply(axes.bbox.extents, scale)
    placed: dict[str, Any] = {"textcoords": "offset points", "in_layout": False}
    words: dict[str, Any] = {"size": layout.points_of("xtick.labelsize"), "ha": "center"}
    # The crowded points choose first, while there is still room near them.
    for at in sorted(groups, key=lambda k: -(np.hypot(*(places - places[k]).T) < _NEAR).sum()):
        own, others = groups[at], places[[k for k in groups if k != at]]
        # Points that the eye cannot tell apart share a list of their names.
        each = math.ceil(len(own) / _MOST_LINES)
        text = ",\n".join(", ".join(own[k : k + each]) for k in range(0, len(own), each))
        note = axes.annotate(text, (x[at], y[at]), (0, 0), va="center", **words, **placed)
        rings = _rings(places[at], np.multiply(note.get_window_extent().size, scale / 2) + _PADDING)
        best = _cheapest(rings, partial(_costs, frame, others, boxes, ink))
        across, up = (best.box[:2] + best.box[2:]) / 2 - places[at]
        note.set(position=(across, up), multialignment="left" if across >= 0 else "right")
        boxes = np.vstack([boxes, best.box])
        if best.distance > _DISTANCES[0]:
            start = tuple(best.leader[-1] - places[at])
            axes.annotate("", (x[at], y[at]), start, arrowprops=_LEADER, **placed)
            ink = np.vstack([ink, best.leader])


def _rings(point: np.ndarray, half: np.ndarray) -> Iterator[_Spot]:
    """All the spots at each distance, as arrays with a first axis for the direction."""
    headings = np.column_stack([_DIRECTIONS.real, _DIRECTIONS.imag])
    for distance in _DISTANCES:
        touch = point + distance * headings
        centre = touch + half * np.clip(1.5 * headings, -1, 1)
        leaders = np.linspace(point, touch, int(distance / _SPACING) + 2, axis=1)
        yield _Spot(distance, np.hstack([centre - half, centre + half]), leaders)


def _cheapest(rings: Iterator[_Spot], costs: Callable[[_Spot], np.ndarray]) -> _Spot:
    """The rings come nearest first, and no spot costs less than its distance."""
    least = math.inf
    for ring in rings:
        if ring.distance >= least:
            break
        own = costs(ring)
        if own[at := own.argmin()] < least:
            best, least = _Spot(ring.distance, ring.box[at], ring.leader[at]), own[at]
    return best


def _costs(
    frame: np.ndarray, others: np.ndarray, boxes: np.ndarray, ink: np.ndarray, ring: _Spot
) -> np.ndarray:
    """`others` are the other points, `boxes` the names so far, and `ink` points on the lines."""
    box, markers = ring.box, _around(others, _MARKER)
    is_outside = ((box[:, :2] < frame[:2]) | (box[:, 2:] > frame[2:])).any(axis=1)
    hidden = is_outside + _touching(box, np.vstack([boxes, markers])).sum(axis=1)
    crossed = _touching(box, _around(ink, 0)).any(axis=1) * 1 + _entering(ring.leader, boxes)
    if ring.distance > _DISTANCES[0]:
        # A leader that runs through another point seems to end there.
        is_unclear = _entering(ring.leader[:, 1:], markers)
        crossed += _entering(ring.leader[:, 3:], _around(ink, _SPACING / 2))
    else:
        is_unclear = np.any(_touching(box + ring.distance * np.array([-1, -1, 1, 1]), markers), 1)
    return ring.distance + _HIDES * hidden + _CROSSES * crossed + _UNCLEAR * is_unclear


def _lines(axes: Axes) -> list[np.ndarray]:
    joined = (line for line in axes.lines if line.get_linestyle() != "None")
    return [line.get_transform().transform(line.get_xydata()) for line in joined]


def _along(corners: np.ndarray) -> np.ndarray:
    """Points along a line, closer together than a name is high."""
    pairs = itertools.pairwise(corners[np.isfinite(corners).all(axis=1)])
    parts = (np.linspace(a, b, int(np.hypot(*(b - a)) / _SPACING) + 2) for a, b in pairs)
    return np.vstack([np.zeros((0, 2)), *parts])


def _around(points: np.ndarray, reach: float) -> np.ndarray:
    return np.concatenate([points - reach, points + reach], axis=-1)


def _touching(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each box overlaps each of the others, which take the last axis."""
    left, bottom, right, top = np.moveaxis(boxes, -1, 0)[..., None]
    lefts, bottoms, rights, tops = others.T.copy()
    return (left < rights) & (bottom < tops) & (right > lefts) & (top > bottoms)


def _entering(leaders: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    """Whether each leader has a point in any of the boxes."""
    extent = np.append(leaders.min(axis=(0, 1)), leaders.max(axis=(0, 1)))
    return np.any(_touching(_around(leaders, 0), boxes[_touching(extent, boxes)]), axis=(1, 2))
