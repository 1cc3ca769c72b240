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

from jaxinv.model.protocol import Columns, Device

# The channels in a tile, on a CPU: their intermediate results then stay in the fastest caches.
CPU_TILE = 512
# On a CPU, large enough to hide the Python around a call, and small enough to share out evenly.
# The extra tile keeps the rows of a block from competing for one cache set.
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


@partial(jax.tree_util.register_dataclass, data_fields=["rows"], meta_fields=["names"])
@dataclass(frozen=True)
class Block:
    """Named float rows in one array, since each array that crosses to XLA or back has its price."""

    names: tuple[str, ...]
    rows: Any

    def columns(self) -> Columns:
        """The rows by name, on the host. This waits for the program that makes them."""
        return dict(zip(self.names, np.asarray(self.rows), strict=True))


@dataclass(frozen=True)
class Kernel:
    """An elementwise `function(values, *settings)`, from float columns by name to others.

    Equal kernels share their programs, so the function and the settings must be hashable.
    `cpu_tile` must divide `CPU_TILE`.
    """

    function: Callable[..., dict[str, Array]]
    settings: tuple[Any, ...] = ()
    cpu_tile: int = CPU_TILE

    def __call__(self, device: Device, count: int, *blocks: Block) -> Block:
        """Run on the blocks' first `count` channels. Of two rows of a name, the later counts."""
        arguments = (np.int64(count), *blocks)
        with own_settings():
            return compile_once(self, device, *arguments)(*arguments)

    def traceable(self, platform: str) -> Any:
        """The jitted program, not yet compiled."""
        return jax.jit(_tiled(self, self.cpu_tile if platform == "cpu" else block_size(platform)))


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


def _tiled(kernel: Kernel, tile: int) -> Callable[..., Block]:
    @jax.jit  # so that it is traced once, for its names and for the loop
    def on_tile(blocks: tuple[Block, ...], start: Array) -> dict[str, Array]:
        values = {
            name: lax.dynamic_slice(block.rows, (row, start), (1, tile))[0]
            for block in blocks
            for row, name in enumerate(block.names)
        }
        return kernel.function(values, *kernel.settings)

    def program(count: Array, *blocks: Block) -> Block:
        names = tuple(on_tile.eval_shape(blocks, count))

        def fill_tile(index: Array, rows: Array) -> Array:
            columns = on_tile(blocks, index * tile)
            for row, name in enumerate(names):
                rows = lax.dynamic_update_slice(rows, columns[name][None], (row, index * tile))
            return rows

        empty = jnp.zeros((len(names), blocks[0].rows.shape[1]))
        return Block(names, lax.fori_loop(0, (count + tile - 1) // tile, fill_tile, empty))

    return program
