"""Radau collocation in every method and command, against closed forms and SciPy."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.integrate import solve_ivp

import pyomo_epi as epi
from pyomo_epi import InputError, Problem, simulate, solve
from pyomo_epi.problem import ocp_of

FAST = {"states": {"I": 1, "B": 0}, "rates": {"I": "-0.1*I", "B": "1e5*(I - B)"}}
CHOLERA = {
    "duration": 30,
    "parameters": {"beta": 0.6, "k": 1e4},
    "states": {"S": 0.98, "I": 0.02, "B": 0},
    "controls": {"u": {"min": 0, "max": 0.9}},
    "rates": {"S": "-(1 - u)*beta*S*B", "I": "(1 - u)*beta*S*B - 0.2*I", "B": "k*(I - B)"},
    "objective": {"running": "I + 0.5*u^2"},
}
# As k grows, B is I.
SLOW = CHOLERA | {
    "states": {"S": 0.98, "I": 0.02},
    "rates": {"S": "-(1 - u)*beta*S*I", "I": "(1 - u)*beta*S*I - 0.2*I"},
}
LIMITS = {"beds": {"path": "I <= 0.08"}, "effort": {"total": "u <= 14"}}


def test_it_is_of_order_five():
    def error(steps):
        model = {"states": {"x": 1}, "rates": {"x": "t*x"}, "scheme": "radau"}
        final = simulate(Problem(**model, duration=2, horizon=steps)).final["x"]
        return abs(final - np.exp(2))

    assert np.log2(error(16) / error(32)) == pytest.approx(5, abs=0.3)


def test_it_is_chosen_for_a_stiff_model_and_only_then():
    stiff = simulate(Problem(**FAST, duration=10))
    assert stiff.final["B"] == pytest.approx(np.exp(-1) / (1 - 1e-6), rel=1e-8)
    assert 'scheme = "radau"' in stiff.message
    assert not stiff.warnings
    assert "radau" not in simulate(Problem(**SLOW)).message


def test_the_advice_on_an_overflow_gives_the_true_solution():
    with pytest.raises(InputError, match='Write scheme = "radau" at the top'):
        simulate(Problem(**FAST, duration=10, dt=0.1))
    assert not simulate(Problem(**FAST, duration=10, dt=0.1, scheme="radau")).warnings


def test_the_advice_is_tried_under_the_controls_that_were_given():
    model = {"states": {"x": 1}, "controls": {"u": {"min": 0, "max": 99}}, "rates": {"x": "-u*x^3"}}
    problem = Problem(**model, duration=10, dt=1)
    with pytest.raises(InputError, match="this run then follows") as error:
        simulate(problem, {"u": 20})
    substeps = str(error.value).split("substeps = ")[1].split()[0]
    final = simulate(problem.modified({"substeps": substeps}), {"u": 20}).final["x"]
    assert final == pytest.approx(401**-0.5, rel=1e-3)


def test_the_adjoint_is_the_gradient():
    ocp = ocp_of(Problem(**CHOLERA, horizon=6, scheme="radau", substeps=4))
    u = np.linspace(0.1, 0.8, 6)
    at = ocp.simulate(u)
    ends = [[ocp.simulate(u + sign * 1e-6 * e).cost for sign in (1, -1)] for e in np.eye(6)]
    differences = -np.diff(ends).ravel() / 2e-6
    assert ocp.dynamics.adjoint(at, at.rows).gradient == pytest.approx(differences, rel=1e-6)


@pytest.mark.parametrize("constraints", [{}, LIMITS], ids=["free", "limited"])
@pytest.mark.parametrize(
    "options",
    [{}, {"start": "cold"}, {"formulation": "reduced"}, {"method": "sweep"}],
    ids=["warm", "cold", "reduced", "sweep"],
)
def test_every_method_finds_the_optimum_of_the_slow_limit(options, constraints):
    found = solve(Problem(**CHOLERA, dt=1, scheme="radau", constraints=constraints), **options)
    limit = solve(Problem(**SLOW, dt=1, substeps=4, constraints=constraints))
    assert (found.status, found.warnings) == ("optimal", ())
    assert found.objective == pytest.approx(limit.objective, rel=2e-4)
    if options in ({}, {"start": "cold"}):
        assert found.formulation == "full"
        assert found.certificate.costate_mismatch < 1e-6


def test_the_pyomo_model_holds_the_stages():
    problem = Problem(**CHOLERA, dt=2, scheme="radau")
    model = problem.to_pyomo()
    assert len(model.B_stage2) == len(model.collocation_B_stage2) == 15
    pyo.SolverFactory("pyomo_epi").solve(model)
    assert pyo.value(model.objective) == pytest.approx(solve(problem).objective, rel=1e-7)


@pytest.mark.parametrize(
    "changes",
    [
        {"objective": {"running": "max(0, I - 0.05) + 0.5*u^2"}},
        {"rates": SLOW["rates"] | {"I": "(1 - u)*beta*S*I - 0.2*min(I, 0.1)"}},
        {"rates": SLOW["rates"] | {"I": "(1 - u(t - 1))*beta*S*I(t - 0.7) - 0.2*I"}},
        {"rates": SLOW["rates"] | {"S": "-(1 - u)*beta*S*I - (0.1*S if t > 7.3 else 0)"}},
        {"duration": {"min": 20, "max": 40}, "objective": {"running": "I + u^2 - 0.1"}},
    ],
    ids=["slack", "smoothed", "delays", "jump", "free time"],
)
def test_it_agrees_with_rk4_on_every_feature(changes):
    ours, other = (
        solve(Problem(**SLOW | changes, horizon=60, scheme=one)) for one in ("radau", "rk4")
    )
    assert ours.status == "optimal"
    assert ours.objective == pytest.approx(other.objective, rel=3e-4)


def test_an_empty_compartment_stays_empty():
    rates = {"S": "10 - 0.01*S - 1e-3*S*B", "I": "1e-3*S*B - 0.1*I", "B": "1e5*(I - B)"}
    model = Problem(
        duration=2000, dt=1, scheme="radau", states={"S": 1, "I": 0, "B": 0}, rates=rates
    )
    solution = simulate(model)
    assert (solution.final["I"], solution.warnings) == (0, ())


def test_robertsons_problem_has_its_published_values():
    """Hairer and Wanner (1996), section IV.1, at t = 40."""
    rates = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    found = simulate(Problem(duration=40, states={"a": 1, "b": 0, "c": 0}, rates=rates))
    assert list(found.final.values()) == pytest.approx([0.7158271, 9.185535e-6, 0.2841637], 1e-4)


def test_a_stiff_model_is_fitted():
    def rates(_, x):
        return [-0.45 * x[0] * x[2], 0.45 * x[0] * x[2] - 0.2 * x[1], 1e4 * (x[1] - x[2])]

    times = np.arange(1.3, 30, 3)
    truth = solve_ivp(rates, (0, 30), [0.98, 0.02, 0], "Radau", times, rtol=1e-10, atol=1e-12).y[1]
    data = {"t": times, "ill": truth * (1 + 1e-4 * (-1) ** np.arange(len(times)))}
    options = {"observe": {"ill": "I"}, "estimate": {"beta": (0.1, 1)}, "starts": 2, "samples": 0}
    result = epi.fit(Problem(**CHOLERA), data, **options)
    assert result.certificate.ipopt_solved
    assert (result.status, result.estimates["beta"]) == ("optimal", pytest.approx(0.45, 1e-4))
