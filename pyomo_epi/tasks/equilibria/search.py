"""Look for equilibria by Newton's method, from many starts on each face of the orthant."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from pyomo_epi.tasks.equilibria.equations import EquilibriumEquations, is_solved, least_squares
from pyomo_epi.tasks.steady_state.settling import settle
from pyomo_epi.tasks.steady_state.siphons import Siphons
from pyomo_epi.tasks.steady_state.terms import split_equations

_STEPS = 60
_LONGEST_STEP = 2.0
"""In the logarithm of a state."""
_SMALLEST_SHARE = 1e-6
"""Of the population, in a random start."""
_NEGLIGIBLE = 1e-10
"""Of the population. A smaller state is on its way to zero, and is lost in the others' rounding."""
_SAME = 1e-5
"""The relative distance within which two points are one. A double root is found no closer."""


def faces_of(equations: EquilibriumEquations) -> list[np.ndarray]:
    """For each face that can hold an equilibrium, the states that are not zero on it."""
    frozen = equations.frozen
    siphons = [*Siphons(split_equations(frozen)).every(), frozenset()]
    faces = (~frozen.mask(siphon)[equations.active] for siphon in siphons)
    return list({face.tobytes(): face for face in faces}.values())


def start_count(equations: EquilibriumEquations) -> int:
    """Fewer for a large model, in which each Newton step is a large factorisation."""
    return int(np.clip(6000 // equations.size, 6, 200))


def find_equilibria(
    equations: EquilibriumEquations,
    faces: list[np.ndarray],
    starts: int,
    first: Sequence[np.ndarray] = (),
) -> list[np.ndarray]:
    """The distinct equilibria that the starts lead to, in the order in which they were found."""
    found: list[np.ndarray] = []
    drawn = itertools.islice(_starts(equations, faces), len(faces) + 1 + starts)
    for start in itertools.chain(first, drawn):
        point = _per_capita_newton(equations, start)
        is_new = point is not None and not any(is_same(point, other) for other in found)
        if point is not None and is_new and not (equations.completed(point) < 0).any():
            found.append(point)
    return found


def is_same(first: np.ndarray, second: np.ndarray) -> bool:
    return bool((np.abs(first - second) <= _SAME * np.maximum(first, second)).all())


def _starts(equations: EquilibriumEquations, faces: list[np.ndarray]) -> Iterator[np.ndarray]:
    """Where the initial state settles on each face, and then random points."""
    initial, active = np.abs(equations.frozen.initial), equations.active
    for face in [None, *faces]:
        start, free = initial.copy(), active.copy()
        if face is not None:
            free[active] = face
            start = np.where(free, np.maximum(start, _SMALLEST_SHARE * equations.population), 0)
        rest = settle(equations.field, start, free)
        yield (start if rest is None else rest)[active]
    random, blocks = np.random.default_rng(0), equations.frozen.system.states
    # The interior is the last face, and the one most likely to hold several equilibria.
    for face in itertools.cycle([one for other in faces for one in (other, faces[-1])]):
        by_block = random.uniform(np.log(_SMALLEST_SHARE), 1, len(blocks)) * random.random()
        shares = np.exp(np.repeat(by_block, [block.size for block in blocks]))[active]
        yield face * equations.population * shares * random.uniform(0.3, 1, equations.size)


def _per_capita_newton(equations: EquilibriumEquations, point: np.ndarray) -> np.ndarray | None:
    """Newton's method for f(x)/x in log x, which the equilibria on the boundary do not attract."""
    point = point.copy()
    for _ in range(_STEPS):
        values, slopes, tolerances = equations.linearised(point)
        if is_solved(values, tolerances):
            break
        matrix, moving = slopes * point, point > 0
        matrix[np.diag_indices(equations.size)] -= values[: equations.size]
        step = least_squares(matrix[:, moving], -values)
        if step is None:
            return None
        if np.abs(step).max(initial=0) < 1e-7:
            break
        point[moving] *= np.exp(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
        point[point < _NEGLIGIBLE * equations.population] = 0
    return equations.refined(point)


def is_isolated(equations: EquilibriumEquations, point: np.ndarray) -> bool:
    """False if other equilibria lie along a direction in which the Jacobian is singular."""
    scales = np.where(point > 0, point, equations.population)
    slopes = equations.linearised(point)[1] * scales
    slopes /= np.maximum(np.abs(slopes).max(axis=1, keepdims=True), 1e-300)
    _, singular, directions = np.linalg.svd(slopes, full_matrices=False)
    for direction, sign in itertools.product(directions[singular < 1e-9], (1, -1)):
        step = 1e-2 * sign * np.where(np.abs(direction) > 1e-9, direction, 0)
        other = equations.refined(np.maximum(point + scales * step, 0))
        if other is not None and np.abs((other - point) / scales).max() > 1e-3:
            return False
    return True


def representatives(equations: EquilibriumEquations, points: list[np.ndarray]) -> list[np.ndarray]:
    """The first point that was found on each continuum."""
    families: list[list[np.ndarray]] = []
    for point in points:
        for family in families:
            if any(_are_joined(equations, point, other) for other in family):
                family.append(point)
                break
        else:
            families.append([point])
    return [first for first, *_ in families]


def _are_joined(equations: EquilibriumEquations, first: np.ndarray, second: np.ndarray) -> bool:
    return np.array_equal(first > 0, second > 0) or equations.holds((first + second) / 2)
