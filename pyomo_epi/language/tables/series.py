"""Split a table of controls into named series: one a column, or one a variable in tidy form."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from pyomo_epi.errors import InputError
from pyomo_epi.language.tables import header
from pyomo_epi.language.tables.grid import Grid, shown
from pyomo_epi.language.tables.layout import Layout
from pyomo_epi.language.tables.names import as_label, label_matcher
from pyomo_epi.language.tables.numerals import counts_rows
from pyomo_epi.language.tables.steps import STEP_HEADINGS, read_steps, refuse_repeats, step_heading

_MAX_PERMUTED_INDEXES = 4


@dataclass(frozen=True)
class Series:
    """Where the values under one heading are: a column, and its rows in order of step."""

    heading: str
    column: int
    rows: np.ndarray


def wide_series(
    table: Grid, step_column: int | None, layout: Layout, notes: list[str]
) -> list[Series]:
    """A series for each column other than the steps."""
    rows = np.arange(len(table.rows))
    if step_column is not None:
        # A MATLAB time vector may be shorter than the states beside it.
        timed = len(table.rows)
        while table.is_workspace and not table.rows[timed - 1][step_column]:
            timed -= 1
        steps = _steps(table.keeping(range(timed)), step_column, layout, notes)
        refuse_repeats(
            table, rows[:timed], steps[:, None], lambda row: _step_in(table, row, step_column)
        )
        rows[:timed] = np.argsort(steps)
    elif not table.is_transposed and table.lines[-1] - table.lines[0] >= len(table.rows):
        notes.append("Empty rows and comments between the values were skipped.")
    return [
        Series(heading, column, rows)
        for column, heading in enumerate(table.header)
        if column != step_column and not header.is_row_index(table, column)
    ]


def find_step_column(table: Grid, layout: Layout) -> int | None:
    """The column with the most step-like heading that is not one of the model's own names."""
    ranks = {}
    for column, heading in enumerate(table.header):
        word, cells = step_heading(heading), table.top_cells(column)
        if word is None or not cells:
            continue
        names = [role.name for role in layout.roles(heading)]
        is_counting = counts_rows(cells)
        # 'i' is the state I unless it counts, and a total N or a constant k is no step at all.
        if heading in names or (not is_counting and (names or word in ("i", "k", "n"))):
            continue
        ranks[column] = STEP_HEADINGS.index(word)
    return min(ranks, key=ranks.__getitem__, default=None)


def is_tidy(table: Grid) -> bool:
    variables = header.columns_named(table, "variable")
    has_names = bool(variables) and not table.holds_numbers(variables[0])
    return has_names and bool(header.columns_named(table, "value"))


def tidy_series(table: Grid, layout: Layout, notes: list[str]) -> list[Series]:
    """A series for each variable and labels in a table with one value in each row."""
    variable_column = header.column_named(table, "variable")
    value_column = header.column_named(table, "value")
    # An index set may itself be called 'week' or 'i', so only 'step' and 'time' are set aside.
    clocks = header.columns_named(table, "step") + header.columns_named(table, "time")
    clocks = clocks or [j for j, heading in enumerate(table.header) if step_heading(heading)][:1]
    if not clocks:
        raise InputError(f"{table.source}: there is no column 'step'. Add one beside 'variable'.")
    steps = _steps(table, clocks[0], layout, notes)

    taken = {variable_column, value_column, *clocks}
    key_columns = [variable_column, *_index_columns(table, taken, layout, notes)]
    groups = np.zeros(len(steps), np.int64)
    for column in key_columns:
        cells, codes = table.distinct(column)
        groups = np.unique(groups * len(cells) + codes, return_inverse=True)[1]
    order = np.lexsort((steps, groups))

    series = []
    for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        variable, *labels = (table.rows[rows[0]][column].strip() for column in key_columns)
        heading = _flat_name(variable, [as_label(label) for label in labels if label], layout)
        is_off = steps[rows] != np.arange(len(rows))
        if is_off.any() and layout.roles(heading):
            refuse_repeats(
                table, rows, steps[rows, None], lambda row: _step_in(table, row, clocks[0])
            )
            row = int(rows[is_off.argmax()])
            raise InputError(
                f"{table.place(row)}: {shown(heading)} has no value before "
                f"{_step_in(table, row, clocks[0])}. Give one row for every step."
            )
        series.append(Series(heading, value_column, rows))
    return series


def _index_columns(table: Grid, taken: set[int], layout: Layout, notes: list[str]) -> list[int]:
    """The columns that hold labels of the model's variables, unlike remarks or row numbers."""
    indexes = (name.partition("[")[2][:-1] for name in (*layout.controls, *layout.states))
    labels = label_matcher({label for index in indexes for label in index.split(",") if label})
    columns = []
    for column, heading in enumerate(table.header):
        if column in taken or header.is_row_index(table, column):
            continue
        cells = set(table.cells(column)) - {""}
        if any(cell.split(",")[0] in labels for cell in cells):
            columns.append(column)
        elif cells:
            notes.append(f"The column {shown(heading)} holds no label of the model's: ignored.")
    return columns


def _flat_name(variable: str, labels: list[str], layout: Layout) -> str:
    """variable[labels]. The columns need not be in the order of this variable's indexes."""
    if not labels:
        return variable
    orders = permutations(labels) if len(labels) <= _MAX_PERMUTED_INDEXES else [tuple(labels)]
    names = [f"{variable}[{','.join(order)}]" for order in orders]
    return next(filter(layout.roles, names), names[0])


def _steps(table: Grid, column: int, layout: Layout, notes: list[str]) -> np.ndarray:
    steps, note = read_steps(table, column, layout.dt)
    if note:
        notes.append(note)
    return steps


def _step_in(table: Grid, row: int, column: int) -> str:
    return f"step {shown(table.rows[row][column].strip())}"
