"""Find every time at which a value on a tape reaches zero, or a whole number.

This is interval bisection (Moore, Kearfott and Cloud 2009, Introduction to Interval Analysis,
chapter 8). An interval is given up only when arithmetic on its ends proves that it holds no root,
so no event is too narrow to be found.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from pyomo_epi.base.errors import ExpressionError
from pyomo_epi.base.limits import MAX_BREAKPOINTS
from pyomo_epi.ir.grid import RESOLUTION, round_times
from pyomo_epi.ir.tape import Operation, Tape, add_up_columns

_PARTS = 8
"""Cutting in eight takes a third of the rounds of cutting in two, and NumPy's cost is by call."""
_PRECISION = 1e-14
"""Of a root, as a share of the span: some fifty units in the last place."""


class Interval(NamedTuple):
    low: np.ndarray
    high: np.ndarray


def find_roots(
    tape: Tape, edges: np.ndarray, zeros: Collection[int], wholes: Collection[int] = ()
) -> np.ndarray:
    """The times at which one of the operations `zeros` is 0, or one of `wholes` a whole number.

    The tape's input `control` is the time, and its row k holds from edges[k] to edges[k + 1].
    """
    span, watched = edges[-1], {*zeros, *wholes}
    needed = _needed(tape, watched)
    rows, low, width = np.arange(len(edges) - 1), edges[:-1], np.diff(edges)
    most = MAX_BREAKPOINTS + 2 * len(rows)

    def may_hold_root(ranges: dict[int, Interval]) -> np.ndarray:
        found = np.zeros(len(rows), dtype=bool)
        for number in watched:
            least, largest = ranges[number]
            target = np.ceil(least) if number in wholes else 0
            found |= ((least <= target) & (target <= largest) & (least < largest)).any(axis=1)
        return found

    def enclose(start: np.ndarray, stop: np.ndarray) -> dict[int, Interval]:
        return _enclose(tape, needed, rows, Interval(start[:, None], stop[:, None]))

    while True:
        is_kept = may_hold_root(enclose(low, low + width))
        if is_kept.sum() > most:
            # Interval arithmetic cannot see that t - t is zero, so only true crossings are kept.
            first, last = enclose(low, low), enclose(low + width, low + width)
            is_kept = may_hold_root({n: _hull(first[n].low, last[n].low) for n in watched})
        if is_kept.sum() > most:
            raise ExpressionError(f"This switches more than {MAX_BREAKPOINTS:,} times.")
        rows, low, width = rows[is_kept], low[is_kept], width[is_kept]
        if width.max(initial=0) <= _PRECISION * span:
            return _centres(low + width / 2, span)
        low = (low[:, None] + width[:, None] * np.arange(_PARTS) / _PARTS).ravel()
        rows, width = np.repeat(rows, _PARTS), np.repeat(width / _PARTS, _PARTS)
        # Rounding must leave no gap between neighbours for a root to fall through.
        width = np.nextafter(np.nextafter(low + width, np.inf), np.inf) - low


def depends_on_time_alone(tape: Tape) -> list[int]:
    """The operations that use the input `control`, which is the time, and no state."""
    inputs: list[set[str]] = []
    for kind, operands, _, _ in tape.operations:
        inputs.append(
            {kind}.intersection(("state", "control")).union(*(inputs[o] for o in operands))
        )
    return [number for number, used in enumerate(inputs) if used == {"control"}]


def _centres(times: np.ndarray, span: float) -> np.ndarray:
    """One time for each cluster, and the round number that was meant if there is one."""
    times = np.sort(times)
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf) > RESOLUTION * span)
    centres = (times[starts] + times[np.roll(starts, -1) - 1]) / 2
    rounded = round_times(centres, span, 11)
    return np.where(np.abs(rounded - centres) <= 10 * _PRECISION * span, rounded, centres)


def _needed(tape: Tape, results: set[int]) -> list[int]:
    needed = set(results)
    for number in range(max(results, default=0), -1, -1):
        if number in needed:
            needed.update(tape.operations[number].operands)
    return sorted(needed)


@np.errstate(all="ignore")
def _enclose(
    tape: Tape, needed: list[int], rows: np.ndarray, time: Interval
) -> dict[int, Interval]:
    ranges: dict[int, Interval] = {}
    for number in needed:
        operation = tape.operations[number]
        if (numbers := tape.numbers_of(operation)) is not None:
            ranges[number] = Interval(*[numbers[rows * (len(numbers) > 1)]] * 2)
        elif operation.kind == "control":
            ranges[number] = time
        else:
            ranges[number] = _apply(operation, *(ranges[at] for at in operation.operands))
    return ranges


def _apply(operation: Operation, *operands: Interval) -> Interval:
    kind, _, size, data = operation
    x, y = operands[0], operands[-1]
    match kind:
        case "-":
            return Interval(x.low - y.high, x.high - y.low)
        case "neg":
            return Interval(-x.high, -x.low)
        case "*":
            return _product(x, y)
        case "/":
            return _product(x, _power(y, -1))
        case "power":
            return _power(x, data)
        case "^":
            return Interval(*np.exp(_product(y, Interval(*np.log(np.maximum(x, 0))))))
        case "log" | "sqrt":
            return Interval(*getattr(np, kind)(np.maximum(x, 0)))
        case "sin":
            return _wave(np.sin, x, np.pi / 2)
        case "cos":
            return _wave(np.cos, x, 0)
    # The rest rise with each operand, so each end of the result comes from the same ends.
    rising: dict[str, Callable[..., np.ndarray]] = {
        "+": np.add,
        "take": lambda values: values[:, data],
        "add_up": lambda values: add_up_columns(values, data, size),
        "guard": lambda flags, values: np.where(flags, values, 1),
        "choose": np.where,
    }
    function = rising.get(kind) or getattr(np, kind)
    return Interval(*(function(*ends) for ends in zip(*operands, strict=True)))


def _hull(*values: np.ndarray) -> Interval:
    return Interval(np.fmin.reduce(values), np.fmax.reduce(values))


def _product(x: Interval, y: Interval) -> Interval:
    return _hull(*(a * b for a in x for b in y))


def _power(x: Interval, exponent: float) -> Interval:
    x = Interval(*np.maximum(x, 0)) if exponent % 1 else x
    low, high = _hull(x.low**exponent, x.high**exponent)
    has_zero = (x.low <= 0) & (x.high >= 0)
    if exponent < 0:
        return Interval(np.where(has_zero, -np.inf, low), np.where(has_zero, np.inf, high))
    return Interval(np.where(has_zero & (exponent > 0), np.minimum(low, 0), low), high)


def _wave(function: Callable[[np.ndarray], np.ndarray], x: Interval, crest: float) -> Interval:
    def passes(angle: float) -> np.ndarray:
        return np.ceil((x.low - angle) / (2 * np.pi)) <= (x.high - angle) / (2 * np.pi)

    low, high = _hull(function(x.low), function(x.high))
    return Interval(np.where(passes(crest + np.pi), -1, low), np.where(passes(crest), 1, high))
