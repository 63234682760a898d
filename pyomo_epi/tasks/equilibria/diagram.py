"""A bifurcation diagram: the branches of equilibria, and the points at which they change."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize

from pyomo_epi.tasks.equilibria.continuation import (
    AT_THE_END,
    LONGEST_STEP,
    Continuation,
    Point,
    distance_to,
)
from pyomo_epi.tasks.equilibria.search import faces_of, find_equilibria, is_isolated
from pyomo_epi.tasks.equilibria.stability import eigenvalues_at, growth_rates

FOLD, TRANSCRITICAL, BRANCHING, KINK = "fold", "transcritical", "branch point", "kink"
_SEEDS_AT = (0.503, 0.251, 0.757, 0.011, 0.993)
"""Shares of the range. They are not round, since bifurcations tend to be."""
_MOST_BRANCHES = 24


class Event(NamedTuple):
    kind: str
    branch: int
    position: np.ndarray
    direction: str | None
    """Of a transcritical bifurcation: forward or backward."""


class _LostError(Exception):
    pass


class Diagram:
    def __init__(self, continuation: Continuation, starts: int) -> None:
        self.continuation = continuation
        self.branches: list[list[Point]] = []
        self.events: list[Event] = []
        self.lost: list[np.ndarray] = []
        """Where a branch could not be followed further, or a bifurcation not located."""
        self._is_discrete = continuation.equations(_SEEDS_AT[0]).field.is_discrete
        self._seeds = deque(self._first_seeds(starts))
        while self._seeds:
            seed = self._seeds.popleft()
            if any(_lies_on(seed, branch) for branch in self.branches):
                continue
            start = continuation.point(seed)
            if start is None or len(self.branches) == _MOST_BRANCHES:
                self.lost.append(seed)
            else:
                self.branches.append(list(self._with_events(self._branch(start))))

    def _first_seeds(self, starts: int) -> list[np.ndarray]:
        continuation = self.continuation
        middle = continuation.equations(_SEEDS_AT[0])
        faces, found = faces_of(middle), []
        for share in _SEEDS_AT:
            if (equations := continuation.equations(share)).size == middle.size:
                points = find_equilibria(equations, faces, starts)
                found += [(point, share) for point in points if is_isolated(equations, point)]
        largest = np.max([np.zeros(middle.size), *(point for point, _ in found)], axis=0)
        continuation.scales = np.where(largest > 0, largest, middle.population)
        # Those on the boundary go first, so that the disease-free branch is the first.
        found.sort(key=lambda seed: np.count_nonzero(seed[0]))
        return [np.append(point / continuation.scales, share) for point, share in found]

    def _branch(self, start: Point) -> list[Point]:
        ahead = self.continuation.trace(start)
        if len(ahead.points) > 1 and ahead.points[-1] is start:
            return ahead.points
        behind = self.continuation.trace(start._replace(tangent=-start.tangent))
        for trace in (ahead, behind):
            if not trace.is_whole:
                self._stopped_at(trace.points[-1])
        turned = [point._replace(tangent=-point.tangent) for point in reversed(behind.points)]
        return turned[:-1] + ahead.points

    def _stopped_at(self, end: Point) -> None:
        kinks = (one.position for one in self.events if one.kind == KINK)
        if any(np.abs(end.position - kink).max() < AT_THE_END for kink in kinks):
            return
        if (seed := self.continuation.beyond_kink(end)) is None:
            self.lost.append(end.position)
        else:
            self.events.append(Event(KINK, len(self.branches), end.position, None))
            self._seeds.append(seed)

    def _unstable(self, point: Point) -> int:
        # The margin keeps an eigenvalue that is always on the border from seeming to cross it.
        margin = 1e-12 * np.abs(point.eigenvalues).max(initial=0)
        return int((growth_rates(point.eigenvalues, self._is_discrete) > margin).sum())

    def _with_events(self, points: list[Point]) -> Iterator[Point]:
        yield points[0]
        for before, after in itertools.pairwise(points):
            low, high = sorted(map(self._unstable, (before, after)))
            located: list[Point] = []
            for rank in range(low, high):
                try:
                    point = self._located(before, after, rank)
                except _LostError:
                    self.lost.append(before.position)
                    continue
                if not any(np.abs(point.position - p.position).max() < 1e-7 for p in located):
                    located.append(point)
                    self.events.append(self._event(point, rank, before, after))
            yield from sorted(located, key=lambda one: one.position @ before.tangent)
            yield after

    def _located(self, before: Point, after: Point, rank: int) -> Point:
        """Where the eigenvalue of this rank crosses the border of stability."""
        continuation, chord = self.continuation, after.position - before.position

        def at(share: float) -> Point:
            position = continuation.corrected(before.position + share * chord, chord)
            if position is None:
                raise _LostError
            equations, states = continuation.equations(position[-1]), continuation.states(position)
            return Point(position, before.tangent, eigenvalues_at(equations, states))

        def growth(share: float) -> float:
            return growth_rates(at(share).eigenvalues, self._is_discrete)[rank]

        ends = growth(0), growth(1)
        if ends[0] * ends[1] >= 0:
            return at(0 if abs(ends[0]) < abs(ends[1]) else 1)
        return at(optimize.brentq(growth, 0, 1, xtol=1e-10, disp=False))

    def _event(self, point: Point, rank: int, before: Point, after: Point) -> Event:
        crossing, direction = point.eigenvalues[rank], None
        equations = self.continuation.equations(point.position[-1])
        # At a kink the eigenvalues jump over the border, which is no smooth bifurcation.
        if equations.has_kink(self.continuation.states(point.position)):
            kind = KINK
        elif abs(crossing.imag) > 1e-6 * np.abs(point.eigenvalues).max():
            kind = "Neimark-Sacker" if self._is_discrete else "Hopf"
        elif self._is_discrete and crossing.real < 0:
            kind = "period doubling"
        elif before.tangent[-1] * after.tangent[-1] < 0:
            kind = FOLD
        else:
            kind, direction = self._branching(point, before, after)
        return Event(kind, len(self.branches), point.position, direction)

    def _branching(self, point: Point, before: Point, after: Point) -> tuple[str, str | None]:
        """Step on to the branch that crosses here, along the null vector of the Jacobian."""
        continuation, position = self.continuation, point.position
        equations = continuation.equations(position[-1])
        slopes = equations.linearised(continuation.states(position))[1] * continuation.scales
        null = np.append(np.linalg.svd(slopes)[2][-1], 0)
        null[np.abs(null) < 1e-9] = 0
        empty = np.append(position[:-1] == 0, False)
        invades = null[empty].any()
        sides = [np.sign(null[empty].sum())] if invades else [1, -1]
        # Across the branch, so that the corrector cannot slide back on to it.
        normal = (
            np.where(empty, null, 0) if invades else null - (null @ point.tangent) * point.tangent
        )
        direction = None
        for side in sides:
            seed = continuation.corrected(position + side * 10 * AT_THE_END * null, normal)
            if seed is None or (seed[:-1] < 0).any() or not 0 <= seed[-1] <= 1:
                continue
            self._seeds.append(seed)
            invaded = max(before, after, key=self._unstable)
            shift = (seed[-1] - position[-1]) * np.sign(invaded.position[-1] - position[-1])
            if invades and abs(shift) > 1e-9:
                direction = "forward" if shift > 0 else "backward"
        return TRANSCRITICAL if invades else BRANCHING, direction


def _lies_on(seed: np.ndarray, branch: list[Point]) -> bool:
    # A chord strays from its arc by at most an eighth of its length times the angle turned.
    is_same_face = np.array_equal(seed[:-1] > 0, branch[len(branch) // 2].position[:-1] > 0)
    return is_same_face and distance_to(seed, branch) < LONGEST_STEP / 30
