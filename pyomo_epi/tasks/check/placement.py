"""Place the boxes, arrows and labels of a compartment diagram. Lengths are in points.

Boxes go in columns along the flows, and in rows by the mean of their sources (Sugiyama, Tagawa and
Toda, 1981, "Methods for visual understanding of hierarchical system structures"). Annealing then
untangles them (Davidson and Harel, 1996, "Drawing graphs nicely using simulated annealing"). Each
arrow takes, from a few shapes and places for its label, those that collide least with the others.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

_LEAST_GAP, _ROW_GAP, _STUB, _CLEARANCE = 34.0, 52.0, 24.0, 2.5
"""Between columns, between rows, of an arrow with one end, and around a label of 8-point type."""
_SAMPLES = np.linspace(0, 1, 41)[:, None]
_BENDS = (0, 0.14, -0.14, 0.28, -0.28, 0.45, -0.45, 0.7, -0.7)
"""How far an arc's control points lie from its chord, as shares of the chord."""
_MOVES = 8000
"""Of the annealing: about a second, which untangles models of ten states."""
_SWEEPS = 3
"""An arrow that was placed early gives way to later ones in the next sweep."""
_THROUGH_BOX, _ON_LABEL, _CROSSING = 60, 25, 1.5
"""The costs of collisions, where a plain shape costs 0 and the least plain about 5."""


class Link(NamedTuple):
    source: int | None
    target: int | None
    label_size: tuple[float, float]


class Arrow(NamedTuple):
    curve: np.ndarray
    """The four points of a cubic Bézier curve."""
    points: np.ndarray
    label: np.ndarray
    """The lower left and the upper right corner."""
    cost: float


def place(size: np.ndarray, count: int, links: Sequence[Link]) -> tuple[np.ndarray, list[Arrow]]:
    """The corners of `count` boxes of this size, and an arrow for each link."""
    centres = _place_boxes(size, count, links)
    boxes = np.stack([centres - size / 2, centres + size / 2], axis=1)
    choices = [list(_propose_arrows(link, boxes)) for link in links]
    order = sorted(range(len(links)), key=lambda at: None in links[at][:2])
    chosen: dict[int, Arrow] = {}
    for at in order * _SWEEPS:
        others = [arrow for other, arrow in chosen.items() if other != at]
        points = np.reshape([arrow.points for arrow in others], (-1, 2))
        labels = np.reshape([arrow.label for arrow in others], (-1, 2, 2))
        best = np.inf
        for arrow in choices[at]:
            if arrow.cost < best and (cost := _rate_collisions(arrow, points, labels)) < best:
                best, chosen[at] = cost, arrow
    return boxes, [chosen[at] for at in range(len(links))]


def _place_boxes(size: np.ndarray, count: int, links: Sequence[Link]) -> np.ndarray:
    edges = [(a, b, label) for a, b, label in links if a is not None and b is not None and a != b]
    centres, top = np.zeros((count, 2)), 0.0
    for group in _find_groups(count, [(a, b) for a, b, _ in edges]):
        own = [(group.index(a), group.index(b), label[0]) for a, b, label in edges if a in group]
        pairs = np.array(sorted({(min(a, b), max(a, b)) for a, b, _ in own}), int).reshape(-1, 2)
        cells = _untangle(_assign_cells(len(group), pairs), pairs)
        columns = np.unique(cells[:, 0], return_inverse=True)[1]
        gaps = np.full(columns.max() + 1, _LEAST_GAP)
        for a, b, width in own:
            left, right = sorted(columns[[a, b]])
            # The label of an upright arrow may go to either side.
            if right <= left + 1:
                beside = gaps[right : left + 2]
                beside[:] = np.maximum(beside, width + 6 * _CLEARANCE)
        downs = (cells[:, 1] - cells[:, 1].min()) * (size[1] + max(_ROW_GAP, 0.7 * gaps.max()))
        centres[group] = np.column_stack(
            [(np.cumsum(gaps + size[0]) - gaps[0])[columns], top - downs]
        )
        top -= downs.max() + size[1] + 3.2 * _STUB
    return centres


def _assign_cells(count: int, pairs: np.ndarray) -> np.ndarray:
    """The column and the row of each box. In each pair, the first is the source."""
    cells = np.zeros((count, 2))
    sources = [pairs[pairs[:, 1] == box, 0] for box in range(count)]
    for box in range(count):
        cells[box, 0] = cells[sources[box], 0].max(initial=-1) + 1
    for column in np.unique(cells[:, 0]):
        own = np.flatnonzero(cells[:, 0] == column)
        wishes = np.array([cells[sources[box], 1].mean() if column else 0 for box in own])
        rows = np.arange(len(own)) - (len(own) - 1) / 2 + np.round(2 * wishes.mean()) / 2
        cells[own[np.argsort(wishes, kind="stable")], 1] = rows
    return cells


def _untangle(cells: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Move boxes by simulated annealing, if straight arrows would collide more than once."""
    collisions, cost = _rate_cells(cells, pairs)
    best, least, random = cells, cost, np.random.default_rng(0)
    for heat in np.geomspace(2, 0.05, _MOVES if collisions > 1 else 0):
        moved, (box, near) = cells.copy(), random.integers(len(cells), size=2)
        moved[box] = cells[near] + random.integers((-1, -2), (2, 3)) * (1, 0.5)
        moved[(cells == moved[box]).all(axis=1)] = cells[box]
        if (trial := _rate_cells(moved, pairs)[1]) < cost + heat * random.exponential():
            cells, cost = moved, trial
            if cost < least:
                best, least = cells, cost
    return best


def _rate_cells(cells: np.ndarray, pairs: np.ndarray) -> tuple[int, float]:
    """The collisions of straight arrows, and a cost that also wants them short and rightward."""
    at = cells @ (1, 1j)
    if (np.abs(at[:, None] - at) < 1).sum() > len(at):
        return 0, np.inf
    start, chord = at[pairs[:, 0]], at[pairs[:, 1]] - at[pairs[:, 0]]
    # Seen from each arrow, which then runs from 0 to 1.
    seen = (at - start[:, None]) / chord[:, None]
    is_near = np.abs(seen.imag * chord[:, None]) < 0.3
    through = (is_near & (np.abs(seen.real - 0.5) < 0.49)).any(axis=1).sum()
    straddles = seen.imag[:, pairs[:, 0]] * seen.imag[:, pairs[:, 1]] < -1e-9
    collisions = int(through + (straddles & straddles.T).sum() // 2)
    crooked = (chord.imag != 0).sum() / 2 + (chord.real == 0).sum() / 2 + 2 * (chord.real < 0).sum()
    return collisions, 5 * collisions + np.abs(chord).sum() + crooked


def _find_groups(count: int, edges: Sequence[tuple[int, int]]) -> Iterator[list[int]]:
    """The connected boxes, each after its sources. A cycle is cut at the first one declared."""
    left = list(range(count))
    while left:
        group = {left[0]}
        while more := {box for edge in edges if group & {*edge} for box in edge} - group:
            group |= more
        waiting, ordered = sorted(group), []
        while waiting:
            blocked = {b for a, b in edges if a in waiting}
            ordered.append(next((box for box in waiting if box not in blocked), waiting[0]))
            waiting.remove(ordered[-1])
        left = [box for box in left if box not in group]
        yield ordered


def _propose_arrows(link: Link, boxes: np.ndarray) -> Iterator[Arrow]:
    half = np.array(link.label_size) / 2 + _CLEARANCE
    for curve, cost in _propose_curves(link, boxes):
        points = _sample(curve)
        cost += _THROUGH_BOX * _are_inside(points[2:-2], boxes).any(axis=0).sum()
        passed = np.delete(boxes, [end for end in link[:2] if end is not None], axis=0)
        cost += _CROSSING * _are_inside(points, passed + np.array([[-8], [8]])).sum()
        spots = []
        if None in link[:2]:
            tip, foot = points[[0, -1] if link.source is None else [-1, 0]]
            spots.append((tip, _unit(tip - foot), 0.0))
        for at in (20,) if spots or link.source == link.target else (20, 14, 26, 9, 31):
            normal = _turn(points[at + 1] - points[at - 1])
            outward = normal @ (points[20] - (points[0] + points[-1]) / 2)
            normal = normal * np.sign(outward if abs(outward) > 1 else normal[1] or 1)
            price = abs(at - 20) / 10 + (None in link[:2])
            spots += [(points[at], normal, price), (points[at], -normal, price + 0.6)]
        for anchor, direction, price in spots:
            # The corner or the side of the label that faces the arrow just touches it.
            centre = anchor + half * np.clip(direction * 4, -1, 1)
            label = np.array([centre - half, centre + half])
            price += _THROUGH_BOX * _overlap(label, boxes).sum()
            price += _ON_LABEL * _are_inside(points, label[None] + np.array([[2], [-2]])).any()
            yield Arrow(curve, points, label, cost + price)


def _propose_curves(link: Link, boxes: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
    box = boxes[link.target if link.source is None else link.source]
    centre = box.mean(axis=0)
    if link.source is None or link.target is None:
        # Births come from the left or from above, and deaths go down.
        angles = (180, 90, 135, 225, 270, 45, 315, 0)
        angles = angles if link.source is None else (270, 90, 315, 225, 0, 45, 135, 180)
        for rank, angle in enumerate(np.radians(angles)):
            direction = np.array([np.cos(angle), np.sin(angle)]).round(9)
            foot = centre + np.sign(direction) * (box[1] - centre)
            line = np.linspace(foot, foot + _STUB * direction, 4)
            yield line[::-1] if link.source is None else line, 0.6 * rank
    elif link.source == link.target:
        for rank, side in enumerate(np.array([(0, 1), (0, -1), (-1, 0), (1, 0)])):
            foot, along = centre + side * (box[1] - centre), 7 * _turn(side)
            out = foot + _STUB * side
            yield np.array([foot + along, out + 2 * along, out - 2 * along, foot - along]), rank
    else:
        other = boxes[link.target]
        chord = other.mean(axis=0) - centre
        for bend in _BENDS:
            shift = bend * _turn(chord) * min(np.hypot(*chord), 200)
            first, second = centre + chord / 4 + shift, centre + 3 * chord / 4 + shift
            start, end = _leave(box, first), _leave(other, second)
            line = np.linspace(start, end, 4)
            line[1:3] += shift * np.hypot(*(end - start)) / np.hypot(*chord)
            yield line, 7 * abs(bend) + (bend != 0)


def _rate_collisions(arrow: Arrow, points: np.ndarray, labels: np.ndarray) -> float:
    low, high = arrow.points.min(axis=0) - 5, arrow.points.max(axis=0) + 5
    near = points[((points > low) & (points < high)).all(axis=1)]
    touching = (np.abs(arrow.points[:, None] - near).max(axis=2) < 4).any(axis=1).sum()
    covered = _overlap(arrow.label, labels).sum() + _are_inside(arrow.points, labels).any(0).sum()
    covered += _are_inside(points, arrow.label[None]).any()
    return float(arrow.cost + _CROSSING * touching + _ON_LABEL * covered)


def _sample(curve: np.ndarray) -> np.ndarray:
    s, r = _SAMPLES, 1 - _SAMPLES
    return np.hstack([r**3, 3 * r**2 * s, 3 * r * s**2, s**3]) @ curve


def _leave(box: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """Where the ray from a box's centre crosses its edge."""
    centre = box.mean(axis=0)
    return centre + (towards - centre) / np.abs((towards - centre) / (box[1] - centre)).max()


def _are_inside(points: np.ndarray, rectangles: np.ndarray) -> np.ndarray:
    """[points, rectangles]"""
    within = (points[:, None] > rectangles[:, 0]) & (points[:, None] < rectangles[:, 1])
    return within[..., 0] & within[..., 1]


def _overlap(rectangle: np.ndarray, others: np.ndarray) -> np.ndarray:
    across, up = ((rectangle[0] < others[:, 1]) & (rectangle[1] > others[:, 0])).T
    return across & up


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.hypot(*vector)


def _turn(vector: np.ndarray) -> np.ndarray:
    """The unit vector a quarter turn to the left."""
    return _unit(np.array([-vector[1], vector[0]]))
