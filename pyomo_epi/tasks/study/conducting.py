"""`study`: solve many scenarios of one model, and read the results."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from pyomo_epi.base.errors import InputError, require_choice, require_count
from pyomo_epi.base.numbers import plain
from pyomo_epi.language.document import Document
from pyomo_epi.output.formats import check_formats
from pyomo_epi.output.look import FigureOptions, Look, look_of
from pyomo_epi.output.quantities import check_names
from pyomo_epi.output.staging import check_folder
from pyomo_epi.problem import ModelLike, Problem, load, model_of, stepping_of, with_steps
from pyomo_epi.solvers.options import Options
from pyomo_epi.tasks.solve.grid_choice import has_open_step
from pyomo_epi.tasks.solve.solving import require_objective, solve_at_chosen_step
from pyomo_epi.tasks.study.budget import Budget, budget_of
from pyomo_epi.tasks.study.by_scenario import check_shown
from pyomo_epi.tasks.study.cluster import ClusterError
from pyomo_epi.tasks.study.ensemble import ensemble_of
from pyomo_epi.tasks.study.findings import Findings
from pyomo_epi.tasks.study.joint import sample_entries
from pyomo_epi.tasks.study.journal import JOURNAL, open_journal
from pyomo_epi.tasks.study.outcomes import STANDARD, reproduction_numbers, with_outcomes
from pyomo_epi.tasks.study.robust import compare_plans
from pyomo_epi.tasks.study.running import Runner
from pyomo_epi.tasks.study.scenarios import FRESH_SAMPLES, Case, cases_of, draws, read_scenarios
from pyomo_epi.tasks.study.spec import Scenario, Source, Spec, converted, find_study, read_study
from pyomo_epi.tasks.study.study import Study

_MAX_JOBS = 1024
"""More processes than one machine has cores. A larger number is a slip."""
_RESERVED = ("status", "objective", "reason", "step_error", "residual", "iterations", "seconds")


# What overflows or is undefined shows as a blank or a reason in the tables.
@np.errstate(all="ignore")
def study(
    model: ModelLike,
    *,
    vary: Mapping[str, Sequence[float | str] | str] | None = None,
    scenarios: Any = None,
    strategies: bool | None = None,
    sample: Any = None,
    samples: int | None = None,
    seed: int | None = None,
    robust: bool | None = None,
    outcomes: Mapping[str, Mapping[str, str]] | None = None,
    burden: str | None = None,
    cost: str | None = None,
    set: Mapping[str, Any] | None = None,
    only: str | Sequence[str] | None = None,
    drop: str | Sequence[str] = (),
    add: Mapping[str, Mapping[str, str]] | None = None,
    out: str | os.PathLike[str] | None = None,
    formats: Sequence[str] = ("png",),
    jobs: int | None = None,
    scheduler: str | None = None,
    method: str = "ipopt",
    formulation: str = "auto",
    starts: int = 1,
    time_limit: float | None = None,
    figure_options: FigureOptions | None = None,
) -> Study:
    """Solve a scenario for each combination of all that is varied.

    Args:
        model: A `Problem`, a model file, a study file, or the name of a built-in model or study.
        vary: The values of each name, as a list or as text such as `"10:5:50"` (start:step:stop).
        scenarios: A spreadsheet, a DataFrame, or dicts with any of `name`, `set`, `only`, `drop`
            and `add`.
        strategies: Whether to solve with every subset of the controls.
        sample: Laws for a Latin hypercube, as in `{"beta": "uniform(0.4, 0.6)"}`. Or joint samples,
            from a `Fit`, its folder, a file or a DataFrame. Or a list of both kinds.
        samples: How many samples to draw.
        seed: The seed of the samples.
        robust: Whether also to find the one plan that is best over the samples and keeps all their
            constraints.
        outcomes: What to measure in each scenario, as in `{"worst": {"peak": "I"}}`. The kinds are
            `total`, `final` and `peak` of an expression, and `r0` of the infected states.
        burden: The outcome that is the burden in the trade-off curve and the cost-effectiveness
            table. By default it is the part of the objective that is due to the disease.
        cost: The outcome that is the cost there. By default it is the controls' part.
        set: New values for every scenario, as in `load`.
        only: The controls that every scenario may use.
        drop: Constraints to leave out of every scenario.
        add: Constraints to add to every scenario.
        out: A result folder, which stores each scenario as it ends. Run the study again to resume.
        formats: The formats of the figures in that folder.
        jobs: The number of local processes. By default there is one for each core.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
        method: As in `solve`.
        formulation: As in `solve`.
        starts: As in `solve`.
        time_limit: The seconds that each scenario may take.
        figure_options: How the figures in `out` look, as a dict of `plot`'s options.

    Returns:
        A row for each scenario, solved or not, and the tables that the design allows.
    """
    options = Options(
        method, "sweep", formulation, starts=starts, time_limit=time_limit, check_step=False
    )
    if jobs is not None:
        require_count("jobs", jobs, 1, _MAX_JOBS)
    check_formats(formats)
    look = look_of(figure_options or {})
    if out is not None:
        check_folder(Path(out))
    file = None if isinstance(model, Problem) else find_study(model)
    source = read_study(file) if file else Source(load(model), Document({}, "study"))
    problem = load(source.problem, set, only=only, drop=drop, add=add)
    check_names(problem, look)
    if has_open_step(problem):
        # One step for all scenarios, so that they can be compared. Each row reports its error.
        problem = solve_at_chosen_step(problem, options).problem.modified()
    table = Path(scenarios) if isinstance(scenarios, str | os.PathLike) else scenarios
    table = source.table if table is None else table
    if isinstance(table, Path) or hasattr(table, "iterrows"):
        listed = source.document.entries.get("scenarios", []) if table is source.table else []
        table = [*listed, *msgspec.to_builtins(read_scenarios(problem, table))]
    given = {
        "vary": vary and {k: v if isinstance(v, str) else list(v) for k, v in vary.items()},
        "scenarios": table,
        "strategies": strategies,
        "sample": None if sample is None else sample_entries(problem, sample),
        "samples": samples,
        "seed": seed,
        "robust": robust,
        "outcomes": outcomes,
        "burden": burden,
        "cost": cost,
    }
    document = source.document
    for key, value in given.items():
        if value is not None:
            document = document.with_entry((key,), plain(value), document.origin)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch if out is None else out)
        try:
            result = _conduct(problem, document, options, folder, jobs, scheduler, look)
        except ClusterError as error:
            raise InputError(f"{error}{_how_to_resume(folder, out is None)}") from None
    if out is not None:
        # With nothing solved there are no curves to show, and the reasons must still be saved.
        has_curves = result.tables.keys() & {"scenario_states", "bands"}
        result.save(out, formats, **replace(look, show=look.show if has_curves else ()).options())
    return result


def _with_common_nodes(problem: Problem, spec: Spec) -> Problem:
    """Bands and plans need the same steps in every sample, so a sampled switch splits none."""
    model = model_of(problem)
    if not stepping_of(problem).split_steps:
        return problem
    switches = (switch for one in model.formulas() for switch in model.switches_in(one.tree))
    is_sampled = any(model.names_behind(switch) & spec.sample.keys() for switch in switches)
    return with_steps(problem, split_steps=False) if is_sampled else problem


def _how_to_resume(folder: Path, is_temporary: bool) -> str:
    journal = folder / JOURNAL
    if not journal.stat().st_size:
        return ""
    if is_temporary:
        folder = Path(shutil.move(journal, tempfile.mkdtemp(prefix="pyomo-epi-study-"))).parent
    return f" The scenarios that finished are kept: run the study again with --out {folder}"


def _conduct(
    problem: Problem,
    document: Document,
    options: Options,
    folder: Path,
    jobs: int | None,
    scheduler: str | None,
    look: Look,
) -> Study:
    spec: Spec = converted(document, Spec)
    problem = _with_common_nodes(problem, spec)
    cases = cases_of(problem, spec, document)
    _check(problem, spec, document)
    check_shown(problem, spec, len(cases), look)
    ensemble = ensemble_of(problem, [case.changes.set for case in cases]) if spec.robust else None
    budget = _varied_budget(problem, spec, cases)
    with open_journal(folder) as journal:
        runner = Runner(problem, spec.outcomes, options, journal)
        base_key = runner.request(Scenario(), wants_elasticities=True)
        unlimited_key = runner.request(Scenario(drop=[budget.constraint])) if budget else ""
        keys = [runner.request(case.changes) for case in cases]
        solved_now = runner.run(jobs, scheduler, keys)
        findings, base = Findings(problem, spec, cases, keys, journal), journal[base_key]
        findings.add_step_check()
        findings.add_best()
        saturation = findings.add_budget(budget, journal[unlimited_key]) if budget else None
        findings.add_cost_effectiveness()
        findings.add_sample()
        findings.add_curves()
    if ensemble:
        fresh = draws(problem, spec, document, FRESH_SAMPLES, stream=1)
        findings.add_plans(*compare_plans(problem, ensemble, base.get("decisions"), fresh, options))
    findings.add_elasticities(base)
    return Study(
        problem,
        findings.tables,
        spec.name or problem.name,
        " ".join([*findings.sentences, findings.tally]),
        msgspec.to_builtins(spec),
        options.changed(),
        solved_now,
        saturation,
        base.get("certificate"),
    )


def _varied_budget(problem: Problem, spec: Spec, cases: Sequence[Case]) -> Budget | None:
    is_one_range = len(spec.vary) == 1 and not (spec.sample or spec.scenarios or spec.strategies)
    return budget_of(problem, next(iter(cases[0].changes.set))) if is_one_range else None


def _check(problem: Problem, spec: Spec, document: Document) -> None:
    """Faults that would spoil every scenario are refused before the first one runs."""
    require_objective(problem)
    try:
        with_outcomes(problem, spec.outcomes)
        reproduction_numbers(problem, spec.outcomes)
    except InputError as error:
        raise InputError(f"{document.place('outcomes')}: {error}") from None
    for name in set(_RESERVED).intersection(spec.outcomes):
        raise document.error(
            ("outcomes", name), "Every study has a column of this name. Choose another."
        )
    columns = [*spec.outcomes, *STANDARD]
    columns += [f"effort_{name}" for name in problem.controls]
    columns += [f"final_{name}" for name in problem.states]
    for key in ("burden", "cost"):
        if name := getattr(spec, key):
            require_choice(document.place(key), name, columns)
    if spec.robust and (not spec.sample or spec.vary or spec.scenarios or spec.strategies):
        raise document.error(("robust",), "One plan needs 'sample', and nothing else that varies.")
