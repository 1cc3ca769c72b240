"""Running a job on a Dask cluster, whose workers write parts straight to the shared folder."""

from __future__ import annotations

import itertools
import uuid
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxinv.errors import InputError, JaxinvError, how_to_resume, import_extra, option
from jaxinv.solver.devices import describe_devices, find_devices
from jaxinv.store.layout import Span
from jaxinv.store.parts import Part
from jaxinv.store.phrases import counted, listed
from jaxinv.store.writing.staging import Destination
from jaxinv.sweep.job import Job
from jaxinv.sweep.plan import chunks_that_fit
from jaxinv.sweep.provenance import draws_the_same
from jaxinv.version import __version__

if TYPE_CHECKING:
    from distributed import Client

# Workers started together with the command need this long to import their libraries and join.
_JOIN_SECONDS = 30
# Rides out a passing fault of the shared disk. Dask repeats a dead worker's tasks on top of this.
_RETRIES = 3
# Tasks in flight: enough to keep every thread busy and to feed workers that join later.
_TASKS_PER_THREAD = 2
_SPARE_TASKS = 64


class ClusterWorkers:
    """The workers of a Dask client. Each uses its first device of the kind asked for."""

    def __init__(self, client: Client, kind: str | None) -> None:
        self._distributed = import_extra("distributed", extra="cluster", feature="client=")
        is_client = isinstance(client, self._distributed.Client)
        if not is_client or client.status != "running" or client.asynchronous:
            raise InputError(f"client must be an open, blocking distributed.Client: {client!r}.")
        self._client = client
        self._kind = kind
        try:
            client.wait_for_workers(1, timeout=_JOIN_SECONDS)
        except TimeoutError as error:
            raise JaxinvError(
                f"No worker joined the Dask cluster in {_JOIN_SECONDS} seconds. Start some with "
                "`dask worker ADDRESS`."
            ) from error
        self._check_versions()
        devices = Counter(self._on_every_worker(_describe_device, kind).values())
        self.device = ", ".join(
            f"{device} on {counted(count, 'Dask worker')}" for device, count in devices.items()
        )

    def check(self, job: Job, staging: Path) -> None:
        """Have every worker show that it can write to the folder and draws the same samples."""
        self._on_every_worker(_check_worker, job, staging)

    def write_parts(
        self, job: Job, destination: Destination, spans: Iterator[Span]
    ) -> Generator[Part, None, None]:
        """Write the parts, and yield each when it is stored."""
        client, in_flight = self._client, set()
        finished = self._distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for span in itertools.islice(spans, count):
                arguments = (job, destination, *span, self._kind, __version__)
                future = client.submit(_write_part, *arguments, pure=False, retries=_RETRIES)
                in_flight.add(future)
                finished.add(future)

        try:
            submit(_TASKS_PER_THREAD * sum(client.nthreads().values()) + _SPARE_TASKS)
            for future in finished:
                in_flight.remove(future)
                yield future.result()
                submit(1)
        except self._distributed.KilledWorker as error:
            raise JaxinvError(
                "Several Dask workers died on the same part. If they ran out of memory, a smaller "
                f"{option('chunk_size')} needs less. {how_to_resume()}"
            ) from error
        except (
            CancelledError,
            self._distributed.comm.CommClosedError,
            self._distributed.client.ClosedClientError,
        ) as error:
            raise JaxinvError(
                f"The Dask scheduler was lost, or cancelled the work. {how_to_resume()}"
            ) from error
        finally:
            for future in in_flight:
                future.release()

    def _check_versions(self) -> None:
        def installed() -> str:
            # Nested, so that Dask sends its code: a worker may have no jaxinv to find it in.
            import importlib

            try:
                return f"jaxinv {importlib.import_module('jaxinv').__version__}"
            except ImportError:
                return "no jaxinv"

        found = self._on_every_worker(installed)
        if others := [f"{at} has {v}" for at, v in found.items() if v != f"jaxinv {__version__}"]:
            raise InputError(
                f"Every Dask worker needs jaxinv {__version__}, but {listed(others)}. Install this "
                "version there, and restart those workers."
            )

    def _on_every_worker(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        answers: dict[str, Any] = self._client.run(function, *arguments, on_error="return")
        failures = {at: answer for at, answer in answers.items() if isinstance(answer, Exception)}
        if failures:
            raise InputError(
                f"{len(failures):,} of {counted(len(answers), 'Dask worker')} cannot take part "
                f"({listed(list(failures))}). {next(iter(failures.values()))}"
            )
        return answers


def _describe_device(kind: str | None) -> str:
    return describe_devices(find_devices(kind)[:1])


def _check_worker(job: Job, staging: Path) -> None:
    # The staging folder's name is new and random, so whoever finds it shares the real folder.
    probe = staging / uuid.uuid4().hex
    try:
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(
            f"A worker cannot see or write to {staging.parents[1]} ({error.strerror}). Choose a "
            f"folder with {option('out')} that every worker has under that same path."
        ) from error
    if not draws_the_same(job.solver.design, job.sample_check):
        raise InputError(
            "A worker draws other samples from this seed. Give every worker the NumPy and SciPy "
            "versions of the machine that starts the run."
        )
    chunks_that_fit(job.solver.spec, job.chunk_size)


def _write_part(
    job: Job, destination: Destination, start: int, stop: int, kind: str | None, version: str
) -> Part:
    """A Dask task. It repeats the checks, for a worker that joined after they were made."""
    try:
        if version != __version__:
            raise InputError(f"It has jaxinv {__version__}, and the run has {version}.")
        _check_worker(job, destination.staging)
        device = find_devices(kind)[0]
    except InputError as error:
        raise JaxinvError(f"A Dask worker cannot go on. {error} {how_to_resume()}") from error
    # The run removes its staging folder when it ends, for whatever reason.
    return job.write(destination, Span(start, stop), device, destination.staging.exists)
