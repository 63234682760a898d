"""ODE models, and the folders of every kind that commit bd16ba6 wrote for them. Never rewrite."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyomo_epi as epi
from tests.release.test_stored import assert_holds

STORED = Path(__file__).with_name("stored") / "bd16ba6"
FOLDERS = sorted(path.parent.name for path in STORED.glob("*/summary.json"))
ONLY_ON_DISK = ("format_version", "kind", "problem", "versions", "map_steps", "files", "solutions")


def summary_of(name):
    return json.loads((STORED / name / "summary.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_keeps_its_findings(name):
    stored, now = summary_of(name), epi.load_result(STORED / name).summary()
    assert set(stored.pop("warnings", ())) <= set(now.get("warnings", ()))
    left_out = (*ONLY_ON_DISK, "tables", "figure_options")
    assert_holds(now, {key: value for key, value in stored.items() if key not in left_out})


@pytest.mark.parametrize("name", [name for name in FOLDERS if name.startswith(("sol", "sim"))])
def test_a_solution_keeps_its_tables(name):
    loaded = epi.load_result(STORED / name)
    for table in ("states", "controls", "costates", "constraints"):
        written = pd.read_csv(STORED / name / f"{table}.csv")
        frame = getattr(loaded, table).reset_index()[list(written.columns)]
        for column in written.select_dtypes("number").dropna(axis=1, how="all"):
            np.testing.assert_allclose(frame[column], written[column], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", [name for name in FOLDERS if name.endswith("jump")])
def test_a_folder_gives_a_report(name, tmp_path):
    shutil.copytree(STORED / name, tmp_path / name)
    page = epi.write_report(tmp_path / name).read_text(encoding="utf-8")
    assert "State equations" in page


@pytest.mark.parametrize("name", ["ode", "delay", "free", "kink", "open"])
@pytest.mark.parametrize("file", ["{}.toml", "solve-{}/resolved-model.toml"])
def test_a_model_with_no_jump_solves_to_the_released_objective(name, file):
    solution = epi.solve(STORED / file.format(name))
    assert solution.objective == pytest.approx(summary_of(f"solve-{name}")["objective"], rel=1e-6)
