"""Turn a derivative by one occurrence, such as I[s] inside two sums, into a term of that by I[r].

The sum that binds s keeps only its term s = r. This is what transposes a matrix, turns a sum over a
subset into a test of membership, and turns a sum over neighbours inside out.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy

from pyomo_epi.ir.sets import IndexSet
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Index
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import ZERO, words_of
from pyomo_epi.tasks.derive.symbolic.algebra import Algebra, Expression
from pyomo_epi.tasks.derive.symbolic.arrangement import unsigned


@dataclass(frozen=True)
class Loop:
    """An index that runs over a set or, if `around` is given, over the neighbours of another."""

    index: str
    over: str
    around: str | None = None


@dataclass(frozen=True)
class Context:
    """The sums and the conditions that surround a term, outermost first."""

    loops: tuple[Loop, ...] = ()
    conditions: tuple[Node, ...] = ()

    def given(self, condition: Node | None) -> Context:
        return replace(self, conditions=(*self.conditions, condition)) if condition else self


@dataclass(frozen=True)
class Occurrence:
    name: syntax.Name
    context: Context
    weight: Expression


def contracted(
    occurrence: Occurrence, target: Sequence[Index], algebra: Algebra, sets: Mapping[str, IndexSet]
) -> tuple[Context, Expression]:
    """What is left of an occurrence's context and weight once its indices are the target's."""
    if not target and not occurrence.context.loops:
        return occurrence.context, occurrence.weight
    loops = {loop.index: loop for loop in occurrence.context.loops}
    names: dict[str, str] = {}
    tests: list[Node] = []
    unmatched = []
    for used, index in zip(occurrence.name.indices, target, strict=True):
        if isinstance(used, str) and used in loops and _pin(used, loops, tests, sets):
            names[used] = index.name
        else:
            unmatched.append((used, index))

    vocabulary = algebra.vocabulary
    in_use = {index.name for index in target}
    given_up = {new: old for old, new in names.items()}
    for own in loops:
        names[own] = vocabulary.free_index(in_use, own, given_up.get(own, own))
        in_use.add(names[own])

    def renamed(node: Node) -> Node:
        return vocabulary.renamed(node, names, in_use)

    equalities = [
        syntax.Compare("==", syntax.Name(index.name), side)
        for used, index in unmatched
        for side in [syntax.Name(names[used]) if isinstance(used, str) else used]
    ]
    conditions = [*equalities, *map(renamed, (*tests, *occurrence.context.conditions))]
    context = Context(
        tuple(
            Loop(names[loop.index], loop.over, loop.around and names[loop.around])
            for loop in loops.values()
        ),
        tuple(test for test in dict.fromkeys(conditions) if not _is_known(test, target, sets)),
    )
    symbols = occurrence.weight.free_symbols
    swaps = {
        s: algebra.symbol(renamed(algebra.nodes[s])) for s in sorted(symbols, key=algebra.rank)
    }
    return context, occurrence.weight.xreplace(swaps)


def _pin(
    used: str, loops: dict[str, Loop], tests: list[Node], sets: Mapping[str, IndexSet]
) -> bool:
    """Take the loop over `used` out of `loops`, unless it is tied to an index that is pinned."""
    path = [loops[used]]
    while (around := path[-1].around) is not None:
        if around not in loops:
            return False
        path.append(loops[around])
    if sets[path[-1].over].parent is not None:
        tests.append(syntax.Member(path[-1].index, path[-1].over))
    # n is a neighbour of c exactly when c is a neighbour of n.
    turned = {
        outer.index: Loop(outer.index, inner.over, inner.index)
        for inner, outer in itertools.pairwise(path)
    }
    others = {name: loop for name, loop in loops.items() if loop not in path}
    loops.clear()
    loops.update({**turned, **others})
    return True


def _is_known(condition: Node, target: Sequence[Index], sets: Mapping[str, IndexSet]) -> bool:
    for index in target:
        over: IndexSet | None = sets[index.over]
        while over is not None:
            if condition == syntax.Member(index.name, over.name):
                return True
            over = over.parent
    return False


def enclosed(context: Context, body: Expression, algebra: Algebra) -> Expression:
    """The body inside its sums, with each condition and factor as far out as it can stand."""
    levels: list[list[Node]] = [[] for _ in range(len(context.loops) + 1)]
    depths = {loop.index: depth for depth, loop in enumerate(context.loops, 1)}
    depth = 0
    for condition in context.conditions:
        # A condition may have a value only where those before it hold, so their order is kept.
        depth = max(depth, *(depths.get(word, 0) for word in words_of(condition)), 0)
        levels[depth].append(condition)

    for loop, conditions in zip(context.loops[::-1], levels[::-1], strict=False):
        inside: list[Expression] = []
        outside: list[Expression] = []
        for factor in sympy.Mul.make_args(algebra.factored(body)):
            moves = any(loop.index in words_of(algebra.nodes[s]) for s in factor.free_symbols)
            (inside if moves or conditions else outside).append(factor)
        sign, tree = unsigned(sympy.Mul(*inside), algebra)
        for condition in conditions[:0:-1]:
            tree = syntax.Choice(condition, tree, ZERO)
        total = syntax.Sum(tree, loop.index, loop.over, loop.around, next(iter(conditions), None))
        body = sympy.Mul(sign, *outside, algebra.symbol(total))
    for condition in reversed(levels[0]):
        sign, tree = unsigned(algebra.factored(body), algebra)
        body = sign * algebra.symbol(syntax.Choice(condition, tree, ZERO))
    return body
