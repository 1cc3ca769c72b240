import itertools
import pickle
import tracemalloc

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from jaxinv import load_spec
from jaxinv.spec.resolved import scenario_count
from jaxinv.sweep.designs.build import build_design
from tests.sampling import example_spec, listed, matrix

shapes = st.lists(st.integers(1, 5), min_size=1, max_size=4)


def axes(shape):
    return [[10.0 * axis + step for step in range(steps)] for axis, steps in enumerate(shape)]


def design_over(kind, shape):
    factors = [listed(f"x{axis}", *values) for axis, values in enumerate(axes(shape))]
    spec = example_spec(kind, factors)
    design = pickle.loads(pickle.dumps(build_design(spec)))
    assert design.size == scenario_count(spec)
    return design


def some_range(data, size):
    start = data.draw(st.integers(0, size))
    return start, data.draw(st.integers(start, size))


@given(shapes, st.data())
def test_any_range_of_a_grid_is_that_of_the_cartesian_product(shape, data):
    design = design_over("grid", shape)
    start, stop = some_range(data, design.size)
    product = np.array(list(itertools.product(*axes(shape))))
    np.testing.assert_array_equal(matrix(design, start, stop), product[start:stop])


@given(shapes, st.data())
def test_any_range_of_one_at_a_time_moves_one_named_factor(shape, data):
    design = design_over("one_at_a_time", shape)
    start, stop = some_range(data, design.size)
    expected, labels = np.full((design.size, len(shape)), 500.0), [None]
    for axis, values in enumerate(axes(shape)):
        for value in values:
            expected[len(labels), axis] = value
            labels.append(f"x{axis}")
    np.testing.assert_array_equal(matrix(design, start, stop), expected[start:stop])
    assert design.rows(start, stop).labels["factor"].to_pylist() == labels[start:stop]


def test_a_spec_with_no_sweep_is_one_scenario(write_spec):
    design = build_design(load_spec(write_spec()))
    assert (design.size, design.rows(0, 1).factors) == (1, {})


def test_a_resting_factor_shows_its_base_value_or_nan_if_the_retailers_differ(write_spec):
    spec = write_spec("""
        [sweep]
        design = "one_at_a_time"
        [sweep.vary]
        demand = [1000]
        holding_cost = { values = [2], relative = true }
        order_cost_at_r2 = { values = [3], relative = true }
    """)
    np.testing.assert_array_equal(
        matrix(build_design(load_spec(spec))),
        [[np.nan, 1, 150], [1000, 1, 150], [np.nan, 2, 150], [np.nan, 1, 450]],
    )


def test_the_end_of_a_trillion_row_grid_builds_no_axis(write_spec):
    spec = load_spec(
        write_spec("""
            [sweep.vary]
            setup_cost = { from = 1, to = 10_000_000, steps = 10_000_000 }
            material_order_cost = { from = 1, to = 1000, steps = 100_000, log = true }
        """)
    )
    tracemalloc.start()
    rows = matrix(build_design(spec), 10**12 - 2, 10**12)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    np.testing.assert_allclose(rows, [[1e7, 1000 ** (99_998 / 99_999)], [1e7, 1000]], rtol=1e-14)
    assert peak < 100_000
