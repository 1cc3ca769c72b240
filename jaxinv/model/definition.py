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
    """A run without decay, where each figure is a simple one. The search starts from this.

    The mean stocks, over a cycle, are (D/g)·(T/2)·(constant + slope·n).
    """

    lag: Array  # as a multiple of T
    charged_stock: tuple[Array, Array]  # the stock that pays for holding
    decaying_stock: tuple[Array, Array]  # the stock that decay would act on


class Bound(NamedTuple):
    """A limit on T that a model adds to the one that all share."""

    load: Callable[[Channel, Array, Array], Array]  # of T and n: rises with T, and may not pass 1
    overloading_cycle: Callable[[Channel, Array], Array]  # of n: a T just past the limit


class Model(NamedTuple):
    """A model's own formulas, and what the lean search may assume about its peaks of profit.

    `may_peak_at_one` says whether n = 1 could be a peak beside the usual one. `rival_floor` is a
    floor under the cost at any further peak, measured from `RoughCost.constant`. True and −∞ are
    always right; they only leave more channels to the slower searches.
    """

    run: Callable[[Channel, Array, Array], Run]  # of T and n
    rough_run: Callable[[Channel], RoughRun]
    may_peak_at_one: Callable[[Channel], Array]
    rival_floor: Callable[[Channel], Array]
    bound: Bound | None = None
