"""Bounds and limits hold at all times, and not only where steps begin."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.integrate import solve_ivp

import pyomo_epi as epi
from pyomo_epi import InputError, Problem, simulate, solve

RAMP = {
    "duration": 4,
    "dt": 2,
    "states": {"x": 0},
    "controls": {"u": {"min": 0, "max": 9}},
    "rates": {"x": "u"},
    "objective": {"running": "-x"},
}
WEEKLY = {
    "duration": 70,
    "dt": 7,
    "substeps": 28,
    "states": {"x": 0.99, "y": 0.01},
    "controls": {"b": {"min": 0, "max": 1, "off": 1}},
    "rates": {"x": "-b*x*y", "y": "b*x*y - 0.3*y"},
    "objective": {"running": "1 - b"},
    "constraints": {"icu": {"path": "y <= 0.2"}},
}
CAMPAIGN = {
    "duration": 730,
    "parameters": {"ends": 12},
    "states": {"S": 0.99, "I": 0.01},
    "controls": {"u": {"min": 0, "max": "0.05 if t < ends else 0"}},
    "rates": {"S": "-0.25*S*I - u*S", "I": "0.25*S*I - 0.1*I"},
    "objective": {"running": "I + 0.1*u"},
}


def largest(measure, solution):
    """Of a function of x, y and b along the weekly model, by SciPy."""
    state, peak, times = [0.99, 0.01], -np.inf, solution.states.time
    for span, b in zip(itertools.pairwise(times), solution.controls.b, strict=True):
        rates = lambda _, z, b=b: [-b * z[0] * z[1], b * z[0] * z[1] - 0.3 * z[1]]  # noqa: E731
        run = solve_ivp(rates, span, state, t_eval=np.linspace(*span, 400), rtol=1e-10, atol=1e-13)
        state, peak = run.y[:, -1], max(peak, measure(*run.y, b).max())
    return peak


@pytest.mark.parametrize(
    ("bound", "controls"),
    [
        ("1 if t < 3 else 0", [1, 0]),
        ("1 if t < 2 else 0", [1, 0]),
        ("1 if t <= 2 else 0", [1, 0]),
        ("0 if t < 0.5 else 1", [0, 1]),
        ("0 if 2.41 < t < 2.42 else 1", [1, 0]),
        ("5 - t", [3, 1]),
        ("1 - exp(-((t - 1.234)/0.001)^2)", [0, 1]),
    ],
)
def test_a_control_keeps_its_bound_through_the_whole_step(bound, controls):
    found = solve(Problem(**RAMP | {"controls": {"u": {"min": 0, "max": bound}}}))
    assert found.controls.u.tolist() == pytest.approx(controls, abs=1e-7)


def test_bounds_that_no_constant_keeps_are_pointed_out():
    found = solve(Problem(**RAMP | {"controls": {"u": {"min": "t", "max": "t"}}}))
    assert found.controls.u.tolist() == [0, 2]
    assert "keeps them only at the start" in found.warnings[0]


@pytest.mark.parametrize(("ends", "objective"), [(12, 3.2249), (12.345, None)])
def test_a_chosen_grid_has_a_node_where_a_bound_ends(ends, objective, tmp_path):
    problem = Problem(**CAMPAIGN).modified({"ends": ends})
    found = solve(problem)
    assert found.controls.time[found.controls.u < 1e-9].min() == ends
    assert found.objective == pytest.approx(objective or found.accuracy.objective, rel=5e-5)
    folder = found.save(tmp_path / "out", formats=[])
    only_times = tmp_path / "times.csv"
    found.controls.to_csv(only_times, index=False)
    for model, source in itertools.product(
        (problem, folder / "resolved-model.toml"), (found, found.controls, folder, only_times)
    ):
        assert simulate(model, source).objective == pytest.approx(found.objective, rel=1e-9)
    assert epi.validate(problem, folder, starts=1).verdict == "optimal"


def test_each_scenario_has_nodes_at_its_own_breakpoints():
    problem, ends = Problem(**CAMPAIGN | {"duration": 200}), [12.345, 20.5]
    result = epi.study(problem, vary={"ends": ends}, outcomes={"doses": {"total": "u"}})
    assert result.scenarios.doses.tolist() == pytest.approx([0.05 * one for one in ends])
    assert result.figures()


@pytest.mark.parametrize(
    "limit",
    [
        "x <= (1 if t == 0.7 else inf)",
        "x <= (1 if t - 7/10 == 0 else inf)",
        "x <= (1 if 0.69 < t <= 0.7 else inf)",
        "x <= (1 if 0.69 < t < 0.7 else inf)",
        "(x if t == 0.7 else 0) <= 1",
    ],
)
def test_a_limit_inside_a_step_is_kept(limit):
    found = solve(Problem(**RAMP, constraints={"c": {"path": limit}}))
    assert found.controls.u.tolist() == pytest.approx([1 / 0.7, 9])
    assert 0.7 in found.constraints.time.round(4).tolist()
    assert found.summary()["binding"][0]["times"][0][1] == 0.7


def test_a_limit_at_one_time_can_be_infeasible():
    problem = Problem(**RAMP, constraints={"c": {"path": "x >= (7 if t == 0.7 else -inf)"}})
    assert solve(problem).status == "infeasible"


def test_an_equality_at_one_time_inside_a_step_is_refused():
    with pytest.raises(InputError, match=r"holds at t = 0\.7 alone"):
        Problem(**RAMP, constraints={"c": {"path": "(x - 1 if t == 0.7 else 0) == 0"}})


def test_a_limit_that_no_step_meets_is_pointed_out():
    limit = {"c": {"path": "x <= (1 if t == 0.7 else inf)"}}
    problem = Problem(horizon=2, states={"x": 0}, next={"x": "x"}, constraints=limit)
    assert "has a limit at no step" in epi.check(problem).warnings[0]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"substeps": 7},
        {"scheme": "radau", "substeps": 7},
        {"constraints": {}, "states": {"x": 0.99, "y": {"initial": 0.01, "max": 0.2}}},
    ],
    ids=["constraint", "few substeps", "radau", "bound"],
)
def test_a_cap_holds_between_the_steps(changes, tmp_path):
    """Miclo, Spiro and Weibull (2022) give the least cost that keeps the cap, 2.364."""
    found = solve(Problem(**WEEKLY | changes))
    assert (found.status, found.objective > 2.364) == ("optimal", True)
    assert "kept at inner points too" in found.message
    peak = largest(lambda x, y, b: y, found)
    assert peak <= 0.2 * 1.005
    assert found.accuracy.worst_violation == pytest.approx(max(peak / 0.2 - 1, 0), abs=5e-4)
    assert found.step_check.objective_at_half_step > 2.36
    loaded = epi.load_result(found.save(tmp_path, formats=[]))
    assert loaded.constraints.equals(found.constraints)
    assert loaded.summary()["binding"] == found.summary()["binding"]


@pytest.mark.parametrize("options", [{}, {"formulation": "reduced"}, {"start": "cold"}])
def test_a_limit_on_a_flow_holds_up_to_the_end_of_each_step(options):
    changes = {
        "objective": {"running": "(1 - b)^2"},
        "constraints": {"c": {"path": "b*x*y <= 0.05"}},
    }
    found = solve(Problem(**WEEKLY | changes | {"dt": 3.5, "substeps": 7}), **options)
    assert found.status == "optimal"
    assert largest(lambda x, y, b: b * x * y, found) == pytest.approx(0.05, rel=5e-3)


def test_a_limit_that_is_nearly_kept_changes_nothing():
    problem = Problem(**WEEKLY | {"dt": 0.25, "substeps": 1, "objective": {"running": "(1 - b)^2"}})
    found = solve(problem)
    assert found.objective == solve(problem, check_step=False).objective
    assert 0 < found.accuracy.worst_violation < 0.005


def test_every_command_keeps_the_cap():
    problem = Problem(**WEEKLY, parameters={"a": 1})
    assert epi.study(problem, vary={"a": [1]}).scenarios.worst_violation[0] < 0.005
    for name, one in epi.compare(problem).solutions.items():
        assert (
            name == "no control"
            or one.status != "optimal"
            or largest(lambda x, y, b: y, one) < 0.201
        )
    model = problem.modified({"inner_points": True, "substeps": 7}).to_pyomo()
    pyo.SolverFactory("pyomo_epi").solve(model)
    assert pyo.value(model.objective) > 2.364


def test_a_plan_that_keeps_the_cap_is_not_beaten_by_one_that_slips():
    problem = Problem(**WEEKLY)
    assert epi.validate(problem, solve(problem), starts=1).verdict == "optimal"
    slipping = epi.validate(problem, solve(problem, check_step=False), starts=1)
    assert slipping.accuracy.worst_violation > 0.5
    assert "In the ODE itself these controls break icu" in slipping.warnings[0]


def test_one_plan_for_all_samples_keeps_the_cap(monkeypatch):
    monkeypatch.setattr("pyomo_epi.tasks.study.conducting.FRESH_SAMPLES", 4)
    problem = Problem(**WEEKLY | {"substeps": 7}, parameters={"a": 1})
    result = epi.study(problem, sample={"a": "uniform(0, 1)"}, samples=2, robust=True)
    assert result.tables["plans"].mean_objective.min() > 2.364


def test_samples_of_a_switching_time_share_their_steps():
    problem = Problem(**CAMPAIGN | {"duration": 100})
    result = epi.study(problem, sample={"ends": "uniform(10, 20)"}, samples=3)
    assert result.tables["bands"].step.max() == problem.horizon


def test_a_window_that_holds_no_step_is_told_and_the_hint_opens_it():
    model = RAMP | {"controls": {"u": {"min": 0, "max": "9 if 1 <= t < 2.5 else 0"}}}
    warning = solve(Problem(**model)).warnings[0]
    assert "from t = 1 to 2.5" in warning
    assert "split_steps = true" in warning
    split = solve(Problem(**model, split_steps=True))
    assert not split.warnings
    assert split.states.x.iloc[-1] == pytest.approx(9 * 1.5)
    # The mean is over time, and not over the uneven steps.
    controls = next(one for one in split._account().sheets if one.title == "Controls")
    assert float(controls.rows[0][1]) == pytest.approx(9 * 1.5 / 4)


@pytest.mark.parametrize("width", [0.5, 1e-3])
def test_the_width_of_a_window_has_its_derivative(width):
    model = RAMP | {"controls": {"u": {"min": 0, "max": "9 if 1 <= t < 1 + w else 0"}}}
    solution = solve(Problem(**model, parameters={"w": width}, split_steps=True))
    # J = -9 w (3 - w/2)
    assert solution.elasticities().derivative["w"] == pytest.approx(-9 * (3 - width), rel=1e-4)


def test_an_arc_that_touches_its_limit_once_in_each_step_is_one_period():
    smooth = {"dt": 0.5, "substeps": 4, "objective": {"running": "(1 - b)^2"}}
    smooth["constraints"] = {"new": {"path": "b*x*y <= 0.05"}}
    solution = solve(Problem(**WEEKLY | smooth, inner_points=True))
    (entry,) = solution.summary()["binding"]
    ((first, last),) = entry["times"]
    assert last - first >= 4


def test_more_substeps_are_neither_advised_nor_tried_for_the_error_of_a_delay():
    problem = Problem(
        duration=40,
        dt=1,
        states={"x": 5, "y": 0.1},
        controls={"u": {"min": 0, "max": 0.5}},
        rates={"x": "y(t - 10) - (1 - u)*x*y(t - 1)", "y": "(1 - u)*x*y(t - 1) - y"},
        objective={"running": "u^2"},
        constraints={"cap": {"path": "y <= 1.2"}},
    )
    solution = solve(problem)
    assert solution.status == "optimal"
    assert solution.warnings[0].endswith("Use a shorter dt.")


def test_validate_does_not_say_that_a_limit_is_met_which_the_ode_breaks():
    problem = Problem(**WEEKLY)
    found = epi.validate(problem, solve(problem, check_step=False), starts=1)
    assert found.message.endswith("in the ODE itself they break a constraint.")
    assert f"{largest(lambda x, y, b: y, found.given):.3f}"[:4] in found.warnings[0]


def test_given_controls_that_make_the_rates_fast_get_the_substeps_that_they_need():
    problem = Problem(
        duration=100,
        states={"x": 1},
        controls={"u": {"min": 0, "max": 2.5}},
        rates={"x": "-u*x"},
        objective={"running": "x"},
    )
    found = epi.validate(problem, {"u": 2.5}, starts=1)
    assert found.objective == pytest.approx(1 / 2.5, rel=1e-3)
    assert found.accuracy.state_error <= 1e-3
