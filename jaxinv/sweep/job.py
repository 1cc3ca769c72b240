"""What a worker needs to write any part of a run, and what a run needs from its workers."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import jax

from jaxinv.store.layout import Span
from jaxinv.store.parts import Part
from jaxinv.store.writing import Destination, Piece, write_part
from jaxinv.sweep.chunk import ChunkSolver
from jaxinv.sweep.provenance import SampleCheck


class AbandonedError(Exception):
    """A part was given up, since the run is ending."""


@dataclass(frozen=True)
class Job:
    """A run, ready to be solved in any order and on any machine. Picklable."""

    solver: ChunkSolver
    destination: Destination
    chunk_size: int

    def write(self, span: Span, device: jax.Device, is_wanted: Callable[[], bool]) -> Part:
        """Solve and store a part, one chunk in memory at a time, for as long as it `is_wanted`."""

        def pieces() -> Iterator[Piece]:
            for chunk in span.cut(self.chunk_size):
                for piece in self.solver.pieces(chunk, device):
                    if not is_wanted():
                        raise AbandonedError
                    yield piece

        return write_part(self.destination, span, pieces())


class Workers(Protocol):
    """Where a run's parts are solved: this machine's threads, or a cluster."""

    @property
    def device(self) -> str:
        """What they solve on, in words that start with "cpu" or "gpu"."""

    def check(self, solver: ChunkSolver, staging: Path, samples: SampleCheck, chunk: int) -> None:
        """Raise a JaxinvError if they could not do this work, in chunks of `chunk` scenarios."""

    def write_parts(self, job: Job, spans: Iterator[Span]) -> Generator[Part, None, None]:
        """Write the parts, and yield each when it is stored. Closing this stops the work."""
