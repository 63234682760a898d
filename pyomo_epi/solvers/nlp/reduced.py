"""IPOPT on the controls alone, with the states simulated and the derivatives from the adjoint.

This is direct single shooting (Betts 2010, section 3.2).

Its cost grows with the size of the equations, not with the fill-in of a factorisation. It has no
exact Hessian, and each active path row that holds a state takes an adjoint pass: for a problem
that the full NLP can hold, use that.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_epi.base.memory import require_memory
from pyomo_epi.dynamics.measures import excess, objective_scale, slack, variable_scales
from pyomo_epi.dynamics.passes import Dynamics, Trajectory
from pyomo_epi.dynamics.row_jacobian import RowJacobian
from pyomo_epi.dynamics.scales import Scales
from pyomo_epi.solvers.monitor import Monitor
from pyomo_epi.solvers.nlp.ipopt import Bounds, Point, Sizes, run_ipopt
from pyomo_epi.solvers.nlp.starts import Start, bound_multipliers_at
from pyomo_epi.solvers.primal_dual import PrimalDual

_NEAR_LIMIT = 0.02
"""From a warm start a row seldom moves further than this share of its scale."""
_ROUNDS = 8
"""Each adds every row that the last one broke, so two or three are usual."""
_OPTIONS = {
    "limited_memory_max_history": 20,
    # A quasi-Newton method cannot reach the full NLP's tolerance; the certificate needs 1e-6.
    "tol": 2e-7,
    "acceptable_tol": 1e-6,
    # Without a Hessian IPOPT would choose its own barrier weight, and walk away from a warm start.
    "mu_strategy": "monotone",
}
_BYTES_PER_ENTRY = 100
"""Of the Jacobian: its value and indices here, in IPOPT and in the factors."""


class _ReducedNlp:
    hessian_pattern: tuple[np.ndarray, np.ndarray] | None = None

    def __init__(self, dynamics: Dynamics, rows: np.ndarray, start: Trajectory) -> None:
        self.dynamics, self.kept, self.last = dynamics, rows, start
        self.row_jacobian = RowJacobian(dynamics, rows)
        self.jacobian_pattern = (self.row_jacobian.row_of, self.row_jacobian.column_of)

    def at(self, x: np.ndarray) -> Trajectory:
        if not np.array_equal(x, self.last.decisions):
            self.last = self.dynamics.simulate(x)
        return self.last

    def objective(self, x: np.ndarray) -> float:
        return self.at(x).cost

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.dynamics.adjoint(self.at(x), np.zeros_like(self.last.rows)).gradient

    def rows(self, x: np.ndarray) -> np.ndarray:
        return self.at(x).rows[self.kept]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self.row_jacobian.values(self.at(x))

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, weight: float) -> np.ndarray:
        return np.zeros(0)


def solve_reduced(
    dynamics: Dynamics, scales: Scales, start: Start, options: Mapping[str, Any], monitor: Monitor
) -> PrimalDual:
    """Path rows and state bounds join the problem only once they come near their limits."""
    system = dynamics.system
    working = ~system.rows_of_kind("path", "bound") | (system.row_lower == system.row_upper)
    if start.multipliers is not None:
        working |= start.multipliers != 0
    iterations, at, is_needed = 0, start.trajectory, ~dynamics.repeated_rows
    for _ in range(_ROUNDS):
        # A compartment near zero is as common as it is harmless, so bounds join only when broken.
        near = np.where(system.rows_of_kind("bound"), 0, _NEAR_LIMIT)
        working |= slack(system, at.rows, scales) < near
        dense_rows = int(np.count_nonzero(working & ~system.rows_of_kind("change")))
        require_memory(
            _BYTES_PER_ENTRY * dense_rows * len(at.decisions), "The constraints' Jacobian"
        )
        rows = np.flatnonzero(working & is_needed)
        outcome = _solve_with(dynamics, scales, start, rows, options, monitor)
        iterations += outcome.iterations
        at = dynamics.simulate(outcome.decisions)
        is_spent = monitor.is_late or outcome.iterations >= start.most_iterations
        if is_spent or not at.is_finite or not excess(system, at.rows)[~working].any():
            break
        start = replace(start, barrier=max(start.barrier, 1e-6))
    return outcome._replace(iterations=iterations)


def _solve_with(
    dynamics: Dynamics,
    scales: Scales,
    start: Start,
    rows: np.ndarray,
    options: Mapping[str, Any],
    monitor: Monitor,
) -> PrimalDual:
    system, at = dynamics.system, start.trajectory
    with monitor.phase("ipopt"):
        multipliers = np.zeros_like(at.rows) if start.multipliers is None else start.multipliers
        adjoint = dynamics.adjoint(at, multipliers)
        cost = scales.cost_at(at)
        scale = variable_scales(system, at.decisions, adjoint.curvature, cost)
        held = bound_multipliers_at(system, at.decisions, adjoint.gradient, scale)
        run = run_ipopt(
            _ReducedNlp(dynamics, rows, at),
            Bounds(system.lower, system.upper, system.row_lower[rows], system.row_upper[rows]),
            Point(at.decisions, multipliers[rows], held),
            Sizes(scale, scales.rows[rows], objective_scale(system, cost)),
            {**start.options(), **_OPTIONS, **options},
            monitor.record,
        )
    found = np.zeros_like(multipliers)
    found[rows] = run.point.multipliers
    return PrimalDual(run.point.x, found, iterations=run.iterations, message=run.message)
