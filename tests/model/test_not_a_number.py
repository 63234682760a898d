"""A NaN is never hidden, and a huge lag is no fault."""

import pytest

from pyomo_epi import InputError, Problem, check, simulate, solve


@pytest.mark.parametrize("share", ["min(0.3, {})", "max({}, 0.3)", "abs({})", "min(S, 2, {})"])
@pytest.mark.parametrize(("members", "run"), [(1, simulate), (1, solve), (3000, simulate)])
def test_min_and_max_pass_a_nan_on(share, members, run):
    """With many members the step runs as machine code."""
    problem = Problem(
        horizon=20,
        sets={"zone": list(range(members))},
        states={"S": 1, "I[z in zone]": 0},
        controls={"u": {"min": 0, "max": 0.5}},
        next={"S": "S", "I[z]": f"I[z] + (1 - u)*{share.format('I[z]/(2*I[z] + I[z]^2)')}"},
        objective={"running": "u^2"},
    )
    with pytest.raises(InputError, match=r"At step 0, I\[0\] is not a finite number"):
        run(problem)


def test_an_infinity_is_still_cut_off():
    problem = Problem(horizon=1, states={"x": 0}, next={"x": "max(log(x), -5)"})
    assert simulate(problem).final["x"] == -5


@pytest.mark.parametrize("lag", ["1e308", "1e18"])
def test_a_huge_lag_reads_the_history(lag):
    problem = Problem(duration=10, dt=0.5, states={"I": 1}, rates={"I": f"-0.1*I(t - {lag})"})
    assert check(problem).summary()["horizon"] == 20
    found = simulate(problem)
    assert (found.final["I"], found.warnings) == (pytest.approx(0, abs=1e-12), ())
