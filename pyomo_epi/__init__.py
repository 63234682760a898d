"""Optimal control of epidemic models."""
