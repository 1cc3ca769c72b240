"""Whether a spec continues a stored run, and if not, what differs."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

# Their first rows stay the same however many follow. A Latin hypercube's strata do not.
_EXTENSIBLE_DESIGNS = ("random", "sobol", "saltelli")
_LONGEST_VALUE = 70  # characters; a factor may list a million values
# Lists whose items have names: the key of the name, and what the spec's author calls the list.
_NAMED_LISTS = {"retailers": ("name", "retailers"), "sweep.factors": ("column", "sweep.vary")}


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """A line for each way in which two spec documents differ. More samples are no difference."""
    before, after = stored["sweep"], wanted["sweep"]
    if before["design"] == after["design"] in _EXTENSIBLE_DESIGNS:
        samples = min(before["samples"], after["samples"])
        wanted = {**wanted, "sweep": {**after, "samples": samples}}
    return list(_compare("", stored, wanted))


def _compare(place: str, stored: Any, wanted: Any) -> Iterator[str]:
    if stored == wanted:
        return
    if place == "sweep.table.digests":
        changed = (name for name in {**stored, **wanted} if stored.get(name) != wanted.get(name))
        yield from (f"sweep.table: the values in its column {name!r}" for name in changed)
    elif place in _NAMED_LISTS:
        key, shown = _NAMED_LISTS[place]
        before, after = ({item[key]: item for item in items} for items in (stored, wanted))
        if before == after:
            yield f"{shown}: the order was {_shown([*before])}, is now {_shown([*after])}"
        yield from _compare_keys(shown, before, after)
    elif isinstance(stored, Mapping) and isinstance(wanted, Mapping):
        yield from _compare_keys(place, stored, wanted)
    elif isinstance(stored, list) and isinstance(wanted, list) and len(stored) == len(wanted):
        for position, (old, new) in enumerate(zip(stored, wanted, strict=True)):
            yield from _compare(f"{place}[{position}]", old, new)
    else:
        yield f"{place}: was {_shown(stored)}, is now {_shown(wanted)}"


def _compare_keys(
    place: str, stored: Mapping[str, Any], wanted: Mapping[str, Any]
) -> Iterator[str]:
    for key in {**stored, **wanted}:
        inner = f"{place}.{key}" if place else key
        if key in stored and key in wanted:
            yield from _compare(inner, stored[key], wanted[key])
        else:
            yield f"{inner}: {'removed' if key in stored else 'added'}"


def _shown(value: Any) -> str:
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}..."
