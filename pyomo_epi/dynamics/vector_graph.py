"""A tape as a graph of whole vectors, and its derivatives as more of that graph.

This is reverse-mode differentiation (Griewank and Walther 2008, chapter 3). The transpose of a
gather is a sum and that of a sum is a gather, so the adjoint needs no new kind of operation, and
its graph grows with the equations and not with the sets.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from pyomo_epi.ir.tape import INPUTS, Tape


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """A vector. Its operands have its size, except in `take` and `add_up`."""

    graph: Graph
    kind: str
    operands: tuple[Node, ...]
    size: int
    data: Any

    def __add__(self, other: Node | float) -> Node:
        return self.graph.apply("+", self, other)

    def __sub__(self, other: Node | float) -> Node:
        return self.graph.apply("-", self, other)

    def __mul__(self, other: Node | float) -> Node:
        return self.graph.apply("*", self, other)

    def __truediv__(self, other: Node | float) -> Node:
        return self.graph.apply("/", self, other)

    def __neg__(self) -> Node:
        return self.graph.apply("neg", self)

    def __pow__(self, exponent: Node | float) -> Node:
        if exponent == 0:
            return self.graph.number(1, self.size)
        if exponent in (1, 2):
            return self if exponent == 1 else self * self
        return self.graph.apply("^", self, exponent)


def _share_of_maximum(x: Node, y: Node) -> Node:
    """1 where x is the larger, and 0 where y is. A tie is shared equally, as CasADi shares it."""
    return (x.graph.apply(">=", x, y) - x.graph.apply(">=", y, x) + 1) / 2


Pullback = Callable[..., tuple[Node | None, ...]]

# From a node's adjoint `a`, its value `z` and its operands: what each operand's adjoint gains.
_PULLBACKS: dict[str, Pullback] = {
    "+": lambda a, z, x, y: (a, a),
    "-": lambda a, z, x, y: (a, -a),
    "*": lambda a, z, x, y: (a * y, a * x),
    "/": lambda a, z, x, y: (a / y, -(a / y * z)),
    "^": lambda a, z, x, y: (a * y * x ** (y - 1), a * z * a.graph.call("log", x)),
    "neg": lambda a, z, x: (-a,),
    "exp": lambda a, z, x: (a * z,),
    "log": lambda a, z, x: (a / x,),
    "sqrt": lambda a, z, x: (a / (z + z),),
    "sin": lambda a, z, x: (a * a.graph.call("cos", x),),
    "cos": lambda a, z, x: (-(a * a.graph.call("sin", x)),),
    "tanh": lambda a, z, x: (a - a * z * z,),
    "maximum": lambda a, z, x, y: (a * _share_of_maximum(x, y), a * _share_of_maximum(y, x)),
    ">=": lambda a, z, x, y: (None, None),
    "choose": lambda a, z, flags, x, y: (
        None,
        a.graph.apply("choose", flags, a, 0),
        a.graph.apply("choose", flags, 0, a),
    ),
}
_KNOWN = {*_PULLBACKS, *INPUTS, "power", "guard", "take", "add_up"}


def can_differentiate(tape: Tape) -> bool:
    return all(operation.kind in _KNOWN for operation in tape.operations)


class Graph:
    """A tape's Algebra. It makes each distinct node once, after its operands."""

    def __init__(self) -> None:
        self._nodes: dict[object, Node] = {}

    @property
    def nodes(self) -> list[Node]:
        return list(self._nodes.values())

    def _node(self, kind: str, operands: tuple[Node, ...], size: int, data: Any = None) -> Node:
        key = (kind, operands, size, data.tobytes() if isinstance(data, np.ndarray) else data)
        return self._nodes.setdefault(key, Node(self, kind, operands, size, data))

    def input(self, kind: str, start: int, size: int) -> Node:
        return self._node("input", (), size, (kind, start))

    def number(self, value: float, size: int) -> Node:
        return self._node("number", (), size, float(value))

    def apply(self, kind: str, *operands: Node | float) -> Node:
        sizes = [operand.size for operand in operands if isinstance(operand, Node)]
        size = max(sizes) if all(sizes) else 0
        return self._node(kind, tuple(self._widened(operand, size) for operand in operands), size)

    def _widened(self, value: Node | float, size: int) -> Node:
        if not isinstance(value, Node):
            return self.number(value, size)
        return value if value.size == size else self.take(value, np.zeros(size, np.int64))

    def take(self, vector: Node, positions: np.ndarray) -> Node:
        if np.array_equal(positions, np.arange(vector.size)):
            return vector
        return self._node("take", (vector,), len(positions), positions.astype(np.int64))

    def add_up(self, vector: Node, owners: np.ndarray, size: int) -> Node:
        if np.array_equal(owners, np.arange(size)):
            return vector
        return self._node("add_up", (vector,), size, owners.astype(np.int64))

    def call(self, function: str, vector: Node, *others: Node) -> Node:
        return self.apply(function, vector, *others)

    def choose(self, flags: Node, mask: np.ndarray, then: Node, otherwise: Node) -> Node:
        return self.apply("choose", flags, then, otherwise)

    def guard(self, flags: Node, vector: Node) -> Node:
        return self.apply("choose", flags, vector, 1)

    def join(self, vectors: Sequence[Node]) -> list[Node]:
        return list(vectors)

    def gradients(
        self, seeds: Sequence[tuple[Node, Node]], sizes: Mapping[str, int]
    ) -> list[list[Node]]:
        """For pairs (result, weights): the gradient of the sum of their dot products.

        There is one for each input that `sizes` names, in pieces that follow one another.
        """
        nodes, varying = self.nodes, set[Node]()
        for node in nodes:
            is_source = node.kind == "input" and node.data[0] in sizes
            if node.size and (is_source or varying.intersection(node.operands)):
                varying.add(node)
        adjoints: dict[Node, Node] = {}
        reached: dict[Node, np.ndarray] = {}

        def gain(node: Node, share: Node, entries: np.ndarray) -> None:
            if node in varying:
                adjoints[node] = adjoints[node] + share if node in adjoints else share
                reached.setdefault(node, np.zeros(node.size, dtype=bool))[entries] = True

        for result, weights in seeds:
            gain(result, weights, np.arange(result.size))
        for node in reversed(nodes):
            if node in adjoints and node.operands:
                for operand, share, entries in self._pulled(node, adjoints[node], reached[node]):
                    gain(operand, share, entries)
        return [list(self._pieces(adjoints, kind, size)) for kind, size in sizes.items()]

    def _pulled(
        self, node: Node, adjoint: Node, reached: np.ndarray
    ) -> Iterator[tuple[Node, Node, np.ndarray]]:
        """Each operand, what its adjoint gains, and which of its entries reach a result."""
        first = node.operands[0]
        if node.kind == "take":
            order = np.argsort(node.data, kind="stable")
            share = self.add_up(self.take(adjoint, order), node.data[order], first.size)
            yield first, share, node.data[reached]
        elif node.kind == "add_up":
            yield first, self.take(adjoint, node.data), reached[node.data]
        else:
            # An entry that reaches no result may have an infinite slope, and 0 * inf is not 0.
            entries = np.flatnonzero(reached)
            shares = _PULLBACKS[node.kind](adjoint, node, *node.operands)
            for operand, own in zip(node.operands, shares, strict=True):
                if own is not None:
                    yield operand, self.add_up(self.take(own, entries), entries, node.size), entries

    def _pieces(self, adjoints: Mapping[Node, Node], kind: str, size: int) -> Iterator[Node]:
        """The adjoint of a whole input, from those of the runs of it that the tape reads."""
        runs = [
            (node.data[1], node.data[1] + node.size, adjoint)
            for node, adjoint in adjoints.items()
            if node.kind == "input" and node.data[0] == kind
        ]
        cuts = sorted({0, size, *(at for start, stop, _ in runs for at in (start, stop))})
        for low, high in itertools.pairwise(cuts):
            parts = [
                self.take(adjoint, np.arange(low, high) - start)
                for start, stop, adjoint in runs
                if start <= low < stop
            ]
            yield reduce(Node.__add__, parts) if parts else self.number(0, high - low)
