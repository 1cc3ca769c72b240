"""Compile in half the time, for tests of what a program computes or needs, and not of its speed."""

import jax

from jaxinv.solver import compiled

# These change the machine code, and no buffer.
_QUICKLY = {
    "xla_backend_optimization_level": 0,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
_QUICKER = _QUICKLY | {"xla_cpu_use_fusion_emitters": False}  # which later JAX lacks


def _compile(traced):
    lowered = traced.lower()
    try:
        return lowered.compile(_QUICKER)
    except jax.errors.JaxRuntimeError:
        return lowered.compile(_QUICKLY)


def under_jit(function, *arguments):
    return _compile(jax.jit(function).trace(*arguments))(*arguments)


def assert_fits_a_gpu(program, *arguments):
    with compiled.own_settings():
        traced = program.trace(*arguments)
        assert "xf32>" not in traced.lower(lowering_platforms=("cuda",)).as_text()
        memory = _compile(traced).memory_analysis()
    sizes = (memory.temp_size_in_bytes, memory.argument_size_in_bytes, memory.output_size_in_bytes)
    assert sum(sizes) < 1e9
