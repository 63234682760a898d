"""Find the operations on a tape whose value an optimum always wants lower.

This is the sign analysis of disciplined convex programming (Grant, Boyd and Ye 2006): the signs of
the values go forwards, and those of the derivatives backwards. It may miss a case, but never errs.
"""

from __future__ import annotations

import numpy as np

from pyomo_epi.ir.system import System
from pyomo_epi.ir.tape import Operation, Tape

Signs = frozenset[int]
"""Which of -1 and 1 something can be. Empty if it is always zero."""
_PLUS, _MINUS, _BOTH = frozenset({1}), frozenset({-1}), frozenset({-1, 1})
_RISING = {"+", "take", "add_up", "guard", "choose", "maximum", "exp", "log", "sqrt", "tanh"}


def wanted_low(system: System, tape: Tape) -> set[int]:
    """Raising one of these moves no state, and helps neither the cost nor any constraint."""
    signs: list[Signs] = []
    for operation in tape.operations:
        signs.append(
            _value_signs(system, tape, operation, [signs[at] for at in operation.operands])
        )
    harm = [_BOTH if one.kind == "equation" else frozenset() for one in tape.operations]
    for result, own in zip(tape.results, _harm_of_results(system, tape), strict=True):
        harm[result] |= own
    for number, operation in reversed(list(enumerate(tape.operations))):
        slopes = _slope_signs(operation, [signs[at] for at in operation.operands])
        for operand, slope in zip(operation.operands, slopes, strict=True):
            harm[operand] |= _product(harm[number], slope)
    return {number for number, own in enumerate(harm) if own == _PLUS}


def _harm_of_results(system: System, tape: Tape) -> list[Signs]:
    """Whether each result does harm by rising (1), by falling (-1), or either way."""
    is_stage = tape is system.stage
    cost = len(system.initial) if is_stage else 0
    by_start = {cost: _PLUS}
    for block in system.constraints:
        if (start := block.stage if is_stage else block.terminal) is not None:
            sides = ((-1, block.lower), (1, block.upper))
            by_start[cost + start] = frozenset(s for s, limit in sides if np.isfinite(limit).any())
    sizes = [tape.operations[result].size for result in tape.results]
    return [by_start.get(start, _BOTH) for start in np.cumsum([0, *sizes[:-1]]).tolist()]


def _product(first: Signs, second: Signs) -> Signs:
    return frozenset(a * b for a in first for b in second)


def _of_numbers(*numbers: np.ndarray) -> Signs:
    return frozenset(sign for sign in _BOTH for part in numbers if (sign * part > 0).any())


def _value_signs(system: System, tape: Tape, operation: Operation, operands: list[Signs]) -> Signs:
    kind, _, size, data = operation
    if (numbers := tape.numbers_of(operation)) is not None:
        return _of_numbers(numbers)
    match kind:
        case "control" if data < system.slots.shape[1]:
            own = system.slots[:, data : data + size]
            return _of_numbers(system.lower[own], system.upper[own])
        case "+" | "take" | "add_up" | "tanh" | "guard" | "choose":
            return frozenset().union(*operands)
        case "-":
            return operands[0] | _product(_MINUS, operands[1])
        case "neg":
            return _product(_MINUS, operands[0])
        case "*" | "/":
            return _product(*operands)
        case "exp" | "sqrt":
            return _PLUS
        case "power" if data % 2 == 0 or operands[0] <= _PLUS:
            return _PLUS
        case "maximum":
            first, second = operation.operands
            is_absolute = tape.operations[second][:2] == ("neg", (first,))
            # A slack may stand above both, so it can always be positive.
            return _PLUS if is_absolute else _PLUS | (operands[0] & operands[1])
    return _BOTH


def _slope_signs(operation: Operation, operands: list[Signs]) -> list[Signs]:
    match operation.kind:
        case kind if kind in _RISING:
            return [_PLUS] * len(operands)
        case "-":
            return [_PLUS, _MINUS]
        case "neg":
            return [_MINUS]
        case "*":
            return operands[::-1]
        case "/" if operands[1] != _BOTH:
            return [operands[1], _product(_MINUS, operands[0])]
        case "power" if operands[0] <= _PLUS:
            return [_of_numbers(np.array(operation.data))]
    return [_BOTH] * len(operands)
