"""Split an expression into tokens, accepting the signs that come with text pasted from a paper."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from pyomo_epi.base.errors import ExpressionError
from pyomo_epi.model.syntax import KEYWORDS


class Token(NamedTuple):
    kind: str
    """`number`, `name`, `label` or `end`; for an operator or a keyword, its plain spelling."""
    text: str
    offset: int


_SPELLINGS = {
    **dict.fromkeys(("−", "–", "‐", "‑"), "-"),
    **dict.fromkeys(("·", "×", "⋅", "∙", "∗", ".*"), "*"),
    **dict.fromkeys(("÷", "∕", "./"), "/"),
    **dict.fromkeys(("**", ".^"), "^"),
    **dict.fromkeys(("≠", "~="), "!="),
    **dict.fromkeys(("≤", "⩽"), "<="),
    **dict.fromkeys(("≥", "⩾"), ">="),
}
_OPERATORS = [*_SPELLINGS, "<=", ">=", "==", "!=", *"+-*/^()[],<>="]
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_TOKEN = re.compile(
    rf"""(?P<space>[\s\u200b\ufeff]+)
    |(?P<number>(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
    |(?P<superscript>⁻?[{_SUPERSCRIPTS}]+)
    |(?P<name>[^\W\d](?:[^\W{_SUPERSCRIPTS}]|[\u0300-\u036f])*)
    |(?P<label>'[^']*'|"[^"]*"|‘[^’]*’|“[^”]*”)
    |(?P<operator>{"|".join(map(re.escape, sorted(_OPERATORS, key=len, reverse=True)))})""",
    re.VERBOSE,
)
_MENDS = {
    ";": "Leave out the semicolon.",
    "%": "For a remainder write mod(a, b). For 5% write 0.05.",
    "&": "Write 'and'.",
    "|": "Write 'or' between conditions. For an absolute value write abs(x).",
    "{": "Group with round brackets.",
    "\\": "Write names without LaTeX's backslash.",
}


def normal_name(name: str) -> str:
    """One spelling for look-alikes, such as the micro sign and the Greek letter mu."""
    return unicodedata.normalize("NFKC", name)


def tokenize(text: str) -> list[Token]:
    tokens = []
    offset = 0
    while offset < len(text):
        match = _TOKEN.match(text, offset)
        if match is None:
            mend = _MENDS.get(text[offset], "")
            message = f"The character {text[offset]!r} has no meaning here. {mend}"
            raise ExpressionError(message.strip(), offset)
        word = match.group()
        if match.lastgroup == "number":
            tokens.append(Token("number", word.replace("−", "-"), offset))
        elif match.lastgroup == "superscript":
            tokens += [
                Token("^", word, offset),
                Token("number", normal_name(word).replace("−", "-"), offset),
            ]
        elif match.lastgroup == "name":
            tokens.append(Token(word if word in KEYWORDS else "name", normal_name(word), offset))
        elif match.lastgroup == "label":
            tokens.append(Token("label", word[1:-1], offset))
        elif match.lastgroup == "operator":
            tokens.append(Token(_SPELLINGS.get(word, word), word, offset))
        offset = match.end()
    return [*tokens, Token("end", "", len(text))]
