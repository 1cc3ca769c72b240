"""One spec file as plain data, with advice on the slips that TOML does not forgive."""

import io
import re
import tomllib
from itertools import pairwise
from pathlib import Path
from typing import Any

from jaxinv.spec.files import reading
from jaxinv.spec.limits import MAX_NESTING, MAX_SPEC_BYTES
from jaxinv.spec.problems import Place, shown
from jaxinv.spec.text_encoding import detect_encoding

# A string may be left open, so that each match succeeds and the scan stays linear.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'''
    r"""|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"(?:\.[^.,=\n]*+){{{MAX_NESTING}}}")
# Past any float. Python refuses to parse or print an integer not much longer.
_ENDLESS_NUMBER = re.compile(r"\b[0-9]\w{999}")
_BRACKET = re.compile(r"[\[\]{}]")
_LIST_OF_NUMBERS = re.compile(r"[=\[,]\s*+\[((?:\s*+-?[0-9]++(?:\.[0-9]++)?\s*+,?)++)\s*+\]")
_NUMBER_WITH_COMMAS = re.compile(r"-?[0-9]{1,3}(?:,[0-9]{3})+(?:\.[0-9]+)?|-?[0-9]+,[0-9]+")
# With no spaces to go by, only such as 1,200,1,500 and 0,5,0,75.
_UNSPACED_NUMBERS_WITH_COMMAS = re.compile(r"(?:(?:[1-9],[0-9]{3}|0,[0-9]+)(?:,|$))+")

# What a line that TOML refuses looks like, and what to write instead. The first match is given.
_ADVICE = (
    (r"[“”„‘’]", 'Use straight quotes: "like this".'),
    (r"[\xa0\u200b\u202f\ufeff]", "The line holds an invisible or no-break space: retype it."),
    (r'"[^"]*\\', "Write a path with / or between single quotes."),
    (r"\d\s*%", "Write a share as a fraction: 0.05 for 5%."),
    (r"=\s*-?(\d+[, ']\d|[.,]\d|0\d|\d+\.(?!\d)|[$€£¥])", "Write numbers like 1500 or 0.05."),
    (r"\[.*\d,0\d", "Write numbers like 1500 or 0.05: in a list, every comma parts two."),
    (r"^[^=\"']*([^\x00-\x7f]|\w \w)[^=]*=", 'Quote a key that has spaces or accents: "λ" = 0.05.'),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*(?!true|false)[^\W\d]", "Put text between quotes."),
)
_LONGEST_ADVISED_LINE = 500  # keeps the patterns above quick


def read_toml(path: Path, place: Place) -> dict[str, Any]:
    """The file's keys and values. Abandons if it is not TOML, or is beyond the limits."""
    with reading(place):
        with path.open("rb") as file:
            content = file.read(MAX_SPEC_BYTES + 1)
        if len(content) > MAX_SPEC_BYTES:
            place.abandon(
                f"is over the limit of {MAX_SPEC_BYTES // 2**20} MB for a spec. "
                "Put long lists in a table file."
            )
        encoding = detect_encoding(lambda: io.BytesIO(content), place)
        text = io.TextIOWrapper(io.BytesIO(content), encoding, newline=None).read()
    structure = _STRING_OR_COMMENT.sub("", text)
    if _ENDLESS_NUMBER.search(structure):
        place.abandon("holds a number with hundreds of digits. Write it like 1.5e6.")
    if _is_too_deep(structure):
        place.abandon(f"is nested too deeply: the limit is {MAX_NESTING} levels.")
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place.abandon(f"is not valid TOML: {error}.{_advice(text, str(error))}")
    for numbers in _LIST_OF_NUMBERS.findall(structure):
        _warn_of_commas_in_numbers(numbers, place)
    return data


def _warn_of_commas_in_numbers(numbers: str, place: Place) -> None:
    """`[1,200, 1,500]` is four values. Values that rise or fall throughout are taken as meant."""
    meant = re.split(r",\s+", numbers.strip().rstrip(","))
    pattern = _NUMBER_WITH_COMMAS if len(meant) > 1 else _UNSPACED_NUMBERS_WITH_COMMAS
    joined = [number for number in meant if "," in number]
    if not joined or not all(map(pattern.fullmatch, joined)):
        return
    values = [float(value) for value in ",".join(meant).split(",")]
    steps = [later - earlier for earlier, later in pairwise(values)]
    if min(steps) <= 0 <= max(steps):
        place.warn(
            f"the list {shown('[' + ', '.join(meant) + ']')} has {len(values):,} values, since "
            "every comma parts two. Write numbers like 1200 or 0.5, or a space after each comma."
        )


def _is_too_deep(structure: str) -> bool:
    depth = 0
    for bracket in _BRACKET.finditer(structure):
        depth += 1 if bracket[0] in "[{" else -1
        if depth > MAX_NESTING:
            return True
    return _DEEP_KEY.search(structure) is not None


def _advice(text: str, error: str) -> str:
    lines = text.split("\n")
    number = re.search(r"at line (\d+)", error)
    line = lines[int(number[1]) - 1 if number else -1][:_LONGEST_ADVISED_LINE].strip()
    if not line:
        return " Close every quote and bracket."
    advice = next((advice for pattern, advice in _ADVICE if re.search(pattern, line)), "")
    if "overwrite" in error or "twice" in error:
        advice = "Give each key and section once."
    return f" The line is {shown(line)}. {advice}".rstrip()
