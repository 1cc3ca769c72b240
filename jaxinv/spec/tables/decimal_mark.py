"""Deciding, from the whole table, whether its numbers have decimal points or decimal commas."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from jaxinv.spec.problems import Place, shown
from jaxinv.spec.tables.cells import Grid, flags, joined_bytes
from jaxinv.spec.tables.header import cell_name
from jaxinv.spec.tables.numbers import fits, written_text

# A mark between digits: the dot of "kr." tells nothing.
_INNER_MARK = "[0-9][.,][0-9]"


class DecimalMark(NamedTuple):
    """The mark, and the evidence for it as a clause for messages."""

    mark: str
    reason: str


def settle_decimal(
    grid: Grid, positions: Sequence[int], stated: str | None, place: Place
) -> DecimalMark:
    """The stated mark, or else that of the first cell in these columns that reads only one way.

    Any cell with the other mark is then a bad cell, so the whole table has its say.
    """
    if stated is not None:
        return DecimalMark(stated, f'the spec says decimal = "{stated}"')
    doubt = None
    for first_row, position, text in _stretches_with_marks(grid, positions, place):
        with_point, with_comma = fits(text, "."), fits(text, ",")
        is_telling = with_point != with_comma
        is_doubtful = with_point & with_comma & flags(pc.match_substring_regex(text, _INNER_MARK))
        offset = int((is_telling if is_telling.any() else is_doubtful).argmax())
        cell, written = cell_name(grid, first_row + offset, position), shown(text[offset].as_py())
        if is_telling[offset]:
            mark, name = (".", "point") if with_point[offset] else (",", "comma")
            return DecimalMark(mark, f"{written} in {cell} implies a decimal {name}")
        if is_doubtful[offset] and doubt is None:
            doubt = cell, written
    if doubt and grid.usual_decimal is None:
        place.part(doubt[0]).problem(
            f"{doubt[1]} is ambiguous: it may have a decimal mark or a thousands separator, and no "
            'other number settles it. Set decimal = "." or decimal = "," beside the file\'s name '
            "in the spec."
        )
    return DecimalMark(grid.usual_decimal or ".", "the table has decimal points")


def _stretches_with_marks(
    grid: Grid, positions: Sequence[int], place: Place
) -> Iterator[tuple[int, int, pa.Array]]:
    """The first row, the column's position and the text of each stretch that has a mark at all."""
    for block in grid.blocks(place):
        for position in positions:
            text = written_text(block.columns[position])
            content = b"" if text is None else joined_bytes(text)
            if b"." in content or b"," in content:
                yield block.first_row, position, text
