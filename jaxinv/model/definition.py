"""What a model must supply. The models differ only in the manufacturer's production run."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from jaxinv.model.channel import Channel


class Run(NamedTuple):
    """One production run, which fills n shipments."""

    lag: Array  # T_v − nT: how much longer the run's cycle is than the time for which it feeds
    production_time: Array  # T_s
    stock: Array  # units of finished product × time


class RoughRun(NamedTuple):
    """A run with little decay. The search starts from this.

    Each mean stock is (D/g)·(T/2)·(a + b·n + c·n²θT), and is given as (a, b, c).
    """

    lag: Array  # as a multiple of T
    charged_stock: tuple[Array, Array, Array]  # the product that pays for holding
    decaying_stock: tuple[Array, Array, Array]  # the product that decay acts on
    material_stock: tuple[Array, Array, Array]  # in units of product


class Bound(NamedTuple):
    """A limit on T that a model adds to the one that all share."""

    load: Callable[[Channel, Array, Array], Array]  # of T and n: rises with T, and may not pass 1
    overloading_cycle: Callable[[Channel, Array], Array]  # of n: a T just past the limit


class Model(NamedTuple):
    """A model's own formulas, and what the lean search may assume about its peaks of profit.

    `rival_floor` is a floor under the cost at any peak but the usual one and n = 1, measured from
    `RoughCost.constant`. −∞ is always right; it only leaves every channel to the thorough search.
    """

    run: Callable[[Channel, Array, Array], Run]  # of T and n
    rough_run: Callable[[Channel], RoughRun]
    rival_floor: Callable[[Channel], Array]
    bound: Bound | None = None
