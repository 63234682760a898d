"""Every equilibrium of a model with rational equations, by elimination in exact arithmetic.

A Gröbner basis in lexicographic order turns the equations into one polynomial in one unknown,
with each state a polynomial in that unknown (the shape lemma), and its real roots can all be
isolated. See Cox, Little and O'Shea, "Using Algebraic Geometry", chapter 2.
"""

from __future__ import annotations

import random
from typing import Any

import numpy as np
import sympy

from pyomo_epi.tasks.equilibria.equations import EquilibriumEquations
from pyomo_epi.tasks.steady_state.symbolic import expressions_of, rational, within

_MOST_STATES = 16
_SECONDS = 8.0
_DIGITS = 40
"""By which the interval round a root is narrowed at a time."""


def all_equilibria(equations: EquilibriumEquations) -> list[np.ndarray] | None:
    """The non-negative ones. None if they could not all be found in this way."""
    if equations.size > _MOST_STATES:
        return None
    points = within(_SECONDS, lambda: _real_solutions(equations))
    if points is None:
        return None
    # The coefficients were rounded, so each point must stand in the model's own arithmetic too.
    kept = [equations.refined(point) for point in points if (point >= 0).all()]
    return None if any(one is None for one in kept) else [one for one in kept if one is not None]


def _polynomials(
    equations: EquilibriumEquations, unknowns: np.ndarray
) -> tuple[list[Any], list[Any]] | None:
    """What must be zero, and the denominators, which must not."""
    states = np.full(len(equations.active), sympy.S.Zero)
    states[equations.active] = unknowns
    changes = np.array(expressions_of(equations.field.tape, list(states)))
    changes = (changes - states if equations.field.is_discrete else changes)[equations.active]
    if not all(change.is_rational_function(*unknowns) is True for change in changes):
        return None
    laws = [
        sum(rational(weight) * unknown for weight, unknown in zip(row, unknowns, strict=True))
        - rational(total)
        for row, total in zip(equations.weights, equations.totals, strict=True)
    ]
    tops, bottoms = [], set()
    for change in changes[equations.independent]:
        top, bottom = sympy.fraction(sympy.together(change))
        tops.append(top)
        bottoms |= {factor for factor, _ in sympy.factor_list(bottom)[1]}
    return [*tops, *laws], sorted(bottoms, key=str)


def _real_solutions(equations: EquilibriumEquations) -> list[np.ndarray] | None:
    unknowns = np.array(sympy.symbols(f"x:{equations.size}"))
    if (found := _polynomials(equations, unknowns)) is None:
        return None
    system, denominators = found
    inverses = sympy.symbols(f"z:{len(denominators)}")
    system += [z * bottom - 1 for z, bottom in zip(inverses, denominators, strict=True)]
    # A random linear form takes a different value at each solution.
    key, draw = sympy.Symbol("key"), random.Random(0)
    system.append(key - sum(draw.randint(1, 999) * unknown for unknown in unknowns))
    variables = [*inverses, *unknowns, key]
    for _ in range(2):
        basis = sympy.groebner(system, *variables, order="grevlex", domain="QQ")
        if basis.exprs == [1]:
            return []
        if not basis.is_zero_dimensional:
            return None
        *others, last = basis.fglm("lex").exprs
        shape = [variable - one for variable, one in zip(variables, others, strict=False)]
        eliminant = sympy.Poly(last, key).sqf_part()
        if len(others) == len(variables) - 1 and all(one.free_symbols <= {key} for one in shape):
            return _points(eliminant, [sympy.Poly(one, key) for one in shape[len(inverses) :]])
        # A multiple root, as at R0 = 1, can spoil the shape. This makes it simple.
        system = [*basis.exprs, eliminant.as_expr()]
    return None


def _points(eliminant: Any, states: list[Any]) -> list[np.ndarray]:
    points = []
    for factor, _ in eliminant.factor_list()[1]:
        # Modulo an irreducible factor, a state that is zero at one root is the zero polynomial.
        reduced = [state.rem(factor) for state in states]
        for (low, high), _ in factor.intervals():
            points.append(np.array([_value(state, factor, low, high) for state in reduced]))
    return points


def _value(state: Any, factor: Any, low: Any, high: Any) -> float:
    """At the root of `factor` in an interval, which is narrowed until the value is settled."""
    while low != high and state.degree() > 0:
        low, high = factor.refine_root(low, high, eps=(high - low) / 10**_DIGITS)
        if abs(state.eval(low) - state.eval(high)) * 10**17 < abs(state.eval(low)):
            break
    return float(state.eval(low))
