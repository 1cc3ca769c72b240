"""`Chain` and `Retailers`: parameter values from Python, as pytrees."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax
import numpy as np

from jaxinv.errors import InputError, did_you_mean
from jaxinv.model.catalog import MAX_RETAILERS
from jaxinv.model.parameters import ALIASES, CHAIN_NAMES, PARAMETERS, RETAILER_NAMES


class _KeywordError(InputError, TypeError):
    """A missing or unknown keyword: a TypeError to Python, and wrong input to jaxinv."""


class _Parameters:
    """What the two share. Their values are converted once, when they are made."""

    def __new__(cls, *_: Any, **keywords: Any) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]
        for name in keywords.keys() - known:
            hint = did_you_mean(ALIASES.get(name, name), known)
            raise _KeywordError(f"{cls.__name__} has no parameter {name!r}.{hint}")
        # Copying and unpickling come here with no keywords at all.
        if keywords and (missing := [name for name in known if name not in keywords]):
            raise _KeywordError(f"{cls.__name__} also needs {', '.join(missing)}.")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name in PARAMETERS.keys() & vars(self).keys():
            object.__setattr__(self, name, as_floats(name, getattr(self, name)))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            np.array_equal(value, getattr(other, name)) for name, value in vars(self).items()
        )

    def replace(self, **changes: Any) -> Self:
        """A copy with the given fields changed."""
        return type(self)(**(vars(self) | changes))


@dataclass(frozen=True, kw_only=True, eq=False)
class Chain(_Parameters):
    """The manufacturer's and the product's parameters.

    Each is a number, or an array of shape `(...)` with one value per scenario; they broadcast.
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


@dataclass(frozen=True, kw_only=True, eq=False)
class Retailers(_Parameters):
    """The parameters of the k retailers in `names`.

    Each is a number for all of them, or an array of shape `(..., k)`; they broadcast.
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
        super().__post_init__()
        object.__setattr__(self, "names", _checked_names(self.names))
        for name in RETAILER_NAMES:
            check_retailer_axis(name, getattr(self, name), len(self.names))


def as_floats(name: str, value: Any) -> Any:
    """A float, or an array of floats. JAX's arrays stay JAX's, so that tracing goes through."""
    if isinstance(value, jax.Array):
        array: Any = value
    elif any(isinstance(item, jax.core.Tracer) for item in _listed_items(value)):
        array = jax.numpy.asarray(value)
    else:
        try:
            array = (
                np.ma.filled(value.astype(float), np.nan)
                if np.ma.isMA(value)
                else np.asarray(value)
            )
        except ValueError as error:
            raise InputError(f"{name} must be a number or a regular array of numbers.") from error
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must be a number or an array of numbers, not {value!r:.60}.")
    if isinstance(array, jax.Array):
        return array if array.dtype.kind == "f" else array.astype(float)
    return array.astype(np.float64, copy=False) if array.ndim else float(array)


def check_retailer_axis(name: str, value: Any, retailer_count: int) -> None:
    """Refuse an array whose last axis is not the retailers'."""
    shape = np.shape(value)
    if shape and shape[-1] not in (1, retailer_count):
        raise InputError(
            f"{name} has shape {shape}, but its last axis is the retailers', and there are "
            f"{retailer_count} of them. To sweep it, give it the shape {(*shape, 1)}."
        )


def aligned_values(chain: Chain, retailers: Retailers) -> tuple[dict[str, Any], tuple[int, ...]]:
    """All 23 values by name, lined up so that they broadcast; and their shape `(..., k)`."""
    if not isinstance(chain, Chain) or not isinstance(retailers, Retailers):
        raise InputError(
            "Pass a jaxinv.Chain and then a jaxinv.Retailers, not "
            f"{type(chain).__name__} and {type(retailers).__name__}."
        )
    values = {name: getattr(retailers, name) for name in RETAILER_NAMES}
    for name in CHAIN_NAMES:
        value = getattr(chain, name)
        values[name] = value[..., None] if np.ndim(value) else value
    return values, common_shape(values, len(retailers.names))


def common_shape(values: dict[str, Any], retailer_count: int) -> tuple[int, ...]:
    """The shape `(..., k)` to which the values broadcast."""
    shapes = {name: np.shape(value) for name, value in values.items()}
    try:
        return np.broadcast_shapes((retailer_count,), *shapes.values())
    except ValueError:
        listing = ", ".join(f"{name} {shape[:-1]}" for name, shape in shapes.items() if shape[:-1])
        raise InputError(f"These shapes of scenarios do not broadcast: {listing}.") from None


def _listed_items(value: Any) -> list[Any]:
    return jax.tree.leaves(value) if isinstance(value, list | tuple) else []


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


def _register(cls: type, leaves: tuple[str, ...], static: tuple[str, ...]) -> None:
    def flatten(instance: Any) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        keyed = [(jax.tree_util.GetAttrKey(name), getattr(instance, name)) for name in leaves]
        return keyed, tuple(getattr(instance, name) for name in static)

    def unflatten(fixed: tuple[Any, ...], children: Any) -> Any:
        # Not through __init__: JAX fills pytrees with things that are no numbers, such as axes.
        instance: Any = object.__new__(cls)
        vars(instance).update(zip(static + leaves, (*fixed, *children), strict=True))
        return instance

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)


_register(Chain, CHAIN_NAMES, ())
_register(Retailers, RETAILER_NAMES, ("names",))
