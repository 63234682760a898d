"""Solve the full-horizon Pyomo NLP from a start, with automatic scaling.

This is direct transcription (Betts 2010, chapter 4), by the interior-point method of Wächter and
Biegler (2006).
"""

from __future__ import annotations

import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_epi.dynamics.guesses import between_bounds
from pyomo_epi.dynamics.measures import objective_scale, variable_scales
from pyomo_epi.dynamics.passes import Dynamics, Trajectory
from pyomo_epi.dynamics.scales import Scales
from pyomo_epi.ir.system import System
from pyomo_epi.solvers.monitor import Monitor
from pyomo_epi.solvers.nlp.bridge import PyomoNlp
from pyomo_epi.solvers.nlp.formulation import Formulation
from pyomo_epi.solvers.nlp.ipopt import SOLVED, Bounds, Point, Sizes, run_ipopt
from pyomo_epi.solvers.nlp.starts import Start, artificial_bounds, bound_multipliers_at
from pyomo_epi.solvers.primal_dual import PrimalDual

_KEPT_ROWS = 100_000
"""Built models are kept for reuse while their equations number less than this in all."""
_KEPT_MODELS = 4
"""A study goes between few structures: with and without a constraint, say."""
_built = threading.local()


class _Transcription:
    """A Pyomo model and its NLP. Columns are the states step by step, the decisions, and any
    stages of an implicit scheme."""

    def __init__(self, system: System, monitor: Monitor) -> None:
        with monitor.phase("pyomo"):
            self.formulation = stated = Formulation(system, reusable=True)
        with monitor.phase("bridge"):
            self.nlp = PyomoNlp(
                stated.model, [*stated.states.flat, *stated.decisions, *stated.stages.flat]
            )
            position = {id(row): number for number, row in enumerate(self.nlp.constraints)}
            self.equations = np.array([position[id(row)] for row in stated.equations.ravel()])
            self.collocation = np.array([position[id(row)] for row in stated.collocation.flat], int)
            self.is_row = np.array([row is not None for row in stated.rows], dtype=bool)
            self.rows = np.array([position[id(row)] for row in stated.rows[self.is_row]], dtype=int)
        self.bounded_columns = np.zeros(len(self.is_row), dtype=int)
        columns = np.arange(stated.states.size).reshape(stated.states.shape)
        spans = {state.name: state.span for state in system.states}
        for block in system.constraints:
            if block.kind == "bound":
                self.bounded_columns[block.rows] = columns[block.steps, spans[block.name]].ravel()
        self.bounded_columns = self.bounded_columns[~self.is_row]

    def by_row(
        self,
        of_equations: np.ndarray | float,
        of_rows: np.ndarray,
        of_stages: np.ndarray | float = 0,
    ) -> np.ndarray:
        values = np.empty(len(self.nlp.constraints))
        values[self.equations] = np.ravel(of_equations)
        values[self.collocation] = np.ravel(of_stages)
        values[self.rows] = of_rows[self.is_row]
        return values

    def bounds(self, dynamics: Dynamics, with_state_bounds: bool, floor: np.ndarray) -> Bounds:
        """`floor` has the artificial bounds, for states that are given no lower bound."""
        system, leeway = dynamics.system, np.where(dynamics.repeated_rows, np.inf, 0)
        lower, upper = floor.copy(), np.full_like(floor, np.inf)
        if with_state_bounds:
            own = system.row_lower[~self.is_row]
            lower[self.bounded_columns] = np.where(np.isinf(own), floor[self.bounded_columns], own)
            upper[self.bounded_columns] = system.row_upper[~self.is_row]
        lower[: len(system.initial)] = upper[: len(system.initial)] = system.initial
        rows = self.by_row(0, system.row_lower - leeway), self.by_row(0, system.row_upper + leeway)
        free = np.full(len(self.collocation), np.inf)
        return Bounds(np.r_[lower, system.lower, -free], np.r_[upper, system.upper, free], *rows)


def _stated(system: System, monitor: Monitor) -> _Transcription:
    """Systems of one structure share a model, so a study builds and differentiates it once."""
    kept: dict[str, _Transcription] = _built.__dict__.setdefault("models", {})
    stated = kept.pop(system.structure, None)
    while kept and (
        len(kept) >= _KEPT_MODELS or sum(len(one.equations) for one in kept.values()) > _KEPT_ROWS
    ):
        del kept[next(iter(kept))]
    if stated is None:
        stated = _Transcription(system, monitor)
    else:
        stated.formulation.take_numbers_of(system)
        stated.nlp.read_parameters()
    kept[system.structure] = stated
    return stated


def solve_full(
    dynamics: Dynamics, scales: Scales, start: Start, options: Mapping[str, Any], monitor: Monitor
) -> PrimalDual:
    system, at = dynamics.system, start.trajectory
    stated = _stated(system, monitor)
    point, sizes = _scaled_start(stated, dynamics, scales, start)
    floor = np.full(at.states.size, -np.inf)
    if start.has_artificial_bounds:
        floor = artificial_bounds(at.states, sizes.x[: floor.size].reshape(at.states.shape)).ravel()
    # A barrier on I >= 0 pushes hard on a tiny I. A start that needs no such bound goes without;
    # the certificate still checks it.
    is_priced = bool(point.bound_multipliers[: floor.size].any())
    bounds = stated.bounds(dynamics, is_priced or not start.knows_active_set, floor)
    with monitor.phase("ipopt"):
        all_options = {**start.options(), **options}
        run = run_ipopt(stated.nlp, bounds, point, sizes, all_options, monitor.record)

    states, decisions, _ = np.split(run.point.x, [floor.size, floor.size + len(system.lower)])
    is_on_floor = (states <= 0.99 * floor) & (bounds.lower[: floor.size] == floor)
    if run.status in SOLVED and is_on_floor.any():
        reached = dynamics.simulate(decisions)
        if reached.is_finite:
            # The state is no compartment after all: the optimum wants it below zero.
            onward = replace(start, trajectory=reached, has_artificial_bounds=False)
            again = solve_full(dynamics, scales, onward, options, monitor)
            return again._replace(iterations=run.iterations + again.iterations)
    found = np.zeros_like(at.rows)
    found[stated.is_row] = run.point.multipliers[stated.rows]
    found[~stated.is_row] = run.point.bound_multipliers[stated.bounded_columns]
    duals = -run.point.multipliers[stated.equations].reshape(system.horizon, -1)
    states = states.reshape(at.states.shape)
    states[0] = system.initial_state(decisions[system.slots])
    return PrimalDual(decisions, found, states, duals, run.iterations, run.message)


def _scaled_start(
    stated: _Transcription, dynamics: Dynamics, scales: Scales, start: Start
) -> tuple[Point, Sizes]:
    """The costates are the equations' multipliers, and H_u at a bound is that bound's."""
    system, at = dynamics.system, start.trajectory
    multipliers = np.zeros_like(at.rows) if start.multipliers is None else start.multipliers
    adjoint = dynamics.adjoint(at, multipliers)
    costates = np.nan_to_num(adjoint.costates, posinf=0, neginf=0)
    cost = max(scales.cost_at(at), scales.cost if start.multipliers is None else 0)
    scale = variable_scales(system, at.decisions, adjoint.curvature, cost)
    state_sizes = _state_sizes(dynamics, scales, at, costates / cost)
    on_states = np.zeros(at.states.size)
    on_states[stated.bounded_columns] = multipliers[~stated.is_row]
    held = np.append(on_states, bound_multipliers_at(system, at.decisions, adjoint.gradient, scale))
    stages, of_stages, stiffness = map(np.nan_to_num, dynamics.stages(at, multipliers, costates))
    stage_sizes = np.tile(state_sizes[1:], stages.shape[1] // len(system.initial))
    duals = stated.by_row(-costates[1:], multipliers, of_stages)
    rows = stated.by_row(state_sizes[1:], scales.rows, stage_sizes * np.maximum(stiffness, 1))
    x, x_sizes = (
        np.concatenate(parts, axis=None)
        for parts in ((at.states, at.decisions, stages), (state_sizes, scale, stage_sizes))
    )
    point = Point(x, duals, np.append(held, np.zeros(stages.size)))
    return point, Sizes(x_sizes, rows, objective_scale(system, cost))


def _state_sizes(
    dynamics: Dynamics, scales: Scales, at: Trajectory, costates: np.ndarray
) -> np.ndarray:
    """Each state's largest value, or less where a smaller error would move the cost or a limit.

    Ten infected among millions must be right to a fraction of one, while the epidemic still grows.
    `costates` are for a cost of 1.
    """
    system, states = dynamics.system, np.abs(at.states)
    largest = states.max(axis=0)
    if not largest.all():
        other = np.abs(dynamics.simulate(between_bounds(system, 0.5)).states).max(axis=0)
        largest = np.where(largest > 0, largest, np.nan_to_num(other, posinf=0))
    largest = np.where(largest > 0, largest, largest.max() or 1)
    influence = np.abs(costates)
    if (is_endpoint := system.rows_of_kind("final", "total")).any():
        on_limits = dynamics.adjoint(at, is_endpoint / scales.rows, cost_weight=0).costates
        influence = np.fmax(influence, np.abs(on_limits))
    with np.errstate(divide="ignore", over="ignore"):
        return np.clip(1 / influence, np.maximum(states, 1e-120 * largest), largest)
