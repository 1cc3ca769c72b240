"""A text table's bytes, whether it is plain or was compressed as pandas and DuckDB can."""

import bz2
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any
from zipfile import BadZipFile, ZipFile, is_zipfile

import pyarrow as pa

from jaxinv.spec.files import reading
from jaxinv.spec.problems import Place

ZIP = b"PK\x03\x04"


def _open_zstd(path: Path) -> IO[bytes]:
    return io.BufferedReader(pa.CompressedInputStream(pa.OSFile(os.fsencode(path)), "zstd"))


# By the bytes that each format starts with.
_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": _open_zstd,
}


def is_packed(path: Path) -> bool:
    """Whether the file is compressed, or is a zip archive of one file. A workbook is neither."""
    return _unpacker(path) is not None


def unpacked(path: Path) -> IO[bytes]:
    """The file's content, open for reading."""
    unpacker = _unpacker(path)
    return unpacker(path) if unpacker else path.open("rb")


@contextmanager
def unpacking(place: Place) -> Iterator[None]:
    """Like `reading`, for a file that may be compressed."""
    with reading(place):
        try:
            yield
        # A zip archive with a password, or an unknown method, gives a RuntimeError.
        except (EOFError, zlib.error, lzma.LZMAError, BadZipFile, RuntimeError) as error:
            place.abandon(f"cannot be unpacked ({error}). It may be cut short: save it again.")


def _unpacker(path: Path) -> Callable[[Path], IO[bytes]] | None:
    with path.open("rb") as file:
        start = file.read(10)
    if start.startswith(ZIP) and is_zipfile(path):
        with ZipFile(path) as archive:
            names = _files_in(archive)
        return _open_only_file if len(names) == 1 and not names[0].endswith(".xml") else None
    return next((opener for mark, opener in _OPENERS.items() if re.match(mark, start)), None)


def _files_in(archive: ZipFile) -> list[str]:
    """Without folders, and without the hidden files that macOS adds."""
    files = (member.filename for member in archive.infolist() if not member.is_dir())
    return [name for name in files if not PurePosixPath(name).name.startswith(".")]


def _open_only_file(path: Path) -> IO[bytes]:
    with ZipFile(path) as archive:  # the file stays open for as long as its member is
        return archive.open(_files_in(archive)[0])
