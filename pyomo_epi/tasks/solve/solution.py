"""What a solve or a simulation gives back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.names import COSTATE_PREFIX
from pyomo_epi.base.numbers import format_number, plain
from pyomo_epi.dynamics.accuracy import Accuracy
from pyomo_epi.dynamics.passes import Trajectory
from pyomo_epi.output.contents import Drawings, Rerun, Tables, facts_of, from_facts
from pyomo_epi.output.definitions import definition_blocks, definition_frame, stored_definitions
from pyomo_epi.output.frames import constraint_frame, frame_of
from pyomo_epi.output.rerun import MODEL_FILE, model_file
from pyomo_epi.output.result import Result
from pyomo_epi.output.sheets import Account, Sheet
from pyomo_epi.output.time_span import span_facts
from pyomo_epi.problem import Problem, ocp_of, system_of, with_system
from pyomo_epi.solvers.certificate import CHECKS, Certificate
from pyomo_epi.solvers.monitor import Iteration
from pyomo_epi.tasks.solve.account import account_of
from pyomo_epi.tasks.solve.arrays import Arrays, read_arrays
from pyomo_epi.tasks.solve.binding import binding_facts
from pyomo_epi.tasks.solve.elasticity import elasticities
from pyomo_epi.tasks.solve.migration import (
    OUTDATED,
    may_be_outdated,
    read_as_stored,
    with_stored_rows,
)
from pyomo_epi.tasks.solve.sheets import certificate_sheet

if TYPE_CHECKING:
    import pandas as pd

_STORED = ("controls", "constraints", "history")
"""The frames from which a solution is rebuilt."""


@dataclass(frozen=True)
class LocalOptimum:
    objective: float
    starts: int
    """How many of the starts led here."""
    first_start: str


@dataclass(frozen=True)
class StepCheck:
    """What changes when a model with [rates] is run again in steps half as long."""

    objective_at_half_step: float
    objective_change: float
    """Relative to the objective. After a solve, it is an estimate of the optimum's change."""
    state_change: float
    """The largest under the same controls, relative to each state's size."""


@dataclass(frozen=True)
class Smoothing:
    """How far the smoothing of min, max and abs moved the problem that is certified."""

    width: float
    """As a share of how far the gap between the two sides of each moves."""
    smoothed_objective: float
    objective_change: float
    """Relative to the objective, which is from the exact equations."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    """The controls that `solve` found or that `simulate` ran, and all that follows from them.

    Read `status` first, since a problem that was not solved has tables too. For a model with no
    index sets, a table has the step as its index and a column for each name. Otherwise it has a row
    for each step, variable and member.
    """

    problem: Problem
    """The problem that was solved."""
    _arrays: Arrays
    status: str
    """`optimal`, `infeasible` or `not_converged`; after `simulate`, `simulated`."""
    message: str
    """What happened, in words."""
    objective: float | None
    """The value of the objective, J. It is None when the problem is infeasible."""
    method: str
    """The method that produced these controls."""
    formulation: str | None = None
    """`full` if the states were unknowns too, or `reduced` if only the controls were."""
    formulation_reason: str | None = None
    """Why that formulation was chosen."""
    iterations: int = 0
    """IPOPT's iterations over all the starts it took, or the sweeps of `method="sweep"`."""
    sweeps: int = 0
    """The number of forward-backward sweeps."""
    certificate: Certificate | None = None
    """The checks on which the status `optimal` rests."""
    shadow_prices: dict[str, float] = field(default_factory=dict)
    """For each constraint, the change in the optimal objective for one more unit of its limit."""
    reachable: dict[str, tuple[float, float]] = field(default_factory=dict)
    """If the problem is infeasible, the range that each constraint at fault can reach."""
    warnings: tuple[str, ...] = ()
    """What was assumed of the data, and any reason to doubt the figures."""
    secant_history: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    """For each final or total constraint: its multiplier and its value after each round."""
    local_optima: tuple[LocalOptimum, ...] = ()
    """The distinct optima that the starts led to."""
    step_check: StepCheck | None = None
    """For a model with `[rates]`, what changes when the step is halved."""
    seconds: dict[str, float] = field(default_factory=dict)
    """The time that each phase of the solve took."""
    options: dict[str, Any] = field(default_factory=dict)
    """The options of `solve` that were not at their defaults."""
    basins: int | None = None
    """How many basins the coarse sweeps saw. None if the solve did not look for others."""
    certified_problem: str = "as stated"
    """With min, max or abs: `with slacks`, which is exact, or `smoothed`."""
    smoothing: Smoothing | None = None
    """If min, max or abs were smoothed, the last width and how far it moved the objective."""
    accuracy: Accuracy | None = None
    """For an ODE model, what these controls give in the ODE itself."""

    def __post_init__(self) -> None:
        super().__post_init__()
        # Tables, figures and the run without control then have this final time and this start.
        if (system := system_of(self.problem)).hidden:
            settled = system.settled_at(self._arrays.trajectory.controls)
            object.__setattr__(self, "problem", with_system(self.problem, settled))

    @property
    def states(self) -> pd.DataFrame:
        """The states on steps 0 to N."""
        system = system_of(self.problem)
        return frame_of(system, system.states, self._arrays.trajectory.states)

    @property
    def controls(self) -> pd.DataFrame:
        """The controls on steps 0 to N - 1."""
        system = system_of(self.problem)
        return frame_of(system, system.controls, self._arrays.trajectory.controls)

    @property
    def costates(self) -> pd.DataFrame:
        """The change in the objective for one more unit of each state, at each step."""
        system = system_of(self.problem)
        return frame_of(system, system.states, system.sign * self._arrays.costates, COSTATE_PREFIX)

    @property
    def definitions(self) -> pd.DataFrame:
        """The value of each definition at each step. One that uses a control ends at step N - 1."""
        blocks = definition_blocks(self.problem)
        return definition_frame(self.problem, blocks, self._arrays.trajectory)

    @property
    def constraints(self) -> pd.DataFrame:
        """Each constraint's value, limits and shadow price, step by step."""
        system, arrays = system_of(self.problem), self._arrays
        prices = -system.sign * arrays.multipliers + 0.0
        return constraint_frame(system, arrays.trajectory.rows, prices)

    @property
    def history(self) -> pd.DataFrame:
        """The phase, objective, residual and violation of each iteration."""
        import pandas as pd

        return pd.DataFrame(self._arrays.history, columns=Iteration._fields)

    @property
    def final(self) -> dict[str, float]:
        """The value of each state at the last step."""
        values = self._arrays.trajectory.states[-1].tolist()
        return dict(zip(system_of(self.problem).state_names, values, strict=True))

    def elasticities(self) -> pd.DataFrame:
        """How the optimal objective answers to each parameter, found from the multipliers.

        Returns:
            A row for each parameter, with its `value`, the `derivative` of J by it, and the
            `elasticity`, which is the percentage change in J for 1% more of the parameter.

        Raises:
            InputError: This solution is not optimal.
        """
        if self.status != "optimal":
            raise InputError(f"Elasticities are those of an optimum; this is {self.status}.")
        return elasticities(self.problem, self._arrays)

    def summary(self) -> dict[str, Any]:
        facts = facts_of(self, "problem", "_arrays")
        system = system_of(self.problem)
        if self.certificate:
            facts["certificate"]["problem"] = self.certified_problem
            facts["certificate"]["limits"] = {key: one.limit for key, one in CHECKS.items()}
        facts |= {"binding": [], "not_binding": []}
        if self.status == "optimal" and system.constraints:
            facts |= binding_facts(ocp_of(self.problem), self._arrays)
        return plain(
            {"name": self.problem.name, **facts, **span_facts(system), "final": self.final}
        )

    def __repr__(self) -> str:
        objective = format_number(self.objective)
        return f"<Solution of {self.problem.name!r}: {self.status}, J = {objective}>"

    def _account(self) -> Account:
        return account_of(self.problem, self.summary(), self._arrays)

    def _certificates(self, title: str) -> list[Sheet]:
        return [certificate_sheet(self.summary()["certificate"], title)]

    def _runs(self) -> Mapping[str, Trajectory]:
        from pyomo_epi.tasks.solve.figures import with_and_without

        return with_and_without(self.problem, self.status, self._arrays.trajectory)

    @property
    def _over_time(self) -> str:
        return "overview"

    def _drawings(self, steps: Sequence[int] = ()) -> Drawings:
        from pyomo_epi.tasks.solve.figures import convergence, run_drawings

        drawings = run_drawings(self.problem, self._runs(), self._arrays.costates, steps)
        if self._arrays.history:
            drawings["convergence"] = partial(convergence, {"": self.history})
        return drawings

    def _animate(self, path: Path) -> None:
        from pyomo_epi.output.figures.grid import write_animation

        write_animation(self.problem, self._runs(), path)

    def _tables(self) -> Tables:
        frames = {name: getattr(self, name) for name in ("states", "costates", *_STORED)}
        if blocks := stored_definitions(self.problem):
            frames["definitions"] = definition_frame(self.problem, blocks, self._arrays.trajectory)
        return Tables(frames)

    def _rerun(self) -> Rerun:
        files = model_file(self.problem)
        if self.status == "simulated":
            return Rerun(["simulate", MODEL_FILE], {"controls": "controls.csv"}, files)
        return Rerun(["solve", MODEL_FILE], self.options, files)

    @classmethod
    def _restored(cls, problem: Problem, summary: Mapping[str, Any], folder: Path) -> Self:
        if may_be_outdated(problem, summary):
            arrays, differs = read_as_stored(problem, folder, summary)
            problem = with_stored_rows(problem, summary)
            summary = {**summary, "warnings": [*summary["warnings"], *[OUTDATED] * differs]}
        else:
            arrays = read_arrays(ocp_of(problem).dynamics, folder, summary)
        return from_facts(cls, summary, problem=problem, _arrays=arrays)


def arrays_of(solution: Solution) -> Arrays:
    """The flat arrays behind a solution's frames. Not part of the public API."""
    return solution._arrays


def with_effort(solution: Solution, runs: Sequence[Solution]) -> Solution:
    """The solution with the work of all the runs that led to it."""
    seconds: dict[str, float] = {}
    for phase, spent in (item for run in runs for item in run.seconds.items()):
        seconds[phase] = seconds.get(phase, 0) + spent
    return replace(
        solution,
        seconds=seconds,
        iterations=sum(run.iterations for run in runs),
        sweeps=sum(run.sweeps for run in runs),
    )


def tables_with_parts(
    best: Solution, parts: Mapping[str, Solution], own: Mapping[str, pd.DataFrame]
) -> Tables:
    """For a result made of solutions: the best at the top, and each other in its own folder."""
    frames = {**best._tables().frames, **own}
    for name, part in parts.items():
        frames |= {f"{_part_folder(name)}/{table}": getattr(part, table) for table in _STORED}
    summaries = {name: one.summary() for name, one in {"best": best, **parts}.items()}
    return Tables(frames, {"solutions": summaries})


def restored_parts(
    problem: Problem, summary: Mapping[str, Any], folder: Path
) -> dict[str, Solution]:
    """Undoes `tables_with_parts`. The best is under "best"."""
    return {
        name: Solution._restored(
            problem, facts, folder if name == "best" else folder / _part_folder(name)
        )
        for name, facts in summary["solutions"].items()
    }


def _part_folder(name: str) -> str:
    return "-".join("".join(filter(str.isalnum, word)) for word in name.lower().split())
