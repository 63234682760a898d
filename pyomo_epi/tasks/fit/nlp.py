"""The fit as a Pyomo NLP, with the state at every step as a variable, solved by IPOPT."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import casadi
import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression

from pyomo_epi.dynamics.unrolling import SteppedTape
from pyomo_epi.ir.casadi_functions import ImplicitTape
from pyomo_epi.solvers.nlp.bridge import PyomoNlp, handling_many_nodes
from pyomo_epi.solvers.nlp.formulation import PyomoAlgebra
from pyomo_epi.solvers.nlp.ipopt import SOLVED, Point, Sizes, run_ipopt
from pyomo_epi.solvers.nlp.templates import Tables, Template
from pyomo_epi.tasks.fit.likelihood import Likelihood, Trial

_WARM_START = {
    "mu_init": 1e-9,
    "bound_push": 1e-9,
    "bound_frac": 1e-9,
    "bound_relax_factor": 0.0,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 1e20,
    "nlp_scaling_method": "none",
    "tol": 1e-7,
    "max_iter": 50,
}
"""The start is near the optimum and obeys the equations, so IPOPT must not push it away."""
_ROUNDING = 1e-6
"""The width of a rounded kink, relative to its two sides. The exact model has the last word."""
_LEAST_SIZE = 1e-8
"""Of a state's peak: one person in a country. Rounding in the others would swamp anything less."""


class Solved(NamedTuple):
    position: np.ndarray
    cost: float
    """The NLP's own objective."""
    is_solved: bool
    message: str
    iterations: int


class _SmoothAlgebra(PyomoAlgebra):
    """IPOPT needs two derivatives, so the kink of max(a, b) is rounded (Chen and Harker 1993)."""

    def call(self, function: str, *vectors: np.ndarray) -> np.ndarray:
        if function != "maximum":
            return super().call(function, *vectors)
        a, b = vectors
        width_squared = _ROUNDING**2 * (a**2 + b**2 + _ROUNDING**2)
        return (a + b + super().call("sqrt", (a - b) ** 2 + width_squared)) / 2


class FitNlp:
    """Its variables are the unknowns, then the states, the readings and each observation's mean.

    An implicit scheme adds its stages. All but the unknowns have an equation, in the same order.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, tapes, box = likelihood, likelihood.predictor.tapes, likelihood.box
        self.model = model = pyo.ConcreteModel(name="fit")
        times, self._used = len(tapes.reading.steps), np.unique(tapes.weights.indices)
        with handling_many_nodes():
            model.unknown = pyo.Var(range(len(box.lower)))
            model.state = pyo.Var(range(len(tapes.step.steps) + 1), range(tapes.step.state_count))
            model.reading = pyo.Var(range(times), range(tapes.weights.shape[1] // times))
            model.mean = pyo.Var(range(len(likelihood.data.values)))
            self._unknowns, self._means = _array(model.unknown), _array(model.mean)
            states = _array(model.state).reshape(-1, tapes.step.state_count)
            readings = _array(model.reading).reshape(times, -1)
            for variable, low, high in zip(self._unknowns, box.lower, box.upper, strict=True):
                variable.bounds = (float(low), float(high))
            self._stages: list[tuple[SteppedTape, np.ndarray]] = []
            model.stage, model.equation = pyo.VarList(), pyo.ConstraintList()
            for residual in self._residuals(states, readings):
                model.equation.add(EqualityExpression((residual, 0.0)))
            model.negative_log_likelihood = pyo.Objective(expr=pyo.quicksum(self._terms()))
        columns = [*self._unknowns, *states.flat, *readings.flat[self._used], *self._means]
        columns += model.stage.values()
        # A reading that no observation uses has no equation.
        for variable in np.delete(readings, self._used):
            variable.fix(0.0)
        self._nlp = PyomoNlp(model, columns)

    def _residuals(self, states: np.ndarray, readings: np.ndarray) -> Iterator[Any]:
        tapes = self.likelihood.predictor.tapes
        yield from self._misses(states[:1], tapes.initial, states)
        yield from self._misses(states[1:], tapes.step, states)
        yield from self._misses(readings, tapes.reading, states)[self._used]
        weights = tapes.weights
        terms = weights.data.astype(object) * readings.flat[weights.indices]
        for mean, own in zip(self._means, np.split(terms, weights.indptr[1:-1]), strict=True):
            yield mean - sum(own)
        for _, residuals in self._stages:
            yield from residuals.flat

    def _misses(self, results: np.ndarray, part: SteppedTape, states: np.ndarray) -> np.ndarray:
        """`results` less what the tape gives, row after row."""
        tape, count = part.tape, len(part.steps)
        now, control = part.gather(states, self._unknowns[: self.likelihood.count])
        made = (self.model.stage.add() for _ in range(count * tape.unknown_count))
        stages = np.fromiter(made, object).reshape(count, tape.unknown_count)

        def rule(inputs: Tables) -> np.ndarray:
            algebra = _SmoothAlgebra(inputs)
            misses = inputs["result"] - tape.run(algebra)
            return algebra.join([misses, *algebra.residuals])

        variables = {"state": now, "control": control, "result": results, "unknown": stages}
        template = Template(
            rule, variables, {"fixed": tape.fixed[None, :], "varying": tape.varying}
        )
        misses, residuals = np.hsplit(template.instances(), [results.shape[1]])
        if tape.unknown_count:
            self._stages.append((part, residuals))
        return misses.ravel()

    def _terms(self) -> Iterator[Any]:
        observed = self.likelihood.data.values
        for series, rows, means, spreads in self.likelihood.parts(self._unknowns, self._means):
            spread = spreads[0] if isinstance(spreads, np.ndarray) else spreads
            for y, mean in zip(observed[rows].tolist(), means, strict=True):
                yield series.noise.stated(y, mean, spread, pyo.log)

    def solve(self, start: Trial, options: Mapping[str, Any]) -> Solved:
        box, bounds = self.likelihood.box, self._nlp.bounds()
        values = box.values(start.position)
        implied, row_sizes, steepness = self._implied_by(values)
        widths = np.where(values == 0, box.upper - box.lower, np.abs(values))
        unused = np.zeros(len(bounds.lower) - len(values) - len(implied))
        x = np.concatenate([values, implied, unused])
        sizes = Sizes(np.concatenate([widths, row_sizes, unused + 1]), row_sizes, steepness)
        point = Point(x, np.zeros_like(row_sizes), np.zeros_like(x))
        run = run_ipopt(self._nlp, bounds, point, sizes, {**_WARM_START, **options})
        position = box.position(run.point.x[: len(values)])
        cost = self._nlp.objective(run.point.x)
        return Solved(position, cost, run.status in SOLVED, run.message, run.iterations)

    def _implied_by(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The variables that the equations give, their sizes, and the size of the objective."""
        likelihood, predictor = self.likelihood, self.likelihood.predictor
        states, readings = predictor.states_and_readings(values[: likelihood.count])
        means = predictor.tapes.weights @ readings.ravel()
        parts = likelihood.parts(values, means)
        deviations = np.concatenate([one.noise.deviation(m, spread) for one, _, m, spread in parts])
        stages = [_stages_of(part, states, values[: likelihood.count]) for part, _ in self._stages]
        implied = np.concatenate([states, readings.flat[self._used], means, *stages], axis=None)
        sizes = np.concatenate(
            [_sizes(states), _sizes(readings)[self._used], np.maximum(np.abs(means), deviations)]
            + [_sizes(one) for one in stages]
        )
        # With precise data a relative change of 1 moves the likelihood by far more than 1.
        return implied, sizes, max(float((np.abs(means) / deviations).max()), 1)


def _stages_of(part: SteppedTape, states: np.ndarray, estimates: np.ndarray) -> np.ndarray:
    now, control = part.gather(states, estimates)
    implicit = ImplicitTape(part.tape, part.state_count, control.shape[1])
    stages = casadi.Function("stages", implicit.inputs, [implicit.roots]).map(len(now))
    return stages(now.T, control.T, part.tape.fixed, part.tape.varying.T).full().T


def _sizes(by_step: np.ndarray) -> np.ndarray:
    """Each value is measured against itself, as a few infected must be among millions."""
    sizes = np.abs(np.nan_to_num(by_step, posinf=0, neginf=0))
    sizes = np.maximum(sizes, _LEAST_SIZE * sizes.max(axis=0))
    return np.where(sizes > 0, sizes, 1).ravel()


def _array(variable: Any) -> np.ndarray:
    return np.fromiter(variable.values(), object)
