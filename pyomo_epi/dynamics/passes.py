"""The forward pass (simulation) and the backward pass (the adjoint)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_epi.dynamics.delays import add_advanced, delayed_columns
from pyomo_epi.dynamics.guesses import between_bounds
from pyomo_epi.dynamics.step_functions import step_functions
from pyomo_epi.ir.blocks import Constraint
from pyomo_epi.ir.system import System


@dataclass(frozen=True, eq=False)
class Trajectory:
    decisions: np.ndarray
    controls: np.ndarray
    """[N, controls]"""
    states: np.ndarray
    """[N + 1, states]"""
    outputs: np.ndarray
    final_outputs: np.ndarray
    rows: np.ndarray
    """The value of every constraint row."""
    cost: float
    magnitude: float
    """The cost with each step's share taken as positive, so that cancellation cannot hide it."""

    @cached_property
    def is_finite(self) -> bool:
        return bool(
            np.isfinite(self.magnitude)
            and np.isfinite(self.states).all()
            and np.isfinite(self.rows).all()
        )


@dataclass(frozen=True, eq=False)
class Adjoint:
    """Derivatives of the Lagrangian: the weighted cost plus multipliers times rows."""

    costates: np.ndarray
    """[N + 1, states]"""
    by_control: np.ndarray
    """H_u at each step: [N, controls]"""
    gradient: np.ndarray
    _curvature: np.ndarray | Callable[[], np.ndarray]

    @cached_property
    def curvature(self) -> np.ndarray:
        """The diagonal of H_uu, by decision. It can cost as much as a pass, so it is lazy."""
        return self._curvature() if callable(self._curvature) else self._curvature


class Dynamics:
    def __init__(self, system: System, like: System | None = None) -> None:
        self.system = system
        self.functions = step_functions(system, like)

    def simulate(self, decisions: np.ndarray, controls: np.ndarray | None = None) -> Trajectory:
        """`controls`, by step, is for a schedule that breaks a hold and so has no decisions."""
        system = self.system
        controls = decisions[system.slots] if controls is None else controls
        initial = system.initial_state(controls)
        # The pass itself fills in the delayed states.
        inputs = system.step_inputs(
            np.broadcast_to(initial, (len(controls), len(initial))), controls
        )
        states, outputs = self.functions.forward(
            initial, inputs, system.stage.fixed, system.stage.varying
        )
        return self.trajectory(decisions, controls, states, outputs)

    def trajectory(
        self, decisions: np.ndarray, controls: np.ndarray, states: np.ndarray, outputs: np.ndarray
    ) -> Trajectory:
        final = self.final_outputs(states[-1], self.system.final_inputs(states, controls))
        with np.errstate(all="ignore"):
            rows = self.rows(decisions, outputs, final)
            cost = float(outputs[:, 0].sum() + final[0])
            magnitude = float(np.abs(outputs[:, 0]).sum() + abs(final[0]))
        return Trajectory(decisions, controls, states, outputs, final, rows, cost, magnitude)

    def final_outputs(self, state: np.ndarray, control: np.ndarray) -> np.ndarray:
        """With delays, `control` must be `System.final_inputs`."""
        tape = self.system.terminal
        return self.functions.final_values(state, control, tape.fixed, tape.varying)[1][0]

    def each_step(self, states: np.ndarray, controls: np.ndarray) -> list[np.ndarray]:
        """The next states and the outputs from given states at 0..N-1, each step on its own."""
        tape, inputs = self.system.stage, self.system.step_inputs(states, controls)
        return self.functions.each_value(states, inputs, tape.fixed, tape.varying)

    def rows(self, decisions: np.ndarray, outputs: np.ndarray, final: np.ndarray) -> np.ndarray:
        parts = [np.zeros(0)]
        for block in self.system.constraints:
            if block.kind == "change":
                parts.append(np.diff(decisions[self._changing(block)], axis=0).ravel())
            if block.stage is not None:
                by_step = outputs[:, block.outputs]
                parts.append(by_step.sum(axis=0) if block.kind == "total" else by_step.ravel())
            if block.terminal is not None:
                parts.append(final[block.terminal : block.terminal + block.size])
        return np.concatenate(parts)

    @cached_property
    def repeated_rows(self) -> np.ndarray:
        """Which rows restate the step before's equality, as `u + v == 1` does within a hold.

        IPOPT needs independent equalities. Two rows that agree under random controls are the same.
        """
        system = self.system
        is_repeated = np.zeros(len(system.row_lower), dtype=bool)
        blocks = [b for b in system.constraints if b.kind == "path" and (b.lower == b.upper).any()]
        if blocks and any(control.hold > 1 for control in system.controls):
            shares = np.random.default_rng(0).uniform(0.1, 0.9, len(system.lower))
            rows = self.simulate(between_bounds(system, shares)).rows
            for block in blocks:
                gaps = (rows - system.row_lower)[block.rows]
                is_repeated[block.rows][block.size :] = gaps[block.size :] == gaps[: -block.size]
        return is_repeated & (system.row_lower == system.row_upper)

    def weights(
        self, trajectory: Trajectory, multipliers: np.ndarray, cost_weight: float = 1
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The transpose of `rows`: weights on the outputs, the final outputs and the decisions."""
        stage, final = np.zeros_like(trajectory.outputs), np.zeros_like(trajectory.final_outputs)
        direct = np.zeros_like(trajectory.decisions)
        stage[:, 0] = final[0] = cost_weight
        for block in self.system.constraints:
            own = multipliers[block.rows].reshape(block.lower.shape)
            if block.kind == "change":
                positions = self._changing(block)
                direct[positions[1:]] += own
                direct[positions[:-1]] -= own
            if block.stage is not None:
                in_steps = own[: len(stage) * block.points]
                stage[:, block.outputs] = in_steps.reshape(-1, block.points * block.size)
            if block.terminal is not None:
                final[block.terminal : block.terminal + block.size] = own[-1]
        return stage, final, direct

    def adjoint(
        self, trajectory: Trajectory, multipliers: np.ndarray, cost_weight: float = 1
    ) -> Adjoint:
        """The discrete adjoint λ_i = ∂H_i/∂x_i (Lenhart and Workman 2007, chapter 23)."""
        system, states, controls = self.system, trajectory.states, trajectory.controls
        stage, final, direct = self.weights(trajectory, multipliers, cost_weight)
        functions, tape = self.functions, system.stage
        inputs = system.step_inputs(states, controls)
        at_end = self._at_end(states[-1], system.final_inputs(states, controls), final)
        by_last = [rows[0] for rows in functions.final_derivatives(*at_end)]
        steps = states[-2::-1], inputs[::-1], tape.fixed, tape.varying[::-1], stage[::-1]
        if system.has_delayed_states:
            backwards = functions.delayed_backward(by_last, *steps)
        else:
            backwards = functions.backward(by_last[0], *steps)
        costates, by_input = (rows[::-1] for rows in backwards)
        with np.errstate(all="ignore"):
            by_control = self._by_control(by_input, by_last[1])
            for state, control in system.free_initial:
                by_initial = self._by_initial(costates[0], np.vstack([by_input, by_last[1]]))
                by_control[0, control.span] += by_initial[state.span]
            gradient = system.by_decision(by_control) + direct

        def curvature() -> np.ndarray:
            (by_step,) = functions.each_curvature(
                costates[1:], states[:-1], inputs, tape.fixed, tape.varying, stage
            )
            return system.by_decision(
                self._by_control(by_step, functions.final_curvature(*at_end)[0][0])
            )

        return Adjoint(costates, by_control, gradient, curvature)

    @np.errstate(all="ignore")
    def _by_control(self, by_input: np.ndarray, at_end: np.ndarray | None = None) -> np.ndarray:
        """From derivatives by the tapes' inputs to those by each step's controls, in place."""
        count = self.system.slots.shape[1]
        totals = by_input[:, :count]
        if self.system.delays:
            by_step = by_input if at_end is None else np.vstack([by_input, at_end])
            add_advanced(self.system, "control", by_step, totals := totals.copy())
        if at_end is not None:
            totals[-1] += at_end[:count]
        return totals

    def _by_initial(self, costate: np.ndarray, by_input: np.ndarray) -> np.ndarray:
        """The first costate, and what the initial state does by standing in for earlier ones."""
        total = costate.copy()
        for delay, columns in delayed_columns(self.system, "state"):
            total[delay.span] += by_input[: delay.steps, columns].sum(axis=0)
        return total

    def _at_end(
        self, state: np.ndarray, control: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The arguments of the terminal tape's derivatives."""
        tape = self.system.terminal
        return np.zeros_like(state), state, control, tape.fixed, tape.varying, weights

    def final_derivatives(
        self, state: np.ndarray, control: np.ndarray, weights: np.ndarray
    ) -> list[np.ndarray]:
        functions, at = self.functions, self._at_end(state, control, weights)
        derivatives = functions.final_derivatives(*at) + functions.final_curvature(*at)
        return [derivative[0] for derivative in derivatives]

    def each_derivative(
        self, costates: np.ndarray, states: np.ndarray, controls: np.ndarray, weights: np.ndarray
    ) -> list[np.ndarray]:
        """H_x, H_u and H_uu from given states at 0..N-1 and costates at 1..N."""
        tape, inputs = self.system.stage, self.system.step_inputs(states, controls)
        at = (costates, states, inputs, tape.fixed, tape.varying, weights)
        by_state, by_input = self.functions.each_derivative(*at)
        add_advanced(self.system, "state", by_input, by_state)
        return [by_state, *map(self._by_control, (by_input, *self.functions.each_curvature(*at)))]

    def stages(
        self, at: Trajectory, multipliers: np.ndarray, costates: np.ndarray
    ) -> list[np.ndarray]:
        """An implicit scheme's stages by step, their multipliers, and their equations' slopes."""
        system, tape = self.system, self.system.stage
        if not tape.unknown_count:
            return [np.zeros((system.horizon, 0))] * 3
        inputs = at.states[:-1], system.step_inputs(at.states, at.controls)
        weights = self.weights(at, multipliers)[0]
        return self.functions.each_stage(costates[1:], *inputs, tape.fixed, tape.varying, weights)

    def state_derivative(
        self, step: int, costate: np.ndarray, trajectory: Trajectory, weights: np.ndarray
    ) -> np.ndarray:
        """H_x at one step, for any next costate, without the advanced terms of any delays."""
        tape = self.system.stage
        inputs = self.system.step_inputs(trajectory.states, trajectory.controls)
        here = (trajectory.states[step], inputs[step], tape.fixed, tape.varying[step])
        return self.functions.one_derivative(costate, *here, weights[step])[0][0]

    def _changing(self, block: Constraint) -> np.ndarray:
        return self.system.decisions_of(self.system.control(block.name))
