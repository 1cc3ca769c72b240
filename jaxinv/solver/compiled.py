"""Compile each program once, and run it under jaxinv's own settings."""

import contextlib
import logging
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Iterator
from typing import Any

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxinv.errors import JaxinvError, worded
from jaxinv.model.protocol import Device
from jaxinv.solver import cache
from jaxinv.solver.program_key import machine_key, source_key

_SKIPPED_PASSES = "xla_disable_hlo_passes"
# Left alone, XLA uses half of an AVX-512 register, and splits each small loop over threads that
# cost more to wake than they save. Blocks are already spread over the cores.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    _SKIPPED_PASSES: "cpu-parallel-task-assigner",
}

_CPU_PLATFORMS = {"cpu"}
_SILENT_SECONDS = 1.0
_LOG = logging.getLogger("jaxinv")

_programs: dict[tuple[Any, ...], Any] = {}
_compiling = threading.Lock()
_told_of_compiling = threading.Event()
_computing_process: list[int] = []  # a forked child inherits this


class DeviceFullError(JaxinvError):
    """A device's memory ran out."""


def is_cpu(platform: str) -> bool:
    """Whether programs are shaped for caches and cores, and not for an accelerator."""
    return platform in _CPU_PLATFORMS


def compile_once(recipe: Any, device: Device, *arguments: Any) -> Any:
    """`recipe.traceable(platform)`, made by the first thread to ask while the others wait.

    The recipe is a frozen dataclass, whose compared fields settle what the program computes.
    """
    arrays, structure = jax.tree.flatten(arguments)
    kinds = tuple((array.shape, array.dtype) for array in arrays)
    key = (recipe, device, structure, kinds)
    if key not in _programs:
        with _compiling, jax.default_device(device):
            if key not in _programs:
                sharding = jax.sharding.make_single_device_sharding(device)
                shapes = [jax.ShapeDtypeStruct(*kind, sharding=sharding) for kind in kinds]
                _programs[key] = _program(recipe, device, jax.tree.unflatten(structure, shapes))
    return _programs[key]


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Float64 and JAX's usual rules, in this thread alone, whatever the caller has set."""
    _refuse_after_fork()
    with (
        explaining_full_device(),
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
    ):
        yield


@contextlib.contextmanager
def explaining_full_device() -> Iterator[None]:
    """Programs run in the background, so this also belongs wherever their results are awaited."""
    try:
        yield
    except (RuntimeError, ValueError) as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        raise DeviceFullError(
            "The device is out of memory. If other programs share a GPU, stop them, or set "
            "XLA_PYTHON_CLIENT_PREALLOCATE=false for each. To do without it, set JAX_PLATFORMS=cpu "
            f"before {worded(python='Python starts', command='the command')}."
        ) from error


def _refuse_after_fork() -> None:
    """JAX's threads do not survive a fork, and the child would wait for them for ever."""
    if not _computing_process:
        _computing_process.append(os.getpid())
    elif _computing_process[0] != os.getpid():
        raise JaxinvError(
            "This process was forked from one that had already solved, and JAX cannot run in it. "
            "Start processes with multiprocessing.get_context('spawn'). Or give solve arrays, "
            "which it spreads over every core."
        )


def _program(recipe: Any, device: Device, shapes: Any) -> Any:
    """From the cache by its recipe, which saves tracing it; or else by what it was traced to."""

    def recipe_key() -> str | None:
        return source_key(device, recipe, str(shapes), _CPU_OPTIONS) if cache.is_on() else None

    if program := _loaded(cache.fetch(recipe_key()), device):
        return program
    with _telling_if_slow():
        lowered = recipe.traceable(device.platform).lower(*shapes)
        makings = (lowered.as_text(), str(lowered.in_tree), str(lowered.out_info), _CPU_OPTIONS)
        text_key = machine_key(device, *makings) if cache.is_on() else None
        contents = cache.fetch(text_key)
        if not (program := _loaded(contents, device)):
            program, contents = _compile(lowered, device), None
            with contextlib.suppress(Exception):  # as for a program that calls back into Python
                contents = pickle.dumps(serialize(program)) if text_key else None
            cache.store(text_key, contents)
    cache.store(recipe_key(), contents)  # asked anew, since a file may have been edited meanwhile
    return program


def _loaded(contents: bytes | None, device: Device) -> Any:
    if contents is not None:
        with contextlib.suppress(Exception):  # whatever is wrong with it, a new one replaces it
            program, takes, gives = pickle.loads(contents)
            return deserialize_and_load(program, takes, gives, device.client, [device])
    return None


def _compile(lowered: Any, device: Device) -> Any:
    def with_options(options: dict[str, Any]) -> Any:
        if cache.is_on():
            # A program that comes from JAX's own cache is stored without its machine code. Naming
            # a pass that does not exist makes that cache miss.
            passes = [options.get(_SKIPPED_PASSES), uuid.uuid4().hex]
            options = options | {_SKIPPED_PASSES: ",".join(filter(None, passes))}
        return lowered.compile(options)

    if is_cpu(device.platform):
        # A later XLA may not know an option, and they only tune the speed.
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            return with_options(_CPU_OPTIONS)
    return with_options({})


@contextlib.contextmanager
def _telling_if_slow() -> Iterator[None]:
    notice = threading.Timer(_SILENT_SECONDS, _tell_of_compiling)
    notice.daemon = True
    notice.start()
    try:
        yield
    finally:
        notice.cancel()


def _tell_of_compiling() -> None:
    """Once, and only to someone who is watching: a script's log shows it at the level INFO."""
    if _told_of_compiling.is_set():
        return
    _told_of_compiling.set()
    later = "The result is kept." if cache.is_on() else "jaxinv.keep_programs() keeps the result."
    level = logging.WARNING if hasattr(sys, "ps1") else logging.INFO
    _LOG.log(level, "Compiling, which takes some seconds. %s", later)
