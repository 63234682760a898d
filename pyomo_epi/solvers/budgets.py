"""Every constant of the search: how much work each of its stages gets, and when it moves on.

Errors and gains are shares of the cost, as in the certificate. Work is counted, never timed, so
that a solve gives the same result on a busy machine.
"""

# The sweep, and its hand-over to IPOPT

SWEEP_TOLERANCE = 1e-9
"""Well inside the certificate's, so that the objective is right to more digits than it needs."""
HANDOVER = 1e-7
"""From here IPOPT needs one or two iterations, which cost less than the sweep's last two digits."""
BRISK_TOLERANCE = 1e-7
"""IPOPT's, in a brisk solve. It is enough for the certificate, and for a table of scenarios."""
MOST_SWEEPS, FEW_SWEEPS = 5000, 300
"""Several times what an allocation among 100 regions takes; and what an easy problem takes."""
LEAST_PATIENCE = 12
"""Sweeps that the quasi-Newton memory needs before its rate of convergence means anything."""
ITERATIONS_TO_CHANGE_FACE = 10
"""While bounds still come and go, a threefold gain costs IPOPT about this many iterations."""
CLEAR_FALL = 1e-2
"""Far from an optimum the error stays level while the merit falls, and this much is progress."""
DIVERGED = 1e20
"""A control this large is running off to infinity. IPOPT draws the line at the same place."""
SETTLED = 1e-5
"""Below this error a sweep has found the active set, so IPOPT may start with a tiny barrier."""
DEAR_ITERATION = 12
"""In sweeps. Past this an IPOPT run from afar takes tens of seconds, and is not made on a hunch."""
POLISHING_ITERATIONS = 6
"""If a dear IPOPT has not finished from a certifiable point by then, it is wandering off."""
FAR_FROM_FEASIBLE = 0.1
"""Past this violation a sweep's multipliers have only grown against a limit, and mean nothing."""

# Coarse sweeps in search of the lowest basin

COARSE_SWEEPS, COARSE_ERROR = 100, 1e-3
"""Enough to tell which basin a start lies in. The cost's own error is then far smaller."""
COARSE_PATIENCE, COARSE_SLOW_PATIENCE = 25, 15
"""A coarse sweep that crawls for longer has reached the floor of its basin, or cannot."""
SEARCH_WORK, LARGEST_SWEEP = 1e9, 2e7
"""Scalar operations for all the coarse sweeps, and the most in one: about 3 s and 0.06 s."""
SWEEP_OVERHEAD, WORK_PER_DECISION = 4e5, 400
"""What a sweep costs besides its passes, in the same unit: Python's calls, and the projection."""
AGREEING_STARTS = {False: 2, True: 4}
"""By whether a control enters linearly. Effort early or late is then often a basin of its own."""
SAME_CONTROLS = {False: 0.03, True: 0.003}
"""Likewise. A sweep this near a known optimum has joined it; close switches must be told apart."""
ROUGHLY_SAME = 0.1
"""The same, for a sweep that a penalty on the states has kept from settling."""
SAME_COST = 2e-5
"""A fifth of the gap at which `validate` calls an optimum poorer."""
SETTLING = 3e-2
"""Below this error a sweep is near enough to its optimum for the error to bound what is left."""
UNSETTLED_STARTS = {True: 5, False: 12}
"""By whether a feasible basin is known: every timing has been tried, or the first groups too."""
UNSETTLED_BEFORE_IPOPT = 2
"""The same, once a feasible basin is known, if IPOPT is cheap enough to try the starts itself."""
NEARLY_FEASIBLE = (1e-2, 0.1)
"""For final and total rows, and for path rows, which a coarse sweep meets far less closely."""
STIFF_PENALTY = 1e4
"""In units of the cost: so stiff that a sweep first makes for feasibility."""
RECOMBINATIONS, DONORS = 4, 3
"""Rounds, each of which must find a lower basin; and the next-lowest basins that lend controls."""
MANY_BASINS, FINER_ERROR = 3, 1e-4
"""If a linear cost shows so many, more lie near, and differ by less than a coarse error."""
TRIALS_PER_SWITCH, MOST_TRIALS = 100, 1000
"""In one rearrangement. A switch has about ten moves, so each is tried at many thresholds."""
PASSES_IN_A_SWEEP = 5
"""What a sweep costs, in the simulations by which a trial move or a recombination is judged."""
THRESHOLDS = (2e-3, 2e-5)
"""The rise that a move may bring, at first and at last: about a hurdle, and about nothing."""
SHIFTS = (0.02, 0.1)
"""Shares of the horizon by which a schedule is moved: past the next hurdle, and well beyond."""

# Improving on the first certified optimum

RIVALS = 3
"""Coarse estimates seldom put the lowest basin further down their list than this."""
BARRIER_RESTARTS = 3
"""Each gains far less than the one before."""
RESTART_ITERATIONS, RESTART_BUDGET = 250, 300
"""For one restart, which crawls if it takes longer; and the least for all, after rough sweeps."""
RESTART_WORK, MOST_RESTARTS = 4e5, 40
"""Iterations times unknowns for all the restarts, about 3 s; and enough for the smallest model."""
HUNCH = 0.08
"""The share of that work which a linear cost gets while all agree: too little to notice."""
DISTURBANCES, NEAR_BARRIER = (0.3, 0.55), 1e-3
"""Shares of a random schedule that pass one hurdle or several, and a barrier that keeps them."""
ROUGH_BARRIER = 1e-2
"""From a sweep that did not settle, a smaller barrier takes three times the iterations."""
REPEATS = 3
"""Once other optima are known, the best must be found again this often: twice can be luck."""
WORTH_A_CHANGE, CLEAR_GAIN = 1e-8, 1e-4
"""Gains: above rounding error, and above what `validate` lets pass."""

# When a start fails

SADDLE_ESCAPES = 5
"""A symmetric model has a saddle for each symmetry, and few have more than two."""
RANDOM_FALLBACKS = 2
"""After every plain guess has failed, a random one seldom succeeds."""
FEASIBILITY_STARTS, LARGE_PASS = 6, 1e7
"""Random starts in search of a feasible point, tried if a pass takes less work than this."""
STANDSTILL = 0.1
"""The share of the miss that could still be gained. Below 1, a convex problem is infeasible."""
