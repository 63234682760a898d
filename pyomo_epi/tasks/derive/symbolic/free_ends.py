"""The transversality conditions of a free final time and of free initial values."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Declaration
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import ZERO, entry_of
from pyomo_epi.tasks.derive.symbolic.algebra import Algebra
from pyomo_epi.tasks.derive.symbolic.arrangement import tree_of
from pyomo_epi.tasks.derive.symbolic.gradient import Gradient


@dataclass(frozen=True)
class FreeEnd:
    """The derivative by a free unknown has three parts (Bryson and Ho 1975, chapter 2)."""

    entry: Declaration
    lead: syntax.Name
    """The Hamiltonian, at the end; or for an initial value its state's costate, at the start."""
    at_end: Node
    over_time: Node


def free_ends(
    stage: Gradient, final: Gradient, costates: Mapping[str, str], algebra: Algebra
) -> Iterator[FreeEnd]:
    vocabulary = algebra.vocabulary
    for entry in vocabulary.model.section("free"):
        at_end, running = final.by(entry), tree_of(stage.by(entry), algebra)
        if state := syntax.state_behind(entry.name):
            lead = entry_of(costates[state], entry.indices)
        else:
            lead = syntax.Name(vocabulary.hamiltonian)
            at_end += final.by(replace(entry, name=syntax.TIME))
        if running != ZERO:
            running = syntax.Sum(running, vocabulary.step, vocabulary.all_steps)
        yield FreeEnd(entry, lead, tree_of(at_end, algebra), running)
