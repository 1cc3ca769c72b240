"""Which parts of a result folder are whole. The files are the proof, never the manifest."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from jaxinv.model.status import STATUS_NAMES
from jaxinv.store.layout import TABLES, Span, listed_spans, part_path

# The key, in each file's Parquet footer, of the run's fingerprint and the part's status counts.
FOOTER_KEY = "jaxinv"


@dataclass(frozen=True)
class Part:
    """Some consecutive scenarios, of which every table has a whole file."""

    span: Span
    status_counts: Mapping[str, int]


@dataclass(frozen=True)
class Survey:
    """A folder's whole parts in order, and the spans of the files that belong to none of them."""

    parts: tuple[Part, ...]
    leftovers: tuple[Span, ...] = ()

    @property
    def stored(self) -> int:
        """The number of scenarios in whole parts."""
        return sum(part.span.size for part in self.parts)

    @property
    def status_counts(self) -> dict[str, int]:
        """How many scenarios have each status that occurs, from best to worst."""
        counts: Counter[str] = Counter()
        for part in self.parts:
            counts.update(part.status_counts)
        return {name: counts[name] for name in STATUS_NAMES if counts[name]}

    def is_complete(self, scenarios: int) -> bool:
        """Whether a reader of the folders meets every scenario exactly once."""
        return self.stored == scenarios and not self.leftovers

    def gaps(self, within: Span) -> list[Span]:
        """The stretches of `within` that no whole part covers."""
        edges = [within.start]
        for part in self.parts:
            if part.span.overlap(within):
                edges += part.span
        edges.append(within.stop)
        gaps = map(Span, edges[::2], edges[1::2])
        return [gap for gap in gaps if gap.size > 0]


class PartFile(NamedTuple):
    """One table's file of a part, open for reading."""

    stream: pa.NativeFile
    parquet: pq.ParquetFile
    status_counts: Mapping[str, int]


class BrokenPartError(Exception):
    """A part's file is gone, cut short, or another run's."""


@contextmanager
def open_part(path: Path, fingerprint: str) -> Iterator[PartFile]:
    """Open a file of the run that has the given fingerprint."""
    with ExitStack() as closing:
        try:
            # Given a bare path, pyarrow would also try to read it as a URI.
            stream = closing.enter_context(pa.OSFile(str(path)))
            parquet = pq.ParquetFile(stream)
            note = json.loads((parquet.metadata.metadata or {})[FOOTER_KEY.encode()])
        except FileNotFoundError as error:
            raise BrokenPartError("it is gone") from error
        except (OSError, ValueError, KeyError) as error:
            if getattr(error, "errno", None):  # such as a denied read: the file may well be whole
                raise
            raise BrokenPartError("it is damaged") from error
        if note["fingerprint"] != fingerprint:
            raise BrokenPartError("another run has replaced it")
        yield PartFile(stream, parquet, note["status_counts"])


def survey_parts(
    folder: Path,
    rows: Mapping[str, int],
    scenarios: int,
    fingerprint: str,
    known: Iterable[Part] = (),
) -> Survey:
    """Check the footers of a run of `scenarios` scenarios, whose tables have `rows` rows for each.

    Parts that are `known` to be whole are not opened again, so long as their files are there.
    """
    trusted = {part.span: part for part in known}
    listed = {table: set(listed_spans(folder, table)) for table in TABLES}
    parts: list[Part] = []
    for span in sorted(set.intersection(*(listed[table] for table in rows))):
        if span.stop > scenarios or (parts and span.overlap(parts[-1].span)):
            continue
        if part := trusted.get(span) or _whole_part(folder, rows, span, fingerprint):
            parts.append(part)
    leftovers = set.union(*listed.values()) - {part.span for part in parts}
    return Survey(tuple(parts), tuple(sorted(leftovers)))


def _whole_part(folder: Path, rows: Mapping[str, int], span: Span, fingerprint: str) -> Part | None:
    for table, count in rows.items():
        try:
            with open_part(part_path(folder, table, span), fingerprint) as file:
                if file.parquet.metadata.num_rows != count * span.size:
                    return None
        except BrokenPartError:
            return None
    return Part(span, file.status_counts)


def remove_parts(folder: Path, spans: Iterable[Span]) -> None:
    """Delete the files of some parts, starting with the one that commits each."""
    for span in spans:
        for table in TABLES:
            part_path(folder, table, span).unlink(missing_ok=True)
