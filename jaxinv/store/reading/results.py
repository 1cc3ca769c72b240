"""A result folder, opened for reading."""

from __future__ import annotations

import html
import importlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jaxinv.errors import InputError, warn, worded
from jaxinv.spec.arguments import as_path
from jaxinv.store.contents import rows_per_scenario
from jaxinv.store.layout import foreign_files
from jaxinv.store.manifest import read_manifest
from jaxinv.store.phrases import counted, listed, printable
from jaxinv.store.reading.snapshot import Snapshot

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from jaxinv.store.reading.filters import Filter

_NAMED_FILES = 3


class Results(Snapshot):
    """The results of a run, as they were when opened. No rows are read until they are asked for.

    Get one from `run` or `open_results`. `len(results)` is the number of scenarios stored.
    """

    def to_pandas(
        self, columns: Sequence[str] | None = None, filter: Filter | None = None
    ) -> pd.DataFrame:
        """A row for each scenario, indexed by its number, with columns like `shipments_at_r1`.

        `columns` picks some of these. A retailer's column without `_at_`, such as `shipments`,
        stands for that column at every retailer, except that `status` and `manufacturer_profit`
        are the scenario's own.

        `filter` picks scenarios. It is a list of conditions that must all hold, such as
        `[("setup_cost", "<", 500), ("shipments_at_r1", "in", [12, 13])]`, or a list of such lists
        of which one must hold, or a `pyarrow.compute` expression on the `scenarios` table.

        Only what is picked is read. Raises InputError if that would not fit in memory.
        """
        from jaxinv.store.reading.conversions import to_frame

        return to_frame(self, columns, filter)

    def to_xarray(
        self, columns: Sequence[str] | None = None, filter: Filter | None = None
    ) -> xr.Dataset:
        """The results as labelled arrays. Needs the `xarray` extra.

        A grid has a dimension for each factor, and any other design has `scenario`. Retailers'
        values also have `retailer`, and those of a `shipment_grid` have `retailer` and `n`. A
        name that an earlier table uses gains `_at_retailer` or `_at_n`.

        `columns` picks variables, and `filter` picks scenarios as in `to_pandas`. A grid shrinks
        to the levels at which some scenario is picked, with NaN in any other cell that remains.
        """
        from jaxinv.store.reading.conversions import to_dataset

        return to_dataset(self, columns, filter)

    def export(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write a finished run as one file, in the format that its name asks for. Returns the path.

        A `.xlsx` holds the inputs, the base plan, the analysis tables and the scenarios. A `.csv`
        holds the scenarios, and a `.tex` the analysis tables. The file appears whole or not at all.

        Raises InputError if it exists, unless `overwrite` is set. Warns of whatever does not fit.
        """
        # By name, as the public functions are found: that package builds on this one.
        exporting = importlib.import_module("jaxinv.export.exporting")
        return exporting.export(self, path, overwrite=overwrite)

    def __repr__(self) -> str:
        lines = [f"  {name:<10} {text}" for name, text in self._facts().items()]
        return "\n".join([f"jaxinv results in {printable(self._path)}", *lines])

    def _repr_html_(self) -> str:
        cell = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {cell}>{name}</th><td {cell}>{html.escape(text)}</td></tr>"
            for name, text in self._facts().items()
        )
        title = f"jaxinv results in <code>{html.escape(printable(self._path))}</code>"
        return f"<p>{title}</p><table>{rows}</table>"

    def _facts(self) -> dict[str, str]:
        spec, total = self.spec, self._manifest.progress.scenarios
        statuses = [f"{count:,} {name}" for name, count in self.status_counts.items()]
        return {
            "scenarios": f"{total:,}"
            if self.complete
            else f"unfinished: {len(self):,} of {total:,}",
            "model": spec.declaration.name,
            "design": spec.sweep.design,
            "factors": listed([factor.column for factor in spec.sweep.factors]),
            "retailers": listed(spec.retailer_names),
            "status": listed(statuses),
            "tables": listed(list(rows_per_scenario(spec))),
            "device": self._manifest.device,
            "load with": ".to_pandas(columns, filter) or .to_xarray(columns, filter)",
        }


def open_results(path: str | os.PathLike[str], *, allow_unfinished: bool = False) -> Results:
    """Open a result folder. Only its manifest and the footers of its files are read.

    Raises InputError if any scenario is missing or a footer is damaged, unless `allow_unfinished`
    is set, which gives the other parts. Rows are checked whenever they are read. Warns of any file
    in the tables' folders that jaxinv did not write.
    """
    folder = as_path(path, "the path of a result folder")
    if not folder.is_dir():
        run = worded(python="jaxinv.run", command="`jaxinv run`")
        raise InputError(f"There is no folder {folder}. Give the one that {run} wrote.")
    results = Results(folder, read_manifest(folder))
    if not (results.complete or allow_unfinished):
        raise _unfinished(results)
    if strays := [str(path) for path in foreign_files(folder)]:
        warn(
            f"jaxinv did not write {listed(strays)}. Move such files out of the tables' folders: "
            "jaxinv ignores them, but a program that reads a whole folder takes them for results."
        )
    return results


def _unfinished(results: Results) -> InputError:
    total = counted(results.manifest.progress.scenarios, "scenario")
    sentences = [f"The run in {results.path} is unfinished: {len(results):,} of {total} stored."]
    damage = results._survey.damage
    sentences += [f"{path} cannot be read: {fault}." for path, fault in damage[:_NAMED_FILES]]
    if len(damage) > _NAMED_FILES:
        sentences.append(f"Nor can {counted(len(damage) - _NAMED_FILES, 'more part')}.")
    elif results._survey.leftovers and not damage:
        sentences.append("Some files are left over from other attempts.")
    resume = worded(
        python="Repeat the call of jaxinv.run, without overwrite=True, to resume it. "
        "open_results(path, allow_unfinished=True) reads what there is.",
        command="Repeat the `jaxinv run` command, without --overwrite, to resume it.",
    )
    return InputError(" ".join([*sentences, resume]))


def folder_of(source: Results | str | os.PathLike[str]) -> Path:
    """The folder of the run that `source` is or names, by a path that leads to it from here."""
    if not isinstance(source, Results):
        return as_path(source, "what jaxinv.run returned, or its folder's path")
    folder = source._run.folder
    return source.path if source.path.absolute() == folder else folder


def undamaged_results(source: Results | str | os.PathLike[str]) -> Results:
    """The run that `source` is or names, as it is now. It may lack files, but none is spoilt."""
    results = open_results(folder_of(source), allow_unfinished=True)
    if any(path.exists() for path, _ in results._survey.damage):
        raise _unfinished(results)
    return results


def finished_results(source: Results | str | os.PathLike[str]) -> Results:
    """The run that `source` is or names, which must be whole."""
    if isinstance(source, Results) and source.complete:
        return source
    return open_results(folder_of(source))
