"""Each equation as a sum of terms: the flows into and out of its compartment."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_epi.ir.blocks import Block
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Expression
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import (
    ONE,
    ZERO,
    chained,
    is_product,
    is_sum,
    links_of,
    words_of,
)
from pyomo_epi.tasks.derive.symbolic.vocabulary import Vocabulary
from pyomo_epi.tasks.steady_state.field import Evaluator
from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel

_MOST_TERMS = 200
"""A product that would multiply out to more than this stays whole, since nesting multiplies."""


class Signed(NamedTuple):
    is_negative: bool
    tree: Node

    def negated(self, is_turned: bool = True) -> Signed:
        return Signed(self.is_negative != is_turned, self.tree)


class Term(NamedTuple):
    block: Block
    signed: Signed
    addend: Signed
    """The part of the equation, as it was written, that the term comes from."""
    expression: Expression


def addends(tree: Node) -> list[Signed]:
    if isinstance(tree, syntax.Negate):
        return [one.negated() for one in addends(tree.operand)]
    if isinstance(tree, syntax.Chain) and is_sum(tree):
        return [one.negated(sign == "-") for sign, part in links_of(tree) for one in addends(part)]
    return [] if tree == ZERO else [Signed(False, tree)]


def total(parts: Sequence[Signed]) -> Node:
    if not parts:
        return ZERO
    first, *rest = parts
    lead = syntax.Negate(first.tree) if first.is_negative else first.tree
    return chained([("+", lead), *(("-" if one.is_negative else "+", one.tree) for one in rest)])


class Expander:
    """Multiplies out the brackets and definitions that hold states, and no others."""

    def __init__(self, frozen: FrozenModel) -> None:
        self.model = frozen.model
        self.vocabulary = Vocabulary(self.model)
        self._definitions: dict[str, list[Signed]] = {}

    def terms(self, block: Block, expression: Expression) -> list[Term]:
        in_use = {index.name for index in expression.indices} | words_of(expression.tree)
        return [
            Term(block, signed, addend, expression._replace(tree=total([signed])))
            for addend in addends(expression.tree)
            for part in self._expanded(addend.tree, in_use)
            for signed in [part.negated(addend.is_negative)]
        ]

    def _expanded(self, tree: Node, in_use: set[str]) -> list[Signed]:
        whole = [Signed(False, tree)]
        if not self._has_state(tree):
            return whole
        match tree:
            case syntax.Chain() if tree.is_product:
                return self._distributed(tree, in_use) or whole
            case syntax.Chain() | syntax.Negate() if not self._is_remainder(tree):
                parts = ((one, self._expanded(one.tree, in_use)) for one in addends(tree))
                return [part.negated(one.is_negative) for one, inner in parts for part in inner]
            case syntax.Sum(body=body):
                inner = self._expanded(body, in_use)
                return [one._replace(tree=replace(tree, body=one.tree)) for one in inner]
            case syntax.Choice(condition, then, otherwise):
                return [
                    one._replace(tree=syntax.Choice(test, one.tree, ZERO))
                    for test, branch in (
                        (condition, then),
                        (syntax.Logic("not", (condition,)), otherwise),
                    )
                    for one in self._expanded(branch, in_use)
                    if one.tree != ZERO
                ]
            case syntax.Name() if self.model.names[tree.name].section == "definitions":
                return self._inlined(tree, in_use) or whole
        return whole

    def _distributed(self, product: syntax.Chain, in_use: set[str]) -> list[Signed]:
        choices = [
            [(sign, one) for one in self._expanded(factor, in_use)]
            if sign == "*"
            else [(sign, Signed(False, factor))]
            for sign, factor in links_of(product)
        ]
        if math.prod(map(len, choices)) > _MOST_TERMS:
            return []
        return [_product(factors) for factors in itertools.product(*choices)]

    def _inlined(self, name: syntax.Name, in_use: set[str]) -> list[Signed]:
        """The terms of a definition, unless it is one gain, for which its name reads better."""
        entry = self.model.names[name.name]
        own = [index.name for index in entry.indices]
        tree = entry.formula().tree
        if name.name not in self._definitions:
            self._definitions[name.name] = self._expanded(tree, {*own, *words_of(tree)})
        parts = self._definitions[name.name]
        used = [index for index in name.indices if isinstance(index, str)]
        is_one_gain = len(parts) == 1 and not parts[0].is_negative
        if is_one_gain or len(parts) > _MOST_TERMS or len(used) < len(name.indices):
            return []
        renaming = dict(zip(own, used, strict=False))
        return [
            one._replace(tree=self.vocabulary.renamed(one.tree, renaming, in_use)) for one in parts
        ]

    def _is_remainder(self, tree: Node) -> bool:
        """Whether a bracket is those who are left, as in N - I - R, or a chance, 1 - exp(-b*I)."""
        parts = addends(tree)
        taken = [one.tree for one in parts if one.is_negative]
        kept = (one.tree for one in parts if not one.is_negative)
        if len(taken) in (0, len(parts)):
            return False
        return all(self._is_state(one) or not self._has_state(one) for one in kept) and (
            all(map(self._has_state, taken)) or any(map(self._is_state, taken))
        )

    def _has_state(self, tree: Node) -> bool:
        return "state" in self.model.varies_with(tree)

    def _is_state(self, tree: Node) -> bool:
        return isinstance(tree, syntax.Name) and tree.name in self.model.equations


def _product(factors: Sequence[tuple[str, Signed]]) -> Signed:
    links: list[tuple[str, Node]] = []
    is_negative = False
    for sign, (is_turned, tree) in factors:
        is_negative ^= is_turned
        if sign == "*" and isinstance(tree, syntax.Chain) and is_product(tree):
            links += links_of(tree)
        elif tree != ONE:
            links.append((sign, tree))
    if not links or links[0][0] == "/":
        links.insert(0, ("*", ONE))
    return Signed(is_negative, chained(links))


class Flows(Evaluator):
    """Terms as one vector, in which a term of an indexed state has an entry for each member."""

    def __init__(self, frozen: FrozenModel, terms: Sequence[Term]) -> None:
        super().__init__(frozen, [term.expression for term in terms])
        self.terms = terms
        sizes = [term.block.size for term in terms]
        self.term_of = np.repeat(np.arange(len(terms)), sizes)
        self.state_of = np.concatenate([t.block.start + np.arange(t.block.size) for t in terms])

    def by_term(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.term_of, values, len(self.terms))

    def gaining(self, state: np.ndarray) -> np.ndarray:
        """The empty states that do not stay empty. The 0/0 of an empty population is no flow."""
        flows = np.nan_to_num(self.values(state), posinf=1.0, neginf=-1.0)
        net, gross = (np.bincount(self.state_of, one, len(state)) for one in (flows, np.abs(flows)))
        return (state == 0) & (np.abs(net) > 1e-14 * gross)


def flows_of(frozen: FrozenModel) -> Flows:
    expander = Expander(frozen)
    pairs = zip(frozen.system.states, frozen.model.right_sides, strict=True)
    terms = [
        term
        for block, equation in pairs
        # An equation that is just 0 keeps that as its term.
        for term in expander.terms(block, equation)
        or [Term(block, Signed(False, ZERO), Signed(False, ZERO), equation)]
    ]
    return Flows(frozen, terms)
