"""`simulate`: run a model under given controls, or under none."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.numbers import format_number
from pyomo_epi.dynamics.passes import Trajectory
from pyomo_epi.ir.system import System
from pyomo_epi.problem import ModelLike, Problem, load, ocp_of, system_of
from pyomo_epi.solvers.certificate import broken_constraints, negative_compartments
from pyomo_epi.tasks.simulate.given import read_given
from pyomo_epi.tasks.solve.arrays import Arrays
from pyomo_epi.tasks.solve.grid_choice import (
    advising_on_overflow,
    choose_integration,
    has_open_step,
    run_on_chosen_grid,
)
from pyomo_epi.tasks.solve.solution import Solution
from pyomo_epi.tasks.solve.verification import verify


@np.errstate(all="ignore")
def simulate(model: ModelLike, controls: Any = None) -> Solution:
    """Run the model with every control at `off`, or with given controls.

    Bounds and constraints are not enforced. Those that are broken come back as warnings.

    Args:
        model: A `Problem`, the path of a model file, or the name of a built-in model.
        controls: A file, a result folder, a `Solution`, a DataFrame, an array, or a dict of numbers
            or arrays.

    Returns:
        A solution with the status `simulated`.
    """
    problem = load(model)
    is_constant = isinstance(controls, dict) and all(map(np.isscalar, controls.values()))
    if (controls is None or is_constant) and has_open_step(problem):
        plan = partial(_constant_decisions, controls)
        return run_on_chosen_grid(problem, lambda one, _: simulate(one, controls), plan)
    given = None if controls is None else read_given(problem, controls, may_guess=True)
    is_open, problem = has_open_step(problem), given.problem if given else problem
    system = system_of(problem)
    warnings: list[str] = []
    if given is None:
        decisions, message = system.off, "The model was simulated with every control off."
        if system.hidden:
            message += " The free final time or initial values are at their guesses."
    else:
        message = " ".join(["The model was simulated with the given controls.", *given.notes])
        for fault in broken_holds(system, given.controls, np.zeros_like(given.controls)):
            raise InputError(f"controls: {fault}")
        decisions = system.decisions_from(given.controls)
        is_off = (given.controls == system.off[system.slots]).all(axis=0)
        warnings = broken_bounds(system, given.controls, np.where(is_off, np.inf, 0))
    if is_open:
        # The controls have fixed the steps, but not how each is integrated.
        problem = choose_integration(problem, lambda _: decisions)
    with advising_on_overflow(problem, decisions):
        at = ocp_of(problem).simulate(decisions)
    return verify(simulated(problem, at, message, warnings))


def _constant_decisions(controls: dict[str, Any] | None, problem: Problem) -> np.ndarray:
    system = system_of(problem)
    if controls is None:
        return system.off
    return system.decisions_from(read_given(problem, controls, may_guess=True).controls)


def simulated(
    problem: Problem,
    at: Trajectory,
    message: str,
    warnings: list[str],
    multipliers: np.ndarray | None = None,
) -> Solution:
    ocp, system = ocp_of(problem), system_of(problem)
    multipliers = np.zeros_like(at.rows) if multipliers is None else multipliers
    warnings = warnings + broken_constraints(ocp, at)
    return Solution(
        problem,
        Arrays(at, multipliers, ocp.dynamics.adjoint(at, multipliers).costates),
        status="simulated",
        message=message,
        objective=system.sign * at.cost,
        method="simulation",
        warnings=(*warnings, *negative_compartments(system.settled_at(at.controls), at.states)),
    )


def broken_bounds(system: System, controls: np.ndarray, allowed: np.ndarray) -> list[str]:
    system = system.settled_at(controls)
    lower, upper = system.lower[system.slots], system.upper[system.slots]
    outside = np.abs(controls - np.clip(controls, lower, upper)) > allowed + 1e-12 * np.abs(
        controls
    )
    return [
        f"{block.names[entry]} is {format_number(controls[step, at])} {system.when(step)}, "
        f"outside its bounds of {lower[step, at]:g} to {upper[step, at]:g}."
        for block in system.all_controls
        for step, entry in np.argwhere(outside[:, block.span])[:1]
        for at in [block.start + entry]
    ]


def broken_holds(system: System, controls: np.ndarray, allowed: np.ndarray) -> list[str]:
    system = system.settled_at(controls)
    held = system.decisions_from(controls)[system.slots]
    changes = np.abs(controls - held) > allowed + 1e-9 * np.abs(held)
    return [
        f"{block.names[entry]} changes {system.when(step)}, but must be held for "
        f"{block.hold} steps{f' of {system.dt:g}' if system.dt else ''}."
        for block in system.controls
        for step, entry in np.argwhere(changes[:, block.span])[:1]
    ]
