"""What a scheme of integration must provide."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import ClassVar

import numpy as np

from pyomo_epi.ir.tape import TapeWriter, Value

Rates = Callable[[float, Sequence[Value]], list[Value]]
"""From a fraction of the step and the states there: their rates, and then any integrands."""


class Integrator(ABC):
    """A one-step method. A subclass that has a `name` can be chosen by `scheme = "name"`."""

    by_name: ClassVar[dict[str, type[Integrator]]] = {}
    name: ClassVar[str]
    title: ClassVar[str]
    """What a paper calls it."""

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            Integrator.by_name[cls.name] = cls

    @abstractmethod
    def step(
        self, writer: TapeWriter, rates: Rates, states: Sequence[Value], length: Value
    ) -> list[Value]:
        """Write one step on a tape: the next states, and then the integral of each integrand."""


def advance(
    writer: TapeWriter,
    states: Sequence[Value],
    length: Value,
    weights: Iterable[float],
    slopes: Sequence[Sequence[Value]],
) -> list[Value]:
    """states + length * (weights · slopes). Integrands, which follow the states, start from 0."""
    totals = list(states)
    for weight, slope in zip(weights, slopes, strict=True):
        if weight:
            share = writer.apply("*", np.full((1, 1), weight), length)
            changes = [writer.apply("*", share, one) for one in slope]
            totals = [writer.apply("+", *pair) for pair in zip(totals, changes, strict=False)]
            totals += changes[len(totals) :]
    return totals
