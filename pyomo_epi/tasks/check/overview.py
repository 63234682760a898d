"""A model's time span, sizes and flows, and what was read for each entry that is data."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyomo_epi.base.numbers import counted, plain
from pyomo_epi.base.terminal import Terminal
from pyomo_epi.output.sheets import Account, Sheet, sheet
from pyomo_epi.output.time_span import span_facts, span_sentence
from pyomo_epi.problem import (
    ModelLike,
    Problem,
    assumptions_of,
    load,
    stepping_of,
    system_of,
)
from pyomo_epi.tasks.check.entries import FIRST, entries_of, entry_sheet
from pyomo_epi.tasks.check.flows import describe_flows, flow_sheets


@dataclass(frozen=True, repr=False)
class Check:
    """What was understood of a model and its data files."""

    problem: Problem
    """The problem that was read."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """What was assumed in reading the data."""
        return assumptions_of(self.problem)

    @property
    def text(self) -> str:
        """What the command prints: the model's sizes and flows, and what each data entry read."""
        from pyomo_epi.output.plain_text import as_text

        return as_text(self._account(), self.problem, Terminal())

    def summary(self) -> dict[str, Any]:
        """The findings as plain values: what the command prints with `--json`."""
        system = system_of(self.problem)
        flows = describe_flows(self.problem)
        sizes = {
            "states": len(system.state_names),
            "controls": len(system.control_names),
            "decisions": int((system.lower < system.upper).sum()),
            "constraint_rows": len(system.row_lower),
        }
        sets = {name: len(labels) for name, labels in self.problem.sets.items()}
        facts = {"name": self.problem.name, **span_facts(system), "sizes": sizes, "sets": sets}
        facts |= {"flows": flows, "data": entries_of(self.problem), "warnings": self.warnings}
        return plain(facts)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the compartment diagram as `diagram.png` and, in TikZ, as `diagram.tex`.

        Args:
            folder: Where to write. An earlier diagram there is replaced, and nothing else is.
        """
        from pyomo_epi.tasks.check.diagram import write_diagram

        write_diagram(self.problem, Path(folder))
        return Path(folder)

    def __repr__(self) -> str:
        return "\n".join([self.text, *(f"Warning: {warning}" for warning in self.warnings)])

    def _account(self) -> Account:
        facts = self.summary()
        sizes = facts["sizes"]
        counts = (
            f"The model was read without error, and nothing was solved. It has "
            f"{counted(sizes['states'], 'state')} and {counted(sizes['controls'], 'control')}. "
            f"Over all its steps, a solve has {counted(sizes['decisions'], 'value')} to choose "
            f"and {counted(sizes['constraint_rows'], 'limit')} to keep."
        )
        sheets = [
            *self._sets(),
            *flow_sheets(self.problem, facts["flows"]),
            *map(entry_sheet, facts["data"]),
        ]
        paragraphs = [counts, _span(self.problem)]
        return Account(self.problem.name, "read", paragraphs, list(self.warnings), sheets)

    def _sets(self) -> Iterator[Sheet]:
        rows = [
            [name, len(labels), ", ".join([*labels[:FIRST], *(["..."] if labels[FIRST:] else [])])]
            for name, labels in self.problem.sets.items()
        ]
        if rows:
            yield sheet("Sets", ["set", "size", "members"], rows)


def _span(problem: Problem) -> str:
    sentences = [span_sentence(system_of(problem))]
    if system_of(problem).free_duration:
        sentences.append("That final time is only the first guess.")
    if stepping_of(problem).is_open:
        sentences.append("The model gives no step, so a solve may take a shorter one.")
    return " ".join(sentences)


def check(model: ModelLike) -> Check:
    """Read a model and its data files, and say what was understood. Nothing is solved.

    Args:
        model: A `Problem`, the path of a model file, or the name of a built-in model.

    Returns:
        The account of the model. Print its `text`.
    """
    return Check(load(model))
