"""Parameter values from Python: `Chain` and `Retailers`, which are pytrees, or mappings."""

import dataclasses
import itertools
import operator
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np

from jaxinv.errors import InputError, did_you_mean
from jaxinv.model.catalog import MAX_RETAILERS, rule_refusal
from jaxinv.model.declaration import Declaration
from jaxinv.model.labelled import Aligned, Roster, align, check_retailer_axis, read_value
from jaxinv.model.parameters import ALIASES, CHAIN_NAMES, RETAILER_NAMES, RULE_NAMES
from jaxinv.model.scenario_axes import Axis, Labelled, line_up, on_axes, only_order_differs


class _KeywordError(InputError, TypeError):
    """A missing or unknown keyword: a TypeError to Python, and wrong input to jaxinv."""


class _Parameters:
    """What the two share. Their values are converted once, when they are made.

    The fields are plain arrays that broadcast. Beside them, and out of `vars`, are their scenarios'
    `_axes` and the values as `_given`, from which `replace` starts afresh.
    """

    __slots__ = ("_axes", "_given")
    _axes: tuple[Axis, ...]
    _given: dict[str, Any] | None

    def __new__(cls, *_: Any, **keywords: Any) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]
        for name in keywords.keys() - known:
            hint = did_you_mean(ALIASES.get(name, name), known)
            raise _KeywordError(f"{cls.__name__} has no parameter {name!r}.{hint}")
        # Unpickling what release 1 pickled comes here with no keywords at all.
        missing = [name for name in known if name not in keywords and name not in RULE_NAMES]
        if keywords and missing:
            raise _KeywordError(f"{cls.__name__} also needs {', '.join(missing)}.")
        return _restore(cls, {}, ())

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (type(self), vars(self), self._axes, self._given)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in vars(self) | vars(other)
        )

    def replace(self, **changes: Any) -> Self:
        """A copy with the given fields changed."""
        return type(self)(**(vars(self) | (self._given or self._labelled()) | changes))

    def _convert(self, roster: Roster | None) -> None:
        given = {name: read_value(name, value, roster) for name, value in self._values().items()}
        arrays, axes = line_up(given)
        vars(self).update(arrays)
        object.__setattr__(self, "_axes", axes)
        object.__setattr__(self, "_given", given | ({"names": roster} if roster else {}))

    def _values(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "names"}

    def _labelled(self) -> dict[str, Labelled]:
        return self._on(() if self._is_reshaped() else self._axes)

    def _on(self, axes: tuple[Axis, ...]) -> dict[str, Labelled]:
        each = isinstance(self, Retailers)
        return {name: on_axes(v, axes, per_retailer=each) for name, v in self._values().items()}

    def _is_reshaped(self) -> bool:
        """Whether JAX has taken an axis away or cut it, so that the labels no longer apply."""
        if not any(self._axes):
            return False
        values = self._on(self._axes).values()
        return not all(
            any(value.axes[position:][:1] == (axis,) for value in values)
            for position, axis in enumerate(self._axes, -len(self._axes))
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Chain(_Parameters):
    """The manufacturer's and the product's parameters.

    Each is a number, or an array of shape `(...)` with one value per scenario; they broadcast.
    DataArrays do so by their dimensions' names, and labelled scenarios are paired by their labels.

    `shelf_life` and `time_step` are optional, and only the model "shared_run" takes them.
    """

    production_rate: Any
    material_order_cost: Any
    setup_cost: Any
    material_holding_cost: Any
    product_holding_cost: Any
    reject_handling_cost: Any
    material_cost: Any
    production_cost: Any
    material_per_unit: Any
    material_deterioration: Any
    product_deterioration: Any
    defect_rate: Any
    retail_price: Any
    wholesale_price: Any
    shelf_life: Any = None
    time_step: Any = None

    def __post_init__(self) -> None:
        _drop_absent_rules(self)
        self._convert(None)


@dataclass(frozen=True, kw_only=True, eq=False)
class Retailers(_Parameters):
    """The parameters of the k retailers in `names`.

    Each is a number for all of them, or an array of shape `(..., k)`; they broadcast. A dict,
    Series, DataFrame or DataArray that is labelled with the names goes by them, on any axis.
    """

    names: Sequence[str]
    demand: Any
    order_cost: Any
    shipment_cost: Any
    unit_freight_cost: Any
    holding_cost: Any
    inspection_cost: Any
    customer_return_cost: Any
    false_reject_rate: Any
    false_accept_rate: Any

    def __post_init__(self) -> None:
        roster = _roster(self.names)
        object.__setattr__(self, "names", roster.names)
        self._convert(roster)
        for name in RETAILER_NAMES:
            check_retailer_axis(name, getattr(self, name), len(self.names))


def _drop_absent_rules(instance: Any) -> None:
    """Keep them out of `vars`, where programs expect only numbers."""
    for name in RULE_NAMES:
        if vars(instance).get(name) is None:
            vars(instance).pop(name, None)


def aligned_values(chain: Chain, retailers: Retailers, **policy: Any) -> Aligned:
    """The parameters' values and any further ones that each retailer has, lined up."""
    if not isinstance(chain, Chain) or not isinstance(retailers, Retailers):
        raise InputError(
            "Pass a jaxinv.Chain and then a jaxinv.Retailers, not "
            f"{type(chain).__name__} and {type(retailers).__name__}."
        )
    _check_order(chain, retailers)
    roster = Roster(retailers.names)
    further = {name: read_value(name, value, roster) for name, value in policy.items()}
    return align(chain._labelled(), retailers._labelled() | further, roster)


def declared_values(
    declaration: Declaration, chain: Any, retailers: Any
) -> tuple[Aligned, tuple[str, ...]]:
    """Any model's values, lined up, and the retailers' names. Either argument may be a mapping."""
    if isinstance(chain, Retailers) or isinstance(retailers, Chain):
        raise InputError("Pass a jaxinv.Chain and then a jaxinv.Retailers, in that order.")
    if isinstance(chain, Chain) and isinstance(retailers, Retailers):
        _check_order(chain, retailers)
    shared, each = _as_keys("chain", chain), _as_keys("retailers", retailers)
    if each and not declaration.has_retailers:
        raise InputError("This model has no per-retailer parameter, so it takes no retailers.")
    roster = _take_roster(each)
    shared = _declared("chain", shared, declaration.chain_names, declaration)
    each = _declared("retailers", each, declaration.per_retailer_names, declaration)
    aligned = align(
        {name: read_value(name, value) for name, value in shared.items()},
        {name: read_value(name, value, roster) for name, value in each.items()},
        roster,
    )
    return aligned, tuple(roster.names) if each else ()


def retailer_rows(side_by_side: Mapping[str, Any], names: Sequence[str]) -> list[dict[str, Any]]:
    """One scenario's retailers, from a mapping like `Retailers`. `names` are its default ones."""
    values = dict(side_by_side)
    roster = _take_roster(values, names)
    rows: list[dict[str, Any]] = [{"name": name} for name in roster.names]
    for key, value in values.items():
        array = np.asarray(read_value(key, value, roster).array)
        if array.shape not in ((), (1,), (len(rows),)):
            raise InputError(
                f"{key} has the shape {array.shape}, but a base case needs one number for all "
                f"{len(rows):,} retailers, or one for each. To vary it, use [sweep.vary]."
            )
        for row, number in zip(rows, np.broadcast_to(array, len(rows)).tolist(), strict=True):
            row[key] = number
    return rows


def in_float64() -> AbstractContextManager[None]:
    """A block in which the JAX arrays that a user's code makes keep all their digits."""
    return jax.enable_x64(True)


def _as_keys(argument: str, given: Any) -> dict[str, Any]:
    if isinstance(given, Retailers):
        return {"names": given.names, **given._labelled()}
    if isinstance(given, Chain):
        return given._labelled()
    if not (given is None or hasattr(given, "keys")):
        raise InputError(
            f"Give {argument} as a jaxinv.{argument.title()} or a mapping of parameters to their "
            f"values, not as a {type(given).__name__}."
        )
    return {} if given is None else dict(given)


def _declared(
    argument: str, given: Mapping[str, Any], wanted: Sequence[str], declaration: Declaration
) -> dict[str, Any]:
    """The values by their long names, which must be all of the `wanted` ones and no others."""
    values = {}
    for key, value in given.items():
        name = declaration.aliases.get(key, key)
        if value is None and name in RULE_NAMES:
            continue
        if refusal := rule_refusal(name, declaration):
            raise InputError(refusal)
        if name in values:
            raise InputError(f"{argument} gives {name} twice, once by its symbol. Give it once.")
        if name not in wanted:
            other = "retailers" if argument == "chain" else "chain"
            is_misplaced = name in declaration.parameters
            hint = f" It belongs in {other}." if is_misplaced else did_you_mean(str(key), wanted)
            raise InputError(f"This model's {argument} takes no parameter {key!r}.{hint}")
        values[name] = value
    if missing := [name for name in wanted if name not in (*values, *declaration.optional)]:
        raise InputError(
            f"{argument} also needs {', '.join(missing)}. Pass a mapping that has them all; "
            f"vars() of a jaxinv.{argument.title()} gives its own."
        )
    return {name: values[name] for name in wanted if name in values}


def _take_roster(values: dict[str, Any], default: Sequence[str] = ()) -> Roster:
    """Take the names out. With none, labels serve, and else the last axis counts r1, r2..."""
    for key in values.keys() & {"names", "name"}:
        return _roster(values.pop(key))
    if default:
        return Roster(default)
    count = 1
    for key, value in values.items():
        labels = list(value.keys()) if hasattr(value, "keys") else []
        if labels and all(isinstance(label, str) for label in labels):
            return _roster(labels)
        count = max([count, *read_value(key, value).shape[-1:]])
    if count > MAX_RETAILERS:
        raise InputError(
            f"The last axis is the retailers', and {count:,} are over the limit of "
            f"{MAX_RETAILERS:,}. To sweep a retailer's parameter, give it the shape ({count}, 1)."
        )
    return Roster(tuple(f"r{number + 1}" for number in range(count)))


def _roster(names: Any) -> Roster:
    if isinstance(names, Roster):
        return names
    return Roster(_checked_names(names), names.index if hasattr(names, "iloc") else None)


def _check_order(chain: Chain, retailers: Retailers) -> None:
    if (chain._is_reshaped() or retailers._is_reshaped()) and any(
        only_order_differs(first.labels, second.labels)
        for first, second in itertools.product(chain._axes, retailers._axes)
    ):
        raise InputError(
            "The chain and the retailers have their scenarios' labels in different orders, which "
            "vmap and jax.tree.map ignore. Give them in one order, as with .sort_index()."
        )


def _checked_names(names: Any) -> tuple[str, ...]:
    listed = tuple(names) if np.iterable(names) and not isinstance(names, str) else (None,)
    if not all(isinstance(name, str) and name for name in listed):
        raise InputError(f"names must be a list of texts, such as ['r1', 'r2'], not {names!r:.60}.")
    if not 1 <= len(listed) <= MAX_RETAILERS:
        raise InputError(f"names must list 1 to {MAX_RETAILERS:,} retailers, not {len(listed):,}.")
    seen: set[str] = set()
    for name in listed:
        if name.casefold() in seen:
            raise InputError(
                f"The retailer {name!r} is named twice. Names must differ beyond case."
            )
        seen.add(name.casefold())
    return tuple(map(str, listed))


def _restore(cls: type, fields: Any, axes: tuple[Axis, ...], given: Any = None) -> Any:
    # Not through __init__: JAX fills pytrees with things that are no numbers, such as None.
    instance: Any = object.__new__(cls)
    vars(instance).update(fields)
    _drop_absent_rules(instance)
    object.__setattr__(instance, "_axes", axes)
    object.__setattr__(instance, "_given", given)
    return instance


def _register(cls: type, leaves: tuple[str, ...], static: tuple[str, ...]) -> None:
    def flatten(instance: Any) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        keyed = [(jax.tree_util.GetAttrKey(name), getattr(instance, name)) for name in leaves]
        # Without unlabelled axes, so that a tree's structure does not depend on its shapes.
        axes = tuple(itertools.dropwhile(operator.not_, instance._axes))
        return keyed, (axes, *(getattr(instance, name) for name in static))

    def unflatten(fixed: tuple[Any, ...], children: Any) -> Any:
        return _restore(cls, zip(static + leaves, (*fixed[1:], *children), strict=True), fixed[0])

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)


_register(Chain, CHAIN_NAMES + RULE_NAMES, ())
_register(Retailers, RETAILER_NAMES, ("names",))
