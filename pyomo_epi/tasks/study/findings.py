"""Read a finished study: its tables, and what they say in sentences."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np
import pandas as pd

from pyomo_epi.base.numbers import counted, format_number
from pyomo_epi.output.frames import stacked
from pyomo_epi.output.sheets import cell
from pyomo_epi.problem import Problem, ocp_of, system_of
from pyomo_epi.tasks.solve.verification import LARGE_ERROR
from pyomo_epi.tasks.study.budget import Budget, saturation
from pyomo_epi.tasks.study.burden import Split
from pyomo_epi.tasks.study.by_scenario import MOST_SCENARIOS, scenario_tables
from pyomo_epi.tasks.study.economics import compared, cost_effectiveness, reach_of
from pyomo_epi.tasks.study.journal import Journal
from pyomo_epi.tasks.study.outcomes import curves
from pyomo_epi.tasks.study.robust import plan_sentences
from pyomo_epi.tasks.study.scenarios import Case, changed, label_of
from pyomo_epi.tasks.study.spec import Spec
from pyomo_epi.tasks.study.statistics import bands, partial_rank_correlations
from pyomo_epi.tasks.study.titles import case_title, titles_of
from pyomo_epi.tasks.study.worker import Record

_BANDED_SAMPLES = 500
"""Each costs a simulation, and this many leave 25 beyond each edge of the 90% band."""
_SAMPLES_PER_PARAMETER = 5
"""With fewer, the regression behind a PRCC has too few degrees of freedom to tell anything."""
_NAMED_STEPS = 8
"""More steps of the frontier than this are easier read in the table than in a sentence."""
_ROWS_AT_ONCE = 500
"""So that the rows of a large study never stand as Python objects all at once."""
_NO_PLAN = (
    "There is no one plan for all the samples. {} A number in brackets is that of a sample. An "
    "equality on the states can seldom hold in every sample, so make it an inequality."
)
_NO_BURDEN = (
    "The objective does not split into a burden and a cost of the controls. To compare the two, "
    'name the burden with --burden, as in --outcome "ill=total: I" --burden ill.'
)
_NO_COST = (
    "The objective gives no cost of the controls, so the cost here is 'effort', which adds up "
    "unlike controls. Name a better outcome with --cost."
)
_SAME_OBJECTIVE = 1e-8
"""Objectives this close, relatively, differ by the solver's noise."""
_LAST_COLUMNS = (
    "true_objective",
    "worst_violation",
    "step_error",
    "residual",
    "iterations",
    "warm_start",
    "seconds",
    "reason",
)


class Findings:
    def __init__(
        self,
        problem: Problem,
        spec: Spec,
        cases: Sequence[Case],
        keys: Sequence[str],
        journal: Journal,
    ) -> None:
        self.problem, self.spec, self.cases, self.keys = problem, spec, cases, keys
        self.journal, self.sign = journal, system_of(problem).sign
        self.rows = self._scenario_table()
        self.solved = self.rows[self.rows.status == "optimal"]
        self.tables = {"scenarios": self.rows}
        counts = Counter(self.rows.status.str.replace("_", " "))
        tally = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
        self.tally = f"The study has {counted(len(cases), 'scenario')}: {tally}."
        self.sentences: list[str] = []

    def _scenario_table(self) -> pd.DataFrame:
        slices = [
            pd.DataFrame([self.journal[key]["row"] for key in self.keys[at : at + _ROWS_AT_ONCE]])
            for at in range(0, len(self.keys), _ROWS_AT_ONCE)
        ]
        results = pd.concat(slices, ignore_index=True)
        results = results.astype({c: float for c in ("objective", *Split._fields) if c in results})
        order = sorted(results, key=lambda c: _LAST_COLUMNS.index(c) if c in _LAST_COLUMNS else -1)
        labels = pd.DataFrame([case.labels for case in self.cases])
        for name, value in self.problem.parameters.items():
            if label_of(name) in labels:
                labels[label_of(name)] = labels[label_of(name)].fillna(value)
        self.column_of = {name: f"set_{name}" if name in order else name for name in labels}
        return pd.concat([labels.rename(columns=self.column_of), results[order]], axis=1)

    def _title(self, row: int, without: Sequence[str] = ()) -> str:
        return case_title(self.spec, self.cases[row], without)

    def _decisions(self, rows: Sequence[int]) -> Iterator[tuple[Problem, np.ndarray]]:
        for row in rows:
            decisions = np.array(self.journal[self.keys[row]]["decisions"])
            yield changed(self.problem, self.cases[row].changes), decisions

    def add_best(self) -> None:
        if len(self.solved) > 1 and not self.spec.sample:
            costs = self.sign * self.solved.objective
            # Of scenarios that tie, the first is named: among strategies, the smallest.
            ends = (
                np.isclose(costs, end, _SAME_OBJECTIVE, 0) for end in (costs.min(), costs.max())
            )
            best, worst = (
                f"{format_number(self.rows.objective[row])} ({self._title(row)})"
                for row in (costs.index[ties][0] for ties in ends)
            )
            same = f"Every optimum has the objective {format_number(self.sign * costs.min())}."
            apart = f"The best objective is {best}, and the worst is {worst}."
            self.sentences.append(same if best == worst else apart)

    def add_step_check(self) -> None:
        errors = self.solved.get("step_error", pd.Series()).astype(float)
        if coarse := int((errors > LARGE_ERROR).sum()):
            self.sentences.append(
                f"The time step is too coarse in {counted(coarse, 'scenario')}: it moves "
                f"the result by up to {errors.max():.1%}. Use a shorter dt."
            )

    def add_curves(self) -> None:
        if 0 < len(rows := self.solved.index) <= MOST_SCENARIOS:
            titles = titles_of(self.spec, self.cases)
            self.tables |= scenario_tables([titles[row] for row in rows], self._decisions(rows))

    def add_budget(self, budget: Budget, unlimited: Record) -> float | None:
        """Returns the saturation point, if more helps and the unconstrained problem was solved."""
        price, name = f"shadow_price_{budget.constraint}", budget.parameter
        if price in self.solved:
            column = self.column_of[label_of(name)]
            table = self.solved.sort_values(column)
            table = table[[column, "objective"]].assign(shadow_price=table[price] * budget.rate)
            self.tables["budget"] = table
            ends = " and by ".join(
                f"{cell(table.shadow_price[row], 4)} at {name} = {cell(table[column][row], 4)}"
                for row in table.index[[0, -1]].unique()
            )
            self.sentences.append(f"One more unit of {name} changes the objective by {ends}.")
        if "decisions" not in unlimited:
            return None
        enough = saturation(self.problem, budget, np.array(unlimited["decisions"]))
        point, without = f"{name} = {cell(enough, 4)}", f"the optimum without '{budget.constraint}'"
        if not budget.more_helps:
            self.sentences.append(f"No value does better than {point}, since {without} meets it.")
            return None
        self.sentences.append(
            f"A larger {name} stops helping at {point}, which is the amount that {without} uses."
        )
        return enough

    def add_cost_effectiveness(self) -> None:
        """Strategies are compared among themselves, within each setting of all else that varies."""
        spec, by_strategy = self.spec, self.spec.strategies
        is_wanted = by_strategy or spec.burden or spec.cost
        burden, cost = compared(msgspec.to_builtins(spec), self.solved)
        if burden is None and len(self.solved) and (is_wanted or self.solved.burden.isna().any()):
            self.sentences.append(_NO_BURDEN)
        measured = self.solved.reindex(columns=[burden, cost]).dropna()
        if len(measured) < 2 or not is_wanted:
            return
        if cost == "effort" and not spec.cost and len(self.problem.active_controls) > 1:
            self.sentences.append(_NO_COST)
        groups: dict[str, dict[int, str]] = {}
        for row in measured.index:
            option = str(self.cases[row].labels["strategy"]) if by_strategy else self._title(row)
            group = self._title(row, ["strategy"]) if by_strategy else ""
            groups.setdefault(group, {})[row] = option
        reach = reach_of(self.problem, spec.outcomes, str(burden))
        tables = {}
        for group, options in groups.items():
            burdens, costs = measured.loc[[*options]].to_numpy().T
            tables[group] = cost_effectiveness([*options.values()], burdens, costs, reach)
        if len(tables) > 1:
            self.tables["cost_effectiveness"] = stacked("group", tables)
            return
        self.tables["cost_effectiveness"] = table = tables[group]
        steps = [
            f"{r.option} (ICER {cell(r.ICER, 3)})" for r in table.dropna(subset="ICER").itertuples()
        ]
        if 0 < len(steps) <= _NAMED_STEPS:
            self.sentences.append(
                f"The cheapest option is {table.option[0]}. The efficient way to avert more is to "
                f"move to {', and then to '.join(steps)}. The incremental cost-effectiveness ratio "
                f"(ICER) is the extra '{cost}' for each unit of '{burden}' that such a move averts."
            )

    def add_sample(self) -> None:
        """Only if the sample is all that varies: else the figures would pool unlike scenarios."""
        spec = self.spec
        if len(self.solved) < 2 or spec.vary or spec.strategies or spec.scenarios:
            return
        low, middle, high = (cell(v, 4) for v in self.solved.objective.quantile([0.05, 0.5, 0.95]))
        self.sentences.append(
            f"With each sample solved on its own, the median objective is {middle}, and 90% lie "
            f"between {low} and {high}."
        )
        if len(self.solved) >= _SAMPLES_PER_PARAMETER * len(spec.sample):
            self._add_correlations()
        else:
            self.sentences.append("That is too few samples for rank correlations.")
        seen = [
            curves(system_of(problem), ocp_of(problem).dynamics.simulate(decisions))
            for problem, decisions in self._decisions(self.solved.index[:_BANDED_SAMPLES])
        ]
        if len({len(next(iter(one.values()))) for one in seen}) == 1:
            self.tables["bands"] = bands(seen, system_of(self.problem))

    def _add_correlations(self) -> None:
        inputs = self.solved[list(self.column_of.values())].set_axis(list(self.spec.sample), axis=1)
        outputs = self.solved[["objective", *self.spec.outcomes]].dropna(axis=1)
        self.tables["correlations"] = correlations = partial_rank_correlations(inputs, outputs)
        of_objective = correlations[correlations.outcome == "objective"].dropna()
        if len(of_objective) > 1:
            top = of_objective.loc[of_objective.prcc.abs().idxmax()]
            self.sentences.append(
                f"The objective depends most on {top.parameter}, with a partial rank correlation "
                f"of {top.prcc:.2f}."
            )

    def add_plans(self, tables: dict[str, pd.DataFrame], failure: str | None) -> None:
        self.tables |= tables
        sentences = [_NO_PLAN.format(failure)] if failure else []
        for plan in tables["plans"].to_dict("records") if tables else ():
            sentences += plan_sentences(system_of(self.problem), plan)
        self.sentences[:0] = sentences

    def add_elasticities(self, base: Record) -> None:
        if base.get("elasticities", {}).get("parameter"):
            numeric = dict.fromkeys(("value", "derivative", "elasticity"), float)
            self.tables["elasticities"] = pd.DataFrame(base["elasticities"]).astype(numeric)
