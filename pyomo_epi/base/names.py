"""Names in sentences, and names of our own that must not collide with a user's."""

from __future__ import annotations

from collections.abc import Callable, Iterable

NO_CONTROL = "no control"
"""What tables and figures call the run with every control off."""
COSTATE_PREFIX = "lambda_"


def free_name(name: str, is_taken: Callable[[str], bool]) -> str:
    while is_taken(name):
        name += "_"
    return name


def in_words(things: Iterable[str]) -> str:
    """As in "a, b and c"."""
    every = list(things)
    return " and ".join(filter(None, [", ".join(every[:-1]), *every[-1:]]))


def listed(names: Iterable[str], most: int = 6) -> str:
    """As in "a, b, c and 2 more"."""
    every = list(names)
    return ", ".join(every[:most]) + (f" and {len(every) - most:,} more" if every[most:] else "")


def shown(text: str) -> str:
    """The text in quotes, cut short so that a message with two such texts fits on a line."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
