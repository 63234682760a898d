"""Write a model's steps on a tape, which has a row for each step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pyomo_epi.integrators import Integrator
from pyomo_epi.ir.blocks import Delay
from pyomo_epi.ir.grid import TimeGrid
from pyomo_epi.ir.tape import TapeWriter, Value, size_of
from pyomo_epi.model.declarations import DURATION, Expression
from pyomo_epi.model.frames import Table
from pyomo_epi.model.model import Model, Point, Time, read_inputs
from pyomo_epi.transcribe.past import GridPast
from pyomo_epi.transcribe.pieces import Pieces


class StepWriter:
    """The tape's input `control` holds the model's inputs and then the `delays`, which it adds to.

    With `estimates` it holds those parameters in place of the inputs, and every control is off.
    """

    def __init__(
        self,
        model: Model,
        grid: TimeGrid,
        steps: np.ndarray,
        delays: list[Delay],
        estimates: Sequence[str] | None = None,
    ) -> None:
        self.model, self.grid, self.steps = model, grid, steps
        self.writer = writer = TapeWriter(len(steps))
        states = read_inputs(writer, "state", model.states)
        self.states: Sequence[Value] = list(states.values())
        self.outputs: list[Value] = []
        self._parameters: dict[str, Table] = {}
        if estimates is None:
            self._inputs = read_inputs(writer, "control", model.inputs)
            width = sum(block.size for block in model.inputs)
        else:
            self._inputs = {one.name: model.field(one, "off") for one in model.section("controls")}
            self._parameters = model.vary(writer, Time.of(0), partial(self._lift, estimates))
            width = len(estimates)
        self._past = GridPast(model, grid, writer, steps, states | self._inputs, width, delays)

    def _lift(self, estimates: Sequence[str], name: str, table: Table) -> Table:
        if name not in estimates:
            return table
        return replace(table, value=self.writer.emit("control", (), 1, estimates.index(name)))

    @cached_property
    def now(self) -> Point:
        """The model at the nodes themselves."""
        return self.at(self.states)

    def at(
        self,
        states: Sequence[Value],
        fraction: np.ndarray | None = None,
        inside: np.ndarray | None = None,
    ) -> Point:
        """The model at a fraction of each step, [steps or 1, 1]. `inside` is as in `Time`."""
        share = np.zeros((1, 1)) if fraction is None else fraction
        if self.model.has_free_duration:
            t = Time(self._length(self.steps[:, None] + share))
        else:
            t = Time(self.grid.times[self.steps, None] + self._length(share), inside)
        values = {block.name: x for block, x in zip(self.model.states, states, strict=True)}
        past = partial(self._past.value, values, fraction)
        return self.model.at(self.writer, t, values | self._inputs, self._parameters, past)

    def integrate(
        self, integrator: Integrator, pieces: Pieces, integrands: Sequence[Expression] = ()
    ) -> tuple[list[Sequence[Value]], list[Value]]:
        """The states at each edge of the pieces, and the integrals over the whole step."""
        path, count, totals = [self.states], len(self.states), list[Value]()
        for number in range(pieces.count):
            start, share = pieces.edge(number), pieces.edge(number + 1) - pieces.edge(number)
            rates = partial(self._rates, integrands, start, share, pieces.inside(number))
            results = integrator.step(self.writer, rates, path[-1], self._length(share))
            path.append(results[:count])
            pairs = zip(totals, results[count:], strict=False)
            totals = [self.writer.apply("+", *pair) for pair in pairs] or results[count:]
        return path, totals

    def _rates(
        self,
        integrands: Sequence[Expression],
        start: np.ndarray,
        share: np.ndarray,
        inside: np.ndarray,
        fraction: float,
        states: Sequence[Value],
    ) -> list[Value]:
        moment, model = start + fraction * share, self.model
        expressions = (*model.right_sides, *integrands)
        # The first stage shares its definitions with the limits at the node, if they must agree.
        is_node = not moment.any() and all(a is b for a, b in zip(states, self.states, strict=True))
        if is_node and not (model.has_delays or model.has_switches):
            return self.now.evaluate_all(expressions)
        return self.at(states, moment, inside).evaluate_all(expressions)

    def _length(self, shares: np.ndarray) -> Value:
        """The time that these shares of each step take."""
        if self.model.has_free_duration:
            return self.writer.apply("*", shares / self.grid.horizon, self._inputs[DURATION])
        return shares * self.grid.lengths(self.steps)

    def output(self, value: Value) -> int:
        """Add a value to the outputs, and say where it begins among them."""
        start = sum(map(size_of, self.outputs))
        self.outputs.append(value)
        return start
