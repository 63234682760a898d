"""Check the result of an ODE model against the ODE itself, and keep its limits between steps."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from pyomo_epi.base.calendar import when
from pyomo_epi.base.errors import ExpressionError, InputError, first_line
from pyomo_epi.base.limits import MAX_SUBSTEPS
from pyomo_epi.base.numbers import counted, format_number
from pyomo_epi.base.progress import progress
from pyomo_epi.dynamics.accuracy import Accuracy, Violation, measure_accuracy, relative_difference
from pyomo_epi.dynamics.measures import excess
from pyomo_epi.dynamics.ocp import Ocp
from pyomo_epi.dynamics.passes import Trajectory
from pyomo_epi.integrators.reference import IntegrationError
from pyomo_epi.problem import (
    Problem,
    model_of,
    ocp_of,
    on_grid,
    system_of,
    with_steps,
)
from pyomo_epi.solvers.refinement import estimate_finer_optimum, repeat_decisions
from pyomo_epi.solvers.tolerances import TOLERANCE
from pyomo_epi.tasks.solve.solution import Solution, StepCheck, arrays_of, with_effort

Solve = Callable[[Problem, Solution | None], Solution]
"""Solves a problem, from an earlier solution if there is one."""

LARGE_ERROR = 0.005
"""An error or a miss that shows in a figure, and in the second digit of a result."""
_LARGE_GAIN = 0.01
"""Of J, from twice the decisions. This is an estimate, and good to about a fifth."""
_FINISHED = ("optimal", "simulated")


def verify(solution: Solution, solve: Solve | None = None) -> Solution:
    """The solution with its accuracy and its warnings. A model with [next] comes back as it is.

    Given a way to `solve`, an optimum that breaks a limit between steps is found again with the
    limit at inner points too.
    """
    if not model_of(solution.problem).is_continuous:
        return solution
    return _with_step_check(check_between_steps(solution, solve), solve)


def check_between_steps(solution: Solution, solve: Solve | None) -> Solution:
    """`verify`, without the step check."""
    found, violations = _check(solution)
    runs = [found]
    while solve and (problem := _with_more_points(runs[-1], violations)):
        with progress("keeping the limits between steps"):
            # A plan that slips between the steps may lie in another basin, so it is no guess.
            found, violations = _check(solve(problem, None))
        runs.append(found)
    if len(runs) == 1:
        return runs[0]
    found = with_effort(runs[-1], runs)
    substeps = system_of(found.problem).grid.substeps
    said = (
        f"Kept only at the steps, a limit was missed by {_worst_violation(runs[0]):.1%} between "
        f"them. So the limits are kept at inner points too, with {counted(substeps, 'substep')} "
        "in each step."
    )
    return replace(found, message=f"{found.message} {said}")


def with_points_of(solved: Problem, problem: Problem) -> Problem:
    """The problem with any inner points that a solve of it, or of its like, has added."""
    grid = system_of(solved).grid
    if not grid.inner_points:
        return problem
    return with_steps(problem, inner_points=True, substeps=grid.substeps)


def _worst_violation(solution: Solution) -> float:
    return solution.accuracy.worst_violation if solution.accuracy else 0


def _state_error(solution: Solution) -> float:
    return solution.accuracy.state_error if solution.accuracy else 0


def _with_more_points(solution: Solution, violations: list[Violation]) -> Problem | None:
    """More points mend no equality, and no error that the nodes show too."""
    grid = system_of(solution.problem).grid
    inequalities = (one for one in violations if not (one.block.lower == one.block.upper).any())
    miss = max((one.size - one.at_nodes for one in inequalities), default=0)
    if solution.status != "optimal" or miss <= LARGE_ERROR:
        return None
    # The miss between two points falls as the square of their distance.
    wanted = (grid.substeps if grid.inner_points else 1) * math.sqrt(2 * miss / LARGE_ERROR)
    substeps = max(min(math.ceil(wanted), MAX_SUBSTEPS), grid.substeps)
    # With delays, an error of the states stays however many substeps there are.
    is_futile = model_of(solution.problem).has_delays and _state_error(solution) > miss
    if grid.inner_points and (substeps == grid.substeps or is_futile):
        return None
    return with_steps(solution.problem, inner_points=True, substeps=substeps)


def _check(solution: Solution) -> tuple[Solution, list[Violation]]:
    started, problem, ocp = time.perf_counter(), solution.problem, ocp_of(solution.problem)
    # An optimum may cost next to nothing, and its error is then no share of itself.
    least = TOLERANCE * ocp.scales.cost if solution.status == "optimal" else 0
    try:
        with progress("checking against the ODE"):
            at = arrays_of(solution).trajectory
            accuracy, violations = measure_accuracy(model_of(problem), ocp, at, least)
    except IntegrationError as error:
        warning = (
            "These figures are unchecked, and may be far off: under these controls an adaptive "
            f"integrator could not follow the ODE past t = {error.time:.6g}. It may blow up "
            "there, or leave the domain of a function."
        )
        return _amend(solution, started, [warning]), []
    except (InputError, ExpressionError) as error:
        warning = f"These figures could not be checked against the ODE: {first_line(error)}"
        return _amend(solution, started, [warning]), []
    if solution.status not in _FINISHED:
        # There is no result to check, but an unstable scheme may be why.
        return _amend(solution, started, _on_errors(problem, accuracy, False)), []
    warnings = [*_on_errors(problem, accuracy, True), *_on_violations(solution, violations)]
    return _amend(solution, started, warnings, accuracy=accuracy), violations


def _with_step_check(solution: Solution, solve: Solve | None) -> Solution:
    """The reference keeps the controls as they are, so only a finer grid shows what more
    decisions would gain."""
    if not (accuracy := solution.accuracy):
        return solution
    started, problem, at = time.perf_counter(), solution.problem, arrays_of(solution).trajectory
    try:
        finer = on_grid(problem, system_of(problem).grid.bisect())
        ocp = Ocp(system_of(finer), like=system_of(problem))
        same = ocp.simulate(repeat_decisions(ocp.system, at))
    except InputError:
        # Too large to state, or not finite. The reference has said all that is known.
        return solution
    cost: float | None = same.cost
    if solution.status == "optimal":
        cost = _finer_optimum(solution, finer, ocp, same, solve)
    if cost is None:
        return solution
    change = abs(cost - at.cost) / (max(abs(cost), abs(at.cost)) or 1)
    check = StepCheck(
        ocp.system.sign * cost, change, relative_difference(at.states, same.states[::2])
    )
    is_told = max(accuracy.objective_error, accuracy.state_error) > LARGE_ERROR
    warning = (
        f"Halving the step changes the result by about {change:.1%}. Use {_shorter_step(problem)}."
    )
    is_large = solution.status == "optimal" and change > _LARGE_GAIN and not is_told
    return _amend(solution, started, [warning] * is_large, step_check=check)


def _finer_optimum(
    solution: Solution, finer: Problem, ocp: Ocp, same: Trajectory, solve: Solve | None
) -> float | None:
    system = system_of(solution.problem)
    if all(block.points == 1 for block in (*system.constraints, *ocp.system.constraints)):
        return estimate_finer_optimum(system, arrays_of(solution).multipliers, ocp.dynamics, same)
    # The prices of rows inside the steps say little of those on a finer grid.
    found = solve(finer, solution) if solve else None
    return arrays_of(found).trajectory.cost if found and found.status == "optimal" else None


def _amend(solution: Solution, started: float, warnings: Iterable[str], **found: Any) -> Solution:
    seconds = dict(solution.seconds)
    # A simulation reports no times.
    if seconds:
        seconds["step check"] = seconds.get("step check", 0) + time.perf_counter() - started
    return replace(solution, warnings=(*solution.warnings, *warnings), seconds=seconds, **found)


def _shorter_step(problem: Problem) -> str:
    return "more steps" if system_of(problem).free_duration else "a shorter dt"


def _on_errors(problem: Problem, accuracy: Accuracy, has_objective: bool) -> Iterator[str]:
    found = []
    if has_objective and accuracy.objective_error > LARGE_ERROR:
        true = format_number(accuracy.objective)
        found.append(
            f"these controls give J = {true}, which differs by {accuracy.objective_error:.1%}"
        )
    if accuracy.state_error > LARGE_ERROR:
        share = f"{accuracy.state_error:.1%}" if accuracy.state_error < 1 else "more than all"
        found.append(f"a state differs by {share} of its largest value")
    if found:
        # The past is read between the nodes, however many substeps there are.
        other = "" if model_of(problem).has_delays else ", or more substeps"
        yield (
            f"The time step is too long. In the ODE itself {', and '.join(found)}. "
            f"Use {_shorter_step(problem)}{other}."
        )


def _on_violations(solution: Solution, violations: list[Violation]) -> Iterator[str]:
    """Only what the rows on the grid do not show."""
    ocp, at = ocp_of(solution.problem), arrays_of(solution).trajectory
    for size, block, entry, moment, value, limit, _ in violations:
        seen = abs(excess(ocp.system, at.rows) / ocp.scales.rows)[block.rows].max()
        if size > seen + LARGE_ERROR:
            where = f" {when(moment, True, ocp.system.calendar)}"
            yield (
                f"In the ODE itself these controls break {block.titles[entry]}: it is "
                f"{format_number(value, 5)}{where * (block.kind not in ('final', 'total'))}, "
                f"against a limit of {format_number(limit)}."
            )
