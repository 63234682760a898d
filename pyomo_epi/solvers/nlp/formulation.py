"""State a System as a Pyomo model: every state at every step, tied by the equations.

This is direct transcription: Betts, Practical Methods for Optimal Control and Estimation Using
Nonlinear Programming (2010), chapter 4.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression, Expr_ifExpression, SumExpression

from pyomo_epi.base.names import free_name
from pyomo_epi.ir.blocks import Block, Constraint
from pyomo_epi.ir.system import System
from pyomo_epi.ir.tape import Tape, add_up_columns
from pyomo_epi.solvers.nlp.bridge import handling_many_nodes
from pyomo_epi.solvers.nlp.templates import Tables, Template


class PyomoAlgebra:
    """Arrays of Pyomo expressions, with a row for each step."""

    def __init__(self, inputs: Tables) -> None:
        self.inputs = inputs
        self.residuals: list[np.ndarray] = []
        """Those of the tape's implicit equations, whose unknowns are the input `unknown`."""
        self._unknowns = 0

    def input(self, kind: str, start: int, size: int) -> np.ndarray:
        return self.inputs[kind][:, start : start + size]

    def take(self, vector: np.ndarray, positions: np.ndarray) -> np.ndarray:
        return vector[:, positions]

    def add_up(self, vector: np.ndarray, owners: np.ndarray, size: int) -> np.ndarray:
        return add_up_columns(vector, owners, size)

    def call(self, function: str, vector: np.ndarray) -> np.ndarray:
        return np.frompyfunc(getattr(pyo, function), 1, 1)(vector)

    def choose(self, flags: Any, mask: np.ndarray, then: Any, otherwise: Any) -> np.ndarray:
        if _are_stand_ins(flags):
            return np.frompyfunc(lambda *args: Expr_ifExpression(args), 3, 1)(
                flags, then, otherwise
            )
        return np.where(mask, then, otherwise)

    def guard(self, flags: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return self.choose(flags, flags, vector, 1.0) if _are_stand_ins(flags) else vector

    def unknown(self, system: int, guess: np.ndarray) -> np.ndarray:
        self._unknowns += guess.shape[1]
        return self.input("unknown", self._unknowns - guess.shape[1], guess.shape[1])

    def equation(self, system: int, residual: np.ndarray) -> None:
        self.residuals.append(residual)

    def join(self, vectors: Sequence[np.ndarray]) -> np.ndarray:
        steps = len(self.inputs["state"])
        return np.hstack([np.broadcast_to(vector, (steps, vector.shape[1])) for vector in vectors])


class Formulation:
    """The Pyomo model, and its components in the order of the system's flat arrays.

    If `reusable`, the rows are instances of two templates, one for a step and one for the end.
    That is far quicker to state and to read, and `take_numbers_of` can then turn the model into
    that of any system with the same structure.
    """

    def __init__(
        self,
        system: System,
        name: str = "model",
        parameters: Mapping[str, float] | None = None,
        reusable: bool = False,
    ) -> None:
        self.system = system
        self.model = pyo.ConcreteModel(name=name)
        blocks = (*system.states, *system.all_controls, *system.constraints)
        sets = {over.name: over for block in blocks for over in block.sets}
        self._declared = {*(block.name for block in blocks), *sets, *(parameters or ())}
        self._templates: list[Template] = []
        with handling_many_nodes():
            self._sets = {
                name: self._add(name, pyo.Set(initialize=over.labels), own=True)
                for name, over in sets.items()
            }
            self._step_sets: dict[tuple[float, ...], Any] = {}
            self._add_variables()
            self._add_stages()
            self._add_rows(reusable)
            _set_bounds(self.decisions, system.lower, system.upper)
            if reusable:
                self._add_spare_starts()
        for parameter, value in (parameters or {}).items():
            self._add(parameter, pyo.Param(initialize=value, domain=pyo.Reals), own=True)

    def take_numbers_of(self, system: System) -> None:
        for template, tape in zip(self._templates, (system.stage, system.terminal), strict=True):
            template.set_numbers(_numbers(tape))

    def _add(self, name: str, component: Any, own: bool = False) -> Any:
        """The model's own names are kept where Pyomo allows; ours give way to them."""
        reserved: Collection[str] = () if own else self._declared
        name = free_name(name, lambda one: hasattr(self.model, one) or one in reserved)
        self.model.add_component(name, component)
        return component

    def _index(self, block: Block, steps: Sequence[float] | None, title: str) -> list[Any]:
        sets = [self._sets[over.name] for over in block.sets]
        if steps is None:
            return sets
        key = tuple(steps)
        if key not in self._step_sets:
            self._step_sets[key] = self._add(title, pyo.Set(initialize=key))
        return [*sets, self._step_sets[key]]

    def _variable(self, block: Block, steps: range, title: str, own: bool = True) -> np.ndarray:
        variable = self._add(block.name, pyo.Var(*self._index(block, steps, title)), own)
        return _by_step(variable.values(), block.size, len(steps))

    def _add_variables(self) -> None:
        system, horizon = self.system, self.system.horizon
        blocks = [self._variable(block, range(horizon + 1), "steps") for block in system.states]
        self.states = np.hstack(blocks)
        for variable, initial in zip(self.states[0], system.initial.tolist(), strict=True):
            variable.fix(initial)
        self.decisions = np.empty(len(system.lower), dtype=object)
        starts = {control: self.states[:1, state.span] for state, control in system.free_initial}
        for block in system.all_controls:
            title = "control_steps" if block.hold == 1 else f"{block.name}_steps"
            if block in starts:
                variables = starts[block]
                for variable in variables[0]:
                    variable.unfix()
            else:
                variables = self._variable(block, range(0, horizon, block.hold), title)
            self.decisions[system.decisions_of(block)] = variables

    def _add_stages(self) -> None:
        """The states at an implicit scheme's points inside each step, point after point."""
        system, count = self.system, len(self.system.initial)
        self.stages = np.empty((system.horizon, system.stage.unknown_count), dtype=object)
        self._stage_blocks: list[Block] = []
        for point, start in enumerate(range(0, self.stages.shape[1], count), 1):
            for state in system.states:
                block = Block(f"{state.name}_stage{point}", state.sets, start + state.start)
                variables = self._variable(block, range(system.horizon), "control_steps", own=False)
                self.stages[:, block.span] = variables
                self._stage_blocks.append(block)

    def _add_spare_starts(self) -> None:
        """A free initial value is a decision. So that no variable is listed twice, an unused one
        takes its place among the states."""
        # The templates keep views of the array as it was.
        self.states = self.states.copy()
        for state, _ in self.system.free_initial:
            spare = self._add("unused", pyo.Var(range(state.size), initialize=0))
            self.states[0, state.span] = np.fromiter(spare.values(), object)

    def _run(self, tape: Tape, variables: Tables, reusable: bool) -> np.ndarray:
        """[steps, results]: the equations' residuals if there is a `next` state, then the outputs.

        Output 0 is the user's own objective, whether that is minimised or maximised. The residuals
        of any implicit equations come last.
        """
        sign = self.system.sign

        def rule(inputs: Tables) -> np.ndarray:
            results = tape.run(algebra := PyomoAlgebra(inputs))
            following = inputs.get("next", results[:, :0])
            reached, cost, rows = np.split(results, np.cumsum([following.shape[1], 1]), axis=1)
            # Written as next - f == 0, an equation's dual is the costate of that next state.
            parts = [following - reached, cost if sign > 0 else -cost, rows, *algebra.residuals]
            return algebra.join(parts)

        template = Template(rule, variables, _numbers(tape))
        self._templates.append(template)
        return template.instances() if reusable else template.written_out()

    def _add_rows(self, reusable: bool) -> None:
        system, states = self.system, self.states
        controls = self.decisions[system.slots]
        inputs = system.step_inputs(states, controls)
        at_steps = {"state": states[:-1], "control": inputs, "next": states[1:]}
        at_steps["unknown"] = self.stages
        at_end = {"state": states[-1:], "control": system.final_inputs(states, controls)[None, :]}
        results = self._run(system.stage, at_steps, reusable)
        ends = [len(system.initial), results.shape[1] - self.stages.shape[1]]
        residuals, outputs, of_stages = np.hsplit(results, ends)
        final = self._run(system.terminal, at_end, reusable)
        sense = pyo.minimize if system.sign > 0 else pyo.maximize
        total = _total([*outputs[:, 0], final[0, 0]])
        self._add("objective", pyo.Objective(expr=total, sense=sense))

        equations = _equal_to_zero(residuals)
        steps = range(system.horizon)
        self.equations = np.hstack(
            [
                self._constraint(f"next_{b.name}", b, steps, equations[:, b.span], own=False)
                for b in system.states
            ]
        )
        self.collocation = np.hstack(
            [of_stages[:, :0]]
            + [
                self._constraint(
                    f"collocation_{b.name}",
                    b,
                    steps,
                    _equal_to_zero(of_stages[:, b.span]),
                    own=False,
                )
                for b in self._stage_blocks
            ]
        )
        self.rows = np.full(len(system.row_lower), None, dtype=object)
        for block in system.constraints:
            self._add_constraint(block, outputs, final)

    def _add_constraint(self, block: Constraint, outputs: np.ndarray, final: np.ndarray) -> None:
        if block.kind == "bound":
            state = next(state for state in self.system.states if state.name == block.name)
            lower, upper = (side[:: block.points].ravel() for side in (block.lower, block.upper))
            _set_bounds(self.states[:, state.span].ravel(), lower, upper)
            if block.points == 1:
                return
        if block.kind == "change":
            own = self.decisions[self.system.decisions_of(self.system.control(block.name))]
            bodies = own[1:] - own[:-1]
        else:
            parts = (
                [] if block.stage is None else [outputs[:, block.outputs].reshape(-1, block.size)]
            )
            parts += [] if block.terminal is None else [final[:, block.terminal :][:, : block.size]]
            bodies = np.vstack(parts)
        if block.kind == "total":
            bodies = np.fromiter(map(_total, bodies.T), object)[None, :]
        # At a node, a state's bound is that of its variable.
        is_row = (np.arange(len(bodies)) % block.points > 0) | (block.kind != "bound")
        relations = np.frompyfunc(_relation, 3, 1)(block.lower, bodies, block.upper)[is_row]
        name = block.name if block.is_declared else f"{block.kind}_{block.name}"
        index = list(compress(_row_index(block), is_row))
        steps = None if block.kind in ("final", "total") else index
        rows = self._constraint(name, block, steps, relations, own=block.is_declared)
        self.rows[block.rows].reshape(block.lower.shape)[is_row] = rows

    def _constraint(
        self,
        name: str,
        block: Block,
        steps: Sequence[float] | None,
        relations: np.ndarray,
        own: bool,
    ) -> np.ndarray:
        in_index_order = iter(relations.T.ravel())
        index = self._index(block, steps, f"{name}_steps")
        constraint = pyo.Constraint(*index, rule=lambda *_: next(in_index_order))
        return _by_step(self._add(name, constraint, own).values(), block.size, len(relations))


def _row_index(block: Constraint) -> list[float]:
    """Steps, and step + j/m for the j-th of m points in a step."""
    shares = np.arange(len(block.steps)) % block.points / block.points
    pairs = zip(block.steps.tolist(), shares.round(6).tolist(), strict=True)
    return [step + share if share else step for step, share in pairs]


def _equal_to_zero(bodies: np.ndarray) -> np.ndarray:
    return np.frompyfunc(lambda body: EqualityExpression((body, 0.0)), 1, 1)(bodies)


def _numbers(tape: Tape) -> Tables:
    return {"fixed": tape.fixed[None, :], "varying": tape.varying}


def _are_stand_ins(flags: np.ndarray) -> bool:
    return not all(isinstance(flag, float) for flag in flags[0])


def _by_step(components: Any, size: int, steps: int) -> np.ndarray:
    return np.fromiter(components, object, size * steps).reshape(size, steps).T


def _total(terms: Sequence[Any]) -> Any:
    return SumExpression(list(terms))


def _relation(lower: float, body: Any, upper: float) -> Any:
    # A row that holds no variable stays a row, so that every system row has its Pyomo row.
    body = _total([body]) if isinstance(body, int | float) else body
    if lower == upper:
        return EqualityExpression((body, lower))
    return (
        None if lower == -np.inf and upper < np.inf else lower,
        body,
        None if upper == np.inf else upper,
    )


def _set_bounds(variables: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    for variable, low, high in zip(variables, lower.tolist(), upper.tolist(), strict=True):
        variable.bounds = (low, high)
