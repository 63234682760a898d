"""`report` and `load_result`: open a result folder of any kind."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, Unpack

from pyomo_epi.base.errors import InputError
from pyomo_epi.output import rerun
from pyomo_epi.output.folders import read_summary
from pyomo_epi.output.look import FigureOptions, look_of
from pyomo_epi.output.parameters import parameter_sheet
from pyomo_epi.output.result import Result
from pyomo_epi.output.staging import REPORT, write_file
from pyomo_epi.problem import Problem, model_of
from pyomo_epi.tasks.compare import Comparison
from pyomo_epi.tasks.equilibria.result import Equilibria
from pyomo_epi.tasks.fit.result import Fit
from pyomo_epi.tasks.r0.result import ReproductionNumber
from pyomo_epi.tasks.solve.solution import Solution
from pyomo_epi.tasks.study.study import Study
from pyomo_epi.tasks.validate import Validation

_KINDS: tuple[type[Result], ...] = (
    Solution,
    Comparison,
    Validation,
    Study,
    Fit,
    ReproductionNumber,
    Equilibria,
)
_LONGEST_EMBEDDED_FILE = 300_000
"""Bytes. A model with more data than this would swell the page past its figures."""


def load_result(folder: str | os.PathLike[str]) -> Any:
    """Read a result folder back. A solution's states and costates are computed afresh.

    Args:
        folder: A folder that `save`, or a command's `--out`, has written.

    Returns:
        The result that was saved there, such as a `Solution`, a `Study` or a `Fit`.

    Raises:
        InputError: The folder is missing or damaged.
    """
    folder = Path(folder)
    summary = read_summary(folder)
    try:
        kind = {one.__name__.lower(): one for one in _KINDS}[summary["kind"]]
        return kind._restored(Problem.from_dict(summary["problem"]), summary, folder)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error.filename}: Cannot read this: {error.strerror}.") from None
    except (LookupError, ValueError, TypeError, AttributeError) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{folder}: This result folder is damaged ({cause}).") from None


def write_report(
    folder: str | os.PathLike[str],
    path: str | os.PathLike[str] | None = None,
    **options: Unpack[FigureOptions],
) -> Path:
    """Write a result folder's findings, equations and figures as one page that works offline.

    Args:
        folder: A folder that `save`, or a command's `--out`, has written.
        path: The HTML file to write. By default it is `report.html` in that folder.
        **options: How the figures look, as in `plot`. By default they look as they were saved.

    Returns:
        The path of the page.
    """
    from markupsafe import Markup

    from pyomo_epi.output.html import render
    from pyomo_epi.tasks.derive import statement_html

    result, summary = load_result(folder), read_summary(Path(folder))
    # The resolution for print would swell the page.
    look = look_of({**summary.get("figure_options", {}), "dpi": None, **options})
    drawings = result._figures(look, summary.get("map_steps", ()))
    if not look.show and ("overview" in drawings or "comparison" in drawings):
        drawings = {name: d for name, d in drawings.items() if name not in ("states", "controls")}
    problem, again = result.problem, result._rerun()
    page = render(
        result._account(),
        problem,
        drawings,
        is_page=True,
        description=model_of(problem).description,
        equations=Markup(statement_html(problem)),
        parameters=parameter_sheet(problem),
        command=rerun.command(problem, again),
        files={name: _shown_file(Path(folder) / name) for name in again.files},
        versions=summary.get("versions", {}),
    )
    target = Path(folder if path is None else path)
    if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
        target /= REPORT
    write_file(target, page)
    return target


def _shown_file(path: Path) -> str:
    if path.is_file() and path.stat().st_size <= _LONGEST_EMBEDDED_FILE:
        return path.read_text(encoding="utf-8", errors="replace")
    return "Too long to show here: it is in the result's folder."
