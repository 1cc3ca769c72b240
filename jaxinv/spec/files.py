"""Finding a user's file, and the encoding of its text."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from jaxinv.errors import did_you_mean
from jaxinv.spec.problems import Place, shown

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Large enough to read at the disk's speed, small enough to go unnoticed in memory.
_BLOCK_BYTES = 2**20
# An accented Latin letter in UTF-8, or a run of letters of another script. One alone proves
# nothing: the Windows-1252 bytes that end "café »" are a Chinese character in UTF-8.
_PLAINLY_UTF8 = re.compile(
    rb"[\xc2\xc3][\x80-\xbf]|(?:[\xce-\xd1][\x80-\xbf]){3}|(?:[\xe0-\xef][\x80-\xbf]{2}){2}"
)
# Cyrillic and East Asian code pages spell whole words outside ASCII.
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4,}")
_SAVE_AS_UTF8 = "Save it as UTF-8."


def find_file(written: str, folder: Path, place: Place) -> Path:
    """The file that a spec in `folder` names. Backslashes part folders on every system."""
    if any(letter < " " for letter in written):
        place.abandon(
            f"the path {shown(written)} holds a control character. Between double quotes a "
            "backslash starts an escape: write the path with / or between single quotes."
        )
    path = folder / written.replace("\\", "/")
    with reading(place):
        if not path.exists():
            place.abandon(
                f"there is no file {path}.{_nearest(path)} Paths are relative to their spec."
            )
        if not path.is_file():
            place.abandon(f"{path} is not a file. Name one file.")
    return path


def _nearest(path: Path) -> str:
    return did_you_mean(path.name, [entry.name for entry in path.parent.glob("*")])


@contextmanager
def reading(place: Place) -> Iterator[None]:
    """Turn the system's refusal to read a file, or to decode it, into a problem at `place`."""
    try:
        yield
    except OSError as error:
        is_missing = isinstance(error, FileNotFoundError) and error.filename
        nearest = _nearest(Path(error.filename)) if is_missing else ""
        place.abandon(f"cannot be read: {error.strerror or error}.{nearest}")
    except UnicodeError:
        place.abandon(f"is not text in UTF-8, UTF-16 or Windows-1252. {_SAVE_AS_UTF8}")


def detect_encoding(stream: BinaryIO, place: Place) -> str:
    """The encoding of a whole seekable stream, which is left at its start."""
    head = stream.read(_BLOCK_BYTES)
    stream.seek(0)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" in head:
        return _unmarked_utf16(head, place)
    encoding = "utf-8" if _is_utf8(stream) else "cp1252"
    if encoding == "cp1252":
        _check_windows_1252(stream, place)
    stream.seek(0)
    return encoding


def _unmarked_utf16(head: bytes, place: Place) -> str:
    """In UTF-16, every digit and separator has a zero byte on the same side."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) < len(head) / 4:  # so at least half of the letters are ASCII
        place.abandon(f"is not a text file: it holds zero bytes. {_SAVE_AS_UTF8}")
    return "utf-16-be" if even > odd else "utf-16-le"


def _is_utf8(stream: BinaryIO) -> bool:
    try:
        for _ in codecs.iterdecode(_blocks(stream), "utf-8"):
            pass
    except UnicodeDecodeError:
        return False
    return True


def _check_windows_1252(stream: BinaryIO, place: Place) -> None:
    """Nearly any bytes are valid Windows-1252, so look for what Western text does not hold."""
    foreign = None
    for block in _blocks(stream):
        if block.isascii():
            continue
        if _PLAINLY_UTF8.search(block):
            place.abandon(f"mixes UTF-8 with another encoding, which garbles it. {_SAVE_AS_UTF8}")
        foreign = foreign or _OTHER_SCRIPT.search(block)
    if foreign:
        place.warn(
            f"is not UTF-8, and in Windows-1252 it holds {shown(foreign[0].decode('cp1252'))}. "
            "If that is garbled, save the file as UTF-8."
        )


def _blocks(stream: BinaryIO) -> Iterator[bytes]:
    stream.seek(0)
    yield from iter(lambda: stream.read(_BLOCK_BYTES), b"")
