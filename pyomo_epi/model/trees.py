"""Build and rewrite expression trees without reordering them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Container, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import cast

from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Declaration, Index
from pyomo_epi.model.syntax import Node

ZERO = syntax.Number(0)
ONE = syntax.Number(1)


@dataclass(frozen=True)
class Equation:
    """`name[indices] = value`, for every member of the indices' sets."""

    name: str
    indices: tuple[Index, ...]
    value: Node

    @property
    def left(self) -> syntax.Name:
        return entry_of(self.name, self.indices)


def as_equation(entry: Declaration) -> Equation:
    return Equation(entry.name, entry.indices, entry.formula().tree)


def entry_of(name: str, indices: Iterable[Index]) -> syntax.Name:
    return syntax.Name(name, tuple(index.name for index in indices))


def is_sum(node: Node) -> bool:
    return isinstance(node, syntax.Chain) and not node.is_product


def is_product(node: Node) -> bool:
    return isinstance(node, syntax.Chain) and node.is_product


def make_chain(links: Iterable[tuple[str, Node]]) -> Node:
    """Operands, each with the operator before it. That of the first must be + or *."""
    (_, first), *rest = links
    return syntax.Chain(first, tuple(rest)) if rest else first


def links_of(node: syntax.Chain) -> list[tuple[str, Node]]:
    return [("*" if node.is_product else "+", node.first), *node.rest]


def make_sum(terms: Iterable[Node]) -> Node:
    links: list[tuple[str, Node]] = []
    for term in terms:
        if isinstance(term, syntax.Chain) and not term.is_product:
            links += links_of(term)
        elif term != ZERO:
            links.append(("+", term))
    return make_chain(links) if links else ZERO


def times(left: Node, right: Node) -> Node:
    return syntax.Chain(left, (("*", right),))


def minus(left: Node, right: Node) -> Node:
    links = links_of(left) if isinstance(left, syntax.Chain) and is_sum(left) else [("+", left)]
    return left if right == ZERO else make_chain([*links, ("-", right)])


def size_of(node: Node) -> int:
    return sum(1 for _ in syntax.walk(node))


def names_of(node: Node) -> set[str]:
    return {part.name for part in syntax.walk(node) if isinstance(part, syntax.Name)}


def words_of(node: Node) -> set[str]:
    """The names in a tree and its indices, bound or free."""
    words = names_of(node)
    for part in syntax.walk(node):
        if isinstance(part, syntax.Name):
            words.update(index for index in part.indices if isinstance(index, str))
        elif isinstance(part, syntax.Member):
            words.add(part.index)
        elif isinstance(part, syntax.Sum):
            words.update((part.index, part.around or part.index))
    return words


def choose_index(taken: Container[str], *wishes: str) -> str:
    """The first of the wishes that is free, or else another short name."""
    words = itertools.chain(wishes, "jklmnpqsrab", (f"j{number}" for number in itertools.count(1)))
    return next(word for word in words if word not in taken)


def rename_indices(
    node: Node,
    indices: Mapping[str, str],
    in_use: Collection[str],
    choose: Callable[[Collection[str], str], str] = choose_index,
) -> Node:
    """Rename free indices, and `choose` another index for any sum whose own is `in_use`."""
    match node:
        case syntax.Name(name, used):
            used = tuple(indices.get(i, i) if isinstance(i, str) else i for i in used)
            return syntax.Name(name if used else indices.get(name, name), used)
        case syntax.Member(index, over):
            return syntax.Member(indices.get(index, index), over)
        case syntax.Sum(index=index, around=around):
            own = choose(in_use, index)
            node = replace(node, index=own, around=around and indices.get(around, around))
            indices, in_use = {**indices, index: own}, {*in_use, own}
    return with_children(node, lambda child: rename_indices(child, indices, in_use, choose))


def with_children(node: Node, change: Callable[[Node], Node]) -> Node:
    match node:
        case syntax.Negate(operand):
            return syntax.Negate(change(operand))
        case syntax.Call(function, argument):
            return syntax.Call(function, change(argument))
        case syntax.Extremum(_, operands) | syntax.Rounding(_, operands):
            return replace(node, operands=tuple(map(change, operands)))
        case syntax.Delayed(of, lag):
            return syntax.Delayed(cast(syntax.Name, change(of)), change(lag))
        case syntax.Chain():
            return make_chain((sign, change(operand)) for sign, operand in links_of(node))
        case syntax.Power() | syntax.Choice():
            return type(node)(*map(change, syntax.children(node)))
        case syntax.Compare(operator, left, right):
            return syntax.Compare(operator, change(left), change(right))
        case syntax.Logic(operator, operands):
            return syntax.Logic(operator, tuple(map(change, operands)))
        case syntax.Sum(body=body, condition=condition):
            return replace(node, body=change(body), condition=condition and change(condition))
    return node
