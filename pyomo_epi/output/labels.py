"""What figures and tables call a name of the model."""

from __future__ import annotations

from pyomo_epi.base.symbols import GREEK, symbol_parts
from pyomo_epi.problem import Problem, model_of

_LOW_DIGITS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def label_of(problem: Problem, name: str) -> str:
    """Its text in [labels], or else the name with its Greek letter: β, θ₁, λ_S.

    A member keeps its indices, as in `Infected [north]`. This is plain text: whoever writes it
    into HTML, LaTeX or a figure must escape it.
    """
    bare, bracket, members = name.partition("[")
    if text := given_label(problem, bare):
        return f"{text} {bracket}{members}".rstrip()
    letter, subscript = symbol_of(problem, bare) or (bare, "")
    if letter.isascii():
        return name
    low = subscript.translate(_LOW_DIGITS) if subscript.isdigit() else subscript and f"_{subscript}"
    return f"{letter}{low}{bracket}{members}"


def given_label(problem: Problem, name: str) -> str | None:
    """The text that [labels] gives a name, if any."""
    return model_of(problem).labels.get(name)


def symbol_of(problem: Problem, name: str) -> tuple[str, str] | None:
    """`beta_h` as β and h, `S_v` as S and v. None for a word, such as `cost`.

    None too for a name that would look like another of the model, as `beta` does beside `β`.
    """
    parts, rivals = symbol_parts(name), model_of(problem).names
    if not parts or any(other != name and symbol_parts(other) == parts for other in rivals):
        return None
    return parts[0], ",".join(GREEK.get(script, script) for script in parts[1])
