"""State a model in Python, solve it, and price its constraint."""

import pyomo_epi as epi

problem = epi.Problem(
    name="SEIR with weekly distancing and a bed cap",
    horizon=210,
    parameters={"people": 5e6, "beta": 0.45, "sigma": 0.25, "gamma": 0.18, "beds": 1.5e5},
    states={"S": "people - 500", "E": 0, "I": 500},
    controls={"u": {"min": 0, "max": 0.7, "hold": 7}},
    definitions={"new": "(1 - u)*beta*S*I/people"},
    next={"S": "S - new", "E": "E + new - sigma*E", "I": "I + sigma*E - gamma*I"},
    objective={"running": "u^2"},
    constraints={"capacity": {"path": "I <= beds"}},
)
solution = epi.solve(problem)
print(solution)
print(solution.controls[::7].round(2).T.to_string())
print(solution.elasticities())
solution.plot("own-model.png")
