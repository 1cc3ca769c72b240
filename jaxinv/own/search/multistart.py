"""Which starts to climb from, for each combination of the whole decisions.

1. Every combination is climbed once: the corners of the grid from the best of some probes, and the
   others from where their neighbours ended.
2. Rays go out from the leading combination, and from some spread over the rest. If they show no
   kink and no rival, the channel is *calm*, and done. Otherwise those combinations get more starts.
3. A channel in which these end on different peaks, or on none, is *rugged*. There every combination
   gets more starts, and the best policy is shaken for as long as that improves it.

A channel's answer depends on nothing but its own values.
"""

from collections.abc import Sequence

import numpy as np

from jaxinv.own.search.ascent import (
    FROM_AFAR,
    FROM_NEAR,
    NO_SPRINT,
    SAME_PEAK,
    Ascent,
    Pairs,
    Peaks,
    Starts,
    is_hopeless,
)
from jaxinv.own.search.grid import Grid
from jaxinv.own.search.programs import Flags, Floats, Indices, Runner, look_out
from jaxinv.own.search.rays import MOST_DECISIONS_IN_VIEW, directions
from jaxinv.own.search.sprint import even_steps

# The lanes in hand at one time, unless one channel has more combinations than this.
LANES_IN_HAND = 2**16
# The values of each whole decision in the coarse grids that are climbed before the full one.
_KNOTS = (2, 5)
# A lane near its peak that is this close to a known one, relative to the decisions, is on that one.
_MERGING = 0.02
_LEADERS, _SPREAD = 2, 4
# Shaking stops after this many rounds, or after this many in a row that gain nothing.
_MOST_SHAKES, _IDLE_SHAKES = 50, 2
# Profits this close, relative to their size, are a tie, which the first combination wins.
_TIE = 1e-13


class Search:
    """The search of some channels. `peaks` is the best so far, by channel and combination."""

    def __init__(self, run: Runner, grid: Grid, *, has_reals: bool) -> None:
        self._run, self._grid, self._has_reals = run, grid, has_reals
        self._size = run.formulas.size
        self._channels = np.arange(run.parameters.shape[1])
        self._probes = 8 + 4 * self._size if has_reals else 1
        self.ascent = Ascent(run, grid)
        shape = (len(self._channels), grid.size)
        self.peaks = Peaks.unknown(self._size, *shape)

    def best(self, starts: int | None) -> tuple[Indices, Peaks]:
        """Each channel's best combination, and its peak."""
        self._survey()
        if self._has_reals:
            usual = 2 + 2 * self._size
            rugged = self._rugged(usual)  # also with `starts`, which so can only do better
            if len(rugged := self._channels if starts else rugged):
                self._restart(self._pairs(rugged), starts or self._generous(usual), probes=True)
                self._shake(rugged)
        winners = self._winners()
        return winners, self.peaks.at(self._channels, winners)

    def _survey(self) -> None:
        """Climb once at every combination, from a coarse grid of them to the full one."""
        grid, peaks = self._grid, self.peaks
        done, guesses = np.zeros(grid.size, bool), np.full_like(peaks.x, np.nan)
        for knots in _KNOTS if self._has_reals and grid.size > _LEADERS + _SPREAD else ():
            coarse = grid.coarse(knots)
            self._sprint_at(coarse[~done[coarse]], guesses)
            known = peaks.at(coarse)
            done[coarse] = True
            guesses = grid.filled(np.where(known.feasible > 0, known.x, np.nan), knots)
        self._sprint_at(np.flatnonzero(~done), guesses)
        views = Peaks._make(each.reshape(*each.shape[:-2], -1) for each in peaks)
        self.ascent.finish(views, self._pairs(self._channels), np.ones(peaks.cost.size, bool))

    def _sprint_at(self, combinations: Indices, guesses: Floats) -> None:
        """From each pair's guess or, if that is NaN or infeasible, from the best of some probes."""
        shape = (len(self._channels), len(combinations))
        pairs = _paired(self._channels, np.broadcast_to(combinations, shape))
        wanted = guesses[:, :, combinations].reshape(self._size, -1)
        found = Peaks.unknown(*wanted.shape)
        if len(near := np.flatnonzero(~np.isnan(wanted).any(axis=0))):
            # Beside the guess, each combination probes a point of its own.
            starts = Starts.at(wanted[:, near], seed=pairs.combinations[near])
            found.put((near,), self.ascent.sprint(pairs.at(near), starts, FROM_NEAR, probes=2))
        if len(far := np.flatnonzero(found.cost == np.inf)):
            starts = Starts.at(np.full((self._size, len(far)), np.nan))
            found.put((far,), self.ascent.sprint(pairs.at(far), starts, FROM_AFAR, self._probes))
        by_pair = Peaks._make(each.reshape(*each.shape[:-1], *shape) for each in found)
        self.peaks.put((combinations,), by_pair)

    def _rugged(self, starts: int) -> Indices:
        """Look for rival peaks under a few combinations. The channels that need more than that."""
        everyone, count = self._channels, self._grid.size
        if count <= _LEADERS + _SPREAD:
            chosen = np.argsort(self.peaks.score, axis=1, kind="stable")
            starts *= (_LEADERS + _SPREAD) // count
        else:
            spread = np.linspace(0, count - 1, _SPREAD).round().astype(np.intp)
            chosen = np.hstack([self._leaders(everyone), np.tile(spread, (len(everyone), 1))])
        calm, rugged = self._look_around(chosen)
        if len(doubtful := everyone[~calm & ~rugged]):
            pairs = _paired(doubtful, chosen[doubtful])
            rugged[pairs.channels[self._restart(pairs, starts)]] = True
        return everyone[rugged | (self.peaks.at(everyone, self._winners()).converged == 0)]

    def _look_around(self, chosen: Indices) -> tuple[Flags, Flags]:
        """Which channels are calm, and which rugged, by rays from the peaks of their combinations.

        The first combination, which leads, gets every ray. The others get one each, or with
        one real decision both.
        """
        everyone, rays = self._channels, directions(self._size)
        others = np.repeat(np.arange(1, chosen.shape[1]), 2 if self._size == 1 else 1)
        columns = np.r_[np.zeros(rays.shape[1], int), others]
        rays = np.tile(rays[:, np.arange(len(columns)) % rays.shape[1]], len(everyone))
        pairs = _paired(everyone, chosen[:, columns])
        known = self.peaks.at(*pairs)
        slack = known.prospect + 2 * (known.error + SAME_PEAK * abs(known.cost))
        rows = np.vstack([self._grid.values(pairs.combinations), known.x, rays, slack])
        leads, kinked = self._run.run(look_out, pairs.channels, rows)
        has_lead = ~np.isnan(leads[0])

        calm = ~(has_lead | kinked | ~(slack < np.inf)).reshape(len(everyone), -1).any(axis=1)
        calm &= self._size <= MOST_DECISIONS_IN_VIEW and not self._run.formulas.stepped.any()
        if self._size > 1 and len(unsure := np.flatnonzero(calm)):
            # No ray runs along a constraint, so a peak that one holds back is not vouched for.
            leading = Pairs(unsure, chosen[unsure, 0])
            free = self.ascent.sprint(leading, Starts.at(self._anchors(leading)), NO_SPRINT)
            calm[unsure] = free.prospect < np.inf

        rugged, seeds = np.zeros(len(everyone), bool), np.zeros(1, int)
        for ray in range(len(columns)):  # one at a time, so that no pair comes twice
            if len(lanes := ray + len(columns) * np.flatnonzero(has_lead[ray :: len(columns)])):
                led, wanted = pairs.at(lanes), leads[:, lanes, None]
                rugged[led.channels] |= self._try(led, wanted, self._anchors(led), seeds, NO_SPRINT)
        return calm, rugged

    def _generous(self, usual: int) -> int:
        """The starts for each combination of a rugged channel: many more where there are few."""
        return max(usual, 16 * usual // self._grid.size)

    def _restart(self, pairs: Pairs, starts: int, *, probes: bool = False) -> Flags:
        """Climb from two corners and then points spread over the box. Whether peaks differ.

        With `probes`, half as many again start from the best of some points.
        """
        differs = np.zeros(len(pairs.channels), bool)
        anchors = self._anchors(pairs)
        at_once = max(min(LANES_IN_HAND // self._grid.size // 16, 64), 1)
        for count, each in ((starts, 1), (probes * (starts + 1) // 2, 4 * self._probes)):
            for first in range(0, count, at_once):
                numbers = np.arange(first, min(first + at_once, count))
                corners = [(numbers == 0) & (each == 1), (numbers == 1) & (each == 1)]
                wanted = np.select(corners, [np.inf, -np.inf], np.nan)
                wanted = np.broadcast_to(wanted, (self._size, len(pairs.channels), len(numbers)))
                seeds = (100 + numbers) * each
                differs |= self._try(pairs, wanted, anchors, seeds, probes=each)
        return differs

    def _shake(self, channels: Indices) -> None:
        """Climb from near the best policy, and try each new best under every other combination."""
        count, steps = 16 * self._size, even_steps(self._size + 1)[:, None]
        idle = np.zeros(len(channels), int)
        # A sprint would skip over the narrow pieces between jumps.
        turns = NO_SPRINT if len(self._run.formulas.stepped) else FROM_AFAR
        for shake in range(_MOST_SHAKES):
            hopeful = (idle < _IDLE_SHAKES) & (self.ascent.bars[channels] < np.inf)
            channels, idle = channels[hopeful], idle[hopeful]
            if not len(channels):
                return
            before, numbers = self.ascent.bars[channels], np.arange(count) + shake * count
            if self._grid.size > 1 and len(fresh := channels[idle == 0]):
                pairs = self._pairs(fresh)
                best = self._anchors(Pairs(fresh, self._leaders(fresh)[:, 0]))
                wanted = np.repeat(best, self._grid.size, axis=1)[..., None]
                self._try(pairs, wanted, self._anchors(pairs), numbers[:1])
            pairs = _paired(channels, self._leaders(channels))
            anchors = self._anchors(pairs)
            # Every other start draws one decision afresh. The rest scale them all, by 0.1% to 100%.
            *signs, depths = (0.5 + steps * numbers) % 1
            scaled = np.exp((2 * np.array(signs) - 1) * 1000.0 ** -(depths**2))
            redrawn = np.where(numbers // 2 % self._size == np.c_[: self._size], np.nan, 1.0)
            wanted = anchors[..., None] * np.where(numbers % 2, scaled, redrawn)[:, None]
            self._try(pairs, wanted, anchors, 1000 + numbers, turns)
            idle = np.where(
                self.ascent.bars[channels] < before - SAME_PEAK * abs(before), 0, idle + 1
            )

    def _try(
        self,
        pairs: Pairs,
        wanted: Floats,
        anchors: Floats,
        seeds: Indices,
        turns: Sequence[int] = FROM_AFAR,
        probes: int = 1,
    ) -> Flags:
        """Climb from starts of the shape (decisions, pairs, seeds), and keep what improves.

        Returns, for each pair, whether it has shown two peaks.
        """
        count, differs = len(seeds), np.zeros(len(pairs.channels), bool)
        # Whole channels at a time, since lanes give up in view of the others in their channel.
        per_channel = len(differs) // len(np.unique(pairs.channels))
        step = max(LANES_IN_HAND // (count * per_channel), 1) * per_channel
        for first in range(0, len(differs), step):
            part = np.arange(first, min(first + step, len(differs)))
            each = np.repeat(part, count)
            lanes, flat = pairs.at(each), wanted[:, part].reshape(self._size, -1)
            starts = Starts(flat, anchors[:, each], np.tile(seeds, len(part)))
            found, sprints = self.ascent.sprint(lanes, starts, turns, probes), turns != NO_SPRINT
            merged = self._has_merged(found, lanes, starts.anchor) & sprints
            found.cost[merged] = np.inf
            self.ascent.finish(found, lanes, ~merged, polish=sprints)
            differs[part] = self._keep_best(pairs.at(part), found)
        return differs

    def _has_merged(self, found: Peaks, lanes: Pairs, anchors: Floats) -> Flags:
        """Whether each lane is on its way to the peak that is known for its pair."""
        known = self.peaks.at(*lanes)
        on_anchor = (abs(found.x - anchors) <= _MERGING * abs(found.x)).all(axis=0)
        floor = known.cost - known.prospect - SAME_PEAK * abs(found.cost)
        both_near = (found.prospect < np.inf) & (known.prospect < np.inf)
        return on_anchor & both_near & (found.cost >= floor)

    def _keep_best(self, pairs: Pairs, found: Peaks) -> Flags:
        """Note what the lanes of each pair improve. Whether it has shown two peaks."""
        known, scores = self.peaks.at(*pairs), found.score.reshape(len(pairs.channels), -1)
        best = found.at(scores.argmin(axis=1) + np.arange(0, scores.size, scores.shape[1]))
        nearer = (known.score == np.inf) & ~(known.breach <= best.breach) & (best.breach >= 0)
        better = np.flatnonzero((best.score < known.score) | nearer)
        self.peaks.put(pairs.at(better), best.at(better))

        floors = (found.score - found.prospect - 2 * found.error).reshape(scores.shape)
        floors = np.where(scores < np.inf, floors, -np.inf).max(axis=1)
        floors = np.fmax(floors, known.score - known.prospect - 2 * known.error)
        top = np.minimum(best.score, known.score)
        return floors > top + 2 * SAME_PEAK * abs(top)

    def _pairs(self, channels: Indices) -> Pairs:
        """Each of the channels with every combination."""
        return _paired(channels, np.tile(np.arange(self._grid.size), (len(channels), 1)))

    def _anchors(self, pairs: Pairs) -> Floats:
        """The best feasible point known for each pair; NaN if there is none."""
        known = self.peaks.at(*pairs)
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
            ties &= (peaks.converged > 0) & ~is_hopeless(scores, 0.0, self.ascent.bars[:, None])
        nearest = np.where(np.isnan(peaks.breach), np.inf, peaks.breach).argmin(axis=1)
        return np.select(
            [ties.any(axis=1), least.feasible > 0], [ties.argmax(axis=1), best], nearest
        )


def _paired(channels: Indices, combinations: Indices) -> Pairs:
    """Each channel with each in its row of combinations."""
    return Pairs(np.repeat(channels, combinations.shape[1]), combinations.ravel())
