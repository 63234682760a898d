"""The one error that bad input raises."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from pathlib import Path


class InputError(ValueError):
    """A model, a table or an option cannot be used. The message names the place and the cause."""


def cannot_write(place: Path, error: OSError) -> InputError:
    return InputError(f"{place}: Cannot write here: {error.strerror}.")


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest known word or lists the few."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower()[:100], by_lower_case, n=1)
    if nearest:
        return f" Did you mean '{by_lower_case[nearest[0]]}'?"
    if 0 < len(choices) <= 12:
        return f" Choose from: {', '.join(choices)}."
    return ""
