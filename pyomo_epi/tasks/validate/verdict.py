"""`validate`: solve, compare, and give the verdict."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_epi.base.errors import InputError
from pyomo_epi.dynamics.measures import are_alike
from pyomo_epi.problem import ModelLike, Problem, load, ocp_of, system_of
from pyomo_epi.solvers.certificate import TOLERANCE
from pyomo_epi.solvers.options import Options
from pyomo_epi.tasks.simulate.given import Given, read_given
from pyomo_epi.tasks.simulate.simulation import simulated
from pyomo_epi.tasks.solve.grid_choice import choose_integration, has_open_step
from pyomo_epi.tasks.solve.solution import Solution, arrays_of
from pyomo_epi.tasks.solve.solving import keep_limits, solve_with
from pyomo_epi.tasks.solve.verification import LARGE_ERROR, verify, with_points_of
from pyomo_epi.tasks.validate.audit import Audit
from pyomo_epi.tasks.validate.candidate import Candidate, candidates
from pyomo_epi.tasks.validate.mistakes import diagnose
from pyomo_epi.tasks.validate.multipliers import estimate_multipliers
from pyomo_epi.tasks.validate.recognition import (
    audit_of,
    by_its_own_method,
    by_other_methods,
    is_stationary,
    obeys_rather,
)
from pyomo_epi.tasks.validate.validation import Validation
from pyomo_epi.tasks.validate.wording import Standing, in_words

_STARTS, _STARTS_WORK = 4, 3e5
"""Three more starts find most rival optima. Past this work in a pass, they would take minutes."""
_SAME_BASIN, _MOST_OWED_TO_STEP = 0.1, 0.02
"""Two schemes' optima differ by less than these shares of the controls and of the objective,
unless the step is too coarse to trust either."""
_LEFT_HALFWAY = 1 / 3
"""Halfway down a bowl a quarter of the height is left, and halfway down from a saddle a half."""
_INNER_POINTS = "The limits were kept inside the steps too, as these controls keep them."
_ONLY_ON_GRID = " That is on this time grid: in the ODE itself they break a constraint."
_NODAL = (
    "The controls were read as values at the N + 1 times, as a Runge-Kutta sweep holds them: each "
    "step has the mean of its two ends."
)


@np.errstate(all="ignore")
def validate(
    model: ModelLike,
    controls: Any,
    *,
    tolerance: float = 1e-4,
    starts: int | None = None,
    seed: int = 0,
) -> Validation:
    """Judge whether given controls are optimal and, if they are not, look for the cause.

    Args:
        model: A `Problem`, the path of a model file, or the name of a built-in model.
        controls: A file, a result folder, a `Solution`, a DataFrame, an array or a dict. Any states
            and costates that it holds are checked too.
        tolerance: How nearly the controls must meet the constraints and the best objective found,
            once their rounding is allowed for. It is a share of what the controls can change.
        starts: How many other starts look for a better optimum. By default there are four, or one
            for a large model.
        seed: The seed of those starts.

    Returns:
        The verdict, the gap to the best objective, and the findings.
    """
    if not 0 < tolerance < 1:
        raise InputError("tolerance: Give a share above 0 and below 1, such as 1e-4.")
    given = read_given(problem := load(model), controls)
    # Another program's states are held to the steps that made them.
    if has_open_step(problem) and (not given.states or _is_result(controls)):
        decisions = system_of(given.problem).decisions_from(given.controls)
        given = given._replace(problem=choose_integration(given.problem, lambda _: decisions))
    given = by_its_own_method(given, next(candidates(given, tolerance))) if given.states else given
    if starts is None:
        starts = _STARTS if ocp_of(given.problem).system.pass_work <= _STARTS_WORK else 1
    options = Options(starts=starts, seed=seed, check_step=False)
    audit, standing = _assessed(given, list(candidates(given, tolerance)), options, tolerance)
    if standing.verdict == "suboptimal":
        # Controls that keep a limit at all times must not lose to some that slip between steps.
        stricter = with_points_of(keep_limits(standing.best, options).problem, given.problem)
        if stricter is not given.problem:
            other = given._replace(problem=stricter, notes=[*given.notes, _INNER_POINTS])
            second = _assessed(other, list(candidates(other, tolerance)), options, tolerance)
            if second[1].verdict != "infeasible":
                return _validation(other, *second)
    if standing.verdict in ("suboptimal", "infeasible") and not standing.is_local:
        for other, reading in by_other_methods(given, standing.theirs, tolerance):
            if obeys_rather(_audit(other, reading, standing.best), audit):
                second = _assessed(other, [reading], options, tolerance)
                if second[1].verdict == "optimal":
                    return _validation(other, *second)
    return _validation(given, audit, standing)


def _is_result(source: Any) -> bool:
    is_folder = isinstance(source, str | os.PathLike) and Path(source).is_dir()
    return is_folder or isinstance(source, Solution)


def _assessed(
    given: Given, readings: list[Candidate], options: Options, tolerance: float
) -> tuple[Audit, Standing]:
    best = solve_with(given.problem, options)
    theirs = min(readings, key=lambda one: _preference(one, best))
    best, nearest = _with_nearest(given.problem, options, theirs, best)
    audits = [
        _audit(given, one, nearest) for one in sorted(readings, key=lambda r: r is not theirs)
    ]
    return _judged(audits, best, nearest, tolerance)


def _judged(
    audits: list[Audit], best: Solution, nearest: Solution, tolerance: float
) -> tuple[Audit, Standing]:
    """There is an audit for each reading of the controls, the better reading first."""
    audit, other = audits[0], audits[-1]
    verdict = _verdict(audit.record.theirs, best, tolerance)
    is_shown_nodal = audit.scheme.is_nodal and other.record.theirs.is_nodal
    if is_shown_nodal and _verdict(other.record.theirs, best, tolerance) == verdict:
        audit = other
    is_local = _verdict(audit.record.theirs, nearest, tolerance) == "optimal"
    if verdict == "suboptimal" and not is_local:
        for one in filter(lambda one: _is_optimum_of_its_scheme(one, nearest, tolerance), audits):
            verdict = "optimal" if _gap(nearest, best) <= tolerance else verdict
            return one, Standing(
                verdict, one.record.theirs, best, tolerance, True, one.scheme.title
            )
    return audit, Standing(verdict, audit.record.theirs, best, tolerance, is_local, "")


def _preference(reading: Candidate, best: Solution) -> tuple[bool, float]:
    """Far from the optimum both readings do about as well, and the textbook's is the likelier."""
    return bool(reading.faults), reading.shortfall(best) / (2 if reading.is_nodal else 1)


def _with_nearest(
    problem: Problem, options: Options, theirs: Candidate, best: Solution
) -> tuple[Solution, Solution]:
    """The best optimum, and the one to which the given controls lead. That may be the better."""
    if best.status == "infeasible" or theirs.is_at(best):
        return best, best
    nearest = solve_with(problem, replace(options, starts=1), (theirs.at.decisions, None))
    solved = [one for one in (best, nearest) if one.status == "optimal"]
    return min(solved, key=lambda one: arrays_of(one).trajectory.cost, default=best), nearest


def _audit(given: Given, theirs: Candidate, nearest: Solution) -> Audit:
    known = arrays_of(nearest).multipliers
    known = known if nearest.status == "optimal" else np.zeros_like(known)
    estimated = estimate_multipliers(theirs.ocp, theirs.at, theirs.allowed, known)
    return audit_of(given, theirs, (estimated, known))


def _gap(solution: Solution, best: Solution) -> float:
    at = arrays_of(best).trajectory
    return (arrays_of(solution).trajectory.cost - at.cost) / ocp_of(best.problem).scales.cost_at(at)


def _verdict(theirs: Candidate, best: Solution, tolerance: float) -> str:
    if theirs.faults:
        return "infeasible"
    if best.status == "optimal":
        return "optimal" if theirs.shortfall(best) <= tolerance else "suboptimal"
    # Any feasible point that is clearly better settles it, certified or not.
    violation = best.certificate.violation if best.certificate else None
    at = arrays_of(best).trajectory
    gain = (theirs.at.cost - at.cost) / theirs.ocp.scales.cost_at(at)
    is_beaten = violation is not None and violation <= TOLERANCE and gain > tolerance
    return "suboptimal" if is_beaten else "undecided"


def _is_optimum_of_its_scheme(audit: Audit, nearest: Solution, tolerance: float) -> bool:
    """Then what it lacks of our optimum is the difference between two discretisations."""
    theirs, optimum = audit.record.theirs, arrays_of(nearest).trajectory
    if theirs.faults or nearest.status != "optimal":
        return False
    return (
        theirs.shortfall(nearest) <= _MOST_OWED_TO_STEP
        and is_stationary(audit, optimum, tolerance * theirs.ocp.scales.cost_at(optimum))
        and _is_in_basin(theirs, nearest)
    )


def _is_in_basin(theirs: Candidate, nearest: Solution) -> bool:
    """A sweep can settle on a saddle too. On a coarse grid, distance alone does not tell."""
    at, optimum = theirs.at, arrays_of(nearest).trajectory
    if are_alike(at, optimum, _SAME_BASIN):
        return True
    halfway = theirs.ocp.dynamics.simulate((at.decisions + optimum.decisions) / 2)
    half, whole = (
        one.cost - optimum.cost + arrays_of(nearest).multipliers @ (one.rows - optimum.rows)
        for one in (halfway, at)
    )
    return bool(0 <= half <= _LEFT_HALFWAY * whole)


def _validation(given: Given, audit: Audit, standing: Standing) -> Validation:
    theirs, best, passes = standing.theirs, standing.best, standing.verdict == "optimal"
    system, multipliers = theirs.ocp.system, audit.estimates[0]
    needs_cause = best.status == "optimal" and not theirs.is_at(best) and not standing.scheme
    is_poorer_optimum = standing.is_local and not passes
    optimum = arrays_of(best).trajectory if needs_cause and not is_poorer_optimum else None
    diagnosis = diagnose(audit, optimum, passes)
    notes = [note for note in given.notes if not (theirs.is_nodal and note == given.end_note)]
    notes = [diagnosis.note, *notes, _NODAL if theirs.is_nodal else ""]
    run = simulated(given.problem, theirs.at, "The given controls.", [], multipliers)
    checked = verify(replace(run, warnings=()))
    is_broken = checked.accuracy and checked.accuracy.worst_violation > LARGE_ERROR
    caveat = _ONLY_ON_GRID if is_broken and standing.verdict != "infeasible" else ""
    return Validation(
        given.problem,
        given=run,
        best=best,
        table=given.as_frame(system),
        verdict=standing.verdict,
        message=in_words(standing) + caveat,
        objective=standing.objective,
        best_objective=best.objective,
        gap=standing.gap,
        relative_gap=standing.relative_gap,
        tolerance=standing.tolerance,
        is_local_optimum=standing.is_local,
        multipliers=system.prices(multipliers),
        findings=tuple(diagnosis.findings),
        notes=tuple(filter(None, notes)),
        warnings=checked.warnings or _step_warnings(best),
        accuracy=checked.accuracy,
    )


def _step_warnings(best: Solution) -> tuple[str, ...]:
    if best.status not in ("optimal", "simulated"):
        return ()
    warnings = verify(replace(best, warnings=())).warnings
    return tuple(one.replace("these controls", "the best controls found") for one in warnings)
