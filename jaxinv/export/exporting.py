"""`export`: the format that a name asks for, and a file that appears whole or not at all."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from jaxinv.errors import InputError, option, warn, worded, writing
from jaxinv.export.delimited import write_csv
from jaxinv.export.latex import write_latex
from jaxinv.export.workbook import write_workbook
from jaxinv.spec.arguments import as_path
from jaxinv.store.layout import TABLES
from jaxinv.store.reading.results import Results, finished_results

# Each writes a run to a path, and returns a sentence for anything that it had to leave out.
_WRITERS = {".xlsx": write_workbook, ".csv": write_csv, ".tex": write_latex}


def export(results: Results, out: str | os.PathLike[str], *, overwrite: bool) -> Path:
    """See `Results.export`."""
    path = as_path(out, "the path of a .xlsx, .csv or .tex file")
    if (write := _WRITERS.get(path.suffix.lower())) is None:
        raise InputError(
            f"Cannot tell a format from {path}. End its name in .xlsx for a workbook, .csv for "
            "the scenarios, or .tex for the analysis tables."
        )
    results = finished_results(results)
    with writing(path, worded(python="the path", command="--out")):
        _check_destination(path, results, overwrite)
        with _whole_file(path, overwrite) as draft:
            left_out = write(results, draft)
    for sentence in left_out:
        warn(sentence)
    return path


def _check_destination(path: Path, results: Results, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not overwrite and os.path.lexists(path):
        raise _exists(path)
    nearest = next(place for place in path.absolute().parents if place.exists())
    if not nearest.is_dir():
        raise InputError(f"Cannot write {path}, since {nearest} is not a folder.")
    if any(path.resolve().is_relative_to((results.path / name).resolve()) for name in TABLES):
        raise InputError(
            f"{path} lies among the run's Parquet files, where other programs would take it for "
            "one. Put it elsewhere."
        )


def _exists(path: Path) -> InputError:
    return InputError(
        f"{path} exists. Choose another name, or replace it with {option('overwrite', True)}."
    )


@contextlib.contextmanager
def _whole_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """A draft beside `path`, which takes its name once it is complete and on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".jaxinv-{secrets.token_hex(8)}.tmp")
    try:
        draft.touch()  # so that a folder which cannot be written is found before any work
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if not overwrite and os.path.lexists(path):  # a large export takes minutes
            raise _exists(path)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
