"""What every result can do: save itself, draw itself, and show itself in a notebook."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_epi.language.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    problem: Problem

    def summary(self) -> dict[str, Any]:
        """The findings as plain values: what the command prints with `--json`."""
        raise NotImplementedError

    def save(
        self,
        folder: str | os.PathLike[str],
        formats: Sequence[str] = ("png",),
        steps: Sequence[int] = (),
        gif: bool = False,
    ) -> Path:
        """Write a result folder, which `load_result` reads back.

        `formats` are any of png, pdf and svg. For a model on a grid, `steps` are those of the
        maps, and `gif` adds an animation.
        """
        from pyomo_epi.report.folders import save

        return save(self, Path(folder), formats, steps, gif)

    def figures(self) -> dict[str, Figure]:
        """Every figure of this result by name, the main one first."""
        from pyomo_epi.report.figures import figures_of

        return {name: draw() for name, draw in figures_of(self).items()}

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """The main figure, written to `path` too if one is given."""
        from pyomo_epi.report.figures import main_figure

        return main_figure(self, path)

    def _repr_html_(self) -> str:
        from pyomo_epi.report.html import notebook_view

        return notebook_view(self)


def require_usable_folder(folder: Path) -> None:
    """For long work: refuse now a folder that `save` would refuse at the end."""
    from pyomo_epi.report.staging import check_folder

    check_folder(folder)


def plain(value: Any) -> Any:
    """Values that strict JSON can hold: a number that is not finite becomes None."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping):
        return {key: plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [plain(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def figure(value: float | None, digits: int = 7) -> str:
    """A number for a sentence, with thousands separated and no exponent unless it is extreme."""
    if value is None or not math.isfinite(value):
        return "-"
    if 10 ** (digits - 2) <= abs(value) < 1e15:
        return f"{value:,.2f}".rstrip("0").rstrip(".")
    return f"{value + 0.0:,.{digits}g}"
