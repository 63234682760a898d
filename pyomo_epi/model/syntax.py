"""The expression tree."""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tanh")
EXTREMA = ("min", "max", "abs")
ROUNDINGS = ("floor", "ceil", "mod")
KEYWORDS = ("if", "else", "for", "in", "and", "or", "not")
TIME = "t"


class _Tree:
    @cached_property
    def names(self) -> frozenset[str]:
        """Kept, since every scenario of a study asks this of the same trees hundreds of times."""
        return frozenset(
            node.name if isinstance(node, Name) else node.over
            for node in walk(cast("Node", self))
            if isinstance(node, Name | Sum | Member)
        )


@dataclass(frozen=True)
class Number(_Tree):
    value: float


@dataclass(frozen=True)
class Label(_Tree):
    """One member of a set, written in quotes or, inside brackets, as a whole number."""

    text: str


@dataclass(frozen=True)
class Name(_Tree):
    name: str
    indices: tuple[str | Label, ...] = ()
    offset: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Negate(_Tree):
    operand: Node


@dataclass(frozen=True)
class Chain(_Tree):
    """Terms joined by + and -, or factors joined by * and /. Flat, so long sums stay shallow."""

    first: Node
    rest: tuple[tuple[str, Node], ...]

    @property
    def is_product(self) -> bool:
        return self.rest[0][0] in "*/"


@dataclass(frozen=True)
class Power(_Tree):
    base: Node
    exponent: Node


@dataclass(frozen=True)
class Call(_Tree):
    function: str
    argument: Node


@dataclass(frozen=True)
class Extremum(_Tree):
    """One of EXTREMA, which are not smooth. `abs` has one operand, and the others two or more."""

    function: str
    operands: tuple[Node, ...]


@dataclass(frozen=True)
class Rounding(_Tree):
    """One of ROUNDINGS, which jump. `mod` has two operands, and the others one."""

    function: str
    operands: tuple[Node, ...]


@dataclass(frozen=True)
class Delayed(_Tree):
    """`of(t - lag)`."""

    of: Name
    lag: Node


@dataclass(frozen=True)
class Choice(_Tree):
    condition: Node
    then: Node
    otherwise: Node


@dataclass(frozen=True)
class Sum(_Tree):
    """`body` summed over a set or, if `around` is given, over the neighbours of that index."""

    body: Node
    index: str
    over: str
    around: str | None = None
    condition: Node | None = None


@dataclass(frozen=True)
class Compare(_Tree):
    operator: str
    left: Node
    right: Node


@dataclass(frozen=True)
class Member(_Tree):
    index: str
    over: str


@dataclass(frozen=True)
class Logic(_Tree):
    operator: str
    operands: tuple[Node, ...]


Condition = Compare | Member | Logic
Function = Call | Extremum | Rounding
Node = (
    Number | Label | Name | Negate | Chain | Power | Function | Delayed | Choice | Sum | Condition
)


def initial_name(state: str) -> str:
    """`initial(S)` is a name of its own, which no model can declare."""
    return f"initial({state})"


def state_behind(name: str) -> str | None:
    """S, if the name is `initial(S)`."""
    return name.removeprefix("initial(").removesuffix(")") if name.startswith("initial(") else None


def is_condition(node: Node) -> bool:
    return isinstance(node, Condition)


def children(node: Node) -> tuple[Node, ...]:
    match node:
        case Negate(operand) | Call(_, operand):
            return (operand,)
        case Chain(first, rest):
            return (first, *(operand for _, operand in rest))
        case Power(left, right) | Compare(_, left, right) | Delayed(left, right):
            return (left, right)
        case Choice(condition, then, otherwise):
            return (condition, then, otherwise)
        case Sum(body=body, condition=condition):
            return (body,) if condition is None else (body, condition)
        case Logic(_, operands) | Extremum(_, operands) | Rounding(_, operands):
            return operands
    return ()


def walk(node: Node) -> Iterator[Node]:
    yield node
    for child in children(node):
        yield from walk(child)


def compares_indices(node: Compare, bound: Container[str]) -> bool:
    return any(isinstance(side, Name) and side.name in bound for side in (node.left, node.right))
