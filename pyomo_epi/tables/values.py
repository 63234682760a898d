"""Read the numbers of a file as values, each with its position on every axis."""

from __future__ import annotations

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
from pyomo_epi.tables.rows import find_total
from pyomo_epi.tables.source import load_grid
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
    plan = best_plan(ranked_plans(grid, axes, entry, is_name))
    table, cells = plan.table, melted(plan, numbers)
    cells["value"] = table.parsed(table.cells[cells.row, cells.column])
    for row, column in cells.loc[~np.isfinite(cells.value), ["row", "column"]].to_numpy():
        cell = table.cells[row, column]
        is_blank = cell in ("", "-") or (marks_no_value(cell) and "inf" not in cell.lower())
        if not is_blank or entry.missing is None:
            raise table.error(fault(cell), row, column, offers=_FILLS if is_blank else {})
    cells = cells.dropna()
    used = table.keeping(np.unique(cells.row))
    names = np.array(table.header or [f"column {j + 1}" for j in table.columns], object)
    columns = {"labels": [*names[[*plan.keys.values()]]], "values": [*names[cells.column.unique()]]}
    if entry.combine is None:
        _refuse_repeats(plan, cells, numbers)
    elif entry.combine != "keep" and len(used):
        with np.errstate(over="ignore"):  # The caller refuses what is not finite.
            cells = cells.groupby(numbers, as_index=False)["value"].agg(entry.combine)
        totals = (find_total(used, j) for j in plan.spare if not used.holds_numbers(j))
        plan.notes.extend(
            f"The rows {shown(total.label)} add up the others, and were combined with them. "
            "If they are totals, choose the rows with 'where'."
            for total in filter(None, totals)
        )
    found, skipped = cells[numbers].to_numpy(), len(table.whole or table) - len(used)
    return Reading(
        found, cells.value.to_numpy(), plan.notes, grid.name, columns, len(used), skipped
    )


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
            name = table.header[column]
            # Beside a total, their sum would count everyone twice.
            if not table.holds_numbers(column) and (total := find_total(table, column)):
                offers = {f"For their total, {shown(total.label)}": {"where": {name: total.label}}}
            offers[f"For one {shown(name)} alone"] = {"where": {name: table.cells[first, column]}}
        cause = f"{listed(map(shown, labels)) or 'the value'} is given again, after"
        offers["For their mean"] = {"combine": "mean"}
        raise table.error(f"{cause} {table.line(first)}.", again, offers=offers)
