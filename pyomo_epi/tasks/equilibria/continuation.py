"""Follow a branch of equilibria as a parameter varies, round its folds.

This is pseudo-arclength continuation: Keller (1977), and chapter 10 of Kuznetsov, "Elements of
Applied Bifurcation Theory". Each state and the parameter are scaled to span about 1.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pyomo_epi.tasks.equilibria.equations import EquilibriumEquations, is_solved, least_squares
from pyomo_epi.tasks.equilibria.stability import eigenvalues_at
from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel

LONGEST_STEP = 0.03
_SHORTEST_STEP = 1e-6
_STRAIGHT = 0.995
"""The least cosine between successive tangents: 6 degrees, so that a fold is drawn round."""
_MOST_POINTS = 1000
_CORRECTIONS = 8
_DIFFERENCE = 1e-7
"""For the slope by the parameter, which only steers Newton's method."""
AT_THE_END = 1e-4
"""A branch this near to the boundary of the orthant has reached it."""


class Point(NamedTuple):
    position: np.ndarray
    """The scaled states, then the scaled parameter."""
    tangent: np.ndarray
    eigenvalues: np.ndarray


class Trace(NamedTuple):
    points: list[Point]
    is_whole: bool
    """False if it was lost before it left the range, left the orthant, or closed."""


class Continuation:
    def __init__(self, frozen: FrozenModel, name: str, low: float, high: float) -> None:
        self.low, self.high = low, high
        self.equations = lru_cache(16)(
            lambda s: EquilibriumEquations(frozen.with_values({name: self.value(s)}))
        )
        self.scales = np.ones(0)
        """Of the states. They are set once some equilibria are known."""

    def value(self, share: float) -> float:
        return float(self.low + share * (self.high - self.low))

    def states(self, position: np.ndarray) -> np.ndarray:
        return position[:-1] * self.scales

    def _linearised(self, position: np.ndarray) -> tuple[np.ndarray, ...] | None:
        """None where the model has other unknowns, as when a parameter of zero cuts a link."""
        equations = self.equations(position[-1])
        return (
            equations.linearised(self.states(position))
            if equations.size == len(self.scales)
            else None
        )

    def slopes(self, position: np.ndarray) -> np.ndarray | None:
        shifted = position.copy()
        shifted[-1] += _DIFFERENCE if position[-1] < 0.5 else -_DIFFERENCE
        here, there = self._linearised(position), self._linearised(shifted)
        if here is None or there is None or len(here[0]) != len(there[0]):
            return None
        by_parameter = (there[0] - here[0]) / (shifted[-1] - position[-1])
        slopes = np.column_stack([here[1] * self.scales, by_parameter])
        return slopes if np.isfinite(slopes).all() else None

    def corrected(self, guess: np.ndarray, normal: np.ndarray) -> np.ndarray | None:
        """The equilibrium in the plane through `guess`. States that are zero in it stay so."""
        position, moving = guess.copy(), np.append(guess[:-1] != 0, True)
        is_parameter_fixed = not normal[:-1].any()
        moving[-1] = not is_parameter_fixed
        for _ in range(_CORRECTIONS):
            if (here := self._linearised(position)) is None:
                return None
            values, slopes, tolerances = here
            if is_solved(values, tolerances):
                return position
            if is_parameter_fixed:
                step = least_squares((slopes * self.scales)[:, moving[:-1]], -values)
            elif (whole := self.slopes(position)) is None:
                return None
            elif is_solved(values, tolerances + 1e-12 * np.abs(whole[:, -1])):
                # At a fold the slopes by the states, and the tolerances with them, may vanish.
                return position
            else:
                right = np.append(-values, normal @ (guess - position))
                step = least_squares(np.vstack([whole, normal])[:, moving], right)
            if step is None:
                return None
            position[moving] += step
        return None

    def point(self, position: np.ndarray, heading: np.ndarray | None = None) -> Point | None:
        """The tangent is on the side of `heading`, or else of a rising parameter."""
        if (slopes := self.slopes(position)) is None:
            return None
        moving = np.append(position[:-1] != 0, True)
        slopes = slopes[:, moving]
        slopes /= np.maximum(np.abs(slopes).max(axis=1, keepdims=True), 1e-300)
        tangent = np.zeros(len(position))
        tangent[moving] = np.linalg.svd(slopes)[2][-1]
        side = tangent[-1] if heading is None else tangent @ heading
        eigenvalues = eigenvalues_at(self.equations(position[-1]), self.states(position))
        return Point(position, -tangent if side < 0 else tangent, eigenvalues)

    def trace(self, start: Point) -> Trace:
        points, length = [start], LONGEST_STEP / 3
        while len(points) < _MOST_POINTS and length > _SHORTEST_STEP:
            position, tangent, _ = points[-1]
            with np.errstate(all="ignore"):
                to_zero = np.where(tangent[:-1] < -1e-12, -position[:-1] / tangent[:-1], np.inf)
                to_edge = ((1 if tangent[-1] > 0 else 0) - position[-1]) / tangent[-1]
            if to_zero.min(initial=np.inf) < AT_THE_END or abs(to_edge) < _SHORTEST_STEP:
                return Trace(points, True)
            taken = min(length, 0.9 * to_zero.min(initial=np.inf), abs(to_edge))
            if (point := self._advanced(points[-1], taken, taken == abs(to_edge))) is None:
                length = taken / 3
                continue
            points.append(point)
            if len(points) > 10 and distance_to(start.position, points[-2:]) < taken / 10:
                return Trace([*points[:-1], start], True)
            # Far from the origin, as on a branch that runs off to infinity, steps are relative.
            reach = np.abs(point.position).max()
            if reach > 1 / LONGEST_STEP:
                return Trace(points, True)
            length = min(2 * length, LONGEST_STEP * max(reach, 1))
        return Trace(points, min(points[-1].position[-1], 1 - points[-1].position[-1]) < AT_THE_END)

    def beyond_kink(self, end: Point) -> np.ndarray | None:
        """A point of the branch that goes on where this one met a kink of a min or a max."""
        if self.equations(end.position[-1]).frozen.system.is_smooth:
            return None
        across = end.position + 30 * _SHORTEST_STEP * end.tangent
        if (other := self.point(across)) is None or abs(other.tangent @ end.tangent) > _STRAIGHT:
            return None
        # Only one way along the new tangent stays on the far side of the kink.
        for tangent in (other.tangent, -other.tangent):
            ahead = self.point(across + LONGEST_STEP / 10 * tangent, tangent)
            if ahead and ahead.tangent @ tangent > _STRAIGHT:
                return self.corrected(ahead.position, tangent)
        return None

    def _advanced(self, point: Point, length: float, meets_edge: bool) -> Point | None:
        guess, normal = point.position + length * point.tangent, point.tangent
        # Where the branch is far from a fold, holding the parameter spares rebuilding the model.
        if meets_edge or abs(normal[-1]) > 0.3:
            normal = np.eye(len(guess))[-1]
            guess[-1] = round(guess[-1]) if meets_edge else guess[-1]
        position = self.corrected(guess, normal)
        if position is None or (position < 0).any() or position[-1] > 1:
            return None
        found = self.point(position, point.tangent)
        is_near = np.linalg.norm(position - guess) < length / 2
        return found if found and is_near and found.tangent @ point.tangent > _STRAIGHT else None


def distance_to(position: np.ndarray, points: list[Point]) -> float:
    """From the broken line through the points."""
    corners = np.array([point.position for point in (*points, points[-1])])
    starts, chords = corners[:-1], np.diff(corners, axis=0)
    along = ((position - starts) * chords).sum(axis=1) / np.maximum((chords**2).sum(axis=1), 1e-300)
    nearest = starts + np.clip(along, 0, 1)[:, None] * chords
    return float(np.linalg.norm(nearest - position, axis=1).min())
