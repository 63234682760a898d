"""A model and its Pontryagin conditions in print: plain text, LaTeX, HTML and Markdown."""

from pyomo_epi.report.derivation.derivation import Derivation, derive
from pyomo_epi.report.derivation.statement import statement_html, statement_markdown

__all__ = ["Derivation", "derive", "statement_html", "statement_markdown"]
