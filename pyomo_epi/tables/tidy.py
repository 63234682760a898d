"""Melt a table of any layout into one row for each value, with its position on every axis."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from pyomo_epi.base.errors import did_you_mean
from pyomo_epi.base.names import listed, shown
from pyomo_epi.tables.entry import Axis
from pyomo_epi.tables.grid import Grid
from pyomo_epi.tables.plan import Plan
from pyomo_epi.tables.rows import FILL_DOWN, find_total
from pyomo_epi.tables.stamps import Stamps, read_stamps, step_heading, with_whole_dates


def melted(plan: Plan, numbers: Iterable[int]) -> pd.DataFrame:
    """The `row` and `column` of each value that is needed, and its position on those axes.

    Time comes last, so that it is judged by the rows that the sets have kept.
    """
    across, rows = np.nonzero(plan.table.exists[:, plan.values].T)
    cells = pd.DataFrame({"row": rows, "column": np.array(plan.values)[across], "across": across})
    for number in numbers:
        if cells.empty:
            raise plan.table.error("no row is of the model's sets.")
        codes, kept = pd.factorize(cells["across" if number == plan.across else "row"], sort=True)
        if labels := plan.labels(number):
            locate = _on_time if plan.axes[number].is_time else _on_set
            cells[number] = locate(plan, number, labels[0].keeping(kept), labels[1])[codes]
        else:
            cells[number] = _in_order(plan, number, len(kept))[codes]
        cells = cells[cells[number] >= 0].copy()
    return cells


def _in_order(plan: Plan, number: int, count: int) -> np.ndarray:
    axes, axis = plan.axes, plan.axes[number]
    if axis.place and plan.count_along(number):
        return _steps_in_order(plan, axis.place, count, is_down=number != plan.across)
    # Order would be a guess where the other edge has the same members in another order.
    edges = (plan.labels(other) for other, one in enumerate(axes) if one.name == axis.name)
    cells = (cell for edge, column in filter(None, edges) for cell in edge.cells[:, column])
    order = [at for cell in cells for at in axis.matcher.candidates(cell)]
    if order != sorted(order) or not (plan.count_along(number) and axis.fits(count)):
        sizes = " by ".join(f"{len(one.labels)} ({one.name})" for one in axes)
        way = "columns" if number == plan.across else "rows"
        sought = "" if axis.is_time else f" One of {axis.name} is {shown(axis.labels[0])}."
        raise plan.table.error(
            f"the {way} have no labels, or their labels were not found.{sought} Name the columns "
            f"of labels with 'by', or give exactly {sizes} numbers."
        )
    if count > 1:
        ends = f"from {shown(axis.labels[0])} to {shown(axis.labels[-1])}"
        plan.notes.append(f"Values with no labels were taken in the order of {axis.name}, {ends}.")
    return np.arange(count)


def _steps_in_order(plan: Plan, place: Callable, count: int, is_down: bool) -> np.ndarray:
    table, lines = plan.table, plan.table.frame.index
    is_step, found = np.ones(count, bool), np.full(count, -1)
    if is_down and lines[-1] - lines[0] >= len(lines):
        plan.notes.append("Empty rows and comments between the values were skipped.")
    for column in table.textual(plan.spare) if is_down and count == len(table) else ():
        is_distinct = len(table.distinct(column)[0]) == count
        if is_distinct and (total := find_total(table, column)) and total.is_evident:
            # A series that doubles also ends with the sum of the rest.
            is_step[total.row] = not total.is_named
            kept = f"The row {shown(total.label)} adds up the others, but was taken for a step."
            plan.notes.append(total.skipped if total.is_named else kept)
    found[is_step] = place(Stamps(np.arange(is_step.sum()), lambda _: table.source, [], "row"))
    return found


def _on_time(plan: Plan, number: int, table: Grid, column: int) -> np.ndarray:
    axis = plan.axes[number]
    # Only a calendar can tell the week of a year from a count of weeks.
    if axis.is_by_calendar and not any(map(step_heading, plan.by[:-1])):
        table = with_whole_dates(table, column)
    is_timed, found = np.ones(len(table), bool), np.full(len(table), -1)
    total = not all(map(axis.accepts, table.distinct(column)[0])) and find_total(table, column)
    if total and not axis.accepts(total.label):
        is_timed, table = table.cells[:, column] != total.label, table.noting(total.skipped)
    stamps, codes = read_stamps(table.keeping(is_timed), column, plan.entry.dates, axis.days)
    plan.notes += [note for note in (*table.notes, stamps.note) if note and note not in plan.notes]
    assert axis.place
    found[is_timed] = axis.place(stamps)[codes]
    return found


def _on_set(plan: Plan, number: int, table: Grid, column: int) -> np.ndarray:
    """What is no member gets -1, if skipping it was meant: it may as well be a misspelled one."""
    axis, entry, (cells, codes) = plan.axes[number], plan.entry, table.distinct(column)
    found = np.array([at[0] if len(at) == 1 else -1 for at in map(axis.matcher.candidates, cells)])
    absent = [axis.labels[at] for at in np.setdiff1d(np.arange(len(axis.labels)), found)]
    # Only long form over several sets may leave members out: it lists what is not 0.
    if plan.across is None and sum(not one.is_time for one in plan.axes) > 1:
        absent = []
    rows = np.unique(codes, return_index=True)[1]
    skipped = {cells[at]: rows[at] for at in np.flatnonzero(found < 0)}
    for cell, row in skipped.items():
        axis.matcher.find(cell, table.place(row, column))
    if number == plan.across:
        skipped = dict.fromkeys(plan.table.headings(plan.table.numeric(plan.spare)))
        if skipped and absent and entry.missing is None:
            raise table.error(_no_member([*skipped][-1], axis))
    elif (axis.file, axis.column) == (entry.file, table.heading(column)):
        skipped = {}
    elif skipped:
        if (total := find_total(table, column)) and skipped.pop(total.label, None) is not None:
            plan.notes.append(total.skipped)
        for cell, row in () if entry.by and found.max() >= 0 else skipped.items():
            skip = {f"To skip the rows that are not of {axis.name}": {"by": plan.by}}
            offers = skip if plan.by and cell and not absent else {}
            raise table.error(_no_member(cell, axis), row, column, offers=offers)
    if skipped:
        plan.notes.append(f"Skipped, as no members of {axis.name}: {listed(map(shown, skipped))}.")
    if absent and entry.missing is None:
        cause = f"there is no value for {listed(map(shown, absent))} of {axis.name}."
        raise table.error(cause, offers={"If a member with no row counts as 0": {"missing": 0}})
    return found[codes]


def _no_member(cell: str, axis: Axis) -> str:
    if not cell:
        return f"the label is blank. Give a member of {axis.name}. {FILL_DOWN}"
    hint = did_you_mean(cell, axis.labels) or " Correct it, or add it to the set."
    return f"{shown(cell)} is not a member of {axis.name}.{hint}"
