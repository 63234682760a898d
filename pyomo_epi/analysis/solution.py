"""What a solve or a simulation gives back."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyomo_epi.analysis.certificate import Certificate
from pyomo_epi.analysis.elasticity import elasticities
from pyomo_epi.analysis.result import Result, figure, plain
from pyomo_epi.analysis.tidy import COSTATE_PREFIX, constraint_frame, frame_of
from pyomo_epi.errors import InputError
from pyomo_epi.language.problem import Problem, system_of
from pyomo_epi.pmp.dynamics import Trajectory
from pyomo_epi.pmp.monitor import Iteration

if TYPE_CHECKING:
    import pandas as pd


class Arrays(NamedTuple):
    """Costates and multipliers are those of the cost that is minimised."""

    trajectory: Trajectory
    multipliers: np.ndarray
    costates: np.ndarray
    history: tuple[Iteration, ...] = ()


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
    """Relative to the objective. After a solve, the controls were optimised again."""
    state_change: float
    """The largest under the same controls, relative to each state's size."""


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    problem: Problem
    _arrays: Arrays
    status: str
    """`optimal`, `infeasible` or `not_converged`; after `simulate`, `simulated`."""
    message: str
    objective: float | None
    """None when the problem is infeasible."""
    method: str
    formulation: str | None = None
    formulation_reason: str | None = None
    iterations: int = 0
    """IPOPT's iterations over all the starts it took, or the sweeps of `method="sweep"`."""
    sweeps: int = 0
    certificate: Certificate | None = None
    shadow_prices: dict[str, float] = field(default_factory=dict)
    reachable: dict[str, tuple[float, float]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    secant_history: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    """For each final or total constraint: its multiplier and its value after each round."""
    local_optima: tuple[LocalOptimum, ...] = ()
    step_check: StepCheck | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    """The options of `solve` that were not at their defaults."""

    @property
    def states(self) -> pd.DataFrame:
        system = system_of(self.problem)
        return frame_of(system, system.states, self._arrays.trajectory.states)

    @property
    def controls(self) -> pd.DataFrame:
        system = system_of(self.problem)
        return frame_of(system, system.controls, self._arrays.trajectory.controls)

    @property
    def costates(self) -> pd.DataFrame:
        system = system_of(self.problem)
        return frame_of(system, system.states, system.sign * self._arrays.costates, COSTATE_PREFIX)

    @property
    def constraints(self) -> pd.DataFrame:
        system, arrays = system_of(self.problem), self._arrays
        prices = -system.sign * arrays.multipliers + 0.0
        return constraint_frame(system, arrays.trajectory.rows, prices)

    @property
    def history(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self._arrays.history, columns=Iteration._fields)

    @property
    def final(self) -> dict[str, float]:
        values = self._arrays.trajectory.states[-1].tolist()
        return dict(zip(system_of(self.problem).state_names, values, strict=True))

    def elasticities(self) -> pd.DataFrame:
        """How the optimal objective answers to each parameter, found from the multipliers."""
        if self.status != "optimal":
            raise InputError(f"Elasticities are those of an optimum; this is {self.status}.")
        return elasticities(self.problem, self._arrays.trajectory, self._arrays.multipliers)

    def summary(self) -> dict[str, Any]:
        facts = {one.name: _as_data(getattr(self, one.name)) for one in fields(self)[2:]}
        return plain({"name": self.problem.name, **facts, "final": self.final})

    def __repr__(self) -> str:
        return f"<Solution of {self.problem.name!r}: {self.status}, J = {figure(self.objective)}>"


def _as_data(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_as_data(inner) for inner in value]
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else value


def arrays_of(solution: Solution) -> Arrays:
    """The flat arrays behind a solution's frames. Not part of the public API."""
    return solution._arrays
