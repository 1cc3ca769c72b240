"""The exceptions and the warning that jaxinv raises, and wording that their messages share."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class JaxinvError(Exception):
    """The base of every error that jaxinv raises on purpose."""


class InputError(JaxinvError, ValueError):
    """The input is wrong. The message names the place and the remedy."""


class JaxinvWarning(UserWarning):
    """The work goes on, but the input may not mean what its author intended."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, after a space; empty if none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def import_extra(module: str, *, extra: str, feature: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise JaxinvError(
            f"{feature} needs the {extra!r} extra. In jaxinv's source folder, run: "
            f'pip install ".[{extra}]"'
        ) from error
