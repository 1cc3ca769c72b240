"""What a result folder holds, and how its files are named."""

import re
from pathlib import Path
from typing import NamedTuple

MANIFEST = "manifest.json"
REPORT = "report.html"
# Held for a moment by whoever changes the manifest or joins or leaves the folder's writers.
GATE = ".jaxinv.lock"
# Unfinished files wait here, since DuckDB and Polars read whatever lies in a table's folder.
SCRATCH = ".jaxinv-scratch"

TABLES = ("scenarios", "retailers", "shipments")

# Enough for the limit of 10^12 scenarios. A fixed width makes the names sort in scenario order.
_DIGITS = 13
_SPAN = re.compile(rf"([0-9]{{{_DIGITS}}})-([0-9]{{{_DIGITS}}})")
# For other programs: a glob that matches the parts, and no copy of one under a longer name.
PART_PATTERN = f"part-{'?' * _DIGITS}-{'?' * _DIGITS}.parquet"


class Span(NamedTuple):
    """The scenarios from `start` to `stop - 1`."""

    start: int
    stop: int

    @property
    def size(self) -> int:
        """The number of scenarios."""
        return self.stop - self.start

    @property
    def label(self) -> str:
        """The first and the last scenario, as file names give them."""
        return f"{self.start:0{_DIGITS}}-{self.stop - 1:0{_DIGITS}}"

    def overlap(self, other: "Span") -> int:
        """The number of scenarios that lie in both spans."""
        return max(0, min(self.stop, other.stop) - max(self.start, other.start))

    def cut(self, size: int) -> list["Span"]:
        """Consecutive spans of `size` scenarios; the last may be shorter."""
        starts = range(self.start, self.stop, size)
        return [Span(start, min(start + size, self.stop)) for start in starts]


EVERY_SCENARIO = Span(0, 10**_DIGITS)


def span_in(name: str) -> Span | None:
    """The span whose label is part of a file's name, if there is one."""
    found = _SPAN.search(name)
    return Span(int(found[1]), int(found[2]) + 1) if found else None


def part_name(span: Span) -> str:
    """The name, in every table, of the file of the given scenarios."""
    return f"part-{span.label}.parquet"


def part_path(folder: Path, table: str, span: Span) -> Path:
    """Where a table keeps its rows for the given scenarios."""
    return folder / table / part_name(span)


def listed_spans(folder: Path, table: str) -> list[Span]:
    """The spans of the files, whole or not, that are named like parts of a table. In order."""
    return sorted(filter(None, map(_part_span, (folder / table).glob("*"))))


def foreign_files(folder: Path) -> list[Path]:
    """What lies in the tables' folders without being named like a part."""
    paths = (path for table in TABLES for path in (folder / table).glob("*"))
    return sorted(path for path in paths if _part_span(path) is None)


def _part_span(path: Path) -> Span | None:
    span = span_in(path.name)
    return span if span and path.name == part_name(span) else None
