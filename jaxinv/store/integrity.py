"""One file of a part: sealing it with checksums, and reading only what is as it was written.

Parquet's own checksums cover a page's values, but neither its header nor the footer, and a program
that rewrites the file computes them anew. So the footer's note also holds a CRC-32 of each column
chunk, and one of the footer itself and the file's name. Together they cover every byte, yet a
reader checks only the chunks that it reads.

Release 1 wrote no checksums. Its files are held to what is known without them: their columns, the
order of their rows, and the bounds and counts in their footers.
"""

from __future__ import annotations

import base64
import json
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxinv.spec.resolved import Integers, Spec
from jaxinv.store.arrays import number_column, text_column
from jaxinv.store.contents import rows_per_scenario, shipment_counts, table_columns
from jaxinv.store.layout import Span, part_name, part_path

if TYPE_CHECKING:
    from pyarrow.compute import Expression

# The key, in each file's Parquet footer, of the note that jaxinv leaves there.
FOOTER_KEY = "jaxinv"
# That of the labels' Arrow types, where Parquet's own would lose a duration, a zone or a unit.
_TYPES_KEY = "jaxinv_label_types"

_DIGITS = 8  # of a checksum, in hexadecimal
_BLANK = "0" * _DIGITS
_FOOTER_CHECKSUM = re.compile(rb'"footer_checksum": "([0-9a-f]{8})"')
_UNSEALED_NOTE = {"fingerprint", "status_counts"}
# A Parquet file begins with the magic word, and ends with its footer's length and the word again.
_MAGIC, _ENDING_BYTES = b"PAR1", 8
_READ_BYTES = 1 << 20


class StoredRun(NamedTuple):
    """The run that a folder's parts must belong to."""

    folder: Path
    spec: Spec
    fingerprint: str


class BrokenPartError(Exception):
    """A part's file is gone, damaged, or another run's. The message says which."""


def blank_note(fingerprint: str, status_counts: Mapping[str, int], chunks: int) -> str:
    """The note of a file of so many column chunks, with room for what `seal` fills in."""
    return json.dumps(
        {
            "fingerprint": fingerprint,
            "status_counts": status_counts,
            "chunk_checksums": _BLANK * chunks,
            "footer_checksum": _BLANK,
        }
    )


def types_note(schema: pa.Schema) -> dict[str, bytes]:
    """The footer's entry, if any is needed, from which `PartFile.label_types` gets these types."""
    times = pa.schema(field for field in schema if pa.types.is_temporal(field.type))
    return {_TYPES_KEY: base64.b64encode(times.serialize())} if times else {}


def seal(path: Path, table: str, span: Span) -> None:
    """Fill in the checksums of a finished file, and force it to the disk."""
    with open_file(path) as stream:
        footer, metadata = _read_footer(stream), pq.read_metadata(stream)
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        chunks = (group.column(index) for group in groups for index in range(group.num_columns))
        checksums = "".join(_chunk_checksum(stream, chunk) for chunk in chunks).encode()
    before, blank, after = footer.rpartition(b'"chunk_checksums": "%s"' % (b"0" * len(checksums)))
    assert blank, "the note has room for another number of chunks"
    footer = before + b'"chunk_checksums": "%s"' % checksums + after
    *_, place = _FOOTER_CHECKSUM.finditer(footer)
    with path.open("r+b") as file:
        file.seek(-len(footer), os.SEEK_END)
        file.write(_with_checksum(footer, place, table, span))
        file.flush()
        os.fsync(file.fileno())


def open_file(path: Path, mode: str = "r") -> pa.NativeFile:
    """A file for pyarrow, which would try a bare path as a URI, and refuse one that is no UTF-8."""
    return pa.OSFile(os.fsencode(path), mode)


@contextmanager
def open_part(
    run: StoredRun, table: str, span: Span, *, coded: Sequence[str] = ()
) -> Iterator[PartFile]:
    """Open a file, and check its footer. The `coded` text columns are read as dictionaries."""
    with ExitStack() as closing:
        with _as_damage():
            stream = closing.enter_context(open_file(part_path(run.folder, table, span)))
            file = PartFile(stream, run, table, span, coded)
        yield file


class PartFile:
    """One table's file of a part, open for reading. Damage is raised as BrokenPartError."""

    def __init__(
        self, stream: pa.NativeFile, run: StoredRun, table: str, span: Span, coded: Sequence[str]
    ) -> None:
        self._stream, self._spec, self._table, self._span = stream, run.spec, table, span
        footer = _read_footer(stream)
        places = list(_FOOTER_CHECKSUM.finditer(footer))
        # First of all, since pyarrow trusts much of what a footer says.
        if places and _with_checksum(footer, places[-1], table, span) != footer:
            raise BrokenPartError("it is damaged, or was rewritten and may have rows out of order")
        self._parquet = pq.ParquetFile(
            stream, read_dictionary=list(coded), page_checksum_verification=True
        )
        self._footer: pq.FileMetaData = self._parquet.metadata
        note = json.loads((self._footer.metadata or {})[FOOTER_KEY.encode()])
        if note["fingerprint"] != run.fingerprint:
            raise BrokenPartError("another run has replaced it")
        self.status_counts: Mapping[str, int] = note["status_counts"]
        self._checksums: str | None = note["chunk_checksums"] if places else None
        self._positions = {name: index for index, name in enumerate(self._footer.schema.names)}
        sizes = [self._footer.row_group(i).num_rows for i in range(self._footer.num_row_groups)]
        # The number in the file of each row group's first row, and then the number of rows.
        self.edges: list[int] = np.cumsum([0, *sizes]).tolist()
        self._rows_each = rows_per_scenario(run.spec)[table]
        _require(self.edges[-1] == self._footer.num_rows == self._rows_each * span.size)
        if self._checksums is None:
            _require(note.keys() == _UNSEALED_NOTE)
            _require(self.columns == table_columns(run.spec, table))
            _require(sum(self.status_counts.values()) == span.size)

    @property
    def columns(self) -> list[str]:
        """The names of the file's columns, in order."""
        return list(self._positions)

    @property
    def label_types(self) -> dict[str, pa.DataType]:
        """The types that labels of times and durations had in their table. Release 1 noted none."""
        note = self._footer.metadata.get(_TYPES_KEY.encode())
        fields = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(note))) if note else ()
        return {field.name: field.type for field in fields}

    def groups(self, filter: Expression | None = None) -> Sequence[int]:
        """The row groups, less those whose statistics rule out the filter, if these are sealed."""
        if filter is None or self._checksums is None:
            return range(self._footer.num_row_groups)
        from pyarrow.dataset import ParquetFileFormat  # here, since it imports pandas

        fragment = ParquetFileFormat().make_fragment(self._stream)
        return [group.id for group in fragment.subset(filter).row_groups]

    def read(self, group: int, columns: Sequence[str]) -> pa.Table:
        """Some columns of a row group."""
        with _as_damage():
            if self._checksums is None:
                return self._read_unsealed(group, columns)
            self._check_chunks(group, columns, self._checksums)
            return self._parquet.read_row_group(group, list(columns))

    def bounds(self, group: int, column: str) -> tuple[float, float] | None:
        """The least and the greatest number of a column in a row group, if it has any."""
        if self._checksums is None:
            self.read(group, [column])  # which holds the statistics to the values
        found = self._statistics(group, column)
        return (found.min, found.max) if found is not None and found.has_min_max else None

    def verify(self) -> None:
        """Check the whole file."""
        with _as_damage():
            if self._checksums is not None:
                for group in self.groups():
                    self._check_chunks(group, self.columns, self._checksums)
                return
            counts: Counter[str] = Counter()
            for group in self.groups():
                found = self._read_unsealed(group, self.columns)["status"].value_counts()
                counts.update({each["values"]: each["counts"] for each in found.to_pylist()})
            _require(self._table != "scenarios" or counts == self.status_counts)

    def _check_chunks(self, group: int, columns: Sequence[str], checksums: str) -> None:
        chunks = self._footer.row_group(group)
        for position in map(self._positions.__getitem__, columns):
            start = (group * len(self._positions) + position) * _DIGITS
            found = _chunk_checksum(self._stream, chunks.column(position))
            _require(found == checksums[start : start + _DIGITS])

    def _read_unsealed(self, group: int, columns: Sequence[str]) -> pa.Table:
        import pyarrow.compute as pc

        keys = self._keys(np.arange(self.edges[group], self.edges[group + 1]))
        rows = self._parquet.read_row_group(group, list(dict.fromkeys([*columns, *keys])))
        rows.validate(full=True)
        for name, expected in keys.items():
            if not rows[name].equals(pa.chunked_array([expected])):
                raise BrokenPartError("its rows are out of order, missing or doubled")
        for name in columns:
            values, bounds = rows[name], self._statistics(group, name)
            is_number = pa.types.is_floating(values.type) or pa.types.is_integer(values.type)
            if is_number and bounds is not None and bounds.has_min_max:
                found = pc.min_max(values).as_py()
                _require((found["min"], found["max"]) == (bounds.min, bounds.max))
            if bounds is not None and bounds.has_null_count:
                _require(values.null_count == bounds.null_count)
        return rows.select(list(columns))

    def _keys(self, rows: Integers) -> dict[str, pa.Array]:
        """What the columns that say whose row it is must hold in these rows of the file."""
        scenario, within = np.divmod(rows, self._rows_each)
        keys = {"scenario": number_column(self._span.start + scenario)}
        if self._table != "scenarios":
            names = text_column(self._spec.retailer_names)
            retailer, count = np.divmod(within, self._rows_each // len(names))
            keys["retailer"] = names.take(number_column(retailer))
            if self._table == "shipments":
                first = shipment_counts(self._spec).start
                keys["shipments"] = number_column((first + count).astype(np.int32))
        return keys

    def _statistics(self, group: int, column: str) -> pq.Statistics | None:
        """Only for a sealed footer or a chunk that was read: a bad one ends pyarrow's process."""
        position = self._positions[column]
        chunk = self._footer.row_group(group).column(position)
        _require(chunk.physical_type == self._footer.schema.column(position).physical_type)
        return chunk.statistics


def _read_footer(stream: pa.NativeFile) -> bytes:
    """From the footer's start to the file's end."""
    size = stream.size()
    _require(size >= len(_MAGIC) + _ENDING_BYTES and stream.read_at(len(_MAGIC), 0) == _MAGIC)
    ending = stream.read_at(_ENDING_BYTES, size - _ENDING_BYTES)
    length = int.from_bytes(ending[: -len(_MAGIC)], "little") + _ENDING_BYTES
    _require(ending.endswith(_MAGIC) and length < size)
    return stream.read_at(length, size - length)


def _with_checksum(footer: bytes, place: re.Match[bytes], table: str, span: Span) -> bytes:
    """The footer, with the checksum of all the rest of it in its `place`."""
    before, after = footer[: place.start(1)], footer[place.end(1) :]
    checksum = zlib.crc32(f"{table}/{part_name(span)}".encode() + before + after)
    return before + b"%08x" % checksum + after


def _chunk_checksum(stream: pa.NativeFile, chunk: pq.ColumnChunkMetaData) -> str:
    start = chunk.dictionary_page_offset or chunk.data_page_offset
    stop, checksum = start + chunk.total_compressed_size, 0
    for offset in range(start, stop, _READ_BYTES):
        checksum = zlib.crc32(stream.read_at(min(_READ_BYTES, stop - offset), offset), checksum)
    return f"{checksum:08x}"


def _require(holds: bool) -> None:
    if not holds:
        raise BrokenPartError("it is damaged")


@contextmanager
def _as_damage() -> Iterator[None]:
    """Take whatever bad bytes make pyarrow or the note's readers raise for damage."""
    try:
        yield
    except FileNotFoundError as error:
        raise BrokenPartError("it is gone") from error
    except (OSError, pa.ArrowException, ValueError, LookupError, TypeError) as error:
        # After a denied read or with no memory left, the file may well be whole.
        if getattr(error, "errno", None) or isinstance(error, MemoryError):
            raise
        raise BrokenPartError("it is damaged") from error
