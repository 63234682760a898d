"""How far a run on a grid is from the ODE itself, by the reference integrator."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_epi.dynamics.guesses import idle
from pyomo_epi.dynamics.ocp import Ocp
from pyomo_epi.dynamics.passes import Trajectory
from pyomo_epi.dynamics.scales import row_sizes_at
from pyomo_epi.integrators.reference import IntegrationError, Reference
from pyomo_epi.ir.blocks import Constraint
from pyomo_epi.ir.grid import TimeGrid
from pyomo_epi.ir.system import System
from pyomo_epi.model.declarations import AT_FINAL_STEP
from pyomo_epi.model.model import Model

STATE_ERROR = 1e-3
"""Within this, no curve is off by the width of its line."""
_NOISE = 1e-12
"""A state that stays below this share of the largest may be no more than rounding."""
_SAMPLES = np.linspace(0, 1, 17)
"""Of a limit in each smooth interval. A peak between two is missed by 1/256 of its own bend."""
_VALUES_AT_ONCE = 20_000
"""Intervals times states, which bounds the memory that the samples take."""


@dataclass(frozen=True)
class Accuracy:
    """What the same controls give in the ODE itself, by an adaptive integrator."""

    objective: float
    """The true J of these controls."""
    worst_violation: float
    """The largest miss of a constraint or a state's bound at any time, relative to its size."""
    objective_error: float
    """How far the result's own J is from the true one, relative to it."""
    state_error: float
    """The largest error of a state at a step, relative to that state's largest value."""


class Violation(NamedTuple):
    """The worst miss of one constraint."""

    size: float
    block: Constraint
    entry: int
    time: float
    value: float
    limit: float
    at_nodes: float
    """Its size if only the nodes are looked at."""


def measure_accuracy(
    model: Model, ocp: Ocp, at: Trajectory, least_cost: float = 0
) -> tuple[Accuracy, list[Violation]]:
    """An error in J is a share of `least_cost` if J is smaller. May raise IntegrationError."""
    system = ocp.system.settled_at(at.controls)
    if not system.grid.end:
        return Accuracy(system.sign * at.cost, 0, 0, 0), []
    is_dense = bool(system.rows_of_kind("path", "bound").any())
    reference = Reference(model, system.times, at.controls, at.states[0], is_dense)
    states, integrals = np.hsplit(reference.values(system.times), [len(system.initial)])
    final = reference.at(system.times[-1:]).evaluate(model.cost("final"))
    cost = float(integrals[-1, 0] + np.asarray(final).item())
    if not np.isfinite(cost):
        raise IntegrationError(system.grid.end)
    sizes = row_sizes_at(ocp.dynamics, ocp.scales, at) if len(at.rows) else at.rows
    violations = list(_violations(reference, system, sizes, integrals[-1, 1:]))
    accuracy = Accuracy(
        system.sign * cost,
        max([0.0, *(one.size for one in violations)]),
        abs(cost - at.cost) / (max(abs(cost), abs(at.cost), least_cost) or 1),
        relative_difference(at.states, states),
    )
    return accuracy, violations


def state_error(
    model: Model, ocp: Ocp, decisions: np.ndarray, truths: dict[int, np.ndarray]
) -> float:
    """Infinite if the run on the grid is not finite. May raise IntegrationError.

    `truths` keeps the true states by the number of steps, for other schemes under the same plan.
    """
    at = ocp.dynamics.simulate(decisions)
    times = ocp.system.settled_at(at.controls).times
    if not times[-1]:
        return 0
    if len(times) not in truths:
        truths[len(times)] = Reference(model, times, at.controls, at.states[0]).values(times)
    return relative_difference(at.states, truths[len(times)][:, : at.states.shape[1]])


def is_integrated_well(model: Model, ocp: Ocp) -> bool:
    """Whether the run without control follows the ODE."""
    try:
        return state_error(model, ocp, idle(ocp.system), {}) <= STATE_ERROR
    except IntegrationError:
        return False


@np.errstate(all="ignore")
def relative_difference(states: np.ndarray, truth: np.ndarray) -> float:
    """The largest, relative to each state's true peak. Infinite if either is not finite."""
    sizes = np.abs(truth).max(axis=0)
    sizes = np.where(sizes > 0, sizes, _NOISE * sizes.max() or np.finfo(float).tiny)
    return float(np.nan_to_num(np.abs(states - truth) / sizes, nan=np.inf, posinf=np.inf).max())


def _violations(
    reference: Reference, system: System, sizes: np.ndarray, totals: np.ndarray
) -> Iterator[Violation]:
    model, grid = reference.model, system.grid
    for block in system.constraints:
        if block.kind == "change" or not block.size:
            continue
        scales = sizes[block.rows].reshape(block.lower.shape)
        if block.kind in ("path", "bound"):
            yield _along_path(reference, grid, block, scales)
            continue
        end = grid.times[-1:]
        if block.kind == "total":
            values, totals = totals[None, : block.size], totals[block.size :]
        else:
            (relation,) = (one for one in model.relations if one.entry.name == block.name)
            values = np.asarray(reference.at(end).evaluate(relation.body))
        worst = _worst(block, end, values, np.clip(values, block.lower, block.upper), scales)
        yield worst._replace(at_nodes=worst.size)


def _along_path(
    reference: Reference, grid: TimeGrid, block: Constraint, scales: np.ndarray
) -> Violation:
    model, edges = reference.model, reference.edges
    relation = next((one for one in model.relations if one.entry.name == block.name), None)
    relation = relation if block.kind == "path" else None
    scale_rows = _nearest_limited(block)

    def worst_at(times: np.ndarray, inside: np.ndarray | None = None) -> Violation:
        lower, upper = block.lower[:1], block.upper[:1]
        if relation:
            values, limit = map(
                np.asarray, reference.at(times, inside).evaluate_all(relation.sides)
            )
            lower = np.full((1, 1), -np.inf) if relation.operator == "<=" else limit
            upper = np.full((1, 1), np.inf) if relation.operator == ">=" else limit
        else:
            (state,) = (one for one in model.states if one.name == block.name)
            values = reference.values(times)[:, state.span]
        steps = grid.position_of(times if inside is None else inside).astype(int)
        rows = scale_rows[np.minimum(steps * block.points, len(scales) - 1)]
        own = np.take_along_axis(scales, rows, axis=0)
        return _worst(block, times, values, np.clip(values, lower, upper), own)

    holds_at_end = not relation or model.varies_with(relation.body.tree) <= AT_FINAL_STEP
    count = max(_VALUES_AT_ONCE // reference.values(edges[:1]).size, 1)
    nodes = grid.times if holds_at_end else grid.times[:-1]
    at_nodes = [worst_at(nodes[at : at + count]) for at in range(0, len(nodes), count)]
    found = list(at_nodes)
    for first in range(0, len(edges) - 1, count):
        starts, stops = edges[:-1][first : first + count], edges[1:][first : first + count]
        times = starts[:, None] * (1 - _SAMPLES) + stops[:, None] * _SAMPLES
        inside = np.repeat((starts + stops) / 2, len(_SAMPLES))
        found += [worst_at(starts), worst_at(times.ravel(), inside)]
    worst = max(found, key=lambda one: one.size)
    return worst._replace(at_nodes=max(one.size for one in at_nodes))


def _nearest_limited(block: Constraint) -> np.ndarray:
    """For each row, the last one up to it that has a limit, or else the first that has."""
    has_limit = np.isfinite(block.lower) | np.isfinite(block.upper)
    rows = np.where(has_limit, np.arange(len(has_limit))[:, None], has_limit.argmax(axis=0))
    return np.maximum.accumulate(rows, axis=0)


@np.errstate(all="ignore")
def _worst(
    block: Constraint,
    times: np.ndarray,
    values: np.ndarray,
    allowed: np.ndarray,
    scales: np.ndarray,
) -> Violation:
    sizes = np.nan_to_num(np.abs(values - allowed) / scales)
    at = np.unravel_index(sizes.argmax(), sizes.shape)
    value, limit = (float(np.broadcast_to(one, sizes.shape)[at]) for one in (values, allowed))
    return Violation(float(sizes[at]), block, int(at[1]), float(times[at[0]]), value, limit, 0)
