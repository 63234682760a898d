"""Solve a built-in by the sweep and by IPOPT, and see what the papers' recursion would cost."""

import pyomo_epi as epi

problem = epi.load("sir-zones")
print(epi.compare(problem).table)

printed = epi.solve(problem, method="sweep", sweep="printed")
verdict = epi.validate(problem, printed.controls)
print(verdict.message, *(finding.message for finding in verdict.findings), sep="\n")
