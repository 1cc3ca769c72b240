"""Which parts of a result folder are whole. The files are the proof, never the manifest."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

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


def open_part(folder: Path, table: str, span: Span) -> pa.NativeFile:
    """Open a part's file. Given a bare path, pyarrow would try to read it as a URI too."""
    return pa.OSFile(str(part_path(folder, table, span)))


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
            with open_part(folder, table, span) as file:
                footer = pq.read_metadata(file)
            note = json.loads((footer.metadata or {})[FOOTER_KEY.encode()])
        except (OSError, ValueError, KeyError) as error:
            # A failure of the system, such as a denied read, says nothing about the file.
            if getattr(error, "errno", None) and not isinstance(error, FileNotFoundError):
                raise
            return None
        if footer.num_rows != count * span.size or note["fingerprint"] != fingerprint:
            return None
    return Part(span, note["status_counts"])


def remove_parts(folder: Path, spans: Iterable[Span]) -> None:
    """Delete the files of some parts, starting with the one that commits each."""
    for span in spans:
        for table in TABLES:
            part_path(folder, table, span).unlink(missing_ok=True)
