"""Jumps in time: where they are, and that each side is integrated with its own values."""

import math

import numpy as np
import pytest

import pyomo_epi as epi
from pyomo_epi import InputError, Problem, simulate
from pyomo_epi.model.breakpoints import all_breakpoints
from pyomo_epi.problem import model_of


def integral_of(rate, **settings):
    return Problem(states={"X": 0}, rates={"X": rate}, **{"duration": 10, "dt": 2} | settings)


@pytest.mark.parametrize(
    ("rate", "times", "integral"),
    [
        ("1 if t < 2 else 0", [2], 2),
        ("1 if t <= 2 else 0", [2], 2),
        ("t if 3*t > 1 else 0", [1 / 3], 50 - 1 / 18),
        ("1 if t^2 < 2 or t > 20 else 0", [2**0.5], 2**0.5),
        ("1e6 if abs(t - 4.1) < 1e-6 else 0", [4.1 - 1e-6, 4.1 + 1e-6], 2),
        ("1 if (t - 4.1)^2 < 1e-4 else 0", [4.09, 4.11], 0.02),
        ("1 if exp(-t) > 0.5 else 0", [math.log(2)], math.log(2)),
        ("1 if 2^t > 5 else 0", [math.log2(5)], 10 - math.log2(5)),
        ("1 if 1/(t - 3) > 0 else 0", [3], 7),
        ("1 if sqrt(t) > 2 and log(t) < 2 else 0", [4, math.e**2], math.e**2 - 4),
        ("1 if sin(t) > 0 else 0", np.pi * np.arange(1, 4), 2 * np.pi),
        ("1 if max(0, t - 3) > 0 else 0", [3], 7),
        ("1 if min(t, 3) == t else 0", [3], 3),
        ("floor(t/3)", [3, 6, 9], 12),
        ("ceil(t/3)", [3, 6, 9], 22),
        ("mod(t, 3)", [3, 6, 9], 14),
        ("mod(-t, 3)", [3, 6, 9], 16),
        ("1 if mod(t, 7) < 5 else 0", [5, 7], 8),
        ("floor(mod(t, 4)/3)", [3, 4, 7, 8], 2),
        ("(1 if t < 1 else 2 if t < 9 else 3) if t > 5 else 0", [5, 9], 11),
        ("1 if (t if t < 5 else t - 5) > 4 else 0", [4, 5, 9], 2),
        ("1 if t > 0 and t < 10 else 0", [], 10),
    ],
)
def test_every_jump_is_found_and_integrated_exactly(rate, times, integral):
    problem = integral_of(rate)
    assert all_breakpoints(model_of(problem)) == pytest.approx(times, abs=1e-9)
    found = simulate(problem)
    assert (found.final["X"], found.warnings) == (pytest.approx(integral, rel=1e-6), ())
    assert found.accuracy.state_error < 1e-6


def test_each_member_may_switch_at_its_own_time_through_a_definition():
    problem = Problem(
        duration=4,
        dt=4,
        sets={"zone": ["a", "b"]},
        parameters={"start[zone]": [0.3, 2.9]},
        definitions={"age[z in zone]": "t - start[z]"},
        states={"X[z in zone]": 0},
        rates={"X[z]": "age[z] if age[z] > 0 else 0"},
    )
    assert list(simulate(problem).final.values()) == pytest.approx([3.7**2 / 2, 1.1**2 / 2])


@pytest.mark.parametrize("switch", [5, 4.37])
def test_rk4_keeps_its_order(switch):
    def error(dt):
        rates = {"x": f"(0.6 if t < {switch} else -0.3)*x"}
        final = simulate(Problem(duration=10, dt=dt, states={"x": 1}, rates=rates)).final["x"]
        return abs(final / math.exp(0.6 * switch - 0.3 * (10 - switch)) - 1)

    assert math.log2(error(0.25) / error(0.125)) == pytest.approx(4, abs=0.2)


def test_what_begins_at_the_final_time_changes_nothing():
    finals = {simulate(integral_of(f"1 if t < 10 else {after}")).final["X"] for after in (1, 99)}
    assert len(finals) == 1


def test_a_series_is_followed_inside_a_step(write):
    entry = {"file": str(write("k.csv", "time,k\n0,1\n1,0\n2,3\n3,0"))}
    rates = {"x": "k", "y": "x"}
    problem = Problem(
        duration=4, dt=4, parameters={"k[t]": entry}, states={"x": 0, "y": 0}, rates=rates
    )
    assert simulate(problem).final == pytest.approx({"x": 4, "y": 0.5 + 1 + 2.5 + 4})


@pytest.mark.parametrize("day", [24, 29, 34.27])
def test_a_one_day_importation_starts_the_epidemic(day, tmp_path):
    """The final size is that of Kermack and McKendrick for R0 = 2.5."""
    arrivals = f"(10 if t >= {day} and t < {day} + 1 else 0)"
    problem = Problem(
        duration=730,
        states={"S": 1e6, "I": 0, "R": 0},
        rates={"S": "-0.25*S*I/1e6", "I": f"0.25*S*I/1e6 - 0.1*I + {arrivals}", "R": "0.1*I"},
    )
    found = simulate(problem)
    assert found.final["R"] == pytest.approx(892_658, rel=1e-4)
    assert {day, day + 1} <= set(found.states.time)
    assert epi.load_result(found.save(tmp_path, formats=[])).states.equals(found.states)


def test_a_fit_takes_each_side_of_a_jump():
    times = np.array([1, 2.2, 3, 4])
    data = {"t": times, "y": 0.7 * np.minimum(times, 1.5)}
    problem = integral_of("a if t < 1.5 else 0", parameters={"a": 1})
    options = {"noise": "normal(0.1)", "starts": 1, "samples": 0}
    result = epi.fit(problem, data, observe={"y": "X"}, estimate={"a": (0.1, 2)}, **options)
    assert (result.estimates["a"], result.step_check) == pytest.approx((0.7, 0), abs=1e-6)
    with pytest.raises(InputError, match="'a' cannot be estimated, since floor"):
        epi.fit(
            integral_of("floor(t/a)", parameters={"a": 1}),
            data,
            observe={"y": "X"},
            estimate={"a": (1, 2)},
        )


def test_an_instant_in_a_rate_is_pointed_out():
    found = simulate(integral_of("1000 if t == 4 else 0"))
    assert found.final["X"] == 0
    assert "write a period: 4 <= t < 5" in found.warnings[0]


def test_too_many_switches_are_refused():
    with pytest.raises(InputError, match=r"\[rates\] X: This switches more than 20,000 times"):
        integral_of("floor(1e9*t)")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("ceil(10/0.3)", 34),
        ("floor(0.3/0.1)", 3),
        ("floor(-0.5)", -1),
        ("mod(-1, 7)", 6),
        ("mod(0.3, 0.1)", 0),
    ],
)
def test_roundings_of_parameters_are_as_in_exact_arithmetic(text, value):
    assert simulate(Problem(horizon=1, states={"x": text}, next={"x": "x"})).final["x"] == value


def test_roundings_of_the_step_number():
    problem = Problem(
        horizon=15, states={"x": 0}, next={"x": "x + (floor(t/7) if mod(t, 7) == 0 else 0)"}
    )
    assert simulate(problem).final["x"] == 3


def test_a_model_may_call_a_parameter_floor():
    problem = integral_of("floor*floor(t/5) + mod", parameters={"floor": 2, "mod": 1})
    assert simulate(problem).final["X"] == pytest.approx(20)


def test_roundings_are_typeset():
    controlled = {"controls": {"u": {"min": 0, "max": 1}}, "objective": {"running": "X + u^2"}}
    derivation = epi.derive(integral_of("u*X*mod(t, 7) - floor(t)*X", **controlled))
    assert "mod(t, 7)" in derivation.text
    assert "floor" in derivation.latex
