"""An own model's programs as a GPU would get them: they lower for CUDA, and fit its memory."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv
from jaxinv.own.search import programs
from tests.compiling import assert_fits_a_gpu

NODES = np.linspace(0, 1, 500)
# Each lane of this one holds arrays, and a switch for each node.
INTEGRAL = jaxinv.Model(
    parameters={"rate": jaxinv.Parameter()},
    decisions={"x": jaxinv.Real(0, 9), "y": jaxinv.Real(0, 2), "n": jaxinv.Whole(1, 3)},
    profit=lambda x, p: jnp.minimum(jnp.exp(-NODES * x.x * p.rate) / x.n, x.y).sum(),
)
# The rows that each program takes beside the givens, for two real decisions.
ROWS = {"explore": 5, "look_out": 5, "differentiate": 3, "differentiate_twice": 4}


@pytest.mark.parametrize("name", ROWS)
def test_a_program_lowers_for_cuda_and_needs_under_a_gigabyte(name):
    formulas = INTEGRAL._solver("integral").formulas
    program = programs.OwnProgram(getattr(programs, name), formulas).traceable("gpu")
    shape = (formulas.given_count + ROWS[name], programs.tile_size(formulas, "gpu"))
    one = np.int64(1)
    assert_fits_a_gpu(
        program, one, jax.ShapeDtypeStruct(shape, "float64"), programs.Effort(one, one)
    )
