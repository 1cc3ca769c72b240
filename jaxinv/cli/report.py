"""`jaxinv report`: the base plan, and a run's findings and figures, as one HTML page."""

from pathlib import Path
from typing import Annotated

import typer

import jaxinv
from jaxinv.cli.terminal import say


def report(
    folder: Annotated[
        Path,
        typer.Argument(metavar="DIR|SPEC", help="A run's folder, or a spec for its base case."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Where to write it.",
            show_default="DIR/report.html, or results/<SPEC's stem>.html",
        ),
    ] = None,
) -> None:
    """Write the base plan, and a run's findings, as one HTML page that works offline."""
    say(f"Wrote {jaxinv.write_report(folder, out)}")
