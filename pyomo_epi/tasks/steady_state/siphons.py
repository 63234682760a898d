"""Siphons: sets of states that stay empty once they are all empty.

The infected compartments are one, and every equilibrium on the boundary lies on one. See Angeli,
De Leenheer and Sontag (2007), "A Petri net approach to the study of persistence in chemical
reaction networks".
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np

from pyomo_epi.tasks.steady_state.field import generic_state
from pyomo_epi.tasks.steady_state.terms import TermValues

Names = frozenset[str]
_MOST_VISITS = 200
"""Their number can grow exponentially; a model of a dozen compartments has a few dozen."""


class Siphons:
    def __init__(self, flows: TermValues) -> None:
        self._flows, self._frozen = flows, flows.frozen
        self._generic = generic_state(flows.frozen)
        self._blocks = flows.frozen.system.states
        self._everything = frozenset(block.name for block in self._blocks)

    def gaining(self, empty: Names) -> Names:
        """Those of the `empty` states that the others fill."""
        gains = self._flows.gaining(np.where(self._frozen.mask(empty), 0, self._generic))
        return frozenset(block.name for block in self._blocks if gains[block.span].any())

    def largest(self, within: Names, empty: Names = frozenset()) -> Names:
        while gaining := self.gaining(within | empty) & within:
            within -= gaining
        return within

    def every(self) -> list[Names]:
        """The largest first."""
        found = [self.largest(self._everything)]
        for siphon in found:
            if len(found) < _MOST_VISITS:
                smaller = (self.largest(siphon - {name}) for name in sorted(siphon))
                found += [one for one in dict.fromkeys(smaller) if one not in found]
        return found

    def minimal(self, empty: Names) -> Iterator[Names]:
        """The siphons that hold no other, given that the states in `empty` are so already."""
        waiting, seen = deque([self._everything - empty]), set[Names]()
        while waiting and len(seen) < _MOST_VISITS:
            within = siphon = self.largest(waiting.popleft(), empty)
            if not within or within in seen:
                continue
            seen.add(within)
            for name in sorted(within):
                if name in siphon:
                    siphon = self.largest(siphon - {name}, empty) or siphon
            yield siphon
            waiting.extend(within - {name} for name in sorted(siphon))
