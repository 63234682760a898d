"""Read a text file in whatever encoding an editor or a spreadsheet saved it."""

from __future__ import annotations

import codecs
import re
import stat
import unicodedata
from collections.abc import Callable
from pathlib import Path

from pyomo_epi.base.errors import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")
_SAMPLE_BYTES, _SAMPLE_WORDS = 4096, 2000
"""Ample for a majority to show, and few enough that a large table takes no longer to judge."""
_CHUNK_BYTES = 1 << 20
"""A pipe has no size, so it is read in pieces, which are large enough to cost no time."""
_SAVE_AS_UTF8 = "Save it as UTF-8 (Excel calls that 'CSV UTF-8')."

_IMPLAUSIBLE, _POSSIBLE, _LIKELY = 0, 1, 2
_MAX_IMPLAUSIBLE_SHARE = 0.2
"""A few foreign names may be odd in the right code page; in a wrong one, most words are."""


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with every line ending in a plain newline."""
    return decode(read_bytes(path, max_bytes), path)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The content of a regular file or a pipe, refused as soon as it exceeds the limit."""
    try:
        status = path.stat()
        is_file = stat.S_ISREG(status.st_mode) or stat.S_ISFIFO(status.st_mode)
        content = bytearray()
        if is_file and status.st_size <= max_bytes:
            with path.open("rb", buffering=0) as file:
                while chunk := file.read(min(_CHUNK_BYTES, max_bytes + 1 - len(content))):
                    content += chunk
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and folder.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: the file cannot be read: {cause}.") from None
    if not is_file:
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a socket"
        raise InputError(f"{path}: this is {kind}. Give the name of a file.")
    if max(status.st_size, len(content)) > max_bytes:
        limit = f"{max_bytes / 1e6:g} MB" if max_bytes >= 1e6 else f"{max_bytes} bytes"
        raise InputError(f"{path}: the file is larger than {limit}. Is it the right file?")
    return bytes(content)


def decode(content: bytes, path: Path) -> str:
    """The text that `content` holds; `path` is for messages."""
    declared = _declared_encoding(content)
    encoding = declared or "utf-8"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        guess = None if declared else _from_code_page(content)
        if guess is None:
            before = content[: error.start].decode(encoding, "replace")
            if not declared:
                _refuse_binary(content[:_SAMPLE_BYTES].decode("latin-1"), path)
            line = before.count("\n") + 1
            is_japanese = not declared and _is_shift_jis(content)
            cause = (
                "it looks like Shift-JIS" if is_japanese else "the file's encoding cannot be told"
            )
            raise InputError(
                f"{path}, line {line}: byte 0x{content[error.start]:02X} is not valid "
                f"{encoding.upper()}, and {cause}. {_SAVE_AS_UTF8}"
            ) from None
        text = guess
    # DOS tools end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    _refuse_binary(text, path)
    return text


def _refuse_binary(text: str, path: Path) -> None:
    if found := _CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"{path}, line {line}: this is not plain text: it holds the control character "
            f"0x{ord(found.group()):02X}. Is it the right file? {_SAVE_AS_UTF8}"
        )


def _declared_encoding(content: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes that pad ASCII characters."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    sample = content[:_SAMPLE_BYTES]
    mostly_zero = tuple(2 * sample[i::4].count(0) > len(sample[i::4]) for i in range(4))
    by_padding: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return by_padding.get(mostly_zero)


def _from_code_page(content: bytes) -> str | None:
    """The text in the code page under which its words are best spelled, if any will do.

    Statistical detectors need prose. A model or a table may hold one accented name or a lone β.
    """
    as_utf8 = content.decode("utf-8", "replace")
    invalid = as_utf8.count("\ufffd")
    if len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) >= 2 * invalid:
        return None  # UTF-8 with stray bytes: a code page would garble the greater part.
    if _is_shift_jis(content):
        return None  # Its bytes would pass for curly quotes and accented letters.
    runs = dict.fromkeys(re.findall(rb"[A-Za-z\x80-\xff]+", content))
    sample = b" ".join([run for run in runs if not run.isascii()][:_SAMPLE_WORDS])
    best_text, best_score = None, -1
    for encoding, rate in _CODE_PAGES:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        pieces = re.split(r"[\s·×÷±°–—…‘’“”„«»€§•]+", sample.decode(encoding))
        words = [piece.lstrip("¿¡£©µ").rstrip("²³®™ºª") for piece in pieces]
        ratings = [
            rate(word) if _is_word(word) else _IMPLAUSIBLE for word in words if not word.isascii()
        ]
        if not ratings and best_text is None:
            return text
        is_credible = ratings.count(_IMPLAUSIBLE) <= _MAX_IMPLAUSIBLE_SHARE * len(ratings)
        if is_credible and sum(ratings) > best_score:
            best_text, best_score = text, sum(ratings)
    return best_text


def _is_shift_jis(content: bytes) -> bool:
    """Whether it decodes so, with kana or common kanji that stand apart from Latin words."""
    try:
        text = content.decode("cp932")
    except UnicodeDecodeError:
        return False
    for run in re.findall(r"(?<![A-Za-z])[^\x00-\x7f]+(?![A-Za-z])", text)[:_SAMPLE_WORDS]:
        # Their first bytes are no letters in any Windows code page. A lone pair that ends in ASCII
        # may still be a curly quote and a letter.
        pairs = re.match(rb"(?:[\x81-\x9f][\x40-\xfc])+", run.encode("cp932"))
        if pairs and (len(pairs[0]) > 2 or pairs[0][1] > 0x7F):
            return True
    return False


def _is_word(word: str) -> bool:
    """All letters, and no capital from beyond ASCII amid small letters."""
    has_inner_capital = any(letter.isupper() and not letter.isascii() for letter in word[1:])
    return word.isalpha() and (not has_inner_capital or word.replace("ß", "").isupper())


def _is_in_script(word: str, script: str) -> bool:
    return all(unicodedata.name(letter, "").startswith(script) for letter in word)


def _rate_latin(word: str) -> int:
    if word.lower() in ("à", "é", "où", "ça", "år", "på", "så"):
        return _LIKELY
    if len(word) <= 2 or word[0] in "âãëìïñòõ":  # Few words begin so, but βmax does.
        return _POSSIBLE
    return _LIKELY if any(map(str.isascii, word)) else _IMPLAUSIBLE


def _rate_cyrillic(word: str) -> int:
    if not _is_in_script(word, "CYRILLIC"):
        return _IMPLAUSIBLE
    has_vowel = not set(word.lower()).isdisjoint("аеёиоуыэюяіїє")
    return _LIKELY if len(word) > 2 and has_vowel else _POSSIBLE


def _rate_greek(word: str) -> int:
    if "ΰ" in word or "ς" in word[:-1] or not _is_in_script(word[0], "GREEK"):
        return _IMPLAUSIBLE
    if word[1:].isascii():  # A symbol: β, λS, βmax.
        return _LIKELY if len(word) <= 2 else _POSSIBLE
    if not _is_in_script(word, "GREEK"):
        return _IMPLAUSIBLE
    accents = unicodedata.normalize("NFD", word).count("\N{COMBINING ACUTE ACCENT}")
    return _LIKELY if accents == 1 else _POSSIBLE


# The earlier page wins a tie.
_CODE_PAGES: tuple[tuple[str, Callable[[str], int]], ...] = (
    ("cp1252", _rate_latin),
    ("cp1251", _rate_cyrillic),
    ("cp1253", _rate_greek),
    ("cp1250", _rate_latin),
    ("mac_roman", _rate_latin),
)
