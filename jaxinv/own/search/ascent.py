"""Take lanes uphill by the cheapest means that will do, and stop those that cannot win.

A lane sprints until it is near a peak. If it may still be the best of its channel, it is *polished*
by further sprints, and if those do not bring it to rest, it climbs.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxinv.own.search.climb import Climb
from jaxinv.own.search.grid import Grid
from jaxinv.own.search.programs import Effort, Evaluation, Flags, Floats, Indices, Runner

# The turns of one sprint after another, each for the lanes that are still far from a peak.
FROM_AFAR, FROM_NEAR, NO_SPRINT = (4, 8, 16), (1, 3, 8, 16), (1,)
_POLISHES, _POLISH_TURNS = 3, 3
# A sprint's estimate of rounding holds for a point this near to its start, relative to x.
_BESIDE = 1e-2
# The most turns of a climb. Every so many, it drops the lanes that would never catch up.
_MOST_TURNS, _REVIEW_TURNS = 500, 15
# Peaks that differ by less, relative to their size, are taken to be one.
SAME_PEAK = 1e-9


class Pairs(NamedTuple):
    """Each lane's channel, and its combination of the whole decisions."""

    channels: Indices
    combinations: Indices

    def at(self, index: Any) -> "Pairs":
        """Some of the lanes."""
        return Pairs(self.channels[index], self.combinations[index])


class Starts(NamedTuple):
    """Where each lane begins, as `find_start` takes it."""

    wanted: Floats
    anchor: Floats
    seed: Any

    @classmethod
    def at(cls, x: Floats, seed: Any = 0) -> "Starts":
        """With no anchor."""
        return cls(x, np.full_like(x, np.nan), np.broadcast_to(seed, x.shape[1]))


class Peaks(NamedTuple):
    """Where lanes ended. The fields have one shape, and `x` has the decisions as a first axis."""

    cost: Floats
    error: Floats  # of the cost, by rounding
    breach: Floats  # of the constraints
    feasible: Floats
    converged: Floats
    prospect: Floats
    x: Floats

    @classmethod
    def of(cls, cost: Floats, prospect: Floats, x: Floats) -> "Peaks":
        """Of lanes that are not confirmed yet, and are feasible if their cost is finite."""
        error, breach, converged = np.zeros((3, *cost.shape))
        return cls(cost, error, breach, (cost < np.inf).astype(float), converged, prospect, x)

    @classmethod
    def unknown(cls, size: int, *shape: int) -> "Peaks":
        """Of lanes with `size` decisions, which have not begun."""
        return cls.of(np.full(shape, np.inf), np.full(shape, np.inf), np.zeros((size, *shape)))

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


class Ascent:
    """The lanes of a runner's channels. `bars` is each channel's least cost that is confirmed."""

    def __init__(self, run: Runner, grid: Grid) -> None:
        self._run, self._grid = run, grid
        self.bars = np.full(run.parameters.shape[1], np.inf)
        self.saw_profit, self.saw_infinity = np.zeros((2, len(self.bars)), bool)

    def sprint(self, pairs: Pairs, starts: Starts, turns: Sequence[int], probes: int = 1) -> Peaks:
        """Bring each lane near to a peak, as far as sprints of these lengths can."""
        ends = self._sprint(pairs, starts, Effort(probes, turns[0]))
        (cost, _, _, prospect), x = ends[:4], ends[4:]
        for more in turns[1:]:
            if len(far := np.flatnonzero((prospect == np.inf) & (cost < np.inf))):
                ends[:, far] = self._sprint(pairs.at(far), Starts.at(x[:, far]), Effort(1, more))
        self.saw_profit[pairs.channels[cost < np.inf]] = True
        return Peaks.of(cost, prospect, x)

    def finish(self, peaks: Peaks, pairs: Pairs, waiting: Flags, *, polish: bool = True) -> None:
        """Take each waiting lane up until it is on a peak, or cannot be the best of its channel."""
        waiting = waiting.copy()

        def rivals(*, confirmed: bool) -> Flags:
            bars = self.bars.copy()
            if not confirmed:
                np.minimum.at(bars, pairs.channels, peaks.cost)
            return waiting & ~is_hopeless(peaks.cost, peaks.prospect, bars[pairs.channels])

        for _ in range(_POLISHES * polish):
            if len(near := np.flatnonzero(rivals(confirmed=False) & (peaks.prospect < np.inf))):
                waiting[near] = ~self._polish(peaks, near, pairs.at(near))
        # A sprint's cost may be lost digits, so in the end only confirmed ones rule a lane out.
        for confirmed in (False, True):
            if len(lanes := np.flatnonzero(rivals(confirmed=confirmed))):
                self._climb(peaks, lanes, pairs)
                waiting[lanes] = False

    def _sprint(self, pairs: Pairs, starts: Starts, effort: Effort) -> Floats:
        wholes = self._grid.values(pairs.combinations)
        return self._run.sprint(pairs.channels, wholes, starts, effort)

    def _polish(self, peaks: Peaks, lanes: Indices, pairs: Pairs) -> Flags:
        """Sprint on with some of the lanes. Whether each has reached its peak."""
        start = peaks.x[:, lanes]
        ends = self._sprint(pairs, Starts.at(start), Effort(1, _POLISH_TURNS))
        (cost, error, is_on_peak, prospect), x = ends[:4], ends[4:]
        done = (is_on_peak > 0) & (abs(x - start) <= _BESIDE * abs(x)).all(axis=0)
        found = Peaks.of(cost, np.where(done, 0.0, prospect), x)
        found.converged[done], found.error[done] = 1, error[done]
        peaks.put((lanes,), found)
        np.minimum.at(self.bars, pairs.channels[done], found.score[done])
        return done

    def _climb(self, peaks: Peaks, lanes: Indices, pairs: Pairs) -> None:
        """Take some of the lanes on from where they are, and write down where they end."""

        def evaluate(x: Floats) -> Evaluation:
            channels, combinations = pairs.at(lanes)
            return self._run.evaluate(channels, self._grid.values(combinations), x)

        found = evaluate(peaks.x[:, lanes])
        climb = Climb(self._run.formulas, found.box, found.point.x)
        earlier = np.full((2, len(peaks.cost)), np.inf)
        for turn in range(1, _MOST_TURNS + 1):
            climb.advance(found.point, found.error)
            state, own = climb.lanes, pairs.channels[lanes]
            x, values = state.point.x, state.point.values
            cost, breach = values[0], values[climb.constraints].clip(0).sum(0)
            latest = Peaks(
                cost, state.error, breach, state.feasible, climb.converged, state.prospect, x
            )
            peaks.put((lanes,), latest)
            self.saw_profit[own[np.isfinite(cost)]] = True
            self.saw_infinity[own[(cost == -np.inf) & (breach == 0)]] = True
            np.minimum.at(self.bars, own, latest.score)
            goes_on = ~state.ended & ~is_hopeless(cost, state.prospect, self.bars[own])
            if turn % _REVIEW_TURNS == 0:
                standing = np.array([np.where(state.feasible, cost, np.inf), breach])
                gained, neared = earlier[:, lanes] - standing
                lags = is_hopeless(cost, _MOST_TURNS / _REVIEW_TURNS * gained, self.bars[own])
                goes_on &= np.where(state.feasible, ~lags, neared > breach / 100)
                earlier[:, lanes] = standing
            if not goes_on.any():
                return
            if not goes_on.all():
                lanes = lanes[goes_on]
                climb.keep(np.flatnonzero(goes_on))
            found = evaluate(climb.lanes.trial)


def is_hopeless(cost: Floats, prospect: Floats | float, bars: Floats) -> Flags:
    """Whether a lane stays behind the bar even if it gains all that it might."""
    return cost - prospect > bars + 2 * SAME_PEAK * abs(bars)
