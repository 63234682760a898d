"""Figures, HTML, LaTeX and result folders."""
