"""The accuracy that a result states, against closed forms and SciPy."""

import itertools
import math
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pyomo_epi import Problem, load_result, simulate, solve, study, validate

EVENTS = ("window", "weekly", "stairs", "bump", "triangle", "season")


def generate(seed):
    """An epidemic with an event, and perhaps a fast reservoir: model, f, and its rough times."""
    random = np.random.default_rng(seed)
    end = float(random.choice([60, 100, 365]))
    at, width = round(random.uniform(0.1, 0.6) * end, 2), float(random.choice([0.02, 0.3, 1, 9]))
    beta, fast = round(random.uniform(0.15, 0.5), 3), float(random.choice([1, 30, 1e3, 1e5]))
    text, event, rough = {
        "window": (
            f"1 if {at} <= t < {at} + {width} else 0",
            lambda t: at <= t < at + width,
            [at, at + width],
        ),
        "weekly": (
            f"1 if mod(t, 10) < {width} and t > {at} else 0",
            lambda t: t % 10 < width and t > at,
            [at, *np.arange(0, end, 10), *np.arange(width, end, 10)],
        ),
        "stairs": (f"floor(t/{at})/10", lambda t: t // at / 10, np.arange(0, end, at)),
        "bump": (
            f"exp(-((t - {at})/{width})^2)",
            lambda t: math.exp(-(((t - at) / width) ** 2)),
            at + width * np.arange(-8, 9),
        ),
        "triangle": (
            f"max(0, 1 - abs(t - {at})/{width})",
            lambda t: max(0, 1 - abs(t - at) / width),
            [at - width, at, at + width],
        ),
        "season": (
            f"1 if cos(t - {at}) > 0.999 else 0",
            lambda t: math.cos(t - at) > 0.999,
            np.add.outer(at + 2 * np.pi * np.arange(-60, 60), np.arccos(0.999) * np.array([-1, 1])),
        ),
    }[EVENTS[seed % len(EVENTS)]]
    model = {
        "duration": end,
        "states": {"S": 1e5, "I": 0, "B": 0},
        "rates": {
            "S": f"-{beta}*S*B/1e5",
            "I": f"{beta}*S*B/1e5 - 0.1*I + 10*({text})",
            "B": f"{fast}*(I - B)",
        },
        "objective": {"running": "I"},
    }
    if random.random() < 0.5:
        model["dt"] = float(random.choice([0.5, 1, 5]))
        model |= {"scheme": "radau"} if fast * model["dt"] > 2 else {}

    def rates(t, x, low, high):
        new, arrivals = beta * x[0] * x[2] / 1e5, 10 * event(min(max(t, low + 1e-11), high - 1e-11))
        return [-new, new - 0.1 * x[1] + arrivals, fast * (x[1] - x[2]), x[1]]

    return model, rates, np.ravel(rough)


def integrate(rates, rough, times):
    edges = np.unique([0, *rough[(rough > 0) & (rough < times[-1])].round(12), times[-1]])
    x, found = [1e5, 0, 0, 0], np.zeros((len(times), 4))
    for span in itertools.pairwise(edges):
        run = solve_ivp(
            rates, span, x, "LSODA", dense_output=True, args=span, rtol=1e-10, atol=1e-14
        )
        if (own := (span[0] <= times) & (times <= span[1])).any():
            found[own] = run.sol(times[own]).T
        x = run.y[:, -1]
    return found[:, :3], found[-1, 3]


@pytest.mark.parametrize("seed", range(36))
def test_a_result_is_within_its_stated_accuracy_or_carries_a_warning(seed):
    model, rates, rough = generate(seed)
    found = simulate(Problem(**model))
    states, objective = integrate(rates, rough, found.states.time.to_numpy())
    error = (np.abs(found.states[["S", "I", "B"]] - states).max() / states.max(axis=0)).max()
    assert found.accuracy.objective == pytest.approx(objective, rel=1e-6)
    assert found.accuracy.state_error == pytest.approx(error, rel=1e-3, abs=1e-6)
    if not found.warnings:
        assert error <= (5e-3 if "dt" in model else 1e-3)
        assert found.objective == pytest.approx(objective, rel=5e-3 if "dt" in model else 5e-5)


@pytest.mark.parametrize("lag", [1, 0.77, 0.013])
@pytest.mark.parametrize("dt", [0.1, 1.5])
def test_a_delay_equation_has_its_series_solution(lag, dt):
    """x' = -x(t - lag), with x = 1 before 0, by the method of steps."""
    terms = range(min(int(3 / lag) + 2, 40))
    exact = sum((-1) ** k * (3 - (k - 1) * lag) ** k / math.factorial(k) for k in terms)
    model = {"states": {"x": 1}, "rates": {"x": f"-x(t - {lag})"}, "objective": {"final": "x"}}
    found = simulate(Problem(**model, duration=3, dt=dt))
    assert found.accuracy.objective == pytest.approx(exact, abs=2e-7)


def test_histories_and_delayed_controls_are_followed():
    problem = Problem(
        duration=2,
        dt=1,
        states={"x": 0, "y": {"initial": 0, "history": "1 if t < -0.4 else exp(t)"}},
        controls={"u": {"min": 0, "max": 9, "history": 5}},
        rates={"x": "y(t - 0.7) + u(t - 0.3)", "y": "0"},
        objective={"final": "x"},
    )
    exact = 0.3 + 1 - math.exp(-0.4) + 5 * 0.3 + 2 + 3 * 0.7
    assert simulate(problem, {"u": [2, 3]}).accuracy.objective == pytest.approx(exact, rel=1e-5)


def test_the_worst_violation_is_found_between_the_steps():
    model = {
        "states": {"x": 0},
        "rates": {"x": "cos(t)"},
        "constraints": {"c": {"path": "x <= 0.5"}},
    }
    found = simulate(Problem(**model, duration=3, dt=3, substeps=16))
    assert found.accuracy.worst_violation == pytest.approx(1, rel=1e-3)
    assert re.search(
        r"break c: it is \S+ at t = 1\.5\d+, against a limit of 0\.5", found.warnings[0]
    )


def test_an_ode_that_blows_up_is_not_called_accurate():
    found = simulate(Problem(duration=2, dt=1, scheme="euler", states={"x": 1}, rates={"x": "x^2"}))
    assert found.accuracy is None
    assert "could not follow the ODE past t = " in found.warnings[0]


def test_every_result_of_an_ode_reports_the_true_objective(tmp_path):
    problem = Problem(
        duration=1,
        horizon=2,
        scheme="euler",
        parameters={"a": 1},
        states={"x": 1},
        controls={"u": {"min": 0, "max": 1}},
        rates={"x": "-(a + u)*x"},
        objective={"final": "x"},
    )
    true = pytest.approx(math.exp(-2), rel=1e-8)
    solution = solve(problem)
    assert (solution.objective, solution.summary()["accuracy"]["objective"]) == (0, true)
    assert "give J = 0.1353353" in solution.warnings[0]
    assert load_result(solution.save(tmp_path, formats=[])).accuracy == solution.accuracy
    assert validate(problem, {"u": 1}).accuracy.objective == true
    assert study(problem, vary={"a": [1]}).scenarios.true_objective[0] == true
