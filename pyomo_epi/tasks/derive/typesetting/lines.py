"""Break a long formula into lines, between its outermost terms wherever that is enough."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pyomo_epi.model import syntax
from pyomo_epi.model.syntax import Node

# How unwelcome a break is. Each pair of brackets around it adds one.
BETWEEN_FORMULAS, BETWEEN_TERMS, BETWEEN_FACTORS = 0, 1, 1000
_WITHIN_PAIR = 100
"""A bracket such as (lambda_S - lambda_I) is broken after any other, however deep that lies."""


class Piece(NamedTuple):
    markup: str
    width: float
    penalty: int | None = None
    """That of a break before this piece; None if there can be none."""
    is_tall: bool = False


def width_of(pieces: Sequence[Piece]) -> float:
    return sum(piece.width for piece in pieces)


def markup_of(pieces: Sequence[Piece]) -> str:
    return "".join(piece.markup for piece in pieces)


def nested(pieces: Sequence[Piece]) -> list[Piece]:
    more = _WITHIN_PAIR if len(pieces) <= 3 else 1
    return [p if p.penalty is None else p._replace(penalty=p.penalty + more) for p in pieces]


def runs(pieces: Sequence[Piece], penalty: int) -> Iterator[Sequence[Piece]]:
    """The pieces, cut at every break that costs no more than `penalty`."""
    start = 0
    for at, piece in enumerate(pieces):
        if at and piece.penalty is not None and piece.penalty <= penalty:
            yield pieces[start:at]
            start = at
    yield pieces[start:]


def broken(pieces: Sequence[Piece], width: float) -> list[list[Piece]]:
    """First-fit line breaking at the cheapest breaks, and again within any run still too wide."""
    penalties = [piece.penalty for piece in pieces[1:] if piece.penalty is not None]
    if width_of(pieces) <= width or not penalties:
        return [list(pieces)]
    lines: list[list[Piece]] = []
    for run in runs(pieces, min(penalties)):
        if lines and width_of(lines[-1]) + width_of(run) <= width:
            lines[-1] += run
        else:
            lines += broken(run, width)
    return lines


def starts_with_minus(node: Node) -> bool:
    """Such an operand needs brackets after an operator."""
    while isinstance(node, syntax.Chain) and node.is_product:
        node = node.first
    return isinstance(node, syntax.Negate) or (isinstance(node, syntax.Number) and node.value < 0)


def numeral(value: float) -> str:
    digits, _, exponent = repr(float(value) + 0.0).removesuffix(".0").partition("e")
    return f"{digits}e{int(exponent)}" if exponent else digits
