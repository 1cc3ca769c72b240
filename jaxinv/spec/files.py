"""Finding a user's file, and saying why it cannot be read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxinv.errors import did_you_mean
from jaxinv.spec.problems import Place, shown
from jaxinv.spec.text_encoding import SAVE_AS_UTF8


def find_file(written: str, folder: Path, place: Place, *, may_be_folder: bool = False) -> Path:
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
        if not (path.is_file() or (may_be_folder and path.is_dir())):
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
        place.abandon(f"is not text in UTF-8, UTF-16 or Windows-1252. {SAVE_AS_UTF8}")
