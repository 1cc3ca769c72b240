"""Who may write which scenarios. The system frees a lock when its process dies, however it dies."""

import contextlib
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from jaxinv.errors import InputError
from jaxinv.store.layout import EVERY_SCENARIO, GATE, SCRATCH, Span, span_in


def gate(folder: Path) -> BaseFileLock:
    """The lock under which the manifest and the list of writers change."""
    return FileLock(folder / GATE)


@contextlib.contextmanager
def writing_rights(folder: Path, span: Span) -> Iterator[Path]:
    """Be the only writer of some scenarios. Yields an empty folder for staging files.

    That folder has a name of its own and goes when the rights do. So a cluster's task that outlives
    its run has nowhere to write, and cannot add a part behind the next run's back.
    """
    name = folder / SCRATCH / f"writer-{span.label}-{uuid.uuid4().hex}.lock"
    lock, staging = FileLock(name), name.with_suffix("")
    try:
        with gate(folder):
            if _has_live_writer(folder, span):
                raise InputError(
                    f"{folder} is in use: another jaxinv run is writing these scenarios. Wait "
                    "for it to end, or choose another folder with --out. To share the work, give "
                    "each run --shard I/N with the same N and an I of its own."
                )
            staging.mkdir(parents=True)
            lock.acquire()
        yield staging
    finally:
        with gate(folder):
            lock.release()
            _remove_writer(name)


def remove_scratch(folder: Path) -> None:
    """Delete the scratch folder, unless someone is still writing."""
    with gate(folder):
        if not _has_live_writer(folder, EVERY_SCENARIO):
            shutil.rmtree(folder / SCRATCH, ignore_errors=True)


def _has_live_writer(folder: Path, span: Span) -> bool:
    """Whether a living process writes any of `span`. What dead ones left there is removed."""
    for name in list((folder / SCRATCH).glob("writer-*.lock")):
        claimed = span_in(name.name)
        if span == EVERY_SCENARIO or (claimed and claimed.overlap(span)):
            try:
                with FileLock(name, timeout=0):
                    pass
            except Timeout:
                return True
            _remove_writer(name)
    return False


def _remove_writer(lock_name: Path) -> None:
    shutil.rmtree(lock_name.with_suffix(""), ignore_errors=True)
    lock_name.unlink(missing_ok=True)
