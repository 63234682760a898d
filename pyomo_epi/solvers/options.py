"""The options of a solve, checked once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from pyomo_epi.base.errors import InputError, require_choice, require_count

METHODS = ("ipopt", "sweep")
STARTS = ("sweep", "cold")
FORMULATIONS = ("auto", "full", "reduced")
SWEEPS = ("accelerated", "damped", "printed")
MAX_STARTS = 1000
"""Hours of work already; more is a slip of the keyboard."""


@dataclass(frozen=True)
class Options:
    """See `solve` for what each means."""

    method: str = "ipopt"
    start: str = "sweep"
    formulation: str = "auto"
    sweep: str = "accelerated"
    damping: float = 0.5
    max_sweeps: int | None = None
    starts: int = 1
    seed: int = 0
    fallback: bool = True
    time_limit: float | None = None
    check_step: bool = True
    ipopt_options: Mapping[str, Any] = field(default_factory=dict)
    brisk: bool = False
    """Whether IPOPT stops without polishing the last digits. Only a study's warm solves ask it."""

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("start", self.start, STARTS)
        require_choice("formulation", self.formulation, FORMULATIONS)
        require_choice("sweep", self.sweep, SWEEPS)
        require_count("starts", self.starts, 1, MAX_STARTS)
        require_count("seed", self.seed, 0, 2**63)
        if self.max_sweeps is not None:
            require_count("max_sweeps", self.max_sweeps, 1, 10**7)
        if not 0 <= self.damping < 1:
            raise InputError(
                "damping: This is the share of the old control kept, from 0 to below 1."
            )
        if self.time_limit is not None and not self.time_limit > 0:
            raise InputError("time_limit: Give a number of seconds above zero.")
        if self.sweep == "printed" and self.method != "sweep":
            raise InputError(
                "sweep: The printed recursion is offered only to show its cost. Use it with the "
                "sweep method (--method sweep)."
            )

    def changed(self) -> dict[str, Any]:
        defaults = asdict(Options())
        return {name: value for name, value in asdict(self).items() if value != defaults[name]}
