"""Tapes as SymPy expressions, and a limit on the time that SymPy may take over them."""

from __future__ import annotations

import contextlib
import itertools
import math
import sys
import time
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np
import sympy

from pyomo_epi.ir.tape import Tape, add_up_columns

_Found = TypeVar("_Found")
_CALLS_BETWEEN_CHECKS = 2000
_LARGEST_EXPONENT = 100
"""SymPy works out every digit of a whole power."""


class _OutOfTime(BaseException):
    """Not an Exception, which SymPy catches here and there."""


def within(seconds: float, work: Callable[[], _Found]) -> _Found | None:
    """None if the work takes more processor time than this.

    SymPy cannot be told to stop, and Windows has no alarm signal, so a profile hook keeps watch.
    """
    deadline, calls = time.thread_time() + seconds, itertools.count()

    def watch(frame: Any, event: str, argument: Any) -> None:
        # Other events also come while a generator is discarded, where an exception would be lost.
        is_due = event == "c_call" and next(calls) % _CALLS_BETWEEN_CHECKS == 0
        if is_due and time.thread_time() > deadline:
            raise _OutOfTime

    earlier = sys.getprofile()
    sys.setprofile(watch)
    try:
        with contextlib.suppress(_OutOfTime, RecursionError):
            return work()
        return None
    finally:
        sys.setprofile(earlier if callable(earlier) else None)


def rational(value: float) -> Any:
    """The fraction that was typed, such as 1/365 or 0.201, from its rounded value."""
    if not math.isfinite(value):
        return sympy.sympify(value)
    simple = Fraction(value).limit_denominator(100_000)
    is_simple = abs(simple - Fraction(value)) <= 1e-15 * abs(value)
    return sympy.Rational(simple if is_simple else f"{value:.15g}")


def _vector(entries: Any) -> np.ndarray:
    return np.fromiter(map(sympy.sympify, entries), dtype=object)


class _SympyAlgebra:
    """The tape of one step has no branches left in it, so it needs no `choose` and no `guard`."""

    def __init__(self, inputs: dict[str, Sequence[Any]], larger: Callable[[Any, Any], Any]) -> None:
        self._larger = larger
        self._inputs = {kind: _vector(entries) for kind, entries in inputs.items()}

    def input(self, kind: str, start: int, size: int) -> np.ndarray:
        return self._inputs[kind][start : start + size]

    def take(self, vector: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return vector[positions]

    def add_up(self, vector: np.ndarray, owners: np.ndarray, size: int) -> np.ndarray:
        return _vector(add_up_columns(vector[None, :], owners, size)[0])

    def call(self, function: str, *vectors: np.ndarray) -> np.ndarray:
        apply = self._larger if function == "maximum" else getattr(sympy, function)
        return _vector(map(apply, *vectors))

    def join(self, vectors: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(vectors)


def expressions_of(
    tape: Tape,
    states: Sequence[Any],
    lifted: Sequence[Any] = (),
    larger: Callable[[Any, Any], Any] = sympy.Max,
) -> list[Any]:
    """`lifted` are the symbols of the parameters that the tape takes as its controls."""
    inputs = {"state": states, "control": lifted, "fixed": [rational(one) for one in tape.fixed]}
    algebra: Any = _SympyAlgebra(inputs, larger)
    return [one.replace(_is_float_power, _exact_power) for one in tape.run(algebra)]


def _is_float_power(expression: Any) -> bool:
    return expression.is_Pow and expression.exp.is_Float and abs(expression.exp) < _LARGEST_EXPONENT


def _exact_power(power: Any) -> Any:
    return power.base ** rational(float(power.exp))
