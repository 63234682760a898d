"""A chain of names, each defined by the one before, is longer than Python's stack is deep."""

import pytest

import pyomo_epi as epi


def chain(link, section="definitions", count=2000):
    first, force = ("b", f"d{count}*I") if section == "parameters" else ("b*I", f"d{count}")
    model = {"parameters": {"b": 0.3}, "definitions": {}}
    model[section] |= {"d0": first} | {f"d{n + 1}": link.format(f"d{n}") for n in range(count)}
    return epi.Problem(
        **model,
        horizon=3,
        states={"S": 0.99, "I": 0.01},
        controls={"u": {"min": 0, "max": 1}},
        next={"S": f"S + 0.01 - {force}*S - 0.01*S", "I": f"I + {force}*S - 0.1*I"},
        objective={"running": f"{force} + (u - 1)^2"},
    )


@pytest.mark.parametrize(
    ("link", "section", "factor"),
    [
        ("{}*1.0", "definitions", 1),
        ("-{}", "definitions", 1),
        ("{}*1.0000001", "definitions", 1.0000001**2000),
        ("{}*1.0", "parameters", 1),
    ],
)
def test_r0_and_the_flows_of_a_long_chain(link, section, factor):
    problem = chain(link, section)
    found = epi.r0(problem)
    assert (found.r0, found.indices) == (pytest.approx(3 * factor), {"b": pytest.approx(1)})
    flows = epi.check(problem).summary()["flows"]
    assert [flow["name"] for flow in flows] == ["into_S", "S_to_I", "out_of_S", "out_of_I"]


@pytest.mark.parametrize(
    ("link", "section"), [("{} if b > 0 else u", "definitions"), ("1/{}", "parameters")]
)
def test_a_study_of_a_long_chain(link, section):
    long, short = (
        epi.study(chain(link, section, count), strategies=True, jobs=1) for count in (1200, 0)
    )
    assert list(long.scenarios.burden) == pytest.approx(list(short.scenarios.burden))
    assert long.tables["elasticities"].elasticity[0] == pytest.approx(
        short.tables["elasticities"].elasticity[0], rel=1e-4
    )
