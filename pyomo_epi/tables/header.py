"""Find where a table begins and ends, square its rows with its header, and find its columns."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import multimode

import numpy as np
import pandas as pd

from pyomo_epi.base.errors import did_you_mean
from pyomo_epi.base.names import shown
from pyomo_epi.base.numbers import counted
from pyomo_epi.tables.entry import Axis
from pyomo_epi.tables.grid import Grid, Row, filled_width
from pyomo_epi.tables.names import given_twice, heading_test
from pyomo_epi.tables.numerals import counts_rows, has_numbers, is_number, is_numeric
from pyomo_epi.tables.stamps import is_date

Test = Callable[[str], object]

_UNIT = re.compile(
    r"|[-–—%]|\(\D*\)|\[\D*\]|[(\[]?(1?/|per )[a-z]+[)\]]?|people|persons|individuals|fraction"
    r"|(day|week|month|year|dose|case|unit|count)s?|dimensionless",
    re.I,
)
# Spares the plain numbers of a wide table from being looked up as names. A year may be a name.
_WORD = re.compile(r"\d{4}$|(?![\d.,+-]+([eE][+-]?\d+)?$).")
_FOOTNOTE = re.compile(r"[*†©].*|_+|\D[^:]*:(\s.*)?|.* .* .*\.", re.S)


def usual_width(grid: Grid) -> int:
    """The first third of the rows may be titles."""
    return max(multimode(map(filled_width, grid.top_rows[len(grid.top_rows) // 3 :])))


def first_full_row(grid: Grid, may_lack: int = 0) -> int:
    """The first row as wide as the table, and so no title, nor a detail such as 'Source:'."""
    width, rows = usual_width(grid) - may_lack, enumerate(grid.top_rows)
    return next((at for at, row in rows if filled_width(row) >= width and row[0][-1:] != ":"), 0)


def with_comment_as_header(grid: Grid) -> Grid:
    """The grid with the comment above it as its first row, where NumPy would have put a header."""
    fits = grid.comment and filled_width(grid.comment) == usual_width(grid)
    if not fits or first_full_row(grid) or not has_numbers(grid.top_rows[0]):
        return grid
    top = Grid.of(grid.source, {grid.frame.index[0] - 1: grid.comment})
    return replace(grid, frame=pd.concat([top.frame, grid.frame]), comment=())


def find_start(grid: Grid, is_name: Test, axes: Sequence[Axis] = ()) -> tuple[Grid, int, bool]:
    """The grid, the row at which its table begins, and whether that row is a header.

    The header is the row with the most names, or else the fullest above the first row of data.
    """
    if any(is_name(cell) or any(axis.accepts(cell) for axis in axes) for cell in grid.comment):
        grid = with_comment_as_header(grid)
    rows, first = grid.top_rows, first_full_row(grid)
    names = {cell for cell in set().union(*rows) if _WORD.match(cell) and is_name(cell)}
    merits = {
        at: (len(names.intersection(row)), not has_numbers(row), filled_width(row))
        for at, row in enumerate(rows)
        if not names.isdisjoint(row)
    }
    named = max(merits, key=merits.__getitem__, default=first)
    if merits and (named == first or not axes or not has_numbers(rows[named])):
        return grid, named, True
    # R's write.table puts no heading above the row names.
    if first and all(re.fullmatch(r"[VX]\d+|", cell) for cell in rows[first - 1]):
        return grid, first - 1, True

    def is_data(row: Row) -> bool:
        has_labels = all(any(map(axis.accepts, row)) for axis in axes) if axes else is_date(row[0])
        return has_labels or has_numbers(row)

    end = next((at for at in range(first, len(rows)) if is_data(rows[at])), first + 1)
    headers = [at for at in range(first, end) if not all(map(_UNIT.fullmatch, rows[at]))]
    fullest = max(reversed(headers), key=lambda at: sum(map(bool, rows[at])), default=first)
    return grid, fullest, end > first


def with_names_across(grid: Grid, is_name: Test) -> Grid:
    """The grid turned, if it has a name at the left of each series and none above."""
    _, index, _ = find_start(grid, is_name)
    (first, *rest), side = grid.top_rows[index], grid.top_cells(0)[index:]
    named = {cell for row in grid.top_rows if is_name(row[0]) for cell in row}
    is_named = is_name(first) and not any(map(is_name, rest))
    if not is_named or any(map(_is_figure, side)) or not any(map(_is_figure, named)):
        return grid
    start, rows = min(index, first_full_row(grid)), enumerate(grid.cells)
    kept = [at for at, row in rows if any(row[1:]) and (at >= start or is_name(row[0]))]
    return grid.keeping(kept).transposed()


def _is_figure(cell: str) -> bool:
    return is_numeric(cell) or is_date(cell)


def numbers_its_columns(rows: list[Row]) -> bool:
    """Whether the first of these rows is the 0, 1, 2, ... that pandas writes in place of names."""
    numbers = list(filter(None, rows[0]))
    return len(rows) > 1 and numbers == list(map(str, range(len(numbers))))


def stands_apart(rows: list[Row]) -> bool:
    """Whether the first row alone has integers. pandas writes even zero as 0.0 among fractions."""
    return not any(cell.isdigit() for row in rows[1:] for cell in row)


def squared(grid: Grid, index: int, has_header: bool = True, may_lack: Test | None = None) -> Grid:
    """The table that begins at row `index`. Its last row may end before a heading it `may_lack`."""
    header = tuple(grid.cells[index, grid.exists[index]]) if has_header else ()
    body = _without_footnotes(grid.keeping(slice(index + has_header, None)))
    if header and len(body) > 1 and all(map(_UNIT.fullmatch, body.top_rows[0])):
        note = f"Skipped, as it looks like units: {body.line(0)}."
        body = body.keeping(slice(1, None)).noting(note)
    if not len(body):
        raise grid.error("there are no rows under the header. Export the table again.", index)
    header = ("", *header) if header and _lacks_corner(header, body) else header
    width, lengths = len(header) or usual_width(body), body.exists.sum(axis=1)
    needed = filled_width(header) or width
    is_short = (lengths < needed) & (not grid.is_transposed)
    if may_lack and all(map(may_lack, header[lengths[-1] : needed])):
        is_short[-1] = False
    for at in np.flatnonzero(is_short | (body.cells[:, width:] != "").any(axis=1)).tolist():
        raise body.error(
            f"the row has {counted(lengths[at], 'cell')} where {needed} are expected: "
            f"{shown(' | '.join(body.cells[at, : lengths[at]]))}. Look for a missing value, a "
            "stray separator or a decimal comma outside quotes.",
            at,
        )
    # A table need not begin in column A.
    used = [j for j in body.columns if any(header[j : j + 1]) or any(body.cells[:, j])]
    header = header and tuple(header[column] for column in used)
    return replace(body, frame=body.frame.iloc[:, used], header=header, whole=None)


def _without_footnotes(body: Grid) -> Grid:
    """Footnotes are lone cells below the table, of which the first reads as a remark."""
    rows, end, lines = body.cells, len(body), body.frame.index
    while end > 1 and filled_width(rows[end - 1]) == 1 and not is_numeric(rows[end - 1, 0]):
        end -= 1
    for at in () if body.is_transposed else range(end, len(rows)):
        # In a single column, only an empty row sets a remark apart from the labels.
        is_apart = filled_width(rows[at - 1]) > 1 or lines[at] > lines[at - 1] + 1
        if is_apart and _FOOTNOTE.fullmatch(rows[at, 0]):
            note = f"The notes from {body.line(at)} on were ignored."
            return body.keeping(slice(at)).noting(note)
    return body


def _lacks_corner(header: Sequence[str], body: Grid) -> bool:
    """R and printed data frames put no heading above the row names."""
    if any(filled_width(row) != len(header) + 1 for row in body.top_rows):
        return False
    # Between commas, a cell too many is more often an unquoted decimal comma.
    if body.separator == ",":
        return set(body.top_cells(0)) <= set(header)
    return not body.holds_numbers(0) or counts_rows(body.top_cells(0))


def refuse_unnamed_numbers(table: Grid) -> None:
    """Numbers under no heading suggest that the headings stand over the wrong columns."""
    for column in (j for j, heading in enumerate(table.header) if j and not heading):
        if 2 * sum(map(is_number, cells := table.top_cells(column))) > len(table.top_rows):
            cause = f"the column that begins with {shown(cells[0])} has no heading."
            raise table.error(f"{cause} Name it or delete it.", 0, column)


def columns_named(table: Grid, name: str) -> list[int]:
    exact = [column for column, heading in enumerate(table.header) if heading == name]
    is_name = heading_test([name])
    return exact or [column for column, heading in enumerate(table.header) if is_name(heading)]


def column_named(table: Grid, name: str, others: Sequence[int] = ()) -> int:
    """If there is none, the `others` are offered in its place."""
    if not (columns := columns_named(table, name)):
        hint = did_you_mean(name, filter(None, table.header)) or " Add a header that names it."
        offers = {f"To read {shown(one)}": {"column": one} for one in table.headings(others) if one}
        raise table.error(f"there is no column {shown(name)}.{hint}", offers=offers)
    if len(columns) > 1:
        raise given_twice(table.source, name, table.headings(columns[:2]))
    return columns[0]
