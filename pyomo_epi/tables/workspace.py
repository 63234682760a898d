"""Lay out the variables of a MATLAB or Octave file as tables, leaving out those not needed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.base.names import listed, shown
from pyomo_epi.tables.entry import Axis, Entry
from pyomo_epi.tables.grid import Grid
from pyomo_epi.tables.limits import MAX_ROWS, check_size
from pyomo_epi.tables.matrices import Arrays, field_of, holds_times, matrix_grid, texts
from pyomo_epi.tables.names import given_twice, heading_test
from pyomo_epi.tables.stamps import step_heading


def workspace_grids(
    arrays: Arrays, entry: Entry, is_wanted: Callable[[str], bool], axes: Sequence[Axis]
) -> list[Grid]:
    """A grid for each matrix, and one whose columns are the vectors."""
    source = str(entry.file)
    if not arrays:
        raise InputError(
            f"{source}: the file holds no vector or matrix. Save plain arrays, or write a MATLAB "
            "table with writetable."
        )
    arrays, notes = _by_member(arrays, axes)
    # A saved workspace is full of scalars, such as the loop counter i.
    sized = {
        name: a for name, a in arrays.items() if a.size > 1 or is_wanted(field_of(name))
    } or arrays
    vectors = {name: array.ravel() for name, array in sized.items() if 1 in array.shape}
    matrices = {name: array for name, array in sized.items() if name not in vectors}
    if target := _target(arrays, entry):
        if target in matrices:
            return [matrix_grid(target, arrays[target], vectors, entry, axes)]
        return [_with_companions(target, vectors | {target: arrays[target].ravel()}, entry, axes)]
    longest = max((v.size for name, v in vectors.items() if is_wanted(field_of(name))), default=0)
    if longest > 1:
        vectors = {name: vector for name, vector in vectors.items() if vector.size <= longest + 1}
    grids = [matrix_grid(name, matrix, vectors, entry, axes) for name, matrix in matrices.items()]
    if matrices and axes and all(vector.dtype == object for vector in vectors.values()):
        return grids
    if len(vectors) == 1 and not longest:
        [(name, vector)] = vectors.items()
        return [*grids, matrix_grid(name, vector[:, None], {}, entry, ())]
    columns = [(field_of(name), vector) for name, vector in vectors.items()]
    return [*grids, replace(_side_by_side(columns, source), notes=notes)] if vectors else grids


def _by_member(arrays: Arrays, axes: Sequence[Axis]) -> tuple[Arrays, tuple[str, ...]]:
    """A matrix u becomes the series u[north], u[south], ... if just one of its sides is as long."""
    sets = (axis for axis in axes if axis.labels and not axis.is_time)
    members = {one.name: one.labels for one in sets if one.labels[0].startswith(f"{one.name}[")}
    split: Arrays = {}
    notes = []
    for name, array in arrays.items():
        names = members.get(field_of(name), ())
        if array.shape.count(len(names)) == 1 and min(array.shape) > 1:
            rows = array if len(array) == len(names) else array.T
            split |= dict(zip(names, rows[:, None], strict=True))
            notes.append(f"The matrix {shown(name)} was read as {listed(names)}, in that order.")
        else:
            split[name] = array
    return split, tuple(notes)


def is_variable_called(name: str, wanted: str) -> bool:
    return any(map(heading_test([wanted]), (name, field_of(name))))


def _target(arrays: Arrays, entry: Entry) -> str | None:
    """The variable that `column` names or is a heading in; else the one with the data's name."""
    wanted = entry.column or entry.name
    found = [n for n, a in arrays.items() if field_of(n) == wanted and (entry.column or a.size > 1)]
    if entry.column:
        cells = {n: a[0] for n, a in arrays.items() if a.dtype == object and 1 not in a.shape}
        found = [wanted] if wanted in arrays else found
        found = found or [name for name in arrays if is_variable_called(name, wanted)]
        found = found or [n for n, top in cells.items() if any(map(heading_test([wanted]), top))]
    if len(found) > 1:
        raise given_twice(entry.file, wanted, found[:2], "Give one as 'column'.")
    if entry.column and not found:
        cause = f"there is no variable {shown(wanted)} that can be read."
        raise InputError(f"{entry.file}: {cause}{did_you_mean(wanted, arrays)}")
    return found[0] if found else None


def _with_companions(target: str, vectors: Arrays, entry: Entry, axes: Sequence[Axis]) -> Grid:
    """A vector beside those that could be its labels, or its times up to step N."""
    size, struct = vectors[target].size, target.rpartition(".")[0]
    sizes = (size, size + 1) if any(axis.is_time for axis in axes) else (size,)
    stated = {*entry.headings, *(axis.name for axis in axes if not axis.is_time)}

    def is_companion(name: str) -> bool:
        vector, field = vectors[name], field_of(name)
        is_near = name.rpartition(".")[0] in ("", struct) or vector.dtype == object
        is_stray = step_heading(field) and name not in stated and not holds_times(name, vector)
        return is_near and vector.size in sizes and field != field_of(target) and not is_stray

    # The fields of its own struct come last, and so replace variables of the same name.
    names = sorted(filter(is_companion, vectors), key=lambda one: one.rpartition(".")[0] == struct)
    columns = {name if name in entry.headings else field_of(name): vectors[name] for name in names}
    columns[entry.column or entry.name] = vectors[target]
    return replace(_side_by_side(list(columns.items()), str(entry.file)), name=target)


def _side_by_side(columns: list[tuple[str, np.ndarray]], source: str) -> Grid:
    check_size(source, max(vector.size for _, vector in columns), MAX_ROWS, "rows")
    rows, names = [(name, *texts(vector)) for name, vector in columns], ", ".join(dict(columns))
    return Grid.of(source, dict(enumerate(rows)), name=names, is_workspace=True).transposed()
