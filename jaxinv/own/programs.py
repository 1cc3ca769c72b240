"""An own model's compiled programs, each over a fixed number of lanes: NumPy in and NumPy out.

A program takes the givens of each lane and rows of its own, and returns arrays.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxinv.model.protocol import Device
from jaxinv.own.own_formulas import Box, Givens, OwnFormulas, Point, stack_terms
from jaxinv.own.sprint import find_start, sprint
from jaxinv.solver.compiled import compile_once, own_settings

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Program = Callable[[OwnFormulas, Givens, Array, "Effort"], Sequence[Array]]

# The lanes of one call, times the size of what each computes. On a CPU that fits the caches.
_CPU_LOAD, _ACCELERATOR_LOAD = 2**13, 2**22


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
        jnp.vstack([end.cost, end.prospect, end.x]),
        jnp.vstack([error, *box, *formulas.output_values(givens, start)]),
        jnp.stack([stack_terms(each, start, len(each[0])) for each in derivatives]),
    ]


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
    ) -> tuple[Floats, Floats, Floats]:
        """Each lane's cost, prospect and x. `starts` are as `find_start` takes them."""
        (ends,) = self.run(explore, channels, np.vstack([wholes, *starts]), effort, results=1)
        return ends[0], ends[1], ends[2:]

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
        count, width = len(self.parameters), lane_count(self.formulas, self.device.platform)
        block, effort = np.empty((count + len(rows), width)), Effort(*map(np.int64, effort))
        parts = []
        with own_settings():
            compiled = compile_once(OwnProgram(program, self.formulas), self.device, block, effort)
            for start in range(0, len(channels), width):
                picked = channels[start : start + width]
                used = len(picked)
                block[:count, :used] = self.parameters.take(picked, axis=1)
                block[count:, :used] = rows[:, start : start + width]
                block[:, used:] = block[:, :1]
                found = compiled(block, effort)[:results]
                parts.append([np.asarray(each)[..., :used] for each in found])
        return [np.concatenate(pieces, axis=-1) for pieces in zip(*parts, strict=True)]


def lane_count(formulas: OwnFormulas, platform: str) -> int:
    """The lanes in one call of a program."""
    terms = 1 + formulas.constraint_count + len(formulas.stepped)
    load = (1 + formulas.pairs.max()) * (2 + terms // 4)
    lanes = (_CPU_LOAD if platform == "cpu" else _ACCELERATOR_LOAD) // load
    return int(np.clip(lanes // 32 * 32, 32, 1024 if platform == "cpu" else None))


@dataclass(frozen=True)
class OwnProgram:
    """A program of one model. Two are equal if their functions and their fingerprints are."""

    function: Program
    formulas: OwnFormulas

    def traceable(self, platform: str) -> Any:
        """The jitted program, not yet compiled. It takes one block of rows, and the effort."""
        count = self.formulas.given_count
        return jax.jit(
            lambda rows, effort: self.function(
                self.formulas, list(rows[:count]), rows[count:], effort
            )
        )
