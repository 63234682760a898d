"""Optimal control of epidemic models: write the equations once, then solve, check and study them.

The names below are the public API. Each is imported when it is first used, so that the command
starts at once.
"""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyomo_epi.analysis.certificate import Certificate
    from pyomo_epi.analysis.comparison import Comparison, compare
    from pyomo_epi.analysis.simulation import simulate
    from pyomo_epi.analysis.solution import Solution
    from pyomo_epi.analysis.solving import solve
    from pyomo_epi.analysis.validation import Validation, validate
    from pyomo_epi.errors import InputError
    from pyomo_epi.language.catalog import list_models
    from pyomo_epi.language.problem import Problem, load
    from pyomo_epi.nlp.solver import IpoptSolver
    from pyomo_epi.report.derivation import Derivation, derive
    from pyomo_epi.report.folders import load_result
    from pyomo_epi.report.html import write_report
    from pyomo_epi.report.papers import reproduce
    from pyomo_epi.studies.study import Study, study

_HOMES = {
    "analysis.certificate": ("Certificate",),
    "analysis.comparison": ("Comparison", "compare"),
    "analysis.simulation": ("simulate",),
    "analysis.solution": ("Solution",),
    "analysis.solving": ("solve",),
    "analysis.validation": ("Validation", "validate"),
    "errors": ("InputError",),
    "language.catalog": ("list_models",),
    "language.problem": ("Problem", "load"),
    "nlp.solver": ("IpoptSolver",),
    "report.derivation": ("Derivation", "derive"),
    "report.folders": ("load_result",),
    "report.html": ("write_report",),
    "report.papers": ("reproduce",),
    "studies.study": ("Study", "study"),
}

__all__ = [
    "Certificate",
    "Comparison",
    "Derivation",
    "InputError",
    "IpoptSolver",
    "Problem",
    "Solution",
    "Study",
    "Validation",
    "compare",
    "derive",
    "list_models",
    "load",
    "load_result",
    "reproduce",
    "simulate",
    "solve",
    "study",
    "validate",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("pyomo-epi")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)


# With Pyomo already loaded there is no start-up time to save, so its solver can be registered now.
if "pyomo.environ" in sys.modules:
    importlib.import_module(f"{__name__}.nlp.solver")
