"""How columns are named, and declaring a user's own model so that none of its names collide."""

import unicodedata
from collections.abc import Iterator, Sequence

from jaxinv.errors import InputError
from jaxinv.model.catalog import built_in
from jaxinv.model.declaration import Decision, Declaration
from jaxinv.model.parameters import NamedParameter

GRADIENT_PREFIX = "d_joint_profit_d_"
# The columns that any run may have.
COMMON_COLUMNS = (
    "scenario",
    "retailer",
    "factor",
    "status",
    "joint_profit",
    "regret",
    "kept_status",
)
# What stands beside each kind of name: in a spec, in `solve`'s result, or in an analysis's tables.
_OF_A_SOLUTION = (
    *("model", "name", "names", "retailers", "retailer_status"),
    *("channel_profit", "dims", "coords", "plan", "to_pandas"),
)
_TAKEN = {
    "parameter": (),
    "per-retailer parameter": ("name", "names"),
    "decision": _OF_A_SOLUTION,
    "whole decision": (*_OF_A_SOLUTION, "scenarios", "share"),
    "output": _OF_A_SOLUTION,
}


def caseless(name: str) -> str:
    """Equal for names that look alike but for case. DuckDB and Spark take those for one column."""
    return unicodedata.normalize("NFC", name).casefold()


def at_retailer(name: str, retailer: str | None) -> str:
    """A parameter or column at one retailer. None is the one channel of a model that has none."""
    return name if retailer is None else f"{name}_at_{retailer}"


def declare_own(
    *,
    name: str,
    where: str,
    extends: str | None,
    chain: Sequence[NamedParameter],
    per_retailer: Sequence[NamedParameter],
    decisions: Sequence[Decision],
    outputs: Sequence[str],
    fingerprint: str,
) -> Declaration:
    """The declaration, with the parameters of the model that it `extends` put first.

    Raises InputError for a name that collides. `where` is the user's file and line.
    """
    base = None if extends is None else built_in(extends)
    names = [
        *(("parameter", each.name) for each in chain),
        *(("per-retailer parameter", each.name) for each in per_retailer),
        *(("whole decision" if each.levels else "decision", each.name) for each in decisions),
        *(("output", each) for each in outputs),
    ]
    if collisions := list(_collisions(names, base)):
        raise InputError(f"{where}: " + "\n  ".join(collisions))
    return Declaration(
        name=name,
        chain=(*(base.chain if base else ()), *chain),
        per_retailer=(*(base.per_retailer if base else ()), *per_retailer),
        decisions=tuple(decisions),
        outputs=tuple(outputs),
        key_outputs=tuple(outputs),
        has_line=base is not None,
        fingerprint=fingerprint,
    )


def _collisions(names: Sequence[tuple[str, str]], base: Declaration | None) -> Iterator[str]:
    """Parameters may differ in case alone, as `P` and `p` do, until a sweep makes them columns."""
    taken = dict.fromkeys(base.parameters, f"a parameter of {base.name}") if base else {}
    scaled = [name for kind, name in names if kind == "per-retailer parameter"]
    for name in (*scaled, *(base.per_retailer_names if base else ())):
        taken[f"{name}_scale"] = f"the column that scales {name} in a sweep"
    columns: dict[str, str] = {}
    for kind, name in names:
        is_parameter = kind.endswith("parameter")
        if not (isinstance(name, str) and name.isidentifier()) or name.startswith("_"):
            yield f"the {kind} {name!r} needs a name of letters, digits and _, with a letter first."
            continue
        rival = taken.get(name)
        if caseless(name) in COMMON_COLUMNS or caseless(name).startswith(GRADIENT_PREFIX):
            rival = f"the results' own column {caseless(name)!r}"
        elif name in _TAKEN[kind]:
            rival = "a name that jaxinv uses beside it"
        elif is_parameter and base and name in base.aliases:
            rival = f"the symbol by which a spec may give {base.aliases[name]}"
        elif not is_parameter and not rival and caseless(name) in columns:
            rival = f"{columns[caseless(name)]}, since DuckDB and Spark ignore a column's case"
        if rival:
            yield f"the {kind} {name!r} collides with {rival}. Rename it."
        taken.setdefault(name, f"the {kind} of that name")
        if not is_parameter:
            columns.setdefault(caseless(name), f"the {kind} {name!r}")
