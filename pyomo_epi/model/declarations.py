"""What a model declares, and how its declarations depend on each other."""

from __future__ import annotations

import graphlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from pyomo_epi.base.calendar import Dating
from pyomo_epi.base.errors import InputError
from pyomo_epi.base.limits import MAX_DERIVED_SENSITIVITIES
from pyomo_epi.ir.source import Source
from pyomo_epi.model import syntax
from pyomo_epi.model.syntax import Node

DURATION = "duration"
AT_FINAL_STEP = frozenset({"time", "state", "decision"})
"""What an expression may vary with and still have a value at step N."""
_OWN_VARIATION = {"states": "state", "controls": "control", "free": "decision"}
_MIRRORED = {"<=": ">=", ">=": "<=", "==": "=="}
_ZERO = syntax.Number(0)
FREE_FIELDS = ("min", "max", "guess")
"""Those of a free final time or a free initial value, which are declared in the section `free`."""


@dataclass(frozen=True)
class Formula(Source):
    tree: Node


@dataclass(frozen=True)
class Data:
    """Numbers given as a file, an array or a table by label."""

    content: Any
    place: str

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")


@dataclass(frozen=True)
class Index:
    name: str
    over: str
    """The set it runs over. Empty until checking has worked it out, if the key does not say."""


class Expression(NamedTuple):
    """`tree` for every combination of the indices. An error in it points at `source`."""

    source: Formula
    indices: tuple[Index, ...]
    tree: Node


class Ends(NamedTuple):
    """The states that a flow leaves and enters, with their indices. None is the world outside."""

    source: syntax.Name | None
    target: syntax.Name | None


class Flow(NamedTuple):
    """For every combination of its rate's indices, it moves that much from source to target."""

    name: str
    source: syntax.Name | None
    target: syntax.Name | None
    rate: Expression
    """Per unit of time or, for difference equations, per step."""


@dataclass(frozen=True)
class Declaration:
    """One entry of a section. Its fields are the keys of its table; a bare value is `value`."""

    section: str
    key: str
    name: str
    indices: tuple[Index, ...]
    fields: Mapping[str, Formula | Data]
    place: str
    is_series: bool = False
    """A parameter with a value for each step, declared with a last index `t`."""
    ends: Ends | None = None
    """Those of a definition that was written under [flows]."""
    next_of: str = ""
    """S, for the definition that stands for `S(t + 1)`."""

    def formulas(self) -> Iterator[tuple[str, Formula]]:
        return ((key, value) for key, value in self.fields.items() if isinstance(value, Formula))

    def formula(self, field: str = "value") -> Formula:
        return dict(self.formulas())[field]

    def expression(self, field: str = "value") -> Expression:
        return Expression(formula := self.formula(field), self.indices, formula.tree)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    @property
    def bounds(self) -> tuple[Expression, ...]:
        """Its `min` and `max`, where those are formulas."""
        return tuple(self.expression(key) for key, _ in self.formulas() if key in ("min", "max"))

    @property
    def is_single_decision(self) -> bool:
        """A control held for the whole horizon, which therefore has a value at step N too."""
        hold = self.fields.get("hold")
        is_held = isinstance(hold, Formula) and hold.text.strip() == "horizon"
        return is_held or self.section == "free"


class Relation(NamedTuple):
    """A constraint as `body operator limit`, with no state or control in the limit."""

    entry: Declaration
    kind: str
    body: Expression
    operator: str
    limit: Expression

    @property
    def sides(self) -> tuple[Expression, Expression]:
        return self.body, self.limit


@dataclass(frozen=True, eq=False)
class Declarations:
    name: str
    description: str
    is_continuous: bool
    """Whether the equations are rates. Otherwise they give the next state."""
    span: Formula
    """The final time or, for difference equations, the number of steps."""
    names: Mapping[str, Declaration]
    """Sets, parameters, states, controls and definitions, which share one name space. With them,
    under sections of their own: `free` unknowns, `initial` values that are used, and `settings`."""
    equations: Mapping[str, Declaration]
    objective: Mapping[str, Formula]
    maximize: bool
    constraints: Mapping[str, Declaration]
    """Each has one field, named for its kind: `final`, `total` or `path`."""
    dating: Dating
    infected: tuple[str, ...] | None
    """The infected states, if the file names them."""
    labels: Mapping[str, str]
    """The text that figures and tables show in place of a name."""
    order: tuple[str, ...] = ()
    """Sets, parameters and definitions, each after all that it uses."""
    uses: Mapping[str, frozenset[str]] = field(default_factory=dict)
    """The names that each name uses directly."""
    varies: Mapping[str, frozenset[str]] = field(default_factory=dict)
    """What each name changes with: any of time, state, control and (single) decision."""

    def with_names(self, names: Mapping[str, Declaration]) -> Self:
        """With these names, and with `order`, `uses` and `varies` worked out for them."""
        uses = {name: _uses(entry, names) for name, entry in names.items()}
        order = _sort(names, uses)
        # With a free final time, the time of each step is an unknown too.
        of_time = {"time", "decision"} if self.has_free_duration else {"time"}
        varies = {syntax.TIME: frozenset(of_time)}
        for name, entry in names.items():
            own = "time" if entry.is_series else _OWN_VARIATION.get(entry.section)
            own = "decision" if entry.is_single_decision else own
            varies[name] = frozenset({own} if own else ())
        for name in order:
            used = (one for _, formula in names[name].formulas() for one in formula.tree.names)
            varies[name] = varies[name].union(*(varies.get(one, ()) for one in used))
        return replace(self, names=names, order=order, uses=uses, varies=varies)

    @property
    def has_free_duration(self) -> bool:
        return DURATION in self.names and self.names[DURATION].section == "free"

    @cached_property
    def has_delays(self) -> bool:
        nodes = (node for formula in self.formulas() for node in syntax.walk(formula.tree))
        return any(isinstance(node, syntax.Delayed) for node in nodes)

    @cached_property
    def timed(self) -> frozenset[str]:
        """t, and every name that depends on it."""
        return frozenset(name for name, kinds in self.varies.items() if "time" in kinds)

    @cached_property
    def has_switches(self) -> bool:
        """Whether a rate or an integrand may jump in time."""
        return any(self.switches_in(one.tree) for one in self.rates_and_integrands)

    @property
    def stated_flows(self) -> list[Flow]:
        entries = self.names.values()
        return [Flow(one.name, *one.ends, one.expression()) for one in entries if one.ends]

    @property
    def entries(self) -> tuple[Declaration, ...]:
        return *self.names.values(), *self.equations.values(), *self.constraints.values()

    def formulas(self) -> list[Formula]:
        return [*self.objective.values(), *(f for one in self.entries for _, f in one.formulas())]

    def section(self, section: str) -> list[Declaration]:
        return [entry for entry in self.names.values() if entry.section == section]

    def select_sensitivity_parameters(self) -> list[Declaration]:
        """All parameters or, if too many are formulas of others, only those that are not."""
        every = self.section("parameters")
        names = {entry.name for entry in every}
        basic = [entry for entry in every if names.isdisjoint(self.uses[entry.name])]
        return every if len(every) - len(basic) <= MAX_DERIVED_SENSITIVITIES else basic

    def varies_with(self, tree: Node) -> frozenset[str]:
        return frozenset().union(*(self.varies.get(name, ()) for name in tree.names))

    def needed_by(self, *trees: Node) -> list[str]:
        """The entries of `order` that these expressions use, directly or not."""
        needed = {name for tree in trees for name in tree.names}
        for name in reversed(self.order):
            if name in needed:
                needed |= self.uses[name]
        return [name for name in self.order if name in needed]

    def names_behind(self, tree: Node) -> set[str]:
        """The names that an expression uses, directly or not."""
        return set(tree.names).union(*(self.uses[name] for name in self.needed_by(tree)))

    def switches_in(self, tree: Node) -> list[Node]:
        """The comparisons and roundings of time that an expression uses, directly or not."""
        if not tree.names & self.timed:
            return []
        entries = (self.names[name] for name in self.needed_by(tree))
        # A constraint's own comparison is no switch.
        own = syntax.children(tree) if isinstance(tree, syntax.Compare) else (tree,)
        trees = (*own, *(formula.tree for entry in entries for _, formula in entry.formulas()))
        return [
            node
            for one in trees
            for node in syntax.walk(one)
            if isinstance(node, syntax.Compare | syntax.Rounding) and node.names & self.timed
        ]

    @cached_property
    def right_sides(self) -> tuple[Expression, ...]:
        """The equations, in the order of the states."""
        return tuple(self.equations[one.name].expression() for one in self.section("states"))

    def cost(self, part: str) -> Expression:
        """The `running` or `final` part of the objective, as something to minimise."""
        formula = self.objective.get(part) or Formula("0", "", _ZERO)
        return Expression(
            formula, (), syntax.Negate(formula.tree) if self.maximize else formula.tree
        )

    @cached_property
    def relations(self) -> tuple[Relation, ...]:
        return tuple(map(self._relation, self.constraints.values()))

    @cached_property
    def integrands(self) -> tuple[Expression, ...]:
        """The running cost, and then the body of each total constraint."""
        return self.cost("running"), *(one.body for one in self.relations if one.kind == "total")

    @property
    def rates_and_integrands(self) -> tuple[Expression, ...]:
        return *self.right_sides, *self.integrands

    def _relation(self, entry: Declaration) -> Relation:
        ((kind, formula),) = entry.formulas()
        assert isinstance(formula.tree, syntax.Compare)
        operator, left, right = formula.tree.operator, formula.tree.left, formula.tree.right
        if self.varies_with(left) <= {"time"}:
            operator, left, right = _MIRRORED[operator], right, left
        elif not self.varies_with(right) <= {"time"}:
            left, right = syntax.Chain(left, (("-", right),)), _ZERO
        body, limit = (Expression(formula, entry.indices, side) for side in (left, right))
        return Relation(entry, kind, body, operator, limit)


def _uses(entry: Declaration, names: Mapping[str, Declaration]) -> frozenset[str]:
    used = {index.over for index in entry.indices}
    for _, formula in entry.formulas():
        used |= formula.tree.names
    if isinstance(members := entry.fields.get("members"), Data):
        used.add(members.content.get("of", ""))
    return frozenset(name for name in used if name in names)


def _sort(names: Mapping[str, Declaration], uses: Mapping[str, frozenset[str]]) -> tuple[str, ...]:
    inputs = {name for name, entry in names.items() if entry.section in _OWN_VARIATION}
    graph = {name: sorted(uses[name] - inputs) for name in uses if name not in inputs}
    try:
        return tuple(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        message = f"These are defined by each other, in a cycle: {' -> '.join(cycle)}."
        raise names[cycle[0]].error(message) from None
