"""`[sweep] groups`: factors that share one Sobol' index."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxinv.spec.factors import factor_column
from jaxinv.spec.names import FactorNames
from jaxinv.spec.problems import Place, attempt, shown
from jaxinv.spec.resolved import Factor


def read_groups(
    groups: Mapping[str, Any], factors: Sequence[Factor], names: FactorNames, place: Place
) -> tuple[tuple[str, tuple[str, ...]], ...]:
    """Each group's name and its factors' columns, all in the order of `[sweep.vary]`."""
    group_of: dict[str, str] = {}
    for name, members in groups.items():
        here = place.key(name)
        with attempt():
            if not (name.strip() and name.isprintable()):
                here.abandon("is no name for a group. Give it one that can be printed.")
            if not (isinstance(members, list) and members and all(type(m) is str for m in members)):
                here.abandon(
                    'must list factors, as in ["setup_cost", "material_cost"], '
                    f"not {shown(members)}."
                )
            for member in members:
                column = factor_column(member, factors, names, here)
                if column in group_of:
                    here.abandon(
                        f"{column} is already in the group {shown(group_of[column])}. "
                        "List a factor once."
                    )
                group_of[column] = name
    columns: dict[str, list[str]] = {}
    for column in (factor.column for factor in factors):
        if column in group_of:
            columns.setdefault(group_of[column], []).append(column)
        elif column in groups:
            place.key(column).problem("is also a factor that stands alone. Rename the group.")
    return tuple((name, tuple(members)) for name, members in columns.items())
