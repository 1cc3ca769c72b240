"""Turn a function of channels into a program that is compiled once, whatever the batch size.

A program takes a block of a fixed size and the number of its channels that are in use. It works
through those a tile at a time, so a small batch costs little and a large one stays in cache.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from jaxinv.model.channel import Values
from jaxinv.model.definition import Model
from jaxinv.model.parameters import PARAMETERS
from jaxinv.model.registry import model_named

Columns = dict[str, NDArray[Any]]
Device = Any  # a jax.Device, which is not a type to a checker

# The channels in a tile, on a CPU: their intermediate results then stay in the fastest caches.
CPU_TILE = 512
# On a CPU, large enough to hide the Python around a call, and small enough to share out evenly.
# The extra tile keeps the 23 rows of a block from competing for one cache set.
_CPU_BLOCK = 2**15 + CPU_TILE
_ACCELERATOR_BLOCK = 2**20

# Left alone, XLA uses half of an AVX-512 register, and splits each small loop over threads that
# cost more to wake than they save. Blocks are already spread over the cores.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}

_programs: dict[tuple[Any, ...], Any] = {}
_compiling = threading.Lock()


@dataclass(frozen=True)
class Kernel:
    """An elementwise `function(model, values, argument, *settings)` that returns float columns.

    The argument is a pytree of arrays with an element per channel, and of NumPy scalars.
    """

    function: Callable[..., Any]
    settings: tuple[Any, ...] = ()
    cpu_tile: int = CPU_TILE

    def __call__(
        self, model: str, device: Device, block: Any, count: int, argument: Any
    ) -> Columns:
        """Run on the first `count` channels of `block`, which has a row for each parameter."""
        arguments = (block, np.int64(count), argument)
        with own_settings():
            stacked = self._program(model, device, arguments)(*arguments)
        return dict(zip(stacked.names, np.asarray(stacked.rows), strict=True))

    def traceable(self, model: str, platform: str) -> Any:
        """The jitted program, not yet compiled."""
        tile = self.cpu_tile if platform == "cpu" else block_size(platform)
        return jax.jit(_tiled(self, model_named(model), tile))

    def _program(self, model: str, device: Device, arguments: tuple[Any, ...]) -> Any:
        """Compiled by the first thread to ask, while the others wait."""
        key = (self, model, device)
        if key not in _programs:
            with _compiling, jax.default_device(device):
                if key not in _programs:
                    traceable = self.traceable(model, device.platform)
                    _programs[key] = _compile(traceable, device, arguments)
        return _programs[key]


def compile_once(recipe: Any, device: Device, *arguments: Any) -> Any:
    """`recipe.traceable(platform)`, compiled by the first thread to ask while the others wait.

    The recipe is hashable, and with the arguments' structure it settles their shapes.
    """
    key = (recipe, device, jax.tree.structure(arguments))
    if key not in _programs:
        with _compiling, jax.default_device(device):
            if key not in _programs:
                _programs[key] = _compile(recipe.traceable(device.platform), device, arguments)
    return _programs[key]


def block_size(platform: str) -> int:
    """The number of channels in a block."""
    return _CPU_BLOCK if platform == "cpu" else _ACCELERATOR_BLOCK


@contextmanager
def own_settings() -> Iterator[None]:
    """Float64 and JAX's usual rules, in this thread alone, whatever the caller has set."""
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
    ):
        yield


def _compile(program: Any, device: Device, arguments: tuple[Any, ...]) -> Any:
    sharding = jax.sharding.make_single_device_sharding(device)
    shapes = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), arguments
    )
    lowered = program.lower(*shapes)
    if device.platform == "cpu":
        try:
            return lowered.compile(_CPU_OPTIONS)
        except jax.errors.JaxRuntimeError:
            pass  # a later XLA may not know an option, and they only tune the speed
    return lowered.compile()


@partial(jax.tree_util.register_dataclass, data_fields=["rows"], meta_fields=["names"])
@dataclass(frozen=True)
class _Stacked:
    """Columns in one array, since each array that a program returns costs an allocation."""

    names: tuple[str, ...]
    rows: Array


def _tiled(kernel: Kernel, model: Model, tile: int) -> Callable[..., _Stacked]:
    @jax.jit  # so that it is traced once, for its names and for the loop
    def on_tile(block: Array, argument: Any, start: Array) -> dict[str, Array]:
        def cut(row: Array) -> Array:
            return lax.dynamic_slice_in_dim(row, start, tile) if row.ndim else row

        values: Values = {
            name: lax.dynamic_slice(block, (row, start), (1, tile))[0]
            for row, name in enumerate(PARAMETERS)
        }
        return kernel.function(model, values, jax.tree.map(cut, argument), *kernel.settings)

    def program(block: Array, count: Array, argument: Any) -> _Stacked:
        names = tuple(on_tile.eval_shape(block, argument, count))

        def fill_tile(index: Array, rows: Array) -> Array:
            columns = on_tile(block, argument, index * tile)
            for row, name in enumerate(names):
                rows = lax.dynamic_update_slice(rows, columns[name][None], (row, index * tile))
            return rows

        empty = jnp.zeros((len(names), block.shape[1]))
        return _Stacked(names, lax.fori_loop(0, (count + tile - 1) // tile, fill_tile, empty))

    return program
