"""The model's value for each observation, and its derivatives, by running the tapes in CasADi."""

from __future__ import annotations

import copy
from functools import cached_property

import casadi
import numpy as np

from pyomo_epi.ir.compiled import Compiled, Repeated
from pyomo_epi.tasks.fit.tapes import Tapes

_MOST_UNROLLED = 3_000_000
"""Operations over all steps and sensitivities: a few hundred megabytes and two seconds to unroll.
An unrolled time loop runs some seven times as fast."""
_DIFFERENCE = 1e-7
"""Near the root of the machine precision, where a forward difference is at its best."""


class Predictor:
    def __init__(self, tapes: Tapes, is_much_used: bool = True) -> None:
        self.tapes = tapes
        estimates = casadi.MX.sym("estimates", tapes.estimate_count)

        self._offset = np.zeros(tapes.weights.shape[0])
        initial = tapes.initial.apply(casadi.MX.zeros(tapes.step.state_count), estimates)
        states = tapes.step.iterate(initial, estimates)
        readings = tapes.reading.apply(states, estimates)
        entries = tapes.weights.tocoo()
        weights = casadi.DM.triplet(
            entries.row.tolist(), entries.col.tolist(), entries.data, *entries.shape
        )
        means = casadi.densify(casadi.mtimes(weights, casadi.vec(readings)))
        self._states = casadi.Function("states", [estimates], [states, readings])
        self._means = casadi.Function("means", [estimates], [means])
        work = sum(len(part.steps) * part.tape.work for part in (tapes.step, tapes.reading))
        is_explicit = not tapes.step.tape.unknown_count
        if is_much_used and is_explicit and work * (tapes.estimate_count + 1) < _MOST_UNROLLED:
            self._means = self._means.expand()

    def with_offset(self, offset: np.ndarray) -> Predictor:
        """The same, with these constants added to the means."""
        other = copy.copy(self)
        other._offset = offset
        return other

    def states_and_readings(self, estimates: np.ndarray) -> list[np.ndarray]:
        """Each with a row for each of its times."""
        return [table.full().T for table in self._states(estimates)]

    def means(self, estimates: np.ndarray) -> np.ndarray:
        """[rows, observations], for rows of estimates."""
        if not len(estimates):
            return np.empty((0, self.tapes.weights.shape[0]))
        return Repeated(self._means, len(estimates))(estimates)[0] + self._offset

    @cached_property
    def _with_slopes(self) -> Compiled:
        kind = casadi.SX if self._means.is_a("SXFunction") else casadi.MX
        estimates = kind.sym("estimates", self.tapes.estimate_count)
        means = self._means.call([estimates], True, False)[0]
        slopes = casadi.jtimes(means, estimates, kind(casadi.DM.eye(estimates.numel())))
        return Compiled(casadi.Function("slopes", [estimates], [means, casadi.densify(slopes.T)]))

    def means_and_slopes(self, estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slopes, [observations, estimates], come from the forward sensitivity equations."""
        count = self.tapes.weights.shape[0]
        means, slopes = np.empty(count), np.empty((count, len(estimates)))
        self._with_slopes([estimates], [means, slopes])
        means += self._offset
        if not np.isfinite(slopes).all() and np.isfinite(means).all():
            # I^a at I = 0 has a finite slope in a, which the chain rule makes 0 * infinity.
            steps = _DIFFERENCE * np.where(estimates == 0, 1, np.abs(estimates))
            with np.errstate(all="ignore"):
                slopes = (self.means(estimates + np.diag(steps)) - means).T / steps
        return means, slopes
