"""Where IPOPT starts, and how much it trusts that start."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_epi.dynamics.passes import Trajectory
from pyomo_epi.ir.system import System
from pyomo_epi.solvers.tolerances import TOLERANCE

_COMMON_OPTIONS = {
    "tol": 1e-10,
    "acceptable_tol": 1e-8,
    "acceptable_iter": 5,
    "nlp_scaling_method": "none",
    # The default moves every bound outwards, and with it the objective's eighth digit.
    "bound_relax_factor": 0.0,
    # The problem comes scaled, so MUMPS can spare its own care; IPOPT asks for more if it must.
    "mumps_permuting_scaling": 0,
    "mumps_pivtol": 1e-8,
    # It still refines a step whose residual is large. Refining every one costs a quarter more.
    "min_refinement_steps": 0,
    # The ordering that MUMPS picks by itself when it sees a total constraint is four times slower.
    "mumps_pivot_order": 2,
}
_DEPTH = 0.01
"""Of an artificial bound, as a share of the state: clear of any true compartment, yet near."""
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")


@dataclass(frozen=True, eq=False)
class Start:
    trajectory: Trajectory
    multipliers: np.ndarray | None = None
    """None for a cold start, from which IPOPT finds its own."""
    barrier: float = 0.1
    """IPOPT's first barrier weight: small keeps it near the start, large lets it roam."""

    most_iterations: int = 600
    """Past this a run is crawling, and another start is the better use of the time."""
    has_artificial_bounds: bool = True
    """Whether states that look like compartments are kept from going far below zero."""
    knows_active_set: bool = False
    """Whether state bounds that carry no multiplier at the start may be left out."""

    @classmethod
    def converged(cls, at: Trajectory, multipliers: np.ndarray) -> Start:
        """For Newton's last few steps: the barrier is below the tolerance, and so moves nothing."""
        return cls(at, multipliers, 1e-11, 60, has_artificial_bounds=False, knows_active_set=True)

    @classmethod
    def near(cls, at: Trajectory, multipliers: np.ndarray) -> Start:
        """The barrier can change the active set, but is too small to leave the basin."""
        return cls(at, multipliers, 1e-5)

    def options(self) -> dict[str, Any]:
        options = {**_COMMON_OPTIONS, "mu_init": self.barrier, "max_iter": self.most_iterations}
        if self.multipliers is None:
            return options
        pushes = {f"warm_start_{name}": min(self.barrier, 1e-3) for name in _PUSHES}
        if self.knows_active_set:
            # At a degenerate bound, further iterations only halve an error that is tiny already.
            options["acceptable_iter"] = 2
        return {**options, **pushes, "warm_start_init_point": "yes"}


def bound_multipliers_at(
    system: System, decisions: np.ndarray, gradient: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """The part of the gradient that an active bound holds back."""
    room = np.where(gradient > 0, decisions - system.lower, system.upper - decisions)
    return np.where((room <= TOLERANCE * scale) & np.isfinite(gradient), -gradient, 0)


def artificial_bounds(states: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Lower bounds a little under zero for states that look like compartments.

    Far from the optimum IPOPT otherwise finds that negative infected are cheap, and gets lost. The
    certificate knows nothing of these bounds, so a point that leans on one does not pass.
    """
    is_compartment = (states.min(axis=0) >= 0) & (states.max(axis=0) > 0)
    return np.where(is_compartment, -_DEPTH * sizes, -np.inf)
