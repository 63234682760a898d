"""The flows that are found in equations: as a modeller would draw them, and adding up exactly."""

import itertools
import random
import subprocess
import sys

import numpy as np
import pytest

import pyomo_epi as epi
from pyomo_epi.ir.tape import TapeWriter
from pyomo_epi.language.indexing import check_names
from pyomo_epi.language.parser import parse_expression
from pyomo_epi.model.declarations import Expression, Formula, Index
from pyomo_epi.model.model import Time
from pyomo_epi.model.steps import rewrite_steps
from pyomo_epi.problem import model_of

PARAMETERS = {
    **{"beta": 0.5, "mu": 0.02, "sigma": 0.3, "p": 0.6, "f": 0.1, "xi": 0.07, "D": 8, "K": 3},
    **{"gamma": "1/D", "k": "gamma + mu"},
    "m[r in region, s in region]": [[0, 0.1, 0.2], [0.3, 0.05, 0], [0.02, 0.04, 0]],
    "out[r]": "sum(m[r,s] for s in region)",
    "w[r in region]": [0.1, 0.2, 0.3],
}
SETS = {
    "region": ["a", "b", "c"],
    "coast": {"of": "region", "members": ["a", "c"]},
    "cell": {"grid": [2, 3], "neighbours": "von-neumann"},
}


def build(states, is_continuous=True, **sections):
    return epi.Problem(
        **({"duration": 4, "dt": 0.5} if is_continuous else {"horizon": 4}),
        sets=SETS,
        parameters=PARAMETERS,
        states={key: 0.1 * (at + 1) for at, key in enumerate(states)},
        controls={"u": {"min": 0, "max": 1}, "v[r in coast]": {"min": 0, "max": 1}},
        **sections,
    )


def from_equations(text):
    """`S = ...` is a rate, `S <- ...` a next value and `N := ...` a definition."""
    sections = {}
    for line in text.split(";"):
        sign = next(sign for sign in (" := ", " <- ", " = ") if sign in line)
        key, value = line.strip().split(sign)
        section = {" := ": "definitions", " <- ": "next", " = ": "rates"}[sign]
        sections.setdefault(section, {})[key] = value
    keys = sections.get("rates") or sections["next"]
    states = [key.replace("[r]", "[r in region]").replace("[c]", "[c in cell]") for key in keys]
    return build(states, "rates" in sections, **sections)


def from_flows(like, flows):
    """A model with the states and the definitions of another, and these flows by key."""
    model = like.to_dict()["model"]
    model = {key: value for key, value in model.items() if key not in ("rates", "next", "flows")}
    return epi.Problem(**model, flows=flows)


def point_of(model, t):
    def draw(block, *seed):
        generator = random.Random(repr((block.name, seed)))
        return np.array([[generator.uniform(0.1, 1) for _ in range(block.size)]])

    blocks = {block.name: block for block in (*model.states, *model.inputs)}
    values = {name: draw(block) for name, block in blocks.items()}
    return values, model.at(
        TapeWriter(1), Time.of(t), values, past=lambda name, lag: draw(blocks[name], lag)
    )


def moved(problem, t=1):
    """What the flows that `check` prints move between single entries, at an arbitrary point."""
    model, total = model_of(problem), {}
    point = point_of(model, t)[1]
    for flow, printed in zip(model.flows, epi.check(problem).summary()["flows"], strict=True):
        rates = point.evaluate(flow.rate)
        indices = tuple(itertools.starmap(Index, printed["indices"].items()))
        if "t + 1" not in printed["rate"]:
            formula = Formula(printed["rate"], "", parse_expression(printed["rate"]))
            check_names(model, formula, set(printed["indices"]))
            again = point.evaluate(Expression(formula, indices, formula.tree))
            assert again == pytest.approx(rates, rel=1e-12)
        members = itertools.product(*(model.sets[index.over].labels for index in indices))
        for labels, rate in zip(members, np.ravel(rates), strict=True):
            bound = dict(zip(printed["indices"], labels, strict=True))
            ends = tuple(
                end and (end.name, *(bound.get(i) or i.text for i in end.indices))
                for end in (flow.source, flow.target)
            )
            if rate and ends[0] != ends[1]:
                total[ends] = total.get(ends, 0) + rate
    return total


def assert_adds_up(problem):
    model = model_of(problem)
    for t in (1, 3):
        (values, point), flows = point_of(model, t), moved(problem, t)
        for block, side in zip(model.states, point.rhs(), strict=True):
            change = side if model.is_continuous else side - values[block.name]
            entries = itertools.product([block.name], *(over.labels for over in block.sets))
            net = [
                sum(rate * ((to == one) - (of == one)) for (of, to), rate in flows.items())
                for one in entries
            ]
            assert net == pytest.approx(np.ravel(change), rel=1e-9, abs=1e-10)


CONTACT = "beta*S[r]*sum(m[r,s]*I[s] for s in region)"
DEATHS = "S -> : mu*S; I -> : mu*I; R -> : mu*R"
DRAWN = {
    "S <- S*(1 - beta*I); I <- I*(1 + beta*S - gamma)": "S -> I: beta*S*I; I -> : gamma*I",
    "I = -(gamma + mu)*I; R = gamma*I": "I -> R: gamma*I; I -> : mu*I",
    "I = -k*I; R = I/D": "I -> R: gamma*I; I -> : mu*I",
    "I = -0.15*I; R = 0.1*I": "I -> R: 0.1*I; I -> : 0.05*I",
    "I <- 0.7*I; R <- R + 0.1*I; X <- X + I/5": "I -> R: 0.1*I; I -> X: 0.2*I",
    "I = -I/3; R = 0.333333333333*I": "I -> R: I/3",
    "E = -sigma*E; I = p*sigma*E; A = (1 - p)*sigma*E": (
        "E -> I: p*sigma*E; E -> A: (1 - p)*sigma*E"
    ),
    "E = -0.2*E; I = p*E/5; A = (1 - p)*E/5": "E -> I: p*E/5; E -> A: (1 - p)*E/5",
    "E = -sigma*E; I = p*sigma*E": "E -> I: p*sigma*E; E -> : (1 - p)*sigma*E",
    "I = -gamma*I; R = (1 - f)*gamma*I": "I -> R: (1 - f)*gamma*I; I -> : f*gamma*I",
    "S = -(1 - u)*beta*S*I; I = beta*S*I - u*I*S*beta": "S -> I: (1 - u)*beta*S*I",
    "S = -(beta - u)*S*I; I = (beta - u)*S*I": "S -> I: (beta - u)*S*I",
    "S = -(K - 1)*mu*S*I; I = (K - 1)*mu*S*I": "S -> I: (K - 1)*mu*S*I",
    "S = -beta*S*I*(1 - I/K); I = beta*S*I - beta*S*I^2/K": "S -> I: beta*S*I*(1 - I/K)",
    "S = 0.1*I - 0.3*S*I; I = 0.3*S*I - 0.1*I": "S -> I: 0.3*S*I; I -> S: 0.1*I",
    "N := S + I; S = -beta*S*I/N; I = S/(I + S)*I*beta": "S -> I: beta*S*I/N",
    "force := beta*I/(2*K); S = -force*S; I = 0.5*S*I*beta/K": "S -> I: force*S",
    "I = -gamma*I; R = gamma*I; W = xi*I - mu*W": "I -> R: gamma*I; -> W: xi*I; W -> : mu*W",
    "I = -0.1*I; W = xi*I - W": "I -> : 0.1*I; -> W: xi*I; W -> : W",
    "I = -0.1*I - W*I; W = 0.05*I; R = 0.1*I": "I -> R: 0.1*I; -> W: 0.05*I; I -> : W*I",
    "I = -gamma*I; V = K*gamma*I": "I -> : gamma*I; -> V: K*gamma*I",
    "C = beta*S*I; S = -beta*S*I; I = beta*S*I": "S -> I: beta*S*I; -> C: beta*S*I",
    "Z = -u*S; S = 10 - u*S; V = u*S": "S -> V: u*S; Z -> : u*S; -> S: 10",
    "S = 0.01*S - u*S; V = u*S": "-> S: 0.01*S; S -> V: u*S",
    "N := S + I; S = mu*(N - S); I = -mu*I": "-> S: mu*N; S -> : mu*S; I -> : mu*I",
    **{
        f"N := S + I + R; S = {rest}*mu*N - mu*S; I = -k*I; R = {share}*mu*N + gamma*I - mu*R": (
            f"-> S: {rest}*mu*N; -> R: {share}*mu*N; I -> R: gamma*I; {DEATHS}"
        )
        for rest, share in [("(1 - p)", "p"), ("(1 - u)", "u"), ("(1 - 0.3)", "0.3"), ("f", "p")]
    },
    "N := S + R; S <- (1 - mu)*S + (1 - p)*mu*N; R <- (1 - mu)*R + p*mu*N": (
        "-> S: (1 - p)*mu*N; -> R: p*mu*N; S -> : mu*S; R -> : mu*R"
    ),
    **{
        f"S = {births} - p*mu*I - mu*S; I = p*mu*I - k*I; R = gamma*I - mu*R": (
            f"-> S: {births} - p*mu*I; -> I: p*mu*I; I -> R: gamma*I; {DEATHS}"
        )
        for births in ["mu", "mu*K", "xi", "mu*(S + I + R)"]
    },
    "S = mu - p*mu*E - f*mu*I - mu*S; E = p*mu*E + f*mu*I - (sigma + mu)*E; I = sigma*E - mu*I": (
        "-> S: mu*(1 - p*E - f*I); -> E: mu*(p*E + f*I); E -> I: sigma*E;"
        "S -> : mu*S; E -> : mu*E; I -> : mu*I"
    ),
    "S = mu - mu*S - xi*I; I = xi*I": "-> S: mu; S -> : mu*S; S -> I: xi*I",
    "S <- 0.9*(S + R); R <- 0": "R -> S: 0.9*R; R -> : 0.1*R; S -> : 0.1*S",
    "S <- S/(1 + beta*I); I <- 0": "S -> : beta*S*I/(1 + beta*I); I -> : I",
    "d := 1 + beta*I; S <- S*d^(-K); I <- 0": "S -> : S*(1 - d^(-K)); I -> : I",
    "S <- S*exp(beta*I); I <- I/(1 + u)": "-> S: S*(exp(beta*I) - 1); I -> : u*I/(1 + u)",
    "S <- S*exp(-beta*I); I <- I + S - S(t + 1) - gamma*I; R <- R + gamma*I": (
        "S -> I: S*(1 - exp(-beta*I)); I -> R: gamma*I"
    ),
    "I = beta*(K - I)*I - gamma*I": "-> I: beta*(K - I)*I; I -> : gamma*I",
    "S <- S*exp(-beta*I); I <- I + S*(1 - exp(-I*beta))": "S -> I: S*(1 - exp(-beta*I))",
    "S <- (1 - mu)*S*exp(-I); I <- I + (1 - mu)*S*(1 - exp(-I))": (
        "S -> I: (1 - mu)*S*(1 - exp(-I)); S -> : mu*S"
    ),
    "S = gamma*I(t - K); I = -gamma*I; R = gamma*(I - I(t - K))": (
        "I -> R: gamma*I; R -> S: gamma*I(t - K)"
    ),
    "S = -(beta if t < 2 else mu)*S; I = mu*S if t >= 2 else S*beta": (
        "S -> I: (beta if t < 2 else mu)*S"
    ),
    "I = -min(I, p) - sqrt(t)*I; R = min(p, I)": "I -> R: min(I, p); I -> : sqrt(t)*I",
    f"S[r] = -{CONTACT}; E[r] = sum(I[j]*S[r]*m[r,j]*beta for j in region) - sigma*E[r];"
    "I[r] = sigma*E[r]": f"S[r] -> E[r]: {CONTACT}; E[r] -> I[r]: sigma*E[r]",
    "S[r] = sum(m[s,r]*S[s] for s in region) - out[r]*S[r]": "S[r] -> S[s]: m[r,s]*S[r]",
    "S[r] = sum(m[s,r]*S[s] - m[r,s]*S[r] for s in region if s != r)": "S[r] -> S[s]: m[r,s]*S[r]",
    "I[r] = -(w[r] + mu)*I[r]; X = sum(I[j]*w[j] for j in region)": (
        "I[r] -> X: w[r]*I[r]; I[r] -> : mu*I[r]"
    ),
    "S[r] = -v[r]*S[r]; V = sum(v[j]*S[j] for j in coast)": "S[r] -> V: v[r]*S[r]",
    "S[r] = -mu*S[r] if r == 'a' else (mu*S['a'] if r == 'b' else 0)": (
        "S['a'] -> S['b']: mu*S['a']"
    ),
    "S[r] = -mu*S[r] if r != 'a' else 0; X = mu*sum(S[j] for j in region if not j == 'a')": (
        "S[r] -> X: mu*S[r] if r != 'a' else 0"
    ),
    "S[c] = mu*sum(S[n] - S[c] for n in neighbours(c))": (
        "S[c] -> S[n]: mu*S[c]*sum(1 for j in neighbours(c) if j == n)"
    ),
}


def keyed(flows):
    def key(at, flow):
        ends = flow.partition(":")[0]
        indices = [index for index in "rscn" if f"[{index}]" in ends]
        return f"flow{at}[{', '.join(indices)}]" if indices else f"flow{at}"

    return {key(at, flow): flow for at, flow in enumerate(flows)}


@pytest.mark.parametrize(("equations", "drawn"), DRAWN.items())
def test_flows_are_found_as_a_modeller_draws_them(equations, drawn):
    problem = from_equations(equations)
    stated = from_flows(problem, keyed(drawn.split(";")))
    assert moved(problem) == pytest.approx(moved(stated))
    assert_adds_up(problem)
    assert_adds_up(stated)


IMPLICIT = {
    "S <- S/(1 + beta*I); I <- (I + beta*S(t + 1)*I)/(1 + gamma); R <- R + gamma*I(t + 1)": (
        lambda I, S1, I1, **_: {"S I": 0.5 * S1 * I, "I R": I1 / 8}
    ),
    "N := S + I + R; S <- (S + p*xi)/(1 + p*(mu + (1 - u)*beta*I/N));"
    "I <- (I + p*(1 - u)*beta*S(t + 1)*I/N)/(1 + p*k); R <- (R + p*gamma*I(t + 1))/(1 + p*mu)": (
        lambda S, I, R, S1, I1, R1: {
            **{"None S": 0.042, "S I": 0.3 * S1 * I / (S + I + R), "I R": 0.075 * I1},
            **{"S None": 0.012 * S1, "I None": 0.012 * I1, "R None": 0.012 * R1},
        }
    ),
    "S <- S/(1 + beta*I); I <- I + p*(S - S(t + 1)); R <- R + (1 - p)*(S - S(t + 1))": (
        lambda S, S1, **_: {"S I": 0.6 * (S - S1), "S R": 0.4 * (S - S1)}
    ),
    "N := S + I + R; S <- (S + (1 - p)*mu*N)/(1 + mu); I <- (I + f*S(t + 1))/(1 + k);"
    "R <- (R + p*mu*N + gamma*I(t + 1))/(1 + mu)": (
        lambda S, I, R, S1, I1, R1: {
            **{"None S": 0.008 * (S + I + R), "None R": 0.012 * (S + I + R), "None I": 0.1 * S1},
            **{"I R": I1 / 8, "S None": 0.02 * S1, "I None": 0.02 * I1, "R None": 0.02 * R1},
        }
    ),
    "S <- (S + xi*R)/(1 + f); R <- (1 - xi)*R + f*S(t + 1); I <- I": (
        lambda R, S1, **_: {"S R": 0.1 * S1, "R S": 0.07 * R}
    ),
}


@pytest.mark.parametrize("equations", IMPLICIT)
def test_flows_of_nonstandard_finite_differences(equations):
    problem = from_equations(equations)
    now = problem.to_dict()["model"]["states"]
    later = epi.simulate(problem.modified({"horizon": 1})).final
    values = now | {f"{state}1": value for state, value in later.items()}
    names = {**problem.parameters, **values, "u": 0, "N": sum(now.values())}
    found = {
        f"{flow['from']} {flow['to']}": eval(flow["rate"].replace("(t + 1)", "1"), names)
        for flow in epi.check(problem).summary()["flows"]
    }
    assert found == pytest.approx(IMPLICIT[equations](**values))


def test_implicit_steps_take_indices():
    problem = from_equations(
        "S[r] <- S[r]/(1 + sum(m[r,s]*I[s] for s in region));"
        "I[r] <- (I[r] + S[r](t + 1)*sum(m[r,j]*I[j] for j in region))/(1 + w[r])"
    )
    flows = epi.check(problem).summary()["flows"]
    assert [(one["from"], one["to"]) for one in flows] == [("S[r]", "I[r]"), ("I[r]", None)]
    assert flows[1]["rate"] == "w[r]*I[r](t + 1)"


def test_rates_are_written_with_their_factors_taken_out():
    problem = from_equations("S = u*beta*S*I - beta*S*I; I = beta*S*I*(1 - u) - I/7 - 2*mu*I^2")
    flows = epi.check(problem).summary()["flows"]
    assert [(one["name"], one["rate"]) for one in flows] == [
        ("S_to_I", "beta*(1 - u)*S*I"),
        ("out_of_I", "(1/7 + 2*mu*I)*I"),
    ]


@pytest.mark.parametrize("name", epi.list_models())
def test_the_flows_of_a_built_in_add_up(name):
    assert_adds_up(epi.load(name))


def test_a_product_that_would_explode_stays_whole():
    product = "*".join(f"(S + {n}*I + mu)" for n in range(1, 25))
    problem = from_equations(f"S = -{product}; I = {product}")
    assert list(moved(problem)) == [(("S",), ("I",))]
    assert_adds_up(problem)


def random_expression(draw, bound, depth):
    def inner(indices=bound):
        return random_expression(draw, indices, depth - 1)

    member = draw.choice([*bound, *bound, "'a'", "'b'"])
    if depth == 0:
        indexed = [f"{name}[{member}]" for name in ("S", "I", "w", "out", "v", "d")]
        plain = ["X", "X", "u", "t", "mu", "gamma", "k", "p", "0.1", "2", "X(t - 1)", "N"]
        return draw.choice(
            [*plain, *indexed, *indexed, f"m[{member}, {draw.choice([member, *bound])}]"]
        )
    index, own = f"j{len(bound)}", draw.choice(bound or [None])
    tests = [
        "t < 2",
        "mu > p",
        *([f"{own} in coast", f"{own} != 'b'", f"{own} == {member}"] if own else []),
    ]
    forms = [
        *[lambda: f"({inner()} {draw.choice('+-')} {inner()})", lambda: f"{inner()}*{inner()}"] * 3,
        lambda: f"{inner()}/{draw.choice(['N', 'k', '(1 + X)', 'gamma', '3'])}",
        lambda: f"(-{inner()})^2",
        lambda: f"{draw.choice(['tanh', 'abs'])}({inner()})",
        lambda: f"({inner()} if {draw.choice(tests)} else {draw.choice(['0', inner()])})",
        lambda: f"sum({inner([*bound, index])} for {index} in {draw.choice(['region', 'coast'])})",
    ]
    return draw.choice(forms)()


@pytest.mark.parametrize("seed", range(60))
def test_flows_add_up_to_any_equations(seed):
    draw = random.Random(seed)
    shared, scalar = (random_expression(draw, bound, 3) for bound in (["r"], []))
    S, I, X = (random_expression(draw, bound, 2) for bound in (["r"], ["r"], []))
    sign = draw.choice(["=", "<-"])
    assert_adds_up(
        from_equations(
            "N := X + sum(S[j0] for j0 in region); d[r] := w[r]*(S[r] if r in coast else -X);"
            f"S[r] {sign} {S} - {shared}; I[r] {sign} {I} + p*{shared} - {scalar};"
            f"X {sign} {X} + {scalar} + sum((1 - p)*{shared} for r in region)"
        )
    )


def spell(draw, factors):
    factors = [draw.choice(one.split("|")) for one in draw.sample(factors, len(factors))]
    return "*".join(factors)


@pytest.mark.parametrize("seed", [*range(40), 64, 132])
def test_flows_and_equations_give_one_answer(seed):
    draw, is_continuous, at = random.Random(seed), seed % 2 == 0, "[r]" if seed % 4 < 2 else ""
    states = [name + at for name in "SEIRV"[: draw.randint(3, 5)]]
    pairs = [pair for pair in itertools.permutations([*states, ""], 2) if draw.random() < 0.25]
    flows, terms, parameters = [], {state: [] for state in states}, {}
    for number, (source, target) in enumerate(dict.fromkeys([*itertools.pairwise(states), *pairs])):
        parameters |= {f"a{number}": draw.uniform(0.01, 0.1), f"T{number}": f"1/a{number}"}
        factors = [f"a{number}|(1/T{number})", source or "1"]
        choices = ["(1 - u)|(-u + 1)", "(1 + sin(t)/2)|(1 + 0.5*sin(t))", "(1 if t < 2 else p)"]
        choices += ["(1 - exp(-beta*X))|(1 - exp(-X*beta))", "X/(1 + X)|(X/(X + 1))"]
        factors += [one.replace("X", draw.choice(states)) for one in draw.sample(choices, 2)]
        flows.append(f"{source} -> {target}: {spell(draw, factors)}")
        for sign, end in (("-", source), ("+", target)):
            terms.get(end, []).append(f"{sign} {spell(draw, factors)}")
    equations = {
        state: " ".join(draw.sample(own, len(own)) + ([] if is_continuous else [f"+ {state}"]))
        for state, own in terms.items()
    }
    keys = [state.replace("[r]", "[r in region]") for state in states]
    model = build(
        keys, is_continuous, **{"rates" if is_continuous else "next": dict.fromkeys(states, 0)}
    ).to_dict()["model"]
    model["parameters"] |= parameters
    written = epi.Problem(**model | {"rates" if is_continuous else "next": equations})
    stated = from_flows(written, keyed(flows))
    assert moved(written) == pytest.approx(moved(stated))
    first, second = (epi.simulate(one.modified({"u.off": 0.3})).final for one in (written, stated))
    assert first == pytest.approx(second, rel=1e-11)


def test_flows_are_found_only_on_demand_and_without_sympy():
    script = (
        "import sys, pyomo_epi as epi; epi.simulate('lockdown');"
        "print('pyomo_epi.model.flows' in sys.modules);"
        "print(len(epi.check('sirs-zones').summary()['flows']), 'sympy' in sys.modules)"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert ran.stdout.split() == ["False", "10", "False"]


@pytest.mark.parametrize("seed", range(20))
def test_rewriting_steps_keeps_the_next_values(seed):
    draw = random.Random(seed)
    a, b, c, d = (random_expression(draw, ["r"], 2) for _ in range(4))
    problem = from_equations(
        "N := X + sum(S[j0] for j0 in region); d[r] := w[r]*X;"
        f"S[r] <- (S[r] + {a})/(1 + {b}); I[r] <- (I[r] + {c}*(S[r] - S[r](t + 1)))/(1 + {d});"
        "X <- X + sum(I[j] - I[j](t + 1) for j in coast) + I['b'] - I['b'](t + 1)"
    )
    model = model_of(problem)
    before, after = (np.hstack(point_of(one, 1)[1].rhs()) for one in (model, rewrite_steps(model)))
    assert after == pytest.approx(before, rel=1e-9)
    assert not any("(step" in flow["rate"] for flow in epi.check(problem).summary()["flows"])
