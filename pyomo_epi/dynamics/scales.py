"""Typical sizes of the cost and the constraints, against which every gap and miss is measured.

They follow a change of units, and ignore a constant that is added to the objective or to both sides
of a constraint. So `S >= N - 400` is measured against the 400 cases, and not against N. A constant
shows as the value that an expression has at an origin: either where every state and control is
zero, or at the initial state with the controls at rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_epi.dynamics.guesses import idle
from pyomo_epi.dynamics.passes import Dynamics, Trajectory
from pyomo_epi.ir.system import System

_NUDGE = 1e-6
"""A relative step for differences: small enough to be linear, large enough to keep ten digits."""
_NOISE = 1e-12
"""A difference below this share of its terms may be the rounding error of a long simulation."""
_LEAST_COST, _LEAST_ROW = 1e-9, 1e-7
"""Floors, as shares of the raw values, that keep the tolerances above rounding error. A row's is
higher because its value is tested, and the cost's slope."""


@dataclass(frozen=True, eq=False)
class Scales:
    cost: float
    """The least at the plain guesses; the optimum's may be far smaller."""
    rows: np.ndarray
    at_origins: np.ndarray
    at_guesses: np.ndarray
    """Like `at_origins`: a row for each, with its cost at every step."""

    def cost_at(self, trajectory: Trajectory) -> float:
        """The size of the part of this trajectory's cost that the controls can change."""
        size = _changeable_cost(trajectory, self.at_origins, self.at_guesses)
        return max(size, _LEAST_COST * max(self.cost, trajectory.magnitude))


def scales_of(dynamics: Dynamics, guesses: Sequence[Trajectory]) -> Scales:
    """`guesses` should span what the controls can do, as no control and full effort do."""
    system = dynamics.system
    zero = _held_at(dynamics, np.zeros_like(system.initial), np.zeros_like(system.lower))
    start = _held_at(dynamics, guesses[0].states[0], idle(system))
    # A free end's `off` is a guess, which may lie at the optimum. Its cost there is no constant.
    origins = (zero,) if system.free_duration or system.free_initial else (zero, start)
    at_origins, at_guesses = (np.array([*map(_by_step, own)]) for own in (origins, guesses))
    sizes = ((_changeable_cost(one, at_origins, at_guesses), one.magnitude) for one in guesses)
    cost = min((size for size, whole in sizes if size > _NOISE * whole), default=1.0)
    with np.errstate(invalid="ignore"):
        return Scales(cost, _row_scales(dynamics, zero, start, guesses), at_origins, at_guesses)


def row_sizes_at(dynamics: Dynamics, scales: Scales, at: Trajectory) -> np.ndarray:
    """The scales, but a row that only compares states, as `I == initial(I)` does, is as large as
    they are in this run. The guesses may all but meet it, and so make it look tiny."""
    system = dynamics.system
    zero = _held_at(dynamics, np.zeros_like(system.initial), np.zeros_like(system.lower))
    has_no_constant = (zero.rows == system.row_lower) | (zero.rows == system.row_upper)
    if not has_no_constant.any():
        return scales.rows
    return np.fmax(scales.rows, np.where(has_no_constant, _term_sizes(dynamics, at), 0))


def _held_at(dynamics: Dynamics, state: np.ndarray, decisions: np.ndarray) -> Trajectory:
    states = np.broadcast_to(state, (dynamics.system.horizon + 1, len(state)))
    return _evaluated(dynamics, states, decisions, decisions[dynamics.system.slots])


def _evaluated(
    dynamics: Dynamics, states: np.ndarray, decisions: np.ndarray, controls: np.ndarray
) -> Trajectory:
    """The costs and rows at these states, which need not follow the equations."""
    outputs = dynamics.each_step(states[:-1], controls)[1]
    return dynamics.trajectory(decisions, controls, states, outputs)


def _by_step(trajectory: Trajectory) -> np.ndarray:
    return np.append(trajectory.outputs[:, 0], trajectory.final_outputs[0])


def _changeable_cost(at: Trajectory, at_origins: np.ndarray, at_guesses: np.ndarray) -> float:
    """Its distance from the nearer origin, or from the farthest guess if that is less.

    Each step counts as positive, so that cancellation cannot hide it.
    """
    costs = _by_step(at)
    with np.errstate(invalid="ignore", over="ignore"):
        spread = np.abs(costs - at_guesses).sum(axis=1).max()
        return float(np.fmin.reduce(np.abs(costs - at_origins).sum(axis=1), initial=spread))


def _row_scales(
    dynamics: Dynamics, zero: Trajectory, start: Trajectory, guesses: Sequence[Trajectory]
) -> np.ndarray:
    """The least of three measures of each row, leaving out any that is zero."""
    system = dynamics.system
    limits = np.array([system.row_lower, system.row_upper])
    limits[np.isinf(limits)] = np.nan

    def from_limit(at: Trajectory) -> np.ndarray:
        return np.fmax.reduce(np.abs(limits - at.rows))

    from_zero = from_limit(zero)
    raw = np.nan_to_num(np.fmax(np.fmax.reduce(np.abs(limits)), from_zero), posinf=0)
    if not (from_zero > _NOISE * raw).all():
        terms = np.fmin.reduce([_term_sizes(dynamics, one) for one in guesses])
        from_zero = np.where(from_zero > _NOISE * raw, from_zero, terms)
    # A row that starts beside its limit is not small if it then travels far under every guess.
    travel = np.min([_over_steps(system, np.abs(one.rows - start.rows)) for one in guesses], axis=0)
    reach = _over_steps(system, np.fmax.reduce([from_limit(one) for one in guesses]))
    measures = np.array([from_zero, np.maximum(from_limit(start), travel), reach])
    size = np.nan_to_num(np.fmax(raw, from_zero), posinf=0)
    least = np.where(measures > _NOISE * size, measures, np.inf).min(axis=0)
    return np.where(np.isfinite(least), np.maximum(least, _LEAST_ROW * raw), np.where(raw, raw, 1))


def _term_sizes(dynamics: Dynamics, at: Trajectory) -> np.ndarray:
    """How far each row moves if every state and control moves by its own size; NaN for not."""
    random, sizes = np.random.default_rng(0), np.zeros_like(at.rows)
    for _ in range(3):
        states, controls = (
            values + _NUDGE * np.abs(values).max(axis=0) * random.random(values.shape[1])
            for values in (at.states, at.controls)
        )
        moved = _evaluated(dynamics, states, at.decisions, controls).rows
        sizes = np.fmax(sizes, np.abs(moved - at.rows) / _NUDGE)
    sizes = _over_steps(dynamics.system, sizes)
    return np.where(sizes > 0, sizes, np.nan)


def _over_steps(system: System, values: np.ndarray) -> np.ndarray:
    """In place: each row takes the largest value that its constraint has at any step."""
    for block in system.constraints:
        own = values[block.rows].reshape(block.lower.shape)
        own[:] = np.fmax.reduce(own)
    return values
