"""An answer of several tables, cut down until it fits one screen."""

import contextlib
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from rich.cells import cell_len, chop_cells

from jaxinv.cli.terminal import (
    SCREEN_COLUMNS,
    cell_text,
    fits,
    plain,
    say,
    say_rows_left_out,
    say_wrapped,
    show_table,
    wrapped,
)
from jaxinv.store.phrases import counted, joined

_SCREEN_LINES = 80
# Tried in turn: the most rows of each table, and the most notes.
_LIMITS = ((12, None), (10, None), (8, None), (6, None), (6, 6), (6, 4), (4, 4), (3, 3), (3, 1))
_MOST_IN_FULL = 2000
_LEAST_LABEL_COLUMNS = 10


@dataclass(frozen=True)
class Screen:
    """Prints tables and notes, and says what it leaves out of them."""

    rows: int = _MOST_IN_FULL
    most_notes: int | None = None
    full: bool = False

    def table(
        self,
        title: str,
        headers: Sequence[str],
        rows: Sequence[Sequence[Any]],
        *,
        labels: int = 1,
        most: int | None = None,
        needed: int | None = None,
    ) -> None:
        """Print up to `most` rows, if there are any. Columns past the `needed` ones may go."""
        if not rows:
            return
        say_wrapped(f"\n{title}" * bool(title))
        if self.full:
            show_table(headers, rows[: self.rows], labels=labels)
            say_rows_left_out(len(rows), self.rows)
            return
        lines, width = [headers, *rows[: most or self.rows]], len(headers)
        while width > (needed or width) and not _fits([line[:width] for line in lines]):
            width -= 1
        top, *body = _folded([line[:width] for line in lines], labels)
        show_table(top, body, labels=labels)
        hidden = {"row": len(rows) - len(body), "column": len(headers) - width}
        if more := [counted(count, f"more {noun}") for noun, count in hidden.items() if count]:
            say(f"--full shows {joined(more)}.")

    def notes(self, notes: Sequence[str]) -> None:
        """Print the notes as a list."""
        if notes:
            say("\nNotes")
        shown = notes[: self.most_notes]
        for note in shown:
            say_wrapped(f"- {note}")
        if hidden := len(notes) - len(shown):
            say(f"--full shows {counted(hidden, 'more note')}.")


def show_within_screen(show: Callable[[Screen], None], *, full: bool) -> None:
    """Call `show` with the most generous `Screen` at which its answer fits, unless `full`."""
    screens = [Screen(*limits) for limits in _LIMITS]
    fitting = (screen for screen in screens if _height(show, screen) <= _SCREEN_LINES)
    show(Screen(full=True) if full else next(fitting, screens[-1]))


def _height(show: Callable[[Screen], None], screen: Screen) -> int:
    with contextlib.redirect_stdout(io.StringIO()) as text:
        show(screen)
    return text.getvalue().count("\n")


def _fits(lines: Sequence[Sequence[Any]]) -> bool:
    return fits(lines[0], lines[1:])


def _folded(lines: Sequence[Sequence[Any]], labels: int) -> list[list[str]]:
    """The table, with the longest of its labels and headers broken over lines until it fits."""
    texts = [[plain(cell_text(cell)) for cell in line] for line in lines]
    folded = texts
    for width in range(SCREEN_COLUMNS, _LEAST_LABEL_COLUMNS - 1, -2):
        if _fits(folded):
            break
        folded = [
            [
                _broken(text, width) if at < labels or not row else text
                for at, text in enumerate(line)
            ]
            for row, line in enumerate(texts)
        ]
    return folded


def _broken(text: str, width: int) -> str:
    if cell_len(text) <= width:
        return text
    lines = wrapped(text, width).split("\n")
    return "\n".join(piece for line in lines for piece in chop_cells(line, width))
