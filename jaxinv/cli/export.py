"""`jaxinv export`: a finished run as a workbook, a CSV file or LaTeX."""

from pathlib import Path
from typing import Annotated

import typer

import jaxinv
from jaxinv.cli.terminal import say


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="A .xlsx for everything, a .csv for the scenarios, or a .tex for the analysis.",
        ),
    ],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write a finished run as a workbook, a CSV file or LaTeX tables."""
    say(f"Wrote {jaxinv.open_results(folder).export(out, overwrite=overwrite)}")
