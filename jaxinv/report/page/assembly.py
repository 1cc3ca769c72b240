"""The report: one HTML file that needs nothing else."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jinja2

from jaxinv.analysis.analyze import analyze_finished_rows
from jaxinv.errors import InputError
from jaxinv.model.status import LAST_SOLVED, STATUS_NAMES
from jaxinv.report.page import listings, pictures
from jaxinv.report.page.findings import find
from jaxinv.report.plots.readings import Source
from jaxinv.report.plots.views import Grid
from jaxinv.report.saving import check_destination, write_file
from jaxinv.spec.arguments import as_path
from jaxinv.store.layout import REPORT
from jaxinv.store.phrases import counted
from jaxinv.store.reading.cases import Case, read_case
from jaxinv.store.reading.results import Results, undamaged_results
from jaxinv.version import __version__


def write_report(results: Source, out: str | os.PathLike[str] | None = None) -> Path:
    """Write a run's findings, figures and inputs as one HTML page that works offline.

    A run that is unfinished, or in which no scenario has results, gets a page that says so.

    Args:
        results: A run, or its folder.
        out: The file to write, which is returned. Default: `report.html` in the run's folder.
    """
    results = undamaged_results(results)
    path = results.path / REPORT if out is None else as_path(out, "out as the path of a file")
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report is a web page, so end the name {path} in .html.")
    check_destination(path)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxinv.report.page"),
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
    spec = results.spec
    solved = any(name in results.status_counts for name in STATUS_NAMES[: LAST_SOLVED + 1])
    # Slices and rankings need every row: the finished part of a run is no fair sample of it.
    whole = solved and results.complete
    # The analysis stays in this thread, where Ctrl-C can stop it: it alone grows with the run.
    with ThreadPoolExecutor(1) as pool:
        drawing = pool.submit(pictures.draw_maps, results) if whole else None
        analysis = analyze_finished_rows(results)
    base = _base_case(results) if whole else None
    return {
        "name": results.path.resolve().name,
        "version": __version__,
        "spec": spec,
        "model": spec.declaration,
        "complete": results.complete,
        "stored": len(results),
        "planned": results.manifest.progress.scenarios,
        "solved": solved,
        "statuses": list(results.status_counts),
        "findings": list(find(spec, analysis, base, complete=results.complete)),
        "notes": analysis.notes,
        "maps": drawing.result() if drawing else None,
        "driver_pictures": list(pictures.driver_pictures(results, analysis)) if whole else [],
        "driver_tables": list(listings.driver_tables(analysis)) if whole else [],
        "policy_pictures": list(pictures.policy_pictures(results, analysis)) if whole else [],
        "policy_tables": list(listings.policy_tables(results, analysis, base)) if solved else [],
        "distributions": list(pictures.distributions(analysis)),
        "risk_tables": list(listings.risk_tables(analysis, spec.declaration)),
        "input_tables": [*listings.factor_tables(spec), listings.run_table(results)],
        "base_tables": list(listings.base_tables(spec)),
    }


def _base_case(results: Results) -> Case | None:
    """The base case, or a grid's nearest point. Other designs hold nothing like it."""
    if results.spec.sweep.design == "one_at_a_time":
        return read_case(results, "base case", 0)
    if results.spec.sweep.design == "grid":
        grid = Grid(results.spec, {})
        label = "base case" if grid.is_base else "scenario nearest the base case"
        return read_case(results, label, grid.scenario)
    return None
