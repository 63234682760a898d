"""Expressions, model files and data tables become an immutable Problem. Knows no solver."""
