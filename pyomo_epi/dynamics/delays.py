"""The forward and backward passes of a system whose states act after a lag.

Each pass is one CasADi map, which takes its steps in order. The inputs are views of its own output
array, each some rows behind, so a step reads what an earlier one wrote. Nothing is shifted or
copied, and a pass costs the same whatever the lag.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import casadi
import numpy as np

from pyomo_epi.ir.blocks import Delay
from pyomo_epi.ir.compiled import Compiled
from pyomo_epi.ir.system import System


def delayed_columns(system: System, kind: str) -> Iterator[tuple[Delay, slice]]:
    """Each delay of states or of controls, and where it stands in the tapes' input `control`."""
    start = system.slots.shape[1]
    for delay in system.delays:
        if delay.kind == kind:
            yield delay, slice(start, start + delay.size)
        start += delay.size


def add_advanced(system: System, kind: str, by_input: np.ndarray, totals: np.ndarray) -> None:
    """Add each step's derivatives by delayed values to those of the step they came from."""
    for delay, columns in delayed_columns(system, kind):
        origins = np.maximum(np.arange(len(by_input)) - delay.steps, 0)
        np.add.at(totals[:, delay.span], origins, by_input[:, columns])


def _symbols(function: casadi.Function) -> tuple[Any, list[Any]]:
    kind = casadi.SX if function.is_a("SXFunction") else casadi.MX
    return kind, [kind.sym("input", function.nnz_in(at)) for at in range(function.n_in())]


class _Loop:
    def __init__(self, system: System) -> None:
        self._horizon = system.horizon
        self._delays = list(delayed_columns(system, "state"))
        self._lags = sorted({delay.steps for delay, _ in self._delays})

    def _compiled(self, inputs: list[Any], outputs: list[Any]) -> Compiled:
        step = casadi.Function("step", inputs, [casadi.densify(one) for one in outputs])
        return Compiled(step.map(self._horizon))

    def _behind(self, rows: np.ndarray, lags: list[int]) -> list[np.ndarray]:
        """The last N rows, moved back by each lag."""
        return [rows[len(rows) - self._horizon - lag : len(rows) - lag] for lag in lags]

    def _repeated(self, row: np.ndarray) -> np.ndarray:
        return np.tile(row, (self._horizon, 1))


class DelayedForward(_Loop):
    def __init__(self, system: System, values: casadi.Function) -> None:
        super().__init__(system)
        kind, (state, control, *numbers) = _symbols(values)
        earlier = {lag: kind.sym("earlier", state.numel()) for lag in self._lags}
        filled = kind(control)
        for delay, columns in self._delays:
            filled[columns] = earlier[delay.steps][delay.span]
        inputs = [state, *earlier.values(), control, *numbers]
        self._run = self._compiled(inputs, values.call([state, filled, *numbers]))
        self._outputs = values.nnz_out(1)

    def __call__(
        self, initial: np.ndarray, controls: np.ndarray, fixed: np.ndarray, varying: np.ndarray
    ) -> list[np.ndarray]:
        """The states and the outputs. The delayed states in `controls` are not read."""
        states = np.tile(initial, (self._lags[-1] + self._horizon + 1, 1))
        outputs = np.empty((self._horizon, self._outputs))
        following, *known = self._behind(states, [0, 1, *(lag + 1 for lag in self._lags)])
        self._run([*known, controls, self._repeated(fixed), varying], [following, outputs])
        return [states[self._lags[-1] :], outputs]


class DelayedBackward(_Loop):
    """λ_i = ∂H_i/∂x_i + the sum over the lags d of ∂H_{i+d}/∂x_i. Rows run from the end."""

    def __init__(self, system: System, derivatives: casadi.Function) -> None:
        super().__init__(system)
        kind, inputs = _symbols(derivatives)
        later = {lag: kind.sym("later", system.control_width) for lag in self._lags}
        by_state, by_control = derivatives.call(inputs)
        for delay, columns in self._delays:
            by_state[delay.span] += later[delay.steps][columns]
        self._run = self._compiled([*later.values(), *inputs], [by_state, by_control])

    def __call__(
        self,
        at_end: list[np.ndarray],
        states: np.ndarray,
        controls: np.ndarray,
        fixed: np.ndarray,
        varying: np.ndarray,
        weights: np.ndarray,
    ) -> list[np.ndarray]:
        """`at_end` holds the terminal tape's derivatives by its state and its control."""
        costates = np.tile(at_end[0], (self._horizon + 1, 1))
        by_control = np.zeros((self._lags[-1] + self._horizon, controls.shape[1]))
        by_control[self._lags[-1] - 1] = at_end[1]
        own, *later = self._behind(by_control, [0, *self._lags])
        inputs = [costates[:-1], states, controls, self._repeated(fixed), varying, weights]
        self._run([*later, *inputs], [costates[1:], own])
        return [costates, own]
