"""Benchmarks. Run them from the top of a checkout; docs/benchmarks.md has the commands."""
