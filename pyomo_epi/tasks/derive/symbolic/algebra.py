"""Expression trees as SymPy expressions, and the few rearrangements that make them readable.

SymPy sees each name, sum and choice as an anonymous symbol. So it never reads the user's text, and
never writes out a sum over a set. Nothing is expanded unless that makes it shorter.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import sympy

from pyomo_epi.ir.tape import OPERATORS
from pyomo_epi.model import syntax
from pyomo_epi.model.interpreter import evaluate
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import names_of
from pyomo_epi.tasks.derive.symbolic.quotients import joined, without_sign
from pyomo_epi.tasks.derive.symbolic.vocabulary import Vocabulary

Expression = Any
_LARGEST_EXACT_POWER = 10**30
"""Twice the digits of a float: a longer exact number would print no differently."""


class Algebra:
    """The interpreter's scope for SymPy values."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.nodes: dict[Expression, Node] = {}
        self._symbols: dict[Node, Expression] = {}
        self._ranks: dict[Expression, tuple[int, int, int]] = {}
        self._duals: set[Expression] = set()

    def expression(self, tree: Node) -> Expression:
        return evaluate(tree, self)

    def symbol(self, node: Node) -> Expression:
        if node not in self._symbols:
            count, names = len(self._symbols), names_of(node)
            self._symbols[node] = symbol = sympy.Symbol(f"x{count}")
            self.nodes[symbol] = node
            self._ranks[symbol] = (*max(map(self.vocabulary.rank, names), default=(0, -1)), count)
            if any(map(self.vocabulary.is_dual, names)):
                self._duals.add(symbol)
        return self._symbols[node]

    choice = sum = extremum = rounding = delayed = symbol

    def name(self, node: syntax.Name) -> Expression:
        # A time series may be written with or without its index t.
        indices = tuple(index for index in node.indices if index != syntax.TIME)
        return self.symbol(syntax.Name(node.name, indices))

    def number(self, value: float) -> Expression:
        if not math.isfinite(value):
            return self.symbol(syntax.Number(value))
        return sympy.Rational(repr(float(value)))

    def apply(self, operation: str, *operands: Expression) -> Expression:
        first, last = operands[0], operands[-1]
        if operation == "neg":
            return -first
        if operation in syntax.FUNCTIONS:
            return getattr(sympy, operation)(self._inert(first))
        if operation == "^":
            return self._inert(first) ** _exponent(first, last)
        if operation == "/" and last.is_zero:
            last = self._inert(last)
        return OPERATORS[operation](first, last)

    def _inert(self, value: Expression) -> Expression:
        """A number that SymPy leaves alone: log(2) stays so, and 1/0 in a branch does no harm."""
        return self.symbol(syntax.Number(float(value))) if value.is_Number else value

    def rank(self, expression: Expression) -> list[tuple[int, int, int]]:
        """Sorts numbers first, then parameters, controls, states, costates and multipliers."""
        return sorted((self._ranks[symbol] for symbol in expression.free_symbols), reverse=True)

    def is_dual(self, expression: Expression) -> bool:
        return not self._duals.isdisjoint(expression.free_symbols)

    def partials(self, expression: Expression) -> list[tuple[Node, Expression]]:
        """The derivative by each name, sum and choice in an expression."""
        parts = defaultdict(list)
        for term in sympy.Add.make_args(expression):
            for symbol in term.free_symbols:
                parts[symbol].append(derivative(term, symbol))
        return [(self.nodes[s], sympy.Add(*parts[s])) for s in sorted(parts, key=self.rank)]

    def collected(self, expression: Expression) -> Expression:
        """One term for each flow, as in beta*I*(lambda_S - lambda_I), and one for each costate."""
        terms, coefficients = self._by_dual(expression)
        uses = defaultdict(list)
        for dual, coefficient in coefficients.items():
            for sign, rate in map(without_sign, sympy.Add.make_args(coefficient)):
                uses[rate].append(sign * dual)
        rates = defaultdict(list)
        for rate, duals in uses.items():
            # A lone name is no shorter for being written once: (mu + gamma)*lambda_I stays whole.
            for sign, dual in map(without_sign, duals if rate.is_Atom else [sympy.Add(*duals)]):
                rates[dual].append(sign * rate)
        sharing = defaultdict(list)
        for dual, parts in rates.items():
            sign, coefficient = without_sign(sympy.Add(*parts))
            sharing[coefficient].append(sign * dual)
        lone, shared = self._by_dual(sympy.Add(*(c * sympy.Add(*d) for c, d in sharing.items())))
        return sympy.Add(joined(terms + lone), *(joined(c) * dual for dual, c in shared.items()))

    def _by_dual(self, expression: Expression) -> tuple[Expression, dict[Expression, Expression]]:
        """The terms that hold no costate or multiplier, and the coefficients of those that do."""
        parts = defaultdict(list)
        for term in sympy.Add.make_args(expression):
            duals, others = sympy.sift(sympy.Mul.make_args(term), self.is_dual, binary=True)
            sign, dual = without_sign(sympy.Mul(*duals))
            parts[dual].append(sympy.Mul(sign, *others))
        coefficients = {dual: sympy.Add(*terms) for dual, terms in parts.items()}
        return coefficients.pop(sympy.S.One, sympy.S.Zero), coefficients

    def factored(self, expression: Expression) -> Expression:
        """Collected, with the factors that all its terms have taken out."""
        terms = sympy.Add.make_args(self.collected(expression))
        common = common_factor(terms)
        return common * sympy.Add(*(term / common for term in terms))


def derivative(expression: Expression, symbol: Expression) -> Expression:
    # SymPy writes p*x^p/x, which has no value at x = 0; gathering the powers mends that.
    result = expression.diff(symbol)
    if all(power.exp.is_Number for power in result.atoms(sympy.Pow)):
        return result
    return sympy.powsimp(result, combine="exp", deep=True)


def common_factor(terms: Sequence[Expression]) -> Expression:
    factors = (set(sympy.Mul.make_args(term.as_coeff_Mul()[1])) for term in terms)
    return sympy.Mul(*set.intersection(*factors))


def _exponent(base: Expression, exponent: Expression) -> Expression:
    """Exact where that is cheap. SymPy would work out every digit of the 2^n in (2*x)^n."""
    if not exponent.is_Rational:
        return exponent
    coefficient = base.as_coeff_Mul(rational=True)[0]
    digits = abs(exponent) * math.log(max(abs(coefficient.p), coefficient.q))
    is_cheap = exponent.q <= 2 and digits < math.log(_LARGEST_EXACT_POWER)
    return exponent if is_cheap else sympy.Float(exponent)
