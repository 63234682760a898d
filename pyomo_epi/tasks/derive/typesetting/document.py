"""What is to be printed, apart from the format that it is printed in."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Index
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import ZERO, Equation, is_sum

Moment = Literal["start", "now", "next", "end", "rate", "optimal", "any"]


@dataclass(frozen=True)
class Marked:
    """A name whose moment shows in every format, as on the left of an equation."""

    name: syntax.Name
    moment: Moment


@dataclass(frozen=True)
class Value:
    """An expression. `now` puts its costates at the next step; plain text leaves moments unsaid."""

    tree: Node
    moment: Moment = "now"
    is_marked: bool = False
    """For a value at the end that stands among others: plain text then says so too."""


@dataclass(frozen=True)
class Clipped:
    tree: Node
    lower: Node | None
    upper: Node | None


@dataclass(frozen=True)
class Sign:
    """A comparison, or a + between two values."""

    operator: str


@dataclass(frozen=True)
class Aside:
    """Words between or after formulas, which may be the user's."""

    text: str


Math = Marked | Value | Clipped | Sign | Aside
EQUALS = Sign("==")


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    parts: tuple[str | Math, ...]

    def written(self, text: Callable[[str], str], formula: Callable[[Math], str]) -> str:
        return "".join(text(one) if isinstance(one, str) else formula(one) for one in self.parts)


@dataclass(frozen=True)
class Display:
    rows: Sequence[Sequence[Math]]


Block = Heading | Paragraph | Display


def say(template: str, *inserts: str | Math | Node) -> Paragraph:
    """A paragraph with an insert for each {}. The user's text goes only in inserts."""
    parts = [one if isinstance(one, str | Math) else Value(one, "any") for one in inserts]
    pairs = itertools.zip_longest(template.split("{}"), parts, fillvalue="")
    return Paragraph(tuple(part for pair in pairs for part in pair if part != ""))


def joined(paragraphs: Iterable[Paragraph]) -> Paragraph:
    return Paragraph(tuple(part for one in paragraphs for part in (" ", *one.parts))[1:])


def ranges(indices: Sequence[Index]) -> list[Math]:
    members = (Value(syntax.Member(index.name, index.over)) for index in indices)
    words = itertools.chain(["for"], itertools.repeat("and"))
    return [part for word, one in zip(words, members, strict=False) for part in (Aside(word), one)]


def row(equation: Equation, left: Moment | None = None, right: Moment = "now") -> list[Math]:
    name = Marked(equation.left, left) if left else Value(equation.left, right)
    return [name, EQUALS, Value(equation.value, right), *ranges(equation.indices)]


def added_on(value: Value) -> list[Math]:
    """A value after others in a sum, with its own minus in place of a plus."""
    if (rest := _without_minus(value.tree)) is not None:
        return [Sign("-"), replace(value, tree=rest)]
    return [] if value.tree == ZERO else [Sign("+"), value]


def _without_minus(node: Node) -> Node | None:
    match node:
        case syntax.Negate(operand) if not is_sum(operand):
            return operand
        case syntax.Chain(first, rest) if not is_sum(first) and (lead := _without_minus(first)):
            return syntax.Chain(lead, rest)
    return None


def headed(heading: str, rows: Sequence[Sequence[Math]]) -> list[Block]:
    return [Heading(heading), Display(rows)] if rows else []
