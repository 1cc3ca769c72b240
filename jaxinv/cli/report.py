"""`jaxinv report`: a run's findings and figures, as one HTML page."""

from pathlib import Path
from typing import Annotated

import typer

import jaxinv
from jaxinv.cli.terminal import say


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to write it. Default: DIR/report.html."),
    ] = None,
) -> None:
    """Write a run's findings and figures as one HTML page that works offline."""
    say(f"Wrote {jaxinv.write_report(folder, out)}")
