"""Terms that differ only in their variables and numbers: differentiated once, evaluated at once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial, reduce
from typing import Any

import casadi
import numpy as np

from pyomo_epi.ir.compiled import Repeated
from pyomo_epi.solvers.nlp.shapes import CONSTANT, UNUSED, VARIABLE, Group, Key, Shape, shape_of
from pyomo_epi.solvers.nlp.templates import Template


class Terms:
    """A vector function of some variables and numbers, and the places where a model applies it.

    `columns`, `numbers` and `rows` have a line for each place: the function's variables there,
    its numbers, and the row of the NLP that each of its values adds to.
    """

    numbers: np.ndarray

    def __init__(
        self, values: casadi.SX, leaves: list[casadi.SX], columns: np.ndarray, rows: np.ndarray
    ) -> None:
        self.columns, self.rows = columns, rows
        variables, weights = leaves[0], casadi.SX.sym("weight", values.numel())
        jacobian = casadi.jacobian(values, variables)
        hessian = casadi.tril(casadi.hessian(casadi.dot(weights, values), variables)[0])
        self._value = self._repeated(leaves, casadi.densify(values))
        self._jacobian = self._repeated(leaves, jacobian)
        self._hessian = self._repeated([*leaves, weights], hessian)

        of, by = jacobian.sparsity().get_triplet()
        self.jacobian_at = (rows[:, of].ravel(), columns[:, by].ravel())
        below, above = hessian.sparsity().get_triplet()
        first, second = columns[:, below], columns[:, above]
        self.hessian_at = (np.maximum(first, second).ravel(), np.minimum(first, second).ravel())
        # Where two stand-ins are one variable, an entry and its mirror both fall on the diagonal.
        self._mirrored = np.nonzero((first == second) & np.not_equal(below, above))

    @classmethod
    def of_group(cls, key: Key, group: Group, columns: dict[int, int]) -> Terms:
        count = len(group.rows)
        at = looked_up(group.variables, columns).reshape(count, len(group.variables) // count)
        numbers = np.reshape(group.numbers, (count, len(group.numbers) // count))
        leaves = [casadi.SX.sym("leaf", table.shape[1]) for table in (at, numbers)]
        variables, constants = (
            [0.0 if place in zeros else leaf for place, leaf in enumerate(symbols.elements())]
            for symbols, zeros in zip(leaves, (key.zero_variables, key.zero_numbers), strict=True)
        )
        values = _in_casadi(key.shape, variables, constants)
        terms = cls(values, leaves, at, np.array(group.rows)[:, None])
        terms.numbers = numbers
        return terms

    @classmethod
    def of_template(cls, template: Template, rows: Sequence[int], columns: dict[int, int]) -> Terms:
        """`rows` has the row of each instance of the template."""
        by_step = np.reshape(rows, (template.steps, -1))
        is_used = (by_step != UNUSED).any(axis=0)
        shape, variables, constants = shape_of(template.expressions[is_used], is_template=True)
        stand_ins = (template.stand_in_variables, template.stand_in_numbers)
        leaves = [casadi.SX.sym("leaf", len(some)) for some in stand_ins]
        symbols = {
            id(stand_in): symbol
            for some, vector in zip(stand_ins, leaves, strict=True)
            for stand_in, symbol in zip(some, vector.elements(), strict=True)
        }
        given = ([symbols.get(id(leaf), leaf) for leaf in some] for some in (variables, constants))
        at = looked_up(template.variables().ravel(), columns).reshape(template.steps, -1)
        terms = cls(_in_casadi(shape, *given), leaves, at, by_step[:, is_used])
        terms.numbers = template.numbers()
        return terms

    def value(self, x: np.ndarray) -> np.ndarray:
        return self._value(x[self.columns], self.numbers)[0]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._jacobian(x[self.columns], self.numbers)[0]

    def hessian(self, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """That of the sum of the NLP's rows, each times its weight."""
        entries = self._hessian(x[self.columns], self.numbers, weights[self.rows])[0]
        entries[self._mirrored] *= 2
        return entries

    def _repeated(self, inputs: list[casadi.SX], matrix: casadi.SX) -> Repeated:
        nonzeros = casadi.sparsity_cast(matrix, casadi.Sparsity.dense(matrix.nnz(), 1))
        return Repeated(casadi.Function("terms", inputs, [nonzeros]), len(self.rows))


def looked_up(items: Sequence[Any] | np.ndarray, positions: dict[int, int]) -> np.ndarray:
    return np.fromiter(map(positions.__getitem__, map(id, items)), np.int64, len(items))


def _in_casadi(shape: Shape, variables: Iterable[Any], constants: Iterable[Any]) -> casadi.SX:
    """A shape's expressions in CasADi, with the given symbols or numbers for its leaves."""
    leaves = {VARIABLE: iter(variables), CONSTANT: iter(constants)}
    stack: list[Any] = []
    earlier: list[Any] = []
    for token in shape:
        if isinstance(token, int) and token >= 0:
            stack.append(earlier[token])
            continue
        if token in leaves:
            leaf = next(leaves[token])
            result = leaf if isinstance(leaf, casadi.SX) else casadi.SX(float(leaf))
        else:
            count, operation = _operation(token)
            result = operation(*reversed([stack.pop() for _ in range(count)]))
        stack.append(result)
        if token != CONSTANT:
            earlier.append(result)
    return casadi.vertcat(*stack)


def _operation(token: Any) -> tuple[int, Callable[..., Any]]:
    """The number of operands that a token takes, and what it does with them."""
    if isinstance(token, int):
        return -1 - token, lambda first=_ZERO, *rest: reduce(_add, rest, first)
    if isinstance(token, tuple):
        return 1, lambda base: base ** token[0]
    return _OPERATIONS.get(token) or (1, getattr(casadi, token))


def _power_by_number(base: casadi.SX, exponent: casadi.SX) -> casadi.SX:
    """With finite derivatives at a base of zero, should the exponent turn out to be 0 or 1."""
    is_affine = exponent * (exponent - 1) == 0
    curved = casadi.if_else(is_affine, 1, base) ** exponent
    return casadi.if_else(is_affine, 1 - exponent + exponent * base, curved)


_ZERO = casadi.SX(0)
# SX.binary takes a seventh of the time of an operator, which tries each of CasADi's types.
_add = partial(casadi.SX.binary, casadi.OP_ADD)
_OPERATIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "same": (1, lambda operand: operand),
    "neg": (1, lambda operand: -operand),
    "*": (2, partial(casadi.SX.binary, casadi.OP_MUL)),
    "/": (2, partial(casadi.SX.binary, casadi.OP_DIV)),
    "^": (2, lambda base, exponent: base if base.is_zero() else base**exponent),
    "^ number": (2, _power_by_number),
    "if": (3, casadi.if_else),
}
