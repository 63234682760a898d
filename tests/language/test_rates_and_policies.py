import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pyomo_epi import InputError, Problem, load_result, simulate, solve, study, validate
from tests.models import integrator, sir


def regulator(steps, scheme="rk4"):
    """Minimise the integral of x^2 + u^2 with x' = u, x(0) = 1, over [0, 1]: J = tanh(1)."""
    return Problem(
        horizon=steps,
        dt=1 / steps,
        scheme=scheme,
        states={"x": 1},
        controls={"u": {"min": -math.inf, "max": math.inf}},
        rates={"x": "u"},
        objective={"running": "x^2 + u^2"},
    )


def test_the_regulator_has_its_closed_form_optimum():
    solution = solve(regulator(200))
    assert solution.objective == pytest.approx(math.tanh(1), rel=1e-5)
    middles = solution.controls.time + 1 / 400
    assert solution.controls.u.to_numpy() == pytest.approx(
        -np.sinh(1 - middles) / np.cosh(1), abs=1e-5
    )


@pytest.mark.parametrize(("scheme", "share"), [("euler", 1 / 2), ("rk4", 3 / 4)])
def test_halving_the_step_measures_the_error(scheme, share):
    # Halving removes half of a first-order error. Under RK4 the stepped control's own, of second
    # order, remains, and three quarters of that goes.
    solution = solve(regulator(20, scheme))
    error = abs(solution.objective / math.tanh(1) - 1)
    assert solution.step_check.objective_change == pytest.approx(share * error, rel=0.05)


def test_the_least_energy_transfer_with_an_integral_constraint():
    """x'' = u from rest to x(1) = 1 at rest costs 12, and 24 for each further unit of distance."""
    solution = solve(
        Problem(
            horizon=400,
            dt=1 / 400,
            states={"v": 0},
            controls={"u": {"min": -99, "max": 99}},
            rates={"v": "u"},
            objective={"running": "u^2"},
            constraints={"distance": {"total": "v == 1"}, "rest": {"final": "v == 0"}},
        )
    )
    assert solution.objective == pytest.approx(12, rel=1e-4)
    assert solution.shadow_prices["distance"] == pytest.approx(24, rel=1e-4)


@pytest.mark.parametrize("method", ["ipopt", "sweep"])
def test_maximised_consumption_switches_one_unit_before_the_end(method):
    """Reinvest a share u of x, and consume the rest: the best total over [0, 3] is e^2."""
    problem = Problem(
        horizon=150,
        dt=0.02,
        states={"x": 1},
        controls={"u": {"min": 0, "max": 1}},
        rates={"x": "u*x"},
        objective={"running": "(1 - u)*x", "maximize": True},
    )
    solution = solve(problem, method=method)
    assert solution.objective == pytest.approx(math.e**2, rel=1e-7)
    assert solution.controls.u.round(5).tolist() == [1] * 100 + [0] * 50
    assert solution.costates.lambda_x[0] == pytest.approx(math.e**2, rel=1e-6)


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("rk4", 4)])
def test_each_scheme_has_its_order_in_states_and_integrals(scheme, order):
    def rates(t, y):
        new = 0.8 * (1 + 0.5 * np.sin(t)) * y[0] * y[1]
        return [-new, new - 0.3 * y[1], t * y[1]]

    exact = solve_ivp(rates, (0, 8), [0.9, 0.1, 0], "DOP853", rtol=1e-13, atol=1e-14).y[1:, -1]

    def errors(steps):
        run = simulate(
            Problem(
                horizon=steps,
                dt=8 / steps,
                scheme=scheme,
                states={"S": 0.9, "I": 0.1},
                definitions={"new": "0.8*(1 + 0.5*sin(t))*S*I"},
                rates={"S": "-new", "I": "new - 0.3*I"},
                objective={"running": "t*I"},
            )
        )
        return np.abs([run.final["I"], run.objective] - exact)

    assert np.log2(errors(160) / errors(320)) == pytest.approx([order, order], abs=0.15)


def test_the_other_jobs_work_on_rates(tmp_path):
    problem = regulator(10)
    solution = solve(problem)
    folder = solution.save(tmp_path, formats=())
    assert load_result(folder).step_check == solution.step_check
    assert validate(problem, folder / "controls.csv").verdict == "optimal"
    rows = study(problem, vary={"scheme": ["euler", "rk4"]}).scenarios
    assert rows.objective[1] == pytest.approx(solution.objective) != rows.objective[0]


@pytest.mark.parametrize("options", [{}, {"method": "sweep"}, {"formulation": "reduced"}])
def test_a_held_control_takes_the_mean_of_its_targets(options):
    problem = Problem(
        horizon=10,
        states={"x": 0},
        controls={"u": {"min": 0, "max": 99, "hold": 4}},
        next={"x": "x"},
        objective={"running": "(u - t)^2"},
    )
    expected = [1.5] * 4 + [5.5] * 4 + [8.5] * 2
    assert solve(problem, **options).controls.u.tolist() == pytest.approx(expected, abs=1e-5)
    with pytest.raises(InputError, match="held for 4 steps"):
        simulate(problem, {"u": range(10)})


@pytest.mark.parametrize("options", [{}, {"method": "sweep"}, {"formulation": "reduced"}])
def test_a_limit_on_change_turns_a_jump_into_a_ramp(options):
    problem = Problem(
        horizon=8,
        states={"x": 0},
        controls={"u": {"min": -9, "max": 9, "max_change": 0.5}},
        next={"x": "x"},
        objective={"running": "(u - (1 if t >= 4 else -1))^2"},
    )
    ramp = [-1, -1, -0.75, -0.25, 0.25, 0.75, 1, 1]
    assert solve(problem, **options).controls.u.tolist() == pytest.approx(ramp, abs=1e-4)


def test_the_least_peak_is_the_least_cap_that_can_be_met():
    budget = {"budget": {"total": "u <= 5"}}
    solution = solve(
        sir(
            controls={"peak": {"min": 0, "max": 1, "hold": "horizon"}},
            objective={"final": "peak"},
            constraints={**budget, "under": {"path": "I <= peak"}},
        )
    )
    assert solution.objective == pytest.approx(solution.states.I.max(), rel=1e-6)
    for share, status in ((1.01, "optimal"), (0.99, "infeasible")):
        cap = {"cap": {"path": f"I <= {share * solution.objective}"}}
        assert solve(sir(constraints={**budget, **cap})).status == status


def test_a_maximised_objective_keeps_its_own_sign_in_prices():
    solution = solve(
        integrator({"final": "3*x", "maximize": True}, constraints={"c": {"final": "x <= 1"}})
    )
    assert (solution.objective, solution.shadow_prices["c"]) == pytest.approx((3, 3))
