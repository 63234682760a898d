"""Result folders: what `--out` writes and `load_result` reads."""

from __future__ import annotations

import json
import os
import platform
from collections.abc import Mapping, Sequence
from dataclasses import fields
from importlib import metadata
from pathlib import Path
from typing import Any, get_type_hints

import msgspec
import numpy as np
import pandas as pd

from pyomo_epi.analysis.comparison import Comparison
from pyomo_epi.analysis.options import check_formats
from pyomo_epi.analysis.result import Result
from pyomo_epi.analysis.solution import Arrays, Solution
from pyomo_epi.analysis.tidy import is_indexed
from pyomo_epi.analysis.validation import Validation
from pyomo_epi.errors import InputError
from pyomo_epi.language.problem import Problem, system_of
from pyomo_epi.pmp.dynamics import Dynamics
from pyomo_epi.pmp.monitor import Iteration
from pyomo_epi.report import rerun
from pyomo_epi.report.csv_files import read_csv, text_columns, write_csv
from pyomo_epi.report.staging import SUMMARY, check_folder, files_under, replacing
from pyomo_epi.studies.study import Study

FORMAT_VERSION = 1
_LIBRARIES = (
    "pyomo-epi",
    "pyomo",
    "cyipopt",
    "cyipopt-wheels",
    "casadi",
    "numpy",
    "scipy",
    "pandas",
)


def check_output(
    problem: Problem, folder: Path, formats: Sequence[str], steps: Sequence[int], gif: bool
) -> None:
    """Everything about saving that can be refused before the work is done."""
    check_formats(formats)
    if steps or gif:
        from pyomo_epi.report.figures.grid import check_steps

        check_steps(problem, steps, gif)
    check_folder(folder)


def save(
    result: Result, folder: Path, formats: Sequence[str], steps: Sequence[int], gif: bool
) -> Path:
    formats = [formats] if isinstance(formats, str) else formats
    check_output(result.problem, folder, formats, steps, gif)
    with replacing(folder) as staged:
        head = {"format_version": FORMAT_VERSION, "kind": type(result).__name__.lower()}
        summary = {**head, **result.summary(), **_write_tables(result, staged)}
        for name, text in rerun.input_files(result).items():
            (staged / name).write_text(text, encoding="utf-8")
        if formats or gif:
            _write_figures(result, staged, formats, steps, gif)
        summary |= {"problem": result.problem.to_dict(), "versions": _versions()}
        summary |= {"map_steps": list(steps), "files": files_under(staged)}
        text = json.dumps(summary, indent=1, ensure_ascii=False, allow_nan=False)
        (staged / SUMMARY).write_text(text + "\n", encoding="utf-8")
    return folder


def _versions() -> dict[str, str]:
    from pyomo_epi.nlp.ipopt import ipopt_version

    found = {name: own.version for name in _LIBRARIES for own in metadata.distributions(name=name)}
    return {**found, "ipopt": ipopt_version(), "python": platform.python_version()}


def _main_solution(result: Result) -> Solution | None:
    return result if isinstance(result, Solution) else getattr(result, "best", None)


def _write_tables(result: Result, folder: Path) -> dict[str, Any]:
    """Returns what the summary must add for the tables to be read back."""
    if isinstance(result, Study):
        for name, table in result.tables.items():
            write_csv(table, folder / f"{name}.csv")
        return {"tables": {name: text_columns(table) for name, table in result.tables.items()}}
    main = _main_solution(result)
    assert main is not None
    write_csv(main.states, folder / "states.csv")
    write_csv(main.costates, folder / "costates.csv")
    parts = {"": main}
    if isinstance(result, Comparison):
        write_csv(result.table, folder / "comparison.csv")
        parts |= result.solutions
    elif isinstance(result, Validation):
        write_csv(result.residuals, folder / "residuals.csv")
        write_csv(result.table, folder / rerun.GIVEN_FILE)
        parts["given"] = result.given
    for name, solution in parts.items():
        own = _part_folder(folder, name)
        own.mkdir(exist_ok=True)
        for table in ("controls", "constraints", "history"):
            write_csv(getattr(solution, table), own / f"{table}.csv")
    if main is result:
        return {}
    return {"solutions": {name or "best": solution.summary() for name, solution in parts.items()}}


def _part_folder(folder: Path, name: str) -> Path:
    return folder / "-".join("".join(filter(str.isalnum, word)) for word in name.lower().split())


def _write_figures(
    result: Result, folder: Path, formats: Sequence[str], steps: Sequence[int], gif: bool
) -> None:
    from pyomo_epi.report.figures import DPI, figures_of, grid, trajectories

    for name, draw in figures_of(result, steps).items() if formats else ():
        figure = draw()
        for kind in formats:
            figure.savefig(folder / f"{name}.{kind}", dpi=DPI)
    if gif and (main := _main_solution(result)):
        grid.write_animation(main.problem, trajectories.with_and_without(main), folder / "maps.gif")


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
        is_newer = summary["format_version"] > FORMAT_VERSION
    except OSError:
        raise InputError(f"{folder} is not a result folder: it has no {SUMMARY}.") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged, or is not the summary of a result.") from None
    if is_newer:
        raise InputError(f"{path} was written by a newer pyomo-epi. Upgrade to read it.")
    return summary


def load_result(folder: str | os.PathLike[str]) -> Solution | Comparison | Validation | Study:
    """The result that was saved in a folder. Its states and costates are computed afresh."""
    folder = Path(folder)
    summary = read_summary(folder)
    try:
        problem, kind = Problem.from_dict(summary["problem"]), summary["kind"]
        if kind == "solution":
            return _read_solution(problem, summary, folder)
        if kind == "study":
            listed = summary["tables"].items()
            tables = {n: read_csv(folder / f"{Path(n).name}.csv", text) for n, text in listed}
            return Study(problem, tables, **_typed(Study, summary, after=2))
        parts = {
            name: _read_solution(problem, facts, _part_folder(folder, name * (name != "best")))
            for name, facts in summary["solutions"].items()
        }
        best = parts.pop("best")
        if kind == "comparison":
            return Comparison(problem, parts, summary["options"])
        table = read_csv(folder / rerun.GIVEN_FILE)
        return Validation(
            problem, parts["given"], best, table, **_typed(Validation, summary, after=4)
        )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error.filename}: Cannot read this: {error.strerror}.") from None
    except (LookupError, ValueError, TypeError, AttributeError) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{folder}: This result folder is damaged ({cause}).") from None


def _typed(kind: type, facts: Mapping[str, Any], after: int) -> dict[str, Any]:
    """A result's fields from its summary. A field that it lacks takes its default."""
    hints = get_type_hints(kind, localns={"pd": pd})
    names = [one.name for one in fields(kind)[after:] if one.name in facts]
    return {name: msgspec.convert(facts[name], hints[name]) for name in names}


def _read_solution(problem: Problem, facts: Mapping[str, Any], folder: Path) -> Solution:
    system = system_of(problem)
    dynamics, table = Dynamics(system), read_csv(folder / "controls.csv")
    is_tidy = is_indexed(system)
    values = (
        table.iloc[:, -1:] if is_tidy else table.iloc[:, table.shape[1] - len(system.controls) :]
    )
    controls = values.to_numpy(float).reshape(system.slots.shape)
    at = dynamics.simulate(system.decisions_from(controls), controls)
    stored = facts["objective"]
    if stored is not None and not abs(system.sign * at.cost - stored) <= 1e-6 * at.magnitude:
        raise InputError(
            f"{folder / 'controls.csv'} does not give the objective in {SUMMARY}: one of them was "
            "changed. To judge edited controls, use validate or simulate."
        )
    rows, multipliers = read_csv(folder / "constraints.csv"), np.zeros_like(at.rows)
    multipliers[rows.row.to_numpy(int)] = -system.sign * rows.shadow_price.to_numpy(float)
    history = tuple(map(Iteration._make, read_csv(folder / "history.csv").itertuples(index=False)))
    arrays = Arrays(at, multipliers, dynamics.adjoint(at, multipliers).costates, history)
    return Solution(problem, arrays, **_typed(Solution, facts, after=2))
