"""Checks on the arguments that several public functions take."""

import os
from collections.abc import Iterable
from pathlib import Path

from jaxinv.errors import InputError


def wrong_argument(wanted: str, given: object) -> InputError:
    """The error for an argument of the wrong type, which is named since the value may be long."""
    return InputError(f"Give {wanted}, not a value of type {type(given).__name__}.")


def as_path(given: object, wanted: str) -> Path:
    """A user's path, with `~` expanded as a shell would. `wanted` says what it is the path of."""
    path = os.fspath(given) if isinstance(given, os.PathLike) else given
    if not isinstance(path, str):
        raise wrong_argument(wanted, given)
    if "\0" in path:
        raise InputError(f"The path {path!r} holds a null character. Write it with / for \\.")
    # Path.expanduser raises for a name that merely begins with a tilde.
    return Path(os.path.expanduser(path))  # noqa: PTH111


def as_names(given: object, argument: str) -> list[str]:
    """One name or several, as a list."""
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for name in names:
        if not isinstance(name, str):
            raise wrong_argument(f"{argument} as a list of names", name)
    return list(map(str, names))
