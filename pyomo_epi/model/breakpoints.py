"""The times at which a model's expressions jump, and those at which they may turn sharply."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pyomo_epi.base.errors import ExpressionError
from pyomo_epi.base.limits import MAX_NESTING
from pyomo_epi.ir.grid import RESOLUTION
from pyomo_epi.ir.intervals import depends_on_time_alone, find_roots
from pyomo_epi.ir.tape import TapeWriter, Value, Wire
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Expression
from pyomo_epi.model.lowering import Lowering
from pyomo_epi.model.model import Model, Time

_NONE = np.zeros(0)


class Breakpoints(NamedTuple):
    times: np.ndarray = _NONE
    """Every time between 0 and the end at which a condition, a series, `floor` or `mod` changes."""
    instants: np.ndarray = _NONE
    """The times, 0 among them, at which one differs from both its sides, as `t == 30` does."""


_found: WeakKeyDictionary[Model, dict[tuple[Expression, ...], Breakpoints]] = WeakKeyDictionary()


@dataclass(frozen=True)
class _Recorder(Lowering):
    """Notes each switch in time that an evaluation meets: what decides it, and how it fell."""

    zeros: list[Value] = field(default_factory=list)
    wholes: list[Value] = field(default_factory=list)
    outcomes: list[np.ndarray] = field(default_factory=list)

    def compare(self, node: syntax.Compare) -> np.ndarray:
        if self.settle and node.names & self.timed:
            self.zeros.append(self.apply("-", self.value(node.left), self.value(node.right)))
        return super().compare(node)

    def choice(self, node: syntax.Choice) -> Value:
        self._note(self.mask(node.condition))
        return super().choice(node)

    def whole_number(self, function: str, tree: syntax.Node) -> np.ndarray:
        if self.settle and tree.names & self.timed:
            self.wholes.append(self.value(tree))
        return self._note(super().whole_number(function, tree))

    def _note(self, outcome: np.ndarray) -> np.ndarray:
        active = self.frame.active
        self.outcomes.append(outcome if active is None else np.where(active, outcome, False))
        return outcome


def all_breakpoints(model: Model) -> np.ndarray:
    """Those of the equations, the costs, the constraints and the bounds of the controls."""
    groups = [model.rates_and_integrands]
    groups += [one.sides for one in model.relations if one.kind == "path"]
    groups += [entry.bounds for entry in model.section("controls")]
    return merge_times(model.end, *(find_breakpoints(model, group).times for group in groups))


def find_breakpoints(model: Model, expressions: Iterable[Expression]) -> Breakpoints:
    timed = _select_timed(model, expressions)
    if not timed or model.has_free_duration:
        return Breakpoints()
    known = _found.setdefault(model, {})
    if (key := tuple(timed)) not in known:
        known[key] = _search(model, timed)
    return known[key]


def _search(model: Model, timed: list[Expression]) -> Breakpoints:
    series = set(model.needed_by(*(one.tree for one in timed))) & model.series_times.keys()
    jumps = merge_times(model.end, *(_changes(model, name) for name in series))
    timed = [one for one in timed if model.switches_in(one.tree)]
    if not timed:
        return Breakpoints(jumps)
    found = Breakpoints(jumps)
    # A switch inside another is seen only once the inner one's pieces are known.
    for _ in range(MAX_NESTING):
        roots = _find_roots(model, timed, np.array([0, *found.times, model.end]))
        edges = np.array([0, *merge_times(model.end, found.times, roots), model.end])
        is_changed, is_instant = _compare_sides(model, timed, edges)
        before, times = found.times, merge_times(model.end, jumps, edges[:-1][is_changed])
        found = Breakpoints(times, edges[:-1][is_instant])
        if len(times) == len(before) and np.allclose(times, before, 0, RESOLUTION * model.end):
            break
    return found


def find_turning_points(
    model: Model, expressions: tuple[Expression, ...], edges: np.ndarray, held: Mapping[str, Value]
) -> np.ndarray:
    """The times at which any part of the expressions that depends on t alone is zero.

    A narrow bump or a steep ramp has its middle at one, as exp(-((t - 30)/w)^2) has at t = 30.
    `edges` must hold the breakpoints, and `held` has the controls that are known for all time.
    """
    if not (timed := _select_timed(model, expressions)):
        return _NONE
    tape = _record(model, timed, edges, held).writer.finish([])
    try:
        return find_roots(tape, edges, depends_on_time_alone(tape))
    except ExpressionError:
        # What turns this often has no quiet stretch in which to hide.
        return _NONE


def merge_times(end: float, *groups: np.ndarray) -> np.ndarray:
    """The distinct times between 0 and the end, in order."""
    times, apart = np.sort(np.concatenate([_NONE, *groups])), RESOLUTION * end
    return times[(np.diff(times, prepend=0) > apart) & (times > apart) & (times < end - apart)]


def _select_timed(model: Model, expressions: Iterable[Expression]) -> list[Expression]:
    return [one for one in expressions if model.is_continuous and one.tree.names & model.timed]


def _changes(model: Model, series: str) -> np.ndarray:
    values = np.asarray(model.tables[series].value)
    return model.series_times[series][1:][np.diff(values, axis=0).any(axis=1)]


def _find_roots(model: Model, expressions: list[Expression], edges: np.ndarray) -> np.ndarray:
    found = []
    for expression in expressions:
        recorder = _record(model, [expression], edges, {})
        zeros, wholes = (
            {one.id for one in values if isinstance(one, Wire)}
            for values in (recorder.zeros, recorder.wholes)
        )
        try:
            found.append(find_roots(recorder.writer.finish([]), edges, zeros, wholes))
        except ExpressionError as error:
            raise expression.source.error(str(error)) from None
    return np.concatenate(found)


def _compare_sides(
    model: Model, expressions: list[Expression], edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each edge but the last: whether any switch changes there, and whether only there."""
    times = np.column_stack([edges[:-1], (edges[:-1] + edges[1:]) / 2]).ravel()
    recorder = _evaluate(model, expressions, TapeWriter(len(times)), Time.of(times), {})
    is_changed, is_instant = np.zeros((2, len(edges) - 1), dtype=bool)
    for outcome in (one for one in recorder.outcomes if len(one) > 1):
        at, after = outcome[::2], outcome[1::2]
        # Nothing comes before t = 0, so t > 0 marks no instant, and t == 0 does.
        first = at[:1] & after[:1] if outcome.dtype == bool else at[:1]
        before = np.vstack([first, after[:-1]])
        is_changed |= ((at != before) | (at != after)).any(axis=1)
        is_instant |= ((at != before) & (at != after)).any(axis=1)
    return is_changed, is_instant


def _record(
    model: Model, expressions: list[Expression], edges: np.ndarray, held: Mapping[str, Value]
) -> _Recorder:
    """With a row for each piece between the edges, and with t as the tape's input `control`."""
    writer = TapeWriter(len(edges) - 1)
    t = Time(writer.emit("control", (), 1, 0), (edges[:-1, None] + edges[1:, None]) / 2)
    return _evaluate(model, expressions, writer, t, held)


def _evaluate(
    model: Model,
    expressions: list[Expression],
    writer: TapeWriter,
    t: Time,
    held: Mapping[str, Value],
) -> _Recorder:
    blocks = (*model.states, *model.inputs)
    values = {**{one.name: writer.emit("state", (), one.size, 0) for one in blocks}, **held}
    point = model.at(writer, t, values, past=lambda name, _: values[name], lowering=_Recorder)
    point.evaluate_all(expressions)
    assert isinstance(point.scope, _Recorder)
    return point.scope
