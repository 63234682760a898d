"""A model and its observations as three tapes: the initial states, a step, and a reading.

The states advance on the model's own steps, as in `simulate`. A time between two steps is reached
by a shorter step from the earlier one, which leaves the later states as they are. Difference
equations have no shorter step, and delays are interpolated linearly in any case, so in such
models the readings at the two steps are joined by a straight line.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_epi.base.errors import ExpressionError, InputError
from pyomo_epi.dynamics.unrolling import SteppedTape
from pyomo_epi.ir.blocks import Delay
from pyomo_epi.ir.tape import Value
from pyomo_epi.model.breakpoints import find_breakpoints
from pyomo_epi.model.declarations import Formula
from pyomo_epi.model.model import Point
from pyomo_epi.problem import Problem, integrator_of, model_of, system_of
from pyomo_epi.tasks.fit.estimates import Estimate
from pyomo_epi.tasks.fit.observations import Observations
from pyomo_epi.transcribe.pieces import Pieces
from pyomo_epi.transcribe.step import StepWriter

Locate = Callable[[np.ndarray], list[tuple[np.ndarray, np.ndarray]]]
"""For some times: the places that are read for each, with their weights."""


@dataclass(frozen=True, eq=False)
class Tapes:
    estimate_count: int
    initial: SteppedTape
    step: SteppedTape
    """Gives the next state, at each step up to the last that is observed."""
    reading: SteppedTape
    """Gives every member of every series, at each distinct time."""
    weights: sparse.csr_array
    """Turns all the readings, time after time, into the model's value for each observation."""

    @property
    def is_smooth(self) -> bool:
        """Whether there is no min, max or abs of a state or an estimate."""
        parts = (self.initial, self.step, self.reading)
        return all(one.kind != "maximum" for part in parts for one in part.tape.operations)


def tapes_of(problem: Problem, estimates: Sequence[Estimate], data: Observations) -> Tapes:
    model, system, integrator = model_of(problem), system_of(problem), integrator_of(problem)
    grid, breakpoints = system.grid, find_breakpoints(model, model.right_sides).times

    def locate(times: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        positions = grid.position_of(times)
        if integrator and not model.has_delays:
            return [(positions, np.ones(len(times)))]
        return [(np.floor(positions), 1 - positions % 1), (np.ceil(positions), positions % 1)]

    def write(steps: np.ndarray, results: Callable[[StepWriter], Sequence[Value]]) -> SteppedTape:
        delays: list[Delay] = []
        step = StepWriter(model, grid, steps, delays, [one.parameter for one in estimates])
        tape = step.writer.finish(results(step))
        return SteppedTape(tape, steps, tuple(delays), len(system.initial))

    def advance(step: StepWriter, shares: np.ndarray | int = 1) -> Sequence[Value]:
        if not integrator:
            return step.now.rhs()
        return step.integrate(integrator, Pieces.cut(grid, step.steps, breakpoints, shares))[0][-1]

    def read(step: StepWriter) -> list[Value]:
        point = step.at(advance(step, shares), shares[:, None]) if shares.any() else step.now
        return read_series(point, data)

    positions, weights = reading_weights(data, locate)
    steps, shares = positions.astype(int), positions % 1
    try:
        initial = write(np.array([0]), _initial_state)
        stepping = write(np.arange(max(steps[-1], 1)), advance)
        return Tapes(len(estimates), initial, stepping, write(steps, read), weights)
    except ExpressionError as error:
        raise InputError(f"{problem.name}: {error}") from None


def reading_weights(data: Observations, locate: Locate) -> tuple[np.ndarray, sparse.csr_array]:
    """The distinct places that are read, and `Tapes.weights`."""
    increases = np.flatnonzero(~np.isnan(data.since))
    rows = np.concatenate([np.arange(len(data.times)), increases])
    signs = np.concatenate([np.ones(len(data.times)), -np.ones(len(increases))])
    places, shares = np.hstack(locate(np.concatenate([data.times, data.since[increases]])))
    rows, signs = np.resize(rows, len(places)), np.resize(signs, len(places))
    distinct, which = np.unique(places, return_inverse=True)
    starts = np.cumsum([0, *(series.block.size for series in data.series)])
    columns = which * starts[-1] + (starts[data.owners] + data.members)[rows]
    shape = (len(data.times), len(distinct) * starts[-1])
    return distinct, sparse.csr_array((signs * shares, (rows, columns)), shape)


def read_series(point: Point, data: Observations) -> list[Value]:
    """The definition or the state that each series observes."""
    entries = (point.model.names[series.block.name] for series in data.series)
    return [
        point.scope.tables[entry.name].value
        if entry.section == "states"
        else point.evaluate(entry.expression())
        for entry in entries
    ]


def _initial_state(step: StepWriter) -> list[Value]:
    return [
        step.now.evaluate(entry.expression("initial"))
        if isinstance(entry.fields["initial"], Formula)
        else step.model.field(entry, "initial")
        for entry in step.model.section("states")
    ]
