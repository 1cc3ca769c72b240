"""Switch points: how far one parameter can move before a retailer's best n does."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxinv.model.parameters import CHAIN_NAMES, PARAMETERS, RETAILER_NAMES, gross_demand
from jaxinv.model.status import LAST_WITH_FIGURES, STATUS_NAMES, Status
from jaxinv.solver.batch import Optimum, solve_scenarios
from jaxinv.spec.resolved import Floats, Spec, base_values

Indices = NDArray[np.intp]

# Multiples of the base value to try, going up: at first half a percent apart, so that no switch
# nearby is stepped over. Going down, their reciprocals, and then zero.
_STRIDES = np.exp(np.geomspace(0.005, np.log(1000), 60))
# From a base value of zero there is no scale to multiply, so the steps span all ordinary ones.
_FROM_ZERO = np.geomspace(1e-12, 1e12, len(_STRIDES) + 1)
_RELATIVE_PRECISION = 1e-12
# Enough to reach that precision, even from a bracket that ends at zero.
_MOST_BISECTIONS = 100


class _Change(NamedTuple):
    """For each trial: its status, and the first retailer whose best n has changed."""

    status: NDArray[np.int8]
    retailer: Indices
    shipments: NDArray[np.int32]


# Solves each of some searches, by position, with its parameter at the given value.
_Trial = Callable[[Indices, Floats], _Change]


def switch_points(spec: Spec, base: Optimum) -> dict[str, list[Any]]:
    """Columns with two rows, below and above, for each chain parameter and each retailer's."""
    values, counts = base_values(spec), base.retailers["shipments"][0]
    retailer_count = len(counts)
    chain_names = np.repeat(CHAIN_NAMES, 2)
    own_names = np.repeat(RETAILER_NAMES, 2 * retailer_count)
    owners = np.tile(np.repeat(np.arange(retailer_count), 2), len(RETAILER_NAMES))

    def try_chain(searches: Indices, tried: Floats) -> _Change:
        optimum = solve_scenarios(_moved(values, chain_names[searches], tried), model=spec.model)
        shipments = optimum.retailers["shipments"]
        first = (shipments != counts).argmax(axis=1)
        return _Change(optimum.scenarios["status"], first, shipments[np.arange(len(first)), first])

    demands = gross_demand(values)[0]
    others = demands.sum() - demands

    def try_own(searches: Indices, tried: Floats) -> _Change:
        # The other retailers matter only through the demand that they put on the line.
        owner = owners[searches]
        own = values | {name: values[name][0, owner, None] for name in RETAILER_NAMES}
        moved = _moved(own, own_names[searches], tried)
        optimum = solve_scenarios(moved, model=spec.model)
        short = gross_demand(moved)[:, 0] + others[owner] >= spec.chain_values["production_rate"]
        status = np.where(short, np.int8(Status.INFEASIBLE), optimum.scenarios["status"])
        return _Change(status, owner, np.where(short, 0, optimum.retailers["shipments"][:, 0]))

    chain_levels = np.repeat([spec.chain_values[name] for name in CHAIN_NAMES], 2)
    own_levels = np.repeat([spec.retailer_values[name] for name in RETAILER_NAMES], 2)
    chain = _search(spec, counts, chain_names, chain_levels, try_chain)
    own = _search(spec, counts, own_names, own_levels, try_own)
    return {column: chain[column] + own[column] for column in chain}


def _moved(values: dict[str, Floats], names: NDArray[np.str_], tried: Floats) -> dict[str, Floats]:
    """A scenario for each of `names`, with that parameter at its tried value."""
    return values | {
        name: np.where((names == name)[:, None], tried[:, None], values[name])
        for name in np.unique(names).tolist()
    }


def _search(
    spec: Spec, counts: NDArray[np.int32], names: NDArray[np.str_], levels: Floats, trial: _Trial
) -> dict[str, list[Any]]:
    """Step outwards until something changes, then bisect. Even searches go down, odd ones up."""

    def narrow(searches: Indices, tried: Floats) -> None:
        change = trial(searches, tried)
        changed = change.shipments != counts[change.retailer]
        beyond[searches[changed]], within[searches[~changed]] = tried[changed], tried[~changed]

    steps = _steps(names, levels)
    within, beyond = levels.astype(float), np.full(len(levels), np.nan)
    for step in steps.T:
        if (searches := np.flatnonzero(np.isnan(beyond) & (step != within))).size:
            narrow(searches, step[searches])
    for _ in range(_MOST_BISECTIONS):
        wide = abs(beyond - within) > _RELATIVE_PRECISION * np.maximum(beyond, within)
        if not (searches := np.flatnonzero(wide)).size:
            break
        narrow(searches, (within + beyond)[searches] / 2)

    found = ~np.isnan(beyond)
    change = trial(np.arange(len(levels)), np.where(found, beyond, levels))
    switches = found & (change.status <= LAST_WITH_FIGURES)
    events = np.where(switches, "shipments", np.array(STATUS_NAMES)[change.status])
    retailers = np.array(spec.retailer_names, object)[change.retailer]
    return {
        "direction": ["below", "above"] * (len(levels) // 2),
        "switch_point": beyond.tolist(),
        "event": np.where(found, events, "none").tolist(),
        "retailer": np.where(switches, retailers, np.array(None)).tolist(),
        "shipments_before": np.where(switches, counts[change.retailer], np.nan).tolist(),
        "shipments_after": np.where(switches, change.shipments, np.nan).tolist(),
        "searched_to": steps[:, -1].tolist(),
    }


def _steps(names: NDArray[np.str_], levels: Floats) -> Floats:
    """The values to try in each search, nearest first, inside the parameter's domain."""
    domains = [PARAMETERS[name].domain for name in names]
    lowest, highest = np.array([(domain.lowest, domain.highest) for domain in domains]).T[..., None]
    level, upward = levels[:, None], np.arange(len(levels))[:, None] % 2 == 1
    last_down = np.where(lowest == 0, 0.0, level / _STRIDES[-1])
    down = np.hstack([level / _STRIDES, last_down])
    with np.errstate(over="ignore"):
        up = np.where(level > 0, level * np.append(_STRIDES, _STRIDES[-1]), _FROM_ZERO)
    return np.clip(np.where(upward, up, down), lowest, highest)
