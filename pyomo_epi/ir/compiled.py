"""Call compiled functions on NumPy arrays without copies, over many steps or rows at once."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import Protocol

import casadi
import numpy as np

_WIDE = 2000
"""Past this many values in a step, a Python loop is cheaper than CasADi's copies of its inputs."""


class Compiled:
    """A CasADi function with dense inputs and outputs, called through its buffers."""

    def __init__(self, function: casadi.Function) -> None:
        self._function = function
        self._own = threading.local()

    def __call__(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> None:
        self.repeat([(inputs, outputs)])

    def repeat(self, calls: Sequence[tuple[Sequence[np.ndarray], Sequence[np.ndarray]]]) -> None:
        # A buffer holds work memory, so each thread keeps its own.
        if not hasattr(self._own, "buffer"):
            self._own.buffer = self._function.buffer()
        buffer, evaluate = self._own.buffer
        for inputs, outputs in calls:
            arrays = [_writable(array) for array in inputs]
            for number, array in enumerate(arrays):
                if array.size:
                    buffer.set_arg(number, array.data)
            for number, array in enumerate(outputs):
                if array.size:
                    buffer.set_res(number, array.ravel().data)
            evaluate()


def _writable(array: np.ndarray) -> np.ndarray:
    """A flat view or copy. CasADi refuses a read-only buffer, even as an input."""
    flat = np.asarray(array, float).ravel()
    return flat if flat.flags.writeable else flat.copy()


class RowFunction(Protocol):
    """An input has a row for each application or, if it is a vector, serves them all."""

    sizes: list[int]
    """Of a row of each output."""

    def over_rows(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> None: ...


class _CasadiRows:
    def __init__(self, function: casadi.Function, count: int, carries: bool) -> None:
        self.sizes = [function.nnz_out(number) for number in range(function.n_out())]
        self._count, self._carries = count, carries
        self._one_by_one = count == 1 or function.nnz_in() > _WIDE
        if not self._one_by_one:
            function = function.mapaccum(count) if carries else function.map(count)
        self._compiled = Compiled(function)

    def over_rows(self, inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray]) -> None:
        if self._one_by_one:
            calls = [
                ([a[row] if a.ndim == 2 else a for a in inputs], [a[row] for a in outputs])
                for row in range(self._count)
            ]
            self._compiled.repeat(calls)
        else:
            rows = [a if a.ndim == 2 else a[None].repeat(self._count, axis=0) for a in inputs]
            if self._carries:
                rows[0] = rows[0][0]
            self._compiled(rows, outputs)


class Repeated:
    """A function applied to each of `count` rows.

    If it `carries`, output 0 is the next input 0, and comes back with its start as a first row.
    """

    def __init__(
        self, function: casadi.Function | RowFunction, count: int, carries: bool = False
    ) -> None:
        self._count, self._carries = count, carries
        is_casadi = isinstance(function, casadi.Function)
        self._function = _CasadiRows(function, count, carries) if is_casadi else function

    def __call__(self, *inputs: np.ndarray) -> list[np.ndarray]:
        first, *others = self._function.sizes
        outputs = [np.empty((self._count, size)) for size in others]
        if not self._carries:
            outputs.insert(0, np.empty((self._count, first)))
            self._function.over_rows(inputs, outputs)
            return outputs
        carried = np.empty((self._count + 1, first))
        carried[0] = inputs[0]
        self._function.over_rows([carried[:-1], *inputs[1:]], [carried[1:], *outputs])
        return [carried, *outputs]
