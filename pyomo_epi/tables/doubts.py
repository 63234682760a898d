"""Take the best way to read a table, and refuse or warn where another may be the one meant."""

from __future__ import annotations

from itertools import product

from pyomo_epi.base.names import listed, shown
from pyomo_epi.tables.header import refuse_unnamed_numbers
from pyomo_epi.tables.names import heading_test
from pyomo_epi.tables.numerals import counts_rows
from pyomo_epi.tables.plan import Plan
from pyomo_epi.tables.stamps import holds_a_count, step_heading
from pyomo_epi.tables.ways import Ranking, looks_like_data


def best_plan(ranked: Ranking) -> Plan:
    (best, plan), *others = ranked
    table, axes = plan.table, plan.axes
    rivals = [other for merit, other in others if merit[:2] == best[:2]]
    if not plan.is_labelled:
        refuse_unnamed_numbers(table)
    if plan.across is None:
        _doubt_values(plan, bool(rivals) and best.is_flawless)
        _doubt_labels(plan)
        _doubt_order(plan)
    elif axes[-1].is_time:
        is_bare = not table.header and len(plan.values) == len(table.columns)
        if is_bare and len(table) > 3 and counts_rows(table.top_cells(0)):
            cause = "the table may be a matrix of values, or may begin with labels or steps."
            raise table.error(f"{cause} Add a header.")
        if any(merit == best and other.across != plan.across for merit, other in others):
            each = f"member of {axes[0].name}" if plan.across else "step"
            plan.notes.append(f"The table fits either way round. Each row was read as one {each}.")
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
    """Unless they were stated, refuse labels that may be meant in another order or column."""
    table, keys = plan.table, {} if plan.entry.by else plan.keys
    # Only position tells two columns of one set apart, so the table must not be back to front.
    if len({axis.name for axis in plan.axes}) < len(keys) and plan.values[0] < min(keys.values()):
        offers = {f"If it is {shown(by[0])}": {"by": by} for by in (plan.by, plan.by[::-1]) if by}
        doubt = "it is unclear which column is the first index"
        raise table.error(f"the values stand left of the labels, so {doubt}.", offers=offers)
    # Two columns may hold the same labels in different orders, as a code and a row number do.
    spare = [column for column in plan.spare if table.header and not table.is_row_index(column)]
    for (number, column), other in product(keys.items(), spare):
        axis, own, rival = plan.axes[number], *table.headings([column, other])
        cells, others = table.cells[:, [column, other]].T.tolist()
        if axis.is_time or heading_test([axis.name, axis.column])(own):
            continue
        if cells == others or not len({*cells}) == len({*others}) == plan.members_in(other, axis):
            continue
        if counts_rows(others) and not counts_rows(cells):
            plan.notes.append(f"The members of {axis.name} were found under {shown(own)}.")
            return
        ways = {own: plan.by, rival: table.headings((keys | {number: other}).values())}
        offers = {f"To match on {shown(name)}": {"by": by} for name, by in ways.items()}
        cause = f"both {shown(own)} and {shown(rival)} hold members of {axis.name}."
        raise table.error(cause, offers=offers)


def _doubt_order(plan: Plan) -> None:
    """Rows are taken in order as a last resort: warn of a column that may hold their times."""
    table, axis, said = plan.table, plan.axes[0], "The rows were taken in order."
    if not (axis.is_time and table.header and all(map(table.is_row_index, plan.keys.values()))):
        return
    for column in plan.spare:
        name, cells = shown(table.header[column]), table.top_cells(column)
        if holds_a_count(table, column) and not counts_rows(cells):
            plan.notes.append(f"{said} If {name} holds their steps, give it as 'by'.")
        elif step_heading(table.header[column]) and cells and not table.holds_numbers(column):
            plan.notes.append(f"{said} To date them, write {shown(cells[0])} as in 2021-01-31.")
        elif "date" in axis.prefers and column == 0 and not table.is_row_index(0):
            plan.notes.append(f"{said} If {name} holds their dates, give it as 'by'.")
