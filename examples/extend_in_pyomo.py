"""Add a constraint in Pyomo that the model language cannot state: it links two distant steps."""

import pyomo.environ as pyo

import pyomo_epi as epi

problem = epi.load("sirs-isoperimetric")
model = problem.to_pyomo()
model.early_half = pyo.Constraint(expr=model.Z[10] >= model.Z[50] / 2)
pyo.assert_optimal_termination(pyo.SolverFactory("pyomo_epi").solve(model))
print(f"As stated:           J = {epi.solve(problem).objective:,.2f}")
print(f"Half in ten steps:   J = {pyo.value(model.objective):,.2f}")
print(f"That rule's dual:    {model.dual[model.early_half]:,.2f}")
