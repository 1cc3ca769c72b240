"""Why a given policy cannot be run under a built-in model, and what would work in its place.

The model's own verdict on trial policies finds the rule and its limit, so no bound is restated.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from jaxinv.model.parameters import gross_demand, line_rate
from jaxinv.model.protocol import BatchValues, Solver
from jaxinv.model.status import LAST_SOLVED
from jaxinv.spec.resolved import Floats, Spec, base_values
from jaxinv.store.phrases import at_most

# Each decision's values, of shape (1, k).
Policy = Mapping[str, Floats]

# Half of what `shared_run` allows, so that it takes whatever passes here.
_SAME_TIME = 5e-10
# From any float's logarithm down to eleven digits.
_LOG_RANGE, _BISECTIONS = 700.0, 46
# Enough to show a pattern, and few enough to read when there are 10,000 retailers.
_MOST_LISTED = 10


def explained(verdict: str, faults: Iterable[str]) -> str:
    """A message: the verdict, and below it the first of its reasons."""
    every = list(faults)
    unlisted = len(every) - _MOST_LISTED
    listed = every[:_MOST_LISTED] + [f"And {unlisted:,} more."] * (unlisted > 0)
    return "\n  ".join([verdict, *listed])


def policy_faults(spec: Spec, solver: Solver, policy: Policy) -> list[str]:
    """Sentences on what keeps the policy from being run in the base case; none if nothing does."""
    if faults := list(uneven_cycles(spec, policy)) or list(_off_the_calendar(spec, policy)):
        return faults
    base = base_values(spec)
    if solver.evaluate(base, policy).scenarios["status"].item() <= LAST_SOLVED:
        return []
    if not gross_demand(base).sum() < line_rate(spec.chain_values):
        return ["Production cannot meet demand, under any policy."]
    explain = _faults_of_one_run if spec.declaration.is_coupled else _faults_of_own_runs
    return list(explain(spec, solver, policy))


def uneven_cycles(spec: Spec, policy: Policy) -> Iterator[str]:
    """Where retailers share a run, sentences on those whose n·T is not that of the others."""
    counts, times = policy["shipments"][0], policy["cycle_time"][0]
    cycles = counts * times
    if not spec.declaration.is_coupled or np.ptp(cycles) <= _SAME_TIME * cycles.min():
        return
    # Of equally frequent ones, the shortest to write is the likeliest to be meant.
    written = Counter(f"{cycle:.12g}" for cycle in cycles)
    usual = float(max(written, key=lambda cycle: (written[cycle], -len(cycle))))
    yield (
        f"Under {spec.declaration.name} one run serves every retailer, so shipments × cycle_time, "
        f"the time between runs, must be the same for all. Its usual value here is {usual:.12g}."
    )
    for at in np.flatnonzero(abs(cycles - usual) > _SAME_TIME / 2 * cycles.min()):
        yield (
            f"Retailer {spec.retailer_names[at]!r} has {counts[at]:g} × {times[at]:.12g} = "
            f"{cycles[at]:.12g}. A cycle_time of {usual / counts[at]:.12g} would fit."
        )


def _off_the_calendar(spec: Spec, policy: Policy) -> Iterator[str]:
    if (step := spec.chain_values.get("time_step")) is None:
        return
    for name, time in zip(spec.retailer_names, policy["cycle_time"][0], strict=True):
        steps = time / step
        if abs(steps - np.rint(steps)) > _SAME_TIME * steps:
            nearest = (
                f"{whole * step:.12g}" for whole in (np.floor(steps), np.ceil(steps)) if whole
            )
            yield (
                f"Retailer {name!r}: a cycle_time of {time:.12g} is not a whole number of steps of "
                f"the time_step, {step:.12g}. The nearest that is: {' or '.join(nearest)}."
            )


def _faults_of_own_runs(spec: Spec, solver: Solver, policy: Policy) -> Iterator[str]:
    base, counts, times = base_values(spec), policy["shipments"], policy["cycle_time"]

    def works(tried: Floats) -> NDArray[np.bool_]:
        found = solver.evaluate(base, {"shipments": counts, "cycle_time": tried})
        return np.less_equal(found.retailers["status"], LAST_SOLVED)

    longest = _longest(works, times)[0]
    for at in np.flatnonzero(~works(times)):
        yield (
            f"Retailer {spec.retailer_names[at]!r}: with {counts[0, at]:g} × a cycle_time of "
            f"{times[0, at]:.12g}, the line cannot make up for decay in time. "
            + _offer("cycle_time", longest[at])
        )


def _faults_of_one_run(spec: Spec, solver: Solver, policy: Policy) -> Iterator[str]:
    counts = policy["shipments"]
    cycle = (counts * policy["cycle_time"])[:, :1]
    anytime = {name: value for name, value in base_values(spec).items() if name != "time_step"}
    ageless = {name: value for name, value in anytime.items() if name != "shelf_life"}

    def works(tried: Floats, values: BatchValues = anytime) -> NDArray[np.bool_]:
        found = solver.evaluate(values, {"shipments": counts, "cycle_time": tried / counts})
        return np.less_equal(found.scenarios["status"][:, None], LAST_SOLVED)

    rule = "the line cannot make up for decay: the run would not end before the next begins"
    if "shelf_life" in anytime and works(cycle, ageless).item():
        rule = (
            "the last units would be sold later than the shelf_life, "
            f"{spec.chain_values['shelf_life']:.12g}, after the run's start"
        )
    longest = _longest(works, cycle).item()
    if step := spec.chain_values.get("time_step"):
        stride = step * math.lcm(*map(int, counts[0]))
        longest = stride * math.floor(longest / stride) * (1 + _SAME_TIME)
    offer = _offer("time between runs", longest)
    yield f"With a run every {spec.words.duration(f'{cycle.item():.12g}')}, {rule}. {offer}"


def _longest(works: Callable[[Floats], NDArray[np.bool_]], failing: Floats) -> Floats:
    """The longest times that work, below some that fail; 0 where none was found."""
    high = np.log(failing)
    low, found = high - _LOG_RANGE, np.zeros_like(high)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        passes = works(np.exp(middle))
        low, high = np.where(passes, middle, low), np.where(passes, high, middle)
        found = np.where(passes, np.exp(middle), found)
    return found


def _offer(what: str, longest: float) -> str:
    if not longest:
        return f"No shorter {what} works with these shipments."
    return f"The longest {what} that works with these shipments is {at_most(longest)}."
