"""The report: one HTML file that needs nothing else."""

import os
from pathlib import Path
from typing import Any

import jinja2

from jaxinv.analysis.analyze import analyze_finished_rows
from jaxinv.errors import InputError
from jaxinv.report import tables
from jaxinv.report.cases import base_case, extreme_cases
from jaxinv.report.columns import Source
from jaxinv.report.findings import find
from jaxinv.report.pictures import Gallery, distributions, draw_gallery
from jaxinv.report.saving import check_destination, write_file
from jaxinv.store.layout import REPORT
from jaxinv.store.results import Results, open_results
from jaxinv.store.wording import counted
from jaxinv.version import __version__


def write_report(results: Source, out: str | os.PathLike[str] | None = None) -> Path:
    """Write a run's findings, figures and inputs as one HTML page that works offline.

    A run that is unfinished, or in which no scenario has figures, gets a page that says so.

    Args:
        results: A run, or its folder.
        out: The file to write, which is returned. Default: `report.html` in the run's folder.
    """
    folder = results.path if isinstance(results, Results) else results
    results = open_results(folder, allow_unfinished=True)
    path = results.path / REPORT if out is None else Path(out).expanduser()
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is a web page, so end the name {path} in .html.")
    check_destination(path)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxinv.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["counted"] = counted
    page = environment.get_template("page.html").render(_content(results))
    # A folder's name can hold bytes that are not text.
    write_file(path, page.encode("utf-8", errors="replace"))
    return path


def _content(results: Results) -> dict[str, Any]:
    spec, analysis = results.spec, analyze_finished_rows(results)
    solved = not analysis.policies.empty
    # Slices and rankings need every row: the finished part of a run is no fair sample of it.
    whole = solved and results.complete
    base = base_case(results) if whole else None
    cases = [base] if base else []
    if solved and (len(results) > 1 or not base):
        cases += extreme_cases(results)[: len(results)]

    policy_tables = list(tables.case_tables(spec, cases))
    if solved and len(results) > 1:
        policy_tables.append(tables.shipments_table(analysis))
    return {
        "name": results.path.resolve().name,
        "version": __version__,
        "spec": spec,
        "complete": results.complete,
        "stored": len(results),
        "planned": results.manifest.progress.scenarios,
        "solved": solved,
        "statuses": list(results.status_counts),
        "findings": list(find(spec, analysis, base, complete=results.complete)),
        "notes": analysis.notes,
        "gallery": draw_gallery(results, analysis) if whole else Gallery(),
        "driver_tables": list(tables.driver_tables(analysis)) if whole else [],
        "policy_tables": policy_tables,
        "distributions": list(distributions(analysis)),
        "risk_tables": list(tables.risk_tables(analysis)),
        "input_tables": [*tables.factor_tables(spec), tables.run_table(results)],
        "base_tables": list(tables.base_tables(spec)),
    }
