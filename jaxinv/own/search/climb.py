"""The careful part of the search: Newton's method in a trust region, within the constraints.

Each turn evaluates one trial in every lane, judges it, and plans the next. A lane that breaks a
constraint first walks towards meeting it. From then on it only accepts points that are feasible and
better, so the profit need not exist anywhere else.

A switch whose crossing spoilt a trial becomes a *wall*, which is held like a constraint. A lane
that comes to rest against a wall *hops* over it once, in case profit goes on rising beyond.

The device evaluates the model, and NumPy does the rest. Few lanes get here, and compiling this
logic would add ten seconds to every model.
"""

from typing import NamedTuple

import jax
import numpy as np

from jaxinv.own.interpreter import EPSILON
from jaxinv.own.own_formulas import Box, OwnFormulas, Point, reach
from jaxinv.own.search.quadratic import Array, Step, convex_inverse, limited_step, pick, times
from jaxinv.own.search.sprint import NEAR_STEP, OPTIMISM

# As shares of a term's `reach`: how far a constraint may be broken, how far inside its cell a wall
# holds a switch, and how far beyond it a hop lands.
ALLOWANCE = 1e-13
_WALL_MARGIN = 1e-14
_HOP = 1e-9
# As shares of the decisions' scale: a step that ends the climb, and one after which it may go on
# for only a few turns, since rounding in the user's formulas can keep steps from getting any
# smaller.
_LAST_STEP = 1e-12
_SETTLED_STEP = 1e-6
_POLISHING_TURNS = 4
# Over a step this short, slopes tell a gain better than values do, which may be off by `_NOISE`.
_SHORT_STEP = 1e-3
_NOISE = 1e-7
# A lane that cannot go on has still converged if Newton promises no more than this share of profit.
_NEGLIGIBLE = 1e-10


class _Rows(NamedTuple):
    """The constraints and then the walls, at a point. `low` and `high` limit each one's change."""

    values: Array
    slopes: Array
    curves: Array
    reach: Array
    low: Array
    high: Array

    @property
    def nearer_limit(self) -> Array:
        return np.where(abs(self.low) < abs(self.high), self.low, self.high)


class _Lane(NamedTuple):
    point: Point  # the best so far
    error: Array  # of its cost, by rounding
    feasible: Array
    radius: Array  # of the trust region, for each decision
    walls: Array  # the position of each one's switch; −1 for none
    hopped: Array  # the walls that have been tried from here
    hopping: Array  # the wall that the trial is to cross
    bends: Array  # what each row changed beyond its slope, if the trial is a corrected one
    miss: Array  # how far the trial before that was from the rows' limits
    rejected: Array
    caution: Array  # how many more switches are made walls on sight, even if crossing gains
    boldness: Array  # how many times Newton's step is taken
    stride: Array  # the last step, in Newton's own length
    trial: Array
    multipliers: Array  # of the rows, at the trial
    held: Array
    promise: Array  # what the trial should gain
    remaining: Array  # what Newton last promised when nothing cut its step short
    prospect: Array
    polish: Array
    resting: Array
    converged: Array
    ended: Array


class Climb:
    """Lanes on their way. `advance` takes the model's values at `lanes.trial`."""

    def __init__(self, formulas: OwnFormulas, box: Box, start: Array) -> None:
        self.formulas, self.box = formulas, box
        self.constraints = slice(1, 1 + formulas.constraint_count)
        self.switches = slice(self.constraints.stop, None)
        # No more can be held than there are decisions, and one more may just have been met.
        self.wall_count = min(len(formulas.stepped), formulas.size + 1)
        self.of_walls = slice(formulas.constraint_count, None)
        self.lanes = self._begin(start)
        self._is_start = True

    def advance(self, tried: Point, error: Array) -> None:
        """Judge the trials, whose costs have this rounding error, and plan the next."""
        self.lanes = self._plan(self._judge(self.lanes, _tamed(tried, self.box), error))
        self._is_start = False

    def keep(self, chosen: Array) -> None:
        """Go on with these lanes only."""
        self.box, self.lanes = jax.tree.map(lambda each: each[..., chosen], (self.box, self.lanes))

    @property
    def converged(self) -> Array:
        """Whether each lane is at a peak, to within rounding."""
        lanes = self.lanes
        negligible = lanes.remaining <= _NEGLIGIBLE * abs(lanes.point.values[0])
        return lanes.feasible & (lanes.converged | negligible)

    def _begin(self, start: Array) -> _Lane:
        formulas, box = self.formulas, self.box
        terms = self.constraints.stop + len(formulas.stepped)
        rows = formulas.constraint_count + self.wall_count

        def zeros(*shape: int) -> Array:
            return np.zeros((*shape, start.shape[1]))

        no, unknown, no_walls = zeros() > 0, zeros() + np.inf, zeros(self.wall_count) > 0
        curves = zeros(terms, formulas.pairs.max() + 1)
        has_size = ((box.low >= 0) | (box.high <= 0)) & (start != 0)
        return _Lane(
            point=Point(start, zeros(terms), zeros(terms, formulas.size), curves),
            error=zeros(),
            feasible=no,
            radius=np.where(has_size, np.minimum(0.75 * abs(start), box.span), box.span / 4),
            walls=np.full(no_walls.shape, -1),
            hopped=no_walls,
            hopping=no_walls,
            bends=zeros(rows),
            miss=unknown,
            rejected=no,
            caution=zeros() + formulas.size,
            boldness=zeros() + 1,
            stride=zeros(formulas.size),
            trial=start,
            multipliers=zeros(rows),
            held=zeros(rows) > 0,
            promise=zeros(),
            remaining=unknown,
            prospect=unknown,
            polish=zeros(),
            resting=no,
            converged=no,
            ended=no,
        )

    def _judge(self, lane: _Lane, new: Point, error: Array) -> _Lane:
        """Accept the trial; or have it corrected for the rows' curvature; or trust less."""
        old, scale = lane.point, self.box.scale(lane.point.x)
        before, after = self._rows(old, lane.walls), self._rows(new, lane.walls)
        step = new.x - old.x
        length = (abs(step) / scale).max(axis=0)
        cost, gain = old.values[0], old.values[0] - new.values[0]

        defined = np.isfinite(new.values[0])
        allowance = ALLOWANCE * after.reach[: self.of_walls.start]
        broken = ~(new.values[self.constraints] <= np.where(defined, allowance, -allowance))
        feasible = defined & ~broken.any(axis=0)
        crossed = self._cells(new) != self._cells(old)
        through = pick(crossed, lane.walls) & (lane.walls >= 0)
        broken = np.concatenate([broken, through & ~lane.hopping])
        sound = feasible & ~broken.any(axis=0) & ~np.isnan(new.slopes[0]).any(axis=0)

        mean_slope = old.slopes[0] + new.slopes[0]
        mean_slope += (lane.multipliers[:, None] * (before.slopes + after.slopes)).sum(axis=0)
        closing = np.where(lane.held, abs(lane.multipliers * before.nearer_limit), 0.0).sum(axis=0)
        slopes_gain = closing - (mean_slope * step).sum(axis=0) / 2
        bend = (abs(old.curves[0, self.formulas.pairs.diagonal()]) * scale * scale).sum(axis=0)
        noise = np.where(length <= _SHORT_STEP, _NOISE * (abs(cost) + bend), 0.0)
        noise += 8 * EPSILON * abs(cost) + np.minimum(error, lane.error)
        by_slopes = (slopes_gain > 0) & (gain >= -noise) & ~crossed.any(axis=0)

        hops = lane.hopping.any(axis=0)
        hop_loss = 100 * _HOP * (abs(mean_slope) * scale + abs(old.slopes[0]) * scale).sum(axis=0)
        better = np.where(hops, gain >= -hop_loss - 1e-13 * abs(cost), (gain > 0) | by_slopes)
        better &= hops | ~crossed.any(axis=0) | (lane.caution <= 0)
        nearer = self._breach(after, before) < self._breach(before, before)
        accepted = self._is_start | np.where(lane.feasible, sound & better, feasible | nearer)
        judged = ~(self._is_start | hops | lane.resting)
        accepted &= ~lane.resting

        change = after.values - before.values
        gap = np.where(broken | lane.held, change - before.nearer_limit, 0.0)
        miss = (abs(gap) / (before.reach + 1e-300) + broken * ALLOWANCE).sum(axis=0)
        fell_short = feasible & (gain - (lane.multipliers * gap).sum(axis=0) > 0)
        corrects = judged & lane.feasible & ~accepted & (broken.any(axis=0) | fell_short)
        corrects &= miss < lane.miss / 2
        inwards = np.where(before.nearer_limit == before.high, 0.5, -0.5) * before.reach
        bends = change - times(before.slopes, step)
        bends += np.where(broken, 0.05 * gap + ALLOWANCE * inwards, 0.0)

        rejected = judged & ~accepted & ~corrects
        meets_wall = rejected & lane.feasible & crossed.any(axis=0)
        poor = (
            judged
            & accepted
            & lane.feasible
            & ~by_slopes
            & (lane.boldness == 1)
            & (gain < 0.1 * lane.promise)
        )
        used = (abs(step) / lane.radius).max(axis=0)
        shrunk = lane.radius * used * np.where(meets_wall | poor, 0.5, 0.25)
        grown = np.minimum(np.maximum(lane.radius, 3 * abs(step)), self.box.span)
        radius = np.where(rejected | poor, shrunk, np.where(accepted, grown, lane.radius))

        # On an exponential or a pole, Newton takes step after step of one length.
        stride = step / lane.boldness
        again = (stride * lane.stride / scale**2).sum(axis=0) / (lane.stride**2 / scale**2).sum(
            axis=0
        )
        creeps = accepted & (again > 0.8) & (gain > noise) & ~lane.held.any(axis=0)

        moved_on = accepted & ((length > _SETTLED_STEP) | ~lane.feasible)
        lane = lane._replace(
            point=Point._make(np.where(accepted, *pair) for pair in zip(new, old, strict=True)),
            error=np.where(accepted, error, lane.error),
            feasible=np.where(accepted, feasible, lane.feasible),
            radius=np.maximum(radius, 1e-3 * EPSILON * scale),
            bends=np.where(corrects & np.isfinite(bends), bends, 0.0),
            miss=np.where(corrects, miss, np.inf),
            rejected=rejected,
            caution=lane.caution - meets_wall,
            boldness=np.where(creeps, 2 * lane.boldness, 1.0),
            stride=np.where(accepted, stride, 0.0),
            remaining=np.where(hops | (moved_on & (gain > noise)), np.inf, lane.remaining),
        )
        if not self.wall_count:
            return lane
        switch = self._first_crossed(old, new, crossed)
        return self._mind_walls(lane, switch, meets_wall, accepted & judged, moved_on)

    def _plan(self, lane: _Lane) -> _Lane:
        """Choose the next trial, or find that there is nowhere to go."""
        point, box, climbing = lane.point, self.box, lane.feasible
        x, cost, scale = point.x, point.values[0], box.scale(point.x)
        rows = self._rows(point, lane.walls)
        low, high = self._targets(lane, rows)
        gradient = np.where(climbing & ~np.isnan(point.slopes[0]), point.slopes[0], 0.0)
        hessian = (point.curves[0] + (lane.multipliers[:, None] * rows.curves).sum(axis=0))[
            self.formulas.pairs
        ]
        radius = np.where(climbing, lane.radius, np.inf)
        inverse, pull = self._model(lane, rows._replace(low=low, high=high), gradient, hessian)
        step = limited_step(
            inverse * lane.boldness,
            pull,
            rows.slopes,
            np.concatenate([np.maximum(box.low - x, -radius), low]),
            np.concatenate([np.minimum(box.high - x, radius), high]),
        )
        trial, cut_short = self._trial(lane, step)
        move = trial - x
        curving = (move * times(hessian, move)).sum(axis=0)
        promise = -(move * gradient).sum(axis=0) - curving / 2

        length = (np.maximum(abs(move) - 4 * EPSILON * abs(x), 0.0) / scale).max(axis=0)
        blind = np.isnan(point.slopes[0]).any(axis=0) | ~np.isfinite(length)
        plain = climbing & ~blind & (lane.miss == np.inf) & ~lane.hopping.any(axis=0)
        # Near a pole the steps are short too, but the cost curves the wrong way.
        plunges = (curving < 0) & ~step.sides.any(axis=0) & (promise > 1e-12 * abs(cost))
        free = plain & ~cut_short & ~plunges & (lane.boldness == 1)
        settled = (length <= _SETTLED_STEP) & (abs(promise) <= _SETTLED_STEP * abs(cost))
        settled |= length <= 1e-9
        polish = np.where(np.where(free, settled, lane.polish > 0), lane.polish + 1, 0.0)
        converged = (free & (length <= _LAST_STEP)) | (polish > _POLISHING_TURNS)
        stuck = blind | (lane.rejected & (length <= _LAST_STEP / 10))

        foreseen = rows._replace(values=rows.values + times(rows.slopes, move))
        slow = self._breach(foreseen, rows) > (1 - 1e-4) * self._breach(rows, rows)
        lost = ~(length > 0) | (lane.rejected & slow) | ~np.isfinite(self._breach(rows, rows))
        resting = np.where(climbing, converged | stuck, lost)

        size = self.formulas.size
        held = climbing & (step.sides[size:] != 0)
        multipliers = step.multipliers[size:]
        near = free & (length <= NEAR_STEP) & ~held[self.of_walls].any(axis=0)
        ended = resting & ~(held[self.of_walls] & ~lane.hopped).any(axis=0)
        prospect = np.where(near, OPTIMISM * abs(promise), np.inf)
        return lane._replace(
            trial=np.where(resting, x, trial),
            multipliers=np.where(held & np.isfinite(multipliers), multipliers, 0.0),
            held=held,
            promise=promise,
            remaining=np.where(free, abs(promise), lane.remaining),
            prospect=np.where(ended, 0.0, prospect),
            polish=np.where(resting, 0.0, polish),
            resting=resting,
            converged=converged & ended,
            ended=ended,
        )

    def _model(
        self, lane: _Lane, rows: _Rows, gradient: Array, hessian: Array
    ) -> tuple[Array, Array]:
        """The inverse Hessian and the gradient of a convex model of the cost.

        At a peak on a limit, the Hessian need only be convex along that limit. Stiffening it across
        the limit changes no step that stays there, and so keeps Newton's rate.
        """
        x, box, size = lane.point.x, self.box, self.formulas.size
        lengths = np.maximum(box.scale(x), lane.radius)
        identity = np.eye(size)[..., None]
        forces = lane.multipliers[:, None] * rows.slopes
        slants = (abs(gradient) + abs(forces).sum(axis=0)) * lengths
        bends = abs(hessian.diagonal().T) * lengths**2
        usual = (slants + bends).max(axis=0)
        slants = np.where(slants + bends > 0, slants, np.where(usual > 0, usual, 1.0))
        stiffness = (slants + bends) / lengths**2

        net = gradient + forces.sum(axis=0)
        pressed = ((x <= box.low) & (net > 0)) | ((x >= box.high) & (net < 0))
        on_limit = lane.held & (abs(rows.nearer_limit) <= 0.01 * rows.reach) & (rows.reach > 0)
        weights = np.where(on_limit, 100 / times(rows.slopes**2, 1 / stiffness), 0.0)
        weighted = weights[:, None] * rows.slopes
        hessian += identity * np.where(pressed, 1e4 * stiffness, 0.0)
        hessian += (weighted[:, :, None] * rows.slopes[:, None]).sum(axis=0)
        gradient -= (weighted * np.where(on_limit, rows.nearer_limit, 0.0)[:, None]).sum(axis=0)

        # Until it is feasible, a lane takes the shortest step that would make it so.
        hessian = np.where(lane.feasible, hessian, identity / lengths**2)
        floors = np.where(lane.feasible, (1e-6 * slants + 1e-11 * bends) / lengths**2, 0.0)
        diagonal = hessian.diagonal().T
        scales = np.maximum(abs(diagonal), np.where(lane.feasible, stiffness, 0.0))
        return convex_inverse(hessian, scales, floors), gradient

    def _targets(self, lane: _Lane, rows: _Rows) -> tuple[Array, Array]:
        """The limits on what the rows change by their slopes."""
        beyond = np.where(rows.nearer_limit == rows.high, _HOP, -_HOP) * rows.reach
        hopping = np.concatenate([np.zeros_like(lane.held[: self.of_walls.start]), lane.hopping])
        low = np.where(hopping, rows.nearer_limit + beyond, rows.low) - lane.bends
        high = np.where(hopping, rows.nearer_limit + beyond, rows.high) - lane.bends
        inside = rows.high + 1e-3 * np.minimum(rows.high, 0.0) - ALLOWANCE / 2 * rows.reach
        return low, np.where(lane.feasible, high, inside)

    def _trial(self, lane: _Lane, step: Step) -> tuple[Array, Array]:
        """Where the step leads, and whether the trust region cut it short."""
        x, box, radius = lane.point.x, self.box, lane.radius
        sides = step.sides[: len(x)]
        room = np.where(sides > 0, box.high - x, x - box.low)
        move = step.move / np.where(
            lane.feasible, 1, np.maximum((abs(step.move) / radius).max(axis=0), 1)
        )
        trial = np.clip(x + np.clip(move, -radius, radius), box.low, box.high)
        on_bound = lane.feasible & (sides != 0) & (room <= radius)
        trial = np.where(on_bound, np.where(sides > 0, box.high, box.low), trial)
        return trial, ((sides != 0) & (room > radius)).any(axis=0)

    def _mind_walls(
        self, lane: _Lane, switch: Array, meets_wall: Array, stepped: Array, moved_on: Array
    ) -> _Lane:
        """Forget the walls that hold nothing, add the one just met, and pick one to hop over."""
        held = lane.held[self.of_walls]
        meets_wall &= ~(lane.walls == switch).any(axis=0)
        full = (lane.walls >= 0).all(axis=0)
        walls = np.where(~held & (stepped | (meets_wall & full)), -1, lane.walls)
        added = meets_wall & _first(walls < 0)
        hopped = (lane.hopped | lane.hopping) & ~added & ~moved_on
        hopping = lane.resting & _first(held & ~hopped)
        room = np.maximum(lane.radius, _SHORT_STEP * self.box.scale(lane.point.x))
        return lane._replace(
            walls=np.where(added, switch, walls),
            hopped=hopped,
            hopping=hopping,
            radius=np.where(lane.resting, room, lane.radius),
        )

    def _first_crossed(self, old: Point, new: Point, crossed: Array) -> Array:
        before, after = old.values[self.switches], new.values[self.switches]
        lower, upper = _edges(before, self.formulas.stepped[:, None])
        share = (np.where(after > before, upper, lower) - before) / (after - before)
        share = np.where(crossed, np.where(np.isfinite(share), share, 1.0), np.inf)
        return share.argmin(axis=0)

    def _cells(self, point: Point) -> Array:
        return _edges(point.values[self.switches], self.formulas.stepped[:, None])[0]

    def _rows(self, point: Point, walls: Array) -> _Rows:
        values, slopes, curves = (
            np.concatenate([part[self.constraints], pick(part[self.switches], walls)])
            for part in point[1:]
        )
        extent = reach(slopes, self.box.scale(point.x))
        switches = values[self.of_walls]
        stepped = self.formulas.stepped[walls]
        lower, upper = _edges(switches, stepped)
        margin = _WALL_MARGIN * (extent[self.of_walls] + abs(switches))
        stands = (walls >= 0) & np.isfinite(switches)
        low = np.where(stands, np.minimum(lower + margin - switches, 0.0), -np.inf)
        high = np.where(stands, np.maximum(upper - margin - switches, 1e-300), np.inf)
        constraints = point.values[self.constraints]
        low = np.concatenate([np.full_like(constraints, -np.inf), low])
        return _Rows(values, slopes, curves, extent, low, np.concatenate([-constraints, high]))

    def _breach(self, rows: _Rows, yardstick: _Rows) -> Array:
        constraints = slice(self.of_walls.start)
        excess = np.maximum(rows.values[constraints], 0.0)
        return (excess / (yardstick.reach[constraints] + 1e-100)).sum(axis=0)


def _edges(switches: Array, stepped: Array) -> tuple[Array, Array]:
    """The lower and the upper edge of each switch's cell."""
    whole = np.floor(np.where(np.isnan(switches), 0.0, switches))
    lower = np.where(stepped, whole, np.where(switches >= 0, 0.0, -np.inf))
    return lower, np.where(stepped, whole + 1, np.where(switches >= 0, np.inf, 0.0))


def _first(marked: Array) -> Array:
    """Only the first that is marked in each lane."""
    return marked & (marked.cumsum(axis=0) == 1)


def _tamed(point: Point, box: Box) -> Point:
    """With finite derivatives, as a root has none at 0. Only the cost's slope may stay NaN."""
    steep = 1e8 * (1 + abs(point.values[:, None])) / box.span
    slopes = np.where(np.isinf(point.slopes), np.sign(point.slopes) * steep, point.slopes)
    is_cost = np.arange(len(slopes))[:, None, None] == 0
    return point._replace(
        slopes=np.where(is_cost | np.isfinite(slopes), slopes, 0.0),
        curves=np.where(np.isfinite(point.curves), point.curves, 0.0),
    )
