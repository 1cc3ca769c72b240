"""Deciding, from the whole table, whether its numbers have decimal points or decimal commas."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from jaxinv.spec.problems import Place, shown
from jaxinv.spec.tables.cells import PADDING, Block, Grid, flags, joined_bytes
from jaxinv.spec.tables.header import cell_name
from jaxinv.spec.tables.numbers import MARK_NAMES, OTHER_MARK, fits, written_text

# A mark between digits: the dot of "kr." tells nothing.
_INNER_MARK = "[0-9][.,][0-9]"


class DecimalMark(NamedTuple):
    """The mark, and the evidence for it as a clause for messages."""

    mark: str
    reason: str


class _Clue(NamedTuple):
    row: int
    position: int
    text: str
    mark: str | None  # None for a cell such as 1,500, which reads both ways


def settle_decimal(
    grid: Grid, positions: Sequence[int], stated: str | None, place: Place
) -> DecimalMark:
    """The stated mark, or else that of the first cell in these columns that reads only one way.

    Any later cell with the other mark is then a bad cell, so the whole table has its say.
    """
    if stated is not None:
        return DecimalMark(stated, f'the spec says decimal = "{stated}"')
    doubt: _Clue | None = None
    for block in grid.blocks(place):
        clues = sorted(clue for position in positions for clue in _clues(block, position))
        for clue in clues:
            if clue.mark is not None:
                cell = cell_name(grid, clue.row, clue.position)
                reason = f"{shown(clue.text)} in {cell} implies a decimal {MARK_NAMES[clue.mark]}"
                return DecimalMark(clue.mark, reason)
            doubt = doubt or clue
    if doubt and grid.usual_decimal is None:
        place.part(cell_name(grid, doubt.row, doubt.position)).problem(
            f"{shown(doubt.text)} is ambiguous: it may have a decimal mark or a thousands "
            'separator, and no other number settles it. Set decimal = "." or decimal = "," in the '
            "spec, beside the file's name."
        )
    return DecimalMark(grid.usual_decimal or ".", "the table has decimal points")


def _clues(block: Block, position: int) -> list[_Clue]:
    """The column's first cell that reads only with a point, only with a comma, and with both."""
    text = written_text(block.columns[position])
    content = b"" if text is None else joined_bytes(text)
    if text is None or not (b"." in content or b"," in content):
        return []
    reads = {mark: fits(text, mark) for mark in OTHER_MARK}
    kinds: dict[str | None, np.ndarray] = {
        mark: reads[mark] & ~reads[other] for mark, other in OTHER_MARK.items()
    }
    kinds[None] = reads["."] & reads[","] & flags(pc.match_substring_regex(text, _INNER_MARK))
    firsts = {mark: int(cells.argmax()) for mark, cells in kinds.items() if cells.any()}
    return [
        _Clue(block.first_row + at, position, text[at].as_py().strip(PADDING), mark)
        for mark, at in firsts.items()
    ]
