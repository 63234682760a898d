"""A system's two tapes as functions over the horizon, with the derivatives of the Hamiltonian."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import casadi
import numpy as np

from pyomo_epi.dynamics.delays import DelayedBackward, DelayedForward
from pyomo_epi.dynamics.machine_code import CurvatureKernel, derivative_kernel, llvm, value_kernel
from pyomo_epi.dynamics.vector_graph import can_differentiate
from pyomo_epi.ir.casadi_functions import ImplicitTape, tape_expressions
from pyomo_epi.ir.compiled import Repeated, RowFunction
from pyomo_epi.ir.system import System
from pyomo_epi.ir.tape import Tape

_PAYS_FOR_LLVM, _PAYS_FOR_AN_OPERATION = 20_000, 150
"""The work in a pass at which about fifty sweeps repay loading LLVM, and compiling an operation."""
_KEPT_STRUCTURES = 4
"""A study goes between its model, that with its outcomes, and a few variants of each."""


class TapeFunctions:
    """With H = λ·f + w·outputs: a tape's values, and H_x, H_u and the diagonal of H_uu.

    The terminal tape has no next state f, and ignores λ.
    """

    def __init__(self, system: System, tape: Tape, has_next_state: bool) -> None:
        inputs, results = tape_expressions(tape, len(system.initial), system.control_width)
        self._own_controls = system.slots.shape[1]
        self._state, self._control = state, _ = inputs[:2]
        split = state.numel() * has_next_state
        next_state, outputs = casadi.vertsplit(results, [0, split, results.numel()])
        costate = state.sym("costate", state.numel())
        weights = state.sym("weights", outputs.numel())
        self._hamiltonian = casadi.dot(weights, outputs)
        if has_next_state:
            self._hamiltonian += casadi.dot(costate, next_state)
        self._arguments = [costate, *inputs, weights]
        self.values = casadi.Function("values", inputs, [next_state, outputs])

    @cached_property
    def derivatives(self) -> casadi.Function:
        both = casadi.gradient(self._hamiltonian, casadi.vertcat(self._state, self._control))
        parts = casadi.vertsplit(casadi.densify(both), [0, self._state.numel(), both.numel()])
        return casadi.Function("derivatives", self._arguments, parts)

    @cached_property
    def _by_control(self) -> Any:
        return casadi.densify(casadi.gradient(self._hamiltonian, self._control))

    @cached_property
    def colours(self) -> np.ndarray | None:
        """Controls that meet in H_uu differ in colour. None if its diagonal is zero throughout."""
        count = self._control.numel()
        if not count:
            return None
        pattern = casadi.jacobian_sparsity(self._by_control, self._control)
        if not np.equal(*pattern.get_triplet()).any():
            return None
        groups = (pattern + pattern.T + casadi.Sparsity.diag(count)).star_coloring()
        colours = np.empty(count, dtype=int)
        colours[groups.row()] = groups.get_col()
        return colours

    @cached_property
    def curvature(self) -> casadi.Function:
        diagonal = casadi.diag(casadi.jacobian(self._by_control, self._control))
        return casadi.Function("curvature", self._arguments, [casadi.densify(diagonal)])

    @cached_property
    def uses_state(self) -> np.ndarray:
        """For each output, whether it depends on a state, or on anything delayed."""
        rows = self.values.jac_sparsity(1, 0).row()
        on_controls = zip(*self.values.jac_sparsity(1, 1).get_triplet(), strict=True)
        rows += [row for row, column in on_controls if column >= self._own_controls]
        return np.isin(np.arange(self.values.nnz_out(1)), rows)


def is_worth_compiling(system: System) -> bool:
    """By size alone, never by a clock, so that a model always gives the same digits."""
    tape = system.stage
    is_large = system.pass_work >= _PAYS_FOR_LLVM + _PAYS_FOR_AN_OPERATION * len(tape.operations)
    return (
        is_large
        and not system.has_delayed_states
        and can_differentiate(tape)
        and llvm() is not None
    )


class _Step:
    """The functions of one step, which serve any horizon. Each is built when first used."""

    def __init__(self, system: System, compiles: bool) -> None:
        self._system, self._compiles = system, compiles

    @cached_property
    def stage(self) -> TapeFunctions:
        return TapeFunctions(self._system, self._system.stage, True)

    @cached_property
    def values(self) -> casadi.Function | RowFunction:
        return value_kernel(self._system) if self._compiles else self.stage.values

    @cached_property
    def derivatives(self) -> casadi.Function | RowFunction:
        return derivative_kernel(self._system) if self._compiles else self.stage.derivatives

    @cached_property
    def stages(self) -> casadi.Function:
        """What `Dynamics.stages` gives, from the arguments of `derivatives`."""
        system = self._system
        implicit = ImplicitTape(system.stage, count := len(system.initial), system.control_width)
        costate = casadi.MX.sym("costate", count)
        weights = casadi.MX.sym("weights", implicit.results.numel_out(0) - count)
        results = [implicit.roots, *implicit.linearise(casadi.vertcat(costate, weights))]
        inputs = [costate, *implicit.inputs, weights]
        return casadi.Function("unknowns", inputs, [casadi.densify(one) for one in results])

    @cached_property
    def curvature(self) -> casadi.Function | RowFunction | None:
        if self.stage.colours is None:
            return None
        if self._compiles:
            return CurvatureKernel(self._system, self.stage.colours)
        return self.stage.curvature


_steps: WeakValueDictionary[object, _Step] = WeakValueDictionary()


class StepFunctions:
    """The time loops, in machine code or CasADi's interpreter. Each is built when first used."""

    def __init__(self, system: System, compiles: bool) -> None:
        self._system, self.horizon = system, system.horizon
        sizes = len(system.initial), system.slots.shape[1], system.control_width
        key = system.stage.structure, sizes, compiles
        self._step = _steps.setdefault(key, _Step(system, compiles))
        self.terminal = TapeFunctions(system, system.terminal, False)
        self.final_values = Repeated(self.terminal.values, 1)

    @property
    def stage(self) -> TapeFunctions:
        return self._step.stage

    @cached_property
    def forward(self) -> Repeated | DelayedForward:
        if self._system.has_delayed_states:
            return DelayedForward(self._system, self.stage.values)
        return Repeated(self._step.values, self.horizon, carries=True)

    @cached_property
    def backward(self) -> Repeated:
        return Repeated(self._step.derivatives, self.horizon, carries=True)

    @cached_property
    def delayed_backward(self) -> DelayedBackward:
        return DelayedBackward(self._system, self.stage.derivatives)

    @cached_property
    def each_value(self) -> Repeated:
        return Repeated(self._step.values, self.horizon)

    @cached_property
    def each_derivative(self) -> Repeated:
        return Repeated(self._step.derivatives, self.horizon)

    @cached_property
    def each_stage(self) -> Repeated:
        return Repeated(self._step.stages, self.horizon)

    @cached_property
    def one_derivative(self) -> Repeated:
        return Repeated(self._step.derivatives, 1)

    @cached_property
    def final_derivatives(self) -> Repeated:
        return Repeated(self.terminal.derivatives, 1)

    @cached_property
    def each_curvature(self) -> Callable[..., list[np.ndarray]]:
        if self._step.curvature is None:
            return self._zeros(self.horizon)
        return Repeated(self._step.curvature, self.horizon)

    @cached_property
    def final_curvature(self) -> Callable[..., list[np.ndarray]]:
        if self.terminal.colours is None:
            return self._zeros(1)
        return Repeated(self.terminal.curvature, 1)

    def _zeros(self, count: int) -> Callable[..., list[np.ndarray]]:
        shape = (count, self._system.control_width)
        return lambda *_: [np.zeros(shape)]


_by_structure: dict[tuple[str, bool], StepFunctions] = {}


def step_functions(system: System, like: System | None = None) -> StepFunctions:
    """Systems that differ only in their numbers share one set, so a study differentiates once.

    A few passes never repay compiling, so a variant that is run only briefly goes `like` its base.
    """
    compiles = is_worth_compiling(like or system) and can_differentiate(system.stage)
    key = system.structure, compiles
    functions = _by_structure.pop(key, None) or StepFunctions(system, compiles)
    _by_structure[key] = functions
    for stale in list(_by_structure)[:-_KEPT_STRUCTURES]:
        _by_structure.pop(stale, None)
    return functions
