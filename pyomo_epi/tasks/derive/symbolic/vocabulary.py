"""Names for what a derivation adds to a model, none of which is or looks like the user's."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from pyomo_epi.base.names import COSTATE_PREFIX
from pyomo_epi.base.symbols import GREEK
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Declaration, Formula, Index
from pyomo_epi.model.model import Model
from pyomo_epi.model.syntax import Node
from pyomo_epi.model.trees import ZERO, entry_of, rename_indices, words_of

Role = Literal["given", "costate", "derivative", "multiplier"]

_SPELLED_OUT = {ord(letter): name for name, letter in GREEK.items()}
# The order of the factors in a product, as in beta*u*S*lambda_S.
_ORDER = ("given", "time", "decision", "control", "state", "costate", "derivative", "multiplier")


@dataclass(frozen=True)
class Coined:
    """A letter with subscripts, such as lambda_S or nu_I_max."""

    letter: str
    subscripts: tuple[str, ...]
    role: Role
    is_stepwise: bool


class Vocabulary:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.coined: dict[str, Coined] = {}
        self._tables: dict[tuple[str, str], str] = {}
        self.indices = _index_names(model)
        self._places = {name: place for place, name in enumerate(model.names)}
        self._taken = {word.translate(_SPELLED_OUT) for word in (*model.names, *self.indices)}
        self._stems = {re.split(r"[_\d]", word)[0] for word in self._taken}

        self.is_continuous = model.is_continuous
        self.step = syntax.TIME if self.is_continuous else self._word("i", "k", "n", "j", "step")
        self.indices.add(self.step)
        self.end = self._end()
        self.all_steps = self._word("steps")
        self.period = self._word("period")
        self.objective = self._word("J", "Obj")
        self.hamiltonian = self._letter("H", "Ham")
        self.final_cost = self._letter("phi", "Phi", "Psi", "Fin")
        self.costate = self._costate_letter()
        self.multiplier = self._letter("nu", "eta", "kappa", "zeta", "mult")
        self.switching = self._letter("sigma", "chi", "Sigma", "switch")
        self.gradient = self._letter("G", "Gamma", "Grad")

    def coin(self, letter: str, *subscripts: str, role: Role, is_stepwise: bool) -> str:
        words = tuple("_".join(re.findall(r"\w+", word)) or "c" for word in subscripts)
        for parts in itertools.chain([words], ((*words, str(n)) for n in itertools.count(2))):
            name = "_".join((letter, *parts))
            if name not in self._places:
                break
        self.coined[name] = Coined(letter, parts, role, is_stepwise)
        self._places[name] = len(self._places)
        return name

    def field(self, entry: Declaration, field: str) -> Node:
        """A field as it was written or, if it is a table of numbers, a name for that table."""
        source = entry.fields[field]
        if isinstance(source, Formula):
            return source.tree
        if (key := (entry.name, field)) not in self._tables:
            self._tables[key] = self.coin(*key, role="given", is_stepwise=False)
        return entry_of(self._tables[key], entry.indices)

    def off(self, control: Declaration) -> Node:
        return self.field(control, "off") if "off" in control.fields else ZERO

    def is_stepwise(self, name: str) -> bool:
        if name in self.coined:
            return self.coined[name].is_stepwise
        return name == self.hamiltonian or bool(
            self.model.varies.get(name, frozenset()) - {"decision"}
        )

    def is_dual(self, name: str) -> bool:
        return name in self.coined and self.coined[name].role != "given"

    def rank(self, name: str) -> tuple[int, int]:
        own = self.coined.get(name)
        kinds: Collection[str] = [own.role] if own else self.model.varies.get(name, ())
        return max(map(_ORDER.index, kinds), default=0), self._places.get(name, -1)

    def free_index(self, in_use: Collection[str], *wishes: str) -> str:
        others = (word for word in _numbered(*"jklmnpqsrab") if word not in self._taken)
        choices = itertools.chain(wishes, others)
        index = next(word for word in choices if word not in in_use and word not in self._places)
        self.indices.add(index)
        return index

    def renamed(self, node: Node, indices: Mapping[str, str], in_use: Collection[str]) -> Node:
        """Rename free indices, and give another index to any sum whose own is `in_use`."""
        return rename_indices(node, indices, in_use, self.free_index)

    def summed(self, node: Node, indices: Sequence[Index]) -> Node:
        for index in reversed(indices):
            node = syntax.Sum(node, index.name, index.over)
        # A key may call an index after its set, which a sum may not.
        return self.renamed(node, {}, ())

    def _end(self) -> str:
        """The model's own name for the final time or the last step, if it has one."""
        model = self.model
        match model.span.tree:
            case syntax.Name(name, ()) if not model.has_free_duration:
                return name
        return self._word("T", "t_f") if self.is_continuous else self._word("N", "T", "K", "N_t")

    def _costate_letter(self) -> str:
        """That of the tables, unless the model has a name such as lambda_S of its own."""
        states = self.model.section("states")
        names = {(COSTATE_PREFIX + state.name).translate(_SPELLED_OUT) for state in states}
        if names.isdisjoint(self._taken):
            return COSTATE_PREFIX.removesuffix("_")
        return self._letter("p", "psi", "xi", "adj")

    def _word(self, *choices: str) -> str:
        word = next(word for word in _numbered(*choices) if word not in self._taken)
        self._taken.add(word)
        return word

    def _letter(self, *choices: str) -> str:
        """A word that begins none of the user's names, so that it can take any subscript."""
        longer = (choices[-1] + "x" * count for count in itertools.count(1))
        return self._word(next(w for w in itertools.chain(choices, longer) if w not in self._stems))


def _numbered(*words: str) -> Iterator[str]:
    return itertools.chain(words, (f"{words[0]}{number}" for number in itertools.count(1)))


def _index_names(model: Model) -> set[str]:
    entries = [*model.names.values(), *model.equations.values(), *model.constraints.values()]
    formulas = [formula for entry in entries for _, formula in entry.formulas()]
    words = {word for f in (*formulas, *model.objective.values()) for word in words_of(f.tree)}
    keyed = {index.name for entry in entries for index in entry.indices}
    return (words - model.names.keys()) | keyed
