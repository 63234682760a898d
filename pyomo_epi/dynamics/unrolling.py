"""Tapes over many steps as CasADi expressions, from which forward sensitivities can be taken."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from pyomo_epi.ir.blocks import Delay
from pyomo_epi.ir.casadi_functions import tape_function
from pyomo_epi.ir.tape import Tape


@dataclass(frozen=True, eq=False)
class SteppedTape:
    """A tape with a row for each of `steps`. Its `control` holds parameters, then `delays`."""

    tape: Tape
    steps: np.ndarray
    delays: tuple[Delay, ...]
    state_count: int

    @property
    def reads(self) -> tuple[np.ndarray, np.ndarray]:
        """For each state that it reads, present and then delayed: the lag, and which it is."""
        runs = [Delay("state", 0, self.state_count, 0), *self.delays]
        lags = np.repeat([one.steps for one in runs], [one.size for one in runs])
        return lags, np.concatenate([one.start + np.arange(one.size) for one in runs])

    @property
    def sources(self) -> np.ndarray:
        """[steps, reads]: where each stands among all the states, step after step."""
        lags, columns = self.reads
        return np.maximum(self.steps[:, None] - lags, 0) * self.state_count + columns

    def gather(self, states: np.ndarray, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its inputs `state` and `control`, with a row for each of its steps."""
        now, delayed = np.hsplit(states.ravel()[self.sources], [self.state_count])
        return now, np.hstack([np.tile(parameters, (len(now), 1)), delayed])

    def apply(self, states: Any, parameters: Any) -> Any:
        """The results, with a column for each of its steps, from a column of states for each."""
        sources = self.sources
        read = casadi.reshape(casadi.vec(states)[sources.ravel().tolist()], *sources.T.shape)
        function = self._function(parameters.numel()).map(len(self.steps))
        return function(read, parameters, self.tape.fixed, self.tape.varying.T)

    def iterate(self, initial: Any, parameters: Any) -> Any:
        """The states from step 0 on. The loop carries the latest ones, back to the longest lag."""
        (lags, columns), count = self.reads, self.state_count
        depth, function = int(lags.max()) + 1, self._function(parameters.numel())
        latest, others = casadi.MX.sym("latest", depth * count), function.mx_in()[1:]
        following = function(latest[(lags * count + columns).tolist()], *others)
        shifted = casadi.vertcat(following, latest)[: depth * count]
        step = casadi.Function("step", [latest, *others], [shifted]) if depth > 1 else function
        numbers = self.tape.fixed, self.tape.varying.T
        carried = step.mapaccum(len(self.steps))(
            casadi.repmat(initial, depth), parameters, *numbers
        )
        return casadi.horzcat(initial, carried[:count, :])

    def _function(self, parameter_count: int) -> casadi.Function:
        """Of all the states that it reads, the parameters, and the coefficients."""
        count, delayed = self.state_count, sum(one.size for one in self.delays)
        function = tape_function(self.tape, count, parameter_count + delayed)
        if not delayed:
            return function
        read, given = casadi.MX.sym("read", count + delayed), casadi.MX.sym("p", parameter_count)
        numbers = function.mx_in()[2:]
        results = function(read[:count], casadi.vertcat(given, read[count:]), *numbers)
        return casadi.Function("delayed", [read, given, *numbers], [results])
