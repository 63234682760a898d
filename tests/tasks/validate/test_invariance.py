"""No verdict depends on a constant in the objective or in a constraint, or on the units."""

import functools
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_epi import InputError, Problem, load_result, simulate, solve, validate
from tests.models import integrator


def outbreak(people=1.0, effort=1.0, money=1.0, in_cost=0.0, in_limit=0.0, maximize=False):
    """The first three are units. The limit on the cases binds."""
    sign = -1 if maximize else 1
    return Problem(
        horizon=12,
        parameters={"P": people, "E": effort, "M": sign * money, "a": in_cost, "b": in_limit},
        states={"S": "0.95*P", "I": "0.05*P"},
        controls={"u": {"min": 0, "max": "0.9*E"}},
        definitions={"new": "(1 - u/E)*0.5*S*I/P"},
        next={"S": "S - new", "I": "I + new - 0.2*I"},
        objective={"running": "M*(a + I/P + (u/E)^2)", "maximize": maximize},
        constraints={"few": {"final": "S + b*P >= 0.7*P + b*P"}},
    )


@functools.cache
def schedules():
    best = solve(outbreak()).controls.u.to_numpy()
    return {"optimal": best, "suboptimal": 1.002 * best, "infeasible": 0.998 * best}


units, constants = st.sampled_from([1e-4, 1, 3e7]), st.sampled_from([0, -1e3, 1e6])


@settings(max_examples=5)
@given(units, st.sampled_from([1, 100]), units, constants, constants, st.booleans())
def test_no_verdict_changes(people, effort, money, in_cost, in_limit, maximize):
    problem = outbreak(people, effort, money, in_cost, in_limit, maximize)
    for verdict, controls in schedules().items():
        assert validate(problem, {"u": effort * controls}, starts=1).verdict == verdict
    rounded = [float(f"{u:.4g}") for u in effort * schedules()["optimal"]]
    assert validate(problem, {"u": rounded}, starts=1).verdict == "optimal"


def large_country(**more):
    return Problem(
        horizon=40,
        parameters={"N": 330e6},
        states={"S": "N - 100", "I": 100},
        controls={"u": {"min": 0, "max": 0.6}},
        definitions={"new": "0.3*(1 - u)*S*I/N"},
        next={"S": "S - new", "I": "I + new - 0.2*I"},
        **more,
    )


def test_a_limit_on_cases_is_not_measured_against_the_population():
    few = {"few": {"final": "S >= N - 400"}}
    validation = validate(
        large_country(objective={"running": "u^2"}, constraints=few), {"u": 0}, starts=1
    )
    assert validation.verdict == "infeasible"
    assert [finding.kind for finding in validation.findings] == ["no_control"]


def test_doing_nothing_is_not_optimal_for_a_large_healthy_population():
    problem = large_country(objective={"running": "N - I - 30*u^2", "maximize": True})
    validation = validate(problem, {"u": 0}, starts=1)
    assert validation.verdict == "suboptimal"
    assert validation.gap == pytest.approx(validation.best_objective - validation.objective)
    assert validation.relative_gap > 1


@pytest.mark.parametrize(("miss", "verdict"), [(0.9e-4, "optimal"), (1.1e-4, "suboptimal")])
def test_the_gap_is_held_to_the_tolerance(miss, verdict):
    # The best J is -2, and u = -2 (1 - miss) gives up that share of it.
    validation = validate(integrator({"running": "u"}), {"u": -2 * (1 - miss - 1e-9 / 3)}, starts=1)
    assert (validation.verdict, validation.relative_gap) == (verdict, pytest.approx(miss, rel=1e-3))


@pytest.mark.parametrize(("miss", "verdict"), [(0.9e-4, "optimal"), (1.1e-4, "infeasible")])
def test_a_constraint_is_held_to_the_tolerance(miss, verdict):
    problem = integrator({"running": "u^2"}, constraints={"end": {"final": "x >= 1"}})
    assert validate(problem, {"u": 1 - miss - 1e-9 / 3}, starts=1).verdict == verdict


def test_a_miss_within_the_tolerance_does_not_pay_for_a_worse_plan():
    # Falling 0.9e-4 short saves 1.8e-4 of J, and the uneven split loses 2.25e-4.
    problem = integrator({"running": "u^2"}, 2, constraints={"end": {"final": "x >= 1"}})
    controls = (1 - 0.9e-4 - 1e-9 / 3) / 2 + np.array([0.0075, -0.0075])
    assert validate(problem, {"u": controls}, starts=1).verdict == "suboptimal"


def decay(dt):
    return Problem(
        horizon=4,
        dt=dt,
        scheme="euler",
        states={"x": 1},
        controls={"u": {"min": 0, "max": 1}},
        rates={"x": "-(0.3 + u)*x"},
        objective={"running": "x + u^2"},
    )


def test_a_coarse_time_step_gets_a_warning_that_is_saved(tmp_path):
    coarse, fine = (validate(decay(dt), {"u": 0.3}, starts=1) for dt in (0.7, 0.002))
    assert "In the ODE itself these controls give" in coarse.warnings[0]
    assert load_result(coarse.save(tmp_path, formats=())).warnings == coarse.warnings
    assert fine.warnings == ()


@pytest.mark.parametrize("task", [simulate, functools.partial(validate, starts=1)])
@pytest.mark.parametrize("column", ["u", "x", "lambda_x"])
@pytest.mark.parametrize("value", [1e308, -1e150, 1e-320])
def test_extreme_values_raise_no_numpy_warning(task, column, value):
    table = {
        "u": [0.3] * 5,
        "x": [1.0] * 5,
        "lambda_x": [0.0] * 5,
        column: [value, -value] * 2 + [value],
    }
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            result = task(decay(0.1), table)
        except InputError as error:
            assert column == "u" and "At step" in str(error)
        else:
            assert result.summary()["objective"] is not None
