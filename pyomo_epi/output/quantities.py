"""What a figure over time can show: the names that `show` takes, and what each stands for."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.base.names import COSTATE_PREFIX
from pyomo_epi.ir.blocks import Block
from pyomo_epi.language.tokens import normal_name
from pyomo_epi.output.definitions import definition_blocks, write_definitions
from pyomo_epi.output.look import Look
from pyomo_epi.problem import Problem, system_of

STATES, CONTROLS, DEFINITIONS, COSTATES = KINDS = ("states", "controls", "definitions", "costates")
EACH = ":"
MOST_PANELS = 24
"""Six rows of four fill a page."""


class Quantity(NamedTuple):
    kind: str
    name: str
    block: Block
    picked: tuple[str, ...] = ()
    """The member asked for in each of its first indices, or `:` for each of them."""

    def members(self) -> np.ndarray:
        """The positions in its block of the members that it covers."""
        return np.flatnonzero([self.covers(labels) for labels in self.block.labels])

    def covers(self, labels: Sequence[str]) -> bool:
        pairs = zip(self.picked, labels, strict=False)
        return all(wanted in (EACH, normal_name(label)) for wanted, label in pairs)

    @property
    def adds_up(self) -> bool:
        """Whether its members are shown as their total. That of rates or prices means nothing."""
        return self.kind in (STATES, DEFINITIONS) and EACH not in self.picked


def of_kind(problem: Problem, *kinds: str) -> list[Quantity]:
    """Controls that are switched off are left out, unless they all are."""
    system = system_of(problem)
    active = [block for block in system.controls if block.name in problem.active_controls]
    blocks: dict[str, Sequence[Block]] = {
        STATES: system.states,
        CONTROLS: active or system.controls,
        DEFINITIONS: definition_blocks(problem),
        COSTATES: system.states,
    }
    return [
        Quantity(kind, (COSTATE_PREFIX if kind == COSTATES else "") + block.name, block)
        for kind in kinds
        for block in blocks[kind]
    ]


def named(problem: Problem, names: Iterable[str], option: str = "show") -> list[Quantity]:
    """A model's own names win over those of costates and of whole kinds."""
    known = {one.name: one for one in of_kind(problem, COSTATES, STATES, DEFINITIONS)}
    known |= {b.name: Quantity(CONTROLS, b.name, b) for b in system_of(problem).controls}
    found: list[Quantity] = []
    for text in names:
        name, bracket, indices = (part.strip() for part in text.partition("["))
        if name not in known and name.startswith("λ_"):
            name = name.replace("λ_", COSTATE_PREFIX, 1)
        if name in known:
            found.append(_with_members(known[name], indices, option) if bracket else known[name])
        elif text in KINDS:
            if not (whole := of_kind(problem, text)):
                raise InputError(f"{option}: The model has no {text}.")
            found += whole
        else:
            raise InputError(
                f"{option}: '{name}' is not a state, a control, a definition or a costate."
                + did_you_mean(name, [*known, *KINDS])
            )
    return list({(one.name, one.picked): one for one in found}.values())


def _with_members(quantity: Quantity, indices: str, option: str) -> Quantity:
    name, sets = quantity.name, quantity.block.sets
    picked = [part.strip().strip("'\"") for part in indices.removesuffix("]").split(",")]
    if len(sets) == 1:
        # A member's own name may hold a comma.
        picked = [indices.removesuffix("]").strip().strip("'\"")]
    if len(picked) > len(sets):
        form = f"{name}[{', '.join(over.name for over in sets)}]" if sets else f"{name} alone"
        raise InputError(f"{option}: '{name}[{indices}' has too many indices. Write {form}.")
    for member, over in zip(picked, sets, strict=False):
        if member != EACH and member not in map(normal_name, over.labels):
            hint = did_you_mean(member, over.labels)
            raise InputError(f"{option}: '{member}' is not a member of {over.name}.{hint}")
    return quantity._replace(picked=tuple(picked))


def check_names(problem: Problem, look: Look) -> None:
    """Refuse unknown names and faulty definitions, which takes no solving."""
    if len(shown := named(problem, look.show)) > MOST_PANELS:
        raise InputError(f"show: That makes {len(shown)} panels. A figure holds {MOST_PANELS}.")
    if definitions := [one.block for one in shown if one.kind == DEFINITIONS]:
        write_definitions(problem, definitions)
    if not isinstance(look.log, bool):
        named(problem, look.log, "log")
