"""SymPy expressions back to trees, with terms, factors and signs where a person would put them."""

from __future__ import annotations

from typing import NamedTuple

import sympy

from pyomo_epi.model import syntax
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import ONE, make_chain
from pyomo_epi.tasks.derive.symbolic.algebra import Algebra, Expression


class _Term(NamedTuple):
    is_negative: bool
    tree: Node


def tree_of(expression: Expression, algebra: Algebra) -> Node:
    return _joined(_terms(expression, algebra))


def unsigned(expression: Expression, algebra: Algebra) -> tuple[int, Node]:
    """A sign, and the tree without it."""
    tree = tree_of(expression, algebra)
    return (-1, tree.operand) if isinstance(tree, syntax.Negate) else (1, tree)


def _terms(expression: Expression, algebra: Algebra) -> list[_Term]:
    parts = sympy.Add.make_args(expression)
    return [_term(term, algebra) for term in sorted(parts, key=algebra.rank)]


def _joined(terms: list[_Term]) -> Node:
    first, *rest = terms
    lead = syntax.Negate(first.tree) if first.is_negative else first.tree
    return make_chain([("+", lead), *(("-" if negative else "+", tree) for negative, tree in rest)])


def _bracket(terms: list[_Term], is_turned: bool) -> Node:
    turned = [_Term(negative != is_turned, tree) for negative, tree in terms]
    return _joined(sorted(turned, key=lambda term: term.is_negative))


def _term(term: Expression, algebra: Algebra) -> _Term:
    coefficient, rest = term.as_coeff_Mul()
    factors = [] if rest == 1 else sorted(sympy.Mul.make_args(rest), key=algebra.rank)
    above: list[Node] = []
    below: list[Node] = []
    duals: list[Node] = []
    bases = (factor.base for factor in factors if factor.is_Pow and factor.exp.is_negative)
    divisors = [algebra.nodes[base] for base in bases if base.is_Symbol]
    for factor in factors:
        base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
        is_dual = algebra.is_dual(factor)
        if base.is_Add and exponent.is_Integer:
            scale = _shared_number(base)
            terms = _terms(base / scale, algebra)
            # (N - S)/N^2 is better than (S - N)/N^2.
            is_turned = any(_Term(True, whole) in terms for whole in divisors)
            is_turned |= _reads_better_turned(terms, is_dual, bool(coefficient < 0))
            coefficient *= (-scale if is_turned else scale) ** exponent
            tree = _bracket(terms, is_turned)
        else:
            tree = _operand(base, algebra)
        if exponent.is_Number and exponent < 0:
            below.append(_raised(tree, -exponent, algebra))
        else:
            (duals if is_dual else above).append(_raised(tree, exponent, algebra))
    numerator, denominator = _fraction(abs(coefficient))
    if numerator != ONE:
        above.insert(0, numerator)
    if denominator != ONE:
        below.insert(0, denominator)
    if not above:
        above, duals = duals or [ONE], []
    links = [("*", factor) for factor in above]
    if below:
        links.append(("/", make_chain(("*", factor) for factor in below)))
    return _Term(bool(coefficient < 0), make_chain([*links, *(("*", dual) for dual in duals)]))


def _shared_number(total: Expression) -> Expression:
    """The 2 of 2*u - 2*v, which SymPy has multiplied in."""
    sizes = {abs(term.as_coeff_Mul()[0]) for term in total.args}
    return sizes.pop() if len(sizes) == 1 else sympy.S.One


def _reads_better_turned(terms: list[_Term], is_dual: bool, follows_minus: bool) -> bool:
    """1 - u is better than u - 1, and a difference of costates can absorb a minus before it."""
    signs = {term.is_negative for term in terms}
    if len(signs) == 1:
        return signs.pop()
    if is_dual:
        return follows_minus
    return isinstance(terms[0].tree, syntax.Number) and terms[0].is_negative


def _operand(expression: Expression, algebra: Algebra) -> Node:
    if expression.is_Symbol:
        return algebra.nodes[expression]
    if expression.is_Function:
        return syntax.Call(expression.func.__name__, positive_first(expression.args[0], algebra))
    return positive_first(expression, algebra)


def positive_first(expression: Expression, algebra: Algebra) -> Node:
    """As `tree_of`, for a sum that will stand in brackets."""
    return _bracket(_terms(expression, algebra), False)


def _raised(base: Node, exponent: Expression, algebra: Algebra) -> Node:
    if exponent == sympy.S.Half:
        return syntax.Call("sqrt", base)
    return base if exponent == 1 else syntax.Power(base, positive_first(exponent, algebra))


def _fraction(number: Expression) -> tuple[Node, Node]:
    """x/2 and 2*x/3, but 16.62*x and x/16.62."""
    # A float holds 15 digits for certain, so a longer denominator is rounding error.
    value = float(f"{float(number):.15g}")
    if not number.is_Rational or number.q > 10**15:
        return syntax.Number(value), ONE
    if _is_short_decimal(number) and number not in (sympy.S.Half, sympy.Rational(1, 4)):
        return syntax.Number(float(number)), ONE
    if _is_short_decimal(1 / number) and number.p > 9:
        return ONE, syntax.Number(float(1 / number))
    return syntax.Number(float(number.p)), syntax.Number(float(number.q))


def _is_short_decimal(number: Expression) -> bool:
    return bool(10**15 % number.q == 0)
