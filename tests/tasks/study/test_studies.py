import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pyomo_epi import InputError, Problem, load, load_result, simulate, solve, study
from pyomo_epi.tasks.study.budget import budget_of
from pyomo_epi.tasks.study.economics import cost_effectiveness
from pyomo_epi.tasks.study.ensemble import ensemble_of
from pyomo_epi.tasks.study.statistics import bands, partial_rank_correlations
from pyomo_epi.tasks.study.values import expand, latin_hypercube
from tests.models import SIR_FILE, integrator, sir


def test_the_stock_study_has_three_optima_and_an_infeasible_row(command):
    assert (
        command("study", "sirs-isoperimetric", "--vary", "C=10,40,55,110", "--out", "s").code == 0
    )
    table = pd.read_csv("s/scenarios.csv")
    assert list(table.columns[:3]) == ["C", "status", "objective"]
    assert table.status.tolist() == ["optimal"] * 3 + ["infeasible"]
    assert table.objective[:3].tolist() == pytest.approx([2427.905336, 27227.7734, 221618.3443])
    assert table.shadow_price_stock[1] == pytest.approx(2503.995431)
    assert "57.152" in table.reason[3]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("10, 40,55", [10, 40, 55]),
        ("0.1:0.1:0.3", [0.1, 0.2, 0.3]),
        ("9:-4:0", [9, 5, 1]),
        ("linspace(0, 1, 3)", [0, 0.5, 1]),
        ("geomspace(1, 100, 3)", [1, 10, 100]),
        ("euler,rk4", ["euler", "rk4"]),
    ],
)
def test_lists_and_ranges(text, values):
    assert expand(text, "vary") == values


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "no scenarios"),
        ({"vary": {"bta": [1]}}, "Did you mean 'beta'?"),
        ({"vary": {"beta": "10:50:10"}}, "start:step:stop"),
        ({"vary": {"beta": "1,,2"}}, "missing"),
        ({"sample": {"beta": "unifrom(0, 1)"}}, "Did you mean 'uniform'?"),
        ({"sample": {"beta": "uniform(1, 0)"}}, "order and signs"),
        ({"sample": {"beta": "uniform(0, 1)"}, "vary": {"beta": [1]}}, "two places"),
        ({"vary": {"B": [1]}, "outcomes": {"x": {"total": "nw"}}}, "Did you mean 'new'?"),
        ({"vary": {"B": [1]}, "burden": "burdon"}, "Did you mean 'burden'?"),
        ({"vary": {"B": [1]}, "robust": True}, "needs 'sample'"),
        ({"scenarios": [{"name": "a"}, {"name": "a"}]}, "2 scenarios are called 'a'"),
        ({"scenarios": [{"drop": ["cap"]}]}, "no constraint 'cap'"),
    ],
)
def test_a_fault_of_the_whole_study_is_refused_before_it_runs(arguments, words):
    with pytest.raises(InputError) as caught:
        study(sir(), **arguments)
    assert words in str(caught.value)


def test_warm_starts_give_the_answers_of_separate_solves():
    result = study(sir(), vary={"beta": "0.4:0.05:0.6", "B": [1, 3]}, jobs=1)
    rows = result.scenarios
    alone = [solve(sir(parameters={"beta": r.beta, "B": r.B})).objective for r in rows.itertuples()]
    assert len(rows) == 10
    assert rows.warm_start.sum() >= 5
    assert rows.objective.tolist() == pytest.approx(alone, rel=1e-8)
    assert result.solution(3).objective == pytest.approx(alone[3])


def test_a_warm_start_is_kept_where_the_controls_are_loosely_determined():
    rows = study("dengue", vary={"b": [0.4, 0.41]}, jobs=1).scenarios
    assert rows.warm_start.iloc[-1]


def test_a_chain_of_warm_starts_does_not_stay_in_the_wrong_well():
    problem = integrator(
        {"running": "u^2/100", "final": "(x^2 - 1)^2 + tilt*x"}, parameters={"tilt": 0.1}
    )
    rows = study(problem, vary={"tilt": "0.3:-0.2:-0.3"}, jobs=1).scenarios
    assert np.sign(rows.final_x).tolist() == [-1, -1, 1, 1]


def test_a_failed_or_late_scenario_is_a_row_and_the_rest_go_on():
    rows = study(sir(), vary={"horizon": [5, 0.5], "beta": [0.5, "1/0"]}, jobs=1).scenarios
    assert rows.status.tolist() == ["optimal", "failed", "failed", "failed"]
    assert "whole number" in rows.reason[2]
    late = study(sir(), vary={"B": [1, 3]}, time_limit=1e-9).scenarios
    assert late.status.tolist() == ["timed_out"] * 2
    assert late.objective.isna().all()


def test_a_study_file_with_a_spreadsheet_and_its_own_scenarios(write):
    write("s/sir.toml", SIR_FILE + '[constraints]\nfuel = { total = "u <= 3" }\n')
    write(
        "s/rows.csv",
        "Plans\n\nScenario;BETA;drop;add\nfast;0,7;;\ncapped;;fuel;cap=path: I <= 0.05\n",
    )
    text = """
        model = "sir.toml"
        table = "rows.csv"
        [set]
        B = 3
        [[scenarios]]
        name = "idle"
        only = []
    """
    path = write("s/study.toml", text.replace("\n", "\r\n"), "utf-16")
    rows = study(path).scenarios.set_index("name")
    base = load(path.with_name("sir.toml"), {"B": 3})
    assert rows.objective.to_dict() == pytest.approx(
        {
            "idle": simulate(base).objective,
            "fast": solve(base.modified({"beta": 0.7})).objective,
            "capped": solve(base.modified(drop="fuel", add={"c": {"path": "I <= 0.05"}})).objective,
        }
    )
    assert rows.beta.tolist() == [0.5, 0.7, 0.5]


def test_a_study_files_fault_is_refused_at_its_line(write):
    with pytest.raises(InputError, match=r"s.toml:2: samples: Expected int"):
        study(write("s.toml", 'model = "lockdown"\nsamples = "many"\n'))


def test_strategies_cover_every_subset_with_the_named_outcomes():
    result = study("zone-strategies", jobs=1)
    rows = result.scenarios.set_index("strategy")
    assert len(rows) == 16
    expected = {"none": 38.0245695, "v": 11.42727584, "u+v+w+p": 7.546969196}
    assert rows.objective[list(expected)].to_dict() == pytest.approx(expected)
    states = solve(load("sirs-zones-effort", only="v")).states
    assert rows.infections["v"] == pytest.approx((states.I + states.Z_I)[:-1].sum())
    assert rows.peak_infected["v"] == pytest.approx(states.I.max())
    assert (rows.burden + rows.spending).tolist() == pytest.approx(rows.objective.tolist())
    assert result.tables["cost_effectiveness"].option[0] == "none"


def test_dominance_on_a_worked_example():
    table = cost_effectiveness(list("ABCDE"), [100, 90, 95, 85, 60], [0, 100, 150, 300, 500])
    assert table.dominance.tolist() == ["", "", "dominated", "extendedly dominated", ""]
    assert table.ICER.dropna().tolist() == pytest.approx([10, 400 / 30])
    assert table.ACER[1:].tolist() == pytest.approx([10, 30, 20, 12.5])


def test_of_the_cheapest_options_the_best_is_the_reference():
    table = cost_effectiveness(list("ABCD"), [100, 90, 95, 80], [0, 0, 5, 10])
    assert table.option.tolist() == list("BACD")
    assert table.dominance.tolist() == ["", "dominated", "dominated", ""]
    # What averts nothing has no cost for each unit averted, least of all a negative one.
    assert table.ACER.dropna().tolist() == [1]


@pytest.mark.parametrize("noise", list(itertools.product([-1e-7, 0, 1e-7], repeat=2)))
def test_noise_does_not_decide_dominance(noise):
    burdens = np.array([9, 9, 5, 5, 6, 5, 3, 1]) + noise[0] * np.array([0, 1, 0, 1, 0, -1, 1, 0])
    costs = np.array([0, 0, 2, 2, 2, 3, 4, 6]) + noise[1] * np.array([0, 1, 0, 1, -1, 0, 1, 0])
    table = cost_effectiveness(list("ABCDEFGH"), burdens, costs)
    assert table.option.tolist() == list("ABCDEFGH")
    verdicts = ["", "same as A", "", "same as C", "dominated", "dominated", "", ""]
    assert table.dominance.tolist() == verdicts


def test_a_constant_in_every_burden_hides_no_difference():
    table = cost_effectiveness(list("AB"), [1e7 + 50, 1e7], [0, 100])
    assert table.ICER[1] == 2


def test_a_control_that_is_never_used_makes_no_new_strategy():
    problem = sir(
        controls={"v": {"min": 0, "max": 0.5}},
        definitions={"new": "(1 - u - v/2)*beta*S*I"},
        objective={"running": "I + u^2 + 2*v"},
    )
    result = study(problem, strategies=True, jobs=1)
    verdicts = result.tables["cost_effectiveness"].set_index("option").dominance.to_dict()
    assert verdicts == {"none": "", "v": "same as none", "u": "", "u+v": "same as u"}
    assert "u+v" not in result.message


def test_one_option_can_extendedly_dominate_several():
    table = cost_effectiveness(list("ABCD"), [100, 90, 80, 0], [0, 100, 220, 300])
    assert table.dominance.tolist() == ["", "extendedly dominated", "extendedly dominated", ""]
    assert table.ICER.dropna().tolist() == [3]


@pytest.mark.parametrize("seed", range(20))
def test_the_frontier_holds_the_options_that_some_price_makes_best(seed):
    burdens, costs = np.random.default_rng(seed).random((2, 12))
    table = cost_effectiveness(range(12), burdens, costs)
    frontier = table[table.dominance == ""]
    prices = np.geomspace(1e-5, 1e5, 20_001)
    best = np.argmin(costs + prices[:, None] * burdens, axis=1)
    assert frontier.option.tolist() == list(dict.fromkeys(best))
    assert frontier.ICER[1:].tolist() == pytest.approx(prices[1:][np.diff(best) != 0], rel=2e-3)


def test_the_budget_curve_and_the_point_where_more_stops_helping():
    problem = integrator(
        {"running": "(u - 1)^2"}, 4, parameters={"C": 1}, constraints={"c": {"total": "u <= 2*C"}}
    )
    result = study(problem, vary={"C": [0.5, 1, 3]})
    assert result.saturation == pytest.approx(2)
    assert result.tables["budget"].objective.tolist() == pytest.approx([2.25, 1, 0], abs=1e-8)
    assert result.tables["budget"].shadow_price.tolist() == pytest.approx([-3, -2, 0], abs=1e-6)
    assert "budget" not in study(sir(), vary={"B": [1, 2]}).tables


@pytest.mark.parametrize(
    ("limit", "point", "helps"),
    [("u == C", 4, False), ("u >= C", 4, False), ("u <= 6 - C", 2, False), ("u >= 6 - C", 2, True)],
)
def test_more_stops_helping_only_where_more_helps(limit, point, helps):
    constraints = {"c": {"total": limit}}
    problem = integrator({"running": "(u - 1)^2"}, 4, parameters={"C": 1}, constraints=constraints)
    result = study(problem, vary={"C": [1, 5]})
    assert result.saturation == (pytest.approx(point) if helps else None)
    assert ("stops helping" in result.message) == helps
    assert f"C = {point}" in result.message


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_samples_that_overflow_raise_no_numpy_warning():
    problem = Problem(
        horizon=4,
        parameters={"a": 1},
        states={"x": 1},
        controls={"u": {"min": 0, "max": 1}},
        next={"x": "exp(a*x) - u"},
        objective={"running": "u^2", "final": "x"},
    )
    result = study(problem, set={"a": 0.1}, sample={"a": "uniform(0, 3)"}, samples=3, robust=True)
    assert "failed" in set(result.scenarios.status)
    assert "There is no one plan" in result.message


def test_a_path_limit_saturates_at_its_highest_step():
    problem = integrator(
        {"running": "(u - t/2)^2"}, 4, parameters={"C": 1}, constraints={"c": {"path": "u <= C"}}
    )
    assert study(problem, vary={"C": [1]}).saturation == pytest.approx(1.5)


@pytest.mark.parametrize("limit", ["C^2", "C*(1 + t)"])
def test_a_limit_that_does_not_move_in_proportion_is_no_budget(limit):
    constraints = {"c": {"path": f"u <= {limit}"}}
    problem = integrator({"running": "(u - 2)^2"}, 2, parameters={"C": 1}, constraints=constraints)
    assert budget_of(problem, "C") is None


def test_effort_is_the_integral_of_the_distance_from_off():
    problem = Problem(
        horizon=4,
        dt=0.5,
        states={"x": 0},
        controls={"u": {"min": 0, "max": 1, "off": 1}},
        rates={"x": "u"},
        objective={"running": "(u - 0.25)^2"},
    )
    assert study(problem, strategies=True).scenarios.effort.tolist() == pytest.approx([0, 1.5])


def test_a_study_says_in_which_scenarios_the_step_is_too_coarse():
    problem = Problem(
        horizon=4,
        dt=1,
        parameters={"a": 0.1},
        states={"x": 1},
        controls={"u": {"min": 0, "max": 1}},
        rates={"x": "-a*x"},
        objective={"running": "x + u^2"},
    )
    result = study(problem, vary={"a": [0.1, 2]})
    # One RK4 step of x' = -2x multiplies x by 1/3, and the ODE by exp(-2).
    assert result.scenarios.step_error.tolist() == pytest.approx([0, 1 / 3 - np.exp(-2)], abs=1e-5)
    assert "too coarse in 1 scenario" in result.message
    assert result.scenarios.reason.str.contains("too long").tolist() == [False, True]
    assert result.solution(1).warnings
    assert "coarse" not in study(problem, vary={"a": [0.1]}).message


def test_bands_are_the_quantiles_that_they_are_named_for():
    (row,) = bands([{"x": np.array([value])} for value in range(101)]).to_numpy().tolist()
    assert row[2:] == pytest.approx([5, 25, 50, 75, 95])


def test_the_bands_of_a_dated_model_have_dates():
    problem = integrator({"final": "(x - a)^2"}, parameters={"a": 0.5}, start="2021-01-31")
    tables = study(problem, sample={"a": "uniform(0.2, 1)"}, samples=2, robust=True, jobs=1).tables
    for name in ("bands", "plan_bands"):
        dates = tables[name].query("step == 1").date
        assert set(dates) == {pd.Timestamp("2021-02-01")}


def test_a_latin_hypercube_fills_each_band_once_and_follows_its_seed():
    laws = {"a": "uniform(2, 4)", "b": "loguniform(1, 1e10)"}
    draws = pd.DataFrame(latin_hypercube(laws, 10, 5, str))
    assert (
        sorted(((draws.a - 2) * 5).astype(int))
        == sorted(np.log10(draws.b).astype(int))
        == list(range(10))
    )
    assert (
        latin_hypercube(laws, 10, 5, str)
        == draws.to_dict("records")
        != latin_hypercube(laws, 10, 6, str)
    )


def test_partial_rank_correlations_match_the_precision_matrix():
    inputs = pd.DataFrame(np.random.default_rng(0).random((60, 3)), columns=list("abc"))
    outputs = pd.DataFrame({"y": np.exp(3 * inputs.a) - 4 * inputs.b})
    precision = np.linalg.inv(pd.concat([inputs, outputs], axis=1).corr("spearman"))
    expected = -precision[-1, :3] / np.sqrt(np.diag(precision)[:3] * precision[-1, -1])
    assert partial_rank_correlations(inputs, outputs).prcc.tolist() == pytest.approx(expected)


def test_a_prccs_p_value_is_two_sided_and_counts_the_other_inputs():
    table = pd.DataFrame(np.random.default_rng(1).random((15, 3)), columns=list("aby"))
    alone = partial_rank_correlations(table[["a"]], table[["y"]])
    assert alone.p_value[0] == pytest.approx(stats.spearmanr(table.a, table.y).pvalue)
    # With other inputs it is the t-test of that input's coefficient in the regression on ranks.
    design = np.column_stack([table[["a", "b"]].rank(), np.ones(15)])
    slopes, (squares,), *_ = np.linalg.lstsq(design, table.y.rank())
    scores = slopes / np.sqrt(squares / 12 * np.diag(np.linalg.inv(design.T @ design)))
    both = partial_rank_correlations(table[["a", "b"]], table[["y"]])
    assert both.p_value.tolist() == pytest.approx(stats.f.sf(scores[:2] ** 2, 1, 12))


def test_one_plan_minimises_the_mean_and_keeps_every_samples_constraint(tmp_path):
    problem = integrator(
        {"final": "(x - 2*a)^2"},
        parameters={"a": 0.5, "room": 9},
        constraints={"c": {"final": "x <= a + room"}},
    )
    design = {"sample": {"a": "uniform(0.2, 1)"}, "samples": 20, "robust": True, "jobs": 1}

    def plans(result):
        return result.tables["plan_controls"].set_index("plan").u

    loose = study(problem, **design)
    assert plans(loose).to_dict() == pytest.approx(
        {"nominal": 1, "robust": 2 * loose.scenarios.a.mean()}
    )
    tight = study(problem, set={"room": 0}, out=tmp_path, **design)
    assert plans(tight).to_dict() == pytest.approx(
        {"nominal": 0.5, "robust": tight.scenarios.a.min()}
    )
    breaking = tight.tables["plans"].set_index("plan").share_breaking
    assert breaking["nominal"] == pytest.approx(0.375, abs=0.006)
    assert breaking["robust"] <= 0.05
    assert not set(tight.tables["plan_trials"].sampled_a) & set(tight.scenarios.a)
    median = tight.tables["bands"].set_index(["variable", "step"])["median"]
    assert median["x", 1] == pytest.approx(tight.scenarios.a.median())
    assert load_result(tmp_path).tables.keys() == tight.tables.keys()


def test_a_robust_study_says_which_constraints_a_plan_breaks():
    # The nominal plan is u = 0.5, so x = a/2 is past 0.4 for a > 0.8, and below 0.05 for a < 0.1.
    problem = Problem(
        horizon=1,
        parameters={"a": 0.5},
        states={"x": {"initial": 0.1, "min": 0.05}},
        controls={"u": {"min": 0, "max": 9}},
        next={"x": "a*u"},
        objective={"running": "(u - 0.5)^2"},
        constraints={"cap": {"final": "x <= 0.4"}, "idle": {"total": "u <= 20"}},
    )
    result = study(problem, sample={"a": "uniform(0, 1)"}, samples=2, robust=True, jobs=1)
    shares = result.tables["plans"].set_index("plan").filter(like="share").loc["nominal"]
    expected = {"": 0.3, "_cap": 0.2, "_idle": 0, "_bounds_of_x": 0.1}
    assert shares.rename(lambda name: name.removeprefix("share_breaking")).to_dict() == (
        pytest.approx(expected, abs=0.006)
    )
    account = result._account()
    assert "the constraint cap in 20.0%" in account.paragraphs[0]
    assert "the bounds of x in 10.0%" in account.paragraphs[0]
    assert "share that breaks cap" in account.sheets[0].header
    assert "idle" not in " ".join([account.paragraphs[0], *account.sheets[0].header])


@pytest.mark.parametrize(
    "problem",
    [
        load("regional-vaccine", {"horizon": 9}),
        load("grid-sir", {"horizon": 9, "M": 4}),
        sir(
            sets={"k": [1, 2]},
            parameters={"twice": "2*beta"},
            states={"x[k]": [3, 4], "S": {"initial": "twice", "min": -np.inf}},
            next={"x[j]": "x [j]*twice² if t > beta else 1"},
            objective={"final": "x[2] + S"},
        ),
    ],
    ids=repr,
)
def test_an_ensemble_is_the_mean_of_its_samples(problem):
    draws = [{"beta": problem.parameters["beta"] * factor} for factor in (0.8, 1.3)]
    controls = solve(problem)
    alone = [simulate(problem.modified(draw), controls).objective for draw in draws]
    assert simulate(ensemble_of(problem, draws), controls).objective == pytest.approx(
        np.mean(alone)
    )


def test_burden_keeps_each_scenarios_dynamics_and_the_base_weights():
    problem = sir(parameters={"A": 1}, objective={"running": "A*new + B/2*u^2"})
    rows = study(problem, vary={"beta": [0.4, 0.6], "A": [1, 7]}, only=[], jobs=1).scenarios
    assert rows.burden.tolist() == pytest.approx((rows.objective / rows.A).tolist())
    assert rows.burden.tolist() == pytest.approx((0.99 - rows.final_S).tolist())


def test_maximising_the_negative_gives_the_same_cost_effectiveness():
    mirrored = sir(objective={"running": "-I - B/2*u^2", "maximize": True})
    first, second = (study(one, strategies=True).tables for one in (sir(), mirrored))
    pd.testing.assert_frame_equal(first["cost_effectiveness"], second["cost_effectiveness"])
    assert second["cost_effectiveness"].averted[1] > 0


@pytest.mark.parametrize("name", ["strategy", "status", "name", "reason"])
def test_a_parameter_named_like_a_column_keeps_its_values(name):
    problem = sir(parameters={name: 2, "B": name})
    result = study(problem, vary={name: [1, 3]}, strategies=True, jobs=1)
    assert result.scenarios[f"set_{name}"].tolist() == [1, 1, 3, 3]
    assert result.tables["cost_effectiveness"].dominance.tolist() == [""] * 4


@pytest.mark.parametrize("name", ["step", "plan", "variable", "scenario"])
def test_a_control_named_like_a_column_keeps_its_values(name):
    problem = sir(controls={name: {"min": 0.5, "max": 0.5}}, horizon=5)
    for design, table in (
        ({"vary": {"B": [1, 2]}}, "scenario_controls"),
        ({"sample": {"B": "uniform(1, 2)"}, "samples": 2, "robust": True}, "plan_controls"),
    ):
        result = study(problem, **design)
        assert set(result.tables[table][name]) == {0.5}
        assert result.figures()


def test_an_outcome_that_is_not_finite_is_remarked_on():
    result = study(sir(), strategies=True, outcomes={"x": {"total": "log(I - 1)"}}, burden="x")
    assert set(result.scenarios.reason) == {"The outcome 'x' is not finite."}
    assert "trade_off" not in result.figures()


def test_a_study_over_data_files_runs_again_from_its_folder(command, write):
    write("m.toml", SIR_FILE.replace("beta = 0.5", '"beta[t]" = { file = "beta.csv" }'))
    for name, value in (("beta", 0.5), ("fast", 0.7)):
        write(f"{name}.csv", "beta\n" + f"{value}\n" * 40)
    command(
        "study", "m.toml", "--vary", "beta.csv=beta.csv,fast.csv", "--out", "s", "--format", "none"
    )
    expected = [solve(sir(parameters={"beta": beta})).objective for beta in (0.5, 0.7)]
    assert study("s/resolved-study.toml").scenarios.objective.tolist() == pytest.approx(expected)
