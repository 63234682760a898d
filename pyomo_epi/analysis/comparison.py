"""`compare`: no control, the sweep, cold IPOPT and warm IPOPT, side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_epi.analysis.options import Options
from pyomo_epi.analysis.result import Result, figure, plain
from pyomo_epi.analysis.simulation import simulated
from pyomo_epi.analysis.solution import Solution, arrays_of
from pyomo_epi.analysis.solving import solve_with
from pyomo_epi.language.problem import ModelLike, Problem, load, system_of
from pyomo_epi.pmp.setting import Setting

if TYPE_CHECKING:
    import pandas as pd

NO_CONTROL, SWEEP, COLD, WARM = "no control", "sweep", "cold IPOPT", "warm IPOPT"
_SHARED_PHASES = ("imports", "derivatives", "pyomo", "bridge")
_AGREEMENT = 1e-6
_RIVALS_PATIENCE, _LEAST_RIVAL_SECONDS = 30, 60


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    problem: Problem
    solutions: dict[str, Solution]
    options: dict[str, Any]
    """The options of `compare` that were not at their defaults."""

    @property
    def best(self) -> Solution:
        """The best certified solution, the warm start's among equals; or its failure, if none."""
        sign, best = system_of(self.problem).sign, self.solutions[WARM]
        for other in self.solutions.values():
            if other.status == "optimal" and (
                best.status != "optimal" or sign * _gap(other, best) < -_AGREEMENT
            ):
                best = other
        return best

    @property
    def table(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._rows()).set_index("method")

    @property
    def message(self) -> str:
        best = self.best
        if best.status != "optimal":
            return best.message
        solved = {name: one for name, one in self.solutions.items() if name != NO_CONTROL}
        failed = [name for name, one in solved.items() if one.status != "optimal"]
        worse = [
            n for n, s in solved.items() if n not in failed and abs(_gap(s, best)) > _AGREEMENT
        ]
        sentences = [f"The optimum is J = {figure(best.objective)}."]
        if "sweep" in self.options:
            sentences.append(f"The sweep here is the {self.options['sweep']} one.")
        if not failed and not worse:
            sentences.append("The sweep, cold IPOPT and warm IPOPT agree on it to 1e-6.")
        if worse:
            sentences.append(f"A poorer local optimum was found by: {', '.join(worse)}.")
        if failed:
            sentences.append(f"No optimum was certified for: {', '.join(failed)}.")
        return " ".join(sentences)

    def _rows(self) -> list[dict[str, Any]]:
        best, sign = self.best, system_of(self.problem).sign
        is_solved = best.status == "optimal"
        rows = []
        for name, one in self.solutions.items():
            apart = np.abs(arrays_of(one).trajectory.controls - arrays_of(best).trajectory.controls)
            own = (seconds for phase, seconds in one.seconds.items() if phase not in _SHARED_PHASES)
            has_gap = is_solved and one.objective is not None
            rows.append(
                {
                    "method": name,
                    "status": one.status,
                    "objective": one.objective,
                    "gap": sign * ((one.objective or 0) - (best.objective or 0))
                    if has_gap
                    else None,
                    "iterations": one.iterations,
                    "seconds": sum(own),
                    "residual": one.certificate.residual if one.certificate else None,
                    "control_difference": apart.max(initial=0) if is_solved else None,
                }
            )
        return rows

    def summary(self) -> dict[str, Any]:
        own = {"message": self.message, "options": self.options, "methods": self._rows()}
        return plain({**self.best.summary(), **own})

    def __repr__(self) -> str:
        return f"<Comparison of {self.problem.name!r}: {self.message}>"


def _gap(solution: Solution, reference: Solution) -> float:
    size = arrays_of(reference).trajectory.magnitude or 1
    return ((solution.objective or 0) - (reference.objective or 0)) / size


def compare(
    model: ModelLike,
    *,
    formulation: str = "auto",
    sweep: str = "accelerated",
    damping: float = 0.5,
    time_limit: float | None = None,
    ipopt_options: Mapping[str, Any] | None = None,
) -> Comparison:
    """Solve by each method. The sweep and cold IPOPT get no second start, to show what they do.

    Times leave out building the model, which the methods share. `time_limit` is for each method;
    without one, the sweep and cold IPOPT get a minute, or 30 times what the warm start took.
    """
    setting = Setting(load(model))
    options = Options(
        formulation=formulation, time_limit=time_limit, ipopt_options=dict(ipopt_options or {})
    )
    alone = replace(options, fallback=False, check_step=False)
    by_sweep = replace(alone, method="sweep", sweep=sweep, damping=damping)
    warm = solve_with(setting, options)
    solutions = {}
    if (idle := setting.dynamics.simulate(setting.system.off)).is_finite:
        solutions[NO_CONTROL] = simulated(setting, idle, "Simulated with every control off.", [])
    if warm.status != "infeasible":
        limit = time_limit or max(
            _LEAST_RIVAL_SECONDS, _RIVALS_PATIENCE * sum(warm.seconds.values())
        )
        solutions[SWEEP] = solve_with(setting, replace(by_sweep, time_limit=limit))
        solutions[COLD] = solve_with(setting, replace(alone, start="cold", time_limit=limit))
    chosen = replace(by_sweep, fallback=True, check_step=True).changed()
    del chosen["method"]
    return Comparison(setting.problem, {**solutions, WARM: warm}, chosen)
