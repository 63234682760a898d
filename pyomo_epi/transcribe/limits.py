"""The rows of a System: its constraints, the bounds of its states, and limits on change."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_epi.ir.blocks import Constraint
from pyomo_epi.ir.grid import RESOLUTION
from pyomo_epi.ir.tape import Value, check_size
from pyomo_epi.model import syntax
from pyomo_epi.model.breakpoints import find_breakpoints
from pyomo_epi.model.declarations import AT_FINAL_STEP, Relation
from pyomo_epi.model.model import Point
from pyomo_epi.transcribe.decisions import Decisions, State
from pyomo_epi.transcribe.pieces import Pieces
from pyomo_epi.transcribe.step import StepWriter

_SIDE = 1e-6
"""A row for one side of a breakpoint stands this share of a step from it, to have its own index."""


class _Checkpoint(NamedTuple):
    """A place in every step at which a path constraint may have a row."""

    point: Point
    fraction: np.ndarray
    is_used: np.ndarray
    """[steps or 1, 1], like `fraction`. Elsewhere the row has no limit."""


@dataclass
class Limits:
    stage: StepWriter
    terminal: StepWriter
    pieces: Pieces
    path: Sequence[Sequence[Value]]
    """The states at each edge of the pieces."""

    def endpoint(self, relation: Relation, integral: Value | None) -> Constraint:
        """A final constraint or, given its integral over a step, a total one."""
        end = self.terminal
        limit = np.asarray(end.now.evaluate(relation.limit))
        if integral is not None:
            return self._block(relation, end.steps, limit, self.stage.output(integral), None)
        return self._block(
            relation, end.steps, limit, None, end.output(end.now.evaluate(relation.body))
        )

    def along_path(self, relation: Relation) -> Constraint:
        stage, end, model = self.stage, self.terminal, self.stage.model
        absent = np.inf if relation.operator == "<=" else -np.inf
        starts, limits, fractions = [], list[np.ndarray](), []
        for point, fraction, is_used in self._checkpoints(relation):
            limit = np.asarray(point.evaluate(relation.limit))
            check_size((len(limits) + 1) * len(stage.steps) * limit.shape[1])
            limit = np.broadcast_to(limit, (len(stage.steps), limit.shape[1]))
            if limits:
                _require_finite(relation, limit)
                limit = np.where(is_used, limit, absent)
                if model.varies_with(relation.body.tree) <= {"control", "decision"}:
                    # The body is constant through the step, so a row with the same limit repeats.
                    limit = np.where((limit == np.array(limits)).any(axis=0), absent, limit)
                if np.isinf(limit).all():
                    continue
            starts.append(stage.output(point.evaluate(relation.body)))
            limits.append(limit)
            fractions.append(np.broadcast_to(fraction, (len(stage.steps), 1)))
        positions = (stage.steps[:, None] + np.hstack(fractions)).ravel()
        limit, last = np.stack(limits, axis=1).reshape(len(positions), -1), None
        if model.varies_with(relation.body.tree) <= AT_FINAL_STEP:
            last = end.output(end.now.evaluate(relation.body))
            limit = np.vstack([limit, np.asarray(end.now.evaluate(relation.limit))])
            positions = np.append(positions, end.steps)
        return self._block(relation, positions, limit, starts[0], last, len(starts))

    def state_bounds(self, states: Sequence[State]) -> Iterator[Constraint]:
        stage, end, pieces = self.stage, self.terminal, self.pieces
        points = pieces.count if stage.grid.inner_points else 1
        positions = np.append(stage.steps[:, None] + pieces.edges[:, :points], end.steps)
        is_real = np.broadcast_to(pieces.is_real[:, :points], (len(stage.steps), points))
        is_used = np.append(is_real, True)[:, None]
        for number, (block, _, lower, upper) in enumerate(states):
            if np.isfinite(lower).any() or np.isfinite(upper).any():
                sides = [
                    np.broadcast_to(one, (len(positions), block.size)) for one in (lower, upper)
                ]
                if not is_used.all():
                    sides = [np.where(is_used, lower, -np.inf), np.where(is_used, upper, np.inf)]
                starts = [stage.output(at[number]) for at in self.path[:points]]
                last = end.output(end.states[number])
                head = (block.name, block.sets, 0, "bound", positions)
                yield Constraint(*head, sides[0], sides[1], starts[0], last, points=points)

    def _checkpoints(self, relation: Relation) -> Iterator[_Checkpoint]:
        """The node; the relation's own breakpoints; and, with inner points, every piece's ends."""
        stage, pieces, model = self.stage, self.pieces, self.stage.model
        yield _Checkpoint(stage.now, np.zeros((1, 1)), np.ones((1, 1), dtype=bool))
        if not model.is_continuous:
            return
        is_dense, (own, instants) = stage.grid.inner_points, find_breakpoints(model, relation.sides)
        if relation.operator == "==":
            # A control that is constant in a step cannot keep an equality at two times in it.
            for time in instants[stage.grid.position_of(instants) % 1 != 0][:1]:
                raise relation.body.source.error(
                    f"This equality holds at t = {time:g} alone, which is inside a step. Choose a "
                    "dt that has a step at that time."
                )
            return
        is_own = _is_among(pieces.times(pieces.edges), own, model.end)
        has_control = "control" in model.varies_with(relation.body.tree)
        for number in range(pieces.count):
            start, stop = pieces.edge(number), pieces.edge(number + 1)
            is_real, inside = pieces.is_real[:, [number]], pieces.inside(number)
            is_used = is_real & (is_dense | is_own[:, [number]])
            if number and is_used.any():
                yield _Checkpoint(stage.at(self.path[number], start), start, is_used)
            if not is_dense:
                continue
            after = is_real & is_own[:, [number]]
            before = is_real & (is_own[:, [number + 1]] | (has_control & (stop == 1)))
            for edge, side, is_used in ((number, _SIDE, after), (number + 1, -_SIDE, before)):
                if is_used.any():
                    point = stage.at(self.path[edge], pieces.edge(edge), inside)
                    yield _Checkpoint(point, pieces.edge(edge) + side, is_used)

    def _block(
        self,
        relation: Relation,
        positions: np.ndarray,
        limit: np.ndarray,
        stage: int | None,
        terminal: int | None,
        points: int = 1,
    ) -> Constraint:
        _require_finite(relation, limit)
        model, body = self.stage.model, relation.body.tree
        block = model.block(relation.entry)
        return Constraint(
            *(block.name, block.sets, 0, relation.kind, positions),
            np.full_like(limit, -np.inf) if relation.operator == "<=" else limit,
            np.full_like(limit, np.inf) if relation.operator == ">=" else limit,
            stage,
            terminal,
            next((one.name for one in model.states if body == syntax.Name(one.name)), None),
            points,
        )


def change_limits(controls: Sequence[Decisions], horizon: int) -> Iterator[Constraint]:
    for control in controls:
        block, steps = control.block, np.arange(control.block.hold, horizon, control.block.hold)
        if np.isfinite(control.max_change).any() and len(steps):
            upper = np.broadcast_to(control.max_change, (len(steps), block.size))
            yield Constraint(block.name, block.sets, 0, "change", steps, -upper, upper)


def _is_among(times: np.ndarray, known: np.ndarray, span: float) -> np.ndarray:
    apart = RESOLUTION * span
    return np.searchsorted(known, times - apart) < np.searchsorted(known, times + apart)


def _require_finite(relation: Relation, limit: np.ndarray) -> None:
    is_absent = limit == {"<=": np.inf, ">=": -np.inf}.get(relation.operator, np.nan)
    if not (np.isfinite(limit) | is_absent).all():
        raise relation.body.source.error("The limit is not a finite number.")
