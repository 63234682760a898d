"""What the importable pyomo_epi offers, seen through its public API and its command alone.

An offer maps each topic to a list of facts. To add the record of a later release, run this in a
clean checkout of it, and commit the new file. The test reads every record; never edit an old one.

    python -m tests.release.offer tests/release/records/COMMIT.json
"""

import contextlib
import csv
import gc
import inspect
import io
import json
import sys
import tempfile
from pathlib import Path
from unittest import mock

import click
import pandas as pd

import pyomo_epi as epi
from pyomo_epi.cli.main import main

SCALAR = """
horizon = 4
parameters = { beta = 0.6, stock = 0.1 }
states = { S = 0.9, I = 0.1 }
controls = { u = { min = 0, max = 0.5 }, v = { min = 0, max = 0.5 } }
next = { S = "S - beta*S*I - u*S", I = "0.8*I + beta*S*I - v*I" }
objective = { running = "I + u^2 + v^2" }
constraints = { doses = { total = "u*S <= stock" } }
"""
RATES = "dt = 0.5" + SCALAR.replace(
    'next = { S = "S - beta*S*I - u*S", I = "0.8*I + ',
    'rates = { S = "-beta*S*I - u*S", I = "-0.2*I + ',
)
INDEXED = """
horizon = 4
sets = { region = ["north", "south"] }
parameters = { beta = 0.6, stock = 0.1 }
states = { "I[r in region]" = 0.1 }
controls = { "u[r in region]" = { min = 0, max = 0.5 } }
next = { "I[r]" = "0.8*I[r] + beta*(1 - I[r])*I[r] - u[r]*I[r]" }
objective = { running = "sum(I[r] + u[r]^2 for r in region)" }
constraints = { doses = { total = "sum(u[r] for r in region) <= stock" } }
"""
GRID = INDEXED.replace(
    '["north", "south"]',
    '{ grid = [2, 2], neighbours = "moore" }, target = { of = "region", members = ["C1_1"] }',
)
MODELS = {"scalar": SCALAR, "indexed": INDEXED, "rates": RATES}

STUDIES = {
    "vary": ["--vary", "stock=0.02,0.05"],
    "sample": ["--sample", "beta=uniform(0.5, 0.7)", "--samples", "5"],
    "strategies": ["--strategies"],
    "robust": ["--sample", "beta=uniform(0.5, 0.7)", "--samples", "2", "--robust"],
}
FRAMES = ("states", "controls", "costates", "constraints", "history")
FRAMES += ("table", "residuals", "scenarios")
# Users never construct the other classes, so their constructors are not offered.
CONSTRUCTED = ("Problem", "IpoptSolver")


def command(*arguments):
    """Run the command in this process, and return its exit code and what it printed."""
    printed, code = io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["pyomo-epi", *map(str, arguments)]),
        mock.patch.object(gc, "freeze"),  # Meant for a process that is about to end.
        contextlib.redirect_stdout(printed),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    return code, printed.getvalue()


def json_of(*arguments, code=0):
    found, printed = command(*arguments, "--json")
    assert found == code, f"{arguments} exits with {found}, not {code}: {printed}"
    return json.loads(printed)


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def parameters(function):
    """A parameter without a default ends in 'required'."""
    facts = []
    for position, one in enumerate(inspect.signature(function).parameters.values()):
        fact = f"{one.name}: {one.kind.name.lower()}"
        if one.kind in (one.POSITIONAL_ONLY, one.POSITIONAL_OR_KEYWORD):
            fact += f" {position}"
        if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            fact += " required" if one.default is one.empty else f" = {one.default!r}"
        facts.append(fact)
    return facts


def api():
    yield "names", [name for name in epi.__all__ if hasattr(epi, name)]
    for name in epi.__all__:
        thing = getattr(epi, name, None)
        if inspect.isfunction(thing) or name in CONSTRUCTED:
            yield f"signature of {name}", parameters(thing)
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            for member in public(thing):
                method = getattr(thing, member)
                if inspect.isfunction(method) or inspect.ismethod(method):
                    yield f"signature of {name}.{member}", parameters(method)


def commands():
    # The group is caught as the entry point runs it, so it may live in any module.
    with mock.patch.object(click.Command, "main", autospec=True, return_value=0) as entered:
        command("--help")
    group = entered.call_args.args[0]
    context = click.Context(group, **group.context_settings)
    names = group.list_commands(context)
    yield "commands", names
    yield "signature of pyomo-epi", flags(group, context)
    for name in names:
        yield f"signature of pyomo-epi {name}", flags(group.get_command(context, name), context)


def flags(one, context):
    facts = []
    arguments = [p for p in one.params if isinstance(p, click.Argument)]
    for position, argument in enumerate(arguments):
        facts.append(f"argument {position}")
        facts.append(f"argument {position} {'required' if argument.required else 'optional'}")
    for option in one.get_params(context):
        if isinstance(option, click.Option):
            for flag in option.opts + option.secondary_opts:
                facts.append(flag if option.is_flag else f"{flag} VALUE")
                facts += [f"{flag}={choice}" for choice in getattr(option.type, "choices", ())]
                facts += [f"{flag} repeats"] * option.multiple
                facts += [f"{flag} required"] * option.required
    return facts


def paths(value, prefix=""):
    found = set()
    if isinstance(value, dict):
        for key, inner in value.items():
            path = f"{prefix}.{key}" if prefix else key
            # Which phases are timed depends on the route that a solve happens to take.
            found |= {path, *paths(None if key == "seconds" else inner, path)}
    elif isinstance(value, list):
        for inner in value:
            found.update(paths(inner, f"{prefix}[]"))
    return sorted(found)


def columns(frame):
    return [str(name) for name in (*filter(None, frame.index.names), *frame.columns)]


def files(folder):
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())


def members(thing):
    return f"members of {type(thing).__name__}", public(thing)


def result(label, folder, *arguments, code=0, figures=True):
    """All that one run of a command offers: its JSON, its folder, and the result inside."""
    printed = paths(json_of(*arguments, "--out", folder, "--format", "none", code=code))
    yield f"JSON of {arguments[0]}", printed
    yield f"files of {label}", files(folder)
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    # The versions depend on the installation; the stored folders test the rest by loading it.
    summary |= {key: None for key in ("versions", "problem", "solutions") if key in summary}
    yield f"summary.json of {arguments[0]}", paths(summary)
    for name in files(folder):
        if name.endswith(".csv"):
            with (folder / name).open(encoding="utf-8-sig", newline="") as file:
                yield f"columns of {label}: {name}", next(csv.reader(file))
    loaded = epi.load_result(folder)
    yield members(loaded)
    frames = {name: getattr(loaded, name, None) for name in FRAMES}
    frames |= {f"tables[{name}]": table for name, table in getattr(loaded, "tables", {}).items()}
    if isinstance(loaded, epi.Solution) and loaded.status == "optimal":
        frames["elasticities()"] = loaded.elasticities()
        yield members(loaded.certificate)
    for name, frame in frames.items():
        if isinstance(frame, pd.DataFrame):
            yield f"columns of {label}: .{name}", columns(frame)
    if figures:
        yield f"figures of {label}", list(loaded.figures())


def results(root):
    for kind, text in MODELS.items():
        model = root / f"{kind}.toml"
        model.write_text(text, encoding="utf-8")
        runs = {"solve": [], "simulate": [], "compare": []}
        runs["validate"] = [root / f"{kind}-simulate" / "controls.csv", "--starts", "1"]
        runs |= {f"study {name}": [*given, "--jobs", "1"] for name, given in STUDIES.items()}
        for name, given in runs.items():
            yield from result(
                f"{kind} {name}",
                root / f"{kind}-{name}",
                *(name.split()[0], model, *given),
                code=int(name == "validate"),
                # Drawing is the slow part.
                figures=kind == "scalar" or name == "solve",
            )
        yield "JSON of derive", paths(json_of("derive", model, "--out", root / f"{kind}-derive"))
        yield f"files of {kind} derive", files(root / f"{kind}-derive")
    (root / "grid.toml").write_text(GRID, encoding="utf-8")
    yield "figures of grid solve", list(epi.solve(root / "grid.toml").figures())

    model = root / "scalar.toml"
    yield members(epi.load(model))
    yield members(epi.derive(model))
    yield from analyses(root, model)
    (root / "ode").mkdir()
    yield from analyses(root / "ode", root / "rates.toml", "rates ")
    ode = epi.solve(root / "rates.toml")
    yield members(ode.step_check)
    for name, problem in (("scalar", epi.load(model)), ("rates", ode.problem)):
        yield f"components of {name} to_pyomo", list(problem.to_pyomo().component_map())
    yield "JSON of solve", paths(json_of("solve", model, "--starts", "2"))
    yield "JSON of solve", paths(json_of("solve", model, "--set", "stock=-1", code=3))
    yield "JSON of bad input", paths(json_of("solve", root / "absent.toml", code=2))
    yield "JSON of list", paths(json_of("list"))
    yield "JSON of new", paths(json_of("new", root / "new.toml"))
    yield "JSON of report", paths(json_of("report", root / "scalar-simulate"))
    yield "files of report", files(root / "scalar-simulate")
    # Recomputing the papers takes minutes, so only the command's own part is run.
    with mock.patch.object(epi, "reproduce", return_value=root / "README.md"):
        yield "JSON of reproduce", paths(json_of("reproduce", "--out", root / "papers"))


def analyses(root, model, prefix=""):
    counts = root / "counts.csv"
    counts.write_text("t,ill\n0,0.1\n1,0.14\n1,0.15\n2,0.17\n", encoding="utf-8")
    runs = {"r0": [], "equilibria": []}
    runs["fit"] = [counts, "--observe", "ill=I", "--estimate", "beta=0.1:2", "--starts", "2"]
    for name, given in runs.items():
        yield from result(prefix + name, root / name, name, model, *given, figures=False)
    yield "JSON of check", paths(json_of("check", model))


def gather():
    offer = {}
    with tempfile.TemporaryDirectory() as root:
        for topic, facts in (*api(), *commands(), *results(Path(root))):
            offer[topic] = list(dict.fromkeys([*offer.get(topic, ()), *facts]))
    return offer


def losses(record, offer):
    """A sentence for each way in which `offer` falls short of `record`."""
    lost = []
    for topic, released in record.items():
        if topic not in offer:
            lost.append(f"{topic}: gone")
            continue
        now = offer[topic]
        # What had to be given may become optional.
        relaxed = {fact.split(" = ")[0] + " required" for fact in now if " = " in fact}
        relaxed |= {fact.replace(" optional", " required") for fact in now}
        gone = [fact for fact in released if fact not in now and fact not in relaxed]
        lost += [f"{topic}: '{fact}' is gone" for fact in gone]
        if topic.startswith("signature"):
            added = [fact for fact in now if fact not in released and fact.endswith(" required")]
            lost += [f"{topic}: '{fact}' needs a default" for fact in added]
        if topic.startswith("columns") and not gone:
            kept = [fact for fact in now if fact in released]
            lost += [f"{topic}: the order {released} became {kept}"] * (kept != released)
    return lost


def as_text(offer):
    """JSON with a topic on each line, wrapped between its facts."""
    entries = []
    for topic in sorted(offer):
        lines = [f" {json.dumps(topic)}: ["]
        for number, fact in enumerate(map(json.dumps, offer[topic])):
            lines[-1] += "," * bool(number)
            if len(lines[-1]) + len(fact) > 97:
                lines.append(f"   {fact}")
            else:
                lines[-1] += " " * bool(number) + fact
        entries.append("\n".join(lines) + "]")
    return "{\n" + ",\n".join(entries) + "\n}\n"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(as_text(gather()), encoding="utf-8")
