"""One self-contained HTML page for a result, and the shorter view for a notebook."""

from __future__ import annotations

import base64
import itertools
import os
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from pyomo_epi.analysis.result import Result
from pyomo_epi.language.problem import constants_of
from pyomo_epi.report import rerun
from pyomo_epi.report.figures import Drawings, figures_of
from pyomo_epi.report.figures.style import png_bytes
from pyomo_epi.report.plain_text import numeric_columns
from pyomo_epi.report.sheets import account_of, sheet
from pyomo_epi.report.staging import REPORT, write_file

_SCREEN_DPI = 100
_LONGEST_EMBEDDED_FILE = 300_000


def write_report(
    folder: str | os.PathLike[str], path: str | os.PathLike[str] | None = None
) -> Path:
    """Write the report of a result folder to `path`, by default report.html in that folder."""
    from pyomo_epi.report.derivation import statement_html
    from pyomo_epi.report.folders import load_result, read_summary

    result, summary = load_result(folder), read_summary(Path(folder))
    drawings = figures_of(result, summary.get("map_steps", ()))
    if "overview" in drawings or "comparison" in drawings:
        drawings = {name: d for name, d in drawings.items() if name not in ("states", "controls")}
    problem = result.problem
    page = _render(
        result,
        drawings,
        is_page=True,
        description=constants_of(problem).checked.model.description,
        equations=Markup(statement_html(problem)),
        parameters=sheet("Parameters", ["name", "value"], problem.parameters.items()),
        command=rerun.command(result),
        files={name: _shown_file(Path(folder) / name) for name in rerun.input_files(result)},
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


def notebook_view(result: Result) -> str:
    return _render(result, dict(itertools.islice(figures_of(result).items(), 1)), is_page=False)


def _render(result: Result, drawings: Drawings, **page: Any) -> str:
    account = account_of(result)
    figures = [
        {
            "name": name.replace("_", " "),
            "width": round(figure.get_figwidth() * _SCREEN_DPI),
            "png": base64.b64encode(png_bytes(figure)).decode(),
        }
        for name, figure in ((name, draw()) for name, draw in drawings.items())
    ]
    certificates = [one for one in account.sheets if one.title.startswith("Certificate")]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pyomo_epi.report"), autoescape=True, trim_blocks=True
    )
    html = environment.get_template("report.html").render(
        account=account,
        figures=figures,
        tables=[one for one in account.sheets if one not in certificates],
        certificates=certificates,
        numeric_columns=numeric_columns,
        **page,
    )
    return html.strip() + "\n"
