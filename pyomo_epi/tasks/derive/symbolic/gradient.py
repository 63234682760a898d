"""Differentiate a scalar by every state and control at once, backwards through the definitions.

This is the reverse mode of Griewank and Walther, Evaluating Derivatives (2008), on formulas.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

import sympy

from pyomo_epi.ir.sets import IndexSet
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Declaration
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import ZERO, Equation, size_of
from pyomo_epi.tasks.derive.symbolic.advancing import NOW, advanced
from pyomo_epi.tasks.derive.symbolic.algebra import Algebra, Expression
from pyomo_epi.tasks.derive.symbolic.arrangement import tree_of
from pyomo_epi.tasks.derive.symbolic.contraction import (
    Context,
    Loop,
    Occurrence,
    contracted,
    enclosed,
)

# Nodes in the largest derivative by a definition that is written out wherever it is needed.
_LARGEST_REPEATED = 20
_OPPOSITES = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}


class Gradient:
    """The derivatives of the sum of `terms`, which is called `letter`.

    A long derivative by a definition gets a name and is listed in `named`. So the formulas grow
    with the length of the model, however deep its definitions nest. The gradient of the final cost
    hands what it owes to earlier values over to `stage`.
    """

    def __init__(
        self,
        letter: str,
        terms: Iterable[Node],
        algebra: Algebra,
        sets: Mapping[str, IndexSet],
        stage: Gradient | None = None,
    ) -> None:
        self._stage = stage
        self._algebra, self._sets = algebra, sets
        self._model = model = algebra.vocabulary.model
        self._occurrences: dict[str, list[Occurrence]] = defaultdict(list)
        self.named: list[Equation] = []
        for term in terms:
            self._visit(term, Context(), sympy.S.One)
        for name in reversed(model.order):
            if name in self._occurrences:
                self._pass_through(model.names[name], letter)

    def by(self, entry: Declaration) -> Expression:
        """The derivative by one entry of a name, in terms of the indices in its key."""
        bodies = defaultdict(list)
        for occurrence in self._occurrences.get(entry.name, ()):
            context, weight = contracted(occurrence, entry.indices, self._algebra, self._sets)
            bodies[context].append(weight)
        totals = ((context, sympy.Add(*weights)) for context, weights in bodies.items())
        terms = [enclosed(context, body, self._algebra) for context, body in totals if body != 0]
        return self._algebra.collected(sympy.Add(*terms))

    def _pass_through(self, definition: Declaration, letter: str) -> None:
        algebra = self._algebra
        weight = algebra.factored(self.by(definition))
        tree = tree_of(weight, algebra)
        if size_of(tree) > _LARGEST_REPEATED:
            is_stepwise = letter == algebra.vocabulary.hamiltonian
            name = algebra.vocabulary.coin(
                letter, definition.name, role="derivative", is_stepwise=is_stepwise
            )
            self.named.append(Equation(name, definition.indices, tree))
            weight = algebra.symbol(self.named[-1].left)
        loops = tuple(Loop(index.name, index.over) for index in definition.indices)
        self._visit(definition.formula().tree, Context(loops), weight)

    def _visit(self, tree: Node, context: Context, weight: Expression) -> None:
        for node, partial in self._algebra.partials(self._algebra.expression(tree)):
            if self._model.varies_with(node) <= {"time"} or (inner := weight * partial) == 0:
                continue
            match node:
                case syntax.Name(name):
                    self._occurrences[name].append(Occurrence(node, context, inner))
                case syntax.Extremum():
                    self._visit(_as_choice(node), context, inner)
                case syntax.Delayed():
                    self._advance(node, context, inner)
                case syntax.Choice(condition, then, otherwise):
                    self._visit(then, context.given(condition), inner)
                    self._visit(otherwise, context.given(_opposite(condition)), inner)
                case syntax.Sum(body, index, over, around, condition):
                    within = replace(context, loops=(*context.loops, Loop(index, over, around)))
                    self._visit(body, within.given(condition), inner)

    def _advance(self, node: syntax.Delayed, context: Context, weight: Expression) -> None:
        """A value of now counts again a lag later (Göllmann, Kern and Maurer 2009)."""
        algebra, vocabulary = self._algebra, self._algebra.vocabulary

        def later(tree: Node) -> Node:
            return advanced(tree, node.lag, vocabulary)

        symbols = sorted(weight.free_symbols, key=algebra.rank)
        weight = weight.xreplace({s: algebra.expression(later(algebra.nodes[s])) for s in symbols})
        reach = syntax.Compare(
            "==" if self._stage else "<", later(NOW), syntax.Name(vocabulary.end)
        )
        context = Context(context.loops, (reach, *map(later, context.conditions)))
        (self._stage or self)._occurrences[node.of.name].append(
            Occurrence(node.of, context, weight)
        )


def _as_choice(node: syntax.Extremum) -> syntax.Choice:
    first, *rest = node.operands
    if node.function == "abs":
        return syntax.Choice(syntax.Compare(">", first, ZERO), first, syntax.Negate(first))
    others = syntax.Extremum(node.function, tuple(rest)) if len(rest) > 1 else rest[0]
    sign = ">" if node.function == "max" else "<"
    if isinstance(first, syntax.Number):
        first, others = others, first
    return syntax.Choice(syntax.Compare(sign, first, others), first, others)


def _opposite(condition: Node) -> Node:
    match condition:
        case syntax.Compare(operator, left, right):
            return syntax.Compare(_OPPOSITES[operator], left, right)
        case syntax.Logic("not", (operand,)):
            return operand
    return syntax.Logic("not", (condition,))
