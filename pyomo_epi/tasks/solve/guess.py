"""Start a solve from the solution of a similar problem, which may have other steps."""

from __future__ import annotations

import numpy as np

from pyomo_epi.base.errors import InputError
from pyomo_epi.problem import Problem, system_of
from pyomo_epi.tasks.solve.solution import Solution, arrays_of

Guess = tuple[np.ndarray, np.ndarray | None]
"""Decisions to start from, and multipliers if there are any."""


def guess_from(solution: Solution, problem: Problem) -> Guess:
    """Each control takes its value at the same time, and keeps its last one past the end."""
    if not isinstance(solution, Solution):
        raise InputError("guess: Give a Solution. `simulate` makes one from any controls.")
    old, new, arrays = system_of(solution.problem), system_of(problem), arrays_of(solution)
    if old.slots.shape == new.slots.shape and old.lower.shape == new.lower.shape:
        return arrays.trajectory.decisions, arrays.multipliers
    if old.control_names != new.control_names:
        raise InputError("guess: It has other controls than this problem.")
    # A free final time is taken from the guess, so the two spans are then the same.
    middles = (new.times[1:] + new.times[:-1]) / 2
    middles *= old.grid.end / new.grid.end if new.free_duration and new.grid.end else 1
    steps = np.minimum(np.searchsorted(old.times, middles, "right") - 1, old.horizon - 1)
    controls = new.completed(arrays.trajectory.controls[steps, : len(old.control_names)])
    if new.free_duration:
        controls[:, new.free_duration.span] = old.grid.end
    if old.state_names == new.state_names:
        for state, control in new.free_initial:
            controls[:, control.span] = arrays.trajectory.states[0, state.span]
    return new.decisions_from(controls), None
