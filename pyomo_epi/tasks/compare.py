"""`compare`: no control, the sweep, cold IPOPT and warm IPOPT, side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pyomo_epi.base.names import NO_CONTROL, in_words
from pyomo_epi.base.numbers import format_number, plain
from pyomo_epi.base.progress import progress
from pyomo_epi.output.contents import Drawings, Rerun, Tables
from pyomo_epi.output.rerun import MODEL_FILE, model_file
from pyomo_epi.output.result import Result
from pyomo_epi.output.sheets import Account, Sheet, cell
from pyomo_epi.problem import ModelLike, Problem, load, ocp_of, system_of
from pyomo_epi.solvers.certificate import broken_constraints
from pyomo_epi.solvers.options import Options
from pyomo_epi.solvers.tolerances import TOLERANCE
from pyomo_epi.tasks.simulate.simulation import simulated
from pyomo_epi.tasks.solve.account import constraints_paragraph, setting
from pyomo_epi.tasks.solve.grid_choice import has_open_step
from pyomo_epi.tasks.solve.migration import with_stored_rows
from pyomo_epi.tasks.solve.solution import Solution, arrays_of, restored_parts, tables_with_parts
from pyomo_epi.tasks.solve.solving import solve_at_chosen_step, solve_with

if TYPE_CHECKING:
    import pandas as pd

SWEEP, COLD, WARM = "sweep", "cold IPOPT", "warm IPOPT"
_SHARED_PHASES = ("imports", "derivatives", "pyomo", "bridge")
_RIVALS_PATIENCE, _LEAST_RIVAL_SECONDS = 30, 60
"""A method that takes 30 times the warm start's time, and a minute, has made its point."""
_COLUMNS = (
    "The gap is how much worse the objective is than the best. The control difference is the "
    "largest distance from the best controls."
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """One problem solved by each method, beside the run with no control."""

    problem: Problem
    """The problem that was solved."""
    solutions: dict[str, Solution]
    """The solution of each method, under its name in `table`."""
    options: dict[str, Any]
    """The options of `compare` that were not at their defaults."""

    @property
    def best(self) -> Solution:
        """The best certified solution, the warm start's among equals; or its failure, if none."""
        sign, best = system_of(self.problem).sign, self.solutions[WARM]
        for other in self.solutions.values():
            if other.status == "optimal" and (
                best.status != "optimal" or sign * _gap(other, best) < -TOLERANCE
            ):
                best = other
        return best

    @property
    def table(self) -> pd.DataFrame:
        """A row for each method, with its status, objective, gap to the best, iterations and
        time."""
        import pandas as pd

        return pd.DataFrame(self._rows()).set_index("method")

    @property
    def message(self) -> str:
        """Whether the methods agree, in words."""
        best = self.best
        if best.status != "optimal":
            return best.message
        solved = {name: one for name, one in self.solutions.items() if name != NO_CONTROL}
        failed = [name for name, one in solved.items() if one.status != "optimal"]
        worse = [n for n, s in solved.items() if n not in failed and abs(_gap(s, best)) > TOLERANCE]
        sentences = [f"The optimum is J = {format_number(best.objective)}."]
        if "sweep" in self.options:
            sentences.append(f"The sweep here is the {self.options['sweep']} one.")
        if not failed and not worse:
            sentences.append("The sweep, cold IPOPT and warm IPOPT agree on it to 1e-6.")
        if worse:
            sentences.append(
                f"A poorer local optimum was found by {in_words(map(_in_words, worse))}."
            )
        if failed:
            sentences.append(f"No optimum was certified for {in_words(map(_in_words, failed))}.")
        return " ".join(sentences)

    def _rows(self) -> list[dict[str, Any]]:
        best, sign = self.best, system_of(self.problem).sign
        is_solved = best.status == "optimal"
        shown, rows = len(system_of(self.problem).control_names), []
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
                    "sweeps": one.sweeps,
                    "seconds": sum(own),
                    "residual": one.certificate.residual if one.certificate else None,
                    "control_difference": apart[:, :shown].max(initial=0) if is_solved else None,
                }
            )
        return rows

    def summary(self) -> dict[str, Any]:
        own = {"message": self.message, "options": self.options, "methods": self._rows()}
        return plain({**self.best.summary(), **own})

    def __repr__(self) -> str:
        return f"<Comparison of {self.problem.name!r}: {self.message}>"

    def _account(self) -> Account:
        best = self.best._account()
        system, facts = system_of(self.best.problem), self.best.summary()
        paragraphs = [self.message, *constraints_paragraph(system, facts), *setting(system, facts)]
        return best._replace(paragraphs=paragraphs, sheets=[self._methods(), *best.sheets])

    def _methods(self) -> Sheet:
        header = ["method", "status", "objective", "gap", "sweeps", "IPOPT iterations", "seconds"]
        rows = [
            [
                *(row["method"], row["status"].replace("_", " "), cell(row["objective"], 10)),
                *(cell(row["gap"], 2), cell(row["sweeps"])),
                cell(0 if row["method"] == SWEEP else row["iterations"]),
                *(f"{row['seconds']:.2f}", cell(row["residual"], 2)),
                cell(row["control_difference"], 2),
            ]
            for row in plain(self._rows())
        ]
        breaches = []
        if idle := self.solutions.get(NO_CONTROL):
            at = arrays_of(idle).trajectory
            breaches = broken_constraints(
                ocp_of(self.problem), at, opening="With no control the model breaks"
            )
        header += ["PMP residual", "control difference"]
        return Sheet("Methods", header, rows, " ".join([_COLUMNS, *breaches]))

    @property
    def _over_time(self) -> str:
        return "comparison"

    def _drawings(self, steps: Sequence[int] = ()) -> Drawings:
        from pyomo_epi.output.figures.trajectories import and_no_control, over_time
        from pyomo_epi.tasks.solve.figures import convergence

        solved = {name: one for name, one in reversed(self.solutions.items()) if name != NO_CONTROL}
        runs = {name: arrays_of(one).trajectory for name, one in solved.items()}
        costates = {name: arrays_of(one).costates for name, one in solved.items()}
        main = partial(
            over_time,
            and_no_control(system_of(self.problem), runs),
            costates,
        )
        drawings: Drawings = {"comparison": main, **self.best._drawings(steps)}
        histories = {name: one.history for name, one in solved.items()}
        drawings["convergence"] = partial(convergence, histories)
        del drawings["overview"]
        return drawings

    def _animate(self, path: Path) -> None:
        self.best._animate(path)

    def _tables(self) -> Tables:
        return tables_with_parts(self.best, self.solutions, {"comparison": self.table})

    def _rerun(self) -> Rerun:
        return Rerun(["compare", MODEL_FILE], self.options, model_file(self.problem))

    @classmethod
    def _restored(cls, problem: Problem, summary: Mapping[str, Any], folder: Path) -> Self:
        parts = restored_parts(problem, summary, folder)
        # The best is stored twice, and only at the top with all its tables.
        best, facts = parts.pop("best"), summary["solutions"]
        parts = {name: best if facts[name] == facts["best"] else one for name, one in parts.items()}
        problem = with_stored_rows(problem, summary["solutions"]["best"])
        return cls(problem, parts, summary["options"])


def _in_words(method: str) -> str:
    return "the sweep" if method == SWEEP else method


def _gap(solution: Solution, reference: Solution) -> float:
    size = ocp_of(reference.problem).scales.cost_at(arrays_of(reference).trajectory)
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
    """Solve by the sweep, by IPOPT from a cold start, and by IPOPT from the sweep's result.

    The sweep and cold IPOPT get no second start, so that the table shows what they do alone. The
    times leave out building the model, which the methods share.

    Args:
        model: A `Problem`, the path of a model file, or the name of a built-in model.
        formulation: `auto`, `full` or `reduced`, as in `solve`.
        sweep: `accelerated`, `damped` or `printed`, as in `solve`.
        damping: The share of the old control that a textbook sweep keeps.
        time_limit: The seconds that each method may take. Without it, the sweep and cold IPOPT get
            a minute, or 30 times what the warm start took.
        ipopt_options: IPOPT's options by name.

    Returns:
        The solutions, and a table that sets them side by side.
    """
    problem = load(model)
    options = Options(
        formulation=formulation, time_limit=time_limit, ipopt_options=dict(ipopt_options or {})
    )
    alone = replace(options, fallback=False, check_step=False)
    by_sweep = replace(alone, method="sweep", sweep=sweep, damping=damping)
    warm = (solve_at_chosen_step if has_open_step(problem) else solve_with)(problem, options)
    if has_open_step(problem) or system_of(warm.problem).grid.inner_points:
        problem = warm.problem.modified()
    ocp = ocp_of(problem)
    solutions = {}
    # The run without control takes the final time and the initial values that the optimum has.
    if (idle := ocp.dynamics.simulate(system_of(warm.problem).off)).is_finite:
        solutions[NO_CONTROL] = simulated(problem, idle, "Simulated with every control off.", [])
    if warm.status != "infeasible":
        limit = time_limit or max(
            _LEAST_RIVAL_SECONDS, _RIVALS_PATIENCE * sum(warm.seconds.values())
        )
        for name, own in {SWEEP: by_sweep, COLD: replace(alone, start="cold")}.items():
            with progress(f"trying {_in_words(name)}"):
                solutions[name] = solve_with(problem, replace(own, time_limit=limit))
    chosen = replace(by_sweep, fallback=True, check_step=True).changed()
    del chosen["method"]
    return Comparison(problem, {**solutions, WARM: warm}, chosen)
