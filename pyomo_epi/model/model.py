"""The Model: f(t, x, u, p), its costs and its limits, with every set and parameter worked out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from pyomo_epi.ir.blocks import Block
from pyomo_epi.ir.grid import RESOLUTION
from pyomo_epi.ir.sets import IndexSet
from pyomo_epi.ir.tape import TapeWriter, Value
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Data, Declaration, Declarations, Expression, Flow, Formula
from pyomo_epi.model.frames import Table, dense_columns, flat_keys, matching_pairs
from pyomo_epi.model.lowering import Lowering

Past = Callable[[str, float], Value]
"""Gives the value that a state or a control had a lag ago."""
_DERIVED = ("definitions", "settings")


class Time(NamedTuple):
    """The time of each row of an evaluation: [rows, 1]."""

    value: Value
    inside: np.ndarray | None = None
    """A time within the same smooth piece, at which conditions, series and `floor` are read. So at
    a breakpoint this chooses the side. By default they are read at `value` itself."""

    @classmethod
    def of(cls, times: np.ndarray | float, inside: np.ndarray | None = None) -> Time:
        column = np.reshape(times, (-1, 1)).astype(float)
        return cls(column, None if inside is None else np.reshape(inside, (-1, 1)))


@dataclass(frozen=True, eq=False)
class Model(Declarations):
    """It knows no time grid and no scheme. A variant of it is made with `dataclasses.replace`."""

    end: float = 0
    """The final time, or its guess if it is free. For difference equations, the last step."""
    sets: Mapping[str, IndexSet] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)
    """The parameters, and all that depends on them alone."""
    series_times: Mapping[str, np.ndarray] = field(default_factory=dict)
    """For each time series, the time from which each row of its table holds."""
    data: Mapping[tuple[str, str], Table] = field(default_factory=dict)
    """The fields of states and controls that are given as data, by name and field."""

    def number(self, formula: Formula) -> float:
        """The value of an expression of parameters. It may be infinite."""
        table = Lowering(TapeWriter(1), self.sets, dict(self.tables)).table(formula)
        return float(np.asarray(table.value)[0, 0])

    def finite_number(self, formula: Formula) -> float:
        require_finite(formula, np.asarray(value := self.number(formula)))
        return value

    def whole_number(self, formula: Formula) -> int:
        value = self.finite_number(formula)
        if round(value) < 1 or abs(value - round(value)) > RESOLUTION * value:
            raise formula.error(f"This must be a whole number, 1 or more; it is {value:g}.")
        return round(value)

    def block(self, entry: Declaration, start: int = 0) -> Block:
        return Block(entry.name, tuple(self.sets[index.over] for index in entry.indices), start)

    def _lay_out(self, *sections: str) -> tuple[Block, ...]:
        blocks: list[Block] = []
        for entry in (entry for section in sections for entry in self.section(section)):
            blocks.append(self.block(entry, blocks[-1].span.stop if blocks else 0))
        return tuple(blocks)

    @cached_property
    def states(self) -> tuple[Block, ...]:
        return self._lay_out("states")

    @cached_property
    def inputs(self) -> tuple[Block, ...]:
        """The controls, and then any free final time and free initial values."""
        return self._lay_out("controls", "free")

    @cached_property
    def flows(self) -> tuple[Flow, ...]:
        """Those that are stated, and those found in the equations of the other states.

        They add up to the rate of each state, or to its next value less its present one.
        """
        from pyomo_epi.model.flows import find_flows

        return *self.stated_flows, *find_flows(self, self.sets, self.tables)

    def at(
        self,
        writer: TapeWriter,
        t: Time,
        values: Mapping[str, Value] | None = None,
        parameters: Mapping[str, Table] | None = None,
        past: Past | None = None,
        lowering: Callable[..., Lowering] = Lowering,
    ) -> Point:
        """The model at these times, and at these values of its states and controls.

        Each value is an array of numbers, or a wire on the writer's tape. `parameters`, which
        come from `vary`, take the place of the model's own.
        """
        inside = t.value if t.inside is None else t.inside
        tables = {**self.tables, **self._series_at(inside), **(parameters or {})}
        tables |= {
            name: replace(self._layouts[name], value=v) for name, v in (values or {}).items()
        }
        settled = Lowering(writer, self.sets, {**tables, syntax.TIME: Table((), (), inside)})

        def settle(tree: syntax.Node) -> dict[str, Table]:
            Point(self, settled).define(tree)
            return settled.tables

        @cache
        def earlier(name: str, lag: float) -> Table:
            assert past is not None
            return replace(self._layouts[name], value=past(name, lag))

        scope = lowering(
            writer,
            self.sets,
            {**tables, syntax.TIME: Table((), (), t.value)},
            earlier=past and earlier,
            settle=None if t.inside is None else settle,
            timed=self.timed if self.is_continuous else frozenset(),
            span=self.end,
        )
        return Point(self, scope)

    def vary(
        self, writer: TapeWriter, t: Time, change: Callable[[str, Table], Table]
    ) -> dict[str, Table]:
        """The constants that differ once `change` has seen each, with all that follow from them.

        A parameter becomes symbolic if `change` puts a wire in the place of its numbers.
        """
        scope, changed = self.at(writer, t).scope, dict[str, Table]()
        for name in (name for name in self.order if name in self.tables):
            entry, table = self.names[name], scope.tables[name]
            if not self.uses[name].isdisjoint(changed):
                for _, formula in entry.formulas():
                    table = scope.table(formula, entry.indices, allow_sparse=True)
            if (table := change(name, table)) is not scope.tables[name]:
                changed[name] = scope.tables[name] = table
        return changed

    def field(
        self, entry: Declaration, name: str, default: float = 0, t: Time | None = None
    ) -> np.ndarray:
        """A field of a state or a control, in the order of its sets: [times or 1, size]."""
        block, source = self.block(entry), entry.fields.get(name)
        if source is None:
            return np.full((1, block.size), default)
        if isinstance(source, Formula):
            t = t or Time.of(0)
            point = self.at(TapeWriter(len(np.asarray(t.value))), t)
            values = np.asarray(point.evaluate(entry.expression(name)))
        else:
            table = self.tables[entry.name] if name == "value" else self.data[entry.name, name]
            values = np.zeros((1, block.size))
            wanted = flat_keys(dense_columns(block.sets), block.sets, block.size)
            rows, entries = matching_pairs(wanted, table.keys)
            values[:, rows] = np.asarray(table.value)[:, entries]
        may_be_infinite = name in ("min", "max", "max_change")
        require_finite(source, values[~np.isinf(values)] if may_be_infinite else values)
        return values

    def history(self, name: str, times: np.ndarray) -> np.ndarray | None:
        """A state's or a control's values at these times, each moved back to before t = 0.

        None for a state that keeps its initial value.
        """
        entry = self.names[name]
        if "history" not in entry.fields:
            return self.field(entry, "off") if entry.section == "controls" else None
        latest = -RESOLUTION * self.end / 10 if self.is_continuous else -1
        return self.field(entry, "history", t=Time.of(np.minimum(times, latest)))

    @cached_property
    def _layouts(self) -> dict[str, Table]:
        """A table for each state and control, which only lacks its values."""
        layouts = {}
        for block in (*self.states, *self.inputs):
            entry, elsewhere = self.names[block.name], None
            if entry.section == "controls" and np.ptp(off := self.field(entry, "off")) == 0:
                elsewhere = float(off.flat[0])
            columns = dense_columns(block.sets)
            layouts[block.name] = Table(block.sets, columns, np.zeros((1, 0)), elsewhere=elsewhere)
        return layouts

    def _series_at(self, times: Value) -> dict[str, Table]:
        found = {}
        for name, starts in self.series_times.items():
            rows = np.searchsorted(starts, np.ravel(times) + RESOLUTION * self.end / 10, "right")
            table = self.tables[name]
            found[name] = replace(table, value=np.asarray(table.value)[np.maximum(rows - 1, 0)])
        return found


@dataclass(frozen=True)
class Point:
    """A model at given times, states and controls. Each definition is worked out once."""

    model: Model
    scope: Lowering

    def rhs(self) -> list[Value]:
        """The right-hand side: the rate of each state, or else its next value."""
        return self.evaluate_all(self.model.right_sides)

    def evaluate(self, expression: Expression) -> Value:
        """[rows or 1, members]"""
        self.define(expression.tree)
        table = self.scope.table(*expression)
        return self.scope.writer.widen(table.value, table.size)

    def evaluate_all(self, expressions: Iterable[Expression]) -> list[Value]:
        return [self.evaluate(expression) for expression in expressions]

    def define(self, tree: syntax.Node) -> None:
        """Add to the scope the definitions that this tree needs."""
        tables = self.scope.tables
        for name in () if tables.keys() >= tree.names else self.model.needed_by(tree):
            if name not in tables and (entry := self.model.names[name]).section in _DERIVED:
                tables[name] = self.scope.table(entry.formula(), entry.indices, allow_sparse=True)


def split_blocks(blocks: Sequence[Block], table: np.ndarray) -> dict[str, Value]:
    """The columns of a table of numbers, by name, as `Model.at` takes them."""
    return {block.name: table[:, block.span] for block in blocks}


def read_inputs(writer: TapeWriter, kind: str, blocks: Sequence[Block]) -> dict[str, Value]:
    """Likewise, the parts of a tape's input `state` or `control`."""
    return {block.name: writer.emit(kind, (), block.size, block.start) for block in blocks}


def require_finite(source: Formula | Data, values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise source.error(
            "This is not a finite number: it overflows, divides by zero, or takes the root "
            "or logarithm of a negative number."
        )
