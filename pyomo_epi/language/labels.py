"""The section [labels]: the text that figures and tables show in place of a name."""

from __future__ import annotations

from pyomo_epi.base.errors import did_you_mean
from pyomo_epi.base.names import COSTATE_PREFIX
from pyomo_epi.language.document import DECLARING_SECTIONS, Document, bare_name
from pyomo_epi.language.tokens import normal_name
from pyomo_epi.model.syntax import TIME

OBJECTIVE = "J"


def read_labels(document: Document) -> dict[str, str]:
    labels: dict[str, str] = {}
    known = _labelled_things(document) if document.section("labels") else []
    for key, text in document.section("labels").items():
        path, name = ("labels", key), normal_name(key.strip())
        if name not in known and bare_name(key) in known:
            message = f"A label is for all the members of a name. Write {bare_name(key)} alone."
            raise document.error(path, message)
        if name not in known:
            hint = did_you_mean(name, known)
            raise document.error(path, f"The model has nothing called '{name}' to label.{hint}")
        if not isinstance(text, str) or not text.strip():
            raise document.error(path, 'A label is text in quotes, as in "Infected (people)".')
        labels[name] = " ".join(text.split())
    return labels


def without_label(document: Document, name: str) -> Document:
    """Once a constraint is dropped, its label must not be refused as one for an unknown name."""
    key = document.key_of("labels", name)
    if key is None or name in _labelled_things(document):
        return document
    return document.with_entry(("labels", key), None, "")


def _labelled_things(document: Document) -> list[str]:
    sections = (*DECLARING_SECTIONS, "constraints")
    declared = [bare_name(key) for section in sections for key in document.section(section)]
    costates = [COSTATE_PREFIX + bare_name(key) for key in document.section("states")]
    return list(dict.fromkeys([*declared, TIME, OBJECTIVE, "duration", *costates]))
