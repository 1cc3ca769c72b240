"""How a result object shows itself: as short text, and as HTML in a notebook."""

import dataclasses
import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

_WIDTH, _ROWS_SHOWN, _NOTES_SHOWN = 80, 8, 4


class Display(NamedTuple):
    """What is shown: sentences, if not empty, then the top of some tables under their names."""

    sentences: Sequence[str]
    tables: Mapping[str, pd.DataFrame]
    notes: Sequence[str] = ()


class Displayed:
    """The base of a dataclass, declared with `repr=False`, that says what to show of it."""

    def _display(self) -> Display:
        raise NotImplementedError

    def __repr__(self) -> str:
        sentences, tables, closing = self._parts()
        blocks = [_wrapped(sentences)]
        for title, table in tables.items():
            text = table.to_string(index=False, line_width=_WIDTH)
            blocks.append(f"{title}\n{text}")
        return "\n\n".join([*blocks, _wrapped(closing)])

    def _repr_html_(self) -> str:
        sentences, tables, closing = self._parts()
        blocks = [f"<p>{html.escape(sentence)}</p>" for sentence in sentences]
        for title, table in tables.items():
            blocks.append(f"<p><code>{html.escape(title)}</code></p>")
            blocks.append(table.to_html(index=False, border=0))
        blocks += [f"<p><small>{html.escape(line)}</small></p>" for line in closing]
        # These classes keep a notebook from reading "$5 to $6" as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'

    def _parts(self) -> tuple[Sequence[str], dict[str, pd.DataFrame], list[str]]:
        sentences, tables, notes = self._display()
        tops = {}
        for name, table in tables.items():
            if len(table):
                rest = f" (first {_ROWS_SHOWN} of {len(table):,} rows)" * (len(table) > _ROWS_SHOWN)
                top = table.head(_ROWS_SHOWN).astype(object).map(_cell)
                tops[f".{name}{rest}"] = top.rename(columns=_cell)
        closing = [f"Note: {note}" for note in notes[:_NOTES_SHOWN]]
        if len(notes) > _NOTES_SHOWN:
            closing.append(f"See .notes for {len(notes) - _NOTES_SHOWN} more.")
        filled = [
            f".{name}"
            for name, value in public_fields(self).items()
            if isinstance(value, pd.DataFrame) and len(value)
        ]
        return list(filter(None, sentences)), tops, [*closing, f"Tables: {', '.join(filled)}"]


def public_fields(result: Any) -> dict[str, Any]:
    """A result object's fields by name, without those that are private."""
    names = (field.name for field in dataclasses.fields(result))
    return {name: getattr(result, name) for name in names if not name.startswith("_")}


def plain_number(value: float) -> str:
    """A number as it would be typed if that is short, and else to six digits."""
    is_short = float(f"{value:.10g}") == value
    return f"{value if is_short else float(f'{value:.6g}'):z,.15g}"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "-" if pd.isna(value) else plain_number(value)
    return _spelt_out("-" if value is None or value is pd.NA else str(value))


def _spelt_out(text: str) -> str:
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def _wrapped(sentences: Sequence[str]) -> str:
    return "\n".join(textwrap.fill(_spelt_out(sentence), _WIDTH) for sentence in sentences)
