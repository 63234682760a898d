"""Take the best way to read a table, and refuse or warn where another may be the one meant."""

from __future__ import annotations

from itertools import product

from pyomo_epi.base.names import listed, shown
from pyomo_epi.tables.grid import Grid
from pyomo_epi.tables.header import refuse_unnamed_numbers
from pyomo_epi.tables.names import heading_test
from pyomo_epi.tables.numerals import counts_rows
from pyomo_epi.tables.plan import Plan
from pyomo_epi.tables.stamps import (
    DIGIT_DATE,
    YEAR,
    holds_a_count,
    is_date,
    step_heading,
    with_whole_dates,
)
from pyomo_epi.tables.ways import Ranking, looks_like_data


def best_plan(ranked: Ranking) -> Plan:
    (best, plan), *others = ranked
    table, axes = plan.table, plan.axes
    rivals = [other for merit, other in others if merit[:2] == best[:2]]
    if not plan.is_labelled:
        refuse_unnamed_numbers(table)
    if plan.across is None:
        _doubt_values(plan, bool(rivals) and best.is_flawless)
        if not plan.entry.by:
            _doubt_labels(plan)
    else:
        _doubt_matrix(plan, [other for merit, other in others if merit == best])
    if axes[-1].is_time and plan.across != len(axes) - 1 and table.header:
        _doubt_times(plan, len(axes) - 1)
    if not plan.keys and len({bool(one.table.header) for one in (plan, *rivals)}) > 1:
        said = f"The first row, {listed(table.header or table.top_rows[0], 4)}, was taken for"
        if not table.header:
            plan.notes.append(f"{said} values. If it is a header, add a column 't'.")
        elif looks_like_data(plan):
            axis = axes[plan.across or 0]
            is_of_set = plan.is_labelled and not axis.is_time
            meaning = f"members of {axis.name}" if is_of_set else "a header, such as pandas writes"
            plan.notes.append(f"{said} {meaning}. If it is data, add a header above it.")
    return plan


def _doubt_matrix(plan: Plan, equals: list[Plan]) -> None:
    table, axes = plan.table, plan.axes
    is_bare = not table.header and len(plan.values) == len(table.columns)
    if is_bare and axes[-1].is_time and len(table) > 3 and counts_rows(table.top_cells(0)):
        cause = "the table may be a matrix of values, or may begin with labels or steps."
        raise table.error(f"{cause} Add a header.")
    if axes[0].name != axes[-1].name and any(other.across != plan.across for other in equals):
        down = axes[0 if plan.across else -1]
        each = "step" if down.is_time else f"member of {down.name}"
        plan.notes.append(f"The table fits either way round. Each row was read as one {each}.")


def _doubt_values(plan: Plan, has_rival: bool) -> None:
    table, names = plan.table, plan.table.headings(plan.values)
    if not plan.values:
        raise table.error("no column holds numbers. Add a column of values.")
    if len(names) > 1:
        cause = f"several columns could hold the values: {listed(map(shown, names))}."
        raise table.error(cause, offers={f"To read {shown(n)}": {"column": n} for n in names})
    if len(plan.values) > 1:
        plan.keys = {}  # Its shape is refused, in the terms of the axes.
    if len(plan.keys) < 2 or plan.named or len(table.numeric(plan.keys.values())) < len(plan.keys):
        return
    # Small numbers in a matrix can pass for the labels of sets that are numbered.
    heading = ",".join(axis.name for axis in plan.axes)
    as_list = "a list in which each row gives its labels and then a value"
    if has_rival and not (table.header and plan.axes[-1].is_time):
        raise table.error(
            f"the table may be a matrix of values, or {as_list}. For the matrix, put its labels "
            f"along the top and down the side. For the list, head it '{heading},value'."
        )
    if not table.header:
        plan.notes.append(f"There is no header. The table was read as {as_list}.")


def _doubt_labels(plan: Plan) -> None:
    """Refuse labels that may be meant in another order, or in another column."""
    table, keys = plan.table, plan.keys
    # Only position tells two columns of one set apart, so the table must not be back to front.
    if len({axis.name for axis in plan.axes}) < len(keys) and plan.values[0] < min(keys.values()):
        offers = {f"If it is {shown(by[0])}": {"by": by} for by in (plan.by, plan.by[::-1]) if by}
        doubt = "it is unclear which column is the first index"
        raise table.error(f"the values stand left of the labels, so {doubt}.", offers=offers)
    # Two columns may hold the same labels in different orders, as a code and a row number do.
    spare = [column for column in plan.spare if table.header and not table.is_row_index(column)]
    for (number, axis), other in product(enumerate(plan.axes), spare):
        own = table.header[keys[number]] if number in keys else ""
        cells = [*(table.cells[:, keys[number]] if number in keys else axis.labels)]
        rival, others = table.header[other], [*table.cells[:, other]]
        if axis.is_time or (own and heading_test([axis.name, axis.column])(own)):
            continue
        if not len({*cells}) == len({*others}) == plan.members_in(other, axis):
            continue
        if [*map(axis.matcher.candidates, cells)] == [*map(axis.matcher.candidates, others)]:
            continue
        # Labels stand on the left, but so do row numbers.
        if own and not counts_rows(cells):
            found = f"The members of {axis.name} were found under {shown(own)}."
            plan.notes.append(f"{found} If {shown(rival)} is meant, give it as 'by'.")
            return
        ways = {own: keys, rival: dict(sorted((keys | {number: other}).items()))}
        by = {name: table.headings(way.values()) for name, way in ways.items() if name}
        offers = {f"To match on {shown(name)}": {"by": by[name]} for name in by}
        which = f"both {shown(own)} and {shown(rival)} hold" if own else f"{shown(rival)} holds"
        raise table.error(f"{which} members of {axis.name}.", offers=offers)


def _doubt_times(plan: Plan, number: int) -> None:
    """Times that no heading and no key gave may be in a column that was passed over."""
    table, axis, clock = plan.table, plan.axes[number], plan.keys.get(number)
    heading = "" if clock is None else table.header[clock]
    if step_heading(heading) or heading in plan.entry.by:
        return
    rivals = [j for j in plan.spare if _may_hold_times(table, j, is_dated=number in plan.named)]
    if not axis.labels and number not in plan.named:
        rivals = table.numeric(plan.spare)
    rivals = [j for j in plan.spare if rivals and with_whole_dates(table, j) is not table] or rivals
    is_in_order = clock is None or table.is_row_index(clock)
    if rivals and axis.is_by_calendar:
        names = [heading] * (not is_in_order) + table.headings(rivals)
        sets = table.headings(j for at, j in plan.keys.items() if at != number)
        offers = {f"For those under {shown(name)}": {"by": [*sets, name]} for name in names}
        mend = " To take the rows in order, add a column 'step'." * is_in_order
        cause = f"the times may be under {' or '.join(map(shown, names[:4]))}.{mend}"
        raise table.error(cause, offers=offers)
    said = "The rows were taken in order."
    for column in plan.spare if is_in_order else ():
        name, cells = shown(table.header[column]), table.top_cells(column)
        if column in rivals:
            plan.notes.append(f"{said} If {name} holds their steps, give it as 'by'.")
        elif step_heading(table.header[column]) and cells and not table.holds_numbers(column):
            plan.notes.append(f"{said} To date them, write {shown(cells[0])} as in 2021-01-31.")
        elif axis.is_by_calendar and column == 0 and not table.is_row_index(0):
            plan.notes.append(f"{said} If {name} holds their dates, give it as 'by'.")


def _may_hold_times(table: Grid, column: int, is_dated: bool) -> bool:
    """Beside dates, only other dates. Otherwise years, dates in digits, or a shuffled count."""
    cells = table.top_cells(column)
    if is_dated or len(set(cells)) < 2:
        return len(set(cells)) > 1 and is_date(cells[0])
    is_shuffled = holds_a_count(table, column) and not counts_rows(cells) and len(set(cells)) > 2
    return is_shuffled or all(YEAR.fullmatch(c) or DIGIT_DATE.fullmatch(c) for c in cells)
