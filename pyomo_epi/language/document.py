"""A model as plain nested data, with the place where each entry was written."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from pyomo_epi.base.errors import InputError, did_you_mean
from pyomo_epi.language.tokens import normal_name

KeyPath = tuple[str, ...]

DECLARING_SECTIONS = ("sets", "parameters", "states", "controls", "definitions", "flows")
SECTIONS = (*DECLARING_SECTIONS, "next", "rates", "objective", "constraints", "labels")
SPAN_SETTINGS = ("duration", "dt", "horizon")
"""Any two give the third. A new value takes the place of the later of the other two."""
STEP_FLAGS = ("split_steps", "inner_points")
STEP_SETTINGS = (*SPAN_SETTINGS, "scheme", "substeps", *STEP_FLAGS)
DATE_SETTINGS = ("start", "time_unit")
SETTINGS = ("name", "description", "infected", *STEP_SETTINGS, *DATE_SETTINGS)
CONSTRAINT_KINDS = ("final", "total", "path")
STATE_FIELDS = ("initial", "min", "max", "history")
CONTROL_FIELDS = ("min", "max", "off", "hold", "max_change", "history")
_REQUIRED_FIELDS = {"states": {"initial"}, "controls": {"min", "max"}}


def bare_name(key: str) -> str:
    """`S` from the key `S[r in region]`."""
    return normal_name(key.split("[")[0].strip())


@dataclass(frozen=True)
class Document:
    entries: Mapping[str, Any]
    origin: str = "the model"
    places: Mapping[KeyPath, str] = field(default_factory=dict)
    """'file:line', or the option that set it, for each entry that has one."""

    def place(self, *path: str) -> str:
        """Where an entry stands and what it is called, to begin a message with."""
        known = (path[:length] for length in range(len(path), 0, -1))
        where = next((self.places[key] for key in known if key in self.places), self.origin)
        if len(path) > 1:
            return f"{where}: [{path[0]}] {'.'.join(path[1:])}"
        return ": ".join([where, *path])

    def error(self, path: KeyPath, message: str) -> InputError:
        return InputError(f"{self.place(*path)}: {message}")

    def section(self, name: str) -> Mapping[str, Any]:
        section = self.entries.get(name, {})
        if not isinstance(section, Mapping):
            raise self.error((name,), f"This must be a section: write [{name}] on its own line.")
        for key in section:
            if not isinstance(key, str):
                raise self.error((name, repr(key)), "A name must be text.")
        return section

    @property
    def is_continuous(self) -> bool:
        """Whether the model is an ODE: it has [rates], or [flows] and a length of time."""
        keys = self.entries.keys()
        has_time = not keys.isdisjoint(("duration", "dt"))
        return "rates" in keys or ("flows" in keys and "next" not in keys and has_time)

    @property
    def has_only_flows(self) -> bool:
        return self.entries.keys() & {"flows", "rates", "next"} == {"flows"}

    def key_of(self, section: str, name: str) -> str | None:
        return next((key for key in self.section(section) if bare_name(key) == name), None)

    def refuse_unknown(self, path: KeyPath, table: Mapping, known: Collection[str]) -> None:
        for key in map(str, table):
            if key not in known:
                kind = "section" if not path and isinstance(table.get(key), Mapping) else "key"
                raise self.error((*path, key), f"Unknown {kind} '{key}'.{did_you_mean(key, known)}")

    def with_entry(self, path: KeyPath, value: Any, place: str) -> Document:
        """A copy with one setting, or one entry of a section, set. None removes the entry."""
        entries = dict(self.entries)
        holder = entries
        if len(path) == 2:
            holder = entries[path[0]] = dict(self.section(path[0]))
        if value is None:
            del holder[path[-1]]
        else:
            holder[path[-1]] = value
        places = {key: where for key, where in self.places.items() if key[: len(path)] != path}
        return Document(entries, self.origin, {**places, path: place})

    def making_way_for(self, settings: Mapping[str, Any]) -> Document:
        """A copy without the one of `duration`, `dt` and `horizon` that new settings determine."""
        entries = dict(self.entries)
        merged = {**entries, **settings}
        if "dt" not in settings and isinstance(merged.get("duration"), Mapping):
            entries.pop("dt", None)
        elif all(key in merged for key in SPAN_SETTINGS):
            old = [key for key in SPAN_SETTINGS if key not in settings]
            if 0 < len(old) < len(SPAN_SETTINGS):
                del entries[old[-1]]
        return Document(entries, self.origin, self.places)

    def overridden_by(self, child: Document) -> Document:
        """What `extends` means: the child's entries replace the entries of the same name."""
        entries = {**self.making_way_for(child.entries).entries, **child.entries}
        declared = {bare_name(key) for name in DECLARING_SECTIONS for key in child.section(name)}
        for section in SECTIONS:
            own = {bare_name(key) for key in child.section(section)}
            # A definition with the name of a flow is refused later: it must not delete the flow.
            moved = declared - own if section in DECLARING_SECTIONS and section != "flows" else ()
            merged = {}
            for key, value in self.section(section).items():
                if bare_name(key) in own:
                    new_key = child.key_of(section, bare_name(key)) or key
                    merged[new_key] = _completed(section, child.section(section)[new_key], value)
                elif bare_name(key) not in moved:
                    merged[key] = value
            added = {key: v for key, v in child.section(section).items() if key not in merged}
            if section in entries:
                entries[section] = {**merged, **added}
        inherited = {key: at for key, at in self.places.items() if key[:2] not in child.places}
        return Document(entries, child.origin, {**inherited, **child.places})


def _completed(section: str, entry: Any, inherited: Any) -> Any:
    """An entry that could not stand alone, such as `u = { max = 0.5 }`, keeps the other fields."""
    required = _REQUIRED_FIELDS.get(section, set())
    if not isinstance(entry, Mapping) or required <= entry.keys() or "file" in entry:
        return entry
    is_fields = isinstance(inherited, Mapping) and "file" not in inherited
    return {**(inherited if is_fields else {"initial": inherited}), **entry}
