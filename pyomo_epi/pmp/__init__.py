"""Simulation, the adjoint and the Pontryagin sweep."""
