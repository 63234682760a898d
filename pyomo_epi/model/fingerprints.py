"""Tell whether two expressions are equal, however they are spelt, without expanding them.

Each is evaluated exactly, at one arbitrary point, in the integers modulo a large prime. Unequal
rational functions almost never agree there (Schwartz, 1980, "Fast probabilistic algorithms for
verification of polynomial identities"). Any other function is a hash of its arguments.
"""

from __future__ import annotations

import hashlib
import math
import operator
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

from pyomo_epi.ir.sets import label_text
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Declarations
from pyomo_epi.model.interpreter import evaluate

_PRIME = 2**127 - 1
_RING = {"+": operator.add, "-": operator.sub, "*": operator.mul, "neg": operator.neg}
_NEIGHBOURS = 97
"""The neighbours of all cells are drawn from this many, so that nested sums meet the same ones."""

Entry = tuple[str, tuple[str, ...]]
"""A name, with a word for the value of each of its indices."""


class _Missing(Exception):
    """The definition that is its argument must be evaluated first."""


def _hash(*parts: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=15).digest())


@dataclass(frozen=True)
class Fingerprints:
    """A scope for the interpreter."""

    model: Declarations
    derived: Collection[str]
    """The names that stand for their formulas. Every other is a variable."""
    members: Mapping[str, str] = field(default_factory=dict)
    """A word for the value of each bound index. A free index is its own."""
    known: dict[Entry, int] = field(default_factory=dict)

    def compute(self, tree: syntax.Node) -> int:
        """It keeps its own stack, since a chain of definitions may be longer than Python's."""
        pending: list[Entry] = []
        while True:
            try:
                if not pending:
                    return self._value(tree)
                entry = self.model.names[pending[-1][0]]
                members = dict(zip((i.name for i in entry.indices), pending[-1][1], strict=True))
                value = replace(self, members=members)._value(entry.formula().tree)
                self.known[pending.pop()] = value
            except _Missing as missing:
                pending.append(missing.args[0])

    def number(self, value: float) -> int:
        if not math.isfinite(value):
            return _hash(value)
        return self.apply("/", *Fraction(repr(value)).as_integer_ratio())

    def name(self, node: syntax.Name) -> int:
        entry = self._entry(node)
        if node.name not in self.derived:
            return _hash(entry)
        if entry not in self.known:
            raise _Missing(entry)
        return self.known[entry]

    def apply(self, operation: str, *operands: int) -> int:
        if operation in _RING:
            return _RING[operation](*operands) % _PRIME  # type: ignore[operator]
        if operation == "/" and operands[1]:
            return operands[0] * pow(operands[1], -1, _PRIME) % _PRIME
        # A fraction or a variable is a huge number here, so this is a whole power.
        if operation == "^" and operands[1] < 2**16:
            return pow(operands[0], operands[1], _PRIME)
        return _hash(operation, operands)

    def choice(self, node: syntax.Choice) -> int:
        holds, then, otherwise = map(self._value, syntax.children(node))
        return (holds * then + (1 - holds) * otherwise) % _PRIME

    def sum(self, node: syntax.Sum) -> int:
        """Over two imagined members: with one, a product of sums would be the sum of products."""
        around = node.around and self._member(node.around)
        total = 0
        for count in range(2):
            member = f"{node.over} {_hash(around, count) % _NEIGHBOURS if around else count}"
            inner = replace(self, members={**self.members, node.index: member})
            holds = 1 if node.condition is None else inner._value(node.condition)
            total += _hash(member, around) * holds * inner._value(node.body)
        return total % _PRIME

    def extremum(self, node: syntax.Extremum) -> int:
        return _hash(node.function, sorted(map(self._value, node.operands)))

    def rounding(self, node: syntax.Rounding) -> int:
        return _hash(node.function, *map(self._value, node.operands))

    def delayed(self, node: syntax.Delayed) -> int:
        return _hash(self._entry(node.of), self._value(node.lag))

    def _value(self, node: syntax.Node) -> int:
        """A condition is a variable c, and its opposite is 1 - c."""
        match node:
            case syntax.Logic("not", (operand,)):
                return (1 - self._value(operand)) % _PRIME
            case syntax.Logic(word, operands):
                return _hash(word, sorted(map(self._value, operands)))
            case syntax.Member(index, over):
                return _hash(self._member(index), over)
            case syntax.Compare("==" | "!=" as sign, left, right):
                equal = _hash("==", sorted(map(self._side, (left, right))))
                return equal if sign == "==" else (1 - equal) % _PRIME
            case syntax.Compare(sign, left, right):
                low, high = (left, right) if sign in ("<", ">=") else (right, left)
                less = _hash("<", self.apply("-", self._value(low), self._value(high)))
                return less if sign in ("<", ">") else (1 - less) % _PRIME
        return evaluate(node, self)

    def _side(self, node: syntax.Node) -> str:
        if isinstance(node, syntax.Label):
            return self._member(node)
        if isinstance(node, syntax.Number):
            return repr(label_text(node.value))
        if isinstance(node, syntax.Name) and node.name in self.members:
            return self.members[node.name]
        if isinstance(node, syntax.Name) and node.name not in self.model.names:
            return node.name
        return str(self._value(node))

    def _entry(self, node: syntax.Name) -> Entry:
        return node.name, tuple(self._member(i) for i in node.indices if i != syntax.TIME)

    def _member(self, index: str | syntax.Label) -> str:
        return self.members.get(index, index) if isinstance(index, str) else repr(index.text)
