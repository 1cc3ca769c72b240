"""Numbers as people write them: with either decimal mark, thousands, percent and currency."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxinv.spec.tables.cells import PADDING, Cells, flags, joined_bytes, null_if_empty, trimmed

OTHER_MARK = {".": ",", ",": "."}

# These patterns are read by both Arrow and `re`, so they keep to what the two share.
_SPACE = "[ \xa0\u2007\u2009\u202f]"
_SIGN = "[-+−]?"
# No cent sign, and no letters at large: "5¢" and "5 MIO" are not 5.
_CURRENCY = (
    "(?:US|AU?|CA?|NZ|HK|NT|MX|R|S)?[$]|[£¥฿₠-₿￥＄]|USD|EUR|GBP|JPY|CNY|RMB|CHF|CAD|AUD|NZD|INR"
    "|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|TWD|KRW|ZAR|[Kk]r[.]?|Fr[.]|Rs[.]?|zł|Kč|Ft|元|円"
)


def _pattern(mark: str) -> str:
    point, group = f"[{mark}]", f"[{OTHER_MARK[mark]}]"
    grouped = [f"[1-9][0-9]{{0,2}}(?:{gap}[0-9]{{3}})+" for gap in (group, _SPACE, "['’_]")]
    if mark == ".":
        grouped.append("[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}")  # lakhs and crores
    ungrouped = f"(?:[0-9]+(?:{point}[0-9]*)?|{point}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    return (
        f"^(?P<sign>{_SIGN})(?:(?P<before>{_CURRENCY}){_SPACE}*(?P<inner_sign>{_SIGN}))?"
        f"(?P<digits>(?:{'|'.join(grouped)})(?:{point}[0-9]*)?|{ungrouped})"
        f"{_SPACE}*(?:(?P<percent>[%％])|(?P<after>{_CURRENCY}))?$"
    )


_PATTERNS = {mark: _pattern(mark) for mark in OTHER_MARK}


class Numbers(NamedTuple):
    """A column's numbers, NaN where a cell is empty or bad, and the currencies written in it."""

    values: NDArray[np.float64]
    is_bad: NDArray[np.bool_]
    currencies: frozenset[str]


def is_number(text: str, marks: str = ".,") -> bool:
    """Whether `text` spells a number with one of these decimal marks."""
    return any(re.match(_PATTERNS[mark], text.strip(PADDING)) for mark in marks)


def is_change(text: str) -> bool:
    """Whether `text` is a percentage with a sign, which means a rise or a fall and not a value."""
    return is_number(text) and bool(re.fullmatch("[-+−].*[%％]", text.strip(PADDING)))


def written_text(cells: Cells) -> pa.Array | None:
    """The cells that are text, with null at the others; None if the column's type is not text."""
    if not pa.types.is_string(cells.values.type):
        return None
    if cells.numbers is None:
        return cells.values
    return pc.if_else(cells.numbers.is_null(), cells.values, None)


def fits(text: pa.Array, mark: str) -> NDArray[np.bool_]:
    """Which cells spell a number with this decimal mark."""
    return flags(pc.match_substring_regex(trimmed(text), _PATTERNS[mark]))


def read_numbers(cells: Cells, mark: str) -> Numbers:
    """The cells as numbers, given their table's decimal mark."""
    text, currencies = written_text(cells), frozenset[str]()
    if text is None:
        parsed = pa.nulls(len(cells.values), pa.float64())
        is_filled = pc.invert(cells.values.is_null(nan_is_null=True))
    else:
        text = null_if_empty(text)
        parsed = _bare(text, mark)
        if parsed is None:
            text = trimmed(text)
            parsed = _bare(text, mark)
        if parsed is None:
            parsed, currencies = _dressed(text, mark)
        is_filled = text.is_valid()
    if cells.numbers is not None:
        parsed = pc.coalesce(cells.numbers, parsed)
    values = parsed.to_numpy(zero_copy_only=False)
    is_finite = np.isfinite(values)
    values = np.where(is_finite, values, np.nan) + 0.0  # one NaN and one zero, for the digests
    return Numbers(values, flags(is_filled) & ~is_finite, currencies)


def _bare(text: pa.Array, mark: str) -> pa.Array | None:
    """Arrow's own parser, if every cell is a number and nothing else."""
    if mark == ",":
        if b"." in joined_bytes(text):
            return None
        text = pc.replace_substring(text, ",", ".")
    try:
        return text.cast(pa.float64())
    except pa.ArrowInvalid:
        return None


def _dressed(text: pa.Array, mark: str) -> tuple[pa.Array, frozenset[str]]:
    """Each cell rewritten bare and then parsed, so that 7% is the same float as 0.07."""
    found = pc.extract_regex(text, _PATTERNS[mark])
    part = dict(zip(found.type.names, found.flatten(), strict=True))
    digits = pc.replace_substring_regex(part["digits"], f"[^-+0-9eE{mark}]", "")
    is_percent = pc.not_equal(part["percent"], "")
    has_exponent = pc.match_substring(digits, "e", ignore_case=True)
    bare = pc.binary_join_element_wise(
        pc.replace_substring(digits, mark, "."),
        pc.if_else(pc.and_not(is_percent, has_exponent), "e-2", ""),
        "",
    )
    signs = pc.binary_join_element_wise(part["sign"], part["inner_sign"], "")
    parsed = pc.multiply(
        pc.divide(bare.cast(pa.float64()), pc.if_else(pc.and_(is_percent, has_exponent), 100, 1)),
        pc.if_else(pc.match_substring_regex(signs, "[-−]"), -1, 1),
    )
    parsed = pc.if_else(pc.and_(is_percent, pc.not_equal(signs, "")), None, parsed)  # a change
    currencies = {*part["before"].unique().to_pylist(), *part["after"].unique().to_pylist()}
    return parsed, frozenset(currencies - {None, ""})
