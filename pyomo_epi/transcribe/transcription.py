"""Write a model's equations, objective and limits on a time grid: the System.

This is direct transcription: Betts (2010), Practical Methods for Optimal Control and Estimation
Using Nonlinear Programming, chapter 4.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from pyomo_epi.integrators import Integrator
from pyomo_epi.integrators.integrator import advance
from pyomo_epi.ir.blocks import Constraint, Delay, FreeInitial
from pyomo_epi.ir.grid import TimeGrid
from pyomo_epi.ir.system import System
from pyomo_epi.ir.tape import check_size
from pyomo_epi.model import syntax
from pyomo_epi.model.breakpoints import find_breakpoints, merge_times
from pyomo_epi.model.declarations import DURATION
from pyomo_epi.model.model import Model
from pyomo_epi.transcribe.decisions import Decisions, lay_out_inputs, lay_out_states
from pyomo_epi.transcribe.limits import Limits, change_limits
from pyomo_epi.transcribe.pieces import Pieces
from pyomo_epi.transcribe.step import StepWriter


def transcribe(
    model: Model, grid: TimeGrid, integrator: Integrator | None, switched_off: Collection[str] = ()
) -> System:
    """Difference equations take no integrator. A control that is switched off stays `off`."""
    states = list(lay_out_states(model, grid))
    inputs = list(lay_out_inputs(model, grid, switched_off))
    delays: list[Delay] = []
    stage = StepWriter(model, grid, np.arange(grid.horizon), delays)
    terminal = StepWriter(model, grid, np.array([grid.horizon]), delays)
    groups = [model.rates_and_integrands, *(r.sides for r in model.relations if r.kind == "path")]
    breakpoints = merge_times(grid.end, *(find_breakpoints(model, one).times for one in groups))
    pieces = Pieces.cut(grid, stage.steps, breakpoints)
    if integrator:
        path, (running, *totals) = stage.integrate(integrator, pieces, model.integrands)
    else:
        path = [stage.states, stage.now.rhs()]
        running, *totals = stage.now.evaluate_all(model.integrands)
    stage.output(running)
    terminal.output(terminal.now.evaluate(model.cost("final")))

    limits = Limits(stage, terminal, pieces, path)
    constraints = [
        limits.along_path(one)
        if one.kind == "path"
        else limits.endpoint(one, totals.pop(0) if one.kind == "total" else None)
        for one in model.relations
    ]
    constraints += [*limits.state_bounds(states), *change_limits(inputs, grid.horizon)]
    starts = np.cumsum([0, *(block.lower.size for block in constraints)])
    check_size(int(starts[-1]))
    lower, upper, off = (
        np.concatenate([[], *(getattr(one, side).ravel() for one in inputs)])
        for side in ("lower", "upper", "off")
    )
    count = len(model.section("controls"))
    hidden = {one.block.name: one.block for one in inputs[count:]}
    return System(
        grid=grid,
        sign=-1.0 if model.maximize else 1.0,
        states=model.states,
        controls=tuple(one.block for one in inputs[:count]),
        constraints=tuple(
            replace(block, start=int(start))
            for block, start in zip(constraints, starts, strict=False)
        ),
        initial=np.concatenate([state.initial for state in states]),
        slots=_slots(inputs, grid.horizon),
        lower=lower,
        upper=upper,
        off=off,
        stage=stage.writer.finish([*path[-1], *stage.outputs]),
        terminal=terminal.writer.finish(terminal.outputs),
        sources={
            **{("equation", name): entry.formula() for name, entry in model.equations.items()},
            **{("objective", part): formula for part, formula in model.objective.items()},
            **{("constraint", one.entry.name): one.body.source for one in model.relations},
        },
        calendar=model.dating.calendar,
        hidden=tuple(hidden.values()),
        free_duration=hidden.get(DURATION),
        free_initial=tuple(
            FreeInitial(state, hidden[name])
            for state in model.states
            if (name := syntax.initial_name(state.name)) in hidden
        ),
        delays=tuple(delays),
        warnings=(
            *_on_instants(model),
            *_on_idle_limits(model, constraints),
            *(text for one in inputs for text in one.warnings),
        ),
    )


def sample_rates(model: Model, system: System, fraction: float) -> System:
    """The system in Euler steps that read the model at one fraction of each step.

    So a step's change is its length times the rates there. As in a hand-written scheme, a switch
    is read at that very time. The model must have no delays.
    """
    step = StepWriter(model, system.grid, np.arange(system.horizon), [])
    point, writer = step.at(step.states, np.full((1, 1), fraction)), step.writer
    slopes = [point.evaluate_all(model.rates_and_integrands)]
    results = advance(writer, step.states, system.grid.lengths(step.steps), [1], slopes)
    results, totals = results[: len(step.states) + 1], results[len(step.states) + 1 :]
    states = {block.name: x for block, x in zip(model.states, step.states, strict=True)}
    bodies = {one.entry.name: one.body for one in model.relations}
    for block in system.constraints:
        if block.kind == "total":
            results.append(totals.pop(0))
        elif block.kind in ("path", "bound"):
            own = point.evaluate(bodies[block.name]) if block.is_declared else states[block.name]
            results += [own] * block.points
    return replace(system, stage=writer.finish(results))


def _on_instants(model: Model) -> Iterator[str]:
    for time in find_breakpoints(model, model.rates_and_integrands).instants[:1]:
        yield (
            f"A condition in a rate or an integral differs at t = {time:g} alone, and one instant "
            f"adds nothing. For an event that lasts, write a period: {time:g} <= t < {time + 1:g}."
        )


def _on_idle_limits(model: Model, constraints: Sequence[Constraint]) -> Iterator[str]:
    for relation, block in zip(model.relations, constraints, strict=False):
        is_idle = np.isinf(block.lower).all() and np.isinf(block.upper).all() and block.size
        if is_idle and model.switches_in(relation.limit.tree):
            unit = "time" if model.is_continuous else "step"
            yield f"The constraint {block.name} has a limit at no {unit} from 0 to {model.end:g}."


def _slots(inputs: Sequence[Decisions], horizon: int) -> np.ndarray:
    columns, start = [np.zeros((horizon, 0), dtype=np.int64)], 0
    for block, lower, *_ in inputs:
        positions = start + np.arange(lower.size).reshape(lower.shape)
        columns.append(positions[np.arange(horizon) // block.hold])
        start += lower.size
    return np.hstack(columns)
