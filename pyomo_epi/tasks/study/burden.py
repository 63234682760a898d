"""Split the objective of a scenario into the burden and the cost of the controls.

Each term of the objective is judged along the scenario's own states, by what becomes of it when a
control is put to `off`:

    I                    holds no control                    burden
    B*u^2                holds no state                      cost
    c*v*S                is nothing without the controls     cost
    (1 - u)*beta*S*I     no control raises it                burden
    (1 + u^2)*I          none of these                       the objective does not split
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyomo_epi.dynamics.passes import Dynamics, Trajectory
from pyomo_epi.ir.system import System
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Declaration, Declarations, Formula, Index
from pyomo_epi.model.terms import TermSplitter, add_terms
from pyomo_epi.model.trees import ZERO, links_of
from pyomo_epi.problem import Problem, model_of, ocp_of, on_grid_of, system_of, transcribe_like

_STRUCTURAL = ("settings", "sets", "states", "controls")
_NEGLIGIBLE = 1e-9
"""A share of a term's size that only rounding, or a control a hair from `off`, accounts for."""


class Split(NamedTuple):
    """Both are minimised: for a model that maximises, they add up to minus the objective."""

    burden: float
    control_cost: float


class _Probe(NamedTuple):
    """An expression to evaluate, as the body of a `path`, `total` or `final` constraint."""

    kind: str
    formula: Formula
    indices: tuple[Index, ...] = ()


class _CostSplitter(TermSplitter):
    """Opens sums, definitions, choices and constant factors that mix controls and states."""

    def __init__(self, model: Declarations) -> None:
        super().__init__(model)
        self._in_equations = set(model.needed_by(*(one.tree for one in model.right_sides)))
        self._controlled = {entry.name for entry in model.section("controls")}
        for name in model.order:
            if model.uses[name] & self._controlled:
                self._controlled.add(name)

    def has_control(self, tree: syntax.Node) -> bool:
        return not self._controlled.isdisjoint(tree.names)

    def has_state(self, tree: syntax.Node) -> bool:
        return "state" in self.model.varies_with(tree)

    def stays_whole(self, tree: syntax.Node) -> bool:
        # What holds no state stays whole, so that the 1 of B*(exp(u) - 1) is no burden.
        if not (self.has_control(tree) and self.has_state(tree)):
            return True
        if isinstance(tree, syntax.Chain) and tree.is_product:
            return sum(self.has_control(f) or self.has_state(f) for _, f in links_of(tree)) > 1
        # What the state equations use, such as the new cases, is one quantity.
        return isinstance(tree, syntax.Name) and tree.name in self._in_equations

    def split_formula(self, formula: Formula, indices: Sequence[Index] = ()) -> list[syntax.Node]:
        return [add_terms([one]) for one in self.split(formula.tree, [i.name for i in indices])]


class _Term(NamedTuple):
    """The values of a term that holds a control, by step, with more being worse."""

    holds_a_state: bool
    own: np.ndarray
    idle: np.ndarray
    """With every control off."""
    without_each: np.ndarray
    """With each control off in turn."""

    def rises_from(self, values: np.ndarray) -> bool:
        return bool((self.own - values > _NEGLIGIBLE * np.abs(self.own).max()).any())

    @property
    def is_cost(self) -> bool:
        is_nothing_idle = np.abs(self.idle).max() <= _NEGLIGIBLE * np.abs(self.own).max()
        return not self.holds_a_state or bool(is_nothing_idle and self.own.sum() > 0)


def split_objective(problem: Problem, base: Problem, at: Trajectory) -> Split | None:
    """None if the objective is no sum of a burden and a cost of the controls."""
    problem = _at_base_weights(problem, base)
    splitter, sign = _CostSplitter(model_of(problem)), system_of(problem).sign
    plain, integrals = {}, []
    for part, formula in splitter.model.objective.items():
        kind, every = "total" if part == "running" else "final", splitter.split_formula(formula)
        controlled = [term for term in every if splitter.has_control(term)]
        integrals += [_Probe(kind, replace(formula, tree=term)) for term in controlled]
        others = tuple(("+", term) for term in every if term not in controlled)
        plain[part] = replace(formula, tree=syntax.Chain(ZERO, others) if others else ZERO)
    # A quadrature would mix in what the controls do to the states within the step.
    points = [one._replace(kind="path") if one.kind == "total" else one for one in integrals]
    tallied = list(_tallied(splitter))
    probes = [*points, *(one for _, one in tallied)]
    dynamics = Dynamics(_transcribe_probes(problem, plain, [*probes, *integrals]))
    weights = [sign] * len(points) + _worth(problem, at, [name for name, _ in tallied])
    judged = _judged(splitter, dynamics, at, probes, weights)
    if _is_mixed(judged[: len(points)]) or any(map(_is_hidden_cost, judged[len(points) :])):
        return None
    run = dynamics.simulate(at.decisions)
    blocks = dynamics.system.constraints[len(judged) :][: len(integrals)]
    totals = sign * run.rows[[block.start for block in blocks]]
    is_cost = np.array([term.is_cost for term in judged[: len(points)]], dtype=bool)
    return Split(run.cost + float(totals[~is_cost].sum()), float(totals[is_cost].sum()))


def _transcribe_probes(
    problem: Problem, objective: Mapping[str, Formula], probes: Sequence[_Probe]
) -> System:
    """The same dynamics with this objective. The probes are its first constraints, in order."""
    constraints = {}
    for number, (kind, formula, indices) in enumerate(probes):
        name, row = str(number), replace(formula, tree=syntax.Compare("<=", formula.tree, ZERO))
        constraints[name] = Declaration("constraints", name, name, indices, {kind: row}, "")
    model = replace(model_of(problem), objective=objective, constraints=constraints)
    return transcribe_like(problem, model)


def _is_mixed(terms: list[_Term]) -> bool:
    costs, burdens = [t for t in terms if t.is_cost], [t for t in terms if not t.is_cost]
    if any(term.rises_from(term.without_each) for term in burdens):
        return True
    # A term like v*S may be a part of the cases instead: of a product that was multiplied out, if
    # another term is negative, or all of them, if `off` is what the model charges for.
    return any(term.holds_a_state for term in costs) and (
        any(term.own.sum() < 0 and not term.idle.any() for term in burdens)
        or sum(term.own.sum() - term.idle.sum() for term in costs if not term.holds_a_state) < 0
    )


def _is_hidden_cost(term: _Term) -> bool:
    return term.is_cost and term.own.sum() - term.idle.sum() > _NEGLIGIBLE * np.abs(term.own).sum()


def _tallied(splitter: _CostSplitter) -> Iterator[tuple[str, _Probe]]:
    """The controlled terms of each state that only adds up others, and that the objective reads.

    Such a state can carry the cost of the controls into the objective unseen (the Mayer form).
    """
    model = splitter.model
    read = {name for one in model.objective.values() for name in model.names_behind(one.tree)}
    for name in sorted(read.intersection(model.equations)):
        equation = model.equations[name]
        formula = equation.formula()
        added = [
            term
            for term in splitter.split_formula(formula, equation.indices)
            if not _is_itself(term, equation)
        ]
        if not any(name in model.names_behind(term) for term in added):
            for term in (one for one in added if splitter.has_control(one)):
                yield name, _Probe("path", replace(formula, tree=term), equation.indices)


def _is_itself(term: syntax.Node, equation: Declaration) -> bool:
    is_its_name = isinstance(term, syntax.Name) and term.name == equation.name
    return is_its_name and equation.section == "next"


def _worth(problem: Problem, at: Trajectory, states: list[str]) -> list[np.ndarray]:
    """What a unit more of each of these states at each step adds to the cost: its costate."""
    if not states:
        return []
    dynamics = ocp_of(problem).dynamics
    costates = dynamics.adjoint(at, np.zeros_like(at.rows)).costates[1:]
    spans = {block.name: block.span for block in dynamics.system.states}
    return [costates[:, spans[name]] for name in states]


def _judged(
    splitter: _CostSplitter,
    dynamics: Dynamics,
    at: Trajectory,
    probes: list[_Probe],
    weights: list[Any],
) -> list[_Term]:
    system = dynamics.system
    schedules = np.array([at.controls] * (len(system.controls) + 2))
    _, idle, *without_each = schedules
    for block, schedule in zip(system.controls, without_each, strict=True):
        idle[:, block.span] = schedule[:, block.span] = system.off[system.slots[:, block.span]]
    stages = np.array([dynamics.each_step(at.states[:-1], one)[1] for one in schedules])
    at_end = (system.final_inputs(at.states, one) for one in schedules)
    finals = np.array([[dynamics.final_outputs(at.states[-1], one)] for one in at_end])
    judged = []
    for probe, weight, row in zip(probes, weights, system.constraints, strict=False):
        table, start = (finals, row.terminal) if probe.kind == "final" else (stages, row.stage)
        own, idle, *others = weight * table[:, :, start:][:, :, : row.size]
        holds_a_state = splitter.has_state(probe.formula.tree)
        judged.append(_Term(holds_a_state, own, idle, np.array(others)))
    return judged


def _at_base_weights(problem: Problem, base: Problem) -> Problem:
    """At each scenario's own weights, a study that varies a weight would compare unlike things."""
    model, own = model_of(problem), problem.parameters
    entries = [
        *model.equations.values(),
        *(e for e in model.names.values() if e.section in _STRUCTURAL),
    ]
    in_dynamics = model.needed_by(*(f.tree for entry in entries for _, f in entry.formulas()))
    in_objective = model.needed_by(*(formula.tree for formula in model.objective.values()))
    weights = {
        name: base.parameters[name]
        for name in set(in_objective).difference(in_dynamics).intersection(own, base.parameters)
        if own[name] != base.parameters[name] and not model.uses[name].intersection(in_dynamics)
    }
    return on_grid_of(problem, problem.modified(weights)) if weights else problem
