"""The commands. Each imports what it needs when it runs, so that --help is instant."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import pyomo_epi
from pyomo_epi.base.version import VERSION
from pyomo_epi.cli import options, running, steady_state
from pyomo_epi.cli.fit import fit
from pyomo_epi.solvers.options import STARTS


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(VERSION, prog_name="pyomo-epi")
def cli() -> None:
    """Optimal control of epidemic models.

    MODEL is a built-in name or the path of a model file. Exit codes: 0 done, 1 the validated
    controls are not optimal, 2 bad input, 3 infeasible, 4 not converged.
    """


cli.add_command(fit)
cli.add_command(steady_state.r0)
cli.add_command(steady_state.equilibria)


@cli.command("list")
@options.as_json
def list_builtins(as_json: bool) -> None:
    """List the built-in models and studies."""
    from pyomo_epi.language.catalog import STUDIES_FOLDER, titles_in

    builtins = {"models": pyomo_epi.list_models(), "studies": titles_in(STUDIES_FOLDER)}
    terminal, lines = running.terminal(), []
    width = max(len(name) for titles in builtins.values() for name in titles)
    for heading, titles in builtins.items():
        lines.append(heading.capitalize())
        for name, title in titles.items():
            lines.append(
                f"  {name:<{width}}  {terminal.paragraph(title, ' ' * (width + 4)).strip()}"
            )
        lines.append("")
    running.print_either(as_json, builtins, "\n".join(lines).rstrip())


@cli.command()
@click.argument("file", default="model.toml", type=Path)
@click.option("--from", "source", metavar="BUILT-IN", help="Copy this model and its data instead.")
@options.as_json
def new(file: Path, source: str | None, as_json: bool) -> None:
    """Write a commented starter model to FILE."""
    from pyomo_epi.tasks.new import write_starter

    running.show_written(write_starter(file, source), as_json)


@cli.command()
@options.model
@click.option("--out", metavar="DIR", type=Path, help="Write the diagram of flows to this folder.")
@options.as_json
def check(model: str, out: Path | None, as_json: bool, **arguments: Any) -> None:
    """Show what was understood of MODEL and its data files, without solving it."""
    found = pyomo_epi.check(pyomo_epi.load(model, **running.changes(arguments)))
    if out is not None:
        found.save(out)
    running.show(found, as_json, out)


@cli.command()
@options.model
@click.option("--controls", metavar="FILE", help="A table of controls, or a result folder.")
@options.output
def simulate(**arguments: Any) -> None:
    """Run MODEL with every control off, or with given controls."""
    running.run(pyomo_epi.simulate, arguments)


@cli.command()
@options.model
@options.method
@options.choice("--start", STARTS, "Warm-start IPOPT from the sweep, or start it cold.")
@options.solver
@click.option("--max-sweeps", type=int, help="Stop each run of the sweep after this many.")
@options.starts
@options.seed
@click.option("--fallback/--no-fallback", default=True, help="Try other starts if one fails.")
@click.option(
    "--check-step/--no-check-step", default=True, help="Check the result against the ODE."
)
@options.output
def solve(**arguments: Any) -> int:
    """Find the optimal controls of MODEL, and certify them."""
    return running.exit_code(running.run(pyomo_epi.solve, arguments).status)


@cli.command()
@options.model
@options.solver
@options.output
def compare(**arguments: Any) -> int:
    """Set no control, the sweep, cold IPOPT and warm IPOPT side by side."""
    return running.exit_code(running.run(pyomo_epi.compare, arguments).best.status)


@cli.command()
@options.model
@click.argument("controls", metavar="FILE")
@click.option("--tolerance", default=1e-4, help="The relative gap and violation that still pass.")
@click.option("--starts", metavar="K", type=int, help="Starts in search of a better optimum.")
@options.seed
@options.output
def validate(**arguments: Any) -> int:
    """Say whether the controls in FILE are optimal for MODEL and, if not, why."""
    result = running.run(pyomo_epi.validate, arguments)
    if result.verdict == "undecided" or result.best.status == "infeasible":
        return running.exit_code(result.best.status)
    return 0 if result.verdict == "optimal" else running.NOT_OPTIMAL


@cli.command()
@options.model
@click.option("--latex", is_flag=True, help="Print a LaTeX document in place of the text.")
@options.out
@options.as_json
def derive(model: str, latex: bool, out: Path | None, as_json: bool, **arguments: Any) -> None:
    """Print the equations of MODEL, with its adjoint and its optimal controls."""
    from pyomo_epi.output.staging import write_file

    derivation = pyomo_epi.derive(pyomo_epi.load(model, **running.changes(arguments)))
    if out is not None:
        write_file(out / "derivation.txt", derivation.text)
        write_file(out / "derivation.tex", derivation.latex)
    text = derivation.latex if latex else derivation._text_for(running.terminal())
    running.print_either(as_json, derivation.summary(), text)


@cli.command()
@options.model
@options.assignments(
    "--vary", "vary", "10,40,55 or start:step:stop. Repeat for the product.", "NAME=VALUES"
)
@click.option("--scenarios", metavar="FILE", help="A spreadsheet with a scenario a row.")
@click.option("--strategies", is_flag=True, default=None, help="Try every subset of the controls.")
@options.sample
@click.option("--samples", type=int, help="How many to draw.  [default: 100]")
@click.option("--seed", type=int, help="Its seed.  [default: 0]")
@click.option("--robust", is_flag=True, default=None, help="Also find one plan for all samples.")
@options.assignments("--outcome", "outcomes", "Measure, say, 'worst=peak: I'.", "NAME=KIND:TEXT")
@click.option("--burden", metavar="OUTCOME", help="What the cost-effectiveness table averts.")
@click.option("--cost", metavar="OUTCOME", help="What it pays.")
@click.option("--jobs", type=int, help="Local processes.  [default: one for each core]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
@options.method
@options.formulation
@options.starts
@options.time_limit
@options.out
@options.show
@options.formats
@options.as_json
def study(model: str, as_json: bool, **arguments: Any) -> None:
    """Solve many scenarios of MODEL, which may also be a study file or a built-in study.

    With --out each scenario is stored as it ends, and running the command again resumes.
    """
    from pyomo_epi.language.changes import entry_from_text
    from pyomo_epi.tasks.study.outcomes import OUTCOME_KINDS

    changes, named = running.changes(arguments), arguments["outcomes"].items()
    arguments["outcomes"] = dict(
        entry_from_text(f"{n}={t}", OUTCOME_KINDS, "--outcome", bare=("r0",)) for n, t in named
    )
    running.figure_options(arguments["figure_options"], arguments["out"])
    given: dict[str, Any] = {
        name: None if value == {} else value for name, value in arguments.items()
    }
    running.show(pyomo_epi.study(model, **changes, **given), as_json, arguments["out"])


@cli.command()
@click.argument("folder", metavar="DIR", type=Path)
@click.option(
    "--out", metavar="FILE", type=Path, help="Where to write.  [default: DIR/report.html]"
)
@options.show
@options.look
@options.as_json
def report(folder: Path, out: Path | None, as_json: bool, figure_options: dict[str, Any]) -> None:
    """Write one self-contained HTML report of the result folder DIR."""
    running.show_written([pyomo_epi.write_report(folder, out, **figure_options)], as_json)


@cli.command()
@click.option("--out", metavar="DIR", type=Path, default="results", help="The folder to write.")
@click.option("--check", is_flag=True, help="Write nothing; exit 1 if its numbers are not current.")
@options.as_json
def reproduce(out: Path, check: bool, as_json: bool) -> int:
    """Recompute the results of the five papers, the three worked studies and a fit."""
    if not check:
        running.show_written([pyomo_epi.reproduce(out)], as_json)
        return 0
    from pyomo_epi.papers.staleness import stale_results

    stale = stale_results(out)
    text = "\n".join(stale) or f"The numbers in {out} are current."
    running.print_either(as_json, {"stale": stale}, text)
    return 1 if stale else 0
