"""Split an expression into the terms of its sum, by multiplying out brackets and definitions."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Declaration, Declarations, Formula
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import (
    ONE,
    ZERO,
    choose_index,
    is_product,
    is_sum,
    links_of,
    make_chain,
    rename_indices,
    size_of,
    words_of,
)

_MOST_TERMS = 200
"""A product that would multiply out to more than this stays whole, since nesting multiplies."""
_MOST_NODES = 200
"""A definition whose terms would each grow by more than this stays whole, so that a long chain of
definitions gives no tree too deep to walk."""
_MOST_SUMS = 6
"""Likewise for sums in one term, since each multiplies the work of evaluating those within it."""


class Term(NamedTuple):
    is_negative: bool
    tree: Node

    def negate(self, when: bool = True) -> Term:
        return Term(self.is_negative != when, self.tree)


def split_sum(tree: Node) -> list[Term]:
    """The terms as they were written."""
    if isinstance(tree, syntax.Negate):
        return [one.negate() for one in split_sum(tree.operand)]
    if isinstance(tree, syntax.Chain) and is_sum(tree):
        return [one.negate(sign == "-") for sign, part in links_of(tree) for one in split_sum(part)]
    return [] if tree == ZERO else [Term(False, tree)]


def add_terms(terms: Sequence[Term]) -> Node:
    if not terms:
        return ZERO
    first, *rest = terms
    lead = syntax.Negate(first.tree) if first.is_negative else first.tree
    return make_chain([("+", lead), *(("-" if one.is_negative else "+", one.tree) for one in rest)])


def multiply_terms(factors: Sequence[tuple[str, Term]]) -> Term:
    """Each factor comes with the operator before it, * or /."""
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
    return Term(is_negative, make_chain(links))


class TermSplitter:
    """Opens brackets, sums over sets, conditions, definitions and derived parameters.

    The terms add up to the expression. A subclass says what stays whole.
    """

    def __init__(self, model: Declarations) -> None:
        self.model = model
        self.definitions: dict[str, list[Term]] = {}
        """The terms of each name that has been met and can be opened."""
        self._seen: set[str] = set()

    def stays_whole(self, tree: Node) -> bool:
        raise NotImplementedError

    def split(self, tree: Node, indices: Collection[str] = ()) -> list[Term]:
        """`indices` are those in use around the tree, which no sum in a term may take."""
        if not tree.names <= self._seen:
            # In order, so that opening a definition never has to recurse into another.
            for name in self.model.needed_by(tree):
                if name not in self._seen:
                    self._seen.add(name)
                    self._split_definition(self.model.names[name])
            self._seen |= tree.names
        return self._split(tree, {*indices, *words_of(tree)})

    def _split_definition(self, entry: Declaration) -> None:
        formula = entry.fields.get("value")
        is_formula = isinstance(formula, Formula) and not entry.is_series
        if is_formula and entry.section in ("definitions", "parameters"):
            tree = entry.formula().tree
            terms = self._split(tree, {*(index.name for index in entry.indices), *words_of(tree)})
            size = size_of(tree)
            if len(terms) <= max(_MOST_TERMS, size) and all(_is_small(t.tree, size) for t in terms):
                self.definitions[entry.name] = terms

    def _split(self, tree: Node, in_use: set[str]) -> list[Term]:
        whole = [Term(False, tree)]
        if self.stays_whole(tree):
            return whole
        match tree:
            case syntax.Chain() if tree.is_product:
                return self._distribute(tree, in_use) or whole
            case syntax.Chain() | syntax.Negate():
                parts = ((one, self._split(one.tree, in_use)) for one in split_sum(tree))
                return [part.negate(one.is_negative) for one, inner in parts for part in inner]
            case syntax.Sum(body=body):
                inner = self._split(body, in_use)
                return [one._replace(tree=replace(tree, body=one.tree)) for one in inner]
            case syntax.Choice(condition, then, otherwise):
                return [
                    one._replace(tree=syntax.Choice(test, one.tree, ZERO))
                    for test, branch in (
                        (condition, then),
                        (syntax.Logic("not", (condition,)), otherwise),
                    )
                    for one in self._split(branch, in_use)
                    if one.tree != ZERO
                ]
            case syntax.Name(name) if name in self.definitions:
                return self._inline(tree, in_use) or whole
        return whole

    def _distribute(self, product: syntax.Chain, in_use: set[str]) -> list[Term]:
        choices = [
            [(sign, one) for one in self._split(factor, in_use)]
            if sign == "*"
            else [(sign, Term(False, factor))]
            for sign, factor in links_of(product)
        ]
        if math.prod(map(len, choices)) > max(_MOST_TERMS, *map(len, choices)):
            return []
        return [multiply_terms(factors) for factors in itertools.product(*choices)]

    def _inline(self, name: syntax.Name, in_use: set[str]) -> list[Term]:
        """A label becomes a sum over that one member, since a condition may use its index."""
        renaming, members, in_use = {}, [], set(in_use)
        for own, used in zip(self.model.names[name.name].indices, name.indices, strict=False):
            if isinstance(used, syntax.Label):
                index = self._choose_index(in_use, own.name)
                members.append((index, own.over, syntax.Compare("==", syntax.Name(index), used)))
                in_use.add(used := index)
            renaming[own.name] = used
        terms = []
        for is_negative, tree in self.definitions[name.name]:
            if renaming or in_use.difference(self.model.names):
                tree = rename_indices(tree, renaming, in_use, self._choose_index)
            for index, over, condition in members:
                tree = syntax.Sum(tree, index, over, None, condition)
            terms.append(Term(is_negative, tree))
        return terms

    def _choose_index(self, in_use: Collection[str], wish: str) -> str:
        return choose_index({*in_use, *self.model.names}, wish)


def _is_small(term: Node, written_size: int) -> bool:
    nodes = list(syntax.walk(term))
    sums = sum(isinstance(node, syntax.Sum) for node in nodes)
    return len(nodes) <= written_size + _MOST_NODES and sums <= _MOST_SUMS
