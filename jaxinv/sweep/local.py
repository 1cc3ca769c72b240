"""Running a job on this machine: a bounded queue of parts, and a lane of work for each core.

Each lane builds a chunk's inputs, solves it and writes it, and all three release the interpreter's
lock. So while one lane writes, others build and solve, and a chunk stays in the cache of the core
that made it. Memory is one chunk for each lane, however long the run.
"""

import itertools
import os
import queue
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path

import jax

from jaxinv.solver.devices import describe_devices, find_devices
from jaxinv.store.layout import Span
from jaxinv.store.parts import Part
from jaxinv.sweep.chunk import ChunkSolver
from jaxinv.sweep.job import Job
from jaxinv.sweep.plan import chunks_that_fit
from jaxinv.sweep.provenance import SampleCheck

# One lane's chunk is on the device while another's is being written.
_LANES_PER_DEVICE = 2
# Parts waiting for each lane, so that none idles while the main thread records progress.
_QUEUED_PER_LANE = 2
# The main thread wakes this often, since on Windows an endless wait does not notice Ctrl-C.
_WAKE_SECONDS = 0.2


class LocalWorkers:
    """This machine's cores, feeding its devices of one kind."""

    def __init__(self, kind: str | None) -> None:
        self._devices = find_devices(kind)
        # One more than there are cores, to fill in for a lane that waits for the disk.
        self._lanes = max(usable_cores() + 1, _LANES_PER_DEVICE * len(self._devices))

    @property
    def device(self) -> str:
        """What they solve on."""
        return describe_devices(self._devices)

    def check(self, solver: ChunkSolver, staging: Path, samples: SampleCheck, chunk: int) -> None:
        """Use no more lanes than memory has room for, and fail if that is none."""
        self._lanes = min(self._lanes, chunks_that_fit(solver.spec, chunk))

    def write_parts(self, job: Job, spans: Iterator[Span]) -> Generator[Part, None, None]:
        """Write the parts, and yield each when it is stored."""
        free: queue.SimpleQueue[jax.Device] = queue.SimpleQueue()
        for device in itertools.islice(itertools.cycle(self._devices), self._lanes):
            free.put(device)
        ending = threading.Event()

        def write(span: Span) -> Part:
            device = free.get()
            try:
                return job.write(span, device, is_wanted=lambda: not ending.is_set())
            finally:
                free.put(device)

        pool = ThreadPoolExecutor(self._lanes, thread_name_prefix="jaxinv-lane")
        pending: set[Future[Part]] = set()
        try:
            while True:
                room = self._lanes * _QUEUED_PER_LANE - len(pending)
                pending |= {pool.submit(write, span) for span in itertools.islice(spans, room)}
                if not pending:
                    return
                finished, pending = wait(pending, _WAKE_SECONDS, FIRST_COMPLETED)
                yield from (future.result() for future in finished)
        finally:
            ending.set()
            pool.shutdown(cancel_futures=True)


def usable_cores() -> int:
    """The cores that this process may run on, which under SLURM or taskset are not all."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
