"""The programs themselves: they lower for CUDA, and the cache that keeps them is private."""

import os
import sys
from functools import partial

import jax
import numpy as np
import pytest

from jaxinv.model.parameters import PARAMETERS
from jaxinv.model.production import model_named
from jaxinv.numerics.fusion import together
from jaxinv.solver import batch, cache, compiled, kernels
from jaxinv.solver.search.peaks import Policy
from tests import draws
from tests.solving import MODEL_NAMES

KERNELS = {
    "lean": kernels.lean,
    "thorough": kernels.thorough,
    "given_shipments": kernels.given_shipments,
    "given_policy": kernels.given_policy,
    "books": kernels.books,
    "derivatives": partial(kernels.derivatives, names=list(PARAMETERS)),
}


@pytest.mark.parametrize("model", MODEL_NAMES)
@pytest.mark.parametrize("name", KERNELS)
def test_every_kernel_lowers_for_cuda(name, model):
    kernel, names = KERNELS[name](model_named(model)), (*PARAMETERS, *Policy._fields)
    rows = jax.ShapeDtypeStruct((len(names), compiled.block_size("gpu")), "float64")

    def program(count, rows):  # flat, since export cannot name a block
        return kernel.traceable("gpu")(count, compiled.Block(names, rows)).rows

    with compiled.own_settings():
        exported = jax.export.export(jax.jit(program), platforms=["cuda"])(np.int64(1), rows)
    assert exported.platforms == ("cuda",)
    assert "xf32>" not in exported.mlir_module()


def test_together_changes_no_value():
    values = np.array([1.5, -0.0, np.nan, np.inf, -np.inf, -1e300])
    with jax.enable_x64(True):
        first, second = jax.jit(together)((values, -values))
    np.testing.assert_array_equal(first, values)
    np.testing.assert_array_equal(second, -values)


def test_a_compiler_that_knows_no_tuning_option_still_solves(monkeypatch):
    values = draws.near(3)
    expected = batch.policy_profit(values, [0.2], [5], model="balanced")
    monkeypatch.setattr(compiled, "_CPU_OPTIONS", {"xla_no_such_option": 1})
    monkeypatch.setattr(compiled, "_programs", {})
    np.testing.assert_allclose(batch.policy_profit(values, [0.2], [5], model="balanced"), expected)


@pytest.mark.skipif(sys.platform != "linux", reason="needs XDG_CACHE_HOME and Unix permissions")
def test_the_cache_is_private_or_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    folder = cache._private_folder()
    assert folder.is_relative_to(tmp_path)
    assert folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o777)
    assert cache._private_folder() is None
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    assert cache._private_folder() is None
