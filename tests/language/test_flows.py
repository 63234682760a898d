"""[flows] and `S(t + 1)`: both are rewritten when a model is read, so every command takes them."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import pyomo_epi as epi
from pyomo_epi import InputError, Problem

COMMON = {
    "parameters": {"Lambda": 0.02, "mu": 0.02, "beta": 0.6, "gamma": 0.2, "flows": 2},
    "states": {"S": 0.9, "I": 0.1, "C": 0},
    "controls": {"u": {"min": 0, "max": 0.5}},
    "objective": {"running": "infection + flows*u^2"},
    "constraints": {"cases": {"total": "infection <= 5"}},
    "labels": {"infection": "New cases"},
}
FLOWS = {
    "births": "-> S: Lambda",
    "infection": "S → I: (1 - u)*beta*S*I",
    "deaths": "S -> : mu*S",
    "removal": "I->:(gamma + mu)*I",
}
RATES = {"S": "Lambda - infection - mu*S", "I": "infection - (gamma + mu)*I", "C": "I"}


def both_ways(kind):
    """One model in the new spelling, and in plain definitions and equations."""
    plain = COMMON | {"definitions": {"infection": "(1 - u)*beta*S*I"}}
    steps = {name: f"{name} + {rate}" for name, rate in RATES.items()}
    if kind == "rates":
        span = {"duration": 6, "dt": 1}
        new = Problem(**COMMON, **span, flows=FLOWS, rates={"C": "I"})
        return new, Problem(**plain, **span, rates=RATES)
    if kind == "steps":
        new = Problem(**COMMON, horizon=6, flows=FLOWS, next={"C": "C + I"})
        return new, Problem(**plain, horizon=6, next=steps)
    new = Problem(**COMMON, horizon=6, flows=FLOWS | {"count": "-> C: I(t + 1)"})
    return new, Problem(**plain, horizon=6, next=steps | {"C": f"C + {steps['I']}"})


DATA = pd.DataFrame({"t": [1, 2, 3, 4, 5], "y": [0.06, 0.07, 0.085, 0.09, 0.1]})
SAMPLE = {"sample": {"beta": "uniform(0.5, 0.7)"}, "samples": 2, "robust": True, "jobs": 1}
ANSWERS = {
    "solve": lambda m: epi.solve(m).objective,
    "compare": lambda m: epi.compare(m).best.objective,
    "validate": lambda m: epi.validate(m, {"u": 0.1}).gap,
    "stored": lambda m: epi.simulate(Problem.from_dict(m.to_dict())).final,
    "definitions": lambda m: list(epi.simulate(m).definitions.infection[:-1]),
    "derive": lambda m: len(epi.derive(m).summary()["adjoint"]),
    "r0": lambda m: epi.r0(m).r0,
    "equilibria": lambda m: [
        x for one in epi.equilibria(m).equilibria for x in one.states.values() if x is not None
    ],
    "fit": lambda m: (
        epi.fit(
            m,
            DATA,
            observe={"y": "flow: infection"},
            estimate={"beta": (0.1, 1)},
            starts=1,
            samples=10,
        ).problem.parameters
    ),
    "burden": lambda m: list(epi.study(m, strategies=True, jobs=1).scenarios.burden),
    "robust": lambda m: list(epi.study(m, **SAMPLE).tables["plan_trials"].objective),
    "pyomo": lambda m: m.to_pyomo().nconstraints(),
}


@pytest.mark.parametrize("kind", ["rates", "steps", "next value"])
@pytest.mark.parametrize("task", ANSWERS)
def test_every_command_gives_the_answer_of_the_equations(kind, task):
    new, plain = map(ANSWERS[task], both_ways(kind))
    assert new == pytest.approx(plain, rel=1e-6)


def test_indexed_flows_follow_scipy():
    m = np.array([[0, 0.1, 0.2], [0.3, 0, 0], [0.05, 0.1, 0]])
    problem = Problem(
        duration=5,
        dt=0.05,
        sets={"region": ["a", "b:1", "c->d"], "coast": {"of": "region", "members": ["c->d", "a"]}},
        parameters={"m[r in region, s in region]": m},
        states={"S[region]": [1, 2, 3], "I[s in region]": 0.1, "V[r in coast]": 0, "D": 0},
        flows={
            "infection[r]": "S[r] -> I[r]: 0.3*S[r]*I[r]",
            "move[r, s]": "S[r] -> S[s]: m[r,s]*S[r]",
            "doses[r in coast]": "S[r] -> V[r]: 0.1*S[r]",
            "deaths[region]": "I[region] -> D: 0.2*I[region]",
            "transfer": "I['b:1'] -> I['c->d']: 0.4*I['b:1']",
            "imports[r]": "-> I[r]: 0.01",
        },
    )

    def rates(_, x):
        S, I = x[:3], x[3:6]
        new, doses = 0.3 * S * I, 0.1 * S * (1, 0, 1)
        dI = new - 0.2 * I + 0.4 * I[1] * np.array([0, -1, 1]) + 0.01
        return [*(m.T @ S - m.sum(1) * S - new - doses), *dI, doses[2], doses[0], 0.2 * I.sum()]

    true = solve_ivp(rates, (0, 5), [1, 2, 3, 0.1, 0.1, 0.1, 0, 0, 0], rtol=1e-10, atol=1e-12)
    assert list(epi.simulate(problem).final.values()) == pytest.approx(true.y[:, -1], rel=1e-6)


def decay(**entries):
    return Problem(states={"X": 1}, flows={"loss": "X -> : X/2"}, **entries)


@pytest.mark.parametrize(
    ("span", "changes", "final"),
    [
        ({"horizon": 2}, {}, 0.25),
        ({"horizon": 2}, {"horizon": 3}, 0.125),
        ({"horizon": 2, "parameters": {"dt": 0.1, "duration": 7}}, {"dt": 0.2}, 0.25),
        ({"duration": 2}, {}, np.exp(-1)),
        ({"horizon": 20, "dt": 0.1}, {}, np.exp(-1)),
        ({"horizon": 20, "dt": 0.1}, {"duration": 4, "horizon": 50}, np.exp(-2)),
        ({"duration": 2}, {"dt": 0.1, "horizon": 40}, np.exp(-2)),
        ({"duration": 2}, {"dt": 0.5, "scheme": "euler"}, 0.75**4),
    ],
)
def test_the_time_span_says_whether_flows_are_rates(span, changes, final):
    assert epi.simulate(decay(**span).modified(changes)).final["X"] == pytest.approx(final, 1e-6)


def test_set_does_not_turn_amounts_into_rates():
    with pytest.raises(InputError, match="amounts per step"):
        decay(horizon=2).modified({"dt": 0.5})
    with pytest.raises(InputError, match="'duration = 120' if the flows are rates"):
        decay()


def test_a_child_replaces_and_adds_flows_but_cannot_lose_one(write, command):
    write("a.toml", 'horizon = 1\nstates.X = 1\nparameters.b = 3\nflows.loss = "X -> : X/2"')
    child = write("b.toml", 'extends = "a.toml"\nflows = { loss = "X -> : X/4", b = "-> X: 1" }')
    assert command("simulate", child, "--show", "loss", "--out", "out").code == 0
    assert epi.simulate("out/resolved-model.toml").final == {"X": 1.75}
    for section in ("definitions", "parameters"):
        with pytest.raises(InputError, match=r'declared .* loss = "X -> : RATE" under \[flows\]'):
            epi.load(write("c.toml", f'extends = "a.toml"\n{section}.loss = "0"'))


def regional(**sections):
    return Problem(
        sets={"region": ["a", "b"], "coast": {"of": "region", "members": ["a"]}, "age": [1, 2]},
        states={"S[r in region]": 1, "V[r in coast]": 0},
        controls={"u": {"min": 0, "max": 1}},
        **{"horizon": 2} | sections,
    )


@pytest.mark.parametrize(
    ("key", "flow", "message"),
    [
        ("f", "S*2", "FROM -> TO: RATE"),
        ("f", 3, "FROM -> TO: RATE"),
        ("f[r]", "S[r] -> V[r] -> S[r]: 1", "one arrow"),
        ("f", "-> : 1", "two ends are the same"),
        ("f[r]", "S[r] + V[r] -> : 1", "one state"),
        ("f[r]", "S[r] -> :", "expression ends"),
        ("f[r]", "s[r] -> : 1", "Did you mean 'S'"),
        ("f", "S -> : 1", "'S' is indexed by region"),
        ("f", "S[r] -> : 1", "'r' is not an index here"),
        ("f", "S['c'] -> : 1", "'c' is not a member of region"),
        ("f", "-> V['b']: 1", "'b' is not a member of coast"),
        ("f[r]", "S[r] -> V[r]: 1", "write r in coast"),
        ("f[a in age]", "S[a] -> : 1", "'a' runs over age"),
        ("f[r]", "S[r] -> : k*S[r]", "Unknown name 'k'.*\n.*\n {14}\\^"),
        ("f[r]", "S[r] -> : S[r](t + 1)", r"cycle: .*S\(t \+ 1\)"),
    ],
)
def test_a_faulty_flow_is_refused_by_name(key, flow, message):
    with pytest.raises(InputError, match=message) as caught:
        regional(flows={key: flow, "g[r in coast]": "S[r] -> V[r]: 0"})
    assert "[flows] f" in str(caught.value) or "cycle" in message


def test_a_state_has_flows_or_an_equation():
    flows = {"f[r]": "S[r] -> : 1"}
    with pytest.raises(InputError, match="both this equation and the flow 'f'"):
        regional(flows=flows, next={"S[r]": "S[r]", "V[r]": 0})
    with pytest.raises(InputError, match=r"'V' is in no flow, and has no equation under \[next\]"):
        regional(flows=flows)


IN_TURN = {
    "horizon": 100,
    "parameters": {"Lam": 10, "beta": 0.5, "mu": 0.01, "d": 0.02, "r": 0.1},
    "states": {"S": 950, "I": 50, "R": 0},
    "controls": {"u": {"min": 0, "max": 0.3}},
    "definitions": {"N": "S + I + R"},
    "next": {
        "S": "Lam + (1 - mu)*S - beta*S*I/N - u*S",
        "I": "beta*S(t + 1)*I/N + (1 - mu - d - r)*I",
        "R": "r*I(t + 1) + (1 - mu)*R + u*S(t + 1)",
    },
    "objective": {"running": "I + 1000*u^2", "final": "I"},
}


def test_states_updated_in_turn():
    problem = Problem(**IN_TURN)
    # From a separate statement of the problem in CasADi.
    assert epi.solve(problem).objective == pytest.approx(2121.31779, rel=1e-8)
    assert epi.r0(problem).r0 == pytest.approx(0.5 / 0.13)
    assert "beta*I*S(t + 1)/N" in [flow["rate"] for flow in epi.check(problem).summary()["flows"]]


def test_next_values_take_indices_and_leave_the_models_names_alone():
    problem = regional(
        definitions={"S_next": 100, "total": "sum(S[j](t + 1) for j in region)"},
        next={"V[r]": "total + S['b'](t + 2 - 1) + S_next", "S[s]": "S[s]*(2 if s == 'a' else 3)"},
    )
    assert epi.simulate(problem).final == {"S[a]": 4, "S[b]": 9, "V[a]": 13 + 9 + 100}


@pytest.mark.parametrize(
    ("S", "V", "more", "message"),
    [
        ("V['a'](t + 1)", "S[r](t + 1)", {}, r"cycle: .\(t \+ 1\) -> .\(t \+ 1\) -> .\(t \+ 1\)"),
        ("1", "S[r](t + 2)", {}, r"next one, S\(t \+ 1\)"),
        ("1", "d", {"definitions": {"d": "S['a'](t + 2)"}}, r"\[definitions\] d: The only later"),
        ("1", "u(t + 1)", {}, "'u' is a control"),
        ("1", "S[r](t + 1)", {"duration": 2}, "An ODE cannot use a later value"),
        ("1", "1", {"objective": {"final": "S['a'](t + 1)"}}, r"only under \[next\]"),
    ],
)
def test_other_later_values_are_refused(S, V, more, message):
    with pytest.raises(InputError, match=message):
        regional(**{"rates" if "duration" in more else "next": {"S[r]": S, "V[r]": V}}, **more)


@pytest.mark.parametrize(
    ("entries", "place"),
    [
        ({"objective": {"final": "2*y"}}, r"\[objective\] final"),
        ({"constraints": {"end": {"final": "y <= 1"}}}, r"\[constraints\] end"),
    ],
)
def test_nothing_final_reads_the_step_after_the_last(entries, place):
    model = {"horizon": 2, "definitions": {"x": "X(t + 1)", "y": "x"}}
    with pytest.raises(InputError, match=rf"{place}.*'y' uses X\(t \+ 1\)"):
        decay(**model, **entries)
    assert epi.simulate(decay(**model, objective={"running": "y"})).objective == 0.5 + 0.25


def test_the_hints_lead_from_an_implicit_flow_to_its_model():
    model = {"horizon": 1, "states": {"S": 0.8, "I": 0.5}}
    flows = {"infection": "S -> I: 2*S(t + 1)*I"}
    with pytest.raises(InputError, match="'dt' or 'duration' that makes these flows an ODE"):
        Problem(**model, dt=0.5, flows=flows)
    with pytest.raises(InputError, match=r"Solve for S\(t \+ 1\).*\[next\].*ends of the flows"):
        Problem(**model, flows=flows)
    solved = Problem(**model, next={"S": "S/(1 + 2*I)"}, flows={"infection": "-> I: 2*S(t + 1)*I"})
    assert epi.simulate(solved).final == pytest.approx({"S": 0.4, "I": 0.9})
