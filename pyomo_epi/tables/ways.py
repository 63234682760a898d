"""List every way in which a table might be laid out, and rank them by how well they fit."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import product
from typing import NamedTuple

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.names import shown
from pyomo_epi.tables import header
from pyomo_epi.tables.entry import Axis, Entry
from pyomo_epi.tables.grid import Grid, Row
from pyomo_epi.tables.numerals import counts_rows, has_numbers, is_numeric, readings
from pyomo_epi.tables.plan import Plan
from pyomo_epi.tables.rows import rows_named, selected
from pyomo_epi.tables.stamps import DIGIT_DATE, clock_columns, is_date, is_even, step_heading


class Merit(NamedTuple):
    fit: float  # The mean over the axes of how well their labels or their counts fit, up to 1.
    is_settled: int  # A point if no two rows have the same labels, and one if the values are clear.
    evidence: float  # For labels that are there by design, and not by chance.

    @property
    def is_flawless(self) -> bool:
        return (self.fit, self.is_settled) == (1, 2)


Ranking = list[tuple[Merit, Plan]]


def ranked_plans(grid: Grid, axes: Sequence[Axis], entry: Entry, is_name: header.Test) -> Ranking:
    """The best first. Of equals, one with the later axis across comes first."""
    body = grid.keeping(slice(header.first_full_row(grid), None))
    if axes[0].is_time and not entry.where and _is_on_its_side(body, axes[0]):
        grid = body.transposed()
    grid, index, has_header = header.find_start(grid, is_name, axes)
    table_at = cache(lambda at, is_headed: selected(header.squared(grid, at, is_headed), entry))
    plans: list[Plan] = []
    refusals = []
    for at, is_headed, across in _attempts(grid, index, has_header, axes, is_name):
        try:
            way = _long if across is None else partial(_wide, across=across)
            plans += way(table_at(at, is_headed), axes, entry)
        except InputError as error:
            refusals.append(error)
    ranked = sorted(((_merit(plan), plan) for plan in plans), key=lambda one: one[0], reverse=True)
    # A header with a few labels wrong must be mended, and not passed over as a title.
    if any(merit.fit > 0.5 and _reorders(plan) for merit, plan in ranked):
        lists = [one for one in ranked if one[0].is_flawless and one[1].across is None]
        ranked = [one for one in ranked if one[1].table.header or one in lists]
    # A reading that was refused is likelier the one meant than one for which nothing speaks.
    if refusals and not any(merit.is_flawless or merit.evidence > 1 for merit, _ in ranked[:1]):
        raise refusals[0]
    return ranked


def _attempts(
    grid: Grid, index: int, has_header: bool, axes: Sequence[Axis], is_name: header.Test
) -> Iterable[tuple[int, bool, int | None]]:
    """A row at which the table may begin, whether that is a header, and the axis across if any."""
    rows, full, backwards = grid.top_rows, header.first_full_row(grid), range(len(axes))[::-1]
    attempts: list[tuple[int, bool, int | None]] = []
    # A matrix may lack its corner, or have a title as wide as itself that passes for the header.
    may_be_title = len(axes) == 2 and not any(map(is_name, rows[index]))
    for at in range(header.first_full_row(grid, 1), len(rows) if may_be_title else index + 1):
        attempts += [(at, True, n) for n in backwards if _labels_in(rows[at], axes[n])]
        if has_numbers(rows[at]) and at >= full:
            break
    is_numbered = not grid.is_variable and header.numbers_its_columns(rows[index:])
    headers = sorted({has_header, has_header or is_numbered})
    return dict.fromkeys([*attempts, *product([index], headers, [None, *backwards])])


def _is_on_its_side(body: Grid, time: Axis) -> bool:
    """Whether each row is one series, behind its name if it has one."""
    rest, side = body.top_rows[0][1:], body.top_cells(0)
    is_named = any(map(step_heading, side)) and not any(map(time.accepts, side))
    return has_numbers(rest) and (is_named or len(body) < len(time.labels) <= 1 + len(rest))


def _labels_in(row: Row, axis: Axis) -> list[int]:
    """The columns that this row heads with labels of the axis, if it may be a header of them."""
    columns = [column for column, cell in enumerate(row) if axis.accepts(cell)]
    dated = [column for column in columns if axis.is_time and is_date(row[column])]
    labels = [row[column] for column in dated or columns]
    if has_numbers(others := set(row) - {"", *labels}):
        return []
    if axis.is_time:
        is_dated = dated or all(map(DIGIT_DATE.fullmatch, labels))
        is_rising = is_dated or is_even([min(readings(cell).values()) for cell in labels])
        return columns if len(labels) > 1 and is_rising else []
    return columns if len(labels) >= min(len(others), len(axis.labels)) else []


def _long(table: Grid, axes: Sequence[Axis], entry: Entry) -> Iterator[Plan]:
    values = header.columns_named(table, "value")[:1]
    if entry.column:
        values = [header.column_named(table, entry.column, table.numeric(table.columns))]
    plan = Plan(table, axes, entry, values)
    if not values:
        clocks = clock_columns(table, plan.spare) if axes[-1].is_time else []
        numeric = [column for column in table.numeric(plan.spare) if column not in clocks]
        plan.values = plan.spare if len(plan.spare) == 1 else numeric
        own = [column for column in header.columns_named(table, entry.name) if column in numeric]
        if len(numeric) > 1 and entry.name and len(own) == 1:
            plan.values = own
            plan.notes.append(f"Of several columns, {shown(table.header[own[0]])} was read.")
    yield plan


def _wide(table: Grid, axes: Sequence[Axis], entry: Entry, across: int) -> Iterator[Plan]:
    """An axis across the columns: under its labels, or else in order."""
    axis, has_time, values = axes[across], axes[-1].is_time, _numbered_columns(table)
    if entry.column and header.columns_named(table, entry.column):
        return
    if labelled := _labels_in(table.header, axis):
        table = rows_named(table, entry.column) if entry.column else table
        yield Plan(table, axes, entry, labelled, across, is_labelled=True)
        return
    if has_time and not axis.is_time and values[:1] == [0] and not axis.fits(len(values)):
        values = values[1:] if is_even(table.series(0)) else values
    if entry.column or not axis.fits(len(values)) or len(values) == len(axes) == 1:
        return
    down, plan = Plan(table, axes, entry, values), Plan(table, axes, entry, values, across)
    key, names = down.keys.get(across), [one.name for one in axes]
    is_down = key is not None and not table.is_row_index(key) and down.members_in(key, axis)
    is_down = is_down and names.count(axis.name) == 1
    # Series are saved in rows as often as in columns, but a bare matrix has only one way up.
    is_upright = down.keys or table.header or has_time or across == len(axes) - 1
    if is_upright and not is_down and (table.header or len(axes) == 1 or not plan.spare):
        yield plan


def _numbered_columns(table: Grid) -> list[int]:
    """The columns of numbers with no headings, or with only such as V1, V2, V3."""
    runs = defaultdict(list)
    for column in table.columns:
        match = re.fullmatch(r"(\D*)(\d+)", table.header[column] if table.header else "0")
        if match and has_numbers(table.top_cells(column)[: None if table.header else 1]):
            runs[match[1]].append((int(match[2]), column))
    run = max(runs.values(), key=len, default=[])
    is_a_run = run == sorted(run) and not header.columns_named(table, "value")
    return [column for _, column in run] if is_a_run else []


def _reorders(plan: Plan) -> bool:
    """Whether a header of words may give the columns another meaning than their order would."""
    labels, members = plan.table.headings(plan.values), plan.axes[plan.across or 0].labels
    is_cut_short = plan.table.header[-1:] == ("",) and labels == [*members[: len(labels)]]
    return plan.is_labelled and not looks_like_data(plan) and not is_cut_short


def looks_like_data(plan: Plan) -> bool:
    """Whether the header is numbers, with at most some members among them."""
    cells = plan.table.header
    is_data = (is_numeric(cell) or any(axis.accepts(cell) for axis in plan.axes) for cell in cells)
    return has_numbers(cells) and all(is_data)


def _merit(plan: Plan) -> Merit:
    table, axes, is_wide = plan.table, plan.axes, plan.across is not None
    labels = {tuple(row[column] for column in plan.keys.values()) for row in table.top_rows}
    may_repeat = len(plan.keys) + is_wide < len(axes) or bool(plan.entry.combine and plan.by)
    is_distinct = may_repeat or len(labels) == len(table.top_rows)
    # A column of labels counts 1, and 2 if it is named. Beside a matrix, numbers may be part of it.
    evidence: float = sum(not (is_wide and table.holds_numbers(j)) for j in plan.keys.values())
    evidence += len(plan.named)
    # A header counts a half, which only breaks ties, and its labels as much as a named column.
    # Under one, a plan that needs no axis taken in order wins a tie.
    if looks_like_data(plan):
        evidence += 0.5 if not plan.keys and _is_likelier_a_header(plan) else -0.5
    elif table.header:
        evidence += 0.5 + 2 * plan.is_labelled + 0.25 * (len(plan.keys) + is_wide == len(axes))
    fit = sum(_fit(plan, number) for number in range(len(axes))) / len(axes)
    return Merit(fit, is_distinct + (is_wide or len(plan.values) == 1), evidence)


def _fit(plan: Plan, number: int) -> float:
    axis, count = plan.axes[number], plan.count_along(number)
    if not (labels := plan.labels(number)):
        return 1 if axis.fits(count) else 0.5 * (axis.is_time and count > 0)
    cells = labels[0].distinct(labels[1])[0]
    is_evident = number in plan.named or not is_numeric(cells[0])
    if axis.is_time:
        is_rising = is_even(plan.table.parsed(cells)) and axis.fits(len(cells))
        return 1 if is_evident or is_rising else 0.5
    found = sum(map(axis.accepts, cells))
    share, cover = found / len(cells), min(found / len(axis.labels), 1)
    if number == plan.across:
        return cover
    # A table may list only some members, or many rows beside them. Mere numbers must fit better.
    return max(share, cover) if is_evident else share if plan.across is None else min(share, cover)


def _is_likelier_a_header(plan: Plan) -> bool:
    """Values may well begin with 0, or with 1, 2, 3, but hardly with 0, 1, 2 or a set's codes."""
    rows = [row := plan.table.header, *plan.table.top_rows]
    if header.numbers_its_columns(rows):
        return len(row) > 1 or header.stands_apart(rows)
    is_of_set = len(row) > 1 and plan.across is not None and not plan.axes[plan.across].is_time
    is_a_count = counts_rows(sorted(row, key=lambda cell: (len(cell), cell)))
    return is_of_set and (header.stands_apart(rows) or "0" in row or not is_a_count)
