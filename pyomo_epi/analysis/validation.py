"""`validate`: are someone's controls optimal and, if not, why not?"""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_epi.analysis import mistakes
from pyomo_epi.analysis.certificate import broken_constraints
from pyomo_epi.analysis.departures import Finding, state_findings
from pyomo_epi.analysis.given import Given, read_given
from pyomo_epi.analysis.multipliers import estimate_multipliers, residual_by_decision
from pyomo_epi.analysis.options import Options
from pyomo_epi.analysis.result import Result, figure, plain
from pyomo_epi.analysis.rounding import rounding_error, sign_patterns
from pyomo_epi.analysis.simulation import broken_bounds, broken_holds, simulated
from pyomo_epi.analysis.solution import Solution, arrays_of
from pyomo_epi.analysis.solving import solve_with
from pyomo_epi.analysis.tidy import frame_of
from pyomo_epi.errors import InputError
from pyomo_epi.language.problem import ModelLike, Problem, load, system_of
from pyomo_epi.pmp.dynamics import Trajectory
from pyomo_epi.pmp.setting import Setting

if TYPE_CHECKING:
    import pandas as pd

TOLERANCE = 1e-4
_STARTS, _STARTS_WORK = 4, 3e5


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Result):
    problem: Problem
    given: Solution
    """The given controls, simulated, with the multipliers that explain them best."""
    best: Solution
    verdict: str
    """`optimal`, `suboptimal` or `infeasible`; `undecided` if no optimum could be certified."""
    message: str
    objective: float | None
    best_objective: float | None
    gap: float | None
    """How much worse the objective is than the best. Negative only for infeasible controls."""
    relative_gap: float | None
    tolerance: float
    is_local_optimum: bool
    multipliers: dict[str, float]
    """Estimated from the given controls, as shadow prices."""
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]

    @property
    def residuals(self) -> pd.DataFrame:
        """The PMP residual of each control at each step: its possible gain, as a share of J."""
        system = system_of(self.problem)
        return frame_of(system, system.controls, residuals_of(self))

    def summary(self) -> dict[str, Any]:
        facts = {one.name: getattr(self, one.name) for one in fields(self)[3:]}
        facts["findings"] = [asdict(finding) for finding in self.findings]
        return plain({"name": self.problem.name, **facts, "residual": residuals_of(self).sum()})

    def __repr__(self) -> str:
        return f"<Validation of {self.problem.name!r}: {self.verdict}>"


def residuals_of(validation: Validation) -> np.ndarray:
    setting, arrays = Setting(validation.problem), arrays_of(validation.given)
    by_decision = residual_by_decision(setting, arrays.trajectory, arrays.multipliers)
    slots = setting.system.slots
    return (by_decision / np.bincount(slots.ravel()))[slots]


def validate(
    model: ModelLike,
    controls: Any,
    *,
    tolerance: float = TOLERANCE,
    starts: int | None = None,
    seed: int = 0,
) -> Validation:
    """Judge controls given as a file, a result folder, a Solution, a DataFrame or a dict.

    They pass if they meet the constraints, and the best objective found, to `tolerance`
    (relative), once their rounding is allowed for. `starts` other starts look for a better
    optimum: by default four, or one for a large model.
    """
    if not 0 < tolerance < 1:
        raise InputError("tolerance: Give a share above 0 and below 1, such as 1e-4.")
    setting = Setting(load(model))
    system = setting.system
    if starts is None:
        starts = _STARTS if system.horizon * system.stage.work <= _STARTS_WORK else 1
    options = Options(starts=starts, seed=seed, check_step=False)
    given = read_given(setting.problem, controls)
    at, errors, faults = _admitted(setting, given, tolerance)
    nudged = [
        setting.dynamics.simulate(at.decisions + signs * errors)
        for signs in (sign_patterns(errors.shape) if errors.any() else ())
    ]
    nudged = [one for one in nudged if one.is_finite] or [at]
    allowed = tolerance * setting.scales.rows + np.max([abs(n.rows - at.rows) for n in nudged], 0)
    faults += broken_constraints(setting, at, allowed)

    best = solve_with(setting, options)
    sign, nearest = system.sign, best
    if not _is_same_optimum(at, best, errors):
        nearest = solve_with(setting, replace(options, starts=1), (at.decisions, None))
        solved = [one for one in (best, nearest) if one.status == "optimal"]
        best = min(solved, key=lambda one: sign * (one.objective or 0), default=best)

    def passes(optimum: Solution) -> bool:
        return optimum.status == "optimal" and _shortfall(at, optimum, allowed, nudged) <= (
            tolerance * _yardstick(optimum)
        )

    is_local = bool(not faults and passes(nearest))
    verdict = "infeasible" if faults else "optimal" if passes(best) else "suboptimal"
    if not faults and best.status != "optimal":
        is_beaten = best.objective is not None and _is_clearly_better(best, at, tolerance)
        verdict = "suboptimal" if is_beaten else "undecided"
    known = arrays_of(nearest).multipliers * (nearest.status == "optimal")
    multipliers = estimate_multipliers(setting, at, allowed, known)
    suspects = mistakes.Suspects(setting, at, multipliers)
    findings = list(state_findings(setting, given, at)) if given.states else []
    of_costates = list(mistakes.costate_findings(suspects, given)) if given.costates else []
    findings += of_costates
    is_explained = len(of_costates) > 1 or (is_local and verdict != "optimal")
    if best.status == "optimal" and not is_explained and not _is_same_optimum(at, best, errors):
        optimum = arrays_of(best).trajectory
        with np.errstate(all="ignore"):
            named = list(mistakes.control_findings(suspects, optimum))
            if verdict == "optimal":
                named = [one for one in named if one.kind in (mistakes.SHIFTED, mistakes.DOUBLED)]
            elif not named:
                has_true_costates = bool(given.costates) and not of_costates and not faults
                named = list(mistakes.early_stop(suspects, optimum, has_true_costates))
        findings += named

    objective = sign * at.cost
    gap = None if best.objective is None else sign * (objective - best.objective)
    relative = None if gap is None else gap / _yardstick(best)
    shown = simulated(setting, at, "The given controls.", [], multipliers)
    return Validation(
        setting.problem,
        shown,
        best,
        verdict,
        _in_words(verdict, faults, objective, best, relative, tolerance, is_local),
        objective,
        best.objective,
        gap,
        relative,
        tolerance,
        is_local,
        system.prices(multipliers),
        tuple(findings),
        tuple(given.notes),
    )


def _admitted(
    setting: Setting, given: Given, tolerance: float
) -> tuple[Trajectory, np.ndarray, list[str]]:
    """The given controls simulated, their rounding error, and the bounds and holds they break."""
    system = setting.system
    errors = rounding_error(given.controls)
    allowed = errors + tolerance * np.abs(given.controls).max(axis=0)
    faults = broken_bounds(system, given.controls, allowed)
    faults += broken_holds(system, given.controls, allowed)
    decisions, errors, allowed = map(system.decisions_from, (given.controls, errors, allowed))
    clipped = np.clip(decisions, system.lower, system.upper)
    decisions = np.where(np.abs(clipped - decisions) <= allowed, clipped, decisions)
    on_bound = (decisions == system.lower) | (decisions == system.upper)
    # Zero to four decimals may hide a small control; a value at any other bound is exact.
    errors = np.where(on_bound & (decisions != 0), 0, errors) * (system.lower < system.upper)
    # Nor is a control that is small throughout excused by four decimals that erase it.
    size = np.broadcast_to(np.abs(given.controls).max(axis=0), given.controls.shape)
    return (
        setting.simulate(decisions),
        np.minimum(errors, system.decisions_from(size) / 10),
        faults,
    )


def _is_same_optimum(at: Trajectory, best: Solution, errors: np.ndarray) -> bool:
    optimum = arrays_of(best).trajectory.decisions
    apart = (np.abs(at.decisions - optimum) - errors).max(initial=0)
    return best.status == "infeasible" or apart <= 1e-3 * np.abs(optimum).max(initial=0)


def _yardstick(optimum: Solution) -> float:
    """The objective's size, unless its terms happen to cancel."""
    at = arrays_of(optimum).trajectory
    return max(abs(at.cost), 0.01 * Setting(optimum.problem).scales.cost_at(at))


def _shortfall(
    at: Trajectory, optimum: Solution, allowed: np.ndarray, nudged: list[Trajectory]
) -> float:
    """The gap, less what the allowed miss of each constraint is worth and what rounding can add."""
    best, multipliers = arrays_of(optimum)[:2]

    def priced(one: Trajectory) -> float:
        return one.cost + float(multipliers @ np.clip(one.rows - best.rows, -allowed, allowed))

    noise = max(abs(one.cost - at.cost + multipliers @ (one.rows - at.rows)) for one in nudged)
    return priced(at) - best.cost - min(noise, 1e-3 * _yardstick(optimum))


def _is_clearly_better(other: Solution, at: Trajectory, tolerance: float) -> bool:
    violation = other.certificate.violation if other.certificate else None
    is_feasible = violation is not None and violation <= 1e-6
    return is_feasible and at.cost - arrays_of(other).trajectory.cost > tolerance * _yardstick(
        other
    )


def _in_words(
    verdict: str,
    faults: list[str],
    objective: float,
    best: Solution,
    relative: float | None,
    tolerance: float,
    is_local: bool,
) -> str:
    theirs, ours = figure(objective), figure(best.objective)
    if verdict == "infeasible":
        other = f"The best feasible objective found is {ours}." if best.status == "optimal" else ""
        return " ".join(["The controls are infeasible.", *faults, other or best.message])
    if verdict == "undecided":
        return (
            f"The controls are feasible and give J = {theirs}, but cannot be judged. {best.message}"
        )
    if verdict == "optimal":
        return (
            f"The controls are optimal within the tolerance of {tolerance:g}: they meet the "
            f"constraints and give J = {theirs}, and the best objective found is {ours}."
        )
    share = relative or 0
    margin = f"{100 * share:.3g}%" if share < 10 else f"{share:,.0f} times the best objective"
    opening = (
        "The controls are a local optimum, but another start finds a better one"
        if is_local
        else "The controls are feasible but not optimal"
    )
    return (
        f"{opening}: they give J = {theirs} against {ours}, a gap of {margin} "
        f"(tolerance {100 * tolerance:g}%)."
    )
