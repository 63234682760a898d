"""Fast rates, a step that is left to us, and a guess that has other steps."""

import math
import re

import numpy as np
import pytest

from pyomo_epi import InputError, Problem, compare, simulate, solve
from pyomo_epi.tasks.solve.guess import guess_from

REGULATOR = {
    "states": {"x": 1},
    "controls": {"u": {"min": -9, "max": 9}},
    "rates": {"x": "u"},
    "objective": {"running": "x^2 + u^2"},
}
LOGISTIC = {
    **REGULATOR,
    "states": {"x": 2},
    "rates": {"x": "40*x*(1 - x)"},
    "objective": {"running": "x + u^2"},
}


@pytest.mark.parametrize("run", [simulate, solve])
def test_the_substeps_that_are_advised_give_the_true_solution(run):
    problem = Problem(**LOGISTIC, duration=2, dt=0.25)
    with pytest.raises(InputError, match="too fast") as error:
        run(problem)
    advised = re.search(r"substeps = (\d+)", str(error.value))[1]
    states = run(problem.modified({"substeps": advised})).states
    assert states.x.tolist() == pytest.approx(1 / (1 - np.exp(-40 * states.time) / 2), 2e-3)


def test_no_substeps_are_advised_for_a_fault_of_the_model():
    with pytest.raises(InputError, match=r"At step 1 \(t = 0\.5\), x is not a finite") as error:
        simulate(Problem(duration=2, dt=0.5, states={"x": 0}, rates={"x": "sqrt(0.7 - t)"}))
    assert "substeps" not in str(error.value)


def test_no_pyomo_model_is_given_at_a_first_step_that_is_too_long():
    with pytest.raises(InputError, match=r"solve\(model\)\.problem\.to_pyomo"):
        Problem(**LOGISTIC, duration=10).to_pyomo()


def test_constant_controls_are_simulated_at_a_chosen_step():
    problem = Problem(**REGULATOR | {"rates": {"x": "u*x"}}, duration=10)
    solution = simulate(problem, {"u": -9})
    assert solution.objective == pytest.approx(810 + 1 / 18, 1e-7)
    assert "passes the step check" in solution.message


@pytest.mark.parametrize(
    ("span", "expected"),
    [
        ({"duration": 2, "horizon": 4}, [1, 1, 2, 2]),
        ({"duration": 4, "horizon": 4}, [1, 2, 2, 2]),
        ({"duration": 1, "horizon": 3}, [1, 1, 1]),
        ({"duration": {"min": 1, "max": 9}, "horizon": 4}, [1, 1, 2, 2, 2]),
    ],
)
def test_a_guess_keeps_its_times_on_other_steps(span, expected):
    given = simulate(Problem(**REGULATOR, duration=2, horizon=2), {"u": np.array([1, 2])})
    assert guess_from(given, Problem(**REGULATOR, **span))[0].tolist() == expected


def test_a_guess_starts_a_model_that_gives_no_step():
    rough = solve(Problem(**REGULATOR, duration=1, horizon=5), method="sweep")
    solution = solve(Problem(**REGULATOR, duration=2), method="sweep", guess=rough)
    assert solution.objective == pytest.approx(math.tanh(2), 1e-4)
    other = REGULATOR | {"controls": {"v": {"min": 0, "max": 1}}, "definitions": {"u": "v"}}
    with pytest.raises(InputError, match="other controls"):
        solve(Problem(**other, duration=2), guess=rough)


def test_a_comparison_keeps_the_free_final_time_out_of_the_controls():
    objective = {"running": "(u - 1)^2", "final": "(duration - 3)^2"}
    span = {"duration": {"min": 1, "max": 99}, "horizon": 4}
    idle = compare(Problem(**REGULATOR | {"objective": objective}, **span)).summary()["methods"][0]
    assert (idle["objective"], idle["control_difference"]) == pytest.approx((3, 1), 1e-5)


def test_an_overflow_that_no_setting_mends_is_still_blamed_on_the_step():
    rates = {"x": "-100*y", "y": "100*x"}
    problem = Problem(duration=200, dt=5, states={"x": 1, "y": 0}, rates=rates)
    with pytest.raises(InputError, match=r"follows this run to its end\. Take shorter steps"):
        simulate(problem)


def test_the_basin_of_a_grid_that_was_far_off_is_not_kept():
    problem = Problem(
        duration=20,
        states={"S": 0.05, "I": 1e-4},
        controls={"p": {"min": 0, "max": "300 if mod(t, 2) < 1/365 else 0"}},
        rates={"S": "0.02*(1 - S) - 1800*S*I - p*S", "I": "1800*S*I - 100.02*I + 1e-6"},
        objective={"running": "1e4*I + 1e-4*p^2"},
    )
    # The first grid leads to a local optimum of 6.08, which a search on this one beats.
    accurate = problem.modified({"horizon": 800, "substeps": 4, "split_steps": True})
    assert solve(problem).objective <= 1.001 * solve(accurate).objective < 6
