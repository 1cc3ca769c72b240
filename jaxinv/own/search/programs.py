"""An own model's compiled programs, each over a fixed number of lanes: NumPy in and NumPy out.

A program takes the givens of each lane and rows of its own, and returns arrays.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxinv.model.protocol import Device
from jaxinv.own.own_formulas import Box, Givens, OwnFormulas, Point, stack_terms
from jaxinv.own.search.rays import follow_ray
from jaxinv.own.search.sprint import find_start, sprint
from jaxinv.solver.compiled import compile_once, is_cpu, own_settings
from jaxinv.solver.devices import accelerator_lanes, turn_at
from jaxinv.solver.memory import borrowed_rows

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Program = Callable[[OwnFormulas, Givens, Array, "Effort"], Sequence[Array]]

# On a CPU: the most lanes in a tile, and the derivatives in one, which then fit the caches; and the
# tiles in a block, which hide the cost of a call.
_CPU_TILE, _CPU_LOAD, _CPU_TILES = 512, 2**13, 17
# A search hardly ever has more lanes in hand.
_ACCELERATOR_TILE = 2**16
# The most floats in a tile, for a model that computes with long arrays.
_CPU_FLOATS, _ACCELERATOR_FLOATS = 2**23, 2**26


class Effort(NamedTuple):
    """How many probes each lane makes, and how many points it then differentiates."""

    probes: Any = 1
    turns: Any = 1


_LEAST_EFFORT = Effort()


class Evaluation(NamedTuple):
    """All that there is to know of a model at one point in each lane."""

    point: Point
    error: Floats  # of the cost, by rounding
    box: Box
    outputs: Floats


def explore(formulas: OwnFormulas, givens: Givens, rows: Array, effort: Effort) -> list[Array]:
    """Find a start and sprint from it. With the least effort, that evaluates a given point.

    One program does both, since compiling the model's derivatives is most of the cost of either.
    """
    size = formulas.size
    wanted, anchor, seed = rows[:size], rows[size:-1], rows[-1]
    box = formulas.box(givens, wanted)
    start, error = find_start(
        formulas, givens, box, wanted=wanted, anchor=anchor, seed=seed, probes=effort.probes
    )
    end, derivatives = sprint(formulas, givens, box, start, effort.turns)
    return [
        jnp.vstack([end.cost, error, end.is_on_peak, end.prospect, end.x]),
        jnp.vstack([error, *box, *formulas.output_values(givens, start)]),
        jnp.stack([stack_terms(each, start, len(each[0])) for each in derivatives]),
    ]


def look_out(formulas: OwnFormulas, givens: Givens, rows: Array, _: Effort) -> list[Array]:
    """Follow a ray. The rows are its peak, its direction and its slack."""
    peak, direction = jnp.split(rows[:-1], 2)
    box = formulas.box(givens, peak)
    return list(follow_ray(formulas, givens, box, peak=peak, direction=direction, slack=rows[-1]))


def differentiate(formulas: OwnFormulas, givens: Givens, rows: Array, _: Effort) -> list[Array]:
    """The derivatives of the terms, bounds and outputs in one input, which is given by position."""

    def everything(*inputs: Array) -> list[Array]:
        moved, x = inputs[: len(givens)], jnp.stack(inputs[len(givens) :])
        return [
            *formulas.terms(moved, x),
            *formulas.box(moved, x),
            *formulas.output_values(moved, x),
        ]

    inputs = (*givens, *rows[:-1])
    return [stack_terms(jax.jvp(everything, inputs, _direction(inputs, rows[-1]))[1], rows)]


def differentiate_twice(
    formulas: OwnFormulas, givens: Givens, rows: Array, _: Effort
) -> list[Array]:
    """The second derivatives of the terms, in a real decision and any input."""
    size = formulas.size

    def slopes(*inputs: Array) -> list[Array]:
        x = inputs[-size:]
        return jax.jvp(lambda *at: formulas.terms(inputs[:-size], at), x, _direction(x, rows[-2]))[
            1
        ]

    inputs = (*givens, *rows[:-2])
    return [stack_terms(jax.jvp(slopes, inputs, _direction(inputs, rows[-1]))[1], rows)]


def _direction(inputs: Sequence[Array], position: Array) -> tuple[Array, ...]:
    return tuple((position == index).astype(float) for index in range(len(inputs)))


@dataclass(frozen=True)
class Runner:
    """Runs a model's programs for some channels, whose parameters are (parameters, channels).

    Each lane has a channel and, as (decisions, lanes), its whole decisions.
    """

    formulas: OwnFormulas
    device: Device
    parameters: Floats

    def sprint(
        self, channels: Indices, wholes: Floats, starts: Sequence[Any], effort: Effort
    ) -> Floats:
        """Rows of the cost, its error at the start, 1 for a lane on its peak, the prospect, and x.

        `starts` are as `find_start` takes them.
        """
        return self.run(explore, channels, np.vstack([wholes, *starts]), effort, results=1)[0]

    def evaluate(self, channels: Indices, wholes: Floats, x: Floats) -> Evaluation:
        """The model at x or, if that is outside the bounds, at the nearest point inside."""
        formulas, size = self.formulas, len(x)
        rows = np.vstack([wholes, x, np.full((size + 1, len(channels)), np.nan)])
        _, facts, (values, slopes, curves) = self.run(explore, channels, rows)
        error, low, high, outputs = np.split(facts, [1, 1 + size, 1 + 2 * size])
        slopes = slopes[formulas.pairs.diagonal()]
        point = Point(x.clip(low, high), values[0], slopes.swapaxes(0, 1), curves.swapaxes(0, 1))
        return Evaluation(point, error[0], Box(low, high), outputs)

    def run(
        self,
        program: Program,
        channels: Indices,
        rows: Floats,
        effort: Effort = _LEAST_EFFORT,
        results: int | None = None,
    ) -> list[Floats]:
        """The program's results, or only the first few. `rows` begin with the whole decisions."""
        count, device = len(self.parameters), self.device
        tile = tile_size(self.formulas, device.platform)
        if is_cpu(device.platform):
            width = tile * _CPU_TILES
        else:
            width = accelerator_lanes(device, len(channels), tile)
        effort, parts = Effort(*map(np.int64, effort)), []
        with own_settings(), turn_at(device), borrowed_rows(count + len(rows), width) as block:
            recipe = OwnProgram(program, self.formulas)
            compiled = compile_once(recipe, device, np.int64(0), block, effort)
            for start in range(0, len(channels), width):
                picked = channels[start : start + width]
                used = len(picked)
                block[:count, :used] = self.parameters.take(picked, axis=1)
                block[count:, :used] = rows[:, start : start + width]
                block[:, used : used + tile] = block[:, :1]
                found = compiled(np.int64(used), block, effort)[:results]
                parts.append([np.asarray(each)[..., :used] for each in found])
        return [np.concatenate(pieces, axis=-1) for pieces in zip(*parts, strict=True)]


def tile_size(formulas: OwnFormulas, platform: str) -> int:
    """The lanes that a program computes at one time; on an accelerator, the most."""
    if is_cpu(platform):
        terms = 1 + formulas.constraint_count + len(formulas.stepped)
        cached = _CPU_LOAD // ((1 + formulas.pairs.max()) * (2 + terms // 4))
        lanes = min(_CPU_TILE, max(cached, 32), _CPU_FLOATS // formulas.lane_floats)
    else:
        lanes = min(_ACCELERATOR_TILE, _ACCELERATOR_FLOATS // formulas.lane_floats)
    return int(lanes // 32 * 32 or max(lanes, 1))


@dataclass(frozen=True)
class OwnProgram:
    """A program of one model. Two are equal if their functions and their formulas are."""

    function: Program
    formulas: OwnFormulas

    def traceable(self, platform: str) -> Any:
        """The jitted program, not yet compiled: of the lanes in use, a block and the effort."""
        count, tile = self.formulas.given_count, tile_size(self.formulas, platform)

        def at_once(_: Array, rows: Array, effort: Effort) -> Sequence[Array]:
            return self.function(self.formulas, list(rows[:count]), rows[count:], effort)

        if not is_cpu(platform):
            return jax.jit(at_once)

        @jax.jit  # so that it is traced once, for its shapes and for the loop
        def on_tile(block: Array, start: Array, effort: Effort) -> Sequence[Array]:
            return at_once(start, lax.dynamic_slice_in_dim(block, start, tile, axis=1), effort)

        def program(used: Array, block: Array, effort: Effort) -> list[Array]:
            def fill_tile(index: Array, results: list[Array]) -> list[Array]:
                pairs = zip(results, on_tile(block, index * tile, effort), strict=True)
                return [lax.dynamic_update_slice_in_dim(*pair, index * tile, -1) for pair in pairs]

            empty = [
                jnp.zeros((*each.shape[:-1], block.shape[1]), each.dtype)
                for each in on_tile.eval_shape(block, used, effort)
            ]
            return lax.fori_loop(0, (used + tile - 1) // tile, fill_tile, empty)

        return jax.jit(program)
