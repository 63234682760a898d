"""The formulas as text in the syntax of a model file, and as LaTeX."""

from __future__ import annotations

from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from pyomo_epi.output.tex_text import tex_text
from pyomo_epi.tasks.derive.symbolic.vocabulary import Vocabulary
from pyomo_epi.tasks.derive.typesetting.glyphs import Glyphs
from pyomo_epi.tasks.derive.typesetting.latex import LATEX
from pyomo_epi.tasks.r0.formula import Formulas
from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel

_DOCUMENT = r"""\documentclass{article}
\usepackage[a4paper,landscape,margin=15mm]{geometry}
\usepackage{amsmath,graphicx}
\setcounter{MaxMatrixCols}{20}
\renewcommand{\arraystretch}{1.7}
\setlength{\parindent}{0pt}
\raggedright
%% A display that shrinks if it is wider than the page.
\newcommand{\display}[1]{\sbox0{$\displaystyle #1$}
  \[ \ifdim\wd0>\linewidth \resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi \]}
\begin{document}
\section*{%s}
%s
\end{document}
"""


class _GainsFirst:
    """Prints 1 - s*p, where SymPy would print -s*p + 1."""

    def _as_ordered_terms(self, expression: Any, order: Any = None) -> list[Any]:
        terms = expression.as_ordered_terms()
        return sorted(terms, key=lambda term: term.could_extract_minus_sign())


class _Latex(_GainsFirst, LatexPrinter):
    pass


class _ModelSyntax(_GainsFirst, StrPrinter):
    def _print_Max(self, expression: Any) -> str:
        return f"max({', '.join(map(self._print, expression.args))})"

    def _print_Exp1(self, expression: Any) -> str:
        return "exp(1)"

    def _print_Abs(self, expression: Any) -> str:
        return f"abs({self._print(expression.args[0])})"


def _text(expression: Any) -> str:
    return _ModelSyntax().doprint(expression).replace("**", "^")


def printed(formulas: Formulas, frozen: FrozenModel, rows: list[str], r0: float) -> dict[str, Any]:
    """The fields of the result that hold formulas. `rows` name the rows of F and V."""
    glyphs = Glyphs(Vocabulary(frozen.model), LATEX)
    names = {symbol: glyphs.name(name, "any").markup for symbol, name in formulas.names.items()}
    # Without a space between factors, the words Lh and muv would read as one.
    between = r"\," if any(r"\mathrm" in name for name in names.values()) else None
    style = {"mat_str": "pmatrix", "mat_delim": "", "mul_symbol": between}
    tex = _Latex({"symbol_names": names, **style}).doprint

    used = formulas.F.free_symbols | formulas.V.free_symbols
    states = [str(s) for s in formulas.names if s in used and _is_state(s, formulas, frozen)]
    state = ", ".join(f"${tex(s)} = {tex(v)}$" for s, v in formulas.disease_free.items())
    left = "V = I - T" if frozen.is_discrete else "V"
    parts = [f"At the disease-free state, {state}."] if state else []
    if states:
        parts.append(tex_text(f"Below, these have their disease-free values: {', '.join(states)}."))
    parts += [
        tex_text(f"With the infected states in the order {', '.join(rows)},"),
        f"\\display{{F = {tex(formulas.F)},}}\n\\display{{{left} = {tex(formulas.V)}.}}",
    ]
    radius = "" if formulas.r0 is None else f" = {tex(formulas.r0)}"
    radius = rf"R_0 = \rho(F V^{{-1}}){radius} \approx {sympy.latex(sympy.Float(r0, 5))}"
    parts.append(f"The basic reproduction number is\n\\display{{{radius}.}}")
    return {
        "formula": None if formulas.r0 is None else _text(formulas.r0),
        "formula_latex": None if formulas.r0 is None else tex(formulas.r0),
        "formula_states": tuple(states),
        "F_formula": [list(map(_text, row)) for row in formulas.F.tolist()],
        "V_formula": [list(map(_text, row)) for row in formulas.V.tolist()],
        "latex": _DOCUMENT % (tex_text(frozen.problem.name), "\n".join(parts)),
    }


def _is_state(symbol: Any, formulas: Formulas, frozen: FrozenModel) -> bool:
    return formulas.names[symbol].name in frozen.problem.states
