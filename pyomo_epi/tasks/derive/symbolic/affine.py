"""Find out how a derivative depends on a control, and write it as `constant + slope*control`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import sympy

from pyomo_epi.model import syntax
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import (
    ZERO,
    Equation,
    names_of,
    size_of,
    with_children,
    words_of,
)
from pyomo_epi.tasks.derive.symbolic.algebra import Algebra, Expression, derivative
from pyomo_epi.tasks.derive.symbolic.arrangement import tree_of

# Nodes that writing out definitions may add. A closed form longer than that helps nobody.
_MOST_GROWTH = 200


class Affine(NamedTuple):
    constant: Expression
    slope: Expression


class Dependence:
    """`equations` are the definitions and named derivatives, each after those that it uses."""

    def __init__(
        self, algebra: Algebra, controls: Collection[str], equations: Iterable[Equation]
    ) -> None:
        self._algebra = algebra
        self._controls = {name: {name} for name in controls}
        self._equations = {equation.name: equation for equation in equations}
        for name, equation in self._equations.items():
            self._controls[name] = self._controls_in(equation.value)

    def controls_in(self, expression: Expression) -> set[str]:
        nodes = (self._algebra.nodes[symbol] for symbol in expression.free_symbols)
        return {name for node in nodes for name in self._controls_in(node)}

    def split(self, expression: Expression, control: syntax.Name) -> Affine | None:
        """None if it is not affine in this entry of the control. Other entries count as given."""
        if control.name not in self.controls_in(expression):
            return Affine(expression, sympy.S.Zero)
        tree = self._written_out(tree_of(expression, self._algebra), control)
        return self._split(tree, control) if tree else None

    def _controls_in(self, node: Node) -> set[str]:
        return {control for name in names_of(node) for control in self._controls.get(name, ())}

    def _written_out(self, tree: Node, control: syntax.Name) -> Node | None:
        """The tree with each name that hides the control replaced by its formula."""
        limit = size_of(tree) + _MOST_GROWTH
        while size_of(tree) <= limit:
            hiding = (
                node
                for node in _at_present(tree)
                if isinstance(node, syntax.Name)
                and node.name in self._equations
                and control.name in self._controls[node.name]
            )
            if (use := next(hiding, None)) is None:
                return tree
            equation = self._equations[use.name]
            pairs = zip(equation.indices, use.indices, strict=True)
            indices = {own.name: used for own, used in pairs if isinstance(used, str)}
            if len(indices) < len(use.indices):
                return None
            in_use = words_of(tree) | words_of(control)
            value = self._algebra.vocabulary.renamed(equation.value, indices, in_use)
            tree = _replaced(tree, use, value)
        return None

    def _split(self, tree: Node, control: syntax.Name) -> Affine | None:
        algebra = self._algebra
        expression, unknown = algebra.expression(tree), algebra.symbol(control)
        opened = {}
        for symbol in sorted(expression.free_symbols - {unknown}, key=algebra.rank):
            if control in _at_present(node := algebra.nodes[symbol]):
                if (parts := self._split_inside(node, control)) is None:
                    return None
                opened[symbol] = parts.constant + parts.slope * unknown
        expression = expression.xreplace(opened)
        slope = derivative(expression, unknown)
        if slope.has(unknown):
            return None
        return Affine(expression.xreplace({unknown: sympy.S.Zero}), slope)

    def _split_inside(self, node: Node, control: syntax.Name) -> Affine | None:
        """A sum or a choice is affine if its body or its branches are."""
        branches = [child for child in syntax.children(node) if not syntax.is_condition(child)]
        tests = (child for child in syntax.children(node) if syntax.is_condition(child))
        if isinstance(node, syntax.Extremum) or any(control in _at_present(one) for one in tests):
            return None
        splits = [split for branch in branches if (split := self._split(branch, control))]
        if len(splits) < len(branches):
            return None

        def rebuilt(parts: Iterable[Expression]) -> Expression:
            trees = [tree_of(self._algebra.factored(part), self._algebra) for part in parts]
            if all(tree == ZERO for tree in trees):
                return sympy.S.Zero
            by_branch = dict(zip(branches, trees, strict=True))
            return self._algebra.symbol(with_children(node, lambda old: by_branch.get(old, old)))

        return Affine(*map(rebuilt, zip(*splits, strict=True)))


def _at_present(node: Node) -> Iterator[Node]:
    """As `syntax.walk`, but a value at another time counts as given."""
    if not isinstance(node, syntax.Delayed):
        yield node
        for child in syntax.children(node):
            yield from _at_present(child)


def _replaced(node: Node, old: Node, new: Node) -> Node:
    if isinstance(node, syntax.Delayed):
        return node
    return new if node == old else with_children(node, lambda child: _replaced(child, old, new))
