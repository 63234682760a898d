"""Explicit Runge-Kutta schemes, which turn rates into a next state."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

# For each stage: how far into the step it looks, along the previous stage's slope, and its weight.
SCHEMES = {
    "euler": ((0.0, 1.0),),
    "rk4": ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)),
}


def integrate(
    scheme: str,
    states: Sequence[Any],
    rates: Callable[[Sequence[Any], float], Sequence[Any]],
    advance: Callable[[Any, float, Any], Any],
) -> list[Any]:
    """The states after one step, then the integrals over it of whatever else `rates` returns.

    `advance(start, share, slope)` is start + share * dt * slope; a start of None stands for zero.
    """
    totals: list[Any] = []
    slopes: Sequence[Any] = ()
    for fraction, weight in SCHEMES[scheme]:
        probe = [advance(x, fraction, k) for x, k in zip(states, slopes, strict=False)] or states
        slopes = rates(probe, fraction)
        starts = totals or [*states, *[None] * (len(slopes) - len(states))]
        totals = [advance(x, weight, k) for x, k in zip(starts, slopes, strict=True)]
    return totals
