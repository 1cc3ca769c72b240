"""The encoding of a user's text file, and the signs that a guess at it is wrong."""

import codecs
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO

from jaxinv.spec.problems import Place, shown

# Gives the file's bytes from their start, each time that it is called.
Opener = Callable[[], IO[bytes]]

SAVE_AS_UTF8 = "Save it as UTF-8."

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

# What parts words. East Asian code pages use none of these bytes within a character.
_BETWEEN_WORDS = bytes.maketrans(bytes(range(0x40)) + b"|", b" " * 0x41)
_ENCLOSING = "\xa0«»‹›“”„‚‘’…"
_JOINING = re.compile("(?<=[^\\W_])[\xa0’´–—·](?=[^\\W_])")
# Such as "€", "US£", "°C", "m²", "Nº" and "Acme®".
_SIGN = re.compile("[A-Z]{0,2}[€£¥¢]|[–—•·×±§©½¼¾‰]|[nN]?[°ºª][CF]?|µ[gml]|c?m[²³]|[A-Za-z]+[®™]")
# The accented letters of each language that Windows-1252 serves. A word keeps to one language.
_ALPHABETS = ("äöüßé", "àâçéèêëîïôùûüÿœ", "áéíóúüñ", "áàâãçéêíóôõú", "àèéìíòóù", "æøåé", "åäöé")
# Where those languages never put a letter, but other code pages' letters land: Plzeň as Plzeò.
_MISPLACED = re.compile(
    "[ìòù].|[aeou]ò|[^o]ñ$|ñ[^aeiouáéíóú]|õ(?!e)|ã(?![eos]|$)|è[aeiouy]|[aeo]è$|^è.|[æç]$"
    "|^(?!é+$)[^a-z]{2,}$"
)
_LIKELY_CODE_PAGES = ("cp1250", "cp1251", "cp1254", "big5", "gbk", "shift_jis", "euc_kr")
_MOST_WORDS_SHOWN = 5


def detect_encoding(opener: Opener, place: Place, remedy: str = SAVE_AS_UTF8) -> str:
    """The encoding of a whole file. `remedy` is what to do if it is in another code page."""
    with opener() as stream:
        head = stream.read(_BLOCK_BYTES)
    if marked := _marked(head):
        return marked
    if b"\0" in head:
        return _unmarked_utf16(head, place)
    if _decodes(opener, "utf-8"):
        return "utf-8"
    _check_windows_1252(opener, place, remedy)
    return "cp1252"


def confirm_encoding(opener: Opener, stated: str, place: Place) -> str:
    """The encoding that the spec states, unless the file has a byte-order mark, which is surer."""
    with opener() as stream:
        if marked := _marked(stream.read(4)):
            return marked
    try:
        "".encode(stated)
        is_right = _decodes(opener, stated)
    except (LookupError, ValueError):
        place.abandon(
            f"the encoding {shown(stated)} is unknown. Name one such as utf-8, cp1250 or big5."
        )
    if not is_right:
        place.abandon(f"is not text in the encoding {shown(stated)}. Correct or remove that key.")
    is_utf8 = any(map(_PLAINLY_UTF8.search, _blocks(opener))) and _decodes(opener, "utf-8")
    if is_utf8 and not codecs.lookup(stated).name.startswith("utf"):
        place.warn(f"looks like UTF-8, which the encoding {shown(stated)} garbles. Remove the key.")
    return stated


def _marked(head: bytes) -> str | None:
    return next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)


def _unmarked_utf16(head: bytes, place: Place) -> str:
    """In UTF-16, every digit and separator has a zero byte on the same side."""
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if abs(even - odd) < len(head) / 4:  # so at least half of the letters are ASCII
        place.abandon(f"is not a text file: it holds zero bytes. {SAVE_AS_UTF8}")
    return "utf-16-be" if even > odd else "utf-16-le"


def _decodes(opener: Opener, encoding: str) -> bool:
    try:
        for _ in codecs.iterdecode(_blocks(opener), encoding):
            pass
    except UnicodeError:
        return False
    return True


def _check_windows_1252(opener: Opener, place: Place, remedy: str) -> None:
    """Nearly any bytes are valid Windows-1252, so look for words that Western text lacks."""
    odd_words: dict[bytes, None] = {}
    is_mixed = False
    for block in _blocks(opener):
        if block.isascii():
            continue
        is_mixed = is_mixed or bool(_PLAINLY_UTF8.search(block))
        for word in dict.fromkeys(block.translate(_BETWEEN_WORDS).split()):
            if len(odd_words) < _MOST_WORDS_SHOWN and not (word.isascii() or _is_western(word)):
                odd_words[word] = None
    garbled = ", ".join(shown(word.decode("cp1252", "replace")) for word in odd_words)
    finding = f"is not UTF-8, and in Windows-1252 it holds {garbled}."
    readings = _other_readings(next(iter(odd_words), b""))
    if is_mixed:
        place.abandon(f"mixes UTF-8 with another encoding, or is in another code page. {remedy}")
    if not _decodes(opener, "cp1252"):
        place.abandon(f"{finding} {remedy}{readings}")
    if odd_words:
        place.warn(f"{finding} That may be garbled. {remedy}{readings}")


def _is_western(word: bytes) -> bool:
    text = word.decode("cp1252", "replace").strip(_ENCLOSING).lstrip("¿¡")
    return all(part.isascii() or _is_well_spelt(part) for part in _JOINING.split(text)) and (
        bool(text) or len(word) == 1 or b"\xa0" in word
    )


def _is_well_spelt(word: str) -> bool:
    if _SIGN.fullmatch(word.strip("[]")):
        return True
    lower, capitals = word.lower(), [letter for letter in word[1:] if letter.isupper()]
    if not (word.replace("ß", "").isupper() or all(map(str.isascii, capitals))):
        return False
    accented = {letter for letter in lower if not letter.isascii()}
    is_one_language = any(accented <= set(alphabet) for alphabet in _ALPHABETS)
    return is_one_language and not _MISPLACED.search(lower)


def _other_readings(word: bytes) -> str:
    """A sentence, after a space, from which the user can tell the right code page."""
    readings = []
    for encoding in _LIKELY_CODE_PAGES:
        with suppress(UnicodeError):
            if (text := word.decode(encoding)).isalpha():
                readings.append(f"{shown(text)} in {encoding}")
    return f" The first would be {', '.join(readings)}." if readings else ""


def _blocks(opener: Opener) -> Iterator[bytes]:
    with opener() as stream:  # up to a line's end, so that no word is cut
        yield from iter(lambda: stream.read(_BLOCK_BYTES) + stream.readline(_BLOCK_BYTES), b"")
