"""The compartment diagram of a model, as a picture and in TikZ, from one placement."""

from __future__ import annotations

import io
import re
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path as Curve
from matplotlib.textpath import text_to_path

from pyomo_epi.base.errors import InputError, cannot_write
from pyomo_epi.base.symbols import GREEK
from pyomo_epi.language.tokens import tokenize
from pyomo_epi.model import syntax
from pyomo_epi.model.declarations import Flow
from pyomo_epi.model.trees import entry_of, times, with_children
from pyomo_epi.output.figures.text import as_text
from pyomo_epi.output.labels import given_label, symbol_of
from pyomo_epi.output.staging import check_folder
from pyomo_epi.output.tex_text import tex_letter, tex_text, tex_word
from pyomo_epi.problem import Problem, model_of
from pyomo_epi.tasks.check.flows import make_printer
from pyomo_epi.tasks.check.placement import Arrow, Link, place

_MARK = "Compartment diagram by pyomo-epi"
"""Near the start of both files, so that a file of the user's with the same name is not replaced."""
_MOST_STATES, _MOST_FLOWS = 40, 150
"""More would not be legible on a page."""
_SYMBOL_SIZE, _TEXT_SIZE, _RATE_SIZE, _LEADING = 12, 7, 8, 1.25
_WIDEST_RATE = 170
"""Points. A longer rate would dwarf the boxes, so its arrow shows the name of the flow."""
_WIDER_IN_LATEX = 1.14
"""Its small sizes of Computer Modern are broader than Matplotlib's one size."""
_MOST_PIXELS = 12_000
_SUM = "Σ_over"
"""Stands for the sign of a sum while a rate is text."""
_SIGNS = {"*": r"\,", "<=": r"\leq ", ">=": r"\geq ", "!=": r"\neq ", "==": "="}
_FILL = "E8F1F8"


class _Line(NamedTuple):
    text: str
    size: float
    is_math: bool = False

    @property
    def for_matplotlib(self) -> str:
        return f"${self.text}$" if self.is_math else as_text(self.text)

    @property
    def for_tikz(self) -> str:
        # \text would need amsmath.
        math = "$" + self.text.replace(r"\text{", r"\mbox{") + "$"
        return math if self.is_math else tex_text(self.text, longest=1000)

    def measure(self) -> float:
        text, font = (
            self.for_matplotlib if self.is_math else self.text,
            FontProperties(size=self.size),
        )
        width = text_to_path.get_text_width_height_descent(text, font, self.is_math)[0]
        return _WIDER_IN_LATEX * width if self.is_math else width


class _Diagram(NamedTuple):
    boxes: np.ndarray
    arrows: list[Arrow]
    lines: list[tuple[np.ndarray, _Line]]
    """Each with its centre."""


def write_diagram(problem: Problem, folder: Path) -> None:
    check_folder(folder, ())
    ours = {"mathtext.fontset": "cm", "text.usetex": False, "text.parse_math": True}
    with mpl.rc_context(ours):  # type: ignore[arg-type]
        diagram = _lay_out(problem)
        files = {"diagram.png": _draw_png(diagram), "diagram.tex": _write_tikz(diagram).encode()}
    try:
        for path in (folder / name for name in files):
            if path.exists() and _MARK.encode() not in path.read_bytes()[:500]:
                raise InputError(
                    f"{path} is not an earlier diagram of ours, and would be overwritten. "
                    "Move it, or choose another folder."
                )
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_bytes(content)
    except OSError as error:
        raise cannot_write(folder, error) from None


def _lay_out(problem: Problem) -> _Diagram:
    model, states = model_of(problem), problem.states
    if len(states) > _MOST_STATES or len(model.flows) > _MOST_FLOWS:
        raise InputError(
            f"out: A diagram holds at most {_MOST_STATES} states and {_MOST_FLOWS} flows, and this "
            f"model has {len(states):,} and {len(model.flows):,}. An indexed one counts once."
        )
    write = make_printer(model)

    def typeset(tree: syntax.Node, size: float) -> _Line:
        return _typeset(problem, write(_mark_sums(tree)), size) or _Line(write(tree), size)

    in_boxes = [
        [
            typeset(entry_of(entry.name, entry.indices), _SYMBOL_SIZE),
            *_wrap(given_label(problem, entry.name) or "", 14, _TEXT_SIZE),
        ]
        for entry in model.section("states")
    ]
    on_arrows = [_label_flow(problem, flow, typeset) for flow in model.flows]
    links = [
        Link(source, target, _measure(lines))
        for flow, lines in zip(model.flows, on_arrows, strict=True)
        for source, target in [
            [states.index(e.name) if e else None for e in (flow.source, flow.target)]
        ]
    ]
    size = np.maximum(np.max([_measure(lines) for lines in in_boxes], axis=0) + 10, (32, 26))
    boxes, arrows = place(size, len(states), links)
    areas = [*boxes, *(arrow.label for arrow in arrows)]
    placed = []
    for area, lines in zip(areas, [*in_boxes, *on_arrows], strict=True):
        heights = np.array([_LEADING * line.size for line in lines])
        rises = heights.sum() / 2 - heights.cumsum() + heights / 2
        placed += [(np.add(area.mean(0), (0, y)), one) for y, one in zip(rises, lines, strict=True)]
    return _Diagram(boxes, arrows, placed)


def _label_flow(
    problem: Problem, flow: Flow, typeset: Callable[[syntax.Node, float], _Line]
) -> list[_Line]:
    """Its label or else its rate, and its ends where the boxes do not tell which members move."""
    model = model_of(problem)
    lines = _wrap(given_label(problem, flow.name) or "", 20, _RATE_SIZE)
    if not lines:
        is_short = len(list(syntax.walk(flow.rate.tree))) < _WIDEST_RATE
        rate = typeset(flow.rate.tree, _RATE_SIZE) if is_short else None
        lines = [rate if rate and rate.measure() <= _WIDEST_RATE else _Line(flow.name, _RATE_SIZE)]
    ends = [end for end in (flow.source, flow.target) if end]
    has_label = any(isinstance(index, syntax.Label) for end in ends for index in end.indices)
    if has_label or (
        ends[1:] and all(e.indices for e in ends) and ends[0].indices != ends[1].indices
    ):
        members = (",".join(getattr(index, "text", index) for index in end.indices) for end in ends)
        lines.append(_Line(" → ".join(filter(None, members)), _TEXT_SIZE))
    subsets = (index for index in flow.rate.indices if model.sets[index.over].parent)
    return [*lines, *(_Line(f"{index.name} in {index.over}", _TEXT_SIZE) for index in subsets)]


def _mark_sums(tree: syntax.Node) -> syntax.Node:
    tree = with_children(tree, _mark_sums)
    if isinstance(tree, syntax.Sum) and tree.condition is None:
        over = f"{tree.index}~{tree.around}" if tree.around else tree.index
        return times(syntax.Name(_SUM, (syntax.Label(over),)), tree.body)
    return tree


def _typeset(problem: Problem, text: str, size: float) -> _Line | None:
    """An expression as mathematics that both LaTeX and Matplotlib read, if it can be."""
    parts: list[str] = []
    closers: list[str] = []
    """What ends each open bracket."""
    tokens = tokenize(text)
    for at, (kind, word, _) in enumerate(tokens[:-1]):
        is_exponent = at > 0 and tokens[at - 1].kind == "^"
        if kind == "name":
            parts.append(_typeset_name(problem, word))
        elif kind == "label":
            is_sum = tokens[at - 2].text == _SUM
            parts.append(
                r"\sim ".join(_typeset_name(problem, one) for one in word.split("~"))
                if is_sum
                else tex_word(word)
            )
        elif kind == "number":
            parts.append(re.sub(r"e(-?\d+)", r"{\\times}10^{\1}", word))
        elif kind == "[":
            # A second subscript joins the first.
            parts[-1] = f"{parts[-1][:-1]}," if "_{" in parts[-1] else parts[-1] + "_{"
        elif kind == "(":
            closers.append("}" if is_exponent else ")")
            parts.append("{" if is_exponent else "(")
        elif kind in (")", "]"):
            parts.append(closers.pop() if kind == ")" else "}")
        elif kind in syntax.KEYWORDS:
            parts.append(rf"\ \mathrm{{{kind}}}\ ")
        else:
            # A space alone would not part a word or a number from what stands next to it.
            is_dot = kind == "*" and (
                tokens[at + 1].kind == "number" or parts[-1].startswith(r"\mathrm")
            )
            parts.append(r"\cdot " if is_dot else _SIGNS.get(kind, kind))
        if is_exponent and kind != "(":
            if tokens[at + 1].kind in ("[", "("):
                return None
            parts[-1] = f"{{{parts[-1]}}}"
    line = _Line("".join(parts), size, is_math=True)
    try:
        line.measure()
    except ValueError:
        return None
    return line


def _typeset_name(problem: Problem, name: str) -> str:
    if name == _SUM:
        return r"\Sigma "
    if (symbol := symbol_of(problem, name)) is None:
        return tex_word(name)
    letter, scripts = symbol
    low = (tex_letter(one) if len(one) == 1 else tex_word(one) for one in scripts.split(","))
    return tex_letter(GREEK.get(letter, letter)) + (f"_{{{','.join(low)}}}" if scripts else "")


def _wrap(text: str, width: int, size: float) -> list[_Line]:
    lines = textwrap.wrap(text, max(width, len(text) // 4), break_long_words=False)
    return [_Line(line, size) for line in lines]


def _measure(lines: Sequence[_Line]) -> tuple[float, float]:
    return max(line.measure() for line in lines), sum(_LEADING * line.size for line in lines)


def _draw_png(diagram: _Diagram) -> bytes:
    parts = [*diagram.boxes, *(one for a in diagram.arrows for one in (a.points, a.label))]
    low, high = np.vstack(parts).min(axis=0) - 6, np.vstack(parts).max(axis=0) + 6
    figure = Figure(figsize=tuple((high - low) / 72))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    axes.set_axis_off()
    for corner, opposite in diagram.boxes:
        width, height = opposite - corner
        style = "round,pad=0,rounding_size=3"
        axes.add_patch(FancyBboxPatch(corner, width, height, style, fc=f"#{_FILL}", ec="k", lw=0.7))
    for arrow in diagram.arrows:
        curve = Curve(arrow.curve, [Curve.MOVETO, *[Curve.CURVE4] * 3])
        head = "-|>,head_length=4.5,head_width=1.7"
        axes.add_patch(FancyArrowPatch(path=curve, arrowstyle=head, color="k", lw=0.6))
    for (x, y), line in diagram.lines:
        axes.text(x, y - 0.3 * line.size, line.for_matplotlib, size=line.size, ha="center", c="k")
    dpi, buffer = min(300, 72 * _MOST_PIXELS / (high - low).max()), io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, facecolor="w", metadata={"Software": _MARK})
    return buffer.getvalue()


def _write_tikz(diagram: _Diagram) -> str:
    def point(xy: np.ndarray) -> str:
        return f"({xy[0]:.1f},{xy[1]:.1f})"

    rows = [
        rf"% {_MARK}. It needs \usepackage{{tikz}}.",
        r"\begin{tikzpicture}[x=1pt, y=1pt, line width=0.6pt, inner sep=0pt]",
        rf"\definecolor{{compartment}}{{HTML}}{{{_FILL}}}",
    ]
    for corner, opposite in diagram.boxes:
        shape = f"{point(corner)} rectangle {point(opposite)}"
        rows.append(rf"\draw[fill=compartment, rounded corners=3pt] {shape};")
    for arrow in diagram.arrows:
        rows.append(
            r"\draw[-latex] {} .. controls {} and {} .. {};".format(*map(point, arrow.curve))
        )
    for centre, line in diagram.lines:
        font = rf"font=\fontsize{{{line.size}}}{{{line.size}}}\selectfont"
        base = point(centre - (0, 0.3 * line.size))
        rows.append(rf"\node[anchor=base, {font}] at {base} {{{line.for_tikz}}};")
    return "\n".join([*rows, r"\end{tikzpicture}", ""])
