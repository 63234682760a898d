"""The right estimates, for each kind of unknown and of observation."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize

import pyomo_epi

BOUNDS = {"beta": (0.1, 10), "gamma": (0.01, 5)}
TIMES = np.array([0.9, 2.31, 3.0, 4.47, 5.1, 6.66, 8.05, 10.4, 13.99])


def assert_solved(result):
    assert result.status == "optimal"
    assert result.certificate.ipopt_solved
    assert result.certificate.nlp_gap < 1e-4


def test_the_boarding_school_has_its_known_least_squares(fit, sir, school):
    result = fit(sir(horizon=140, dt=0.1), school, {"in_bed": "I"}, BOUNDS, check_step=True)
    assert_solved(result)
    assert result.estimates == pytest.approx({"beta": 1.66923, "gamma": 0.44345}, abs=1e-5)
    assert result.sum_of_squares == pytest.approx(4121.94, abs=0.02)
    cost = 7 * (np.log(2 * np.pi * 4121.94 / 14) + 1)
    assert result.negative_log_likelihood == pytest.approx(cost, abs=1e-4)
    assert result.aic == pytest.approx(2 * cost + 6, abs=1e-3)
    assert not result.warnings


@pytest.mark.parametrize(
    ("noise", "log_density"),
    [
        ("poisson", lambda y, mean: stats.poisson.logpmf(y, mean)),
        ("negbin", lambda y, mean, k: stats.nbinom.logpmf(y, k, k / (k + mean))),
        ("lognormal", lambda y, mean, s: stats.lognorm.logpdf(y, s, scale=mean)),
    ],
)
def test_each_noise_gives_scipys_optimum(fit, sir, school, sir_by_scipy, noise, log_density):
    def cost(logs):
        beta, gamma, *spread = np.exp(logs)
        mean = sir_by_scipy(school["day"], beta, gamma)[1]
        return -log_density(school["in_bed"], mean, *spread).sum()

    result = fit(sir(), school, {"in_bed": "I"}, BOUNDS, noise=noise)
    assert_solved(result)
    found = np.log([*result.estimates.values(), *result.noise_estimates.values()])
    peer = minimize(cost, found, method="BFGS", options={"eps": 1e-7, "gtol": 1e-2})
    assert result.negative_log_likelihood == pytest.approx(peer.fun, abs=5e-3)
    assert found == pytest.approx(peer.x, abs=1e-3)


def test_ipopt_alone_reaches_the_optimum_from_a_rough_start(fit, sir, school, monkeypatch):
    monkeypatch.setattr("pyomo_epi.tasks.fit.search._MOST_STEPS", 0)
    start = [{"beta": 1.6, "gamma": 0.5}]
    result = fit(sir(), school, {"in_bed": "I"}, BOUNDS, starts=start, noise="poisson")
    assert_solved(result)
    assert result.estimates == pytest.approx({"beta": 1.68944, "gamma": 0.47612}, rel=2e-4)


def test_a_point_that_is_no_optimum_is_not_called_one(fit, sir, school, monkeypatch):
    monkeypatch.setattr("pyomo_epi.tasks.fit.search._MOST_STEPS", 0)
    monkeypatch.setattr("pyomo_epi.tasks.fit.optimum._MOST_RESTARTS", 1)
    options = {"starts": [{"beta": 1.6, "gamma": 0.5}], "ipopt_options": {"max_iter": 0}}
    assert fit(sir(), school, {"in_bed": "I"}, BOUNDS, **options).status == "not_converged"


def test_times_between_steps_and_all_that_follows_an_estimate(fit, sir, sir_by_scipy):
    model = sir(
        parameters={"R0": 2, "beta": "R0*gamma", "seed": 1},
        states={"S": "N - seed", "I": "seed"},
        definitions={"seen": "I*(1 + t*(gamma if t > 4.4 else 0))"},
    )
    infected = sir_by_scipy(TIMES, 1.5, 0.5, 3, 760)[1]
    data = {"t": TIMES, "y": infected * (1 + 0.5 * TIMES * (TIMES > 4.4))}
    bounds = {"R0": "1:10", "gamma": "0.1:2", "seed": "0:20"}
    result = fit(model, data, {"y": "seen"}, bounds)
    assert_solved(result)
    assert result.estimates == pytest.approx({"R0": 3, "gamma": 0.5, "seed": 3}, rel=5e-4)
    assert result.problem.parameters["beta"] == pytest.approx(1.5, rel=5e-4)


def test_flows_increases_and_totals_with_blanks_and_an_initial_value(fit, sir, sir_by_scipy):
    ever = 762 - sir_by_scipy(TIMES, 1.5, 0.5, 4)[0]
    sparse = np.full(9, np.nan)
    sparse[::2] = np.diff(ever[::2], prepend=0)
    in_a_day = ever - (762 - sir_by_scipy(np.maximum(TIMES - 1, 0), 1.5, 0.5, 4)[0])
    data = {"t": TIMES, "a": np.diff(ever, prepend=0), "b": sparse, "c": ever, "d": in_a_day}
    observe = {
        "a": "flow: beta*S*I/N",
        "b": "increase: -S",
        "c": "cumulative: beta*S*I/N",
        "d": "flow(1): beta*S*I/N",
    }
    result = fit(sir(), data, observe, {**BOUNDS, "I": (0.1, 50)})
    assert_solved(result)
    assert result.estimates == pytest.approx({"beta": 1.5, "gamma": 0.5, "I": 4}, rel=1e-3)
    assert "1 value of d left out" in result.warnings[0]
    assert result.problem.states == ("S", "I")
    assert pyomo_epi.simulate(result.problem).states.I[0] == result.estimates["I"]


@pytest.mark.parametrize("rate_key", ["rate[r in region]", "rate[region]"])
@pytest.mark.parametrize("expression", ["x", "x[r]"])
def test_members_of_indexed_names_from_a_long_table(fit, rate_key, expression):
    regions = ["north", "St John's", "south"]
    model = pyomo_epi.Problem(
        horizon=6,
        sets={"region": regions},
        parameters={rate_key: [0.5, 0.5, 0.5]},
        states={"x[r in region]": {"initial": [10, 20, 30], "min": 0}},
        controls={"u": {"min": 0, "max": 1, "off": 0.1}},
        next={"x[r]": "x[r]*(rate[r] + u)"},
    )
    truth = zip(regions, (10, 25, 30), (0.9, 0.8, 1.1), strict=True)
    rows = [(t, region, x * rate**t) for region, x, rate in truth for t in range(1, 7)]
    data = pd.DataFrame(rows, columns=["t", "region", "y"])
    result = fit(model, data, {"y": expression}, {"rate": (0, 2), "x[St John's]": (1, 100)})
    assert_solved(result)
    assert list(result.estimates.values()) == pytest.approx([0.8, 0.7, 1.0, 25])
    states = pyomo_epi.simulate(result.problem).states.query("step == 6")
    assert list(states.value) == pytest.approx(list(data.query("t == 6").y))


def test_each_series_has_its_own_noise(fit, line):
    data = {"t": range(6), "near": [9, 11] * 3, "far": [0, 20] * 3, "count": [8, 12] * 3}
    observe = dict.fromkeys(["near", "far", "count"], "a")
    result = fit(line, data, observe, {"a": (0, 30)}, noise={"count": "poisson"})
    assert result.estimates["a"] == pytest.approx(10)
    assert result.noise_estimates == pytest.approx({"sigma[near]": 1, "sigma[far]": 10})


def test_a_tiny_rate_is_found_in_a_range_from_zero_that_mostly_overflows(fit, sir, school):
    model = sir(rates={"S": "-beta*S*I", "I": "beta*S*I - gamma*I"})
    result = fit(model, school, {"in_bed": "I"}, {"beta": (0, 1), "gamma": (0, 5)}, starts=10)
    assert result.estimates["beta"] == pytest.approx(1.66923 / 763, rel=1e-3)


def test_an_exponent_of_a_state_that_starts_at_zero(fit):
    model = pyomo_epi.Problem(
        horizon=6, parameters={"a": 0.9}, states={"x": 0}, next={"x": "3 + x^a"}
    )
    values = [0.0]
    for _ in range(6):
        values.append(3 + values[-1] ** 0.6)
    data = {"t": range(7), "y": np.round(values, 2)}
    result = fit(model, data, {"y": "x"}, {"a": (0.1, 1)})
    assert (result.status, result.estimates["a"]) == ("optimal", pytest.approx(0.6, abs=1e-3))


def test_a_step_that_is_too_long_is_reported(fit, sir, school):
    model = sir(scheme="euler")
    result = fit(model, school, {"in_bed": "I"}, BOUNDS, check_step=True)
    exact = fit(sir(horizon=280, dt=0.05), school, {"in_bed": "I"}, BOUNDS)
    corrected = re.search(r"to about (\S+)\. Use a shorter dt", result.warnings[-1])[1]
    assert float(corrected) == pytest.approx(exact.estimates["beta"], rel=3e-3)
