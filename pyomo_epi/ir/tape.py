"""One step of a model as a flat list of operations on vectors.

Sets, labels, parameters and t are gone by now: what is left is states, controls and numeric
coefficients. Two problems that differ only in their numbers have the same operations, so
derivatives and Pyomo models built for one serve the other.
"""

from __future__ import annotations

import hashlib
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from pyomo_epi.base.errors import ExpressionError
from pyomo_epi.base.limits import MAX_TERMS, MAX_VALUES

INPUTS = ("state", "control", "fixed", "varying")
OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


class Operation(NamedTuple):
    kind: str
    operands: tuple[int, ...]
    size: int
    data: Any = None


class Algebra(Protocol):
    """Vectors of CasADi or Pyomo values. A vector of one broadcasts."""

    def input(self, kind: str, start: int, size: int) -> Any: ...
    def take(self, vector: Any, positions: np.ndarray) -> Any: ...
    def add_up(self, vector: Any, owners: np.ndarray, size: int) -> Any:
        """Entry k is the sum of the entries whose owner is k. Owners are in rising order."""

    def call(self, function: str, vector: Any) -> Any:
        """Only an algebra that takes non-smooth tapes is asked for `maximum`, of two vectors."""

    def choose(self, flags: Any, mask: np.ndarray, then: Any, otherwise: Any) -> Any:
        """`flags` is the condition as a coefficient; `mask` is the same as numbers, by step."""

    def guard(self, flags: Any, vector: Any) -> Any:
        """The vector, cut off from derivatives wherever the branch that uses it is not taken."""

    def unknown(self, system: int, guess: Any) -> Any:
        """More unknowns of an implicit system. A system may use those that come before it."""

    def equation(self, system: int, residual: Any) -> None:
        """More of its equations, in the order of its unknowns: these values must be zero."""

    def join(self, vectors: Sequence[Any]) -> Any: ...


@dataclass(frozen=True, eq=False)
class Tape:
    operations: tuple[Operation, ...]
    results: tuple[int, ...]
    fixed: np.ndarray
    """Coefficients that are the same at every step."""
    varying: np.ndarray
    """Coefficients by step: [steps, coefficients]."""

    @property
    def work(self) -> int:
        """Scalar operations in one step."""
        return sum(operation.size for operation in self.operations)

    @cached_property
    def unknown_count(self) -> int:
        """The values in one step that implicit equations define, such as collocation stages."""
        return sum(size for kind, _, size, _ in self.operations if kind == "unknown")

    @cached_property
    def structure(self) -> str:
        """The same for two tapes that differ only in their coefficients, and so in their steps."""
        digest = hashlib.sha256(
            repr((self.results, len(self.fixed), self.varying.shape[1])).encode()
        )
        for *head, data in self.operations:
            digest.update(repr(head).encode())
            if head[0] != "choose":
                digest.update(data.tobytes() if hasattr(data, "tobytes") else repr(data).encode())
        return digest.hexdigest()

    def numbers_of(self, operation: Operation) -> np.ndarray | None:
        """[steps or 1, size], if the operation only reads coefficients."""
        if operation.kind not in ("fixed", "varying"):
            return None
        table = self.fixed[None, :] if operation.kind == "fixed" else self.varying
        return table[:, operation.data : operation.data + operation.size]

    def with_result(self, position: int, source: int, factor: float) -> Tape:
        """A copy whose one-entry result at `position` is `factor` times the entry at `source`."""
        starts = np.cumsum([0, *(self.operations[result].size for result in self.results)])
        target, origin = np.searchsorted(starts, [position, source], "right") - 1
        end = len(self.operations)
        added = (
            Operation("take", (self.results[origin],), 1, np.array([source - starts[origin]])),
            Operation("fixed", (), 1, len(self.fixed)),
            Operation("*", (end, end + 1), 1),
        )
        results = (*self.results[:target], end + 2, *self.results[target + 1 :])
        return Tape(self.operations + added, results, np.append(self.fixed, factor), self.varying)

    def run(self, algebra: Algebra) -> Any:
        """The results, joined in one vector."""
        values: list[Any] = []
        for kind, operand_ids, size, data in self.operations:
            operands = [values[operand] for operand in operand_ids]
            if kind in INPUTS:
                value = algebra.input(kind, data, size)
            elif kind in OPERATORS:
                value = OPERATORS[kind](*operands)
            elif kind == "power":
                value = operands[0] ** data
            elif kind == "neg":
                value = -operands[0]
            elif kind == "take":
                value = algebra.take(operands[0], data)
            elif kind == "add_up":
                value = algebra.add_up(operands[0], data, size)
            elif kind in ("unknown", "equation"):
                value = getattr(algebra, kind)(data, *operands)
            elif kind == "guard":
                value = algebra.guard(*operands)
            elif kind == "choose":
                value = algebra.choose(operands[0], data, operands[1], operands[2])
            else:
                value = algebra.call(kind, *operands)
            values.append(value)
        return algebra.join([values[result] for result in self.results])


class Wire(NamedTuple):
    """The result of an operation on a tape that is being written."""

    id: int
    size: int


Value = Wire | np.ndarray
"""A vector that depends on states or controls, or else its numbers: [steps or 1, size or 1]."""


def size_of(value: Value) -> int:
    return value.size if isinstance(value, Wire) else value.shape[1]


def check_size(count: int, limit: int = MAX_VALUES, what: str = "values over the horizon") -> None:
    if count > limit:
        raise ExpressionError(f"This needs {count:,} {what}; the limit is {limit:,}.")


class TapeWriter:
    """Arithmetic on Values. Numbers are worked out at once; the rest goes on the tape."""

    def __init__(self, steps: int) -> None:
        self.steps = steps
        self.operations: list[Operation] = []
        self.coefficients: dict[str, list[np.ndarray]] = {"fixed": [], "varying": []}
        self.counts = {"fixed": 0, "varying": 0}
        self.work = 0
        self._systems = 0

    def emit(self, kind: str, operands: Sequence[Value], size: int, data: Any = None) -> Wire:
        self.work += size
        check_size(self.work, MAX_TERMS, "terms in each step")
        ids = tuple(self.wire(operand).id for operand in operands)
        self.operations.append(Operation(kind, ids, size, data))
        return Wire(len(self.operations) - 1, size)

    def wire(self, value: Value) -> Wire:
        if isinstance(value, Wire):
            return value
        kind = "fixed" if len(value) == 1 else "varying"
        start = self.counts[kind]
        self.counts[kind] += value.shape[1]
        check_size(self.counts[kind] * len(value))
        self.coefficients[kind].append(value)
        return self.emit(kind, (), value.shape[1], start)

    def apply(self, kind: str, *operands: Value) -> Value:
        size = max(map(size_of, operands)) if all(map(size_of, operands)) else 0
        numbers = [operand for operand in operands if isinstance(operand, np.ndarray)]
        if len(numbers) == len(operands):
            check_size(size * max(map(len, numbers)))
            function = OPERATORS.get(kind) or getattr(np, "negative" if kind == "neg" else kind)
            with np.errstate(all="ignore"):
                return function(*numbers)
        exponent = operands[-1]
        if kind == "^" and isinstance(exponent, np.ndarray) and exponent.size == 1:
            # A literal exponent keeps the derivatives of x^2 and x^1 finite at x = 0.
            return self.emit("power", operands[:1], size, float(exponent[0, 0]))
        return self.emit(kind, operands, size)

    def maximum(self, first: Value, second: Value) -> Value:
        """On the tape, a number that is one of the two stands second, and is finite."""
        if isinstance(first, np.ndarray):
            first, second = second, first
        if isinstance(first, np.ndarray):
            return self.apply("maximum", first, second)
        if isinstance(second, Wire) or not (is_absent := second == -np.inf).any():
            size = max(size_of(first), size_of(second))
            return self.emit("maximum", (self.widen(first, size), self.widen(second, size)), size)
        if is_absent.all():
            return self.widen(first, max(first.size, size_of(second)))
        return self.choose(is_absent, first, self.maximum(first, np.where(is_absent, 0, second)))

    def take(self, value: Value, positions: np.ndarray) -> Value:
        if size_of(value) == 1 or np.array_equal(positions, np.arange(size_of(value))):
            return value
        return self._gather(value, positions)

    def widen(self, value: Value, size: int) -> Value:
        return value if size_of(value) == size else self._gather(value, np.zeros(size, np.int64))

    def _gather(self, value: Value, positions: np.ndarray) -> Value:
        if isinstance(value, Wire):
            return self.emit("take", (value,), len(positions), positions)
        check_size(len(value) * len(positions))
        return value[:, positions]

    def add_up(self, value: Value, owners: np.ndarray, size: int) -> Value:
        if np.array_equal(owners, np.arange(size)):
            return value
        value = self.widen(value, len(owners))
        if isinstance(value, Wire):
            return self.emit("add_up", (value,), size, owners)
        check_size(len(value) * size)
        return add_up_columns(value, owners, size)

    def choose(self, mask: np.ndarray, then: Value, otherwise: Value) -> Value:
        size = max(map(size_of, (mask, then, otherwise)))
        check_size(len(mask) * size)
        if isinstance(then, np.ndarray) and isinstance(otherwise, np.ndarray):
            return np.where(mask, then, otherwise)
        branches = (self.widen(then, size), self.widen(otherwise, size))
        mask = np.broadcast_to(mask, (len(mask), size))
        return self.emit("choose", (mask.astype(float), *branches), size, mask)

    def guard(self, mask: np.ndarray, value: Value) -> Value:
        """A branch is computed even at steps that do not take it, where it may divide by zero."""
        size = max(size_of(mask), size_of(value))
        if isinstance(value, Wire):
            return self.emit("guard", (mask.astype(float), self.widen(value, size)), size)
        is_harmless = np.isfinite(value).all() and value.all()
        return value if is_harmless else self.choose(mask, value, np.ones((1, 1)))

    def add_unknowns(self, guesses: Sequence[Value]) -> list[Value]:
        """Begin an implicit system. `add_equation` must then be called for each, in order.

        The unknowns are whole copies of the states, which is how the solvers name and scale them.
        """
        self._systems += 1
        return [self.emit("unknown", (one,), size_of(one), self._systems) for one in guesses]

    def add_equation(self, residual: Value) -> None:
        self.emit("equation", (residual,), size_of(residual), self._systems)

    def finish(self, results: Sequence[Value]) -> Tape:
        ids = tuple(self.wire(result).id for result in results)
        fixed = np.hstack([np.zeros((1, 0)), *self.coefficients["fixed"]])[0]
        varying = np.hstack([np.zeros((self.steps, 0)), *self.coefficients["varying"]])
        return Tape(tuple(self.operations), ids, fixed, varying)


def add_up_columns(table: np.ndarray, owners: np.ndarray, size: int) -> np.ndarray:
    """`Algebra.add_up` for arrays of numbers or of objects, with a row for each step."""
    totals = np.zeros((len(table), size), dtype=table.dtype)
    present, starts = np.unique(owners, return_index=True)
    if len(present):
        totals[:, present] = np.add.reduceat(table, starts, axis=1)
    return totals
