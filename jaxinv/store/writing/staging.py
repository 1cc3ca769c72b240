"""Writing one part: a Parquet file for each table, which appears whole or not at all."""

import contextlib
import inspect
import math
import uuid
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from jaxinv.store.integrity import FOOTER_KEY, blank_note, open_file, seal, types_note
from jaxinv.store.layout import TABLES, Span, part_path
from jaxinv.store.parts import Part

# Smaller batches are gathered into one row group, since each costs a footer entry per column.
_ROW_GROUP_BYTES = 2 << 20
_MOST_GROUP_ROWS = 2**20
# Values are encoded in long runs, into pages that only their megabyte limits: a quarter faster
# than the defaults. Older pyarrow has no limit on a page's rows, and no option for it.
_PAGING = {"write_batch_size": 2**16}
if "max_rows_per_page" in inspect.signature(pq.ParquetWriter).parameters:
    _PAGING["max_rows_per_page"] = 2**17


@dataclass(frozen=True)
class Destination:
    """Where and how the parts of one run are written.

    `staging` is a folder on the same file system. `inputs` are the factor and label columns.
    """

    folder: Path
    staging: Path
    fingerprint: str
    inputs: frozenset[str]


@dataclass(frozen=True)
class Piece:
    """The next rows of one table. A piece of `scenarios` comes with its status counts."""

    table: str
    rows: pa.RecordBatch
    status_counts: Counter[str] | None = None


def write_part(destination: Destination, span: Span, pieces: Iterable[Piece]) -> Part:
    """Stream the pieces into staged files, seal these, and move them into place. Safe to repeat."""
    files: dict[str, _StagedFile] = {}
    counts: Counter[str] = Counter()
    with contextlib.ExitStack() as cleanup:
        for piece in pieces:
            if piece.table not in files:
                files[piece.table] = _StagedFile(destination, piece)
                cleanup.callback(files[piece.table].discard)
            files[piece.table].append(piece.rows)
            counts.update(piece.status_counts)
        for table, file in files.items():
            file.finish(destination.fingerprint, counts)
            seal(file.path, table, span)
        for table in reversed(TABLES):  # the file in scenarios/ comes last, and commits the part
            if table in files:
                files[table].path.replace(part_path(destination.folder, table, span))
    return Part(span, dict(counts))


class _StagedFile:
    """A Parquet file in the staging folder, under a name that no other attempt shares."""

    def __init__(self, destination: Destination, first: Piece) -> None:
        self.path = destination.staging / f"{uuid.uuid4().hex}.tmp"
        self._waiting: list[pa.RecordBatch] = []
        self._waiting_bytes = self._chunks = 0
        self._sink = open_file(self.path, "wb")
        inputs = destination.inputs if first.table == "scenarios" else frozenset()
        schema = first.rows.schema
        self._writer = pq.ParquetWriter(self._sink, schema, **_encoding(schema, inputs))

    def append(self, rows: pa.RecordBatch) -> None:
        self._waiting.append(rows)
        self._waiting_bytes += rows.nbytes
        if self._waiting_bytes >= _ROW_GROUP_BYTES:
            self._flush()

    def finish(self, fingerprint: str, status_counts: Counter[str]) -> None:
        self._flush()
        note = blank_note(fingerprint, status_counts, self._chunks)
        self._writer.add_key_value_metadata({FOOTER_KEY: note, **types_note(self._writer.schema)})
        self._writer.close()
        self._sink.close()

    def discard(self) -> None:
        """Leave nothing behind. On a full disk closing fails too, and must not hide the cause."""
        for step in (self._writer.close, self._sink.close, self.path.unlink):
            with contextlib.suppress(OSError, pa.ArrowException):
                step()

    def _flush(self) -> None:
        if self._waiting:
            rows = pa.Table.from_batches(self._waiting)
            self._writer.write_table(rows, row_group_size=_MOST_GROUP_ROWS)
            self._chunks += math.ceil(rows.num_rows / _MOST_GROUP_ROWS) * rows.num_columns
            self._waiting, self._waiting_bytes = [], 0


def _encoding(schema: pa.Schema, inputs: frozenset[str]) -> dict[str, Any]:
    """Writer settings, using only encodings that every Parquet reader knows.

    Solved values are written plain: no dictionary or codec shrinks them by a tenth, and trying
    takes several times as long as the writing. Everything else repeats, and is packed.
    """
    solved = {
        field.name
        for field in schema
        if pa.types.is_floating(field.type) and field.name not in inputs
    }
    return {
        "use_dictionary": [
            field.name
            for field in schema
            if not pa.types.is_floating(field.type) and field.name != "scenario"
        ],
        "compression": {name: "none" if name in solved else "snappy" for name in schema.names},
        # Bounds let a filter skip row groups. Every row group holds every retailer.
        "write_statistics": [name for name in schema.names if name != "retailer"],
        # With Arrow's own schema in the file, coded text would be read back as categories.
        "store_schema": False,
        "write_page_checksum": True,
        **_PAGING,
    }
