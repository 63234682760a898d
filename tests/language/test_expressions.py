import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_epi import InputError, Problem, simulate
from tests.models import sir


def value_of(text, **parameters):
    problem = Problem(
        horizon=1, parameters={**parameters, "answer": text}, states={"x": 0}, next={"x": "x"}
    )
    return problem.parameters["answer"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 + 3*4", 14),
        ("2^3^2", 512),
        ("2**3*2", 16),
        ("2*3^2", 18),
        ("-2^2", -4),
        ("2^-1", 0.5),
        ("8/4/2", 1),
        ("8 - 4 - 2", 2),
        ("1e-3 + .5 + 2.", 2.501),
        ("exp(1)*log(2)*sqrt(9)", math.e * math.log(2) * 3),
        ("sin(1) + cos(1) + tanh(1)", math.sin(1) + math.cos(1) + math.tanh(1)),
        ("5 − 2·3×1", -1),
        ("3.*2 ./ 4 .^ 2", 0.375),
        ("3²", 9),
        ("3×10⁻¹", 0.3),
        ("1 if 2 < 3 <= 3 else 0", 1),
        ("1 if 1 > 2 or not 1 > 3 and 1 ≥ 1 else 0", 1),
        ("1 if 1 > 2 else 2 if 1 != 1 else 3", 3),
        ("7 if 1 == 1 else 1/0", 7),
    ],
)
def test_arithmetic(text, expected):
    assert value_of(text) == pytest.approx(expected)


@pytest.mark.parametrize(
    "name", ["I", "E", "N", "gamma", "lambda", "pi", "β", "exp", "sum", "None"]
)
def test_any_identifier_is_an_ordinary_name(name):
    assert value_of(f"2*{name}", **{name: 21}) == 42


def test_the_micro_sign_is_the_letter_mu():
    assert value_of("\u00b5", **{"\u03bc": 3}) == 3


@pytest.mark.parametrize(
    ("text", "mend"),
    [
        ("2S", "2*S"),
        ("beta S I", "beta*S"),
        ("S(t) - new", "Write S, not S(t)"),
        ("S[t] - new", "Write S, with no index"),
        ("beta(1 - u)", "beta*(...)"),
        ("0,5*S", "0.5"),
        ("ln(S)", "'log'"),
        ("floor(S)", "not smooth"),
        ("max(S)", "two or more values"),
        ("max(S for r in region)", "does not run over a set"),
        ("I if I > 0.1 else 0", "max(0, I - cap)"),
        ("S[t - 1]", "For a delay write S(t - lag)"),
        ("S(k - 1)", "For a delay write S(t - lag)"),
        ("S(n + 1)", "next value of a state write S(t + 1)"),
        ("S(1 + t)", "next value of a state write S(t + 1)"),
        ("S[t + 1]", "next value of a state write S(t + 1)"),
        ("S['a'](i + 1)", "next value of a state write S['a'](t + 1)"),
        ("new(t + 1)", "Write out 'new' with (t + 1) after each of its states"),
        ("S(T)", "write S alone, under 'final'"),
        ("heaviside(I - 0.1)", "a steep ramp"),
        ("S(0)", "write initial(S)"),
        ("initial(beta)", "initial takes a state"),
        ("beta(t - 1)", "For a product write beta*(t - ...)"),
        ("new(t - 1)", "Write out 'new'"),
        ("S(t + beta)", "zero or above"),
        ("S(t - I)", "A lag is a constant"),
        ("(t > 3)*S", "1 if condition else 0"),
        ("S if I > 0.1 else 0", "A condition may use t and parameters only"),
        ("S = S - new", "right-hand side"),
        ("(S - new", "')'"),
        ("S - betta", "Did you mean 'beta'?"),
        ("S*pi", "pi = 3.14159"),
        ("__import__('os').system('true')", "no meaning"),
        ("(" * 60 + "S" + ")" * 60, "limit of 50"),
        ("S" + "+S" * 30000, "limit of 50,000"),
    ],
    ids=lambda text: text[:24],
)
def test_a_slip_gets_its_mend(text, mend):
    with pytest.raises(InputError) as caught:
        sir(next={"S": text})
    assert "[next] S" in str(caught.value)
    assert mend in str(caught.value)


@pytest.mark.parametrize("text", ["9^9^9", "1/0", "log(0)", "sqrt(-1)", "(-8)^0.5"])
def test_a_parameter_must_be_finite(text):
    with pytest.raises(InputError, match="not a finite number"):
        value_of(text)


def test_a_long_sum_is_not_deep():
    assert value_of("1" + "+1" * 9999) == 10000


LEAVES = st.sampled_from(["a", "b", "2", "0.5", "3e0"])
TREES = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map(" ".join),
        inner.map("({})".format),
        inner.map("-{}".format),
        st.tuples(st.sampled_from(["sin", "tanh", "exp"]), inner).map(
            lambda c: "{}({})".format(*c)
        ),
        st.tuples(inner, LEAVES, inner).map(lambda c: "({} if a < {} else {})".format(*c)),
    ),
    max_leaves=12,
)


@settings(max_examples=300)
@given(TREES)
def test_expressions_mean_what_they_mean_in_python(text):
    values = {"a": 1.25, "b": 0.75}
    try:
        expected = float(eval(text.replace("2", "2.0"), {**vars(math), **values}))
    except (ArithmeticError, TypeError):
        return
    assert value_of(text.replace("**", "^"), **values) == pytest.approx(
        expected, rel=1e-9, abs=1e-12
    )


PIECES = [*"SIut()[],+-*/^.<>=!'\" 019eβ²", " if ", " else ", " for ", " in ", " not ", " and "]
PIECES += ["sum(", "exp(", "neighbours(", "new", "beta", "r", "region", "w", "horizon", "1e400"]
JUNK = st.one_of(st.lists(st.sampled_from(PIECES), max_size=14).map("".join), st.text(max_size=20))


@settings(max_examples=1500)
@given(JUNK, st.sampled_from(["next", "parameters", "constraints", "controls", "key"]))
def test_any_text_gives_a_problem_or_our_own_error(text, where):
    changes = {
        "next": {"next": {"S": text}},
        "parameters": {"parameters": {"gamma": text}},
        "constraints": {"constraints": {"c": {"path": text}}},
        "controls": {"controls": {"u": {"min": 0, "max": text}}},
        "key": {"definitions": {text: "1"}},
    }[where]
    changes["parameters"] = {"w[r in region]": [1, 2], **changes.get("parameters", {})}
    try:
        assert simulate(sir(sets={"region": ["a", 9]}, **changes)).status == "simulated"
    except InputError as error:
        assert str(error).startswith("the model")


ODD_VALUES = st.recursive(
    st.one_of(
        st.none(), st.booleans(), st.floats(), st.integers(), st.sampled_from(["S", "", "a"])
    ),
    lambda inner: st.one_of(
        st.lists(inner, max_size=3),
        st.dictionaries(
            st.sampled_from(
                ["min", "max", "initial", "file", "grid", "of", "members", "hold", "path", "a"]
            ),
            inner,
            max_size=3,
        ),
    ),
    max_leaves=6,
)


@settings(max_examples=800)
@given(
    st.sampled_from(
        ["sets", "parameters", "states", "controls", "constraints", "objective", "next"]
    ),
    st.sampled_from(["S", "u", "k", "k[region]", "k[t]", "k[r in region, s in region]", "running"]),
    ODD_VALUES,
)
def test_any_entry_gives_a_problem_or_our_own_error(section, key, value):
    changes = {"sets": {"region": ["a", "b"]}}
    changes[section] = {**changes.get(section, {}), key: value}
    try:
        assert Problem.from_dict(sir(**changes).to_dict()).horizon == 40
    except InputError as error:
        assert str(error).startswith("the model")
