"""Which starts to climb from, for each combination of the whole decisions.

1. Every combination is climbed once, from the best of some probes.
2. The leading combinations, and some spread over the rest, are climbed from further starts.
3. A channel in which those end on different peaks, or on none, is *rugged*. There every combination
   gets further starts, and the best policy is shaken for as long as that improves it.

A channel's answer depends on nothing but its own values.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxinv.own.climb import Climb
from jaxinv.own.programs import Effort, Floats, Indices, Runner
from jaxinv.own.sprint import even_steps

# The lanes in hand at one time, unless one channel has more combinations than this.
LANES_IN_HAND = 2**16
# The turns of a first sprint, of a second for the lanes that it leaves far from a peak, and at most
# of a climb.
_FIRST_TURNS, _SECOND_TURNS, _MOST_TURNS = 4, 8, 500
# So often, a climb drops the lanes that at their present pace would never catch up.
_REVIEW_TURNS = 15
# A lane near its peak that is this close to a known one, relative to the decisions, is on that one.
_MERGING = 0.02
_LEADERS, _SPREAD = 2, 4
# Shaking stops after this many rounds, or after this many in a row that gain nothing.
_MOST_SHAKES, _IDLE_SHAKES = 50, 2
# Profits this close, relative to their size, are a tie, which the first combination wins.
_TIE = 1e-13
# Peaks that differ by less are taken to be one.
SAME_PEAK = 1e-9


class Peaks(NamedTuple):
    """Where lanes ended. The fields have one shape, and `x` has the decisions as a first axis."""

    cost: Floats
    error: Floats  # of the cost, by rounding
    breach: Floats  # of the constraints
    feasible: Floats
    converged: Floats
    prospect: Floats
    x: Floats

    @property
    def score(self) -> Floats:
        """The cost that can be trusted, so that a formula's lost digits never make a winner."""
        with np.errstate(invalid="ignore", over="ignore"):
            doubt = self.error + SAME_PEAK * abs(self.cost) * (1 - self.converged)
            return np.where((self.feasible > 0) & (doubt < np.inf), self.cost + doubt, np.inf)

    def at(self, *index: Any) -> "Peaks":
        """Some of the lanes."""
        return Peaks._make(field[(..., *index)] for field in self)

    def put(self, index: tuple[Any, ...], peaks: "Peaks") -> None:
        """Overwrite some of the lanes."""
        for field, values in zip(self, peaks, strict=True):
            field[(..., *index)] = values


class Grid(NamedTuple):
    """The combinations of the whole decisions, from each one's lowest and highest value."""

    levels: Sequence[tuple[int, int]]

    @property
    def size(self) -> int:
        """The number of combinations."""
        return math.prod(high - low + 1 for low, high in self.levels)

    def values(self, combinations: Indices) -> Floats:
        """The decisions, as (decisions, combinations). The last one changes fastest."""
        values = np.empty((len(self.levels), len(combinations)))
        for row, (low, high) in reversed(list(enumerate(self.levels))):
            combinations, steps = np.divmod(combinations, high - low + 1)
            values[row] = low + steps
        return values


class Search:
    """The search of some channels. `peaks` is the best so far, by channel and combination."""

    def __init__(self, run: Runner, grid: Grid, *, has_reals: bool) -> None:
        self._run, self._grid, self._has_reals = run, grid, has_reals
        self._size = run.formulas.size
        self._channels = np.arange(run.parameters.shape[1])
        self._bars = np.full(len(self._channels), np.inf)
        shape = (len(self._channels), grid.size)
        self.peaks = Peaks._make([*np.full((6, *shape), np.inf), np.empty((self._size, *shape))])
        self.saw_profit, self.saw_infinity = np.zeros((2, len(self._channels)), bool)

    def best(self, starts: int | None) -> tuple[Indices, Peaks]:
        """Each channel's best combination, and its peak."""
        size, everyone = self._size, self._channels
        channels, combinations = self._pairs(everyone)
        unknown = np.full((size, len(channels)), np.nan)
        probes = 8 + 4 * size if self._has_reals else 1
        surveyed = self._ascend(
            channels, combinations, (unknown, unknown, 0 * channels), Effort(probes, _FIRST_TURNS)
        )
        self.peaks.put((channels, combinations), surveyed)
        if self._has_reals:
            usual = 2 + 2 * size
            rugged = everyone if starts else self._rugged(usual)
            if len(rugged):
                self._restart(*self._pairs(rugged), starts or self._generous(usual))
                self._shake(rugged)
        winners = self._winners()
        return winners, self.peaks.at(everyone, winners)

    def _rugged(self, starts: int) -> Indices:
        """Try further starts on a few combinations. The channels that need more than that."""
        everyone, count = self._channels, self._grid.size
        if count <= _LEADERS + _SPREAD:
            channels, combinations = self._pairs(everyone)
            starts *= (_LEADERS + _SPREAD) // count
        else:
            spread = np.linspace(0, count - 1, _SPREAD).round().astype(np.intp)
            chosen = np.hstack([self._leaders(everyone), np.tile(spread, (len(everyone), 1))])
            channels, combinations = np.repeat(everyone, chosen.shape[1]), chosen.ravel()
        differs = self._restart(channels, combinations, starts)
        unsettled = self.peaks.at(everyone, self._winners()).converged == 0
        return np.union1d(channels[differs], everyone[unsettled])

    def _generous(self, usual: int) -> int:
        """The starts for each combination of a rugged channel: many more where there are few."""
        return max(usual, 16 * usual // self._grid.size)

    def _restart(self, channels: Indices, combinations: Indices, starts: int) -> NDArray[np.bool_]:
        """Climb from two corners and then points spread over the box. Whether peaks differ."""
        differs = np.zeros(len(channels), bool)
        anchors = self._anchors(channels, combinations)
        at_once = max(min(LANES_IN_HAND // self._grid.size // 16, 64), 1)
        for first in range(0, starts, at_once):
            numbers = np.arange(first, min(first + at_once, starts))
            wanted = np.select([numbers == 0, numbers == 1], [np.inf, -np.inf], np.nan)
            wanted = np.broadcast_to(wanted, (self._size, len(channels), len(numbers)))
            differs |= self._try(channels, combinations, wanted, anchors, 100 + numbers)
        return differs

    def _shake(self, channels: Indices) -> None:
        """Climb from near the best policy, and try each new best under every other combination."""
        count, steps = 16 * self._size, even_steps(self._size + 1)[:, None]
        idle = np.zeros(len(channels), int)
        # A sprint would skip over the narrow pieces between jumps.
        turns = 1 if len(self._run.formulas.stepped) else _FIRST_TURNS
        for shake in range(_MOST_SHAKES):
            hopeful = (idle < _IDLE_SHAKES) & (self._bars[channels] < np.inf)
            channels, idle = channels[hopeful], idle[hopeful]
            if not len(channels):
                return
            before, numbers = self._bars[channels], np.arange(count) + shake * count
            if self._grid.size > 1 and len(fresh := channels[idle == 0]):
                pairs, best = self._pairs(fresh), self._anchors(fresh, self._leaders(fresh)[:, 0])
                wanted = np.repeat(best, self._grid.size, axis=1)[..., None]
                self._try(*pairs, wanted, self._anchors(*pairs), numbers[:1])
            leaders = self._leaders(channels)
            pairs = np.repeat(channels, leaders.shape[1]), leaders.ravel()
            anchors = self._anchors(*pairs)
            # Every other start draws one decision afresh. The rest scale them all, by 0.1% to 100%.
            *signs, depths = (0.5 + steps * numbers) % 1
            scaled = np.exp((2 * np.array(signs) - 1) * 1000.0 ** -(depths**2))
            redrawn = np.where(numbers // 2 % self._size == np.c_[: self._size], np.nan, 1.0)
            wanted = anchors[..., None] * np.where(numbers % 2, scaled, redrawn)[:, None]
            self._try(*pairs, wanted, anchors, 1000 + numbers, turns)
            idle = np.where(self._bars[channels] < before - SAME_PEAK * abs(before), 0, idle + 1)

    def _try(
        self,
        channels: Indices,
        combinations: Indices,
        wanted: Floats,
        anchors: Floats,
        seeds: Indices,
        turns: int = _FIRST_TURNS,
    ) -> NDArray[np.bool_]:
        """Climb from starts of the shape (decisions, pairs, seeds), and keep what improves.

        Returns, for each pair of a channel and a combination, whether it has shown two peaks.
        """
        count, differs = len(seeds), np.zeros(len(channels), bool)
        # Whole channels at a time, since lanes give up in view of the others in their channel.
        per_channel = len(channels) // len(np.unique(channels))
        step = max(LANES_IN_HAND // (count * per_channel), 1) * per_channel
        for first in range(0, len(channels), step):
            part = slice(first, first + step)
            pairs = channels[part], combinations[part]
            starts = (
                wanted[:, part].reshape(self._size, -1),
                np.repeat(anchors[:, part], count, axis=1),
                np.tile(seeds, len(pairs[0])),
            )
            found = self._ascend(
                np.repeat(pairs[0], count), np.repeat(pairs[1], count), starts, Effort(1, turns)
            )
            known, scores = self.peaks.at(*pairs), found.score.reshape(-1, count)
            best = found.at(scores.argmin(axis=1) + np.arange(0, scores.size, count))
            with np.errstate(invalid="ignore"):
                floors = (found.score - found.prospect - 2 * found.error).reshape(-1, count)
                floors = np.where(scores < np.inf, floors, -np.inf).max(axis=1)
                floors = np.fmax(floors, known.score - known.prospect - 2 * known.error)
                top = np.minimum(best.score, known.score)
                differs[part] = floors > top + 2 * SAME_PEAK * abs(top)
            nearer = (known.score == np.inf) & ~(known.breach <= best.breach) & (best.breach >= 0)
            better = np.flatnonzero((best.score < known.score) | nearer)
            self.peaks.put((pairs[0][better], pairs[1][better]), best.at(better))
        return differs

    def _ascend(
        self, channels: Indices, combinations: Indices, starts: Sequence[Any], effort: Effort
    ) -> Peaks:
        """Take each lane up until it is on a peak, or cannot be the best of its channel."""
        wholes = self._grid.values(combinations)
        cost, prospect, x = self._run.sprint(channels, wholes, starts, effort)
        far = np.flatnonzero((prospect == np.inf) & (cost < np.inf))
        if far.size and effort.turns > 1:
            onward = (x[:, far], np.full((self._size + 1, len(far)), np.nan))
            effort = Effort(1, _SECOND_TURNS)
            cost[far], prospect[far], x[:, far] = self._run.sprint(
                channels[far], wholes[:, far], onward, effort
            )
        none = np.zeros((3, len(cost)))
        peaks = Peaks(cost, none[0], none[1], (cost < np.inf).astype(float), none[2], prospect, x)

        waiting = np.ones(len(cost), bool)
        if effort.turns > 1:
            on_anchor = (abs(x - starts[1]) <= _MERGING * abs(x)).all(axis=0)
            known = self.peaks.at(channels, combinations)
            merged = on_anchor & (prospect < np.inf) & (known.prospect < np.inf)
            waiting &= ~(merged & (cost >= known.cost - known.prospect - SAME_PEAK * abs(cost)))
            peaks.cost[~waiting] = np.inf
        # A sprint's cost may be lost digits, so it sets the bar only until a climb has confirmed
        # it.
        bars = self._bars.copy()
        np.minimum.at(bars, channels, cost)
        while True:
            rivals = np.flatnonzero(waiting & ~_is_hopeless(cost, prospect, bars[channels]))
            if not rivals.size:
                return peaks
            self._climb(peaks, rivals, channels, wholes)
            waiting[rivals], bars = False, self._bars

    def _climb(self, peaks: Peaks, lanes: Indices, channels: Indices, wholes: Floats) -> None:
        """Take some of the lanes on from where they are, and write down where they end."""
        found = self._run.evaluate(channels[lanes], wholes[:, lanes], peaks.x[:, lanes])
        climb = Climb(self._run.formulas, found.box, found.point.x)
        earlier = np.full((2, len(peaks.cost)), np.inf)
        for turn in range(1, _MOST_TURNS + 1):
            climb.advance(found.point, found.error)
            state, own = climb.lanes, channels[lanes]
            cost, breach = (
                state.point.values[0],
                state.point.values[climb.constraints].clip(0).sum(0),
            )
            latest = Peaks(
                cost,
                state.error,
                breach,
                state.feasible,
                climb.converged,
                state.prospect,
                state.point.x,
            )
            peaks.put((lanes,), latest)
            self.saw_profit[own[np.isfinite(cost)]] = True
            self.saw_infinity[own[(cost == -np.inf) & (breach == 0)]] = True
            np.minimum.at(self._bars, own, latest.score)
            goes_on = ~state.ended & ~_is_hopeless(cost, state.prospect, self._bars[own])
            if turn % _REVIEW_TURNS == 0:
                standing = np.array([np.where(state.feasible, cost, np.inf), breach])
                gained, neared = earlier[:, lanes] - standing
                lags = _is_hopeless(cost, _MOST_TURNS / _REVIEW_TURNS * gained, self._bars[own])
                goes_on &= np.where(state.feasible, ~lags, neared > breach / 100)
                earlier[:, lanes] = standing
            if not goes_on.any():
                return
            if not goes_on.all():
                lanes = lanes[goes_on]
                climb.keep(np.flatnonzero(goes_on))
            found = self._run.evaluate(channels[lanes], wholes[:, lanes], climb.lanes.trial)

    def _pairs(self, channels: Indices) -> tuple[Indices, Indices]:
        """Each of the channels with every combination."""
        count = self._grid.size
        return np.repeat(channels, count), np.tile(np.arange(count), len(channels))

    def _anchors(self, channels: Indices, combinations: Indices) -> Floats:
        """The best feasible point known for each pair; NaN if there is none."""
        known = self.peaks.at(channels, combinations)
        return np.where(known.feasible > 0, known.x, np.nan)

    def _leaders(self, channels: Indices) -> Indices:
        return np.argsort(self.peaks.score[channels], axis=1, kind="stable")[:, :_LEADERS]

    def _winners(self) -> Indices:
        """With nothing feasible, the combination that is nearest to it."""
        peaks, scores = self.peaks, self.peaks.score
        best = scores.argmin(axis=1)
        least = peaks.at(self._channels, best)
        with np.errstate(invalid="ignore"):
            ties = peaks.cost <= (least.cost + _TIE * abs(least.cost))[:, None]
            ties &= (peaks.converged > 0) & ~_is_hopeless(scores, 0.0, self._bars[:, None])
        nearest = np.where(np.isnan(peaks.breach), np.inf, peaks.breach).argmin(axis=1)
        return np.select(
            [ties.any(axis=1), least.feasible > 0], [ties.argmax(axis=1), best], nearest
        )


def _is_hopeless(cost: Floats, prospect: Floats | float, bars: Floats) -> NDArray[np.bool_]:
    return cost - prospect > bars + 2 * SAME_PEAK * abs(bars)
