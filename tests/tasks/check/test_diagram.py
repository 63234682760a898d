"""`check` lists the flows, and draws them."""

import itertools
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

import pyomo_epi as epi
from pyomo_epi.tasks.check.placement import Link, place

MODEL = r"""
    duration = 10
    sets.age = ["0-4", "5+ & $x_1%"]
    parameters = { beta_h = 0.3, "débit" = 0.1, "N_v[age]" = 1 }
    states = { "S[a in age]" = 1, I = 0.1, R = 0, W = 0 }
    rates.W = "2*I^(1/2) - W^2*(1 if t < 3 else 1e-5)"
    labels = { I = '\input{x} $\frac & 5% _a', recovery = "#1 ^" }
    [flows]
    "infection[a]" = "S[a] -> I: beta_h*S[a]*I/N_v[a]"
    ageing = "S['0-4'] -> S['5+ & $x_1%']: débit*S['0-4'] - S['5+ & $x_1%']"
    recovery = "I -> R: I/7"
"""


def test_check_lists_stated_and_found_flows(command, write):
    flows = command("check", write("m.toml", MODEL), "--json").json["flows"]
    assert [(one["name"], one["from"], one["to"], one["stated"]) for one in flows] == [
        ("infection", "S[a]", "I", True),
        ("ageing", "S['0-4']", "S['5+ & $x_1%']", True),
        ("recovery", "I", "R", True),
        ("into_W", None, "W", False),
        ("out_of_W", "W", None, False),
    ]
    assert flows[0]["rate"] == "beta_h*S[a]*I/N_v[a]"
    assert "infection[a in age]" in command("check", "m.toml").out


def test_the_diagram_replaces_only_an_earlier_diagram(command, write, tmp_path):
    assert command("simulate", write("m.toml", MODEL), "--out", "out", "--format", "none").code == 0
    before = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    for _ in range(2):
        assert command("check", "m.toml", "--out", "out").code == 0
    after = {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert after.keys() - before.keys() == {"diagram.png", "diagram.tex"}
    assert before.items() <= after.items()
    assert after["diagram.tex"].count(b"[-latex]") == 5
    assert rb"\input" not in after["diagram.tex"]
    with Image.open(tmp_path / "out/diagram.png") as picture:
        assert picture.convert("L").getextrema() == (0, 255)
    own = write("paper/diagram.tex", "mine")
    ran = command("check", "m.toml", "--out", "paper")
    assert (ran.code, "would be overwritten" in ran.err, own.read_text()) == (2, True, "mine")


def has_tikz():
    found = shutil.which("kpsewhich") and subprocess.run(
        ["kpsewhich", "tikz.sty"], capture_output=True
    )
    return bool(found and found.stdout)


@pytest.mark.skipif(not has_tikz(), reason="TikZ is not installed")
def test_latex_compiles_the_diagrams(write, tmp_path):
    models = [write("m.toml", MODEL), "dengue", "age-vaccine", "grid-sir", "delayed-vaccine"]
    for number, model in enumerate(models):
        epi.check(model).save(tmp_path / str(number))
    inputs = "\n\n".join(rf"\input{{{number}/diagram}}" for number in range(len(models)))
    preamble = r"\documentclass{article}\usepackage{tikz}"
    write("all.tex", rf"{preamble}\begin{{document}}{inputs}\end{{document}}")
    words = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    ran = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout[-1000:]


def test_nothing_covers_a_box_or_a_label_in_a_model_of_ten_states():
    pairs = ["01", "02", "12", "23", "34", "35", "48", "58", "56", "67", "68", "78", "79", "80"]
    links = [Link(int(a), int(b), (40, 10)) for a, b in pairs]
    links += [Link(None, 0, (10, 10)), *(Link(box, None, (20, 10)) for box in range(9))]
    boxes, arrows = place(np.array([32, 26]), 10, links)
    areas = [*boxes, *(arrow.label + np.array([[2.5], [-2.5]]) for arrow in arrows)]
    for one, other in itertools.combinations(areas, 2):
        assert (one[0] >= other[1]).any() or (other[0] >= one[1]).any()
    points = np.vstack([arrow.points[1:-1] for arrow in arrows])
    assert not any(((points > low) & (points < high)).all(axis=1).any() for low, high in areas)
