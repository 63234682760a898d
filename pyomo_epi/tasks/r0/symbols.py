"""The symbols in which R0 is written, and tidy arrangements of formulas in them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from pyomo_epi.ir.tape import TapeWriter, Wire
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Expression
from pyomo_epi.model.frames import Table
from pyomo_epi.tasks.steady_state.next_generation import NextGeneration
from pyomo_epi.tasks.steady_state.symbolic import expressions_of


class Symbols:
    """A symbol for each entry of each state and parameter, with the number that it stands for."""

    def __init__(self, generation: NextGeneration, state: np.ndarray) -> None:
        self.frozen = frozen = generation.frozen
        self.values: dict[Any, Any] = {}
        self.names: dict[Any, syntax.Name] = {}
        entries = ((block.name, at) for block in frozen.system.states for at in block.labels)
        self.states = [self._symbol(*at, value) for at, value in zip(entries, state, strict=True)]
        infected = itertools.compress(self.states, generation.infected)
        self._outbreak = dict.fromkeys(infected, sympy.Rational(1, 10**30))
        model = frozen.model
        trees = [f.tree for entry in model.names.values() for _, f in entry.formulas()]
        trees += [one.tree for one in frozen.model.right_sides]
        trees += [term.signed.tree for term in generation.split.new]
        nodes = [node for tree in trees for node in syntax.walk(tree)]
        settled = [n for n in nodes if syntax.is_condition(n) or isinstance(n, syntax.Rounding)]
        settled += [node.lag for node in nodes if isinstance(node, syntax.Delayed)]
        # These must be known before there can be a tape, so their parameters stay numbers.
        self._numeric = set(model.needed_by(*settled)) | frozen.shaping

    def _symbol(self, name: str, labels: Sequence[str], value: float) -> Any:
        text = f"{name}[{','.join(map(repr, labels))}]" if labels else name
        symbol = sympy.Symbol(text, real=True, positive=True if value > 0 else None)
        self.values[symbol] = sympy.Float(value)
        self.names[symbol] = syntax.Name(name, tuple(map(syntax.Label, labels)))
        return symbol

    def of(self, expressions: Sequence[Expression]) -> list[Any]:
        model, lifted = self.frozen.model, list[Any]()
        needed = model.needed_by(*(one.tree for one in expressions))
        wanted = {name for name in needed if model.names[name].section == "parameters"}
        wanted = (wanted | self.frozen.values.keys()) - self._numeric

        def lift(name: str, table: Table, writer: TapeWriter) -> Table:
            if name not in wanted or isinstance(table.value, Wire):
                return table
            start, numbers = len(lifted), table.value[0]
            for at, number in enumerate(numbers):
                places = zip(table.sets, table.columns, strict=True)
                labels = [over.root.labels[column[at]] for over, column in places]
                lifted.append(self._symbol(name, labels if len(numbers) > 1 else (), number))
            return replace(table, value=writer.emit("control", (), len(numbers), start))

        tape = self.frozen.tape(expressions, lift)
        return expressions_of(tape, self.states, lifted, self._larger)

    def _larger(self, first: Any, second: Any) -> Any:
        """Where the infected decide between two values, the one that a small outbreak takes."""
        if not (first - second).has(*self._outbreak):
            return sympy.Max(first, second)
        return first if self.number((first - second).xreplace(self._outbreak)) > 0 else second

    def number(self, expression: Any) -> float:
        value = sympy.sympify(expression).xreplace(self.values).evalf()
        return float(value) if value.is_real else math.nan

    def vanishes(self, expression: Any) -> bool:
        terms = [self.number(term) for term in sympy.Add.make_args(expression)]
        return abs(sum(terms)) <= 1e-8 * sum(map(abs, terms))

    def tidy(self, expression: Any) -> Any:
        """The shortest of a few arrangements, with 1 - u in place of -(u - 1)."""
        forms = (sympy.factor_terms(expression), sympy.factor(expression), expression)
        return min(map(self._with_positive_brackets, forms), key=_clutter)

    def _with_positive_brackets(self, expression: Any) -> Any:
        if expression.is_Add:
            return sympy.Add(*map(self._with_positive_brackets, expression.args))
        factors = []
        for factor in sympy.Mul.make_args(expression):
            base, exponent = factor.as_base_exp()
            if base.is_Add and exponent.is_Integer:
                sign = -1 if self.number(base) < 0 else 1
                factors += [sympy.Integer(sign) ** exponent]
                factor = self._with_positive_brackets(sign * base) ** exponent
            factors.append(factor)
        return sympy.Mul(*factors)


def _clutter(expression: Any) -> int:
    """Its operations, with three more for a fraction inside a denominator."""
    below = [power.base for power in expression.atoms(sympy.Pow) if power.exp.is_negative]
    nested = [power for base in below for power in base.atoms(sympy.Pow) if power.exp.is_negative]
    return sympy.count_ops(expression) + 3 * len(nested)
