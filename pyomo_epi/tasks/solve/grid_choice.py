"""Choose the grid and the scheme of a model that gives only its `duration`, by the reference."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_epi.base.errors import InputError, NotFiniteError
from pyomo_epi.base.limits import MAX_SUBSTEPS
from pyomo_epi.base.progress import progress
from pyomo_epi.dynamics.accuracy import STATE_ERROR, state_error
from pyomo_epi.dynamics.guesses import idle
from pyomo_epi.integrators import Radau
from pyomo_epi.integrators.reference import IntegrationError
from pyomo_epi.ir.grid import RESOLUTION
from pyomo_epi.model.breakpoints import all_breakpoints
from pyomo_epi.problem import (
    Problem,
    integrator_of,
    model_of,
    ocp_of,
    stepping_of,
    system_of,
    with_steps,
)
from pyomo_epi.tasks.solve.guess import guess_from
from pyomo_epi.tasks.solve.solution import Solution, with_effort
from pyomo_epi.tasks.solve.verification import LARGE_ERROR, Solve

Plan = Callable[[Problem], np.ndarray]
"""Gives the decisions under which a grid is judged."""

_OBJECTIVE_ERROR = 5e-5
"""At second order J is then right to four digits."""
MOST_STEPS = 4000
"""Past this a solve is no longer a matter of seconds, so the user should decide."""
_STEPS_BEFORE_SUBSTEPS = 1000
"""Faster rates than this many steps can follow need no more decisions, only more integration."""
_RADAU_COST = 16
"""Of a step, in explicit steps, as measured on three states; on 64 it is some hundreds. A model is
stiff if Radau is the cheaper way to the wanted accuracy even so."""
_MOST_RADAU_SUBSTEPS = 8
"""Each is one more Newton iteration to build, and a stiff model needs few."""
_MOST_WORK = 10**8
"""Operations in one trial of more substeps: about a second, which an error message can wait."""


class _Setting(NamedTuple):
    cost: float
    horizon: int
    substeps: int
    scheme: str


def has_open_step(problem: Problem) -> bool:
    return stepping_of(problem).is_open


def even_steps(problem: Problem) -> int:
    """The number of steps, not counting those that splitting at breakpoints adds."""
    return model_of(problem).whole_number(stepping_of(problem).horizon)


def _without_control(problem: Problem) -> np.ndarray:
    return idle(system_of(problem))


def choose_grid(problem: Problem, plan: Plan = _without_control) -> Problem:
    """With nodes at the breakpoints, and steps that follow the ODE. It takes no solve."""
    if not has_open_step(problem):
        return problem
    model, horizon = model_of(problem), problem.horizon
    if len(shares := all_breakpoints(model) / model.end):
        # Even steps are easier to read, and a model with delays can have no others.
        counts = np.arange(
            horizon, (MOST_STEPS if model.has_delays else _STEPS_BEFORE_SUBSTEPS) + 1
        )
        fitting = (
            n for n in counts if np.allclose(n * shares, (n * shares).round(), 0, n * RESOLUTION)
        )
        first = with_steps(problem, horizon=int(next(fitting, horizon)), split_steps=True)
    else:
        first = with_steps(problem, horizon=horizon)
    return choose_integration(first, plan, may_add_steps=True)


def choose_integration(problem: Problem, plan: Plan, may_add_steps: bool = False) -> Problem:
    """The cheapest setting, from the problem's own up, that follows the ODE; or else the best."""
    best, least, truths = problem, math.inf, dict[int, np.ndarray]()
    # If the ODE itself has no solution, the first grid shows the fault as well as any.
    with progress("choosing the time step") as advance, suppress(IntegrationError):
        for trial in _trials(problem, may_add_steps, stepping_of(problem).scheme is None):
            advance(f"trying {trial.horizon:,} steps")
            if (error := state_error(model_of(trial), ocp_of(trial), plan(trial), truths)) < least:
                best, least = trial, error
            if error <= STATE_ERROR:
                break
    return best


def _trials(problem: Problem, may_add_steps: bool, may_change_scheme: bool) -> Iterator[Problem]:
    yield problem
    system, integrator = system_of(problem), integrator_of(problem)
    assert integrator is not None
    first = _Setting(0, even_steps(problem), system.grid.substeps, integrator.name)
    schemes = dict.fromkeys([first.scheme, *([Radau.name] if may_change_scheme else [])])
    ladders = (
        _ladder(first._replace(scheme=one), may_add_steps, len(system.initial)) for one in schemes
    )
    # A setting that is too large to state ends the trials.
    with suppress(InputError):
        for _, horizon, substeps, scheme in heapq.merge(*ladders):
            wanted: dict[str, int | str] = {
                "horizon": horizon,
                "substeps": substeps,
                "scheme": scheme,
            }
            if changes := {key: one for key, one in wanted.items() if one != getattr(first, key)}:
                yield with_steps(problem, **changes)


def _ladder(setting: _Setting, may_add_steps: bool, states: int) -> Iterator[_Setting]:
    """Each has twice the work of the one before."""
    _, horizon, substeps, scheme = setting
    is_radau = scheme == Radau.name
    price = _RADAU_COST * max(states / 10, 1) ** 1.5 if is_radau else 1
    while substeps <= (_MOST_RADAU_SUBSTEPS if is_radau else MAX_SUBSTEPS):
        yield _Setting(price * horizon * substeps, horizon, substeps, scheme)
        # Radau leaves a trace of a fast transient at the first node, which a second substep damps.
        if (
            may_add_steps
            and 2 * horizon <= _STEPS_BEFORE_SUBSTEPS
            and (substeps > 1 or not is_radau)
        ):
            horizon *= 2
        else:
            substeps *= 2


@contextmanager
def advising_on_overflow(problem: Problem, decisions: np.ndarray | None = None) -> Iterator[None]:
    """If the run under these decisions, or without control, fails only by its scheme, say so."""
    try:
        yield
    except NotFiniteError as error:
        own = _without_control(problem) if decisions is None else decisions
        run = "the run without control" if decisions is None else "this run"
        if not (advice := _advise_on_step(problem, own, run)):
            raise
        # On the first line, which is all that a study's row keeps.
        first, *rest = str(error).split("\n")
        raise InputError("\n".join([f"{first} {advice}", *rest])) from None


def _advise_on_step(problem: Problem, decisions: np.ndarray, run: str) -> str | None:
    """None unless the ODE itself has a solution."""
    if not model_of(problem).is_continuous:
        return None
    truths: dict[int, np.ndarray] = {}
    try:
        for trial in _trials(problem, may_add_steps=False, may_change_scheme=True):
            if trial is not problem and system_of(trial).pass_work > _MOST_WORK:
                break
            if state_error(model_of(trial), ocp_of(trial), decisions, truths) > STATE_ERROR:
                continue
            return (mend := " and ".join(_changes(problem, trial))) and (
                f"The rates are too fast for this step. Write {mend} at the top of the model: we "
                f"tried it, and {run} then follows the ODE."
            )
    except IntegrationError:
        return None
    return (
        f"The rates are too fast for this step: an adaptive integrator follows {run} to its end. "
        "Take shorter steps."
    )


def _changes(problem: Problem, trial: Problem) -> Iterator[str]:
    if (scheme := stepping_of(trial).scheme) != stepping_of(problem).scheme:
        yield f'scheme = "{scheme}"'
    if (substeps := system_of(trial).grid.substeps) != system_of(problem).grid.substeps:
        yield f"substeps = {substeps}"


def run_on_chosen_grid(problem: Problem, run: Solve, plan: Plan = _without_control) -> Solution:
    """Refine the grid until the run, which must come back verified, is accurate."""
    runs = [last := run(choose_grid(problem, plan), None)]
    basins = last.basins
    while finer := _refine(last):
        # A grid that is far off may have other basins than the ODE, so they are sought again.
        is_far = last.accuracy and last.accuracy.state_error > LARGE_ERROR
        with progress(f"refining to {finer.horizon:,} steps"):
            runs.append(run(finer, None if is_far else last))
        if last.accuracy and runs[-1].status != last.status:
            break
        last = runs[-1]
        basins = last.basins if is_far else basins
    chosen = " with ".join(
        filter(None, [_step_of(last), " and ".join(_changes(problem, last.problem))])
    )
    chosen += (
        "" if system_of(last.problem).grid.is_even else ", split where the model jumps in time"
    )
    said = f"The model gives no time step, so we chose {chosen}, which passes the step check."
    warnings = last.warnings
    if not _excess(last) <= 1:
        said = f"The model gives no time step, so we chose {chosen}."
    if _excess(last) > 1:
        warnings += (
            "The shortest step that we tried has not passed the step check, so J may have fewer "
            "than four right digits. To go further, give the model a shorter step yourself.",
        )
    basins = basins if last.status == "optimal" else None
    message = f"{last.message} {said}"
    return replace(with_effort(last, runs), message=message, warnings=warnings, basins=basins)


def _refine(last: Solution) -> Problem | None:
    problem = last.problem
    if not last.accuracy or last.accuracy.state_error > STATE_ERROR:
        # The controls may have made the rates faster than they are without them.
        finer = choose_integration(problem, lambda one: guess_from(last, one)[0], True)
        if finer is not problem:
            return finer
    if not _excess(last) > 1:
        return None
    # At second order, each halving leaves a quarter.
    room = math.floor(math.log2(MOST_STEPS / problem.horizon))
    halvings = min(math.ceil(math.log(min(_excess(last), 1e9), 4)), room)
    return with_steps(problem, horizon=2**halvings * even_steps(problem)) if halvings > 0 else None


def _excess(solution: Solution) -> float:
    """The largest error as a multiple of its limit. NaN if there is no result to check."""
    accuracy, check = solution.accuracy, solution.step_check
    if not accuracy:
        return math.nan
    of_decisions = check.objective_change if check and solution.status == "optimal" else 0
    of_objective = max(accuracy.objective_error, of_decisions) / _OBJECTIVE_ERROR
    return max(of_objective, accuracy.state_error / STATE_ERROR)


def _step_of(solution: Solution) -> str:
    system = system_of(solution.problem)
    if system.free_duration:
        return f"horizon = {system.horizon}"
    return f"dt = {system.grid.end / even_steps(solution.problem):.6g}"
