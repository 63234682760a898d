"""Step through an expression's tokens, and word what is wrong at the one that comes next."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn

from pyomo_epi.base.errors import ExpressionError, did_you_mean
from pyomo_epi.base.limits import MAX_EXPRESSION_LENGTH, MAX_NESTING
from pyomo_epi.language.tokens import Token, tokenize
from pyomo_epi.model import syntax
from pyomo_epi.model.syntax import Node

NOT_SMOOTH = ("round", "sign", "heaviside")
_STEPS = ("t", "i", "k", "n")
_ENDS = ("T", "tf", "t_f", "Tf", "N", "end", "duration", "horizon")
_ALL_FUNCTIONS = (*syntax.FUNCTIONS, *syntax.EXTREMA, *syntax.ROUNDINGS)


class Cursor:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_EXPRESSION_LENGTH:
            raise ExpressionError(
                f"The expression is longer than the limit of {MAX_EXPRESSION_LENGTH:,} characters. "
                "Name its parts under [definitions]."
            )
        self.tokens = tokenize(text)
        self.position = 0
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def accept(self, *kinds: str) -> Token | None:
        if self.next.kind not in kinds:
            return None
        self.position += 1
        return self.tokens[self.position - 1]

    def expect(self, kind: str, wanted: str) -> Token:
        return self.accept(kind) or self.unexpected(wanted)

    def unexpected(self, wanted: str) -> NoReturn:
        token = self.next
        before = self.tokens[self.position - 1]
        follows_value = self.position > 0 and before.kind in ("number", "name", ")", "]")
        if token.kind == "end":
            message = f"The expression ends where {wanted} should follow."
        elif token.kind == "=":
            message = "Write only the right-hand side of an equation, and == to compare."
        elif token.kind == "," and before.kind == self.tokens[self.position + 1].kind == "number":
            after = self.tokens[self.position + 1].text
            message = f"For a decimal write {before.text}.{after}"
            message += f"; for thousands write {before.text}{after}" if len(after) == 3 else ""
        elif follows_value and token.kind in ("number", "name", "("):
            message = f"An operator is missing. For a product write {before.text}*{token.text}"
        else:
            message = f"Found '{token.text}' where {wanted} should be."
        raise ExpressionError(message, token.offset)

    def whole(self, rule: Callable[[], Node]) -> Node:
        tree = rule()
        if self.next.kind != "end":
            self.unexpected("an operator or the end")
        return tree

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.descend(1)
        tree = rule()
        self.descend(-1)
        return tree

    def descend(self, levels: int) -> None:
        self.depth += levels
        if self.depth > MAX_NESTING:
            raise ExpressionError(
                f"The expression nests deeper than the limit of {MAX_NESTING}. "
                "Name its parts under [definitions].",
                self.next.offset,
            )

    def is_shifted_time(self, position: int) -> bool:
        first = self.tokens[position]
        is_time = first.kind == "name" and first.text == syntax.TIME
        return is_time and self.tokens[position + 1].kind in ("+", "-")

    def is_next_step(self, position: int) -> bool:
        """Whether the tokens are `n + 1)` or `1 + t)`, as papers write the next step."""
        texts = [token.text for token in self.tokens[position : position + 4]]
        return any(texts in ([n, "+", "1", ")"], ["1", "+", n, ")"]) for n in _STEPS)

    def not_a_function(self, name: str) -> str:
        if name not in NOT_SMOOTH and self.is_next_step(self.position):
            return (
                f"For the next value of a state write {name}(t + 1), and for a product "
                f"{name}*(...)."
            )
        if self.next.text == "0" and self.tokens[self.position + 1].kind == ")":
            return f"For the value of a state at t = 0 write initial({name})."
        if self.next.text in ("i", "k", "n") and self.tokens[self.position + 1].kind == "-":
            return f"For a delay write {name}(t - lag), and for a product {name}*(...)."
        if self.next.text in _STEPS and self.tokens[self.position + 1].kind == ")":
            return f"Write {name}, not {name}({self.next.text}): a name is its value now."
        if self.next.text in _ENDS and self.tokens[self.position + 1].kind == ")":
            return (
                f"For the value at the final time write {name} alone, under 'final'. For a product "
                f"write {name}*{self.next.text}."
            )
        if name in NOT_SMOOTH:
            return (
                f"'{name}' is not smooth, so it is not offered. For a switch in time write "
                "'a if t < 10 else b'. For a switch on a state write max(0, I - cap), or a steep "
                "ramp such as min(1, max(0, (I - cap)/width))."
            )
        nearest = did_you_mean("log" if name == "ln" else name, _ALL_FUNCTIONS)
        return f"'{name}' is not a function. For a product write {name}*(...).{nearest}"
