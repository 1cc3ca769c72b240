"""Whether a run may write into a folder. These checks change nothing."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxinv.errors import InputError
from jaxinv.store.differences import differences
from jaxinv.store.layout import GATE, SCRATCH, TABLES, listed_spans, part_path
from jaxinv.store.manifest import Manifest, read_manifest, stored_spec
from jaxinv.store.wording import byte_size, counted

# File managers drop these into any folder that they show, which is then still an empty one.
_CLUTTER = (".DS_Store", "Thumbs.db", "desktop.ini")
_LISTED_DIFFERENCES = 20


def run_to_continue(folder: Path, document: Mapping[str, Any], overwrite: bool) -> Manifest | None:
    """The manifest of the run that the spec `document` continues, or None if it starts afresh.

    Raises InputError if the folder holds anything but a jaxinv result, or, without `overwrite`,
    the result of another spec.
    """
    if not (nearest := _nearest_existing(folder)).is_dir():
        raise InputError(f"{nearest} is a file, but results need a folder. Choose one with --out.")
    if not folder.exists() or all(e.name in (GATE, SCRATCH, *_CLUTTER) for e in folder.iterdir()):
        return None
    try:
        stored = read_manifest(folder)
    except InputError as error:
        raise InputError(
            f"{error} Nothing is written there, even with --overwrite: choose a new or empty "
            "folder with --out."
        ) from error
    if overwrite:
        return None
    stored_spec(folder, stored)  # a damaged one cannot be compared
    if changes := differences(stored.spec, document):
        lines = changes[:_LISTED_DIFFERENCES]
        if hidden := len(changes) - len(lines):
            lines.append(f"and {hidden:,} more")
        raise InputError(
            f"{folder} holds the results of a different spec:\n  " + "\n  ".join(lines) + "\n"
            "Choose another folder with --out, or replace these results with --overwrite. A run "
            "can change in one way only: by raising samples in a random, sobol or saltelli design."
        )
    return stored


def require_space(folder: Path, scenarios: int, bytes_each: float, overwrite: bool) -> None:
    """Raise InputError unless the disk has room for the scenarios that are still to be written."""
    free = shutil.disk_usage(_nearest_existing(folder)).free
    if overwrite:
        free += sum(
            part_path(folder, table, span).stat().st_size
            for table in TABLES
            for span in listed_spans(folder, table)
        )
    else:
        scenarios -= sum(span.size for span in listed_spans(folder, "scenarios"))
    if (needed := scenarios * bytes_each) > free:
        raise InputError(
            f"The results will not fit on the disk: {counted(scenarios, 'scenario')} need about "
            f"{byte_size(needed)}, and {byte_size(free)} are free for {folder}. Choose another "
            "disk with --out, sweep fewer scenarios, or ask for less under [output]."
        )


def _nearest_existing(folder: Path) -> Path:
    return next(place for place in (folder, *folder.absolute().parents) if place.exists())
