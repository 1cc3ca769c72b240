"""Fonts for names in scripts that matplotlib's own font lacks, such as Chinese and Japanese."""

import functools

from matplotlib.font_manager import findfont, fontManager, get_font

# It comes with matplotlib, and covers Latin, Greek and Cyrillic.
_BUNDLED = "DejaVu Sans"
# Also comes with matplotlib, and claims every letter, but draws only a box for it.
_PLACEHOLDER = "Last Resort"


@functools.lru_cache(maxsize=16)
def fallback_fonts(letters: frozenset[str]) -> tuple[str, ...]:
    """Families that between them have as many of the letters as this machine can draw."""
    families = [_BUNDLED]
    missing = _lacking(findfont(_BUNDLED), letters)
    upright = (font for font in fontManager.ttflist if font.style == "normal")
    for font in sorted(upright, key=lambda font: ("Sans" not in font.name, font.name)):
        if not missing:
            break
        if not font.name.startswith(_PLACEHOLDER):
            still_missing = _lacking(font.fname, missing)
            if still_missing != missing:
                families.append(font.name)
                missing = still_missing
    return tuple(families)


def _lacking(path: str, letters: frozenset[str]) -> frozenset[str]:
    try:
        font = get_font(path)
    except (OSError, RuntimeError):  # matplotlib's list of fonts can outlive a font's file
        return letters
    return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))
