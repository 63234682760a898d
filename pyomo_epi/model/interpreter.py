"""The one interpreter: it evaluates an expression tree over whatever values a scope supplies."""

from __future__ import annotations

from typing import Any, Protocol

from pyomo_epi.model import syntax


class Scope(Protocol):
    """What differs between kinds of value. Choices and sums change what their parts may see."""

    def number(self, value: float) -> Any: ...
    def name(self, node: syntax.Name) -> Any: ...
    def apply(self, operation: str, *operands: Any) -> Any:
        """An operator of OPERATORS, `neg`, or a function of syntax.FUNCTIONS."""

    def choice(self, node: syntax.Choice) -> Any: ...
    def sum(self, node: syntax.Sum) -> Any: ...
    def extremum(self, node: syntax.Extremum) -> Any: ...
    def rounding(self, node: syntax.Rounding) -> Any: ...
    def delayed(self, node: syntax.Delayed) -> Any: ...


def evaluate(node: syntax.Node, scope: Scope) -> Any:
    match node:
        case syntax.Number(value):
            return scope.number(value)
        case syntax.Name():
            return scope.name(node)
        case syntax.Negate(operand):
            return scope.apply("neg", evaluate(operand, scope))
        case syntax.Chain(first, rest):
            result = evaluate(first, scope)
            for sign, operand in rest:
                result = scope.apply(sign, result, evaluate(operand, scope))
            return result
        case syntax.Power(base, exponent):
            return scope.apply("^", evaluate(base, scope), evaluate(exponent, scope))
        case syntax.Call(function, argument):
            return scope.apply(function, evaluate(argument, scope))
        case syntax.Choice():
            return scope.choice(node)
        case syntax.Sum():
            return scope.sum(node)
        case syntax.Extremum():
            return scope.extremum(node)
        case syntax.Rounding():
            return scope.rounding(node)
        case syntax.Delayed():
            return scope.delayed(node)
    raise TypeError(f"{node} has no numeric value")
