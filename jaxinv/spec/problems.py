"""Everything that is wrong with an input, gathered by place and raised at once."""

import reprlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NoReturn

from jaxinv.errors import InputError, JaxinvWarning

# More than a screenful helps nobody, and stopping keeps the refusal of a huge file quick.
_MOST_PROBLEMS = 50
# Longer values are shown by their two ends.
_LONGEST_SHOWN = 80

_SHORTENER = reprlib.Repr()
_SHORTENER.maxstring = _SHORTENER.maxother = _LONGEST_SHOWN
_SHORTENER.maxlevel = 2


class Interruption(Exception):  # noqa: N818 (it steers the checks, and never reaches a caller)
    """Ends a check early."""


class _AbandonedError(Interruption):
    """Reading one part of the input cannot go on. The reason is already on record."""


class _EnoughProblemsError(Interruption):
    """The list of problems is full."""


@dataclass(frozen=True)
class Place:
    """A file, or a key or cell in it, where problems and warnings can be recorded."""

    name: str = ""
    joint: str = ""
    problems: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def file(self, name: object) -> "Place":
        """Another source, whose problems join the same list."""
        return replace(self, name=str(name), joint=": " if str(name) else "")

    def like(self, earlier: "Place") -> "Place":
        """A place from an earlier check, whose problems now join this list."""
        return replace(self, name=earlier.name, joint=earlier.joint)

    def key(self, key: str) -> "Place":
        """The place of a key below this one."""
        spelt = key if key.isidentifier() and len(key) <= _LONGEST_SHOWN else shown(key)
        return replace(self, name=f"{self.name}{self.joint}{spelt}", joint=".")

    def part(self, words: str) -> "Place":
        """A part of this place that has no key, such as "row 3"."""
        return replace(self, name=f"{self.name}, {words}", joint=", ")

    def problem(self, message: str) -> None:
        """Record a problem here, and go on."""
        problem = f"{self.name}: {message}" if self.name else message
        if problem in self.problems:  # a table's first rows are read twice
            return
        if len(self.problems) == _MOST_PROBLEMS:
            raise _EnoughProblemsError
        self.problems.append(problem)

    def abandon(self, message: str | None = None) -> NoReturn:
        """Record a problem, unless one is on record already, and leave the enclosing `attempt`."""
        if message is not None:
            self.problem(message)
        raise _AbandonedError

    def warn(self, message: str) -> None:
        """Record a warning, which is given only if the input has no problem."""
        self.cautions.append(f"{self.name}: {message}")


@contextmanager
def attempt() -> Iterator[None]:
    """Read a part of the input, such that abandoning it leaves the other parts to be checked."""
    try:
        yield
    except _AbandonedError:
        return


@contextmanager
def checking(*, warn: bool = True) -> Iterator[Place]:
    """Give a place to record at. On leaving, raise one InputError that lists every problem."""
    place = Place()
    try:
        with attempt():
            yield place
    except _EnoughProblemsError:
        raise InputError(_listing(f"The first {_MOST_PROBLEMS} problems:", place)) from None
    if len(place.problems) == 1:
        raise InputError(place.problems[0]) from None
    if place.problems:
        raise InputError(_listing(f"{len(place.problems)} problems:", place)) from None
    for caution in place.cautions if warn else ():
        # Past this generator, contextlib and the function that checks, to its caller.
        warnings.warn(caution, JaxinvWarning, stacklevel=4)


def _listing(heading: str, place: Place) -> str:
    return "\n  ".join([heading, *place.problems])


def shown(value: object) -> str:
    """A user's value for a message: on one line, and short."""
    if isinstance(value, bool):
        return str(value).lower()
    return _SHORTENER.repr(value) if isinstance(value, str | int | list | dict) else str(value)
