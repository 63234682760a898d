"""What the error of the time step does to the estimates, and the step for a model that gives none.

The reference integrator gives the true means at the optimum. Their difference from ours is added
to ours and the fit is repeated, which is defect correction (Stetter 1978).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_epi.integrators.reference import IntegrationError, Reference
from pyomo_epi.problem import Problem, model_of, system_of, with_steps
from pyomo_epi.tasks.fit.estimates import Estimate
from pyomo_epi.tasks.fit.likelihood import Likelihood, Trial
from pyomo_epi.tasks.fit.observations import Observations
from pyomo_epi.tasks.fit.optimum import Optimum
from pyomo_epi.tasks.fit.prediction import Predictor
from pyomo_epi.tasks.fit.search import EXACT, covariance, descend
from pyomo_epi.tasks.fit.tapes import read_series, reading_weights, tapes_of
from pyomo_epi.tasks.solve.grid_choice import MOST_STEPS, choose_grid, even_steps

_LARGE_SHIFT = 0.05
"""Of an interval's width: a fifth of a standard deviation, which begins to cost it coverage."""
_CHOSEN_SHIFT = 0.01
"""In standard deviations. A step of our own choice must be far from earning a warning."""
_MOST_ROUNDS = 5
"""Each gains a digit or so even where the steps are a tenth off."""
_SMALL_SHIFT = 1e-4
"""Of the estimate. A shift in the fifth digit is of no concern, however narrow the interval."""


def choose_first_grid(problem: Problem, data: Observations) -> Problem:
    """One that suits the model's own values, with a step no longer than the data's usual gap."""
    problem, gaps = choose_grid(problem), np.diff(data.times)
    usual = np.median(gaps[gaps > 0]) if (gaps > 0).any() else np.inf
    while (system_of(problem).dt or 0) > usual and 2 * problem.horizon <= MOST_STEPS:
        problem = with_steps(problem, horizon=2 * even_steps(problem))
    return problem


def refine_grid(
    problem: Problem, estimates: Sequence[Estimate], likelihood: Likelihood, best: Trial
) -> Problem:
    """With steps so short that the ODE itself would give the same estimates."""
    while 2 * problem.horizon <= MOST_STEPS:
        corrected = _correct(problem, estimates, likelihood, best)
        if corrected:
            deviations = np.sqrt(covariance(best).diagonal())
            moves = np.abs(corrected.position - best.position)[: len(estimates)] / deviations
        if (
            not corrected
            or not ((moves > _CHOSEN_SHIFT) & _differ(likelihood, best, corrected)).any()
        ):
            break
        problem = with_steps(problem, horizon=2 * even_steps(problem))
        predictor = Predictor(tapes_of(problem, estimates, likelihood.data), is_much_used=False)
        likelihood = Likelihood(estimates, likelihood.data, predictor)
        if not np.isfinite((best := descend(likelihood, best.position, EXACT)).cost):
            break
    return problem


def measure_shift(
    problem: Problem, estimates: Sequence[Estimate], likelihood: Likelihood, optimum: Optimum
) -> tuple[float | None, list[str]]:
    """The largest error that the step gives an estimate, as a share of its interval's width."""
    corrected = _correct(problem, estimates, likelihood, last := optimum.best)
    if not corrected:
        return None, [
            "The fit is unchecked, and may be far off: at these estimates an adaptive integrator "
            "could not follow the ODE."
        ]
    for _ in range(_MOST_ROUNDS):
        if not _differ(likelihood, last, corrected).any():
            break
        last, corrected = (
            corrected,
            _correct(problem, estimates, likelihood, corrected) or corrected,
        )
    widths = [
        (_values(likelihood, profile.high) - _values(likelihood, profile.low))[at]
        for at, profile in enumerate(optimum.profiles[: len(estimates)])
    ]
    ours, true = _values(likelihood, optimum.best), _values(likelihood, corrected)
    shifts = np.abs(true - ours) / np.maximum(widths, np.finfo(float).tiny)
    is_large = (shifts > _LARGE_SHIFT) & _differ(likelihood, optimum.best, corrected)
    warnings = [
        f"The time step is too long. Correcting for its error moves {estimates[at].name} from "
        f"{ours[at]:.5g} to about {true[at]:.4g}. Use a shorter dt."
        for at in np.flatnonzero(is_large)[:1]
    ]
    return float(shifts.max()), warnings


def _correct(
    problem: Problem, estimates: Sequence[Estimate], likelihood: Likelihood, best: Trial
) -> Trial | None:
    values, data = _values(likelihood, best), likelihood.data
    fitted = problem.modified(
        {e.parameter: v for e, v in zip(estimates, values.tolist(), strict=True)}
    )
    system = system_of(fitted)
    times, weights = reading_weights(data, lambda times: [(times, np.ones(len(times)))])
    nodes = np.union1d(system.times[: max(np.searchsorted(system.times, times[-1]), 2)], times)
    controls = np.tile(system.off[system.slots[0]], (len(nodes) - 1, 1))
    try:
        point = Reference(model_of(fitted), nodes, controls, system.initial).at(times)
    except IntegrationError:
        return None
    readings = [
        np.broadcast_to(one, (len(times), one.shape[1]))
        for one in map(np.asarray, read_series(point, data))
    ]
    error = weights @ np.hstack(readings).ravel() - likelihood.predictor.means(values[None, :])[0]
    corrected = Likelihood(estimates, data, likelihood.predictor.with_offset(error))
    trial = descend(corrected, best.position, EXACT)
    return trial if np.isfinite(trial.cost) else None


def _values(likelihood: Likelihood, trial: Trial) -> np.ndarray:
    return likelihood.box.values(trial.position)[: likelihood.count]


def _differ(likelihood: Likelihood, first: Trial, second: Trial) -> np.ndarray:
    return ~np.isclose(_values(likelihood, first), _values(likelihood, second), _SMALL_SHIFT, 0)
