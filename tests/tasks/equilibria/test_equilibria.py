import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from pyomo_epi import InputError, equilibria, load_result, write_report
from pyomo_epi.tasks.equilibria import search
from pyomo_epi.tasks.equilibria.equations import EquilibriumEquations
from pyomo_epi.tasks.steady_state.frozen_model import FrozenModel
from tests import threshold_models as models
from tests.threshold_models import difference, ode


def endemic_polynomial(beta, c=1, mu=0.01, phi=0.3, theta=0.01, sigma=0.1):
    """Its roots are the endemic I of the SIS model with vaccination."""
    I = np.polynomial.Polynomial([0, 1])
    leaving = sigma * beta * I + mu + theta
    return beta * (1 - I) * (leaving + sigma * phi) - (mu + c) * (leaving + phi)


def test_seir_with_births():
    result, r0 = equilibria(models.seir()), 0.1 / (0.201 * 0.101)
    free, endemic = result.equilibria
    assert result.complete and (free.kind, endemic.kind) == ("disease-free", "endemic")
    assert free.states == approx({"S": 1000, "E": 0, "I": 0, "R": 0}) and free.stable is False
    outbreak = np.roots([1, 0.302, 0.201 * 0.101 - 0.1])
    assert [real for real, _ in free.eigenvalues] == approx(
        [max(outbreak), -1e-3, -1e-3, min(outbreak)]
    )
    assert endemic.states["S"] == approx(1000 / r0, rel=1e-12) and endemic.stable is True
    assert endemic.states["I"] == approx((r0 - 1) / 0.5, rel=1e-12)


def test_two_endemic_equilibria_below_the_threshold_with_a_conserved_total():
    result = equilibria(models.vaccinated_sis().modified({"beta": 5}))
    assert result.complete and result.conserved == approx({"S + I + V": 1})
    found = sorted((one.states["I"], one.stable, len(one.eigenvalues)) for one in result.equilibria)
    low, high = endemic_polynomial(5).roots()
    assert found == [(0, True, 2), (approx(low), False, 2), (approx(high), True, 2)]


@pytest.mark.parametrize("model", [models.two_strains, models.host_vector, models.vaccinated_sis])
def test_the_search_finds_what_elimination_finds(model):
    problem = model().modified({"beta": 4}) if model is models.vaccinated_sis else model()
    result, equations = equilibria(problem), EquilibriumEquations(FrozenModel(problem))
    exact = [
        equations.completed(p)
        for p in search.find_equilibria(equations, search.faces_of(equations), 60)
    ]
    assert result.complete and len(exact) == len(result.equilibria) > 1
    for one in result.equilibria:
        assert any(list(one.states.values()) == approx(point.tolist()) for point in exact)


def test_a_discrete_model_is_judged_by_the_moduli_and_is_not_proved_complete():
    ricker = difference({"r": 1.5}, {"N": 0.5}, {"N": "N*exp(r*(1 - N))"})
    result = equilibria(ricker, vary={"r": (0.5, 3)})
    assert not result.complete and "not proved complete" in result.summary()["message"]
    found = [(one.states["N"], one.eigenvalues[0][0], one.stable) for one in result.equilibria]
    assert found == [(0, approx(np.exp(1.5)), False), (approx(1), approx(-0.5), True)]
    assert [(one.kind, one.value) for one in result.bifurcations] == [
        ("period doubling", approx(2))
    ]


@pytest.mark.parametrize("model", ["flatten-the-curve", models.closed_sir()], ids=["next", "rates"])
def test_a_continuum_is_shown_once_by_its_state_before_the_outbreak(model):
    result = equilibria(model)
    (only,) = result.equilibria
    assert not only.isolated and not result.complete and only.stable is False
    assert only.states["S"] == sum(only.states.values()) in (1, 1000)


def test_a_tally_is_left_out_and_a_threshold_is_undecided():
    rates = {"I": "b*I*(1 - I) - I", "C": "b*I*(1 - I)"}
    problem = ode({"b": 4}, {"I": 0.1, "C": 0}, rates)
    assert [one.states for one in equilibria(problem).equilibria] == [{"I": 0}, {"I": approx(0.75)}]
    critical = equilibria(problem.modified({"b": 1}))
    assert critical.complete and [one.stable for one in critical.equilibria] == [None]


def test_none_is_an_answer(tmp_path):
    result = equilibria(ode({}, {"x": 1}, {"x": "1 + x"}))
    assert result.complete and result.equilibria == ()
    assert load_result(result.save(tmp_path)).equilibria == ()


def test_a_backward_bifurcation_with_its_fold(tmp_path):
    def discriminant(beta):
        constant, linear, square = endemic_polynomial(beta).coef
        return linear**2 - 4 * square * constant

    result = equilibria(models.vaccinated_sis(), vary={"beta": "1:10"})
    fold, crossing = result.bifurcations
    turn, threshold = brentq(discriminant, 2, 6), 1.01 * 0.32 / 0.05
    assert (fold.kind, fold.value, fold.r0) == ("fold", approx(turn), approx(turn / threshold))
    assert fold.states["I"] == approx(endemic_polynomial(turn).deriv().roots()[0])
    assert (crossing.title, crossing.value) == ("transcritical, backward", approx(threshold))
    endemic = result.branches.query("I > 0 and stability != 'undecided'")
    assert endemic.beta.max() == 10 and endemic.I.min() < 1e-3 and not result.warnings
    assert max(abs(endemic_polynomial(row.beta)(row.I)) for row in endemic.itertuples()) < 1e-9
    assert endemic.stability.eq("stable").equals(endemic.I.gt(fold.states["I"]))

    loaded = load_result(result.save(tmp_path, formats=[]))
    assert loaded.summary() == result.summary() and loaded.branches.equals(result.branches)
    assert write_report(tmp_path).read_text(encoding="utf-8").count("<img") == 3


def test_a_forward_bifurcation_and_then_a_hopf():
    """The model of Rosenzweig and MacArthur, whose Hopf point is at K = 1/a + 2*S."""
    rates = {"S": "S*(1 - S/K) - 0.05*S*I/(1 + a*S)", "I": "0.05*S*I/(1 + a*S) - 0.3*I"}
    result = equilibria(ode({"K": 100, "a": 0.1}, {"S": 10, "I": 1}, rates), vary={"K": "5:60"})
    assert [(one.title, one.value) for one in result.bifurcations] == [
        ("transcritical, forward", approx(15)),
        ("Hopf", approx(40)),
    ]
    assert result.bifurcations[0].r0 == approx(1)


def test_a_difference_equation_has_a_neimark_sacker_point():
    """At the endemic state S = 1/b, and the Jacobian's determinant is r*(1 - 2/b)."""
    steps = {"S": "r*S*(1 - S) - b*S*I", "I": "b*S*I"}
    problem = difference({"r": 2.5, "b": 2.5}, {"S": 0.4, "I": 0.1}, steps)
    result = equilibria(problem, vary={"b": "2:4"})
    assert [(e.kind, e.value) for e in result.bifurcations] == [("Neimark-Sacker", approx(10 / 3))]
    assert result.message.startswith(
        "As b goes from 2 to 4, the equilibria pass a Neimark-Sacker bifurcation at 3.333. At its "
        "own values the model has 2 unstable disease-free equilibria and one locally stable endemic"
    )


def test_a_branch_is_followed_through_the_kink_of_a_limited_treatment():
    """Treatment saturates at I = 1/8, where b*(1 - I) = 3. Beyond, b = (1 + 1/(4*I))/(1 - I)."""
    problem = ode({"b": 2}, {"I": 0.1}, {"I": "b*I*(1 - I) - I - min(2*I, 0.25)"})
    result = equilibria(problem, vary={"b": "2:4"})
    assert [(one.kind, one.value) for one in result.bifurcations] == [
        ("fold", approx((3 + 5**0.5) / 2)),
        ("transcritical", approx(3)),
        ("kink", approx(24 / 7, rel=1e-5)),
    ]
    assert not result.warnings


def test_a_population_is_shown_whole_among_other_conserved_totals():
    rates = {"S": "-S*I", "I": "S*I - 0.3*I", "R": "0.2*I", "D": "0.1*I"}
    result = equilibria(ode({}, {"S": 0.9, "I": 0.1, "R": 0, "D": 0}, rates))
    assert len(result.conserved) == 2 and result.conserved["S + I + R + D"] == approx(1)
    assert result.message.startswith("The model has a continuum of disease-free equilibria.")


def test_a_closed_branch_is_followed_once_round():
    result = equilibria(ode({"a": 0}, {"x": 1}, {"x": "1 - a^2 - (x - 2)^2"}), vary={"a": "-2:2"})
    found = [(one.kind, one.value, one.branch) for one in result.bifurcations]
    assert found == [("fold", approx(-1), 1), ("fold", approx(1), 1)] and not result.warnings


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lambda: ode({}, {"x": 1}, {"x": 1}), {}, "No change depends on a state"),
        (lambda: models.closed_sir("beta*(1 + sin(t))*S*I/N"), {}, "depends on t"),
        (models.seir, {"vary": {"beta": "0:1", "mu": "0:1"}}, "one parameter"),
        (models.closed_sir, {"vary": {"beta": "0.1:1"}}, "No isolated equilibrium"),
        (lambda: models.age_groups([[1]], [9]), {"vary": {"C": "1:2"}}, "many values"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(InputError, match=message):
        equilibria(model(), **options)


def test_the_command(command):
    free, endemic = command("equilibria", "sir-zones", "--control", "u=0.5", "--json").json[
        "equilibria"
    ]
    assert (free["stable"], endemic["stable"]) == (False, True)
    assert endemic["states"]["S"] == approx(0.037 / 0.175)
    assert free["eigenvalues"][0] == approx([1 + 0.175 - 0.037, 0])
