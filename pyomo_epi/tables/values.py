"""Read the numbers of a file as values, each with its position on every axis."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pyomo_epi.base.names import listed, shown
from pyomo_epi.tables.doubts import best_plan
from pyomo_epi.tables.entry import Axis, Entry, Reading
from pyomo_epi.tables.grid import Offers
from pyomo_epi.tables.names import heading_test
from pyomo_epi.tables.numerals import fault, marks_no_value
from pyomo_epi.tables.plan import Plan
from pyomo_epi.tables.rows import find_total, total_in
from pyomo_epi.tables.source import load_grid
from pyomo_epi.tables.stamps import is_date
from pyomo_epi.tables.tidy import melted
from pyomo_epi.tables.ways import ranked_plans
from pyomo_epi.tables.workspace import is_variable_called

_FILLS: Offers = {
    "If it counts as 0": {"missing": 0},
    "If it keeps the value before it": {"missing": "previous"},
}


def read_values(entry: Entry, axes: Sequence[Axis]) -> Reading:
    is_name = heading_test([axis.name for axis in axes] + entry.headings)
    grid, numbers = load_grid(entry, is_name, axes), list(range(len(axes)))
    if grid.is_variable and entry.column and is_variable_called(grid.name, entry.column):
        entry = replace(entry, column=None)
    entry = replace(entry, by=()) if grid.is_labelled else entry
    plan = best_plan(ranked_plans(grid, axes, entry, is_name))
    table, cells = plan.table, melted(plan, numbers)
    cells["value"] = _numbers(plan, cells)
    is_unfilled = entry.missing == "previous" or pd.isna(entry.missing)
    if entry.combine == "sum" and is_unfilled and cells.value.hasnans:
        # Where a blank is no number, the sum of the rest would be too small.
        groups = cells.value.notna().groupby([cells[number] for number in numbers])
        cells = cells[groups.transform("all")]
    cells = cells.dropna()
    used = cells.row.nunique()
    names = np.array(table.header or [f"column {j + 1}" for j in table.columns], object)
    columns = {"labels": [*names[[*plan.keys.values()]]], "values": [*names[cells.column.unique()]]}
    if entry.combine is None:
        _refuse_repeats(plan, cells, numbers)
    elif entry.combine != "keep" and used:
        _doubt_totals(plan, cells, numbers)
        with np.errstate(over="ignore"):  # The caller refuses what is not finite.
            cells = cells.groupby(numbers, as_index=False)["value"].agg(entry.combine)
    found = cells[numbers].to_numpy(), cells.value.to_numpy()
    skipped = len(table.whole or table) - used
    return Reading(*found, plan.notes, grid.name, columns, used, skipped)


def _numbers(plan: Plan, cells: pd.DataFrame) -> np.ndarray:
    """The numbers in these cells, with NaN for a blank if `missing` says what that means."""
    table, texts = plan.table, plan.table.cells[cells.row, cells.column]
    values = table.parsed(texts)
    for row, column in cells.loc[~np.isfinite(values), ["row", "column"]].to_numpy():
        cell = table.cells[row, column]
        is_blank = cell in ("", "-") or (marks_no_value(cell) and "inf" not in cell.lower())
        if not is_blank or plan.entry.missing is None:
            raise table.error(fault(cell), row, column, offers=_FILLS if is_blank else {})
    if doubtful := table.doubtful_point(texts):
        mend = "If it groups thousands, delete it."
        plan.notes.append(f"The point in {shown(doubtful)} was taken for a decimal point. {mend}")
    return values


def _doubt_totals(plan: Plan, cells: pd.DataFrame, numbers: list[int]) -> None:
    """Rows that are combined with their own total would count everyone twice."""
    table, groups = plan.table, cells.groupby(numbers)["value"]
    for column in table.textual(plan.spare):
        name, labels = table.heading(column), pd.Series(table.cells[cells.row, column], cells.index)
        if not name or name in plan.entry.headings or not (total := total_in(labels, groups)):
            continue
        label, is_sure = total
        finding = f"rows {shown(label)} add up the others"
        if is_sure:
            offers: Offers = {"For that total alone": {"where": {name: label}}}
            offers["If it is no total"] = {"where": {name: labels.unique().tolist()}}
            cause = f"the {finding}, and would be combined with them."
            raise table.error(cause, cells.row[labels == label].iloc[0], offers=offers)
        mend = "If they are totals, choose the rows with 'where'."
        plan.notes.append(f"The {finding}, and were combined with them. {mend}")


def _refuse_repeats(plan: Plan, cells: pd.DataFrame, numbers: list[int]) -> None:
    """Refuse two values at one position, and offer the keys that would make one of them."""
    table = plan.table
    for _, same in cells[cells.duplicated(numbers, keep=False)].groupby(numbers):
        first, again = same.row.iloc[:2]
        labels = [*table.cells[again, [*plan.keys.values()]]]
        labels += table.headings(same.column.iloc[:1] if plan.is_labelled else [])
        offers: Offers = {"For their sum": {"combine": "sum"}}
        differing = (j for j in plan.spare if table.cells[first, j] != table.cells[again, j])
        if table.header and (column := next(differing, None)) is not None:
            name, cell = table.header[column], table.cells[first, column]
            # Beside a total, their sum would count everyone twice.
            if not table.holds_numbers(column) and (total := find_total(table, column)):
                offers = {f"For their total, {shown(total.label)}": {"where": {name: total.label}}}
            one: Offers = {f"For one {shown(name)} alone": {"where": {name: cell}}}
            # Figures of different years or days are seldom meant to be added up.
            is_a_time = is_date(cell) or re.fullmatch(r"20\d\d", cell)
            offers = one | offers if is_a_time else offers | one
        cause = f"{listed(map(shown, labels)) or 'the value'} is given again, after"
        offers["For their mean"] = {"combine": "mean"}
        raise table.error(f"{cause} {table.line(first)}.", again, offers=offers)
