import numpy as np
import pytest
from pytest import approx

from pyomo_epi import list_models, load
from pyomo_epi.tasks.steady_state.field import Evaluator, Field, generic_state
from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel
from pyomo_epi.tasks.steady_state.next_generation import NextGeneration
from pyomo_epi.tasks.steady_state.sparse_slopes import sparse_jacobian
from pyomo_epi.tasks.steady_state.symbolic import within
from pyomo_epi.tasks.steady_state.terms import split_equations
from tests import threshold_models as models
from tests.threshold_models import difference, ode


@pytest.mark.parametrize("name", [name for name in list_models() if "effort" not in name])
def test_the_terms_of_an_equation_add_up_to_it(name):
    frozen = FrozenModel(load(name))
    flows, state = split_equations(frozen), generic_state(frozen)
    total = np.bincount(flows.state_of, flows.values(state))
    assert total == approx(Evaluator(frozen, frozen.model.right_sides).values(state), rel=1e-12)


@pytest.mark.parametrize(
    "rate",
    [
        "(beta*S/N - gamma)*I",
        "-(gamma*I - beta*I*S/N)",
        "beta*(N - I - R)*I/N - gamma*I",
        "I*(beta*(1 - (I + R)/N) - gamma)",
        "S*(1 - exp(-beta*I/N)) - gamma*I",
        "S - S*exp(-beta*I/N) - gamma*I",
        "beta*S*I/(N + 3*I^2) - gamma*I/(1 + I)",
        "(beta*S*I/N - gamma*I) if N > 0 else 0",
    ],
)
def test_r0_does_not_depend_on_how_an_equation_is_arranged(rate):
    rates = {"S": "0.1*(N - S) - beta*S*I/N", "I": rate, "R": "gamma*I - 0.1*R"}
    frozen = FrozenModel(
        ode({"beta": 0.5, "gamma": 0.2, "N": 50}, {"S": 45, "I": 5, "R": 0}, rates)
    )
    assert NextGeneration(frozen).r0(frozen) == approx(2.5)


def test_survival_that_falls_with_crowding_is_no_new_infection():
    equations = {"S": "S", "I": "beta*S*I + I*exp(-0.01*(S + I))"}
    frozen = FrozenModel(difference({"beta": 0.02}, {"S": 40, "I": 0}, equations))
    assert NextGeneration(frozen).r0(frozen) == approx(0.8 / (1 - np.exp(-0.4)))


def test_neither_shed_pathogen_nor_a_tally_of_cases_returns_to_the_susceptible():
    frozen = FrozenModel(models.cholera())
    assert NextGeneration(frozen).start(frozen).tolist() == [1000, 0, 0, 0, 10]
    rates = {"S": "-b*S*I", "E": "b*S*I - s*E", "I": "s*E - g*I", "C": "s*E"}
    frozen = FrozenModel(ode({"b": 1, "s": 2, "g": 3}, {"S": 90, "E": 4, "I": 6, "C": 6}, rates))
    assert NextGeneration(frozen).start(frozen).tolist() == [100, 0, 0, 6]


def test_a_population_that_grows_logistically_settles_at_its_capacity():
    rates = {"S": "r*S*(1 - S/K) - S*I", "I": "S*I - I"}
    frozen = FrozenModel(ode({"r": 1, "K": 100}, {"S": 10, "I": 1}, rates))
    generation = NextGeneration(frozen)
    for capacity in np.random.default_rng(0).lognormal(4, 4, 40):
        assert generation.r0(frozen.with_values({"K": capacity})) == approx(capacity)


def test_a_changed_value_reaches_what_a_modified_problem_has():
    problem = load("regional-vaccine")
    problem = problem.modified({"gamma": "beta/2"})
    changed, rebuilt = (
        FrozenModel(problem, {"beta": 0.4}),
        FrozenModel(problem.modified({"beta": 0.4})),
    )
    state = generic_state(rebuilt)
    assert Field(changed).values(state) == approx(Field(rebuilt).values(state))


def test_endless_work_is_stopped():
    def endless():
        while True:
            abs(1)

    assert within(0.01, endless) is None and within(60, lambda: 3) == 3


def test_the_sparse_jacobian_is_casadis():
    rates = {
        "x[a]": "exp(-x[a])*sin(y)^2/sqrt(x[a]) - sum(C[a,b]*x[b]^y for b in age) + 3",
        "y": "tanh(y) - cos(y)*log(sum(x[a] for a in age))",
        "z": 2,
    }
    parameters, states = (
        {"C[a in age, b in age]": [[1, 0], [3, 4]]},
        {"x[a in age]": 1, "y": 1, "z": 0},
    )
    field = Field(FrozenModel(ode(parameters, states, rates, sets={"age": ["a", "b"]})))
    state = np.array([0.3, 1.7, 0.6, 2])
    assert sparse_jacobian(field.tape, state).toarray() == approx(field.jacobian(state))
