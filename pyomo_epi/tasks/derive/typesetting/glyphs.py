"""Names as mathematics: beta1 as β₁, S_h[r] with the subscripts h, r and the step."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from pyomo_epi.base.symbols import GREEK, symbol_parts
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import DURATION
from pyomo_epi.output.tex_text import letter_width
from pyomo_epi.tasks.derive.symbolic.vocabulary import Vocabulary
from pyomo_epi.tasks.derive.typesetting.document import Moment
from pyomo_epi.tasks.derive.typesetting.lines import Piece, markup_of, width_of
from pyomo_epi.tasks.derive.typesetting.markup import Markup

SCRIPT_SCALE = 0.8
"""TeX sets scripts at 0.7; this errs on the wide side."""
_LONGEST_WORD = 24
"""A longer name is cut in the middle, since a formula cannot break inside one."""
_Parts = tuple[Piece, tuple[Piece, ...]]


class Glyphs:
    """Widths are in ems, and err on the wide side."""

    def __init__(self, vocabulary: Vocabulary, markup: Markup) -> None:
        self.vocabulary, self.markup = vocabulary, markup
        self._declared: dict[str, _Parts] = {}
        seen = set()
        # Names that would look alike, such as β and beta, are told apart by spelling one out.
        for name in sorted(vocabulary.model.names, key=str.isascii):
            spelled = (name if n == 1 else f"{name}.{n}" for n in itertools.count(1))
            choices = itertools.chain([self._split(name)], ((self.word(s), ()) for s in spelled))
            parts = next(one for one in choices if self._scripted(*one).markup not in seen)
            seen.add(self._scripted(*parts).markup)
            self._declared[name] = parts

    def sign(self, name: str, width: float = 1.35, penalty: int | None = None) -> Piece:
        return Piece(self.markup.signs[name], width, penalty)

    def word(self, text: str, longest: int = _LONGEST_WORD) -> Piece:
        if len(text) > longest:
            text = f"{text[: longest - 9]}…{text[-8:]}"
        return Piece(self.markup.word(text), sum(map(letter_width, text)))

    def plain(self, name: str) -> Piece:
        return self._scripted(*self._parts(name))

    def name(
        self,
        node: syntax.Name,
        moment: Moment,
        costates_lead: bool = True,
        step: Piece | None = None,
    ) -> Piece:
        """`step` is a last subscript, for a step that no Moment names."""
        vocabulary = self.vocabulary
        if state := syntax.state_behind(node.name):
            return self.name(syntax.Name(state, node.indices), "start")
        if node.name == DURATION and vocabulary.model.has_free_duration:
            return self._moment("end")
        if node.name == syntax.TIME:
            return self._moment(moment if moment == "end" else "now")
        base, own = self._parts(node.name)
        scripts = [*own]
        for index in node.indices:
            if index != syntax.TIME:
                scripts.append(
                    self.plain(index) if isinstance(index, str) else self.word(index.text)
                )
        is_timed = vocabulary.is_stepwise(node.name) and moment != "any"
        if is_timed and not vocabulary.is_continuous:
            coined = vocabulary.coined.get(node.name)
            leads = costates_lead and moment == "now" and coined and coined.role == "costate"
            scripts.append(self._moment("next" if leads else moment))
        piece = self._scripted(base, [*scripts, step] if step else scripts)
        if moment == "rate":
            return Piece(self.markup.form("rate", piece.markup), piece.width + 1)
        if moment == "optimal":
            starred = self.markup.form("power", piece.markup, self.markup.signs["star"])
            return Piece(starred, piece.width + 0.3)
        if is_timed and vocabulary.is_continuous and moment in ("start", "end"):
            at = self._moment(moment)
            return Piece(
                self.markup.form("at", piece.markup, at.markup), piece.width + at.width + 1
            )
        return piece

    def _moment(self, moment: Moment) -> Piece:
        if moment == "start":
            return self._symbol("0")
        if moment == "end":
            return self.plain(self.vocabulary.end)
        step = self.plain(self.vocabulary.step)
        parts = [step, self.sign("+", 0.8), self._symbol("1")] if moment == "next" else [step]
        return Piece(markup_of(parts), width_of(parts))

    def _parts(self, name: str) -> _Parts:
        if coined := self.vocabulary.coined.get(name):
            base, own = self._parts(coined.letter)
            return base, (*own, *map(self.plain, coined.subscripts))
        if name == self.vocabulary.hamiltonian and name != "H":
            # As papers write it when H is a compartment.
            return self.sign("script H", 0.9), ()
        return self._declared.get(name) or self._split(name)

    def _split(self, name: str) -> _Parts:
        parts = symbol_parts(name)
        if not parts or len(name) > _LONGEST_WORD:
            return self.word(name), ()
        letter, scripts = parts
        # Upright, so that the h of S_h is not taken for an index h.
        indices = self.vocabulary.indices
        own = (self.word(one) if one in indices else self._symbol(one) for one in scripts)
        return self._symbol(letter), tuple(own)

    def _symbol(self, text: str) -> Piece:
        text = GREEK.get(text, text)
        if text.isascii() and text.isdigit():
            return Piece(self.markup.form("number", text), 0.5 * len(text))
        if len(text) > 1 or not text.isalpha():
            return self.word(text)
        return Piece(self.markup.letter(text), letter_width(text))

    def _scripted(self, base: Piece, scripts: Sequence[Piece]) -> Piece:
        if not scripts:
            return base
        listed = self.markup.signs["list"].join(script.markup for script in scripts)
        width = base.width + SCRIPT_SCALE * (width_of(scripts) + 0.3 * len(scripts))
        return Piece(self.markup.form("subscript", base.markup, listed), width)
