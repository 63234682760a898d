"""The files and the command that produce a result again."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from pyomo_epi.analysis.comparison import Comparison
from pyomo_epi.analysis.result import Result
from pyomo_epi.analysis.solution import Solution
from pyomo_epi.analysis.validation import Validation
from pyomo_epi.language.changes import is_data_file
from pyomo_epi.language.document import SECTIONS
from pyomo_epi.language.problem import document_of
from pyomo_epi.language.storing import with_infinities
from pyomo_epi.studies.spec import with_files_at

MODEL_FILE, STUDY_FILE = "resolved-model.toml", "resolved-study.toml"
GIVEN_FILE = "given.csv"


def input_files(result: Result) -> dict[str, str]:
    """The model with its data and every `--set` inside it and, for a study, its design."""
    entries = with_infinities(result.problem.to_dict()["model"])
    design = with_files_at(getattr(result, "design", {}), Path.cwd())
    changed = [
        *design.get("vary", ()),
        *(n for s in design.get("scenarios", ()) for n in s.get("set", ())),
    ]
    if any(map(is_data_file, changed)):
        # The design swaps the model's files by name, so the model must go on naming them.
        for section, written in document_of(result.problem).entries.items():
            if section in SECTIONS:
                entries[section] |= {
                    k: v for k, v in written.items() if isinstance(v, Mapping) and "file" in v
                }
    files = {MODEL_FILE: tomli_w.dumps(entries)}
    if design:
        files[STUDY_FILE] = tomli_w.dumps({"model": MODEL_FILE, **design})
    return files


def command(result: Result) -> str:
    """To be run in the result folder."""
    options: Mapping[str, Any]
    if isinstance(result, Solution):
        is_simulation = result.status == "simulated"
        words = ["simulate" if is_simulation else "solve", MODEL_FILE]
        options = {"controls": "controls.csv"} if is_simulation else result.options
    elif isinstance(result, Comparison):
        words, options = ["compare", MODEL_FILE], result.options
    elif isinstance(result, Validation):
        words = ["validate", MODEL_FILE, GIVEN_FILE]
        chosen = {key: v for key, v in result.best.options.items() if key in ("starts", "seed")}
        options = {"tolerance": result.tolerance, **chosen}
    else:
        words = ["study", STUDY_FILE]
        options = {k: v for k, v in getattr(result, "options", {}).items() if k != "check_step"}
    if result.problem.active_controls != result.problem.controls:
        words += ["--only", ",".join(result.problem.active_controls)]
    for name, value in options.items():
        flag = name.replace("_", "-")
        if name == "ipopt_options":
            words += [word for pair in value.items() for word in ("--ipopt", "{}={}".format(*pair))]
        else:
            words += [f"--no-{flag}"] if value is False else [f"--{flag}", str(value)]
    return shlex.join(["pyomo-epi", *words, "--out", "again"])
