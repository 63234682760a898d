"""The vector field of a model: the rate of change of its states, with exact derivatives."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import casadi
import numpy as np
from scipy import sparse

from pyomo_epi.ir.casadi_functions import tape_expressions
from pyomo_epi.ir.compiled import Compiled
from pyomo_epi.ir.tape import Tape
from pyomo_epi.model.declarations import Expression
from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel
from pyomo_epi.tasks.steady_state.matrices import LARGEST_DENSE, Matrix, identity_like
from pyomo_epi.tasks.steady_state.sparse_slopes import sparse_jacobian

_JUST_ABOVE_ZERO = 1e-150
"""Small enough to change no sum, and large enough that its square is not yet zero."""
_STATE_ROUNDING = 2e-15
"""A difference equation adds its flows to the state, at a cost of some units in the last place."""
_KEPT_STRUCTURES = 8


class _Functions:
    def __init__(self, tape: Tape, states: int) -> None:
        (state, _, fixed, _), self._results = tape_expressions(tape, states, 0)
        self._inputs, self.size = [state, fixed], self._results.numel()
        self.values = Compiled(casadi.Function("values", self._inputs, [self._results]))

    @cached_property
    def jacobian(self) -> Compiled:
        """Its entries come row by row."""
        slopes = casadi.densify(casadi.jacobian(self._results, self._inputs[0])).T
        return Compiled(casadi.Function("jacobian", self._inputs, [slopes]))


_by_structure: dict[tuple[str, int], _Functions] = {}


def _functions(tape: Tape, states: int) -> _Functions:
    """Models that differ only in their numbers are differentiated once."""
    key = tape.structure, states
    functions = _by_structure.pop(key, None) or _Functions(tape, states)
    _by_structure[key] = functions
    for stale in list(_by_structure)[:-_KEPT_STRUCTURES]:
        _by_structure.pop(stale, None)
    return functions


class Evaluator:
    """Expressions of the state, joined in one vector."""

    def __init__(self, frozen: FrozenModel, expressions: Sequence[Expression]) -> None:
        self.frozen = frozen
        self.tape = frozen.tape(expressions)
        self._functions = _functions(self.tape, len(frozen.system.initial))

    def values(self, state: np.ndarray) -> np.ndarray:
        values = np.empty(self._functions.size)
        self._functions.values([state, self.tape.fixed], [values])
        return values

    def jacobian(self, state: np.ndarray) -> Matrix:
        if len(state) > LARGEST_DENSE:
            return sparse_jacobian(self.tape, state)
        matrix = np.empty((self._functions.size, len(state)))
        self._functions.jacobian([state, self.tape.fixed], [matrix])
        return matrix

    def inward_jacobian(self, state: np.ndarray) -> Matrix:
        """At a kink such as max(0, I), the slope on the side where the compartment is positive."""
        matrix = self.jacobian(np.where(state == 0, _JUST_ABOVE_ZERO, state))
        entries = matrix.data if sparse.issparse(matrix) else matrix
        entries[np.abs(entries) < np.sqrt(_JUST_ABOVE_ZERO)] = 0
        return matrix


class Field(Evaluator):
    """dx/dt for [rates], and x(t + 1) - x(t) for [next]. Either is zero at an equilibrium."""

    def __init__(self, frozen: FrozenModel) -> None:
        super().__init__(frozen, frozen.model.right_sides)
        self.is_discrete = frozen.is_discrete

    def values(self, state: np.ndarray) -> np.ndarray:
        values = super().values(state)
        return values - state if self.is_discrete else values

    def jacobian(self, state: np.ndarray) -> Matrix:
        matrix = super().jacobian(state)
        return matrix - identity_like(matrix) if self.is_discrete else matrix

    def tolerance(self, state: np.ndarray, jacobian: Matrix, share: float) -> np.ndarray:
        """Below this a change is zero: a share of the flows that cancel in it, plus rounding."""
        flows = share * (abs(jacobian) @ np.abs(state))
        return flows + _STATE_ROUNDING * np.abs(state) if self.is_discrete else flows

    @cached_property
    def tallies(self) -> np.ndarray:
        """The states on which no change depends, such as cumulative cases."""
        states = (size * generic_state(self.frozen) for size in (1, *self.far_sizes))
        return np.all([abs(self.jacobian(state)).sum(axis=0) == 0 for state in states], axis=0)

    @property
    def far_sizes(self) -> tuple[float, ...]:
        """Multiples of a state that lie on the other side of a min or a max, if there is one."""
        return () if self.frozen.system.is_smooth else (1e-8, 1e8)


def generic_state(frozen: FrozenModel) -> np.ndarray:
    """A positive state near the initial one, at which nothing vanishes by coincidence."""
    initial = np.abs(frozen.initial)
    floor = initial[initial > 0].min(initial=10.0) / 10
    return np.maximum(initial, floor) * np.random.default_rng(0).uniform(0.5, 0.9, len(initial))
