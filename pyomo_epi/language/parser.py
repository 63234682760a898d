"""Text to expression tree, by recursive descent. Knows no names: checking comes later."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

from pyomo_epi.base.errors import ExpressionError
from pyomo_epi.language.cursor import NOT_SMOOTH, Cursor
from pyomo_epi.language.tokens import Token
from pyomo_epi.model import syntax
from pyomo_epi.model.syntax import Node

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_NEIGHBOURS = ("neighbours", "neighbors")


# A study loads one model many times. The caches hold every expression of a large one.
@lru_cache(maxsize=4096)
def parse_expression(text: str) -> Node:
    parser = _Parser(text)
    return parser.whole(lambda: parser.number(parser.choice))


@lru_cache(maxsize=4096)
def parse_relation(text: str) -> syntax.Compare:
    """A constraint: two expressions with <=, >= or == between them."""
    parser = _Parser(text)
    tree = parser.whole(parser.choice)
    if isinstance(tree, syntax.Logic):
        raise ExpressionError("A constraint holds one comparison. Write two constraints.")
    if not isinstance(tree, syntax.Compare):
        raise ExpressionError(
            "A constraint needs <=, >= or == between two sides, as in 'I <= cap'. "
            "Put brackets around any 'a if condition else b' in it."
        )
    if tree.operator not in ("<=", ">=", "=="):
        raise ExpressionError(f"A constraint cannot use '{tree.operator}'. Write <=, >= or ==.")
    return tree


class _Parser(Cursor):
    def number(self, rule: Callable[[], Node]) -> Node:
        offset = self.next.offset
        return _as_number(rule(), offset)

    def condition(self) -> Node:
        offset = self.next.offset
        return _as_condition(self.logic("or"), offset)

    def choice(self) -> Node:
        offset = self.next.offset
        then = self.logic("or")
        if not self.accept("if"):
            return then
        condition = self.condition()
        self.expect("else", "'else'")
        otherwise = self.number(lambda: self.nested(self.choice))
        return syntax.Choice(condition, _as_number(then, offset), otherwise)

    def logic(self, operator: str) -> Node:
        offset = self.next.offset
        operands: list[Node] = []
        while not operands or self.accept(operator):
            operands.append(self.logic("and") if operator == "or" else self.comparison())
        if len(operands) == 1:
            return operands[0]
        return syntax.Logic(operator, tuple(_as_condition(part, offset) for part in operands))

    def comparison(self) -> Node:
        offset = self.next.offset
        if self.accept("not"):
            return syntax.Logic("not", (_as_condition(self.nested(self.comparison), offset),))
        left = self.chain("+", "-")
        if self.next.kind in ("in", "not") and isinstance(left, syntax.Name) and not left.indices:
            negated = self.accept("not")
            self.expect("in", "'in'")
            member = syntax.Member(left.name, self.expect("name", "the name of a set").text)
            return syntax.Logic("not", (member,)) if negated else member
        links = []
        while operator := self.accept(*_COMPARISONS):
            right = self.chain("+", "-")
            for side in (left, right):
                if not isinstance(side, syntax.Label):
                    _as_number(side, offset)
            links.append(syntax.Compare(operator.kind, left, right))
            left = right
        if len(links) > 1:
            return syntax.Logic("and", tuple(links))
        return links[0] if links else left

    def chain(self, *operators: str) -> Node:
        operand = (lambda: self.chain("*", "/")) if "+" in operators else self.signed
        offset = self.next.offset
        first = operand()
        rest = []
        while operator := self.accept(*operators):
            rest.append((operator.kind, self.number(operand)))
        return syntax.Chain(_as_number(first, offset), tuple(rest)) if rest else first

    def signed(self) -> Node:
        offset = self.next.offset
        if sign := self.accept("+", "-"):
            operand = self.number(lambda: self.nested(self.signed))
            return syntax.Negate(operand) if sign.kind == "-" else operand
        base = self.atom()
        if not self.accept("^"):
            return base
        return syntax.Power(_as_number(base, offset), self.number(lambda: self.nested(self.signed)))

    def atom(self) -> Node:
        if token := self.accept("number"):
            if math.isinf(float(token.text)):
                raise ExpressionError("This number is too large to hold.", token.offset)
            return syntax.Number(float(token.text))
        if token := self.accept("label"):
            return syntax.Label(token.text)
        if self.accept("("):
            inner = self.nested(self.choice)
            self.expect(")", "')'")
            return inner
        name = self.expect("name", "a number, a name or '('")
        if self.accept("("):
            return self.nested(lambda: self.call(name))
        entry = syntax.Name(name.text, self.indices(name) if self.accept("[") else (), name.offset)
        if self.next.kind == "(" and self.is_shifted_time(self.position + 1):
            self.accept("(")
            return self.nested(lambda: self.delayed(entry))
        if self.is_next_step(self.position + 1) and self.accept("("):
            written = _write_entry(name.text, entry.indices)
            raise ExpressionError(self.not_a_function(written), name.offset)
        return entry

    def delayed(self, entry: syntax.Name) -> Node:
        time = self.chain("+", "-")
        self.expect(")", "')'")
        assert isinstance(time, syntax.Chain)
        return _delayed(entry, time)

    def indices(self, name: Token) -> tuple[str | syntax.Label, ...]:
        indices: list[str | syntax.Label] = []
        while not indices or self.accept(","):
            token = self.accept("name", "label", "number") or self.unexpected("an index")
            indices.append(token.text if token.kind == "name" else syntax.Label(token.text))
        if self.next.kind in ("+", "-"):
            entry = _write_entry(name.text, indices[:-1])
            if self.next.kind == "+":
                mend = f"For the next value of a state write {entry}(t + 1)."
            else:
                mend = f"For a delay write {entry}(t - lag)."
            raise ExpressionError(f"An index cannot be shifted. {mend}", self.next.offset)
        self.expect("]", "']'")
        return tuple(indices)

    def call(self, name: Token) -> Node:
        if name.text == "sum":
            return self.sum()
        if name.text in syntax.EXTREMA:
            return self.extremum(name)
        if name.text in syntax.ROUNDINGS:
            return self.rounding(name)
        is_other = name.text not in (*syntax.FUNCTIONS, *NOT_SMOOTH)
        if is_other and self.is_shifted_time(self.position):
            return self.delayed(syntax.Name(name.text, (), name.offset))
        if name.text == "initial":
            return self.initial()
        if name.text not in syntax.FUNCTIONS:
            raise ExpressionError(self.not_a_function(name.text), name.offset)
        argument = self.number(self.choice)
        self.expect(")", "')'")
        return syntax.Call(name.text, argument)

    def extremum(self, name: Token) -> Node:
        is_shifted = self.is_shifted_time(self.position)
        operands = [self.number(self.choice)]
        while name.text != "abs" and self.accept(","):
            operands.append(self.number(self.choice))
        if self.next.kind == "for":
            raise ExpressionError(
                f"{name.text} does not run over a set. For the largest of many, add a control "
                "'peak' to minimise, with a path constraint such as I[r] <= peak.",
                name.offset,
            )
        self.expect(")", "')'")
        if name.text == "abs" or len(operands) > 1:
            return syntax.Extremum(name.text, tuple(operands))
        if is_shifted and isinstance(operands[0], syntax.Chain):
            return _delayed(syntax.Name(name.text, (), name.offset), operands[0])
        raise ExpressionError(
            f"{name.text} takes two or more values, as in {name.text}(a, b). For a peak over time, "
            "add a control 'peak' with hold = \"horizon\", and the path constraint I <= peak.",
            name.offset,
        )

    def rounding(self, name: Token) -> Node:
        operands = [self.number(self.choice)]
        if name.text == "mod":
            self.expect(",", "a comma and a period, as in mod(t, 7),")
            operands.append(self.number(self.choice))
        self.expect(")", "')'")
        return syntax.Rounding(name.text, tuple(operands))

    def initial(self) -> Node:
        state = self.expect("name", "the name of a state")
        indices = self.indices(state) if self.accept("[") else ()
        self.expect(")", "')'")
        return syntax.Name(syntax.initial_name(state.text), indices, state.offset)

    def sum(self) -> Node:
        body = self.number(self.choice)
        clauses: list[tuple[str, str, str | None, Node | None]] = []
        self.expect("for", "'for', as in sum(I[r] for r in region),")
        while not clauses or self.accept("for"):
            self.descend(1)
            index = self.expect("name", "the name of an index").text
            self.expect("in", "'in'")
            over, around = self.expect("name", "the name of a set").text, None
            if over in _NEIGHBOURS and self.accept("("):
                around = self.expect("name", "an index").text
                self.expect(")", "')'")
            clauses.append((index, over, around, self.condition() if self.accept("if") else None))
        self.descend(-len(clauses))
        self.expect(")", "')'")
        for clause in reversed(clauses):
            body = syntax.Sum(body, *clause)
        return body


def _write_entry(name: str, indices: Sequence[str | syntax.Label]) -> str:
    texts = [index if isinstance(index, str) else repr(index.text) for index in indices]
    return f"{name}[{','.join(texts)}]" if texts else name


def _delayed(entry: syntax.Name, time: syntax.Chain) -> syntax.Delayed:
    """From `t - a + b`, the lag `a - b`."""
    (sign, first), *rest = time.rest
    first = first if sign == "-" else syntax.Negate(first)
    others = tuple(("+" if sign == "-" else "-", term) for sign, term in rest)
    return syntax.Delayed(entry, syntax.Chain(first, others) if others else first)


def _as_number(node: Node, offset: int) -> Node:
    if syntax.is_condition(node):
        raise ExpressionError(
            "A condition is not a number. Write (1 if condition else 0); in a constraint, put "
            "brackets around the whole of any 'a if condition else b'.",
            offset,
        )
    if isinstance(node, syntax.Label):
        raise ExpressionError("Quoted text is a label, not a number. Remove the quotes.", offset)
    return node


def _as_condition(node: Node, offset: int) -> Node:
    if not syntax.is_condition(node):
        raise ExpressionError("A condition needs a comparison, as in 't >= 10'.", offset)
    return node
