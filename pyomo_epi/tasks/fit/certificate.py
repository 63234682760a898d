"""The checks that a fit is a local optimum. None of them takes the solver's word."""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_epi.output.sheets import Sheet, check_row, checks_sheet

SAME_COST = 1e-2
"""Optima that differ by less log-likelihood than this fit equally well for any purpose."""
_MOST_GAIN = 1e-5
"""A point this far below the top is under a two-hundredth of a standard deviation from it."""
_MEANING = "The gains are in log-likelihood, and were computed again without the solver."


@dataclass(frozen=True)
class FitCertificate:
    """From simulating the estimates again. The gains and the gap are in log-likelihood."""

    remaining_gain: float
    """What a Newton step within the bounds would add. With kinks, the best of many short steps."""
    is_smooth: bool
    profile_gain: float
    """The most that any point of the profiles adds."""
    nlp_gap: float | None
    """Between the NLP's objective and the simulation's, at IPOPT's last point."""
    ipopt_solved: bool
    ipopt_message: str
    ipopt_iterations: int

    @property
    def _most_gain(self) -> float:
        return _MOST_GAIN if self.is_smooth else SAME_COST

    @property
    def is_optimal(self) -> bool:
        return self.remaining_gain < self._most_gain and self.profile_gain < SAME_COST

    def as_sheet(self, step_check: float | None) -> Sheet:
        step = "a Newton step" if self.is_smooth else "a short step"
        rows = [
            check_row(f"gain from {step}", self.remaining_gain, self._most_gain),
            check_row("gain from a point of the profiles", self.profile_gain, SAME_COST),
        ]
        remarks = [_MEANING]
        if self.nlp_gap is not None:
            remarks.append(f"IPOPT's own log-likelihood differs by {self.nlp_gap:.1e}.")
        if step_check is not None:
            remarks.append(
                f"The time step moves no estimate by more than about {step_check:.1e} of the "
                "width of its interval."
            )
        return checks_sheet("Certificate", rows, " ".join(remarks))
