"""Expression trees as mathematics, in the order in which they were written."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from pyomo_epi.model import syntax
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import ONE, ZERO, is_sum, links_of, make_chain
from pyomo_epi.tasks.derive.symbolic.advancing import moment_of, one_later
from pyomo_epi.tasks.derive.typesetting import document, lines
from pyomo_epi.tasks.derive.typesetting.document import Math, Moment
from pyomo_epi.tasks.derive.typesetting.glyphs import SCRIPT_SCALE, Glyphs
from pyomo_epi.tasks.derive.typesetting.lines import Piece, markup_of, starts_with_minus, width_of

# A fraction, a root or a list of cases cannot be broken. Past this many ems it is set on the line.
_WIDEST_BOX = 22


def typeset(parts: Sequence[Math], glyphs: Glyphs) -> list[Piece]:
    pieces = []
    for part, following in itertools.zip_longest(parts, parts[1:]):
        moment = part.moment if isinstance(part, document.Value) else "now"
        setter = _Typesetter(glyphs, moment)
        match part:
            case document.Marked(name, moment):
                pieces.append(glyphs.name(name, moment, costates_lead=False))
            case document.Value(tree):
                pieces += setter.node(tree)
            case document.Clipped():
                pieces += setter.clipped(part)
            case document.Sign(operator):
                penalty = lines.BETWEEN_TERMS if operator == "+" else None
                pieces.append(glyphs.sign(operator, penalty=penalty))
            case document.Aside(text):
                gap = glyphs.sign("gap", 1, lines.BETWEEN_FORMULAS)
                pieces += [gap, glyphs.word(text, 50)]
                if following and not isinstance(following, document.Aside):
                    pieces.append(glyphs.sign("space", 0.3))
    return pieces


class _Typesetter:
    def __init__(self, glyphs: Glyphs, moment: Moment) -> None:
        self.vocabulary, self.glyphs, self.moment = glyphs.vocabulary, glyphs, moment
        self.markup = glyphs.markup
        self.thin = glyphs.sign("thin", 0.2)

    def node(self, node: Node) -> list[Piece]:
        glyphs = self.glyphs
        match node:
            case syntax.Number(value):
                return self.number(value)
            case syntax.Label(text):
                return [glyphs.word(text)]
            case syntax.Name():
                return [glyphs.name(node, self.moment)]
            case syntax.Negate(operand):
                return [glyphs.sign("neg", 0.8), *self.term(operand)]
            case syntax.Chain() if node.is_product:
                return self.product(node)
            case syntax.Chain(first, rest):
                pieces = self.operand(first, is_sum(first))
                for sign, operand in rest:
                    pieces += [glyphs.sign(sign, penalty=lines.BETWEEN_TERMS), *self.term(operand)]
                return pieces
            case syntax.Power(base, exponent):
                is_bare = isinstance(base, syntax.Name) or _is_plain_number(base)
                return self.power(self.operand(base, not is_bare), self.node(exponent))
            case syntax.Call(function, argument):
                return self.call(function, self.node(argument))
            case syntax.Extremum("abs", (operand,)):
                return self.bracketed(self.node(operand), ("open |", "close |"))
            case syntax.Extremum(function, parts) | syntax.Rounding(function, parts):
                comma = glyphs.sign(",", 0.6)
                return self.call(function, [p for o in parts for p in (comma, *self.node(o))][1:])
            case syntax.Delayed():
                return self.delayed(node)
            case syntax.Choice():
                return self.choice(node)
            case syntax.Sum():
                return self.sum(node)
            case syntax.Compare(operator, left, right):
                relation = glyphs.sign(operator, penalty=lines.BETWEEN_TERMS)
                return [*self.node(left), relation, *self.node(right)]
            case syntax.Member(index, over):
                return [glyphs.plain(index), glyphs.sign("in"), glyphs.word(over)]
            case syntax.Logic("not", (syntax.Member(index, over),)):
                return [glyphs.plain(index), glyphs.sign("not in"), glyphs.word(over)]
            case syntax.Logic("and", (syntax.Compare() as low, syntax.Compare() as high)) if (
                low.right == high.left
            ):
                return [*self.node(low), glyphs.sign(high.operator), *self.node(high.right)]
            case syntax.Logic("not", (operand,)):
                return [glyphs.word("not"), self.thin, *self.operand(operand, True)]
        operands = (self.operand(one, isinstance(one, syntax.Logic)) for one in node.operands)
        word = self.keyword(node.operator)
        return [piece for operand in operands for piece in (*word, *operand)][len(word) :]

    def delayed(self, node: syntax.Delayed) -> list[Piece]:
        moment = moment_of(node)
        if self.vocabulary.is_continuous:
            return [self.glyphs.name(node.of, "any"), *self.bracketed(self.node(moment))]
        coined = self.vocabulary.coined.get(node.of.name)
        step = self.node(one_later(moment) if coined and coined.role == "costate" else moment)
        return [self.glyphs.name(node.of, "any", step=Piece(markup_of(step), width_of(step)))]

    def clipped(self, part: document.Clipped) -> list[Piece]:
        pieces, comma = self.node(part.tree), self.glyphs.sign(",", 0.6)
        if part.lower:
            pieces = self.call("max", [*self.node(part.lower), comma, *pieces])
        if part.upper:
            gap = self.thin._replace(penalty=lines.BETWEEN_FORMULAS)
            pieces = self.call("min", [*pieces, comma, gap, *self.node(part.upper)])
        return pieces

    def box(self, form: str, width: float, *parts: Sequence[Piece], is_tall: bool = True) -> Piece:
        return Piece(self.markup.form(form, *map(markup_of, parts)), width, None, is_tall)

    def keyword(self, word: str) -> list[Piece]:
        space = self.glyphs.sign("space", 0.3)
        return [space._replace(penalty=lines.BETWEEN_TERMS), self.glyphs.word(word), space]

    def bracketed(self, pieces: Sequence[Piece], pair: Sequence[str] = "()") -> list[Piece]:
        is_tall = any(piece.is_tall for piece in pieces)
        opening, closing = (
            self.glyphs.sign(f"tall {one}" if is_tall else one, 0.75 if is_tall else 0.4)
            for one in pair
        )
        return [opening, *lines.nested(pieces), closing]

    def operand(self, node: Node, needs_brackets: bool) -> list[Piece]:
        pieces = self.node(node)
        is_cases = isinstance(node, syntax.Choice) and len(pieces) == 1
        return self.bracketed(pieces) if needs_brackets or is_cases else pieces

    def term(self, node: Node) -> list[Piece]:
        return self.operand(node, is_sum(node) or starts_with_minus(node))

    def number(self, value: float) -> list[Piece]:
        if value < 0:
            return self.node(syntax.Negate(syntax.Number(-value)))
        digits, _, exponent = lines.numeral(value).partition("e")
        if digits == "inf":
            return [self.glyphs.sign("inf", 1)]
        figures = [Piece(self.markup.form("number", digits), 0.5 * len(digits))]
        if not exponent:
            return figures
        scale = self.power(self.number(10), self.number(int(exponent)))
        return scale if digits == "1" else [*figures, self.glyphs.sign("times"), *scale]

    def power(self, base: list[Piece], exponent: list[Piece]) -> list[Piece]:
        if width_of(exponent) > _WIDEST_BOX:
            return [*base, self.glyphs.sign("^"), *self.bracketed(exponent)]
        last = base[-1]
        width = last.width + SCRIPT_SCALE * width_of(exponent)
        return [*base[:-1], self.box("power", width, [last], exponent, is_tall=last.is_tall)]

    def call(self, function: str, argument: list[Piece]) -> list[Piece]:
        if function != "sqrt":
            name = self.markup.form("function", function)
            return [Piece(name, 0.6 * len(function)), *self.bracketed(argument)]
        if width_of(argument) > _WIDEST_BOX:
            return self.power(self.bracketed(argument), self.number(0.5))
        is_tall = any(piece.is_tall for piece in argument)
        return [self.box("root", width_of(argument) + 1, argument, is_tall=is_tall)]

    def product(self, node: syntax.Chain) -> list[Piece]:
        """a*b/c*d is the fraction ab over c, then d."""
        if isinstance(node.first, syntax.Negate) and not starts_with_minus(node.first.operand):
            # The minus stands before a fraction, and not in its numerator.
            return self.node(syntax.Negate(syntax.Chain(node.first.operand, node.rest)))
        fractions: list[tuple[list[Node], list[Node]]] = []
        for sign, factor in links_of(node):
            if not fractions or (sign == "*" and fractions[-1][1]):
                fractions.append(([], []))
            above, below = fractions[-1]
            (below if sign == "/" else above).append(factor)
        pieces: list[Piece] = []
        for above, below in fractions:
            if pieces:
                pieces.append(self.between(above[0]))
            pieces += self.fraction(above, below) if below else self.factors(above, not pieces)
        return pieces

    def between(self, factor: Node) -> Piece:
        while isinstance(factor, syntax.Chain | syntax.Power) and not is_sum(factor):
            factor = syntax.children(factor)[0]
        sign = self.glyphs.sign("dot", 0.8) if isinstance(factor, syntax.Number) else self.thin
        return sign._replace(penalty=lines.BETWEEN_FACTORS)

    def factors(self, factors: Sequence[Node], may_be_negative: bool) -> list[Piece]:
        pieces: list[Piece] = []
        for at, factor in enumerate(factors):
            is_open = at < len(factors) - 1 and _ends_in_sum(factor)
            is_negative = starts_with_minus(factor) and (at > 0 or not may_be_negative)
            pieces += [self.between(factor)] if at else []
            pieces += self.operand(factor, is_sum(factor) or is_open or is_negative)
        return pieces

    def fraction(self, above: Sequence[Node], below: Sequence[Node]) -> list[Piece]:
        top, bottom = (self.node(make_chain(("*", f) for f in side)) for side in (above, below))
        if max(width_of(top), width_of(bottom)) <= _WIDEST_BOX:
            return [self.box("fraction", max(width_of(top), width_of(bottom)) + 0.3, top, bottom)]
        if width_of(bottom) > _WIDEST_BOX:
            slash = self.glyphs.sign("/", 0.6, lines.BETWEEN_TERMS)
            return self.bracketed([*self.bracketed(top), slash, *self.bracketed(bottom)], "[]")
        reciprocal = self.box("fraction", width_of(bottom) + 0.3, self.number(1), bottom)
        whole = make_chain(("*", factor) for factor in above)
        needs_brackets = is_sum(whole) or starts_with_minus(whole) or _ends_in_sum(whole)
        if needs_brackets:
            return [reciprocal, self.thin, *self.bracketed(top)]
        return [reciprocal, self.between(whole), *top]

    def indicator(self, condition: Node, value: Node) -> list[Piece]:
        test = [self.glyphs.sign("indicator", 0.6), *self.bracketed(self.node(condition), "[]")]
        return test if value == ONE else [*test, self.between(value), *self.term(value)]

    def choice(self, node: syntax.Choice) -> list[Piece]:
        if node.otherwise == ZERO:
            return self.indicator(node.condition, node.then)
        cases = []
        rest: Node = node
        while isinstance(rest, syntax.Choice):
            cases.append((self.node(rest.then), [*self.keyword("if"), *self.node(rest.condition)]))
            rest = rest.otherwise
        cases.append((self.node(rest), self.keyword("otherwise")[:-1]))
        width = 2.5 + sum(max(map(width_of, column)) for column in zip(*cases, strict=True))
        if width <= _WIDEST_BOX:
            rows = (self.markup.form("case", *map(markup_of, case)) for case in cases)
            table = self.markup.form("cases", self.markup.signs["next case"].join(rows))
            return [Piece(table, width, None, True)]
        comma = self.glyphs.sign(",", 0.6, lines.BETWEEN_FORMULAS)
        return self.bracketed([p for value, test in cases for p in (comma, *value, *test)][1:])

    def sum(self, node: syntax.Sum) -> list[Piece]:
        vocabulary, glyphs = self.vocabulary, self.glyphs
        index = glyphs.plain(node.index)
        body = self.indicator(node.condition, node.body) if node.condition else self.term(node.body)
        lower, upper = [index, glyphs.sign("in", 0.7), glyphs.word(node.over)], []
        if node.around:
            lower[-1:] = [glyphs.word("neighbours"), *self.bracketed([glyphs.plain(node.around)])]
        elif node.over == vocabulary.all_steps:
            lower, upper = (
                [index, glyphs.sign("==", 0.8), *self.number(0)],
                [glyphs.plain(vocabulary.end)],
            )
            upper += [] if vocabulary.is_continuous else [glyphs.sign("-", 0.8), *self.number(1)]
        form = "sum"
        if vocabulary.is_continuous and node.index == syntax.TIME:
            form, lower, body = "integral", lower[2:], [*body, self.thin, glyphs.word("d"), index]
        width = max(1.5, SCRIPT_SCALE * width_of(lower)) + 0.4
        upper = [self.box("limit", 0, upper)] if upper else []
        return [self.box(form, width, lower, upper), *lines.nested(body)]


def _is_plain_number(node: Node) -> bool:
    return isinstance(node, syntax.Number) and lines.numeral(node.value).replace(".", "").isdigit()


def _ends_in_sum(node: Node) -> bool:
    """A factor after such a node would seem to be part of the sum."""
    match node:
        case syntax.Negate(last) | syntax.Choice(_, last, syntax.Number(0)):
            return _ends_in_sum(last)
        case syntax.Chain(_, rest) if rest[-1][0] == "*":
            return _ends_in_sum(rest[-1][1])
    return isinstance(node, syntax.Sum)
