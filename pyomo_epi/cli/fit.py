"""The `fit` command."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import click

import pyomo_epi
from pyomo_epi.cli import options, running


def _noise_by_column(given: Sequence[str], columns: Sequence[str]) -> dict[str, str]:
    """`poisson` holds for every column, and `deaths=poisson` for that one."""
    shared = [text.strip() for text in given if "=" not in text]
    if len(shared) > 1:
        raise click.UsageError("Give --noise once, or for each column as COLUMN=NOISE.")
    own = (text.split("=", 1) for text in given if "=" in text)
    noises = dict.fromkeys(columns, shared[0] if shared else "normal")
    return noises | {column.strip(): noise.strip() for column, noise in own}


@click.command()
@options.model
@click.argument("data")
@options.assignments(
    "--observe",
    "observe",
    "What a column measures: 'in_bed=I', or 'cases=flow: beta*S*I/N' for new cases.",
    "COLUMN=EXPRESSION",
)
@options.assignments(
    "--estimate", "estimate", "A parameter, or a state for its initial value.", "NAME=LOW:HIGH"
)
@click.option(
    "--noise",
    metavar="[COLUMN=]NOISE",
    multiple=True,
    help="normal, lognormal, poisson or negbin; normal(5) states sigma.  [default: normal]",
)
@click.option(
    "--difference", metavar="COLUMN", multiple=True, help="Fit the increases of a running total."
)
@click.option("--window", metavar="FIRST:LAST", help="Fit only the data between these times.")
@click.option("--starts", metavar="K", default=20, help="Search from K starts; keep the best.")
@options.seed
@click.option("--samples", default=500, help="Joint samples of the estimates, for study.")
@click.option(
    "--small-sample/--no-small-sample", default=False, help="Widen the intervals by Student's t."
)
@click.option(
    "--check-step/--no-check-step", default=True, help="Check the result against the ODE."
)
@options.assignments("--ipopt", "ipopt_options", "Pass an option to IPOPT.")
@options.out
@options.formats
@options.as_json
def fit(**arguments: Any) -> int:
    """Estimate parameters and initial values of MODEL from the observations in DATA.

    With --out it writes fitted.toml, which every command takes, and samples.csv for study.
    """
    arguments["noise"] = _noise_by_column(arguments["noise"], list(arguments["observe"]))
    result = running.run(pyomo_epi.fit, arguments | {"steps": [], "gif": False})
    return running.exit_code(result.status)
