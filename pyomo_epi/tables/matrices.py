"""Lay out a MATLAB matrix as a table, with the vectors that label its rows and its columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import product

import numpy as np

from pyomo_epi.base.errors import did_you_mean
from pyomo_epi.base.names import listed, shown
from pyomo_epi.tables.entry import Axis, Entry
from pyomo_epi.tables.grid import Grid, Unclear
from pyomo_epi.tables.limits import MAX_COLUMNS, MAX_ROWS, check_size
from pyomo_epi.tables.stamps import LETTERS, is_even, step_heading

Arrays = dict[str, np.ndarray]


def field_of(name: str) -> str:
    return re.sub(r"^[\w.]*\.", "", name)


def texts(vector: np.ndarray) -> list[str]:
    if vector.dtype.kind == "c":  # These become text that is refused only if it is needed.
        return [f"{z.real:g}{z.imag:+g}i" if z.imag else str(z.real) for z in vector.tolist()]
    return [str(one).strip() for one in vector.tolist()]


def holds_times(name: str, vector: np.ndarray) -> bool:
    """In a saved workspace, k is more often a loop's range, and `time` may be a list of timings."""
    if step_heading(field_of(name)) in (None, *LETTERS):
        return False
    if vector.dtype.kind not in "fiu":
        return vector.dtype == object
    return bool((vector[1:] >= vector[:-1]).all()) or is_even(np.unique(vector))


def matrix_grid(
    name: str, matrix: np.ndarray, vectors: Arrays, entry: Entry, axes: Sequence[Axis]
) -> Grid:
    source = f"{entry.file}, variable {shown(name)}"
    check_size(source, matrix.shape[0], MAX_ROWS, "rows")
    check_size(source, matrix.shape[1], MAX_COLUMNS, "columns")
    found = ["", ""]
    if len(axes) == 2 and matrix.dtype != object:
        found = _label_vectors(source, matrix, vectors, entry, axes)
        matrix, found = _upright(matrix, found, vectors, axes)
    for unused in set(entry.by) - set(found) if any(found) else ():
        raise Unclear(f"{source}: no side of the matrix fits {shown(unused)}.")
    rows, (left, top) = list(map(texts, matrix)), (texts(vectors[n]) if n else [] for n in found)
    if top and axes[1].is_time:
        # Turned, so that the name of the times can head them.
        header = [field_of(found[1]), *(left or (f"V{at + 1}" for at in range(len(rows))))]
        rows = [header, *map(list, zip(top, *rows, strict=False))]
    else:
        rows = [[label, *row] for label, row in zip(left, rows, strict=True)] if left else rows
        rows = [["", *top] if left else top, *rows] if top else rows
    lines = dict(enumerate(rows, 0 if top else 1))
    grid = Grid.of(source, lines, name=name, is_variable=True, is_labelled=any(found))
    guessed = listed({shown(one): None for one in found if one and one not in entry.by})
    return grid.noting(f"The labels of the matrix came from {guessed}.") if guessed else grid


def _upright(
    matrix: np.ndarray, found: list[str], vectors: Arrays, axes: Sequence[Axis]
) -> tuple[np.ndarray, list[str]]:
    """The matrix with the first index down its side, and those of the vectors that then fit."""

    def fits(size: int, name: str, axis: Axis) -> bool:
        if name:
            return vectors[name].size - size in (0, axis.is_time)
        return axis.is_time or axis.fits(size)

    for names, way in product((found, [found[0], ""]), (matrix, matrix.T)):
        if any(names) and all(map(fits, way.shape, names, axes)):
            return way, names
    return matrix, ["", ""]


def _label_vectors(
    source: str, matrix: np.ndarray, vectors: Arrays, entry: Entry, axes: Sequence[Axis]
) -> list[str]:
    """For each axis, the vector that `by` states, or else the one that can be its labels."""
    for name in (name for name in entry.by if name not in vectors):
        raise Unclear(f"{source}: there is no vector {shown(name)}.{did_you_mean(name, vectors)}")
    times = [name for name in entry.by if axes[-1].is_time and holds_times(name, vectors[name])]
    stated = [name for name in entry.by if name not in times]
    stated = stated * 2 if len(stated) == 1 and axes[0].name == axes[1].name else stated
    found: list[str] = []
    for number, axis in enumerate(axes):
        sizes = [size + more for size in matrix.shape for more in (0, axis.is_time)]
        fitting = {name: one for name, one in vectors.items() if one.size in sizes}
        names = times if axis.is_time and times else stated[number : number + 1]
        names = names or (_clocks(fitting, axis) if axis.is_time else _lists(fitting, axis))
        if len(names) > 1:
            offers = {f"For {shown(one)}": {"by": [*filter(None, found), one]} for one in names}
            cause = f"the labels of {axis.name} may be {' or '.join(map(shown, names))}."
            raise Unclear(f"{source}: {cause}", offers)
        found.append("".join(names))
    return found


def _clocks(vectors: Arrays, axis: Axis) -> list[str]:
    """A model that counts steps takes no fractions for its times."""
    names = [name for name, one in vectors.items() if holds_times(name, one)]
    if "step" in axis.prefers:
        names = [n for n in names if vectors[n].dtype == object or not (vectors[n] % 1).any()]
    return sorted(names, key=lambda name: step_heading(field_of(name)) not in axis.prefers)[:1]


def _lists(vectors: Arrays, axis: Axis) -> list[str]:
    """The set's own vector; or else one for each order in which the file lists its members."""
    orders: dict[tuple, str] = {}
    for name, vector in vectors.items():
        is_own = field_of(name) in (axis.name, axis.column)
        cells = texts(vector) if is_own or vector.dtype == object else []
        places = tuple(min(axis.matcher.candidates(cell), default=None) for cell in cells)
        if len(set(cells)) < len(cells) or set(places) <= {None}:
            continue
        if is_own:
            return [name]
        # Titles that name some members in their own places say no more than the order does.
        if None not in places or any(place not in (None, at) for at, place in enumerate(places)):
            orders.setdefault(places, name)
    return list(orders.values())
