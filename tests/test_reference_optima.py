import json
import re
from pathlib import Path

import pytest

CASES = json.loads(Path(__file__).with_name("reference_optima.json").read_text())["cases"]
# The largest grid takes a core for a quarter of a minute; benchmarks.speed checks it.
QUICK = [case for case in CASES if "M=50" not in case["args"]]
FROM_PAPERS = [c for c in QUICK if c["command"] == "solve" and re.search("se?ir", c["model"])]


def title(case):
    return " ".join([case["command"], case["model"], *case["args"]])


def check(result, case):
    assert result.code == 0
    assert result.json["objective"] == pytest.approx(case["objective"], rel=1e-6)
    assert result.json["objective"] == pytest.approx(case.get("published", case["objective"]), 1e-6)
    for name, price in case.get("shadow_prices", {}).items():
        assert result.json["shadow_prices"][name] == pytest.approx(price, rel=1e-4)


@pytest.mark.parametrize("case", QUICK, ids=title)
def test_with_default_options(command, case):
    result = command(case["command"], case["model"], *case["args"], "--json")
    check(result, case)
    if case["command"] == "solve":
        is_large = any(argument.startswith("M=") for argument in case["args"])
        assert result.json["status"] == "optimal"
        assert result.json["formulation"] == ("reduced" if is_large else "full")


@pytest.mark.parametrize("case", [c for c in FROM_PAPERS if "M=20" not in c["args"]], ids=title)
def test_by_the_sweep_alone(command, case):
    check(command("solve", case["model"], *case["args"], "--method", "sweep", "--json"), case)


def test_dengue_takes_few_ipopt_iterations(command):
    assert command("solve", "dengue", "--json").json["iterations"] <= 15


@pytest.mark.parametrize(
    ("arguments", "objective"),
    [
        (["sirs-isoperimetric", "--drop", "stock"], 3_979_167),
        (["sir-zones"], 28.34),
        (["seir-zones"], 48.91),
        (["sirs-zones"], 47.41),
    ],
)
def test_the_printed_recursion_settles_on_controls_that_are_not_optimal(
    command, arguments, objective
):
    result = command("solve", *arguments, "--method", "sweep", "--sweep", "printed", "--json")
    assert (result.code, result.json["status"]) == (4, "not_converged")
    assert result.json["objective"] == pytest.approx(objective, rel=2e-4)
