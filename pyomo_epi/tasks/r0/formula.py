"""R0, F and V as formulas in the parameters. Each is checked against the numbers before use."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import sympy

from pyomo_epi.model import syntax
from pyomo_epi.tasks.r0.radius import radius_formula
from pyomo_epi.tasks.r0.symbols import Symbols
from pyomo_epi.tasks.steady_state.next_generation import Linearisation, NextGeneration
from pyomo_epi.tasks.steady_state.symbolic import rational, within

_MOST_STATES, _MOST_INFECTED, _MOST_ENTRIES = 60, 16, 60
"""Past these, a formula would not fit on a page."""
_LARGEST_NUMBER = 10**400
"""Above or below the line of a fraction. Many decimals multiply to thousands of digits."""
_SECONDS = 4.0
"""For each of three stages. A textbook model needs a tenth of this."""


class Formulas(NamedTuple):
    r0: Any
    """None if it has no closed form."""
    F: Any
    V: Any
    disease_free: dict[Any, Any]
    """The states that have a formula. The others stand for their disease-free values."""
    names: dict[Any, syntax.Name]


def formulas_of(generation: NextGeneration, at: Linearisation) -> Formulas | None:
    if len(at.state) > _MOST_STATES or generation.infected.sum() > _MOST_INFECTED:
        return None
    if np.count_nonzero(at.F) + np.count_nonzero(at.V) > _MOST_ENTRIES:
        return None
    symbols = Symbols(generation, at.state)
    solved = within(_SECONDS, lambda: _disease_free(generation, symbols)) or {}
    if not all(_agree(symbols.number(v), symbols.number(state)) for state, v in solved.items()):
        solved = {}
    found = within(_SECONDS, lambda: _matrices(generation, symbols, solved))
    if found is None:
        return None
    for formula, numbers in zip(found, (at.F, at.V), strict=True):
        if not _agree([symbols.number(entry) for entry in formula], numbers.ravel()):
            return None
    F, V = found
    if any(
        max(abs(n.p), n.q) > _LARGEST_NUMBER for one in found for n in one.atoms(sympy.Rational)
    ):
        return None
    r0 = within(_SECONDS, lambda: radius_formula(F, V, symbols))
    if r0 is not None and not _agree(symbols.number(r0), at.r0):
        r0 = None
    return Formulas(r0, F, V, solved, symbols.names)


def _agree(first: Any, second: Any) -> bool:
    return bool(np.allclose(first, second, rtol=1e-7, atol=1e-12 * np.abs(second).max()))


def _changes(symbols: Symbols) -> np.ndarray:
    right = np.array(symbols.of(symbols.frozen.model.right_sides))
    return right - np.array(symbols.states) if symbols.frozen.is_discrete else right


def _disease_free(generation: NextGeneration, symbols: Symbols) -> dict[Any, Any]:
    frozen, states = generation.frozen, np.array(symbols.states)
    initial = np.array([rational(value) for value in frozen.initial])
    for block, expression in frozen.initial_formulas():
        initial[block.span] = symbols.of([expression])
    empty = dict.fromkeys(states[generation.infected], sympy.S.Zero)
    start = dict(zip(states, map(sympy.sympify, generation.placed(initial, states)), strict=True))
    # A value that the user gave stays a symbol.
    start = {state: start[state].xreplace(empty) for state in states[generation.free]}
    equations = [change.xreplace(empty) for change in _changes(symbols)[generation.free]]
    if not generation.can_settle or all(sympy.cancel(e.xreplace(start)) == 0 for e in equations):
        return start
    unknowns = list(start)
    slopes = sympy.Matrix(equations).jacobian(unknowns).applyfunc(sympy.cancel)
    if not slopes.has(*unknowns):
        moved = sympy.Matrix([state - start[state] for state in unknowns])
        equations += [weights.dot(moved) for weights in slopes.T.nullspace()]
    solved = _eliminated(equations, unknowns, symbols)
    return {state: symbols.tidy(value) for state, value in solved.items()}


def _eliminated(equations: list[Any], unknowns: list[Any], symbols: Symbols) -> dict[Any, Any]:
    """Solve for one unknown at a time, in whichever factor vanishes at the state that was found."""
    solved: dict[Any, Any] = {}
    while True:
        numerators = (sympy.numer(sympy.together(one.xreplace(solved))) for one in equations)
        factors = (f for top in numerators for f in sympy.Mul.make_args(sympy.factor(top)))
        roots = (factor.as_base_exp()[0] for factor in factors)
        steps = [
            (unknown, sympy.cancel(unknown - root / slope))
            for root in roots
            if symbols.vanishes(root)
            for unknown in unknowns
            if not (slope := root.diff(unknown)).has(unknown) and not symbols.vanishes(slope)
        ]
        if not steps:
            return solved
        unknown, value = min(steps, key=lambda step: sum(map(step[1].has, unknowns)))
        solved = {state: known.xreplace({unknown: value}) for state, known in solved.items()}
        solved[unknown] = value


def _matrices(generation: NextGeneration, symbols: Symbols, solved: dict[Any, Any]) -> list[Any]:
    states, new = np.array(symbols.states), generation.split.new
    gains = np.full(len(states), sympy.S.Zero)
    rows = [row for term in new for row in range(term.block.span.start, term.block.span.stop)]
    np.add.at(gains, rows, symbols.of([term.expression for term in new]))
    infected = list(states[generation.infected])
    empty = dict.fromkeys(infected, sympy.S.Zero)

    def linearised(vector: np.ndarray) -> Any:
        slopes = sympy.Matrix(vector[generation.infected]).jacobian(infected)
        return slopes.xreplace(empty).xreplace(solved).applyfunc(symbols.tidy)

    return [linearised(gains), linearised(gains - _changes(symbols))]
