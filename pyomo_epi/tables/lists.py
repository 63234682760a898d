"""Read the tables whose cells stay text: the members of a set, and the scenarios of a study."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyomo_epi.base.errors import did_you_mean
from pyomo_epi.base.names import shown
from pyomo_epi.tables import header
from pyomo_epi.tables.entry import Entry, Reading
from pyomo_epi.tables.grid import Grid
from pyomo_epi.tables.names import as_label, given_twice, heading_test, name_in, name_matcher
from pyomo_epi.tables.numerals import fault, has_numbers, is_numeric
from pyomo_epi.tables.rows import find_total, refuse_total_row, selected
from pyomo_epi.tables.source import load_grid


class Record(NamedTuple):
    """One row: where it is, for messages, and its cells that are not blank."""

    place: str
    cells: dict[str, float | str]


def read_records(path: Path, known: Collection[str]) -> list[Record]:
    """The rows, keyed by the `known` name that each heading stands for, or else by the heading."""
    is_known, names = heading_test(known), name_matcher(known)
    grid = header.with_names_across(load_grid(Entry(path), is_known), is_known)
    grid, index, has_header = header.find_start(grid, is_known)
    if not has_header:
        mend = f"Add a row that names its columns.{did_you_mean('', known)}"
        raise grid.error(f"the table has no header. {mend}", index)
    table = header.squared(grid, index)
    header.refuse_unnamed_numbers(table)
    refuse_total_row(table)
    records = [Record(table.place(row), {}) for row in range(len(table))]
    headings: dict[str, str] = {}
    for column, heading in enumerate(table.header):
        at = names.find(name_in(heading, names), table.source)
        name = heading or f"column {column + 1}" if at is None else names.known[at]
        # R puts no heading above its row names, and in a turned table the corner may say anything.
        is_corner = column == 0 and at is None and (table.is_transposed or not heading)
        if is_corner and "name" in names and not table.holds_numbers(0):
            name = "name"
        if name in headings:
            raise given_twice(table.source, name, [headings[name], heading])
        cells = table.cells[:, column]
        if table.is_workspace and table.exists[:, column].sum() == 1:
            cells = cells[:1].repeat(len(cells))  # A MATLAB scalar holds for every row.
        headings[name], numbers = heading, table.parsed(cells).tolist()
        for row, cell in enumerate(() if at is None and table.is_row_index(column) else cells):
            if math.isfinite(numbers[row]):
                records[row].cells[name] = numbers[row]
            elif at is not None and (is_numeric(cell) or cell.startswith("=")):
                raise table.error(fault(cell), row, column)
            elif cell:
                records[row].cells[name] = as_label(cell)
    return records


def read_labels(entry: Entry) -> Reading:
    """The distinct labels in a column, in file order. By default the first, under a header."""
    is_wanted = heading_test(entry.headings)
    grid, index, _ = header.find_start(load_grid(entry, is_wanted), is_wanted)
    whole = header.squared(grid, index) if entry.headings else _under_first_header(grid, entry.name)
    column = 1 if whole.is_row_index(0) and whole.header[1][:1].isalpha() else 0
    if entry.column:
        column = header.column_named(whole, entry.column, whole.textual(whole.columns))
    table = _without_total(selected(whole, entry), column, entry)
    if "" in (cells := table.cells[table.exists[:, column], column].tolist()):
        cause = "the label is blank. Fill it in or delete the row."
        raise table.error(cause, cells.index(""), column)
    labels = np.array(list(dict.fromkeys(map(as_label, dict.fromkeys(cells)))), object)
    columns, counts = {"labels": table.headings([column])}, (len(cells), len(whole) - len(cells))
    return Reading(np.arange(len(labels)), labels, [*table.notes], grid.name, columns, *counts)


def _without_total(table: Grid, column: int, entry: Entry) -> Grid:
    total = None if entry.total is False else find_total(table, column, bool(entry.total))
    if not total:
        if entry.total:
            raise table.error("no row adds up the others. Leave out 'total'.")
        return table
    if entry.total:
        return table.keeping(table.cells[:, column] != total.label)
    finding = f"the row {shown(total.label)} adds up the others"
    if total.is_evident:
        offers = {"If it is their total": {"total": True}, "If it is a member": {"total": False}}
        raise table.error(f"{finding}.", total.row, offers=offers)
    mend = "Say total = true or false."
    return table.noting(f"Although {finding}, it was taken for a member. {mend}")


def _under_first_header(grid: Grid, name: str) -> Grid:
    """The table, unless a member might be taken for the header or the header for a member."""
    if grid.is_variable:
        return header.squared(grid, 0, has_header=False)
    grid = header.with_comment_as_header(grid)
    table = header.squared(grid, index := header.first_full_row(grid))
    headings, first, last = table.header, table.top_rows[0], table.top_rows[-1]
    numeric = [column for column, cell in enumerate(last) if is_numeric(cell)]
    if headings[0] and numeric and all(map(is_numeric, table.headings(numeric))):
        cause = f"the row that begins with {shown(headings[0])} looks like data, not a header."
        raise grid.error(f"{cause} Add a header above it, or name the column to read.", index)
    gaps = np.diff(grid.frame.index[index : index + 3])
    may_be_title = len(table.columns) == 1 and len(gaps) == 2 and gaps[0] > gaps[1]
    if (may_be_title or (any(numeric) and all(first))) and not has_numbers(first):
        mend = "Delete the title and the empty rows, or name the column to read."
        cause = f"{shown(first[0])} may be a member, or the header under a title. {mend}"
        raise table.error(cause, 0)
    if not any(headings[1:]) and not re.search(
        rf"(?i)\b{name}|name|label|code|\bid\b", headings[0]
    ):
        mend = "If it is a member, add a header; if not, give it as 'column'."
        return table.noting(f"The first row, {shown(headings[0])}, was read as the header. {mend}")
    return table
