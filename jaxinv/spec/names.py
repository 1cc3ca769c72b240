"""What a name stands for: a parameter, a factor or a retailer."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from jaxinv.errors import did_you_mean
from jaxinv.model.parameters import ALIASES, CHAIN_NAMES, PARAMETERS, RETAILER_NAMES
from jaxinv.spec.problems import Place, shown
from jaxinv.spec.resolved import Factor

_GAP = r"[\s_\-\u2010-\u2015\u200b\ufeff]"
_GAPS = re.compile(f"{_GAP}+")
_AT = re.compile(f"{_GAP}at{_GAP}", re.IGNORECASE)


def retailer_name(typed: str) -> str:
    """A name as typed, but for spaces around it and accents that macOS stores apart."""
    return unicodedata.normalize("NFC", typed.strip())


def caseless(name: str) -> str:
    """Equal for names that look alike but for case. DuckDB and Spark take those for one column."""
    return unicodedata.normalize("NFC", name).casefold()


def loose(name: str) -> str:
    """Equal for names that differ only in case, spaces, hyphens and underscores."""
    return _GAPS.sub("", caseless(name))


def _symbol(name: str) -> str:
    """Gaps aside, a symbol counts as typed: `P` and `p` differ, but `θ_v`, `θv` and `θᵥ` do not."""
    return _GAPS.sub("", unicodedata.normalize("NFKC", name))


_BY_LOOSE_NAME = {loose(name): name for name in PARAMETERS}
_BY_SYMBOL = {_symbol(symbol): name for symbol, name in ALIASES.items()}


def parameter_named(key: str) -> str | None:
    """The long name for a spec's key, which is a long name or a symbol, exactly."""
    return key if key in PARAMETERS else ALIASES.get(key)


def parameter_headed(header: str) -> str | None:
    """The long name for a table's header, which may be spelt like `Setup Cost`."""
    return _BY_SYMBOL.get(_symbol(header)) or _BY_LOOSE_NAME.get(loose(header))


def nearest_parameter(name: str, among: Sequence[str]) -> str:
    """A sentence that offers the nearest of these parameters, after a space; empty if none is."""
    symbols = [symbol for symbol, meant in ALIASES.items() if meant in among]
    if alike := [symbol for symbol in symbols if loose(symbol) == loose(name)]:
        offers = " or ".join(f"{symbol!r} ({ALIASES[symbol]})" for symbol in alike)
        return f" Did you mean {offers}? Symbols count only in their exact case."
    return did_you_mean(name, [*among, *symbols])


class FactorNames:
    """The factors that a chain with these retailers has, by name."""

    def __init__(self, retailer_names: Sequence[str]) -> None:
        self._retailers = retailer_names
        self._by_caseless = {caseless(name): at for at, name in enumerate(retailer_names)}
        self._by_loose: dict[str, int | None] = {}
        for position, name in enumerate(retailer_names):  # "a b" and "a-b" are two retailers
            self._by_loose[loose(name)] = None if loose(name) in self._by_loose else position

    def named(self, key: str) -> Factor | None:
        """The factor for a spec's key, such as `setup_cost`, `D` or `demand_at_r1`."""
        head, at, retailer = key.partition("_at_")
        parameter = parameter_named(head)
        if at:
            return self._at(parameter, self._by_caseless.get(caseless(retailer)))
        return Factor(parameter, parameter) if parameter else None

    def headed(self, header: str) -> Factor | None:
        """The factor for a table's header, such as `Demand at r1` or `demand_scale`."""
        head, *retailer = _AT.split(header, maxsplit=1)
        parameter = parameter_headed(head)
        if retailer:
            position = self._by_caseless.get(caseless(retailer[0].strip()))
            if position is None:
                position = self._by_loose.get(loose(retailer[0]))
            return self._at(parameter, position)
        if parameter:
            return Factor(parameter, parameter)
        scaled = parameter_headed(re.sub("(?i)scale$", "", header))
        return scale_factor(scaled) if scaled in RETAILER_NAMES else None

    def advice(self, name: str) -> str:
        """Sentences, each after a space, on what an unknown factor's name may have meant."""
        head, *retailer = _AT.split(name, maxsplit=1)
        parameter = parameter_headed(head)
        if factor := self.headed(name):
            if factor.is_scale:
                return f" Vary {factor.parameter!r} with relative = true."
            return f" Did you mean {factor.column!r}?"
        if retailer and parameter in CHAIN_NAMES:
            return f" {parameter!r} belongs to the whole chain, not to one retailer."
        if retailer and parameter:
            columns = [f"{parameter}_at_{known}" for known in self._retailers]
            return (
                f" There is no retailer {shown(retailer[0])} among {shown(list(self._retailers))}."
                + did_you_mean(f"{parameter}_at_{retailer[0]}", columns)
            )
        if retailer:
            return did_you_mean(name, [f"{known}_at_{retailer[0]}" for known in RETAILER_NAMES])
        return nearest_parameter(name, list(PARAMETERS))

    def _at(self, parameter: str | None, position: int | None) -> Factor | None:
        if parameter is None or parameter not in RETAILER_NAMES or position is None:
            return None
        return Factor(f"{parameter}_at_{self._retailers[position]}", parameter, position)


def scale_factor(parameter: str) -> Factor:
    """The factor that multiplies every retailer's base value of a parameter."""
    return Factor(f"{parameter}_scale", parameter, relative=True)


def check_overlaps(factors: Iterable[tuple[str, Factor, Place]]) -> None:
    """Record each factor, given with its name as written, that sets a value an earlier one sets."""
    setters: dict[str, dict[int | None, str]] = {}
    for written, factor, place in factors:
        earlier = setters.setdefault(factor.parameter, {})
        if factor.retailer is None:
            rival = next(iter(earlier.values()), None)
        else:
            rival = earlier.get(factor.retailer, earlier.get(None))
        if rival is not None:
            place.problem(f"sets a value that {shown(rival)} sets too. Remove one of the two.")
        earlier.setdefault(factor.retailer, written)


def check_retailer_names(names: Iterable[tuple[str, Place]]) -> None:
    """Record each name that could not be told from another, or stand in a column's name."""
    seen: dict[str, str] = {}
    for name, place in names:
        earlier = seen.get(caseless(name))
        if not name:
            place.problem("is empty. Every retailer needs a name.")
        elif any(unicodedata.category(letter) == "Cc" for letter in name):
            place.problem(f"{shown(name)} holds a line break or control character. Remove it.")
        elif earlier == name:
            place.problem(f"duplicate retailer {shown(name)}. Give each its own name.")
        elif earlier is not None:
            place.problem(
                f"{shown(name)} differs from {shown(earlier)} only in case, so DuckDB and Spark "
                "would take their columns for duplicates. Rename one."
            )
        seen.setdefault(caseless(name), name)
