"""Plain text, with formulas in the syntax of a model file."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from pyomo_epi.base.terminal import Terminal
from pyomo_epi.model import syntax
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import is_product, is_sum, links_of
from pyomo_epi.tasks.derive.symbolic.advancing import moment_of
from pyomo_epi.tasks.derive.symbolic.vocabulary import Vocabulary
from pyomo_epi.tasks.derive.typesetting import document, lines
from pyomo_epi.tasks.derive.typesetting.document import Block, Math
from pyomo_epi.tasks.derive.typesetting.lines import Piece, markup_of, starts_with_minus

_INDENT, _CONTINUED = " " * 2, " " * 6


class PlainText:
    def __init__(self, vocabulary: Vocabulary, marks_end: bool = False) -> None:
        self._vocabulary, self._marks_end = vocabulary, marks_end

    def page(self, title: str, blocks: Sequence[Block], terminal: Terminal) -> str:
        written = (self._block(block, terminal) for block in blocks)
        return "\n\n".join([_underlined(title, "=", terminal), *written]) + "\n"

    def sentence(self, paragraph: document.Paragraph) -> str:
        return printable(paragraph.written(str, self.formula))

    def formula(self, *parts: Math) -> str:
        return markup_of(self._row(parts))

    def _block(self, block: Block, terminal: Terminal) -> str:
        if isinstance(block, document.Heading):
            return _underlined(block.text, "-", terminal)
        if isinstance(block, document.Paragraph):
            return terminal.paragraph(self.sentence(block))
        width = terminal.prose_width - len(_CONTINUED)
        return "\n".join(
            (_CONTINUED if number else _INDENT) + printable(markup_of(line)).strip()
            for row in block.rows
            for number, line in enumerate(lines.broken(self._row(row), width))
        )

    def _row(self, parts: Sequence[Math]) -> list[Piece]:
        pieces: list[Piece] = []
        for part, following in itertools.zip_longest(parts, parts[1:]):
            pieces += self._part(part)
            if isinstance(part, document.Aside) and not isinstance(following, document.Aside):
                pieces.append(_text(" "))
        return pieces

    def _part(self, part: Math) -> list[Piece]:
        match part:
            case document.Marked(name, moment):
                step, end = self._vocabulary.step, self._vocabulary.end
                at = {"start": "0", "now": step, "next": f"{step} + 1", "end": end}
                mark = f"({at[moment]})" if moment in at else {"rate": "'", "optimal": "*"}[moment]
                return [*self._node(name), _text(mark)]
            case document.Value(tree, "end", is_marked=True):
                return PlainText(self._vocabulary, marks_end=True)._node(tree)
            case document.Value(tree):
                return self._node(tree)
            case document.Sign(operator):
                return [_text(f" {operator.replace('==', '=')} ")]
            case document.Aside(text):
                return [_text(f"   {text}", lines.BETWEEN_FORMULAS)]
        pieces = self._node(part.tree)
        if part.lower:
            pieces = _call("max", [*self._node(part.lower), _text(", "), *pieces])
        if part.upper:
            gap = _text(" ", lines.BETWEEN_FORMULAS)
            pieces = _call("min", [*pieces, _text(","), gap, *self._node(part.upper)])
        return pieces

    def _node(self, node: Node) -> list[Piece]:
        match node:
            case syntax.Number(value):
                return [_text(lines.numeral(value))]
            case syntax.Label(text):
                return [_text(_quoted(text))]
            case syntax.Name(syntax.TIME) if self._marks_end:
                return [_text(self._vocabulary.end)]
            case syntax.Name(name) if self._marks_end and self._vocabulary.is_stepwise(name):
                return [_text(f"{_entry(node)}({self._vocabulary.end})")]
            case syntax.Name():
                return [_text(_entry(node))]
            case syntax.Negate(operand):
                needs_brackets = is_sum(operand) or starts_with_minus(operand)
                return [_text("-"), *self._operand(operand, needs_brackets)]
            case syntax.Chain():
                return self._chain(node)
            case syntax.Power():
                base, exponent = (
                    self._operand(
                        n, isinstance(n, syntax.Chain | syntax.Power) or starts_with_minus(n)
                    )
                    for n in syntax.children(node)
                )
                return [*base, _text("^"), *exponent]
            case syntax.Call(function, argument):
                return _call(function, self._node(argument))
            case syntax.Extremum(function, parts) | syntax.Rounding(function, parts):
                listed = [p for one in parts for p in (_text(", "), *self._node(one))]
                return _call(function, listed[1:])
            case syntax.Delayed(of):
                return _call(_entry(of), self._node(moment_of(node)))
            case syntax.Choice(condition, then, otherwise):
                test = [_text(" if ", lines.BETWEEN_TERMS), *self._node(condition)]
                rest = [_text(" else ", lines.BETWEEN_TERMS), *self._node(otherwise)]
                return [*self._operand(then), *test, *rest]
            case syntax.Sum():
                return self._sum(node)
            case syntax.Compare(operator, left, right):
                return [*self._operand(left), _text(f" {operator} "), *self._operand(right)]
            case syntax.Member(index, over):
                return [_text(f"{index} in {over}")]
            case syntax.Logic("not", (syntax.Member(index, over),)):
                return [_text(f"{index} not in {over}")]
            case syntax.Logic("and", (syntax.Compare() as low, syntax.Compare() as high)) if (
                low.right == high.left
            ):
                return [*self._node(low), _text(f" {high.operator} "), *self._operand(high.right)]
            case syntax.Logic("not", (operand,)):
                return [_text("not "), *self._operand(operand, True)]
        word = _text(f" {node.operator} ", lines.BETWEEN_TERMS)
        operands = (self._operand(one, isinstance(one, syntax.Logic)) for one in node.operands)
        return [piece for operand in operands for piece in (word, *operand)][1:]

    def _operand(self, node: Node, needs_brackets: bool = False) -> list[Piece]:
        pieces = self._node(node)
        return _call("", pieces) if needs_brackets or isinstance(node, syntax.Choice) else pieces

    def _chain(self, node: syntax.Chain) -> list[Piece]:
        pieces = self._operand(node.first, is_sum(node.first))
        for sign, operand in links_of(node)[1:]:
            is_loose = is_sum(operand) or (sign == "/" and is_product(operand))
            if node.is_product:
                pieces.append(_text(sign, lines.BETWEEN_FACTORS))
            else:
                pieces.append(_text(f" {sign} ", lines.BETWEEN_TERMS))
            pieces += self._operand(operand, is_loose or starts_with_minus(operand))
        return pieces

    def _sum(self, node: syntax.Sum) -> list[Piece]:
        is_over_time = self._vocabulary.is_continuous and node.index == syntax.TIME
        over = f"neighbours({node.around})" if node.around else node.over
        span = " over time" if is_over_time else f" for {node.index} in {over}"
        clause = _text(span, lines.BETWEEN_TERMS)
        pieces = [*self._operand(node.body), clause]
        if node.condition is not None:
            pieces += [_text(" if "), *self._node(node.condition)]
        return _call("integral" if is_over_time else "sum", pieces)


def printable(text: str) -> str:
    """Without the control characters by which a model file could steer a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _entry(node: syntax.Name) -> str:
    shown = ",".join(i if isinstance(i, str) else _quoted(i.text) for i in node.indices)
    if shown and (state := syntax.state_behind(node.name)):
        return f"initial({state}[{shown}])"
    return f"{node.name}[{shown}]" if shown else node.name


def _text(text: str, penalty: int | None = None) -> Piece:
    return Piece(text, len(text), penalty)


def _call(function: str, pieces: Sequence[Piece]) -> list[Piece]:
    return [_text(f"{function}("), *lines.nested(pieces), _text(")")]


def _quoted(label: str) -> str:
    return f'"{label}"' if "'" in label else f"'{label}'"


def _underlined(text: str, rule: str, terminal: Terminal) -> str:
    return f"{terminal.paragraph(printable(text))}\n{rule * min(len(text), terminal.prose_width)}"
