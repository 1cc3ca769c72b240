"""The quick part of the search, on the device: probe for a start, and take plain Newton steps.

Nearly every lane is then near enough to its peak to tell that it cannot win, and most others reach
theirs. The rest go on to `climb`, which alone deals with constraints and kinks.
"""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxinv.numerics.fusion import together
from jaxinv.own.own_formulas import Box, Givens, OwnFormulas

# Probes on a logarithmic scale reach down to this, or to this share of a smaller bound. Below it
# formulas typed from a paper lose their digits, and Newton still goes there if the profit leads it.
_SMALLEST_PROBE = 1e-4
_BISECTIONS = 10
# A lane whose Newton step is this share of its decisions or less is near its peak, and gains at
# most `OPTIMISM` times what the step promises.
NEAR_STEP = 0.3
OPTIMISM = 10.0
_LONGEST_LOG_STEP = 1.5
# As shares of a decision: a step that ends the sprint, and one too short for the cost to judge it.
_LAST_STEP, _SHORT_STEP = 1e-11, 1e-5
_NOISE = 1e-12


class Sprint(NamedTuple):
    """Where each lane got to. Its cost is infinite unless it is feasible."""

    x: Array
    cost: Array
    prospect: Array  # the most that it might still gain; infinite unless it is near its peak
    trial: Array
    stride: Array  # the step to the trial, as a share of x; infinite unless the cost is convex
    shuns_zero: Array  # for each decision: a trial with it at 0 had no finite cost or slope

    @property
    def is_on_peak(self) -> Array:
        """Whether Newton's step is nil, and so the lane needs no climb."""
        return self.stride <= _LAST_STEP

    @property
    def is_resting(self) -> Array:
        """Whether it is on its peak, or cannot go on."""
        return self.is_on_peak | jnp.isnan(self.trial[0])


class _Probe(NamedTuple):
    x: Array
    error: Array
    rank: Array  # 0 if feasible, 1 if it breaks a constraint, 2 if undefined
    score: Array  # within a rank, the less the better


def find_start(
    formulas: OwnFormulas,
    givens: Givens,
    box: Box,
    *,
    wanted: Array,
    anchor: Array,
    seed: Array,
    probes: Array,
) -> tuple[Array, Array]:
    """The best of some probes, and the rounding error of its cost.

    Each probe is `wanted`, with any NaN in it drawn from the box. If it has none, the probes after
    the first are drawn whole. If no probe is feasible, the start is the feasible point that
    bisection finds on the way to `anchor`.
    """

    def appraised(x: Array) -> _Probe:
        cost, error, breach, _ = formulas.appraise(givens, x)
        rank = jnp.where(breach > 0, 1.0, jnp.where(jnp.isfinite(cost) & (breach == 0), 0.0, 2.0))
        return _Probe(x, error, rank, jnp.where(rank == 0, cost + error, breach))

    def turn(state: tuple[Array, _Probe, Array, Array]) -> tuple[Array, _Probe, Array, Array]:
        count, best, inside, outside = state
        probing = count < probes
        is_open = jnp.isnan(wanted) | ((count > 0) & ~jnp.isnan(wanted).any(axis=0))
        drawn = jnp.where(is_open, _drawn(box, seed + count), wanted)
        x = jnp.where(probing, drawn, _between(inside, outside))
        probe = appraised(jnp.clip(x, box.low, box.high))
        ahead = (probe.rank < best.rank) | ((probe.rank == best.rank) & (probe.score < best.score))
        retreats = ~probing & (probe.rank == 0) & ~jnp.isnan(x[0])
        best = _choose((probing & ahead) | retreats, probe, best)
        unfeasible = jnp.where(best.rank > 0, best.x, jnp.nan)
        outside = jnp.where(probing, unfeasible, jnp.where(retreats, outside, x))
        return count + 1, best, jnp.where(retreats, x, inside), outside

    def goes_on(state: tuple[Array, _Probe, Array, Array]) -> Array:
        count, _, inside, outside = state
        bisecting = (count < probes + _BISECTIONS) & ~jnp.isnan(inside + outside).all()
        return (count < probes) | bisecting

    none = _Probe(box.low, seed, jnp.full_like(seed, 3.0), jnp.zeros_like(seed))
    return lax.while_loop(goes_on, turn, (jnp.zeros((), int), none, anchor, anchor))[1][:2]


def sprint(
    formulas: OwnFormulas, givens: Givens, box: Box, start: Array, turns: Array
) -> tuple[Sprint, Any]:
    """Take the steps that stay feasible and gain. Also returns the last trial's derivatives."""

    def turn(state: tuple[Array, Sprint, Any]) -> tuple[Array, Sprint, Any]:
        count, old, _ = state
        values, slopes, curves = found = formulas.derivatives(givens, old.trial)
        cost, *constraints = (each[0] for each in values[: 1 + formulas.constraint_count])
        noise = jnp.where(old.stride <= _SHORT_STEP, _NOISE * abs(cost), 0.0)
        met = [each <= 0 for each in constraints]
        gains = reduce(jnp.logical_and, met, cost <= old.cost + noise)
        gradient = [slopes[0][place] for place in formulas.pairs.diagonal()]
        hessian = [[curves[0][place] for place in row] for row in formulas.pairs]
        step = _newton_step(box, old.trial, gradient, hessian, old.shuns_zero)
        moved = Sprint(old.trial, cost, *step, old.shuns_zero)
        fails = ~jnp.isfinite(cost) | ~(jnp.stack(gradient) > -jnp.inf)
        shunned = (old.trial == 0) & (old.x > 0) & fails
        shorter = jnp.where(shunned, old.x / 4, old.x + (old.trial - old.x) / 4)
        kept = old._replace(
            trial=jnp.where(old.cost < jnp.inf, shorter, jnp.nan),
            shuns_zero=old.shuns_zero | shunned,
        )
        new = _choose(reduce(jnp.logical_and, ~shunned, gains & jnp.isfinite(cost)), moved, kept)
        return count + 1, _choose(old.is_resting, old, new), found

    unknown = jnp.full_like(start[0], jnp.inf)
    shapes = jax.eval_shape(formulas.derivatives, givens, start)
    nothing = jax.tree.map(lambda shape: jnp.zeros(shape.shape), shapes)
    return lax.while_loop(
        lambda state: (state[0] < turns) & ~state[1].is_resting.all(),
        turn,
        (
            jnp.zeros((), int),
            Sprint(start, unknown, unknown, start, unknown, start > jnp.inf),
            nothing,
        ),
    )[1:]


def _newton_step(
    box: Box, x: Array, gradient: list[Array], hessian: list[list[Array]], shuns_zero: Array
) -> tuple[Array, Array, Array]:
    """The prospect, the next trial, and the stride.

    A positive decision moves by its logarithm, in which lot-sizing costs are convex and nearly
    even. One that may be 0 does so only where the cost bends like a pole, or 0 has failed.
    """
    size, scale = len(x), box.scale(x)
    slopes, curves = jnp.stack(gradient), jnp.stack([hessian[i][i] for i in range(size)])
    bends = curves * x > 1.5 * abs(slopes)
    by_ratio = (box.low > 0) | ((box.low == 0) & (x > 0) & (bends | shuns_zero))
    units = jnp.where(by_ratio, x, 1.0)
    held = ((x <= box.low) | (slopes < 0)) & ((x >= box.high) | (slopes > 0))
    # One that its own step would take past a bound goes there, and leaves the others' steps alone.
    room = jnp.where(slopes > 0, x - box.low, box.high - x)
    blocked = ~by_ratio & (room * abs(curves) < abs(slopes))
    apart = held | blocked
    pull = list(jnp.where(held, 0.0, -slopes * units))
    upper = [
        [
            jnp.where(apart[i] | apart[j], 0.0, hessian[i][j] * units[i] * units[j])
            for j in range(size)
        ]
        for i in range(size)
    ]
    for i in range(size):
        by_logarithm = jnp.where(by_ratio[i], -pull[i], 0.0)
        to_bound = abs(pull[i]) / (2 * room[i])
        upper[i][i] += jnp.where(held[i], 1.0, jnp.where(blocked[i], to_bound, by_logarithm))
    moves, promise, convex = _solved(upper, pull)

    lengths = (abs(moves[i]) * units[i] / scale[i] for i in range(size))
    length = reduce(jnp.maximum, lengths)
    prospect = jnp.where(convex & (length <= NEAR_STEP), OPTIMISM * promise, jnp.inf)
    # Beside a root's or a pole's zero, steps are short by `scale` however far the peak is.
    sizes = jnp.where((box.low < 0) & (box.high > 0), scale, jnp.minimum(abs(x), scale)) + 1e-300
    stride = reduce(jnp.maximum, (abs(moves[i]) * units[i] / sizes[i] for i in range(size)))
    *moves, prospect, stride = together([*moves, prospect, jnp.where(convex, stride, jnp.inf)])
    # A step that is too long keeps its direction, or it might not lead uphill.
    move, longest = jnp.stack(moves), jnp.where(by_ratio, _LONGEST_LOG_STEP, box.span / 2)
    excess = reduce(jnp.maximum, list(jnp.where(apart, 1.0, abs(move) / longest).clip(min=1)))
    move = jnp.where(apart, move.clip(-longest, longest), move / excess)
    trial = jnp.where(by_ratio, x * jnp.exp(move), x + move)
    return prospect, trial.clip(box.low, box.high), stride


def _solved(matrix: list[list[Array]], pull: list[Array]) -> tuple[list[Array], Array, Array]:
    """By elimination with each pivot's size: the step, its gain, and whether none was negative."""
    size, inverses, convex = len(pull), [], jnp.array(True)
    for k in range(size):
        convex &= (matrix[k][k] > 0) & (matrix[k][k] < jnp.inf)
        inverses.append(1 / (abs(matrix[k][k]) + 1e-100))
        for i in range(k + 1, size):
            share = matrix[k][i] * inverses[k]
            pull[i] -= share * pull[k]
            for j in range(i, size):
                matrix[i][j] -= share * matrix[k][j]
        if k + 2 < size:  # or XLA would repeat all earlier rounds in each later one
            matrix[k + 1 :], pull = together((matrix[k + 1 :], pull))
    promise = sum(each * each * inverse for each, inverse in zip(pull, inverses, strict=True)) / 2
    for k in reversed(range(size)):
        pull[k] = (pull[k] - sum(matrix[k][j] * pull[j] for j in range(k + 1, size))) * inverses[k]
    return pull, jnp.asarray(promise), convex


def _choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(partial(jnp.where, condition), chosen, otherwise)


def even_steps(size: int) -> np.ndarray[tuple[int], np.dtype[np.float64]]:
    """Steps whose multiples, modulo 1, fill a cube evenly: powers of a generalised golden ratio."""
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (size + 1))
    return ratio ** -np.arange(1.0, size + 1)


def _drawn(box: Box, index: Array) -> Array:
    """A point of the box. Each decision is on a linear scale or, as often, a logarithmic one."""
    size = len(box.low)
    turns = 0.5 + even_steps(size)[:, None] * index
    doubled = 2 * (turns - jnp.floor(turns))
    share = doubled - jnp.floor(doubled)
    linear = box.low + share * (box.high - box.low)

    two_signs = (box.low < 0) & (box.high > 0)
    negative = jnp.where(two_signs, share < 0.5, box.high <= 0)
    far = jnp.where(negative, -box.low, box.high)
    near = jnp.maximum(
        jnp.where(negative, -box.high, box.low), _SMALLEST_PROBE * jnp.minimum(far, 1)
    )
    depth = jnp.where(two_signs, abs(2 * share - 1), share)
    magnitude = near * jnp.exp(depth * jnp.log(far / near))
    return jnp.where((doubled < 1) & (far > 0), jnp.where(negative, -magnitude, magnitude), linear)


def _between(one: Array, other: Array) -> Array:
    """Halfway, by ratio where both have one sign."""
    return jnp.where(one * other > 0, jnp.sign(one) * jnp.sqrt(one * other), (one + other) / 2)
