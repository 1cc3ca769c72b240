"""Turn an elementwise function of channels into programs that serve any size of batch.

A program takes a block, and the number of its channels that are in use. On a CPU all blocks have
one size, and are worked through a tile at a time: a small batch then costs little, and a large one
stays in cache. An accelerator works on a whole block at once, so there blocks follow the batch.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxinv.model.protocol import Columns, Device
from jaxinv.solver.compiled import compile_once, explaining_full_device, is_cpu, own_settings
from jaxinv.solver.devices import accelerator_lanes

# The channels in a tile, on a CPU: their intermediate results then stay in the fastest caches.
CPU_TILE = 512
# On a CPU, large enough to hide the Python around a call, and small enough to share out evenly.
# The extra tile keeps the rows of a block from competing for one cache set.
_CPU_BLOCK = 2**15 + CPU_TILE
# About as many threads as the largest cards run at once.
MOST_ACCELERATOR_CHANNELS = 2**18


@partial(jax.tree_util.register_dataclass, data_fields=["rows"], meta_fields=["names"])
@dataclass(frozen=True)
class Block:
    """Named float rows in one array, since each array that crosses to XLA or back has its price."""

    names: tuple[str, ...]
    rows: Any

    def columns(self) -> Columns:
        """The rows by name, on the host. This waits for the program that makes them."""
        with explaining_full_device():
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
        return jax.jit(_tiled(self, self.cpu_tile if is_cpu(platform) else None))


def block_size(device: Device, channels: int = MOST_ACCELERATOR_CHANNELS) -> int:
    """The number of channels in a block that holds so many, or as many as may be."""
    if is_cpu(device.platform):
        return _CPU_BLOCK
    return accelerator_lanes(device, channels, MOST_ACCELERATOR_CHANNELS)


def _tiled(kernel: Kernel, tile: int | None) -> Callable[..., Block]:
    def at_once(_: Array, *blocks: Block) -> Block:
        values = {name: block.rows[row] for block in blocks for row, name in enumerate(block.names)}
        columns = kernel.function(values, *kernel.settings)
        return Block(tuple(columns), jnp.stack(list(columns.values())))

    if tile is None:
        return at_once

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
