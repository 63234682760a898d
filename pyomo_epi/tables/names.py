"""Match what a cell says to a name or a label: exactly first, then ever more leniently."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable
from itertools import zip_longest

from pyomo_epi.base.errors import InputError
from pyomo_epi.base.names import shown
from pyomo_epi.base.symbols import GREEK

_Key = Callable[[str], str]

_GREEK = {letter: name for name, letter in GREEK.items() if letter.islower()} | {"ο": "omicron"}
_SPELLED_OUT = str.maketrans(
    _GREEK
    | {letter.upper(): name.title() for letter, name in _GREEK.items()}
    | dict.fromkeys(" \n\t$\\{}", "")  # Spaces, and the marks of LaTeX.
)


def as_label(cell: str) -> str:
    """The label that a cell stands for: 1.0 is '1', and an apostrophe before = + - @ is a guard."""
    cell = re.sub(r"^'(?=[=+\-@])", "", cell.strip().replace("\N{NO-BREAK SPACE}", " "))
    return unicodedata.normalize("NFC", re.sub(r"^(-?\d+)\.0+$", r"\1", cell))


def spelled_out(name: str) -> str:
    """The name with Greek letters in Latin ones, and without spaces."""
    return unicodedata.normalize("NFKC", as_label(name)).translate(_SPELLED_OUT)


def _folded_label(label: str) -> str:
    folded = " ".join(unicodedata.normalize("NFKC", as_label(label)).casefold().split())
    folded = re.sub(r" ?([-+]) ?", r"\1", re.sub("[–—−]", "-", folded))
    # Spreadsheets drop the zeros of a code such as 007, and NumPy writes 7 as 7.000e+00.
    if re.fullmatch(r"\d{1,15}|\d\.\d+e\+0\d", folded):
        return repr(float(folded))
    return folded


def _as_in_r(label: str) -> str:
    """R's make.names turns the heading 0-4 into X0.4."""
    return re.sub(r"^(?=[\W\d])", "X", re.sub(r"\W", ".", label))


def _as_in_matlab(label: str) -> str:
    """MATLAB's makeValidName turns it into x0_4."""
    return re.sub(r"^(?=[\d_])", "x", re.sub(r"\W", "_", label))


class Matcher:
    """Finds the position of a cell's text among known texts."""

    def __init__(self, known: Iterable[str], *keys: _Key, aliases: Iterable[_Key] = ()) -> None:
        """The `keys` simplify both sides. The `aliases` give other spellings of the known alone."""
        self.known = list(dict.fromkeys(known))
        self._tables: list[tuple[_Key, dict[str, list[int]]]] = []
        for of_known, of_cell in zip_longest((str, *keys, *aliases), (str, *keys), fillvalue=str):
            table: dict[str, list[int]] = {}
            self._tables.append((of_cell, table))
            for position, text in enumerate(self.known):
                table.setdefault(of_known(text), []).append(position)

    def candidates(self, cell: str) -> list[int]:
        return next(filter(None, (table.get(key(cell)) for key, table in self._tables)), [])

    def __contains__(self, cell: str) -> bool:
        return bool(self.candidates(cell))

    def respelled(self, cell: str) -> str:
        found = self.candidates(cell)
        return self.known[found[0]] if len(found) == 1 else as_label(cell)

    def find(self, cell: str, place: str) -> int | None:
        """The one position that fits, if any. Several that fit are an error at `place`."""
        positions = self.candidates(cell)
        if len(positions) > 1:
            options = " or ".join(shown(self.known[position]) for position in positions[:4])
            raise InputError(f"{place}: {shown(cell)} may mean {options}. Spell it as one of them.")
        return positions[0] if positions else None


def label_matcher(labels: Iterable[str]) -> Matcher:
    return Matcher(labels, as_label, _folded_label, aliases=(_as_in_r, _as_in_matlab))


def name_matcher(names: Iterable[str], *aliases: _Key) -> Matcher:
    return Matcher(names, spelled_out, lambda name: spelled_out(name).casefold(), aliases=aliases)


def name_in(heading: str, names: Matcher) -> str:
    """'dose (mg)' as 'dose'. Without the space, the brackets may hold an index and so stay."""
    return heading if heading in names else re.sub(r"\s+[(\[][^()\[\]]*[)\]]$", "", heading)


def heading_test(names: Iterable[str]) -> Callable[[str], bool]:
    """A test of whether a heading, with or without a unit, is one of the names."""
    matcher = name_matcher(names)
    return lambda heading: name_in(heading, matcher) in matcher


def given_twice(source: object, name: str, spellings: Iterable[str], mend: str = "") -> InputError:
    both, mend = " and as ".join(map(shown, spellings)), mend or "Delete or rename one of them."
    return InputError(f"{source}: {shown(name)} is given twice, as {both}. {mend}")
