"""`jaxinv analyze`: global sensitivity and risk, from a finished run."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxinv
from jaxinv.cli.options import AsJson, Full
from jaxinv.cli.terminal import show_json

if TYPE_CHECKING:
    from jaxinv.analysis.analyze import Analysis

_INDEX_COLUMNS = ["first_order", "first_order_conf", "total_order", "total_order_conf"]


def analyze(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
    outputs: Annotated[
        list[str] | None,
        typer.Option(
            "--output", metavar="COLUMN", help="Rank the factors for this. May be repeated."
        ),
    ] = None,
    as_json: AsJson = False,
    full: Full = False,
) -> None:
    """Show what drives profit or any other output in a finished run, and how bad it can get."""
    from jaxinv.cli.analysis_text import show_analysis

    results = jaxinv.open_results(folder)
    analysis = jaxinv.analyze(results, outputs)
    if as_json:
        show_json(_document(analysis))
    else:
        show_analysis(results, analysis, outputs or (), full=full)


def _document(analysis: Analysis) -> dict[str, Any]:
    from jaxinv.analysis.display import public_fields

    indices: dict[str, dict[str, Any]] = {}
    for row in analysis.indices.to_dict("records"):
        by_factor = indices.setdefault(row["output"], {})
        by_factor[row["factor"]] = {column: row[column] for column in _INDEX_COLUMNS}
    return public_fields(analysis) | {"indices": indices}
