"""Small models that several test files use."""

from benchmarks.robustness.generator import generate
from pyomo_epi import Problem, load

SIR_FILE = """\
name = "SIR"
horizon = 40

[parameters]
beta = 0.5
gamma = 0.2
B = 2

[states]
S = 0.99
I = 0.01

[controls]
u = { min = 0, max = 0.9 }

[definitions]
new = "(1 - u)*beta*S*I"

[next]
S = "S - new"
I = "I + new - gamma*I"

[objective]
running = "I + B/2*u^2"
"""


def sir(**changes):
    model = {
        "horizon": 40,
        "parameters": {"beta": 0.5, "gamma": 0.2, "B": 2},
        "states": {"S": 0.99, "I": 0.01},
        "controls": {"u": {"min": 0, "max": 0.9}},
        "definitions": {"new": "(1 - u)*beta*S*I"},
        "next": {"S": "S - new", "I": "I + new - gamma*I"},
        "objective": {"running": "I + B/2*u^2"},
    }
    for key, value in changes.items():
        is_merged = isinstance(value, dict) and key != "objective"
        model[key] = {**model.get(key, {}), **value} if is_merged else value
    return Problem(**model)


def integrator(objective, horizon=1, bound=2, **more):
    """x' = x + u from 0: the objective decides everything."""
    return Problem(
        horizon=horizon,
        states={"x": 0},
        controls={"u": {"min": -bound, "max": bound}},
        next={"x": "x + u"},
        objective=objective,
        **more,
    )


def two_wells(tilt=0.3):
    """From rest the descent ends near x = 1, while x near -2 is lower if tilt is 0.3."""
    return integrator({"final": "(x - 1)^2*(x + 2)^2 + tilt*x"}, bound=3, parameters={"tilt": tilt})


def differentiated_models():
    """Generated models, and one for each construct whose derivative could go wrong alone."""
    generated = (generate(seed).model for seed in range(7000, 7064))
    return [
        *(Problem(**model) for model in generated if model["horizon"] <= 60),
        load("grid-sir", {"M": 4, "horizon": 9}),
        load("grid-sir", {"M": 12, "horizon": 3}),
        load("regional-vaccine", {"horizon": 6}),
        sir(definitions={"new": "beta*S^(1 + u)*sqrt(I)*exp(-u)*tanh(S)/(2 + sin(I)*cos(log(S)))"}),
        sir(definitions={"new": "(1 - u)*S*I/t + log(u*t)/1e4 if t > 0 else 0"}),
        sir(
            controls={"top": {"min": 0, "max": 1, "hold": "horizon"}},
            objective={"running": "u^3", "final": "top^2*S", "maximize": True},
            constraints={"under": {"path": "I <= top"}, "alone": {"path": "u^2 <= 0.5"}},
        ),
        Problem(
            horizon=5,
            dt=0.5,
            states={"S": 0.9, "I": 0.1},
            controls={"u": {"min": 0, "max": 1, "max_change": 0.1}},
            rates={"S": "-S*I*cos(t) - u*S", "I": "S*I - I/4"},
            objective={"running": "I*u^2"},
            constraints={"used": {"total": "u*S <= 1"}, "speed": {"path": "u <= 1 - t/9"}},
        ),
    ]
