import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_epi
from benchmarks.speed.allocation import write_allocation
from pyomo_epi.dynamics.guesses import between_bounds
from pyomo_epi.dynamics.machine_code import Kernel, llvm
from pyomo_epi.dynamics.passes import Dynamics
from pyomo_epi.dynamics.step_functions import StepFunctions, is_worth_compiling
from pyomo_epi.dynamics.vector_graph import Graph
from pyomo_epi.problem import system_of
from tests.models import differentiated_models, sir

pytestmark = pytest.mark.skipif(llvm() is None, reason="llvmlite has no wheel for this machine")


def dynamics_of(problem, compiles):
    dynamics = Dynamics(system_of(problem))
    dynamics.functions = StepFunctions(dynamics.system, compiles)
    return dynamics


def everything(dynamics):
    random = np.random.default_rng(1)
    shares = random.uniform(0.2, 0.8, len(dynamics.system.lower))
    at = dynamics.simulate(between_bounds(dynamics.system, shares))
    multipliers = random.normal(size=len(at.rows))
    adjoint = dynamics.adjoint(at, multipliers)
    weights = dynamics.weights(at, multipliers)[0]
    return [
        *(at.states, at.outputs, adjoint.costates, adjoint.gradient, adjoint.curvature),
        *dynamics.each_step(np.asfortranarray(at.states[1:]), at.controls),
        *dynamics.each_derivative(adjoint.costates[1:], at.states[:-1], at.controls, weights),
        dynamics.state_derivative(1, adjoint.costates[0], at, weights),
    ]


def assert_agrees_with_casadi(problem):
    compiled, interpreted = (everything(dynamics_of(problem, flag)) for flag in (True, False))
    for ours, theirs in zip(compiled, interpreted, strict=True):
        assert np.isfinite(theirs).all()
        assert ours == pytest.approx(theirs, 1e-9, 1e-11 * (1 + np.abs(theirs).max(initial=0)))


def regions(change, running="x[r]", **more):
    return pyomo_epi.Problem(
        horizon=4,
        sets={"region": list("abcd"), "part": {"of": "region", "members": ["b", "d"]}},
        parameters={
            "p[region]": [0.0, 0.5, 2.0, 1.5],
            "W[r in region, s in region]": {"a": {"b": 1, "d": 0.5}, "c": {"b": 2}},
        },
        states={"x[r in region]": "p[r] + 0.25", "y": 0.7, "unread[r in region]": "p[r]"},
        controls={"u[r in part]": {"min": 0, "max": 1}, "v": {"min": 0, "max": 1}},
        next={"x[r]": f"0.5*x[r] + tanh({change})^2", "y": "v*y", "unread[r]": "p[r]"},
        objective={"running": f"sum({running} for r in region)", "final": "y"},
        **more,
    )


@pytest.mark.parametrize("problem", differentiated_models(), ids=repr)
def test_machine_code_agrees_with_casadi(problem):
    assert_agrees_with_casadi(problem)


def test_wide_models_agree_with_casadi_and_with_finite_differences(tmp_path):
    grid = pyomo_epi.load("grid-sir").modified({"M": 16, "horizon": 40})
    for problem in (grid, pyomo_epi.load(write_allocation(tmp_path, 12, 5))):
        assert is_worth_compiling(system_of(problem))
        assert_agrees_with_casadi(problem)
        dynamics = Dynamics(system_of(problem))
        decisions = between_bounds(dynamics.system, 0.3)
        direction = np.random.default_rng(2).normal(size=len(decisions)) * decisions
        at, above, below = (dynamics.simulate(decisions + h * direction) for h in (0, 1e-4, -1e-4))
        slope = dynamics.adjoint(at, np.zeros_like(at.rows)).gradient @ direction
        assert slope == pytest.approx((above.cost - below.cost) / 2e-4, 1e-6)


LEAVES = ["x[r]", "u[r]", "v", "y", "p[r]", "t", "x['c']", "sum(x[s]*u[s] for s in part)"]
LEAVES.append("sum(W[r,s]*x[s]*(1 + u[s]) for s in region)")
UNARY = ["-{}", "sin({})", "cos({})", "exp(tanh({}))", "log(1 + {}^2)", "sqrt(2 + sin({}))", "{}^3"]
BINARY = ["{} + {}", "{} - {}", "{}*{}", "{}/(1 + {}^2)", "(2 + cos({}))^sin({})"]
BINARY += ["{} if t > 1 else {}", "{} if r in part else {}"]
EXPRESSIONS = st.recursive(
    st.sampled_from(LEAVES),
    lambda inner: st.builds(
        lambda form, *parts: f"({form.format(*parts)})",
        st.sampled_from(UNARY + BINARY),
        inner,
        inner,
    ),
    max_leaves=8,
)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(EXPRESSIONS, EXPRESSIONS)
def test_any_expression_agrees_with_casadi(change, running):
    assert_agrees_with_casadi(regions(change, running))


def test_an_infinite_slope_where_nothing_reads_it_does_no_harm():
    definitions = {"root[r]": "sqrt(p[r]*x[r])"}
    assert_agrees_with_casadi(regions("root['b']", definitions=definitions))
    assert_agrees_with_casadi(regions("log(t*x[r]) if t > 0 else v"))


def test_a_maximum_has_the_slope_of_its_larger_side_and_shares_a_tie():
    graph = Graph()
    x, y = graph.input("x", 0, 3), graph.input("y", 0, 3)
    larger = graph.call("maximum", x * x, y)
    slopes = graph.gradients([(larger, graph.number(1, 3))], {"x": 3, "y": 3})
    found = np.empty((3, 1, 3))
    kernel = Kernel({"x": 3, "y": 3}, [[larger], *slopes])
    kernel.over_rows([np.array([1.0, 2, 3]), np.full(3, 4.0)], list(found))
    assert found[:, 0].tolist() == [[4, 4, 9], [0, 2, 6], [1, 0.5, 0]]


def test_a_long_chain_of_terms_needs_no_deep_recursion():
    assert_agrees_with_casadi(regions("v", " + ".join(["x[r]*v"] * 1200)))


@pytest.mark.parametrize("compiles", [True, False])
def test_threads_do_not_share_scratch_memory(compiles):
    dynamics = dynamics_of(pyomo_epi.load("grid-sir"), compiles)
    schedules = [between_bounds(dynamics.system, share) for share in np.linspace(0, 1, 24)]
    alone = [dynamics.simulate(schedule).cost for schedule in schedules]
    with ThreadPoolExecutor(4) as pool:
        assert [run.cost for run in pool.map(dynamics.simulate, schedules)] == alone


def test_an_array_of_the_wrong_shape_never_reaches_machine_code():
    dynamics = dynamics_of(sir(), True)
    at = dynamics.simulate(dynamics.system.lower)
    with pytest.raises(ValueError, match="rows"):
        dynamics.each_step(at.states[:2], at.controls)


def test_a_small_model_and_a_machine_without_llvm_use_casadi(monkeypatch):
    assert not is_worth_compiling(system_of(sir()))
    monkeypatch.setitem(sys.modules, "llvmlite", None)
    llvm.cache_clear()
    try:
        assert not is_worth_compiling(system_of(pyomo_epi.load("grid-sir")))
    finally:
        llvm.cache_clear()
