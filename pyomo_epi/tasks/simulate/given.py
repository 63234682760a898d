"""Someone's controls, and their states and costates if they gave any, as arrays."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyomo_epi.base.errors import InputError, first_line
from pyomo_epi.base.names import COSTATE_PREFIX
from pyomo_epi.base.numbers import counted
from pyomo_epi.ir.grid import TimeGrid
from pyomo_epi.ir.system import System
from pyomo_epi.model.breakpoints import all_breakpoints
from pyomo_epi.problem import Problem, model_of, stepping_of, system_of, with_steps
from pyomo_epi.tasks.simulate.free_ends import with_given_ends
from pyomo_epi.tasks.solve.grid_choice import choose_grid, has_open_step

if TYPE_CHECKING:
    import pandas as pd

    from pyomo_epi.tables.schedule import Schedule


class Given(NamedTuple):
    problem: Problem
    """The model, on the time grid of these controls."""
    controls: np.ndarray
    states: dict[int, np.ndarray]
    costates: dict[int, np.ndarray]
    """Like `states`: for each position in the flat state, its values from step 0 on."""
    notes: list[str]
    last_controls: np.ndarray | None
    """The controls at step N, if all that were given have a value there."""
    end_note: str = ""
    """The one of the notes, if any, that says those values were left out."""

    def as_frame(self, system: System) -> pd.DataFrame:
        """Under the model's own names, so that it reads back as the same."""
        import pandas as pd

        last = [] if self.last_controls is None else [self.last_controls]
        columns = dict(zip(system.control_names, np.vstack([self.controls, *last]).T, strict=False))
        if system.free_duration or not system.grid.is_even:
            columns = {"t": system.times[: system.horizon + len(last)], **columns}
        for prefix, part in (("", self.states), (COSTATE_PREFIX, self.costates)):
            columns |= {prefix + system.state_names[at]: values for at, values in part.items()}
        return pd.DataFrame({name: pd.Series(values) for name, values in columns.items()})


def read_given(problem: Problem, source: Any, may_guess: bool = False) -> Given:
    """From a file or a result folder, a Solution, a DataFrame, or a dict of numbers or arrays.

    `may_guess`: whether a free final time or initial value that is not given takes its guess.
    """
    if has_open_step(problem) and _is_fast(problem, chosen := choose_grid(problem)):
        problem = chosen
    schedule = _schedule(problem, source)
    if schedule.nodes is not None and not np.array_equal(schedule.nodes, system_of(problem).times):
        even, _ = _split_grid(problem, schedule.nodes) or (0, None)
        problem = with_steps(problem, horizon=even, split_steps=True)
    elif schedule.nodes is None and (
        schedule.horizon != problem.horizon or not system_of(problem).grid.is_even
    ):
        problem = _in_steps(problem, schedule.horizon)
        steps = counted(schedule.horizon, "step")
        steps += "" if system_of(problem).free_duration else f" of {system_of(problem).dt:g}"
        schedule.notes.append(f"The model was put on the time grid of these controls: {steps}.")
    problem = with_given_ends(problem, schedule, source, may_guess)
    system = system_of(problem)
    controls = _control_table(system, schedule)
    positions = {name: position for position, name in enumerate(system.state_names)}
    return Given(
        problem,
        controls,
        {positions[name]: values for name, values in schedule.states.items()},
        {positions[name]: values for name, values in schedule.costates.items()},
        schedule.notes,
        _last_controls(system, schedule, controls),
        schedule.end_note,
    )


def _is_fast(problem: Problem, chosen: Problem) -> bool:
    """Whether its rates needed more than a shorter step."""
    has_substeps = system_of(chosen).grid.substeps > system_of(problem).grid.substeps
    return has_substeps or stepping_of(chosen).scheme != stepping_of(problem).scheme


def _split_grid(problem: Problem, times: np.ndarray) -> tuple[int, np.ndarray] | None:
    """If these are even steps split at the model's breakpoints: how many, and the exact nodes.

    The last time may be missing, as it is beside a result's controls.
    """
    model, end = model_of(problem), system_of(problem).grid.end
    if model.has_delays or not len(breakpoints := all_breakpoints(model)):
        return None
    for count in range(max(len(times) - 1 - len(breakpoints), 1), len(times) + 1):
        grid = TimeGrid.even(count, end / count).with_nodes(breakpoints)
        fits = len(times) - grid.horizon in (0, 1) and not grid.is_even
        # Six digits are the fewest that a program prints by default.
        if fits and np.allclose(times, grid.times[: len(times)], rtol=1e-5, atol=0):
            return count, grid.times
    return None


def _schedule(problem: Problem, source: Any) -> Schedule:
    from pyomo_epi.tables.layout import Layout
    from pyomo_epi.tables.schedule import read_schedule
    from pyomo_epi.tasks.simulate.in_memory import schedule_of

    system = system_of(problem)
    blocks = (block for block in system.controls if block.name not in problem.active_controls)
    optional = {name for block in blocks for name in block.names}
    dt = system.dt if system.grid.is_even else system.grid.end / system.horizon
    layout = Layout(system.control_names, system.state_names, system.horizon, dt, optional)
    layout = replace(layout, is_end_free=system.free_duration is not None, calendar=system.calendar)
    layout = replace(
        layout,
        nodes=None if system.grid.is_even else system.times,
        find_nodes=lambda times: (_split_grid(problem, times) or (0, None))[1],
    )
    if isinstance(source, str | os.PathLike):
        return read_schedule(Path(source), layout)
    return schedule_of(source, layout)


def _in_steps(problem: Problem, horizon: int) -> Problem:
    """The same model over the same time, in this many steps."""
    system = system_of(problem)
    end = system.grid.end
    parameters = model_of(problem).section("parameters")
    per_step = [entry.name for entry in parameters if entry.is_series]
    per_step += [block.name for block in system.controls if 1 < block.hold < system.horizon]
    per_step += [block.name for block in system.constraints if block.kind == "change"]
    reason = f"'{per_step[0]}' is stated by the step." if per_step else "Its step is fixed."
    if system.free_duration and not per_step:
        return with_steps(problem, horizon=horizon)
    try:
        even = (
            with_steps(problem, split_steps=False) if stepping_of(problem).split_steps else problem
        )
        other = problem if per_step else even.modified({"horizon": horizon, "dt": end / horizon})
    except InputError as error:
        other, reason = problem, first_line(error)
    if other.horizon == horizon and math.isclose(system_of(other).grid.end, end):
        return other
    raise InputError(
        f"controls: They have {horizon:,} steps of {end / horizon:g}, and the model cannot be put "
        f"on that grid. {reason} State the model with that step, or give {system.horizon:,} values."
    )


def _control_table(system: System, schedule: Schedule) -> np.ndarray:
    """[steps, controls], with `off` for a control that is switched off and was not given."""
    table = system.off[system.slots]
    for position, name in enumerate(system.control_names):
        table[:, position] = schedule.controls.get(name, table[:, position])
    if not np.isfinite(table).all():
        step, position = np.argwhere(~np.isfinite(table))[0]
        name = system.control_names[position]
        raise InputError(f"controls: {name} has no value {system.when(step)}.")
    return table


def _last_controls(system: System, schedule: Schedule, controls: np.ndarray) -> np.ndarray | None:
    if not schedule.controls or schedule.last_controls.keys() != schedule.controls.keys():
        return None
    last = controls[-1].copy()
    for position, name in enumerate(system.control_names):
        last[position] = schedule.last_controls.get(name, last[position])
    return last
