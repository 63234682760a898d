"""From one certified optimum to better ones, where the search over basins left room for doubt."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from pyomo_epi.dynamics.guesses import random_guesses, structured_guesses
from pyomo_epi.dynamics.measures import violation
from pyomo_epi.solvers import budgets
from pyomo_epi.solvers.certificate import Checked
from pyomo_epi.solvers.methods import Methods
from pyomo_epi.solvers.nlp.sizing import iteration_work
from pyomo_epi.solvers.nlp.starts import Start
from pyomo_epi.solvers.primal_dual import PrimalDual
from pyomo_epi.solvers.sweep.basins import BasinSearch
from pyomo_epi.solvers.tolerances import TOLERANCE


@dataclass(frozen=True)
class _Allowance:
    """How long the restarts go on, by IPOPT's count of iterations."""

    first: int
    """The count before the first restart."""
    affordable: float
    is_rough: bool
    """Whether the sweeps stopped too far from their optima to rank the basins."""
    is_open: bool
    """Whether a control enters linearly, and the sweeps did not all agree."""

    def is_spent(self, iterations: int) -> bool:
        least = budgets.RESTART_BUDGET if self.is_rough else 0
        return iterations - self.first > max(self.affordable, least)

    def has_looked_enough(self, iterations: int, repeats: int) -> bool:
        """While no other optimum is known. `repeats` fresh starts have found the best again."""
        if self.is_rough and not repeats:
            return False
        return not self.is_open or iterations - self.first >= budgets.HUNCH * self.affordable


@dataclass
class Improvement:
    methods: Methods
    best: Checked
    gain: float = 0
    """Of the last claim over the best before it, as a share of the cost. NaN if it failed."""
    has_rivals: bool = False
    """Whether some run ended at another optimum than the first."""
    starts: int = 0
    """How many starting guesses IPOPT tried."""

    def run(self, survey: BasinSearch | None) -> Iterator[Checked]:
        """Each better optimum as it is found, so that a time limit loses none."""
        ocp, methods = self.methods.ocp, self.methods
        for claim in itertools.chain(self._rivals(survey), self._restarts(survey)):
            at, reached = self.best.trajectory, ocp.dynamics.simulate(claim.decisions)
            self.gain = (at.cost - reached.cost) / ocp.scales.cost_at(at)
            if violation(ocp.system, reached, ocp.scales) > TOLERANCE:
                self.gain = math.nan
            if self.gain > budgets.WORTH_A_CHANGE:
                if (other := methods.certified(claim)).certificate.passed:
                    self.best = other
                    yield other
                else:
                    self.gain = math.nan
            self.has_rivals |= self.gain > budgets.SAME_COST or self.gain < -budgets.CLEAR_GAIN
            methods.monitor.require_time()

    def _rivals(self, survey: BasinSearch | None) -> Iterator[PrimalDual]:
        """A coarse sweep only estimates a basin's optimum, so any that may be lower is solved."""
        methods = self.methods
        for rival in survey.basins[1 : 1 + budgets.RIVALS] if survey else ():
            coarse = rival.swept
            if rival.cost - rival.doubt < self.best.trajectory.cost:
                swept = methods.sweep(coarse.trajectory, coarse.multipliers, coarse.penalty)
                if swept.error > budgets.SETTLED or swept.merit < self.best.trajectory.cost:
                    yield (
                        swept.point if methods.options.method == "sweep" else methods.finish(swept)
                    )

    def _restarts(self, survey: BasinSearch | None) -> Iterator[PrimalDual]:
        """IPOPT searches where the sweeps could not, or where they met many close optima.

        Where a control enters linearly, a switch on one step or on the next can both be optima. A
        sweep stops at the first it meets. IPOPT's barrier, started large, smooths them over and
        tends to end at one of the best.
        """
        methods, ocp = self.methods, self.methods.ocp
        is_rough = survey is not None and survey.is_rough
        is_open = ocp.is_linear_in_a_control and not (survey and survey.is_unanimous)
        if not (methods.is_ipopt_cheap and (is_rough or is_open)):
            return
        affordable = budgets.RESTART_WORK / iteration_work(ocp.system)
        allowance = _Allowance(methods.iterations, affordable, is_rough, is_open)
        if not is_rough:
            yield from self._smoothed()
        if survey and (is_rough or self.has_rivals or survey.seen >= budgets.MANY_BASINS):
            before = self.best
            yield from self._from_other_starts(survey, allowance)
            if is_open and self.best is not before:
                yield from self._smoothed()

    def _from_other_starts(
        self, survey: BasinSearch, allowance: _Allowance
    ) -> Iterator[PrimalDual]:
        methods, repeats = self.methods, 0
        for start, is_fresh in itertools.islice(self._starts(survey), budgets.MOST_RESTARTS):
            if self.has_rivals:
                is_confirmed = repeats >= budgets.REPEATS
            else:
                is_confirmed = allowance.has_looked_enough(methods.iterations, repeats)
            if is_confirmed or allowance.is_spent(methods.iterations):
                return
            if start.trajectory.is_finite:
                self.starts += 1
                yield methods.ipopt(replace(start, most_iterations=budgets.RESTART_ITERATIONS))
                is_same = is_fresh and abs(self.gain) <= budgets.SAME_COST
                repeats = 0 if self.gain > budgets.SAME_COST else repeats + is_same

    def _starts(self, survey: BasinSearch) -> Iterator[tuple[Start, bool]]:
        """Each start, and whether it is fresh. The others disturb the best so far, as in iterated
        local search (Lourenço, Martin and Stützle 2003), so their return to it confirms nothing."""
        system, simulate = self.methods.ocp.system, self.methods.ocp.dynamics.simulate
        randoms = random_guesses(system, self.methods.options.seed)
        # Effort late, throughout and hardly at all. IPOPT crawls from early or full effort.
        structured = itertools.islice(structured_guesses(system), 2, 7, 2)
        unfinished = survey.first if survey.is_rough else None
        while True:
            for decisions in itertools.islice(structured, 1):
                yield Start(simulate(decisions)), True
            if unfinished and (self.has_rivals or math.isnan(self.gain)):
                at, multipliers, unfinished = unfinished.trajectory, unfinished.multipliers, None
                yield Start(at, multipliers, budgets.ROUGH_BARRIER), False
            # A large barrier leads every start the same way, so these get a small one.
            yield Start(simulate(next(randoms)), barrier=budgets.NEAR_BARRIER), True
            for share in budgets.DISTURBANCES if self.has_rivals else ():
                best = self.best.trajectory.decisions
                at = simulate(best + share * (next(randoms) - best))
                yield Start(at, barrier=budgets.NEAR_BARRIER), False

    def _smoothed(self) -> Iterator[PrimalDual]:
        for _ in range(budgets.BARRIER_RESTARTS):
            start = Start(self.best.trajectory, most_iterations=budgets.RESTART_ITERATIONS)
            yield self.methods.ipopt(start)
            if not self.gain > budgets.CLEAR_GAIN:
                return
