"""One run for all retailers, played from each departure to the next.

The first shipments leave together, as soon as all of them are made. The others follow at each
retailer's own pace, so the intervals between departures differ.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from jaxinv.analysis.simulator.cycle import Cycle, Values, inspect, stock_to_last
from jaxinv.analysis.simulator.equation import integrate, time_between
from jaxinv.errors import InputError
from jaxinv.spec.resolved import Floats, Integers

# Each interval is integrated, and the integrator holds some fifty numbers for each.
_MOST_DEPARTURES = 500_000


class Departures(NamedTuple):
    """When shipments leave, as shares of the cycle that the first ones begin, and how much does."""

    moments: Floats
    quantities: Floats

    def lengths(self, period: float) -> Floats:
        """The time from each departure to the next, and from the last to the cycle's end."""
        return np.diff(self.moments, append=1.0) * period


def departures(shipments: Integers, quantity: Floats) -> Departures:
    """The departures of a run whose retailers each get so many shipments of that quantity."""
    counts, kind = np.unique(shipments, return_inverse=True)
    if counts.sum() > _MOST_DEPARTURES:
        raise InputError(
            f"This policy is too long to play: its different shipment counts add up to "
            f"{counts.sum():,}, and the limit is {_MOST_DEPARTURES:,}."
        )
    # Equal fractions round to equal floats, so shipments that leave together are found exactly.
    every = np.concatenate([np.arange(count) / count for count in counts])
    moments, at = np.unique(every, return_inverse=True)
    leaving = np.bincount(at, np.bincount(kind, quantity).repeat(counts))
    return Departures(moments, leaving.astype(np.float64))


def carry(left: Floats, changes: Floats) -> Floats:
    """A stock that starts at 0, and then at each step keeps its share `left` and changes."""
    steps = zip(left.tolist(), changes.tolist(), strict=True)
    return np.array(
        [*accumulate(steps, lambda stock, step: stock * step[0] + step[1], initial=0.0)]
    )


def play_one_run(values: Values, shipments: Integers, cycle_time: Floats) -> Cycle:
    """Play a policy whose retailers have one production cycle, and whose shipments are in time."""
    chain = {name: value[:1] for name, value in values.items()}
    rate, decay = chain["production_rate"], chain["product_deterioration"]
    shelf_stock, shelf_held = stock_to_last(values["demand"], decay, cycle_time)
    quantity = shelf_stock / inspect(values).passed
    leaving = departures(shipments, quantity)
    lengths = leaving.lengths(shipments[0] * cycle_time[0])

    lead = time_between(0.0, leaving.quantities[:1], rate, decay)
    running = _running_times(rate, decay, lengths, leaving.quantities)
    production_time = lead + running.sum()
    held = integrate(decay, lead).held(0.0, rate)
    held += _held(rate, decay, lengths, running, leaving.quantities)
    material, material_held = stock_to_last(
        rate * chain["material_per_unit"], chain["material_deterioration"], production_time
    )
    share = shipments * quantity / np.sum(shipments * quantity)
    return Cycle(
        run=np.zeros_like(shipments),
        share=share,
        shipments=shipments,
        cycle_time=cycle_time,
        shipment_quantity=quantity,
        first_shipment_time=lead.repeat(len(share)),
        production_time=production_time.repeat(len(share)),
        material_quantity=material * share,
        material_held=material_held * share,
        factory_held=held * share,
        retailer_held=shelf_held * shipments,
    )


def _running_times(rate: Floats, decay: Floats, lengths: Floats, leaving: Floats) -> Floats:
    """How long the line runs after each departure. It stops once the stock covers the rest."""
    whole = integrate(decay, lengths)
    left = whole.left_of_stock[:-1]
    stock = carry(left, whole.closing(0.0, rate)[:-1] - leaving[1:])
    cover = carry(1 / left[::-1], (leaving[1:] / left)[::-1])[::-1]
    # A stock that has caught up with its cover stays ahead of it.
    busy = max(int(np.sum(stock[:-1] < cover[:-1])) - 1, 0)
    running = np.where(np.arange(len(lengths)) < busy, lengths, 0.0)
    # The stock and the cover that it must reach decay alike, so their gap obeys the same equation.
    running[busy] = -time_between(0.0, stock[busy] - cover[busy], rate, decay).item()
    return running


def _held(rate: Floats, decay: Floats, lengths: Floats, running: Floats, leaving: Floats) -> float:
    """The factory's stock from the first departure to the last, in units × time."""
    whole, busy, resting = (
        integrate(decay, each) for each in (lengths, running, lengths - running)
    )
    made = busy.closing(0.0, rate)
    opening = carry(whole.left_of_stock[:-1], resting.closing(made, 0.0)[:-1] - leaving[1:])
    held = whole.held(opening, 0.0) + busy.held(0.0, rate) + resting.held(made, 0.0)
    return float(held[:-1].sum())
