"""Functions of the decisions for a sweep to minimise: the cost, with constraints priced in."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyomo_epi.language.system import System
from pyomo_epi.pmp.dynamics import Trajectory
from pyomo_epi.pmp.measures import Scales, excess

_STEPS_PER_UNIT_PENALTY = 10


class Merit(NamedTuple):
    value: float
    size: float
    """What its gains are measured against."""
    cost_weight: float
    multipliers: np.ndarray
    """Its derivative with respect to each row."""


MeritFunction = Callable[[Trajectory], Merit]


def row_alone(scales: Scales, row: int, direction: float) -> MeritFunction:
    """One constraint row in place of the cost, to find how far it can go."""

    def merit(trajectory: Trajectory) -> Merit:
        multipliers = np.zeros_like(trajectory.rows)
        multipliers[row] = direction
        value = direction * float(trajectory.rows[row])
        return Merit(value, max(abs(value), 1e-6 * scales.rows[row]), 0, multipliers)

    return merit


def row_stiffness(system: System, scales: Scales) -> np.ndarray:
    """Each row's penalty for a unit of cost. A constraint's steps share one constraint's worth."""
    shares = np.ones(len(scales.rows))
    for block in system.constraints:
        shares[block.rows] = min(1, _STEPS_PER_UNIT_PENALTY / len(block.steps))
    return shares / scales.rows**2


def augmented(
    system: System, scales: Scales, estimates: np.ndarray, penalties: np.ndarray
) -> MeritFunction:
    """The augmented Lagrangian, for given estimates of the multipliers."""
    shift = estimates / penalties

    def merit(trajectory: Trajectory) -> Merit:
        overshoot = excess(system, trajectory.rows + shift)
        multipliers = penalties * overshoot
        # Written as a product, this difference of two squares keeps its digits.
        penalty = float((multipliers + estimates) @ (overshoot - shift)) / 2
        size = max(scales.cost_at(trajectory), penalty)
        return Merit(trajectory.cost + penalty, size, 1, multipliers)

    return merit
