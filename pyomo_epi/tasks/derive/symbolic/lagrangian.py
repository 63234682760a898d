"""The terms of the Hamiltonian and of the final cost, with a multiplier for each constraint."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyomo_epi.model import syntax
from pyomo_epi.model.breakpoints import all_breakpoints
from pyomo_epi.model.declarations import AT_FINAL_STEP, Declaration, Index
from pyomo_epi.model.model import Model, Time
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import entry_of, minus, times
from pyomo_epi.tasks.derive.symbolic.vocabulary import Vocabulary


@dataclass(frozen=True)
class Multiplier:
    """It adds `name*(body - limit)` to the objective, for the constraint `body operator limit`."""

    name: str
    indices: tuple[Index, ...]
    constraint: str
    kind: str
    """`final`, `total` or `path`; or `min` or `max`, where `constraint` names a state."""
    body: Node
    operator: str
    limit: Node
    reaches_end: bool

    @property
    def left(self) -> syntax.Name:
        return entry_of(self.name, self.indices)


@dataclass(frozen=True)
class Lagrangian:
    costates: dict[str, str]
    """The name of each state's costate."""
    multipliers: tuple[Multiplier, ...]
    hamiltonian: tuple[Node, ...]
    final_cost: tuple[Node, ...]


def lagrangian_of(model: Model, vocabulary: Vocabulary) -> Lagrangian:
    stage, final = (
        [model.objective[part].tree] if part in model.objective else []
        for part in ("running", "final")
    )
    costates = {}
    for state in model.section("states"):
        equation = model.equations[state.name]
        name = vocabulary.coin(vocabulary.costate, state.name, role="costate", is_stepwise=True)
        costates[state.name] = name
        term = times(entry_of(name, equation.indices), equation.formula().tree)
        stage.append(vocabulary.summed(term, equation.indices))
    multipliers = (*_of_constraints(model, vocabulary), *_of_bounds(model, vocabulary))
    for one in multipliers:
        # The limit of a total belongs to no step, and drops out of every derivative.
        excess = one.body if one.kind == "total" else minus(one.body, one.limit)
        term = vocabulary.summed(times(one.left, excess), one.indices)
        if one.kind != "final":
            stage.append(term)
        if one.reaches_end:
            final.append(term)
    return Lagrangian(costates, multipliers, tuple(stage), tuple(final))


def sample_times(model: Model) -> Time:
    """Every step or, in an ODE, a hundred even times and one between each two breakpoints."""
    if not model.is_continuous:
        return Time.of(np.arange(model.end))
    edges = np.array([0, *all_breakpoints(model), model.end])
    return Time.of(np.append(np.linspace(0, model.end, 100, False), (edges[1:] + edges[:-1]) / 2))


def limit_of(entry: Declaration, field: str, model: Model, vocabulary: Vocabulary) -> Node | None:
    """A `min`, `max` or `max_change`, unless it is absent or infinite throughout."""
    is_finite = np.isfinite(model.field(entry, field, np.inf, sample_times(model))).any()
    return vocabulary.field(entry, field) if is_finite else None


def _of_constraints(model: Model, vocabulary: Vocabulary) -> Iterator[Multiplier]:
    for relation in model.relations:
        entry, kind, body = relation.entry, relation.kind, relation.body.tree
        name = vocabulary.coin(
            vocabulary.multiplier, entry.name, role="multiplier", is_stepwise=kind == "path"
        )
        at_end = kind != "total" and model.varies_with(body) <= AT_FINAL_STEP
        yield Multiplier(
            name,
            entry.indices,
            entry.name,
            kind,
            body,
            relation.operator,
            relation.limit.tree,
            at_end,
        )


def _of_bounds(model: Model, vocabulary: Vocabulary) -> Iterator[Multiplier]:
    for state in model.section("states"):
        for side, operator in (("min", ">="), ("max", "<=")):
            if limit := limit_of(state, side, model, vocabulary):
                name = vocabulary.coin(
                    vocabulary.multiplier, state.name, side, role="multiplier", is_stepwise=True
                )
                body = entry_of(state.name, state.indices)
                yield Multiplier(name, state.indices, state.name, side, body, operator, limit, True)
