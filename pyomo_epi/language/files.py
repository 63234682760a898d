"""What a problem has read from its data files, so that a file edited later cannot change it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from pyomo_epi.base.calendar import date_text
from pyomo_epi.base.errors import InputError
from pyomo_epi.base.numbers import counted
from pyomo_epi.language import data_entries
from pyomo_epi.model.declarations import Data

if TYPE_CHECKING:
    from pyomo_epi.tables.entry import Entry, Reading

_Read = TypeVar("_Read")
_MOST_OFFERS = 3
"""A longer list would bury the message."""
_MOST_TRIED = 12
"""Each offer is tried before it is shown, which reads the file again."""


class Origin(NamedTuple):
    file: Path
    reading: Reading
    dates: tuple[datetime, ...] = ()
    own_calendar: tuple[datetime, float] | None = None
    """In a model with no `start`: the date taken for t = 0, and the days in a step."""


class Loaded(NamedTuple):
    """One field of one entry, as it was read."""

    plain: Callable[[], Any]
    """Gives lists and tables by label that read back as the same."""
    assumed: tuple[str, ...] = ()
    origin: Origin | None = None
    entries: tuple[np.ndarray, np.ndarray] | None = None
    """Unless it is a set: the positions and the values, as `read_data` gives them."""
    function: tuple[np.ndarray, np.ndarray] | None = None
    """For a series with times of its own: those times, in steps, and its values from each on."""


class Files:
    def __init__(self, inherited: Files | None = None) -> None:
        self._read: dict[Hashable, Any] = dict(inherited._read) if inherited else {}
        self.loaded: dict[tuple[str, str], Loaded] = {}

    def plain_data(self, name: str, field: str) -> Any:
        """What was read for a field that is data, as lists and tables by label."""
        return self.loaded[name, field].plain()

    def assumptions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(note for one in self.loaded.values() for note in one.assumed))

    def read(
        self, data: Data, name: str, reader: Callable[[Entry], _Read], *depends_on: Hashable
    ) -> _Read:
        """What `reader` makes of the file. A refusal shows the entries that would read it."""
        from pyomo_epi.tables.grid import Unclear

        entry = data_entries.checked(data, name)
        if (key := (entry, *depends_on)) not in self._read:
            try:
                self._read[key] = reader(entry)
            except Unclear as error:
                offers = islice(_offers(data, name, reader, error.offers), _MOST_OFFERS)
                raise data.error("".join([str(error), *offers])) from None
            except InputError as error:
                raise data.error(str(error)) from None
        return self._read[key]

    def notes_on(self, name: str, origin: Origin, notes: list[str]) -> tuple[str, ...]:
        """The notes as warnings, with one more for an earlier series on another calendar."""
        for (other, _), one in self.loaded.items():
            own, theirs = origin.own_calendar, one.origin and one.origin.own_calendar
            if own and theirs and own != theirs:
                both = (
                    f"{date_text(date)} at a step every {counted(round(days), 'day')}"
                    for date, days in (own, theirs)
                )
                notes = [
                    *notes,
                    f"Its calendar disagrees with that of {other}: they run from "
                    f"{' and from '.join(both)}. Give the model a 'start' to align them by date.",
                ]
                break
        return tuple(f"{name} ({origin.file.name}): {note}" for note in dict.fromkeys(notes))


def _offers(data: Data, name: str, reader: Callable[[Entry], Any], offers: dict) -> Iterator[str]:
    """Each reading, completed with the first answer to every further question, if it then reads."""
    from pyomo_epi.tables.grid import Unclear

    faults = []
    for meaning, keys in islice(offers.items(), _MOST_TRIED):
        content, meanings, asked = data.content, [meaning], set(keys)
        while True:
            content = _amended(content, keys)
            try:
                reader(data_entries.checked(Data(content, data.place), name))
            except InputError as error:
                further = error.offers if isinstance(error, Unclear) else {}
                meaning, keys = next(iter(further.items()), ("", {}))
                # A second answer to one question would undo the first. Only `where` can grow.
                if not keys or asked & (keys.keys() - {"where"}) or len(meanings) > _MOST_TRIED:
                    # Were it left out, the only column that reads would seem to be the one meant.
                    faults += [f"\n{meanings[0]}, first mend {error}"] * ("column" in asked)
                    break
                meanings.append(meaning[0].lower() + meaning[1:])
                asked |= keys.keys()
            else:
                yield f"\n{', and '.join(meanings)}, write:\n    {data_entries.written(content)}"
                break
    yield from faults


def _amended(content: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    where = {**content.get("where", {}), **keys.get("where", {})}
    merged = {**content, **keys, "where": where or None}
    return {key: value for key, value in merged.items() if value is not None}
