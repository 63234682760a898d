import html
import re
import shlex
import shutil
import subprocess
from math import exp, sqrt

import numpy as np
import pytest
from pytest import approx

from pyomo_epi import InputError, Problem, load, load_result, r0, simulate, study, write_report
from pyomo_epi.tasks.steady_state.conditions import threshold_number
from tests import threshold_models as models
from tests.threshold_models import difference, ode

CONTACTS = [[8, 3], [2, 5]]


def value_of(formula, problem, **more):
    """By the model language itself, so the formula must be in its syntax."""
    model = problem.to_dict()["model"]
    model["parameters"] |= {"answer": formula, **more}
    model.pop("controls", None)
    section = "rates" if "rates" in model else "next"
    model |= {"definitions": {}, section: dict.fromkeys(model[section], 0)}
    return Problem(**model).parameters["answer"]


def test_seir_with_births():
    result = r0(models.seir(), infected=["E", "I"])
    assert result.r0 == approx(0.5 * 0.2 / (0.201 * 0.101), rel=1e-12)
    assert result.formula == "beta*sigma/((gamma + mu)*(mu + sigma))"
    assert result.F_formula == [["0", "beta"], ["0", "0"]]
    assert result.V_formula == [["mu + sigma", "0"], ["-sigma", "gamma + mu"]]
    assert result.formula_latex.replace(" ", "").startswith(r"\frac{\beta\sigma}")
    assert result.disease_free == approx({"S": 1000, "E": 0, "I": 0, "R": 0})
    sigma, gamma = 0.001 / 0.201, -0.1 / 0.101
    expected = {"Lambda": 0, "beta": 1, "sigma": sigma, "gamma": gamma, "mu": -1 - sigma - gamma}
    assert result.indices == approx(expected, abs=1e-8)
    assert result.growth_rate == approx(max(np.roots([1, 0.302, 0.201 * 0.101 - 0.1])))
    assert result.new_infections == {"E": "new", "I": "0"}
    assert result.is_threshold and result.disease_free_is_unique and not result.warnings


@pytest.mark.parametrize(
    ("model", "infected", "truth", "change"),
    [
        (
            models.host_vector,
            ("Ih", "Ev", "Iv"),
            lambda a, b, c, r, g, nu, m, H: sqrt(m * a**2 * b * c * nu / (r * g * (nu + g))),
            {"m": 7, "nu": 0.3, "H": 90},
        ),
        (
            models.ross_macdonald,
            ("x", "y"),
            lambda a, b, c, r, g, m: sqrt(m * a**2 * b * c / (r * g)),
            {"a": 0.1},
        ),
        (
            models.two_strains,
            ("I1", "I2"),
            lambda A, mu, b1, b2, g1, g2, q: A / mu * max(b1 / (g1 + q + mu), b2 / (g2 + mu)),
            {"b2": 0.01},
        ),
        (
            models.discrete_seir,
            ("E", "I"),
            lambda A, s, beta, sigma, gamma: (
                beta * A / (1 - s) * s**2 * sigma / (1 - s + s * sigma) / (1 - s + s * gamma)
            ),
            {"s": 0.9},
        ),
        (
            models.vaccinated_sis,
            ("I",),
            lambda beta, c, mu, phi, theta, sigma: (
                beta / (mu + c) * (mu + theta + sigma * phi) / (mu + theta + phi)
            ),
            {"phi": 0.05},
        ),
        (
            models.cholera,
            ("I", "W"),
            lambda bi, bw, gamma, xi, delta: 1000 * (bi + bw * xi / delta) / gamma,
            {"xi": 3},
        ),
    ],
)
def test_closed_forms(model, infected, truth, change):
    problem = model()
    result, values = r0(problem), problem.parameters
    assert result.infected == infected and result.is_threshold
    assert result.r0 == approx(truth(**values), rel=1e-10)
    assert value_of(result.formula, problem.modified(change)) == approx(truth(**values | change))
    for name, value in values.items():
        up, down = (truth(**values | {name: value * (1 + step)}) for step in (1e-6, -1e-6))
        assert result.indices[name] == approx((up - down) / 2e-6 / result.r0, rel=1e-4, abs=1e-6)


def test_each_strain_has_its_number_and_a_tie_has_no_index():
    assert r0(models.two_strains()).parts == approx({"I1": 0.5 / 0.13, "I2": 0.25 / 0.22})
    tied = r0(models.two_strains().modified({"b2": 0.001, "g2": 0.11}))
    assert tied.indices["b1"] is None and tied.indices["A"] == approx(1)


def test_two_age_groups_have_a_formula():
    problem = models.age_groups(CONTACTS, [400, 600])
    result = r0(problem)
    assert result.r0 == approx(0.25 * (13 + sqrt(33)) / 2)
    assert value_of(result.formula, problem) == approx(result.r0)
    assert result.indices == approx({"q": 1, "gamma": -1, "C": 1, "P": 0}, abs=1e-7)
    assert (result.new_infections, result.transitions) == (
        {"I[a]": "new[a]"},
        {"I[a]": "-gamma*I[a]"},
    )


def test_hundreds_of_groups_get_the_number():
    random = np.random.default_rng(0)
    contacts = random.random((220, 220)) * (random.random((220, 220)) < 0.03)
    result = r0(models.age_groups(contacts, random.uniform(100, 1e6, 220)))
    assert result.r0 == approx(0.25 * np.abs(np.linalg.eigvals(contacts)).max(), rel=1e-9)
    assert result.formula is None and result.is_threshold
    assert result.growth_rate == approx(0.2 * (result.r0 - 1))


def test_a_closed_population_is_taken_as_wholly_susceptible_unless_told():
    result = r0(models.closed_sir())
    assert result.disease_free == {"S": 1000, "I": 0, "R": 0} and result.formula == "beta/gamma"
    assert not result.disease_free_is_unique and any("not unique" in n for n in result.notes)
    chosen = r0(models.closed_sir(), disease_free={"S": 600, "R": 400})
    assert chosen.r0 == approx(1.5) and chosen.formula_states == ("S",)
    assert value_of(chosen.formula.replace("S", "600"), models.closed_sir()) == approx(1.5)


def test_a_constant_control_moves_the_disease_free_state_and_enters_the_formula():
    result = r0(models.seir(), control={"u": 0.003})
    assert result.disease_free == approx({"S": 250, "E": 0, "I": 0, "R": 750})
    assert result.indices["u"] == approx(-0.75)
    assert value_of(result.formula, models.seir(), u=0.001) == approx(0.05 / (0.201 * 0.101))


def test_the_split_can_be_corrected():
    direct, water = 0.4, 0.16
    result = r0(models.cholera(), new={"W": "xi*I"})
    assert result.r0 == approx((direct + sqrt(direct**2 + 4 * water)) / 2)
    assert result.formula.count("sqrt") == 1
    assert result.transitions["W"] == "-delta*W"
    hidden = ode({"b": 0.5, "g": 0.2}, {"I": 0.01}, {"I": "(b - g)*I - b*I^2"})
    with pytest.raises(InputError, match='--new "I=EXPRESSION"'):
        r0(hidden, infected="I")
    assert r0(hidden, infected="I", new={"I": "b*I*(1 - I)"}).r0 == approx(2.5)


def test_a_failed_condition_is_a_warning():
    def failed(problem):
        result = r0(problem)
        assert len(result.warnings) == sum(not one.holds for one in result.conditions)
        return {one.name for one in result.conditions if not one.holds}

    states = {"S": 99, "I": 1}
    growing = ode({}, states, {"S": "0.01*S - 0.005*S*I", "I": "0.005*S*I - 0.2*I"})
    assert failed(growing) == {"equilibrium", "stable_without_infection"}
    overdrawn = difference({}, states, {"S": "S - 0.001*S*I", "I": "I + 0.001*S*I - 2.5*I"})
    assert failed(overdrawn) == {"transitions", "threshold"}
    assert np.isnan([threshold_number(growing, "I"), threshold_number(overdrawn, "I")]).all()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (models.seir, {"infected": "E,X"}, "'X' is not a state"),
        (models.seir, {"infected": "I"}, "I does not stay at zero.*--infected E,I"),
        (models.closed_sir, {"infected": "I,R"}, "the infection in R never ends"),
        (models.seir, {"new": {"S": "new"}}, "'S' is not one of the infected"),
        (models.seir, {"new": {"E": "neww"}}, "new E: .*neww"),
        (models.seir, {"control": {"beta": 1}}, "no control 'beta'"),
        (models.seir, {"control": {"u": "high"}}, "one plain number"),
        (models.seir, {"disease_free": {"I": 3}}, "the infected are zero"),
        (models.seir, {"vary": {"bta": "0:1"}}, "Did you mean 'beta'"),
        (models.seir, {"vary": {"beta": "1"}}, "two different ends"),
        (lambda: models.closed_sir("beta*(1 + sin(t))*S*I/N"), {}, "depends on t.*--at"),
        (lambda: models.closed_sir("beta*S*sqrt(I)/N"), {}, "no finite derivative"),
        (lambda: models.closed_sir("beta*S*(I + 1)/N"), {"infected": "I"}, "imported"),
        (lambda: ode({}, {"x": 1}, {"x": "-x"}), {}, "cannot be told"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(InputError, match=message):
        r0(model(), **options)


def test_a_model_of_time_can_be_frozen():
    result = r0(models.closed_sir("beta*exp(-t/4)*S*I/N"), at=1.2)
    assert result.r0 == approx(2.5 * exp(-0.3))


def test_the_effective_number_is_r0_times_the_susceptible_share():
    controls = {"u": np.linspace(0, 0.05, 20)}
    run = simulate(models.seir(), controls)
    result, states = r0(models.seir(), along=run), run.states[["S", "E", "I", "R"]]
    expected = result.r0 * states.S / states.sum(axis=1)
    assert result.tables["effective"].r_effective.to_numpy() == approx(expected.to_numpy())

    problem = models.age_groups(CONTACTS, [10, 600])
    last = simulate(problem).states.query("step == 20 and variable == 'S'").value.to_numpy()
    matrix = 0.25 * (last / [10, 600])[:, None] * CONTACTS
    found = r0(problem, along="off").tables["effective"].r_effective.iloc[-1]
    assert found == approx(max(np.linalg.eigvals(matrix)))


def test_a_folder_holds_the_grid_and_the_sample_and_opens_again(tmp_path):
    result = r0(
        models.closed_sir(),
        vary={"beta": "0.1,0.3,0.6", "gamma": [0, 0.2, 0.4]},
        sample={
            "beta": "uniform(0.1, 0.6)",
            "gamma": "uniform(0.1, 0.3)",
            "N": "uniform(500, 900)",
        },
        samples=60,
        along="off",
    )
    for table in (result.tables["grid"].query("gamma > 0"), result.tables["samples"]):
        assert table.r0.to_numpy() == approx((table.beta / table.gamma).to_numpy())
    assert "not defined at 3 of the 9 points" in result.warnings[0]
    prcc = result.summary()["prcc"]
    assert prcc["beta"] > 0.9 and prcc["gamma"] < -0.9 and abs(prcc["N"]) < 0.3
    loaded = load_result(result.save(tmp_path, formats=[]))
    assert loaded.summary() == result.summary()
    page = write_report(tmp_path).read_text(encoding="utf-8")
    assert page.count("<img") == 4 and "R0 = beta/gamma" in page and "finding bad" not in page


def test_r0_is_an_outcome_of_a_study():
    problem = models.seir(objective={"running": "I + 5000*u^2"})
    outcomes = {"R0": {"r0": "E, I"}, "proposed": {"r0": ""}, "worst": {"peak": "I"}}
    table = study(problem, vary={"beta": "0.2,0.5"}, outcomes=outcomes, jobs=1).scenarios
    assert list(table.R0) == approx(list(table.beta * 0.2 / (0.201 * 0.101)))
    assert table.worst.min() >= 5 and table.proposed.equals(table.R0)
    with pytest.raises(InputError, match="'X' is not a state"):
        study(problem, vary={"beta": "0.2,0.5"}, outcomes={"R0": {"r0": "X"}})


def test_the_command_and_its_rerun(command, tmp_path, monkeypatch):
    (tmp_path / "plan.csv").write_text("v\n" + "0.2\n" * 50)
    options = ["--control", "v=0.5", "--along", "plan.csv", "--vary", "v=0,0.2,0.5"]
    first = command("r0", "lockdown", *options, "--out", "out", "--json").json
    assert first["r0"] == approx(0.5 / (1 - exp(-0.5))) and first["indices"]["budget"] == 0
    assert {"curve.png", "effective.png", "r0.tex"} < {p.name for p in (tmp_path / "out").iterdir()}
    page = write_report("out").read_text(encoding="utf-8")
    words = shlex.split(html.unescape(re.search("<pre>pyomo-epi (.*?)</pre>", page)[1]))
    monkeypatch.chdir("out")
    assert command(*words, "--format", "none", "--json").json == first


def test_those_given_as_recovered_come_out_of_the_susceptible():
    problem = models.closed_sir("beta*S*I/(S + I + R)")
    result = r0(problem, disease_free={"R": 400})
    assert result.disease_free == {"S": 600, "I": 0, "R": 400} and not result.warnings
    assert result.r0 == approx(1.5)
    assert value_of(result.formula.replace("R", "200"), problem) == approx(2)
    (warning,) = r0(problem, disease_free={"S": 600}).warnings
    assert "add up to 600, where the initial ones add up to 1,000" in warning
    with pytest.raises(InputError, match="not so many"):
        r0(problem, disease_free={"R": 1001})


def test_the_effective_number_keeps_the_constant_controls():
    model = models.seir().to_dict()["model"]
    model["controls"]["spare"] = {"min": 0, "max": 1}
    result = r0(Problem(**model), control={"u": 0.03}, along="off")
    states = simulate(models.seir(), {"u": 0.03}).states[["S", "E", "I", "R"]]
    expected = 0.1 / (0.201 * 0.101) * states.S / states.sum(axis=1)
    assert result.tables["effective"].r_effective.to_numpy() == approx(expected.to_numpy())
    assert "with u = 0.03, so" in result.message


def test_joint_samples_are_drawn_as_whole_rows(command, tmp_path, monkeypatch):
    rows = "".join(f"{0.3 * k},{0.1 * k}\n" for k in range(1, 9))
    (tmp_path / "pairs.csv").write_text("beta,gamma\n" + rows)
    folder = r0(models.closed_sir(), sample=tmp_path / "pairs.csv").save("out", formats=[])
    assert load_result(folder).tables["samples"].r0.tolist() == approx([3] * 8)
    monkeypatch.chdir(folder)
    options = ["--sample", "joint.csv", "--sample", "N=uniform(500, 900)", "--samples", "6"]
    again = command("r0", "resolved-model.toml", *options, "--json").json
    assert again["sample"]["low"] == approx(3) and set(again["prcc"]) == {"beta", "gamma", "N"}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles_within_the_page_and_keeps_words_apart(tmp_path):
    b, g = (f"{word}_rate_of_the_model" for word in ("infection", "recovery"))
    many = {f"{b}{k}": 0.1 for k in range(12)}
    rates = {"I": f"size*({' + '.join(many)})*I*(1 - I) - {g}*I"}
    result = r0(ode({g: 0.2, "size": 2, **many}, {"I": 0.1}, rates, name="50% & {more}"))
    assert r"\mathrm{size}\," in result.formula_latex
    (tmp_path / "r0.tex").write_text(result.latex, encoding="utf-8")
    words = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "r0.tex"]
    run = subprocess.run(words, cwd=tmp_path, capture_output=True, check=False)
    assert run.returncode == 0 and b"Overfull" not in run.stdout


def test_a_negative_rate_does_not_pass_for_a_positive_one():
    result = r0(models.seir(), vary={"beta": [-0.5, 0.5, 1], "sigma": [-0.0005, 0.2, 0.3]})
    grid = result.tables["grid"]
    assert grid.r0.isna().equals((grid.beta < 0) | (grid.sigma < 0))
    assert "not defined at 5 of the 9" in result.warnings[0]


def test_each_hint_for_a_control_that_is_set_holds_it_constant(command):
    refusal = command("r0", "lockdown", "--set", "v=0.5").err
    assert "--control v=VALUE" in " ".join(refusal.split()) and "v.off" in refusal
    held = load("lockdown", {"v.off": 0.5})
    assert simulate(held).final == approx(simulate("lockdown", {"v": 0.5}).final)


@pytest.mark.parametrize(
    ("factor", "value"),
    [("floor(per/2)", 3), ("ceil(half)", 4), ("(1 + mod(t, per))", 4), ("(1 - u(t - per))", 1)],
)
def test_a_parameter_that_is_rounded_or_is_a_lag_stays_a_number(factor, value):
    problem = Problem(
        horizon=10,
        parameters={"b": 0.5, "g": 0.1, "per": 7, "half": "per/2"},
        states={"S": 0.99, "I": 0.01, "R": 0},
        controls={"u": {"min": 0, "max": 1}},
        flows={"infection": f"S -> I: b*{factor}*S*I", "recovery": "I -> R: g*I"},
    )
    result = r0(problem, infected=["I"], at=3)
    assert result.r0 == approx(5 * value)
    assert result.indices["b"] == approx(1)
    assert "b" in result.formula
    assert "per" not in result.formula
