"""Derivatives of chosen constraint rows with respect to the decisions, by adjoint passes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_epi.dynamics.passes import Dynamics, Trajectory


class RowJacobian:
    """A sparse matrix of fixed pattern. Row k is the gradient of constraint row `rows[k]`.

    A row that depends on a state takes an adjoint pass. Rows that hold only controls and share no
    step do not mix, so one pass serves a whole horizon of them.
    """

    def __init__(self, dynamics: Dynamics, rows: np.ndarray) -> None:
        self.dynamics, self.rows = dynamics, rows
        self._passes: dict[object, list[tuple[int, np.ndarray]]] = {}
        for number, (group, columns) in enumerate(self._patterns()):
            self._passes.setdefault(group, []).append((number, columns))
        entries = [entry for group in self._passes.values() for entry in group]
        none = np.zeros(0, dtype=np.int64)
        self.row_of = np.concatenate([none, *(np.full(len(at), row) for row, at in entries)])
        self.column_of = np.concatenate([none, *(at for _, at in entries)])

    @staticmethod
    def holds_states(dynamics: Dynamics, rows: np.ndarray) -> np.ndarray:
        """For each row, whether it may depend on more than the controls of its own step."""
        system = dynamics.system
        flags = ~system.rows_of_kind("change")
        for block in system.constraints:
            if block.kind == "path" and block.stage is not None:
                uses_state = dynamics.functions.stage.uses_state[block.outputs]
                in_steps = flags[block.rows][: system.horizon * len(uses_state)]
                in_steps[:] = np.tile(uses_state, system.horizon)
        return flags[rows]

    def _patterns(self) -> Iterator[tuple[object, np.ndarray]]:
        system = self.dynamics.system
        _, first = np.unique(system.slots, return_index=True)
        first_step = first // max(system.slots.shape[1], 1)
        longest_hold = max((control.hold for control in system.all_controls), default=1)
        holds_states = self.holds_states(self.dynamics, self.rows)
        for row, is_global in zip(self.rows, holds_states, strict=True):
            block, _, entry = system.locate(row)
            place = (row - block.start) // block.size
            step = int(block.steps[place])
            if block.kind == "change":
                own = system.decisions_of(control := system.control(block.name))[:, entry]
                period = step // control.hold
                yield ("change", period % 2), own[period - 1 : period + 1]
            elif is_global:
                yield row, np.flatnonzero(first_step <= step)
            else:
                # Steps that are a whole hold apart share no decision.
                group = block.start, entry, place % block.points, step % longest_hold
                yield group, system.slots[step]

    def values(self, trajectory: Trajectory) -> np.ndarray:
        parts = [np.zeros(0)]
        for group in self._passes.values():
            seeds = np.zeros_like(trajectory.rows)
            seeds[self.rows[[number for number, _ in group]]] = 1
            gradient = self.dynamics.adjoint(trajectory, seeds, cost_weight=0).gradient
            parts += [gradient[columns] for _, columns in group]
        return np.concatenate(parts)

    def dense(self, trajectory: Trajectory) -> np.ndarray:
        matrix = np.zeros((len(self.rows), len(trajectory.decisions)))
        matrix[self.row_of, self.column_of] = self.values(trajectory)
        return matrix
