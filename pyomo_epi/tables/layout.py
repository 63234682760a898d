"""What a model expects of a file of controls, and which of its names a heading stands for."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pyomo_epi.base.calendar import Calendar
from pyomo_epi.base.names import COSTATE_PREFIX
from pyomo_epi.tables.entry import Axis
from pyomo_epi.tables.names import Matcher, name_matcher, spelled_out
from pyomo_epi.tables.numerals import is_numeric
from pyomo_epi.tables.stamps import step_heading

# A bracket such as (t+1) shifts the steps, so it is no mere decoration.
_DECORATION = re.compile(
    r"(\^?[*∗]|[_^.]?(opt|optimal|star)|\((?![a-z][+-]\d)[^()]*\)|\[[^\[\]]*\])$", re.I
)
_COSTATE = re.compile(r"(?:lambda|lam|costate|adjoint|zeta)_?(?:[(\[](.+)[)\]]|(.+))", re.I)
_BARE_COSTATE = re.compile(r"lambda|lam|costate|adjoint", re.I)
# Letters that many fonts draw alike, and the usual way round Python's keyword.
_STANDS_FOR = {
    "upsilon": ("v", "u"),
    "nu": ("v",),
    "v": ("upsilon", "nu"),
    "u": ("upsilon",),
    "lam": ("lambda",),
    "lambda": ("lam",),
}
_MAX_HEADING_LENGTH = 1000


class Role(NamedTuple):
    kind: str  # "control", "state" or "costate".
    name: str  # For a costate, that of its state.

    def read_from(self, heading: str) -> str:
        """The note for a heading that is only likely to mean this."""
        meaning = f"the costate of {self.name}" if self.kind == "costate" else self.name
        return f"{heading!r} was read as {meaning}."


@dataclass(frozen=True)
class Layout:
    """A model's flat names, such as 'theta' or 'S[north,young]', and its steps.

    `optional` are the controls that are switched off, which a file need not give.
    """

    controls: Sequence[str]
    states: Sequence[str]
    horizon: int
    dt: float | None = None
    optional: Collection[str] = ()
    calendar: Calendar | None = None
    is_end_free: bool = False  # Then `dt` is a guess, until a column of times gives `duration`.
    duration: float | None = None
    nodes: np.ndarray | None = None  # The times 0..N if they are uneven. Then `dt` is their mean.
    # The model's own uneven times 0..N that a file's times are, if they are any.
    find_nodes: Callable[[np.ndarray], np.ndarray | None] = lambda _: None

    @cached_property
    def required(self) -> list[str]:
        optional = set(self.optional)
        return [name for name in self.controls if name not in optional]

    @cached_property
    def every_role(self) -> list[Role]:
        kinds = {"control": self.controls, "state": self.states, "costate": self.states}
        return [Role(kind, name) for kind, names in kinds.items() for name in names]

    @property
    def blocks(self) -> list[Axis]:
        """The variables with one index, each with the flat names of its members."""
        names = (*self.controls, *self.states, *(COSTATE_PREFIX + name for name in self.states))
        flat = [name for name in names if "[" in name and "," not in name]
        groups = groupby(flat, lambda name: name.partition("[")[0])
        return [Axis(name, list(members)) for name, members in groups]

    @cached_property
    def _variables(self) -> Matcher:
        return name_matcher([*self.controls, *self.states], _with_underscores)

    @cached_property
    def _states(self) -> Matcher:
        return name_matcher(self.states)

    @property
    def advice(self) -> str:
        """For a series of the wrong length."""
        if not self.dt:
            return "Check the horizon."
        return (
            "Check the horizon. If the file has another time step, add a column 't' that runs "
            f"from 0 to {self.horizon * self.dt:g}."
        )

    def roles(self, heading: str, first_costate: int = 1) -> list[Role]:
        """What the heading may stand for. More than one role means that it is ambiguous."""
        for spelling in _spellings(heading):
            if found := self._variable_roles(spelling) or self._costates(spelling, first_costate):
                return found
        return []

    def likely_role(self, heading: str) -> Role | None:
        """For a heading with no role: a name that looks like it, or the only state's costate."""
        if self.roles(heading):
            return None
        for spelling in _spellings(heading):
            name, bracket, index = spelling.partition("[")
            for other in _STANDS_FOR.get(name, ()):
                if len(found := self._variable_roles(other + bracket + index)) == 1:
                    return found[0]
            if len(self.states) == 1 and _BARE_COSTATE.fullmatch(spelling):
                return Role("costate", self.states[0])
        return None

    def is_heading(self, cell: str) -> bool:
        is_own = self.roles(cell) or self.likely_role(cell) or step_heading(cell)
        return not is_numeric(cell) and (bool(is_own) or cell.lower() in ("variable", "value"))

    def names_control(self, heading: str) -> bool:
        roles = [*self.roles(heading), self.likely_role(heading)]
        return any(role and role.kind == "control" for role in roles)

    def _variable_roles(self, spelling: str) -> list[Role]:
        return [self.every_role[position] for position in self._variables.candidates(spelling)]

    def _costates(self, spelling: str, first_costate: int) -> list[Role]:
        parts = _COSTATE.fullmatch(spelling)
        if not parts:
            return []
        state = parts[1] or parts[2]
        positions = self._states.candidates(state)
        if not positions and re.fullmatch(r"[0-9]{1,9}", state):
            position = int(state) - first_costate
            positions = [position] if 0 <= position < len(self.states) else []
        return [Role("costate", self.states[position]) for position in positions]


def _with_underscores(name: str) -> str:
    """A MATLAB name can hold no brackets, so u[north] is saved as u_north."""
    return re.sub(r"[\[,]", "_", name.removesuffix("]"))


def _spellings(heading: str) -> list[str]:
    """The heading, then ever plainer forms of it."""
    spellings = [heading, spelled_out(heading[:_MAX_HEADING_LENGTH])]
    while (plainer := _DECORATION.sub("", spellings[-1])) not in ("", spellings[-1]):
        spellings.append(plainer)
    return spellings
