"""Who may write which scenarios.

The system frees a lock when its process dies, however it dies. On a file system without such locks
filelock falls back to marker files, and only the user can know that another machine's is stale.
"""

import contextlib
import errno
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from jaxinv.errors import InputError, option, worded
from jaxinv.store.layout import EVERY_SCENARIO, GATE, SCRATCH, Span, span_in
from jaxinv.store.phrases import listed

# The gate is held for moments, so a marker that stands this long is taken to be stale.
_STALE_SECONDS = 10.0
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)


@contextlib.contextmanager
def gate(folder: Path) -> Iterator[None]:
    """Hold the lock under which the manifest and the list of writers change."""
    name = folder / GATE
    lock = FileLock(name)
    while not lock.is_locked:
        holder = _identity(name)
        try:
            lock.acquire(timeout=_STALE_SECONDS)
        except Timeout:
            if _identity(name) == holder and _locks_are_markers(folder):
                raise _stale_marker(folder, name) from None
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise
            raise InputError(
                f"The file system of {folder} refuses to lock files, so two runs there could spoil "
                "each other's results. Mount it with locks, or choose a folder on another disk "
                f"with {option('out')} and copy the results afterwards."
            ) from error
    try:
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def writing_rights(folder: Path, span: Span) -> Iterator[Path]:
    """Be the only writer of some scenarios. Yields an empty folder for staging files.

    That folder has a name of its own and goes when the rights do. So a cluster's task that outlives
    its run has nowhere to write, and cannot add a part behind the next run's back.
    """
    name = folder / SCRATCH / f"writer-{span.label}-{uuid.uuid4().hex}.lock"
    lock, staging = FileLock(name), name.with_suffix("")
    with contextlib.ExitStack() as leaving:

        def leave() -> None:
            with gate(folder):
                lock.release()
                _remove_writer(name)

        with gate(folder):
            if writers := _live_writers(folder, span):
                raise _in_use(folder, writers)
            leaving.callback(leave)
            staging.mkdir(parents=True)
            lock.acquire()
        yield staging


def remove_scratch(folder: Path) -> None:
    """Delete the scratch folder, unless someone is still writing."""
    with gate(folder):
        if not _live_writers(folder, EVERY_SCENARIO):
            shutil.rmtree(folder / SCRATCH, ignore_errors=True)


def _live_writers(folder: Path, span: Span) -> list[Path]:
    """The locks that are held on any of `span`. What dead writers left there is removed."""
    held = []
    for name in list((folder / SCRATCH).glob("writer-*.lock")):
        claimed = span_in(name.name)
        if span == EVERY_SCENARIO or (claimed and claimed.overlap(span)):
            try:
                with FileLock(name, timeout=0):
                    pass
            except Timeout:
                held.append(name)
            else:
                _remove_writer(name)
    return held


def _remove_writer(lock_name: Path) -> None:
    shutil.rmtree(lock_name.with_suffix(""), ignore_errors=True)
    lock_name.unlink(missing_ok=True)


def _identity(marker: Path) -> tuple[int, int] | None:
    """Each holder makes its marker anew, and so changes this."""
    with contextlib.suppress(FileNotFoundError):
        state = marker.stat()
        return state.st_ino, state.st_mtime_ns
    return None


def _locks_are_markers(folder: Path) -> bool:
    """Found by trying one: a marker names its holder, and the file of a real lock stays empty."""
    trial = folder / SCRATCH / f"trial-{uuid.uuid4().hex}.lock"
    try:
        with FileLock(trial):
            return trial.stat().st_size > 0
    finally:
        trial.unlink(missing_ok=True)


def _in_use(folder: Path, writers: list[Path]) -> InputError:
    if _locks_are_markers(folder):
        return _stale_marker(folder, *writers)
    shard = worded(python="shard=(I, N)", command="--shard I/N")
    return InputError(
        f"{folder} is in use: another jaxinv run is writing these scenarios. Wait for it to end, "
        f"or choose another folder with {option('out')}. To share the work, give each run {shard} "
        "with the same N and an I of its own."
    )


def _stale_marker(folder: Path, *markers: Path) -> InputError:
    return InputError(
        f"{folder} is in use, or was by a run that died. Its file system has no locks, so jaxinv "
        "cannot tell which. If no run is writing there, on any machine, delete "
        f"{listed([str(marker) for marker in markers])} and repeat the run, which keeps the "
        "finished parts."
    )
