"""The moves of the free decisions that keep the active constraint rows, to first order.

With few rows their gradients are orthonormalised outright. A path constraint can be active at
hundreds of steps, and its Jacobian in the controls alone is then large and dense. With the states
as further unknowns it is banded, so the projection comes from the sparse augmented system (Gould,
Hribar and Nocedal 2001) at a cost that is linear in the horizon.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from pyomo_epi.dynamics.ocp import Ocp
from pyomo_epi.dynamics.passes import Trajectory
from pyomo_epi.dynamics.row_jacobian import RowJacobian
from pyomo_epi.solvers import tolerances

_Entries = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Rows, columns and values of a sparse matrix, in shapes that broadcast."""


class NullSpace:
    """Moves are in units of each decision's `scale`. `of` gives None if the work is too great."""

    def __init__(self, gradients: np.ndarray, along_paths: Callable[..., np.ndarray], others: int):
        self._along_paths = along_paths
        lengths = np.linalg.norm(gradients, axis=1)
        is_usable = np.isfinite(lengths) & (lengths > 0)
        units = along_paths((gradients[is_usable] / lengths[is_usable, None]).T).T
        _, values, basis = np.linalg.svd(units, full_matrices=False)
        self._normals = basis[values > tolerances.RANK]
        self.is_regular = len(self._normals) == len(gradients)
        """Whether the rows are independent, leaving aside how path rows depend on each other."""
        self.dimension = gradients.shape[1] - len(self._normals) - others
        if self.dimension <= 0:
            # Path rows that repeat each other leave more free than their count suggests.
            left = self.project(np.random.default_rng(0).normal(size=gradients.shape[1:]))
            self.dimension = int(np.ceil(left @ left - 1e-6))

    def project(self, move: np.ndarray) -> np.ndarray:
        move = self._along_paths(move)
        return move - (self._normals @ move) @ self._normals

    @classmethod
    def of(
        cls, ocp: Ocp, at: Trajectory, rows: np.ndarray, free: np.ndarray, scale: np.ndarray
    ) -> NullSpace | None:
        system, work = ocp.system, tolerances.CURVATURE_WORK
        on_paths = rows[:0]
        if len(rows) > tolerances.FEW_ROWS:
            on_paths = rows[~system.rows_of_kind("final", "total")[rows]]
        if system.delays or system.free_initial:
            # The banded form knows only a step's own state, and a start that is fixed.
            on_paths = on_paths[~RowJacobian.holds_states(ocp.dynamics, on_paths)]
        dense = np.setdiff1d(rows, on_paths, assume_unique=True)
        if len(dense) * max(20 * len(scale), len(dense) * len(free) / 10, system.pass_work) > work:
            return None
        along_paths = (
            _sparse_projection(ocp, at, on_paths, free, scale) if len(on_paths) else np.copy
        )
        if along_paths is None:
            return None
        gradients = RowJacobian(ocp.dynamics, dense).dense(at)[:, free] * scale[free]
        return cls(gradients, along_paths, len(on_paths))


def _sparse_projection(
    ocp: Ocp, at: Trajectory, rows: np.ndarray, free: np.ndarray, scale: np.ndarray
) -> Callable[..., np.ndarray] | None:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    system, count = ocp.system, len(ocp.system.initial)
    on_states = RowJacobian.holds_states(ocp.dynamics, rows)
    later = system.horizon * count if on_states.any() else 0
    if later * (count + system.slots.shape[1]) ** 2 > tolerances.CURVATURE_WORK:
        return None
    local = RowJacobian(ocp.dynamics, rows[~on_states])
    parts = [(local.rows[local.row_of], local.column_of, local.values(at))]
    parts += _state_space(ocp, at, rows[on_states]) if later else []
    row, column, value = map(np.concatenate, zip(*map(_flat, parts), strict=True))
    sizes = np.abs(at.states).max(axis=0)
    sizes = np.tile(np.where(sizes > 0, sizes, 1), system.horizon + 1)
    by_row, by_column = np.append(ocp.scales.rows, sizes[count:]), np.append(scale, sizes)
    value = value * by_column[column] / by_row[row]
    if not np.isfinite(value).all():
        return None
    whole = sparse.csr_array((value, (row, column)), (len(by_row), len(by_column)))
    kept = whole[np.append(rows, len(at.rows) + np.arange(later))]
    kept = kept[:, np.append(free, len(scale) + count + np.arange(later))]
    on_moves = sparse.diags_array(np.append(np.ones(len(free)), np.zeros(later)))
    # A rounding error's worth of slack keeps the system regular when rows repeat each other.
    slack = sparse.diags_array(np.append(np.full(len(rows), -1e-16), np.zeros(later)))
    try:
        factors = splu(sparse.block_array([[on_moves, kept.T], [kept, slack]], format="csc"))
    except RuntimeError:
        return None

    def projected(moves: np.ndarray) -> np.ndarray:
        right = np.zeros((factors.shape[0], *moves.shape[1:]))
        right[: len(free)] = moves
        return factors.solve(right)[: len(free)] if moves.size else moves

    return projected


def _flat(entries: _Entries) -> list[np.ndarray]:
    return [part.ravel()[np.flatnonzero(entries[2])] for part in np.broadcast_arrays(*entries)]


def _state_space(ocp: Ocp, at: Trajectory, rows: np.ndarray) -> Iterator[_Entries]:
    """The linearised rows and equations. Equations follow the rows, and states the decisions."""
    system, dynamics, states = ocp.system, ocp.dynamics, at.states[:-1]
    of_states = len(at.decisions) + np.arange(at.states.size).reshape(at.states.shape)
    columns = np.hstack([of_states[:-1], system.slots])

    def slopes(state: int | None, output: int | None) -> np.ndarray:
        costates, weights = np.zeros_like(states), np.zeros_like(at.outputs)
        (weights if state is None else costates)[:, output if state is None else state] = 1
        return np.hstack(dynamics.each_derivative(costates, states, at.controls, weights)[:2])

    equations = len(at.rows) + np.arange(states.size).reshape(states.shape)
    yield equations, of_states[1:], np.full(states.shape, -1.0)
    for state in range(states.shape[1]):
        yield equations[:, [state]], columns, slopes(state, None)
    for block in system.constraints:
        own = rows[(block.start <= rows) & (rows < block.rows.stop)]
        steps, entries = np.divmod(own - block.start, block.points * block.size)
        for entry in np.unique(entries).tolist():
            within = (entries == entry) & (steps < system.horizon)
            by_step = slopes(None, (block.stage or 0) + entry)[steps[within]]
            yield own[within, None], columns[steps[within]], by_step
        for row, entry in zip(
            *(one[steps == system.horizon] for one in (own, entries)), strict=True
        ):
            weights = np.zeros_like(at.final_outputs)
            weights[block.terminal + entry] = 1
            last = dynamics.final_derivatives(at.states[-1], at.controls[-1], weights)[:2]
            yield row, np.append(of_states[-1], system.slots[-1]), np.concatenate(last)
