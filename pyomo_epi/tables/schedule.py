"""Read someone's controls, with their states and costates if the file has them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.names import listed, shown
from pyomo_epi.base.numbers import counted
from pyomo_epi.tables import header
from pyomo_epi.tables.entry import Axis, Entry
from pyomo_epi.tables.grid import Grid, filled_width
from pyomo_epi.tables.layout import Layout, Role
from pyomo_epi.tables.numerals import is_number, marks_no_value
from pyomo_epi.tables.plan import Plan
from pyomo_epi.tables.rows import refuse_total_row
from pyomo_epi.tables.series import flat_names, named_table, roles_of
from pyomo_epi.tables.source import load_grid
from pyomo_epi.tables.stamps import COUNTERS, step_heading
from pyomo_epi.tables.steps import is_uneven_grid, on_grid_of, read_steps
from pyomo_epi.tables.tidy import melted

CONTROLS_FILE = "controls.csv"


@dataclass
class Schedule:
    """Controls of length N; states and costates, both by state name, of length N + 1 or N."""

    horizon: int  # N. It differs from the model's if the file covers the same time in other steps.
    duration: float | None = None  # The final time, if the model's is free and the file has times.
    notes: list[str] = field(default_factory=list)  # What was assumed or ignored.
    controls: dict[str, np.ndarray] = field(default_factory=dict)
    states: dict[str, np.ndarray] = field(default_factory=dict)
    costates: dict[str, np.ndarray] = field(default_factory=dict)
    last_controls: dict[str, float] = field(default_factory=dict)  # At step N, where given.
    end_note: str = ""  # The one of the notes, if any, that says those values were left out.
    nodes: np.ndarray | None = None  # The times 0..N, if they are uneven.


def read_schedule(path: Path, layout: Layout) -> Schedule:
    """Read a table, or the controls of a result folder."""
    with contextlib.suppress(OSError):  # Reading the file gives the cause.
        if path.is_dir() and not (path := path / CONTROLS_FILE).exists():
            mend = "Give a result folder or a file."
            raise InputError(f"{path.parent}: the folder has no {CONTROLS_FILE}. {mend}")
    table, clocks = named_table(load_grid(Entry(path), layout.names_control, layout.blocks), layout)
    words = {column: step_heading(table.header[column]) for column in table.numeric(clocks)}
    timed = [column for column, word in words.items() if word not in (*COUNTERS, "date")]
    times = table.series(timed[0]) if timed else np.zeros(0)
    layout = on_grid_of(times, layout)
    if not is_uneven_grid(times, layout):
        return _read(table, clocks, layout)
    uneven = _read(table, [], replace(layout, horizon=len(times)))
    schedule = Schedule(layout.horizon, layout.duration, uneven.notes, nodes=layout.nodes)
    even = np.arange(layout.horizon + 1) * (layout.dt or 1)
    for name, given in uneven.controls.items():
        values = np.interp(even if layout.nodes is None else layout.nodes, times, given)
        schedule.controls[name], schedule.last_controls[name] = values[:-1], float(values[-1])
    schedule.notes.append(
        f"The file's {len(times)} times are unevenly spaced, so its controls were interpolated at "
        "the model's times, and any states and costates were left out."
    )
    return schedule


def _series(
    table: Grid, clocks: list[int], layout: Layout, notes: list[str]
) -> Iterator[tuple[Role, np.ndarray, int]]:
    """Where each variable's values are: their rows in order of step, and their column."""
    place = partial(read_steps, layout, notes)
    time = Axis("step", range(layout.horizon), place=place, prefers=("step", "time"))
    axes, entry = [Axis("variable"), time], Entry(Path(table.source))
    # A MATLAB vector of times may end before the states beside it.
    is_timed = table.exists[:, clocks[:1]].all(axis=1)
    if all(header.columns_named(table, word) for word in ("variable", "value")):
        plan = Plan(table, axes, entry, [header.column_named(table, "value")], notes=notes)
        if 1 not in plan.named:
            raise table.error("there is no column 'step'. Add one beside 'variable'.")
        names, side = flat_names(plan, layout), "row"
    else:
        header.refuse_unnamed_numbers(table)
        refuse_total_row(table)
        values = [j for j in table.columns if j not in clocks and not table.is_row_index(j)]
        plan = Plan(table.keeping(is_timed), axes, entry, values, 0, is_labelled=True, notes=notes)
        plan.keys, names, side = dict(enumerate(clocks[:1], 1)), table.headings(values), "across"
    roles = roles_of(names if plan.is_labelled else list(dict.fromkeys(names)), plan, layout)
    cells = melted(plan, [1]).sort_values(1, kind="stable")
    groups = cells.groupby(np.array(names)[cells[side]]).indices
    places = cells[["row", "column", 1]].to_numpy()
    for name, role in roles.items():
        rows, columns, steps = places[groups.get(name, [])].T
        _require_each_step(plan, name, rows, steps)
        column = columns.max(initial=0)
        yield role, np.append(rows, np.flatnonzero(table.exists[:, column] & ~is_timed)), column


def _require_each_step(plan: Plan, name: str, rows: np.ndarray, steps: np.ndarray) -> None:
    table, repeats = plan.table, np.flatnonzero(np.diff(steps) == 0) + 1
    for at in [*repeats, *np.flatnonzero(steps != np.arange(len(rows)))]:
        step = f"step {shown(table.cells[rows[at], plan.keys[1]])}"
        cause = f"{shown(name)} has no value before {step}. Give one row for every step."
        if repeats.size:
            cause = f"{step} is given again, after {table.line(rows[at - 1])}. Keep one of the two."
        raise table.error(cause, rows[at])


def _read(table: Grid, clocks: list[int], layout: Layout) -> Schedule:
    schedule, horizon = (
        Schedule(layout.horizon, layout.duration, nodes=layout.nodes),
        layout.horizon,
    )
    shortened, misfits = [], []
    for (kind, name), rows, column in _series(table, clocks, layout, schedule.notes):
        # Blanks may end a series, and NaN may stand at step N.
        cells = table.cells[rows, column]
        extra = ("" if marks_no_value(cell) or cell == "-" else cell for cell in cells[horizon:])
        count = filled_width([*cells[:horizon], *extra])
        if kind != "control" and count - horizon in (0, 1):
            found = schedule.states if kind == "state" else schedule.costates
            found[name] = table.numbers(rows[:count], column)
        elif kind != "control":
            misfits.append(f"the {kind} {shown(name)}")
        elif count or name in layout.required:
            schedule.controls[name] = table.numbers(rows[:horizon], column)
            if count - horizon not in (0, 1):
                raise table.error(
                    f"{shown(name)} has {counted(count, 'value')}, but the horizon needs {horizon} "
                    f"(or {horizon + 1}, the last unused). "
                    + " ".join([layout.advice, *schedule.notes])
                )
            shortened += [name] * (count > horizon)
            if count > horizon and is_number(cells[horizon]):
                schedule.last_controls[name] = table.numbers(rows[[horizon]], column).item()
    if shortened:
        ignored = f"The last of {horizon + 1} values of {listed(shortened)} was ignored"
        schedule.end_note = f"{ignored}: controls end at step {horizon - 1}."
        schedule.notes.append(schedule.end_note)
    if misfits:
        want = f"for want of {horizon} or {horizon + 1} values"
        schedule.notes.append(f"Ignored, {want}: {listed(misfits)}.")
    return schedule
