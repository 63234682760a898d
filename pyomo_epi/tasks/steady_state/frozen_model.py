"""A model with constant controls, at one time, and with some parameters changed."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.ir.blocks import Block
from pyomo_epi.ir.system import System
from pyomo_epi.ir.tape import Tape, TapeWriter, Value
from pyomo_epi.language.tokens import normal_name
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Expression, Formula
from pyomo_epi.model.frames import Table, dense_columns
from pyomo_epi.model.model import Model, Point, Time, read_inputs
from pyomo_epi.problem import Problem, model_of, system_of

Lift = Callable[[str, Table, TapeWriter], Table]
"""Replaces the numbers of a parameter or a control by inputs of the tape."""


@dataclass(frozen=True, eq=False)
class FrozenModel:
    """Changing a value here works out only what depends on it, unlike `Problem.modified`."""

    problem: Problem
    values: Mapping[str, float] = field(default_factory=dict)
    """Of parameters and controls. An indexed one takes the value in every entry."""
    factors: Mapping[str, float] = field(default_factory=dict)
    """By which parameters and controls are multiplied."""
    time: float = 0.0
    controls: np.ndarray | None = None
    """A value for every entry of every control. By default they are off."""
    resting: frozenset[str] = frozenset()
    """The states for which `S(t + 1)` is taken to be S."""

    @property
    def system(self) -> System:
        return system_of(self.problem)

    @property
    def model(self) -> Model:
        return model_of(self.problem)

    @property
    def is_discrete(self) -> bool:
        return not self.model.is_continuous

    def with_values(self, values: Mapping[str, float]) -> FrozenModel:
        return replace(self, values={**self.values, **values})

    def mask(self, names: Iterable[str]) -> np.ndarray:
        """The entries of the state vector that belong to these states."""
        blocks, chosen = self.system.states, set(names)
        return np.repeat([one.name in chosen for one in blocks], [one.size for one in blocks])

    @cached_property
    def initial(self) -> np.ndarray:
        initial, changed = self.system.initial.copy(), {*self.values, *self.factors}
        stale = [
            (block, one)
            for block, one in self.initial_formulas()
            if changed and changed.intersection(self.model.needed_by(one.tree))
        ]
        if stale:
            point = self._point(TapeWriter(1), {})
            for block, one in stale:
                initial[block.span] = np.ravel(point.evaluate(one))
        return initial

    def initial_formulas(self) -> list[tuple[Block, Expression]]:
        entries = ((block, self.model.names[block.name]) for block in self.system.states)
        return [
            (block, Expression(formula, entry.indices, formula.tree))
            for block, entry in entries
            if isinstance(formula := entry.fields.get("initial"), Formula)
        ]

    def tape(self, expressions: Sequence[Expression], lift: Lift | None = None) -> Tape:
        """The expressions as functions of the state alone, with no scheme of integration."""
        writer = TapeWriter(1)
        point = self._point(writer, read_inputs(writer, "state", self.model.states), lift)
        return writer.finish(point.evaluate_all(expressions))

    def _point(
        self, writer: TapeWriter, states: Mapping[str, Value], lift: Lift | None = None
    ) -> Point:
        def change(name: str, table: Table) -> Table:
            if name in self.values:
                table = replace(table, value=np.full((1, 1), self.values[name]))
            if name in self.factors:
                table = replace(table, value=np.asarray(table.value) * self.factors[name])
            return lift(name, table, writer) if lift else table

        system, t = self.system, Time.of(self.time)
        controls = system.off[system.slots[0]] if self.controls is None else self.controls
        values = dict(states)
        for block in system.controls:
            table = Table(block.sets, dense_columns(block.sets), controls[None, block.span])
            values[block.name] = change(block.name, table).value
        parameters = self.model.vary(writer, t, change)
        for entry in self.model.section("definitions") if self.resting else ():
            if entry.next_of in self.resting:
                sets = self.model.block(entry).sets
                parameters[entry.name] = Table(sets, dense_columns(sets), values[entry.next_of])
        # At rest, every value is what it was a lag ago.
        return self.model.at(writer, t, values, parameters, past=lambda name, _: values[name])

    def delays(self, formula: Formula) -> list[tuple[Formula, syntax.Name]]:
        """Each delayed state that a formula uses. A constant control is the same when delayed."""
        used = (self.model.names[name] for name in self.model.needed_by(formula.tree))
        return [
            (source, node.of)
            for source in (formula, *(one for entry in used for _, one in entry.formulas()))
            for node in syntax.walk(source.tree)
            if isinstance(node, syntax.Delayed) and "state" in self.model.varies_with(node.of)
        ]

    def refuse_delays(self, message: str) -> None:
        for equation in self.model.right_sides:
            for source, name in self.delays(equation.source):
                raise source.error(f"This has a delay. {message}", name.offset)

    @cached_property
    def shaping(self) -> set[str]:
        """The parameters that sets are built from, whose change would change the states."""
        entries = self.model.section("sets")
        return set(self.model.needed_by(*(f.tree for e in entries for _, f in e.formulas())))

    def variable(self, name: str, place: str) -> str:
        """The name of a parameter or a control that can be given one number after another."""
        name, model = normal_name(name.strip()), self.model
        known = [entry.name for entry in (*model.section("parameters"), *model.section("controls"))]
        if name not in known:
            hint = did_you_mean(name, known)
            raise InputError(f"{place}: There is no parameter or control '{name}'.{hint}")
        entry = model.names[name]
        if name in self.shaping:
            raise InputError(f"{place}: A set is built from '{name}', so it cannot vary here.")
        if entry.section == "parameters" and (entry.indices or entry.is_series):
            raise InputError(
                f"{place}: '{name}' has many values. Multiply it by a new parameter in the model "
                "file, and vary that one."
            )
        return name
