"""One plan for an uncertain future, tried beside the nominal plan on samples that neither saw."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyomo_epi.base.errors import InputError, first_line
from pyomo_epi.base.names import in_words
from pyomo_epi.base.numbers import format_number
from pyomo_epi.base.progress import each_of, progress
from pyomo_epi.dynamics.measures import excess, violation
from pyomo_epi.dynamics.ocp import Ocp
from pyomo_epi.dynamics.passes import Trajectory
from pyomo_epi.ir.blocks import Constraint
from pyomo_epi.ir.system import System
from pyomo_epi.output.frames import frame_of, stacked
from pyomo_epi.problem import Problem, ocp_of, system_of
from pyomo_epi.solvers.options import Options
from pyomo_epi.tasks.solve.solution import arrays_of
from pyomo_epi.tasks.solve.solving import keep_limits, solve_with
from pyomo_epi.tasks.solve.verification import with_points_of
from pyomo_epi.tasks.study.outcomes import curves
from pyomo_epi.tasks.study.scenarios import FRESH_SAMPLES
from pyomo_epi.tasks.study.spec import Value
from pyomo_epi.tasks.study.statistics import bands

NOMINAL, ROBUST = "nominal", "robust"
_BREACH = 1e-4
"""A constraint counts as broken when it is missed by more than this share of its scale.

That is a hundred times what the certificate allows, so a solver's slack is never counted.
"""


class Plans(NamedTuple):
    tables: dict[str, pd.DataFrame]
    failure: str | None
    """Why there is no robust plan, if there is none."""


def share_column(block: Constraint) -> str:
    """The column of the table `plans` that holds the share of samples that break it."""
    kind = {"bound": "bounds_of_", "change": "max_change_of_"}.get(block.kind, "")
    return f"share_breaking_{kind}{block.name}"


def _broken(ocp: Ocp, at: Trajectory) -> dict[str, bool]:
    """For each constraint, whether any of its members is missed at any step."""
    blocks = ocp.system.constraints
    if not (blocks and at.is_finite):
        return dict.fromkeys(map(share_column, blocks), True)
    is_missed = np.abs(excess(ocp.system, at.rows) / ocp.scales.rows) > _BREACH
    return {share_column(block): bool(is_missed[block.rows].any()) for block in blocks}


def compare_plans(
    problem: Problem,
    ensemble: Problem,
    nominal: Sequence[float] | None,
    fresh: Sequence[Mapping[str, Value]],
    options: Options,
) -> Plans:
    """Solve the sample average approximation, then validate each plan out of sample."""
    plans, failure = {} if nominal is None else {NOMINAL: np.array(nominal)}, None
    try:
        with progress("one plan for all samples"):
            solution = solve_with(ensemble, options)
            if solution.status == "optimal":
                solution = keep_limits(solution, options)
    except InputError as error:
        failure = first_line(error)
    else:
        if solution.status == "optimal":
            plans[ROBUST] = arrays_of(solution).trajectory.decisions
            problem = with_points_of(solution.problem, problem)
        else:
            failure = solution.message
    if not plans:
        return Plans({}, failure)
    system, trials, broken = system_of(problem), [], []
    seen: dict[str, list[dict[str, np.ndarray]]] = {plan: [] for plan in plans}
    for values in each_of("trying the plans on fresh samples", fresh, len(fresh)):
        ocp = ocp_of(problem.modified(values))
        for plan, decisions in plans.items():
            at = ocp.dynamics.simulate(decisions)
            # A run that overflows counts as the worst, since a mean would pass over a NaN.
            cost = at.cost if at.is_finite else np.inf
            miss = violation(ocp.system, at, ocp.scales) if at.is_finite else np.inf
            trials.append((plan, *values.values(), system.sign * cost, miss))
            broken.append(_broken(ocp, at))
            seen[plan].append(curves(system, at))
    columns = ["plan", *(f"sampled_{name}" for name in fresh[0]), "objective", "violation"]
    table = pd.DataFrame(trials, columns=columns)
    summary = table.groupby("plan", sort=False).agg(
        mean_objective=("objective", "mean"),
        worst_objective=("objective", "max" if system.sign > 0 else "min"),
        share_breaking=("violation", lambda misses: (misses > _BREACH).mean()),
        worst_violation=("violation", "max"),
    )
    summary = summary.join(pd.DataFrame(broken).astype(float).fillna(0).groupby(table.plan).mean())
    schedules = {
        plan: frame_of(system.settled_at(u[system.slots]), system.controls, u[system.slots])
        for plan, u in plans.items()
    }
    return Plans(
        {
            "plans": summary.reset_index(),
            "plan_controls": stacked("plan", schedules),
            "plan_bands": stacked("plan", {plan: bands(seen[plan], system) for plan in plans}),
            "plan_trials": table,
        },
        failure,
    )


def plan_sentences(system: System, plan: Mapping[str, Any]) -> Iterator[str]:
    """How a plan fared, from its row of the table `plans`."""
    yield (
        f"On {FRESH_SAMPLES} fresh samples, the {plan['plan']} plan has a mean objective of "
        f"{format_number(plan['mean_objective'], 4)}."
    )
    shares = [
        f"{'the constraint ' * block.is_declared}{block.title_pattern.format(block.name)} "
        f"in {share:.1%}"
        for block in system.constraints
        if (share := plan.get(share_column(block)))
    ]
    if len(shares) > 1:
        yield f"It breaks a constraint in {plan['share_breaking']:.1%} of them: {in_words(shares)}."
    elif shares:
        yield f"It breaks {shares[0]} of them."
    elif system.constraints:
        yield "It keeps the constraints in all of them."
