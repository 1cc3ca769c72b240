"""Finding what a user names among what there is."""

from collections.abc import Sequence

from jaxinv.errors import InputError, did_you_mean
from jaxinv.store.wording import listed

# Every column of an ordinary run, but not every retailer of 10,000.
_MOST_LISTED = 100


def unknown(kind: str, name: object, known: Sequence[str]) -> InputError:
    """The error for a name that is not among the `known` ones, which it lists."""
    return InputError(
        f"Unknown {kind} {name!r}.{did_you_mean(str(name), known)} "
        f"The {kind}s are: {listed(known, _MOST_LISTED)}."
    )


def retailer_position(names: Sequence[str], retailer: str | None) -> int:
    """Where a retailer stands among the spec's; the first, if none is named."""
    if retailer is not None and retailer not in names:
        raise unknown("retailer", retailer, names)
    return 0 if retailer is None else names.index(retailer)
