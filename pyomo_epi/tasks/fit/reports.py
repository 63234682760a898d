"""Set the reports against the model's time, and check that their noise could give them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.numbers import counted
from pyomo_epi.problem import Problem, system_of
from pyomo_epi.tasks.fit.observations import Observations, Series
from pyomo_epi.tasks.fit.reading import Reports

_MOST_REMARKS = 5
"""A hundred regions would each earn the same one."""
_LEAST_RISING = 8
"""Fewer new counts than this may well rise throughout, early in an outbreak."""
_PARTS = (
    "If they are parts of a total, give the data as { file = ..., combine = sum }, or choose with "
    "'where'."
)
_ROUNDING = 1e-9
"""Of a time, as a share of a step."""


def observations_in(
    found: Mapping[str, Reports],
    problem: Problem,
    series: Sequence[Series],
    window: tuple[float, float],
) -> tuple[Observations, list[str]]:
    """Those within the window of time, and warnings on how they were taken."""
    warnings, parts = [], []
    for owner, one in enumerate(series):
        for member, name in enumerate(one.names):
            times, values = found.get(name, Reports(np.zeros(0), np.zeros(0)))
            since, place = _period_starts(one, times), f"observe {one.column}: {name}"
            if one.is_differenced:
                for time in times[1:][np.diff(times) == 0][:1]:
                    raise InputError(f"{place} has several values at t = {time:g}. {_PARTS}")
                # The first total may hold cases from before t = 0, so it serves only as a base.
                times, since, values = times[1:], since[1:], np.diff(values)
                place = f"observe {one.column}: The increase in {name}"
            is_kept = (times >= window[0]) & (times <= window[1])
            _check_times(problem, times[is_kept], place)
            is_early = is_kept & ((since < -_ROUNDING) | (one.is_increase & (times <= 0)))
            if is_early.any():
                warnings.append(
                    f"{counted(int(is_early.sum()), 'value')} of {name} left out: the period "
                    "counted begins before t = 0."
                )
            is_kept &= ~is_early
            times, since, values = times[is_kept], np.maximum(since[is_kept], 0), values[is_kept]
            _check_values(one, times, values, place)
            warnings += [*_on_repeats(name, times), *_on_periods(one, name, times, since)]
            warnings += _on_totals(one, name, values)
            labels = np.full(len(times), owner), np.full(len(times), member)
            parts.append((*labels, times, since, values))
    observations = Observations(series, *map(np.concatenate, zip(*parts, strict=True)))
    for one, rows in observations.by_series:
        if rows.start == rows.stop:
            raise InputError(f"observe {one.column}: The data have no value to fit.")
    if not system_of(problem).dt and (observations.times % 1).any():
        warnings.append(
            "A model with [next] has values at whole steps only. For the times between them, "
            "those values are joined by straight lines."
        )
    if (more := len(warnings) - _MOST_REMARKS) > 1:
        warnings[_MOST_REMARKS:] = [f"There are {more:,} more remarks of these kinds."]
    return observations, warnings


def _period_starts(series: Series, times: np.ndarray) -> np.ndarray:
    if not series.is_increase:
        return np.full_like(times, np.nan)
    if series.period:
        return times - series.period
    distinct, which = np.unique(times, return_inverse=True)
    return np.append(0.0, distinct)[which]


def _check_times(problem: Problem, times: np.ndarray, place: str) -> None:
    end = system_of(problem).grid.end
    for time in times[(times < 0) | (times > end * (1 + _ROUNDING))][:1]:
        mend = "Move t = 0 earlier" if time < 0 else "Lengthen the model"
        raise InputError(
            f"{place} has a value at t = {time:g}, but the model runs from 0 to "
            f"{end:g}. {mend}, or fit a part of the data with "
            f"--window 0:{end:g}."
        )


def _check_values(series: Series, times: np.ndarray, values: np.ndarray, place: str) -> None:
    for at in np.flatnonzero(~series.noise.admits(values))[:1]:
        raise InputError(
            f"{place} is {values[at]:g} at t = {times[at]:g}, but {series.noise.name} noise needs "
            f"{series.noise.requirement}."
        )


def _on_repeats(name: str, times: np.ndarray) -> list[str]:
    return [
        f"{name} has several values at t = {time:g}, taken as repeated measurements. {_PARTS}"
        for time in times[1:][np.diff(times) == 0][:1]
    ]


def _on_totals(series: Series, name: str, values: np.ndarray) -> list[str]:
    if not series.is_increase or series.is_differenced or len(values) < _LEAST_RISING:
        return []
    if (np.diff(values) < 0).any() or len(np.unique(values)) <= len(values) / 2:
        return []
    return [
        f"{name} never falls, yet each value is taken to count only its own period. If it is a "
        f'running total, add --difference "{series.column}".'
    ]


def _on_periods(series: Series, name: str, times: np.ndarray, since: np.ndarray) -> list[str]:
    """A gap in regular reports may be a lost report, or a report that came late."""
    if not series.is_increase or series.is_differenced or series.period or len(times) < 3:
        return []
    lengths, counts = np.unique((times - since).round(9), return_counts=True)
    usual = lengths[counts.argmax()]
    if 2 * counts.max() <= len(times) or usual == lengths[-1]:
        return []
    at = np.argmax(times - since)
    return [
        f"{name} at t = {times[at]:g} is taken to count all since t = {since[at]:g}. If each value "
        f"counts a period of {usual:g} only, write flow({usual:g}): or increase({usual:g}):."
    ]
