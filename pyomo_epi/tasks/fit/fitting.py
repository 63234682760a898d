"""`fit`: check what is asked, find the optimum, and gather the result."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyomo_epi.base.errors import InputError, require_count
from pyomo_epi.base.interrupts import watching_for_interrupt
from pyomo_epi.base.names import in_words
from pyomo_epi.base.numbers import counted, format_number
from pyomo_epi.base.progress import progress
from pyomo_epi.output.time_span import span_sentence
from pyomo_epi.problem import (
    ModelLike,
    load,
    system_of,
)
from pyomo_epi.tasks.fit import findings, frames, search
from pyomo_epi.tasks.fit.accuracy import measure_shift
from pyomo_epi.tasks.fit.certificate import SAME_COST
from pyomo_epi.tasks.fit.dependence import refuse_unfittable
from pyomo_epi.tasks.fit.estimates import Bounds, with_estimates
from pyomo_epi.tasks.fit.likelihood import Likelihood
from pyomo_epi.tasks.fit.multistart import Starts, basins
from pyomo_epi.tasks.fit.noise import Normal
from pyomo_epi.tasks.fit.observations import Observations, with_series
from pyomo_epi.tasks.fit.optimum import Optimum, optimum_from
from pyomo_epi.tasks.fit.profiles import LEVEL, threshold, true_level
from pyomo_epi.tasks.fit.reading import reports_in
from pyomo_epi.tasks.fit.reports import observations_in
from pyomo_epi.tasks.fit.result import Fit, Request
from pyomo_epi.tasks.fit.sampling import joint_samples
from pyomo_epi.tasks.solve.grid_choice import has_open_step

_MAX_SAMPLES = 100_000
_MOST_TOLD = 4
"""Estimates that one sentence can hold."""


def fit(
    model: ModelLike,
    data: Any,
    *,
    observe: Mapping[str, str],
    estimate: Mapping[str, Bounds],
    noise: str | Mapping[str, str] = "normal",
    difference: str | Iterable[str] = (),
    window: Bounds | None = None,
    starts: Starts = 20,
    seed: int = 0,
    samples: int = 500,
    small_sample: bool = False,
    check_step: bool = True,
    ipopt_options: Mapping[str, Any] | None = None,
) -> Fit:
    """Estimate parameters and initial values by maximum likelihood, with every control off.

    Args:
        model: A `Problem`, the path of a model file, or the name of a built-in model.
        data: A file, a DataFrame or a dict of columns, with a column of times or dates. It may also
            be a data entry, such as `{"file": "cases.csv", "where": {"area": "north"}}`.
        observe: For each column, the expression that it measures. With `flow:` before it, that is a
            rate's total since the last report; with `cumulative:`, its total since t = 0; and with
            `increase:`, a value's rise since the last report.
        estimate: The bounds `(low, high)` of each parameter or initial value to estimate.
        noise: `normal`, `lognormal`, `poisson` or `negbin`, or one of those for each column.
            `normal(5)` states the noise's own parameter, which is otherwise estimated.
        difference: The columns that hold running totals whose increases are to be fitted.
        window: `(first, last)`, to fit only the data between these times.
        starts: A number of starts, or a list of them, each a dict of values by name.
        seed: The seed of the starts and the samples.
        samples: How many joint samples of the estimates to draw. They also give the bands.
        small_sample: Whether to widen the intervals by Student's t, for few observations.
        check_step: For a model with `[rates]`, whether to report how far the error of the time step
            moves the estimates.
        ipopt_options: IPOPT's options by name.

    Returns:
        The estimates and their intervals. Its `problem` is the model with the estimates in place.
    """
    require_count("seed", seed, 0, 2**63)
    require_count("samples", samples, 0, _MAX_SAMPLES)
    prepared, estimates = with_estimates(load(model), estimate)
    differenced = [difference] if isinstance(difference, str) else list(difference)
    problem, series = with_series(prepared, observe, noise, differenced)
    parameters = [one.parameter for one in estimates]
    refuse_unfittable(problem, parameters)
    reports, assumed = reports_in(data, problem, series)
    observations, warnings = observations_in(reports, problem, series, _window(window))
    _require_enough(observations, len(estimates))
    loss = threshold(len(observations.values), len(estimates), small_sample)
    random = np.random.default_rng(seed)
    with watching_for_interrupt(), progress("fitting") as advance:
        found = basins(problem, estimates, observations, starts, random, advance)
        problem, likelihood, ends = found
        findings.refuse_impossible(likelihood, ends[0])
        optimum = optimum_from(likelihood, ends, loss, ipopt_options or {}, advance)
        best, drawn = optimum.best, np.zeros((0, len(likelihood.names)))
        if samples:
            drawn = joint_samples(likelihood, best, optimum.profiles, samples, random, advance)
    tables = frames.all_frames(found, estimates, optimum, drawn, reports)
    determined = findings.determination(likelihood, optimum)
    warnings += [*determined.warnings, *findings.on_residuals(likelihood, best)]
    agreeing = sum(end.cost < best.cost + SAME_COST for end in ends)
    if agreeing < 2 <= len(ends):
        warnings.append("No two starts reached the best fit, so a better may exist. Use more.")
    shift = None
    if check_step and system_of(problem).dt:
        shift, on_step = measure_shift(problem, estimates, likelihood, optimum)
        warnings += on_step
    values = likelihood.box.values(best.position).tolist()
    statistics = _statistics(likelihood, optimum, tables["observations"])
    notes = [f"{agreeing} of {counted(len(ends), 'start')} reached this fit."]
    notes += _on_coverage(likelihood, loss)
    notes += [span_sentence(system_of(problem))] if has_open_step(prepared) else []
    return Fit(
        prepared.modified(dict(zip(parameters, values, strict=False))),
        tables,
        status="optimal" if optimum.certificate.is_optimal else "not_converged",
        message=_message(likelihood, optimum, statistics, determined.undetermined),
        **statistics,
        undetermined=determined.undetermined,
        at_bound=determined.at_bound,
        threshold=loss,
        step_check=shift,
        certificate=optimum.certificate,
        notes=tuple(notes),
        warnings=(*assumed, *warnings),
        request=Request(
            dict(observe),
            {one.name: (one.low, one.high) for one in estimates},
            {one.name: one.parameter for one in estimates},
            {one.column: one.noise_text for one in series},
            _options(
                window,
                starts=len(ends),
                seed=seed,
                samples=samples,
                small_sample=small_sample,
                check_step=check_step,
                ipopt_options=dict(ipopt_options or {}),
            ),
            differenced,
        ),
    )


def _window(window: Bounds | None) -> tuple[float, float]:
    if window is None:
        return -math.inf, math.inf
    try:
        first, last = map(float, window.split(":") if isinstance(window, str) else window)
    except (TypeError, ValueError):
        raise InputError("window: Give the first and the last time, as in 0:60.") from None
    return first, last


def _require_enough(data: Observations, estimates: int) -> None:
    if len(data.values) <= estimates:
        raise InputError(
            f"estimate: {counted(len(data.values), 'observation')} cannot determine "
            f"{counted(estimates, 'estimate')} and show how well. Give more data."
        )
    for series, rows in data.by_series:
        # The estimates could match these few exactly, and the likelihood would be infinite.
        count, noise = rows.stop - rows.start, series.noise
        if isinstance(noise, Normal) and series.spread is None and count <= estimates:
            raise InputError(
                f"observe {series.column}: {counted(count, 'value')} cannot show the size of the "
                f'noise. State it, as in --noise "{series.column}={noise.name}(0.1)".'
            )


def _options(window: Bounds | None, **options: Any) -> dict[str, Any]:
    return options if window is None else options | {"window": ":".join(map(str, _window(window)))}


def _statistics(likelihood: Likelihood, optimum: Optimum, table: pd.DataFrame) -> dict[str, Any]:
    box, best, count = likelihood.box, optimum.best, likelihood.count
    values = dict(zip(likelihood.names, box.values(best.position).tolist(), strict=True))
    intervals = {
        name: tuple(float(box.values(end.position)[at]) for end in (profile.low, profile.high))
        for at, (name, profile) in enumerate(zip(values, optimum.profiles, strict=True))
    }
    names, spreads = likelihood.names[:count], likelihood.names[count:]
    covariance = search.covariance(best)
    deviations = np.sqrt(covariance.diagonal())
    correlations = (covariance / np.outer(deviations, deviations)).clip(-1, 1)
    return {
        "estimates": {name: values[name] for name in names},
        "intervals": {name: intervals[name] for name in names},
        "noise_estimates": {name: values[name] for name in spreads},
        "noise_intervals": {name: intervals[name] for name in spreads},
        "correlations": pd.DataFrame(correlations, names, names).to_dict(),
        "negative_log_likelihood": best.cost,
        "sum_of_squares": float(((table.observed - table.fitted) ** 2).sum()),
        "aic": 2 * len(values) + 2 * best.cost,
    }


def _message(
    likelihood: Likelihood, optimum: Optimum, statistics: Mapping[str, Any], vague: list[str]
) -> str:
    """What the data say, and whether that is an optimum."""
    fitted = counted(len(likelihood.data.values), "observation")
    known = [name for name in statistics["estimates"] if name not in vague]
    told = [
        "{} = {} (95% interval {} to {})".format(
            name, *(format_number(one, 4) for one in (value, *statistics["intervals"][name]))
        )
        for name, value in statistics["estimates"].items()
        if name in known
    ]
    found = in_words(told) if len(told) <= _MOST_TOLD else counted(len(told), "estimate")
    sentences = [f"The best fit found to {fitted} gives {found}."] if told else []
    if vague:
        which = in_words(vague) if len(vague) <= _MOST_TOLD else counted(len(vague), "estimate")
        sentences.append(f"The data cannot determine {which}.")
    if not (certificate := optimum.certificate).is_optimal:
        gain = max(certificate.remaining_gain, certificate.profile_gain)
        sentences.append(f"The fit is no optimum: the log-likelihood may still rise by {gain:.2g}.")
    if not certificate.ipopt_solved:
        sentences.append(f"It comes from single shooting. IPOPT said: {certificate.ipopt_message}")
    return " ".join(sentences)


def _on_coverage(likelihood: Likelihood, loss: float) -> list[str]:
    level = true_level(len(likelihood.data.values), likelihood.count, loss)
    if level >= LEVEL - 0.015 or len(likelihood.names) == likelihood.count:
        return []
    return [
        f"With so few observations, the {LEVEL:.0%} intervals hold the truth about {level:.0%} "
        "of the time. The option --small-sample widens them."
    ]
