"""One equilibrium, and one bifurcation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel


@dataclass(frozen=True)
class Equilibrium:
    states: dict[str, float]
    stable: bool | None
    """Whether it is locally asymptotically stable. None if that could not be decided."""
    eigenvalues: tuple[tuple[float, float], ...]
    """Real and imaginary parts, the least stable first."""
    stability: str
    """stable, unstable, neutral or undecided."""
    kind: str | None
    """disease-free or endemic, if the infected states are known."""
    isolated: bool


@dataclass(frozen=True)
class Bifurcation:
    kind: str
    """fold, transcritical, branch point, Hopf, Neimark-Sacker, period doubling or kink."""
    value: float
    """Of the parameter that was varied."""
    states: dict[str, float]
    branch: int
    direction: str | None
    """Of a transcritical bifurcation: forward or backward."""
    r0: float | None

    @property
    def title(self) -> str:
        return f"{self.kind}, {self.direction}" if self.direction else self.kind

    @property
    def phrase(self) -> str:
        """As in "a backward transcritical bifurcation"."""
        noun = "bifurcation" if self.kind in ("transcritical", "Hopf", "Neimark-Sacker") else None
        return " ".join(filter(None, ["a", self.direction, self.kind, noun]))


def by_name(frozen: FrozenModel, state: np.ndarray) -> dict[str, float]:
    """Without the tallies that have no value."""
    pairs = zip(frozen.system.state_names, state.tolist(), strict=True)
    return {name: value for name, value in pairs if not np.isnan(value)}
