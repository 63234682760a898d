"""Take an expression apart into the terms of its sum, and state a system that evaluates them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from pyomo_epi.ir.system import System
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Declaration, Formula, Index
from pyomo_epi.problem import Problem, model_of, transcribe_like

ZERO = syntax.Number(0)


class Probe(NamedTuple):
    """An expression to evaluate, as the body of a `path`, `total` or `final` constraint."""

    kind: str
    formula: Formula
    indices: tuple[Index, ...] = ()


class Terms:
    """Opens sums, definitions, choices and constant factors that mix controls and states."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.model = problem, model_of(problem)
        equations = [entry.formula().tree for entry in self.model.equations.values()]
        # What the state equations use, such as the new cases, is one quantity and stays whole.
        self._flows = set(self.model.needed_by(*equations))

    def inputs(self, tree: syntax.Node, section: str) -> set[str]:
        """The `states` or the `controls` that an expression uses, directly or not."""
        return self.model.names_behind(tree) & {one.name for one in self.model.section(section)}

    def of(self, tree: syntax.Node) -> list[syntax.Node]:
        # What holds no state stays whole, so that the 1 of B*(exp(u) - 1) is no burden.
        if not (self.inputs(tree, "controls") and self.inputs(tree, "states")):
            return [tree]
        match tree:
            case syntax.Chain(first, rest) if not tree.is_product:
                signed = (one if sign == "+" else syntax.Negate(one) for sign, one in rest)
                return [term for part in (first, *signed) for term in self.of(part)]
            case syntax.Chain():
                return self._of_product(tree)
            case syntax.Negate(operand):
                return [syntax.Negate(term) for term in self.of(operand)]
            case syntax.Sum():
                return [replace(tree, body=term) for term in self.of(tree.body)]
            case syntax.Choice(condition, then, otherwise):
                return [
                    *(syntax.Choice(condition, term, ZERO) for term in self.of(then)),
                    *(syntax.Choice(condition, ZERO, term) for term in self.of(otherwise)),
                ]
            case syntax.Name(name) if name in self.model.order and name not in self._flows:
                entry = self.model.names[name]
                parts = self.of(entry.formula().tree)
                return [replace(tree, name=self._define(entry, part)) for part in parts]
        return [tree]

    def _of_product(self, product: syntax.Chain) -> list[syntax.Node]:
        factors = [("*", product.first), *product.rest]
        (sign, factor), *others = (
            (sign, one)
            for sign, one in factors
            if self.inputs(one, "controls") or self.inputs(one, "states")
        )
        if others or sign == "/":
            return [product]
        weights = tuple((sign, one) for sign, one in factors if one is not factor)
        return [syntax.Chain(term, weights) for term in self.of(factor)]

    def _define(self, entry: Declaration, tree: syntax.Node) -> str:
        """A new definition, over the indices of `entry`, by a name that no model can declare."""
        name = f"{entry.name} {len(self.model.order)}"
        part = replace(entry, name=name, fields={"value": replace(entry.formula(), tree=tree)})
        self.model = self.model.with_names({**self.model.names, name: part})
        return name

    def system(self, objective: Mapping[str, Formula], probes: Sequence[Probe]) -> System:
        """The same dynamics with this objective. The probes are its first constraints, in order."""
        constraints = {}
        for number, (kind, formula, indices) in enumerate(probes):
            name, row = str(number), replace(formula, tree=syntax.Compare("<=", formula.tree, ZERO))
            constraints[name] = Declaration("constraints", name, name, indices, {kind: row}, "")
        model = replace(self.model, objective=objective, constraints=constraints)
        return transcribe_like(self._problem, model)
