"""What `validate` gives back, and its verdict in words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pyomo_epi.base.numbers import plain
from pyomo_epi.dynamics.accuracy import Accuracy
from pyomo_epi.output.contents import Drawings, Rerun, Tables, facts_of, from_facts
from pyomo_epi.output.frames import frame_of
from pyomo_epi.output.quantities import STATES
from pyomo_epi.output.rerun import MODEL_FILE, model_file
from pyomo_epi.output.result import Result
from pyomo_epi.output.sheets import Account, Sheet, named, sheet
from pyomo_epi.output.time_span import span_facts, span_sentence
from pyomo_epi.problem import Problem, ocp_of, system_of
from pyomo_epi.tasks.solve.account import constraints_paragraph
from pyomo_epi.tasks.solve.arrays import read_controls
from pyomo_epi.tasks.solve.migration import OUTDATED, with_stored_rows
from pyomo_epi.tasks.solve.solution import Solution, arrays_of, restored_parts, tables_with_parts
from pyomo_epi.tasks.validate.departures import Finding
from pyomo_epi.tasks.validate.multipliers import residual_by_decision

if TYPE_CHECKING:
    import pandas as pd

_RESIDUAL = (
    "The residual of Pontryagin's maximum principle (PMP) is what changing a control could still "
    "gain, to first order. It is zero at an optimum."
)
_AT_KINKS = (
    "Where a min, max or abs is at its kink, the PMP residual takes the slope of one side, and "
    "need not vanish even at an optimum. The verdict rests on the objective."
)


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Result):
    """The verdict on someone's controls, and the evidence for it."""

    problem: Problem
    """The problem that the controls were judged on."""
    given: Solution
    """The given controls, simulated, with the multipliers that explain them best."""
    best: Solution
    """The best solution that was found, from the given controls or from other starts."""
    table: pd.DataFrame
    """The given controls, states and costates as they were read."""
    verdict: str
    """`optimal`, `suboptimal` or `infeasible`; `undecided` if no optimum could be certified."""
    message: str
    """The verdict in words."""
    objective: float | None
    """The objective under the given controls."""
    best_objective: float | None
    """The objective of `best`."""
    gap: float | None
    """How much worse the objective is than the best. Negative only for infeasible controls."""
    relative_gap: float | None
    """The gap as a share of the part of the best objective that the controls can change."""
    tolerance: float
    """The largest relative gap, and miss of a constraint, that passes."""
    is_local_optimum: bool
    """Whether the controls are a local optimum, even if another start beats them."""
    multipliers: dict[str, float]
    """The shadow price of each constraint, estimated from the given controls."""
    findings: tuple[Finding, ...]
    """Where the file departs from the model, and any mistake that explains it."""
    notes: tuple[str, ...]
    """What was assumed in reading the file."""
    warnings: tuple[str, ...] = ()
    """What was assumed of the data, and whether the time step is too coarse for these figures."""
    accuracy: Accuracy | None = None
    """For an ODE model, what the given controls give in the ODE itself."""

    @property
    def residuals(self) -> pd.DataFrame:
        """What each control could still gain at each step, to first order, as a share of J."""
        system = system_of(self.given.problem)
        return frame_of(system, system.controls, self._residuals)

    def summary(self) -> dict[str, Any]:
        facts = facts_of(self, "problem", "given", "best", "table")
        facts |= span_facts(system_of(self.given.problem))
        return plain({"name": self.problem.name, **facts, "residual": self._residuals.sum()})

    def __repr__(self) -> str:
        return f"<Validation of {self.problem.name!r}: {self.verdict}>"

    @cached_property
    @np.errstate(all="ignore")
    def _residuals(self) -> np.ndarray:
        ocp, arrays = ocp_of(self.problem), arrays_of(self.given)
        by_decision = residual_by_decision(ocp, arrays.trajectory, arrays.multipliers)
        if self.best.status == "optimal":
            # Doing nothing may cost nothing, and a share of that would say nothing.
            own, best = (
                ocp.scales.cost_at(arrays_of(s).trajectory) for s in (self.given, self.best)
            )
            by_decision = by_decision * own / max(own, best)
        slots = ocp.system.slots
        return (by_decision / np.bincount(slots.ravel()))[slots]

    def _account(self) -> Account:
        paragraphs = [self.message, *(finding.message for finding in self.findings), *self.notes]
        for text in constraints_paragraph(system_of(self.best.problem), self.best.summary()):
            paragraphs.append(f"At the optimum, {text[0].lower()}{text[1:]}")
        paragraphs.append(span_sentence(system_of(self.given.problem)))
        if not system_of(self.problem).is_smooth:
            paragraphs.append(_AT_KINKS)
        is_solved = self.best.status == "optimal"
        certificates = self.best._certificates("Certificate of the optimum") if is_solved else []
        sheets = list(self._sheets())
        return Account(
            self.problem.name, self.verdict, paragraphs, list(self.warnings), sheets, certificates
        )

    def _sheets(self) -> Iterator[Sheet]:
        system, residuals = system_of(self.problem), self._residuals
        figures = [[self.objective, self.best_objective, self.gap, self.relative_gap]]
        yield sheet("Objective", ["given", "best found", "gap", "relative gap"], figures)
        grid = system_of(self.given.problem).grid
        header = ["control", "sum", "largest", "at time" if grid.dt else "at step"]
        names = (name for block in system.all_controls for name in block.names)
        rows = (
            [named(name), column.sum(), column.max(), grid.times[np.argmax(column)].item()]
            for name, column in zip(names, residuals.T, strict=True)
        )
        yield sheet("PMP residual, as a share of J", header, rows, 3, remark=_RESIDUAL)
        if self.multipliers:
            best = self.best.shadow_prices
            prices = ([named(n), value, best.get(n)] for n, value in self.multipliers.items())
            yield sheet("Shadow prices", ["constraint", "estimated", "at the optimum"], prices)

    def _drawings(self, steps: Sequence[int] = ()) -> Drawings:
        from pyomo_epi.output.figures.trajectories import over_time
        from pyomo_epi.tasks.validate.figures import against_optimum

        shown = {"optimum": self.best} if self.best.status == "optimal" else {}
        arrays = {name: arrays_of(one) for name, one in {**shown, "given": self.given}.items()}
        runs = {name: one.trajectory for name, one in arrays.items()}
        costates = {name: one.costates for name, one in arrays.items()}
        judged = (self._residuals, self.verdict, self.tolerance)
        main = {"validation": partial(against_optimum, runs, *judged)}
        states = partial(over_time, runs, costates, kinds=[STATES])
        return {**(main if self.problem.controls else {}), "states": states}

    def _animate(self, path: Path) -> None:
        self.best._animate(path)

    def _tables(self) -> Tables:
        own = {"residuals": self.residuals, "given": self.table}
        return tables_with_parts(self.best, {"given": self.given}, own)

    def _rerun(self) -> Rerun:
        chosen = {key: v for key, v in self.best.options.items() if key in ("starts", "seed")}
        options = {"tolerance": self.tolerance, **chosen}
        return Rerun(["validate", MODEL_FILE, "given.csv"], options, model_file(self.problem))

    @classmethod
    def _restored(cls, problem: Problem, summary: Mapping[str, Any], folder: Path) -> Self:
        from pyomo_epi.output.csv_files import read_csv

        parts, table = restored_parts(problem, summary, folder), read_csv(folder / "given.csv")
        problem = with_stored_rows(problem, summary["solutions"]["best"])
        restored = from_facts(cls, summary, problem=problem, table=table, **parts)
        if OUTDATED not in (*restored.best.warnings, *restored.given.warnings):
            return restored
        restored = replace(restored, warnings=(*restored.warnings, OUTDATED))
        vars(restored)["_residuals"] = read_controls(system_of(problem), folder / "residuals.csv")
        return restored
