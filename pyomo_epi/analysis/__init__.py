"""Solve, certify, explain infeasibility, compare, validate and derive."""
