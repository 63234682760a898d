"""What `validate` gives back, and its verdict in words."""

from __future__ import annotations

from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_epi.analysis.result import Result, figure, plain
from pyomo_epi.analysis.solution import Solution, arrays_of
from pyomo_epi.analysis.tidy import frame_of
from pyomo_epi.analysis.validation.departures import Finding
from pyomo_epi.analysis.validation.multipliers import residual_by_decision
from pyomo_epi.language.problem import Problem, system_of
from pyomo_epi.pmp.setting import Setting

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Result):
    problem: Problem
    given: Solution
    """The given controls, simulated, with the multipliers that explain them best."""
    best: Solution
    table: pd.DataFrame
    """The given controls, states and costates as they were read."""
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
        facts = {one.name: getattr(self, one.name) for one in fields(self)[4:]}
        facts["findings"] = [asdict(finding) for finding in self.findings]
        return plain({"name": self.problem.name, **facts, "residual": residuals_of(self).sum()})

    def __repr__(self) -> str:
        return f"<Validation of {self.problem.name!r}: {self.verdict}>"


def residuals_of(validation: Validation) -> np.ndarray:
    setting, arrays = Setting(validation.problem), arrays_of(validation.given)
    by_decision = residual_by_decision(setting, arrays.trajectory, arrays.multipliers)
    slots = setting.system.slots
    return (by_decision / np.bincount(slots.ravel()))[slots]


def in_words(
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
