"""One run of the sweep, of IPOPT or of the certificate, under the options of a solve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_epi.dynamics.ocp import Ocp
from pyomo_epi.dynamics.passes import Trajectory
from pyomo_epi.solvers import budgets
from pyomo_epi.solvers.certificate import Checked, certify
from pyomo_epi.solvers.monitor import Monitor
from pyomo_epi.solvers.nlp.sizing import Choice, choose_formulation, iteration_in_sweeps, nlp_solver
from pyomo_epi.solvers.nlp.starts import Start
from pyomo_epi.solvers.options import Options
from pyomo_epi.solvers.primal_dual import PrimalDual
from pyomo_epi.solvers.sweep.accelerated import SweepResult, sweep
from pyomo_epi.solvers.sweep.damped import DampedSweep, printed_recursion
from pyomo_epi.solvers.sweep.pace import Stopping
from pyomo_epi.solvers.tolerances import TOLERANCE


@dataclass
class Methods:
    ocp: Ocp
    options: Options
    monitor: Monitor
    choice: Choice | None = None
    """Made at IPOPT's first run, when it is known how far the sweep got."""
    iterations: int = 0
    solver_message: str = ""

    @cached_property
    def plan(self) -> Choice:
        """The formulation that IPOPT would use from afar."""
        return choose_formulation(self.ocp.system, self.options.formulation)

    @property
    def is_ipopt_dear(self) -> bool:
        return iteration_in_sweeps(self.ocp.system) > budgets.DEAR_ITERATION

    @property
    def is_ipopt_cheap(self) -> bool:
        """Whether a run from afar is worth making on a hunch."""
        choice = self.choice or self.plan
        is_used = self.options.method == "ipopt" and choice.formulation == "full"
        return is_used and not self.is_ipopt_dear

    def sweep(
        self, guess: Trajectory, estimates: np.ndarray | None = None, penalty: float = 0
    ) -> SweepResult:
        ocp, options, monitor = self.ocp, self.options, self.monitor
        with monitor.phase("sweep"):
            if options.sweep == "accelerated":
                return sweep(ocp, guess, self._stopping(), monitor, estimates, penalty)
            recursion = printed_recursion(ocp.system) if options.sweep == "printed" else None
            usual = budgets.MOST_SWEEPS if options.method == "sweep" else budgets.FEW_SWEEPS
            classic = DampedSweep(ocp, monitor, options.damping, recursion)
            return classic.run(guess, options.max_sweeps or usual)

    def _stopping(self) -> Stopping:
        """The sweep hands over when a threefold gain takes it longer than it would take IPOPT."""
        system, options = self.ocp.system, self.options
        alone = Stopping(options.max_sweeps or budgets.MOST_SWEEPS)
        if options.method == "sweep":
            return alone
        if self.plan.formulation == "reduced":
            # With no exact Hessian IPOPT is no quicker, so the sweep goes as far as it can.
            return replace(alone, slow_patience=budgets.FEW_SWEEPS)
        price, least = iteration_in_sweeps(system), budgets.LEAST_PATIENCE
        # Two more digits spare a brisk IPOPT every iteration. With constraints, though, those
        # digits take the sweep many rounds.
        spares_ipopt = options.brisk and system.rows_of_kind("bound").all()
        return replace(
            alone,
            target=alone.target if self.is_ipopt_dear or spares_ipopt else budgets.HANDOVER,
            patience=least + budgets.ITERATIONS_TO_CHANGE_FACE * price,
            slow_patience=min(least + price, budgets.FEW_SWEEPS),
        )

    def drops_multipliers(self, swept: SweepResult) -> bool:
        """Those of an unsettled sweep mislead IPOPT, and triple its iterations."""
        return swept.error > budgets.SETTLING and self.is_ipopt_cheap

    def finish(self, swept: SweepResult) -> PrimalDual:
        """IPOPT from where a sweep stopped, held the more tightly the better that point is."""
        if self.drops_multipliers(swept):
            return self.ipopt(Start(swept.trajectory))
        is_settled = swept.error <= budgets.SETTLED
        begin = Start.converged if is_settled else Start.near
        start = begin(swept.trajectory, swept.multipliers)
        if self.is_ipopt_dear and swept.error <= TOLERANCE:
            start = replace(start, most_iterations=budgets.POLISHING_ITERATIONS)
        return self.ipopt(start, is_settled)

    def ipopt(self, start: Start, is_settled: bool = False) -> PrimalDual:
        ocp, options = self.ocp, self.options
        self.choice = self.choice or choose_formulation(ocp.system, options.formulation, is_settled)
        solve_nlp = nlp_solver(self.choice.formulation == "full", self.monitor)
        own = {"tol": budgets.BRISK_TOLERANCE} if options.brisk else {}
        own |= options.ipopt_options
        claim = solve_nlp(ocp.dynamics, ocp.scales, start, own, self.monitor)
        self.iterations += claim.iterations
        self.solver_message = claim.message
        return claim

    def certified(self, claim: PrimalDual) -> Checked:
        with self.monitor.phase("certificate"):
            return certify(self.ocp, claim)
