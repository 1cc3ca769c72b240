"""Play a spec's base case under a policy, and count what decays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxinv.analysis.simulator.books import count_units
from jaxinv.analysis.simulator.cycle import Cycle, Values, play
from jaxinv.analysis.simulator.one_run import play_one_run
from jaxinv.spec.resolved import Spec, base_values


def waste(spec: Spec, policy: Mapping[str, NDArray[Any]]) -> float:
    """The units that decay per unit time, at the factory and the retailers, under a good policy."""
    with np.errstate(all="ignore"):
        return float(count_units(channel_values(spec), played(spec, policy))["decayed"].sum())


def channel_values(spec: Spec) -> Values:
    """Every parameter, with a value for each retailer."""
    retailers = len(spec.retailer_names)
    return {name: np.broadcast_to(value[0], retailers) for name, value in base_values(spec).items()}


def played(spec: Spec, policy: Mapping[str, NDArray[Any]]) -> Cycle:
    """One cycle under the policy, whose arrays have the shape (1, retailers)."""
    counts, times = policy["shipments"][0].astype(np.int64), policy["cycle_time"][0]
    player = play_one_run if spec.declaration.is_coupled else play
    return player(channel_values(spec), counts, times)
