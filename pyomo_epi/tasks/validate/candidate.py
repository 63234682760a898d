"""Given controls as a trajectory, with what they break and how much their digits leave open."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_epi.dynamics.measures import slack
from pyomo_epi.dynamics.ocp import Ocp
from pyomo_epi.dynamics.passes import Trajectory
from pyomo_epi.ir.system import System
from pyomo_epi.problem import ocp_of, transcribe_like
from pyomo_epi.solvers.certificate import broken_constraints
from pyomo_epi.tasks.simulate.given import Given
from pyomo_epi.tasks.simulate.simulation import broken_bounds, broken_holds
from pyomo_epi.tasks.solve.solution import Solution, arrays_of
from pyomo_epi.tasks.validate.rounding import rounding_error, sign_patterns
from pyomo_epi.tasks.validate.schemes import method_of

_MOST_EXCUSED = 1e-3
"""The share of the objective beyond which rounding is no excuse: ten default tolerances."""
_SAME_CONTROLS = 1e-3
"""Of a control's largest value. It is the textbook's stopping test, and shows in no figure."""
_QUADRATURES = 3
"""Times the difference that sloping controls make. It covers a sum by the trapezoidal rule too."""


@dataclass(frozen=True, eq=False)
class Candidate:
    ocp: Ocp
    at: Trajectory
    errors: np.ndarray
    """Each decision's rounding error."""
    nudged: list[Trajectory]
    """Trajectories under other controls that round to the same digits."""
    allowed: np.ndarray
    """How far each row may miss its limit."""
    faults: list[str]
    is_nodal: bool
    """Whether each step's control is the mean of given values at its two ends."""

    @property
    def room(self) -> np.ndarray:
        """Each row's distance from its limit, beyond what it may miss by."""
        scales = self.ocp.scales
        return np.maximum(
            slack(self.ocp.system, self.at.rows, scales) * scales.rows - self.allowed, 0
        )

    def shortfall(self, optimum: Solution) -> float:
        """The relative gap, less what allowed misses are worth and what rounding can add."""
        best, multipliers = arrays_of(optimum).trajectory, arrays_of(optimum).multipliers
        at, yardstick = self.at, self.ocp.scales.cost_at(best)
        worth = multipliers @ np.clip(at.rows - best.rows, -self.allowed, self.allowed)
        noise = max(abs(n.cost - at.cost + multipliers @ (n.rows - at.rows)) for n in self.nudged)
        return float(at.cost - best.cost + worth) / yardstick - min(
            noise / yardstick, _MOST_EXCUSED
        )

    def is_at(self, optimum: Solution) -> bool:
        controls = arrays_of(optimum).trajectory.controls
        apart = np.abs(self.at.controls - controls) - self.errors[self.ocp.system.slots]
        return bool((apart <= _SAME_CONTROLS * np.abs(controls).max(axis=0)).all())


def candidates(given: Given, tolerance: float) -> Iterator[Candidate]:
    """A textbook sweep on an ODE holds its controls at the N + 1 times, not over the N steps."""
    yield _candidate(given, None, tolerance)
    # Euler steps read only the control at their start, and given states show that they were taken.
    method = method_of(given.problem)
    if method and given.last_controls is not None and not (method == "euler" and given.states):
        yield _candidate(given, np.vstack([given.controls[1:], given.last_controls]), tolerance)


def _candidate(given: Given, at_ends: np.ndarray | None, tolerance: float) -> Candidate:
    """`at_ends` are the controls at the end of each step, if they slope within it."""
    ocp = ocp_of(given.problem)
    system = ocp.system
    controls = given.controls if at_ends is None else (given.controls + at_ends) / 2
    errors = _rounding_errors(system, given.controls)
    size = np.broadcast_to(np.abs(controls).max(axis=0), controls.shape)
    leeway = errors + tolerance * size
    of_holds = broken_holds(system, controls, leeway)
    faults = broken_bounds(system, given.controls, leeway) or broken_bounds(
        system, controls, leeway
    )
    decisions, errors, leeway, size = map(system.decisions_from, (controls, errors, leeway, size))
    clipped = np.clip(decisions, system.lower, system.upper)
    decisions = np.where(np.abs(clipped - decisions) <= leeway, clipped, decisions)
    at = ocp.simulate(decisions, controls if of_holds else None)
    # Zero to four decimals may hide a small control; a value at any other bound is exact.
    is_exact = ((decisions == system.lower) | (decisions == system.upper)) & (decisions != 0)
    # Nor is a control that is small throughout excused by four decimals that erase it.
    errors = np.where(is_exact | (system.lower == system.upper), 0, np.minimum(errors, size / 10))
    patterns = sign_patterns(errors.shape) if errors.any() and not of_holds else ()
    nudged = [ocp.dynamics.simulate(decisions + signs * errors) for signs in patterns]
    nudged = [one for one in nudged if one.is_finite] or [at]
    allowed = tolerance * ocp.scales.rows + np.max([abs(n.rows - at.rows) for n in nudged], 0)
    if at_ends is not None and len(allowed):
        allowed += _QUADRATURES * _owed_to_slopes(given, at_ends)
    faults += of_holds + broken_constraints(ocp, at, allowed)
    return Candidate(ocp, at, errors, nudged, allowed, faults, is_nodal=at_ends is not None)


def _rounding_errors(system: System, controls: np.ndarray) -> np.ndarray:
    """A free final time has the digits of the file's last time, which is at step N or N - 1."""
    if not system.free_duration:
        return rounding_error(controls)
    span, others = system.free_duration.span, controls.copy()
    others[:, span] = 0
    errors, share = rounding_error(others), max(1 - 1 / system.horizon, 0.5)
    end = controls[:, span]
    errors[:, span] = np.maximum(rounding_error(end), rounding_error(share * end) / share)
    return errors


def _owed_to_slopes(given: Given, at_ends: np.ndarray) -> np.ndarray:
    """How far each final or total row moves if the controls slope within a step.

    Two half steps, a third of the rise below and above the mean, have the slope's first moment.
    """
    system = ocp_of(given.problem).system
    halved = Ocp(transcribe_like(given.problem, grid=system.grid.bisect()))
    level = np.repeat((given.controls + at_ends) / 2, 2, axis=0)
    tilt = np.kron(at_ends - given.controls, [[-1 / 3], [1 / 3]])
    flat, sloping = (
        halved.dynamics.simulate(halved.system.decisions_from(u)).rows
        for u in (level, level + tilt)
    )
    owed = np.zeros_like(system.row_lower)
    is_endpoint = halved.system.rows_of_kind("final", "total")
    owed[system.rows_of_kind("final", "total")] = np.abs(sloping - flat)[is_endpoint]
    return np.nan_to_num(owed, posinf=0)
