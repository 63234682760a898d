"""Head each series in a table of controls with a name, and tell which variable that name means."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np

from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.base.names import listed, shown
from pyomo_epi.base.numbers import counted
from pyomo_epi.tables import header
from pyomo_epi.tables.grid import Grid
from pyomo_epi.tables.layout import Layout, Role
from pyomo_epi.tables.names import given_twice, label_matcher, name_matcher, spelled_out
from pyomo_epi.tables.numerals import counts_rows
from pyomo_epi.tables.plan import Plan
from pyomo_epi.tables.stamps import COUNTERS, STEP_HEADINGS, is_date, read_stamps, step_heading
from pyomo_epi.tables.steps import is_step_like, on_grid_of, read_steps

# Four have 24 orders to try for each series; five would have 120.
_MAX_PERMUTED_INDEXES = 4
_ADD_HEADER = "Add a header that names the controls."


def named_table(grid: Grid, layout: Layout) -> tuple[Grid, list[int]]:
    """The table under a header, with the steps running down; and its clocks, the best first."""
    grid = header.with_names_across(grid, layout.is_heading)
    grid, index, has_header = header.find_start(grid, layout.is_heading)
    if not has_header:
        return _named_in_order(grid.keeping(slice(index, None)), layout)
    table = header.squared(grid, index, may_lack=layout.names_control)
    words = {j: step_heading(table.header[j]) for j in table.columns if _is_clock(table, j, layout)}
    return table, sorted(words, key=lambda j: (*COUNTERS, *STEP_HEADINGS, None).index(words[j]))


def _is_clock(table: Grid, column: int, layout: Layout) -> bool:
    """'i' is the state I unless it counts, and a total N or a constant k is no step at all."""
    heading, cells = table.header[column], table.top_cells(column)
    word, names = step_heading(heading), [role.name for role in layout.roles(heading)]
    if not cells or heading in names:
        return False
    if not word:
        # Under any other heading, dates count if they can be placed or would reorder the rows.
        is_dated = is_date(cells[0]) and len(set(cells)) == len(cells) > 1
        return is_dated and bool(layout.calendar or _is_out_of_order(table, column))
    is_constant = len(set(cells)) == 1 and (word in ("k", "n") or len(cells) < len(table))
    is_doubtful = names or is_constant or heading in ("I", "K", "N")
    return not is_doubtful or counts_rows(cells) or is_step_like(table, column)


def _is_out_of_order(table: Grid, column: int) -> bool:
    """Dates that cannot be read show no order, and are ignored like any other remark."""
    try:
        return bool((np.diff(read_stamps(table, column)[1]) < 0).any())
    except InputError:
        return False


def _named_in_order(grid: Grid, layout: Layout) -> tuple[Grid, list[int]]:
    """A table with no header is read only if it fits the controls in just one way."""
    if grid.is_variable and layout.roles(grid.name) and not layout.names_control(grid.name):
        raise grid.error("this is no control. Save the controls too.")
    rows, extra = grid.top_rows, len(grid) - layout.horizon
    if header.numbers_its_columns(rows):
        if not rows[0][0] or (extra == 2 and header.stands_apart(rows)):
            grid = grid.keeping(slice(1, None)).noting("The row of column numbers was ignored.")
        elif extra == 1 and header.stands_apart(rows):
            doubt = "may be the first values, or the column numbers that pandas writes"
            raise grid.error(f"'{','.join(rows[0])}' {doubt}. {_ADD_HEADER}", 0)
    if len(grid.columns) > 1 and len(set(grid.cells[:, 0])) == len(grid):
        layout = on_grid_of(grid.series(0), layout)
    lengths = layout.horizon, layout.horizon + 1
    ways = [grid, grid.transposed().noting("Each row was read as one series.")][: grid.cells.size]
    tables = [header.squared(one, 0, has_header=False) for one in ways if len(one) in lengths]
    if not tables:
        shape = f"{counted(len(grid), 'row')} of {counted(len(ways[-1]), 'value')}"
        need = f"each control needs {lengths[0]} values (or {lengths[1]}, the last unused)"
        raise grid.error(f"the table has {shape}, but {need}. {layout.advice}")
    if len(named := [one for table in tables for one in _in_order(table, layout)]) > 1:
        raise grid.error(f"the controls may be in the rows or in the columns. {_ADD_HEADER}")
    if not named:
        steps = ", of which the first holds steps" * is_step_like(tables[0], 0, layout.dt)
        cause = f"the table has no header and {len(tables[0].columns)} series{steps}, but the"
        raise grid.error(f"{cause} model's controls are {listed(layout.required)}. {_ADD_HEADER}")
    return named[0]


def _in_order(table: Grid, layout: Layout) -> Iterator[tuple[Grid, list[int]]]:
    """The table under the controls' names, if it has a column for each."""
    by_count = {len(names): names for names in (layout.required, layout.controls) if names}
    width = len(table.columns)
    has_steps = width > 1 and is_step_like(table, 0, layout.dt)
    # A control may rise evenly too, so that alone makes steps only of a column too many.
    if not has_steps and width not in by_count:
        with contextlib.suppress(InputError):
            stamps, codes = read_stamps(table, 0)
            has_steps = np.array_equal(read_steps(layout, [], stamps), codes)
    if names := by_count.get(width - has_steps):
        said = "steps, " * has_steps + listed(names)
        table = table.noting(f"There is no header: the values were read as {said}.")
        yield replace(table, header=("",) * has_steps + tuple(names)), [0] * has_steps


def flat_names(plan: Plan, layout: Layout) -> list[str]:
    """In tidy form, each row's variable with its labels, such as u[north]."""
    table, columns = plan.table, [plan.keys[0]]
    parts = [name.removesuffix("]").partition("[") for name in (*layout.controls, *layout.states)]
    variables = name_matcher(name for name, _, _ in parts)
    members = label_matcher(label for _, _, index in parts for label in index.split(",") if label)

    @cache
    def flat_name(name: str, *cells: str) -> str:
        """The columns need not be in the order of this variable's indexes."""
        name, labels = variables.respelled(name), [members.respelled(c) for c in cells if c]
        orders = permutations(labels) if len(labels) <= _MAX_PERMUTED_INDEXES else [tuple(labels)]
        names = [f"{name}[{','.join(order)}]" if order else name for order in orders]
        return next(filter(layout.roles, names), names[0])

    # An index set may itself be called 'week' or 'i', so only 'time' and 'date' are set aside.
    for column, heading in zip(plan.spare, table.headings(plan.spare), strict=True):
        if step_heading(heading) in ("time", "date") or table.is_row_index(column):
            continue
        if any(cell.split(",")[0] in members for cell in table.distinct(column)[0]):
            columns.append(column)
        elif table.top_cells(column):
            plan.notes.append(f"Ignored, as it holds no label of the model's: {shown(heading)}.")
    return list(map(flat_name, *table.cells[:, columns].T))


def roles_of(headings: list[str], plan: Plan, layout: Layout) -> dict[str, Role]:
    """In the model's order. What is missing is refused, and what is guessed or ignored noted."""
    table, notes = plan.table, plan.notes
    # A lambda0 shows that the costates are numbered from 0.
    first = 0 if any(layout.roles(name, 0) and not layout.roles(name) for name in headings) else 1
    found: dict[Role, str] = {}
    for heading in headings:
        if len(roles := layout.roles(heading, first)) > 1:
            options = " or ".join(shown(role.name) for role in roles[:4])
            raise table.error(f"{shown(heading)} may mean {options}. Spell it as the model does.")
        if roles and not _is_namesake(heading, roles[0], headings):
            if roles[0] in found:
                raise given_twice(table.source, roles[0].name, [found[roles[0]], heading])
            found[roles[0]] = heading
    for heading in headings:
        if (role := layout.likely_role(heading)) and found.setdefault(role, heading) == heading:
            notes.append(role.read_from(heading))
    by_heading = {found[role]: role for role in layout.every_role if role in found}
    ignored = [one for one in headings if one and one not in by_heading]
    if missing := [name for name in layout.required if Role("control", name) not in found]:
        hint = did_you_mean(missing[0], ignored).replace("Choose from", "The model does not know")
        cause = f"there are no values for the control {listed(missing)}.{hint}"
        raise table.error(f"{cause} Head each control's column with its name in the model.")
    if names := listed(map(shown, ignored)):
        notes.append(f"Ignored, as the model has no such control or state: {names}.")
    return by_heading


def _is_namesake(heading: str, role: Role, headings: list[str]) -> bool:
    """Whether the heading is of another quantity: a rate s beside a state S, u_a beside u[a]."""
    own, other = spelled_out(heading), spelled_out(role.name)
    is_recased = own != other and own.lower() == other.lower() and role.kind == "state"
    is_unbracketed = "[" in other and "[" not in own and role.kind != "costate"
    return (is_recased or is_unbracketed) and role.name in headings
