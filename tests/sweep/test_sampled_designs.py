import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.stats import qmc

from jaxinv import JaxinvError, load_spec
from jaxinv.spec.resolved import SAMPLED_DESIGNS, Distribution, scenario_count
from jaxinv.sweep.designs.build import build_design
from jaxinv.sweep.designs.distributions import quantiles
from jaxinv.sweep.designs.points import EDGE, LatinHypercubePoints, SobolPoints
from tests.sampling import drawn, example_spec, inputs, matrix

EVERY_KIND = [
    drawn("a"),
    drawn("b", "loguniform", low=0.01, high=0.3),
    drawn("c", "normal", mean=5, sd=2, low=1),
    drawn("d", "lognormal", mean=5, sd=2),
    drawn("e", "triangular", low=0.7, mode=1, high=1.6),
    drawn("f", "beta", a=2, b=5, low=0.01, high=0.15),
]
CORRELATION = (("a", "d", 0.6), ("f", "d", -0.4))


def design_of(kind, samples=64, **sweep):
    return build_design(example_spec(kind, EVERY_KIND, samples=samples, **sweep))


@pytest.mark.parametrize("kind", SAMPLED_DESIGNS)
@given(cuts=st.lists(st.integers(0, 300), max_size=5))
def test_rows_are_the_same_to_the_bit_however_they_are_cut(kind, cuts):
    extra = {"second_order": True} if kind == "saltelli" else {"correlation": CORRELATION}
    design = design_of(kind, 300, **extra)
    copy = pickle.loads(pickle.dumps(design))
    edges = [0, *sorted(cuts), 300]
    pieces = [matrix(copy, *edges[index : index + 2]) for index in reversed(range(len(cuts) + 1))]
    np.testing.assert_array_equal(np.concatenate(pieces[::-1]), matrix(design, 0, 300))


@pytest.mark.parametrize("kind", ["random", "sobol", "saltelli"])
def test_more_samples_keep_the_earlier_rows(kind):
    few = matrix(design_of(kind, 32))
    np.testing.assert_array_equal(matrix(design_of(kind, 128))[: len(few)], few)


@pytest.mark.parametrize("kind", SAMPLED_DESIGNS)
def test_the_seed_decides_the_rows_and_zero_is_a_seed(kind):
    rows = matrix(design_of(kind, seed=0))
    np.testing.assert_array_equal(matrix(design_of(kind, seed=0)), rows)
    assert not np.isin(matrix(design_of(kind, seed=1)), rows).any()


@pytest.mark.parametrize("kind", SAMPLED_DESIGNS)
def test_the_last_rows_of_the_largest_design_come_at_once(kind):
    design = design_of(kind, 2**30)
    rows = matrix(design, design.size - 100, design.size)
    assert np.isfinite(rows).all()
    np.testing.assert_array_equal(matrix(design, design.size - 1, design.size), rows[-1:])


@pytest.mark.parametrize("start", [0, 1, 1023, 2**22 - 5])
def test_sobol_points_are_scipys(start):
    engine = qmc.Sobol(7, rng=np.random.default_rng(3))
    if start:
        engine.fast_forward(start)
    np.testing.assert_array_equal(
        SobolPoints(7, 3).between(start, start + 64).T - 2.0**-31, engine.random(64)
    )


def test_the_last_sobol_points_are_still_balanced():
    points = SobolPoints(4, 0).between(2**30 - 1024, 2**30)
    assert (np.sort((points * 1024).astype(int)) == np.arange(1024)).all()


def test_a_scipy_that_builds_sobol_points_another_way_is_noticed(monkeypatch):
    monkeypatch.setattr(qmc.Sobol, "random", lambda engine, n: np.zeros((n, engine.d)))
    with pytest.raises(JaxinvError, match="version of SciPy"):
        SobolPoints(2, 0)


@given(st.integers(1, 3000), st.integers(0, 2**63 - 1), st.integers(50, 500))
def test_a_latin_hypercube_drawn_in_chunks_fills_every_stratum_once(count, seed, chunk):
    source = LatinHypercubePoints(3, seed, count)
    chunks = [source.between(at, min(at + chunk, count)) for at in range(0, count, chunk)]
    assert (np.sort((np.hstack(chunks) * count).astype(int)) == np.arange(count)).all()


@pytest.mark.parametrize("kind", ["random", "latin_hypercube", "sobol"])
def test_factors_are_uniform_and_independent_of_each_other(kind):
    spec = example_spec(kind, [drawn(name) for name in "abcd"], samples=20_000)
    columns = inputs(spec)
    for one in range(4):
        for other in range(one):
            cells, _, _ = np.histogram2d(columns[one], columns[other], 12, [(0, 1)] * 2)
            assert stats.chisquare(cells.ravel()).pvalue > 1e-3


def test_a_latin_hypercubes_strata_come_in_no_order():
    (column,) = LatinHypercubePoints(1, 0, 10**12).between(0, 20_000)
    assert stats.kstest(column, "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(column[1:], column[:-1])[0, 1]) < 0.03


@pytest.mark.parametrize("kind", ["random", "latin_hypercube", "sobol"])
def test_rank_correlations_are_met_and_the_distributions_kept(kind):
    rows = matrix(design_of(kind, 2**16, correlation=CORRELATION))
    expected = np.eye(6)
    expected[0, 3] = expected[3, 0] = 0.6
    expected[5, 3] = expected[3, 5] = -0.4
    np.testing.assert_allclose(stats.spearmanr(rows).statistic, expected, atol=0.012)
    assert stats.kstest(rows[:, 5], stats.beta(2, 5, 0.01, 0.14).cdf).pvalue > 1e-3


def test_perfect_correlations_can_be_sampled():
    pairs = (("a", "b", 1.0), ("a", "c", -1.0), ("b", "c", -1.0))
    a, b, c = inputs(example_spec("random", map(drawn, "abc"), samples=100, correlation=pairs))
    np.testing.assert_allclose([b, 1 - c], [a, a], atol=1e-5)


@pytest.mark.parametrize("second_order", [False, True])
def test_each_saltelli_row_swaps_one_factor_between_two_draws(second_order):
    spec = example_spec("saltelli", EVERY_KIND, samples=8, second_order=second_order)
    rows = matrix(build_design(spec))
    assert len(rows) == scenario_count(spec)
    for a, *mixed, b in rows.reshape(8, -1, 6):
        assert (a != b).all()
        swaps = [np.where(np.eye(6), b, a), np.where(np.eye(6), a, b)]
        np.testing.assert_array_equal(mixed, np.vstack(swaps[: 1 + second_order]))


def truncated(frozen, low, high):
    below, above = frozen.cdf(low), frozen.cdf(high)
    return lambda shares: frozen.ppf(below + shares * (above - below))


LOGNORMAL = stats.lognorm(np.sqrt(np.log(1.25)), scale=4 / np.sqrt(1.25))
CASES = [
    ("uniform", {"low": 2, "high": 5}, stats.uniform(2, 3).ppf),
    ("loguniform", {"low": 0.01, "high": 0.3}, stats.loguniform(0.01, 0.3).ppf),
    ("normal", {"mean": 20, "sd": 2}, stats.norm(20, 2).ppf),
    ("normal", {"mean": 1, "sd": 2, "low": 0}, stats.truncnorm(-0.5, np.inf, 1, 2).ppf),
    ("normal", {"mean": 9, "sd": 1, "high": 8}, stats.truncnorm(-np.inf, -1, 9, 1).ppf),
    ("normal", {"mean": 0, "sd": 1, "low": 50, "high": 51}, stats.truncnorm(50, 51).ppf),
    ("lognormal", {"mean": 4, "sd": 2}, LOGNORMAL.ppf),
    ("lognormal", {"mean": 4, "sd": 2, "low": 0, "high": 3}, truncated(LOGNORMAL, 0, 3)),
    ("lognormal", {"mean": 4, "sd": 2, "low": 5, "high": 9}, truncated(LOGNORMAL, 5, 9)),
    *(
        ("triangular", {"low": 1, "mode": 1 + 2 * c, "high": 3}, stats.triang(c, 1, 2).ppf)
        for c in (0, 0.25, 1)
    ),
    *(
        ("beta", {"a": a, "b": b, "low": 1, "high": 3}, stats.beta(a, b, 1, 2).ppf)
        for a, b in [(2, 5), (0.5, 0.5), (0.1, 3), (0.02, 0.02), (900, 2)]
    ),
]


@pytest.mark.parametrize(("kind", "arguments", "reference"), CASES)
def test_quantiles_are_scipys_and_stay_in_range_at_the_edges(kind, arguments, reference):
    distribution = Distribution(kind, arguments)
    shares = np.r_[1e-6, np.random.default_rng(0).random(300), 1 - 1e-6]
    np.testing.assert_allclose(quantiles(distribution, shares), reference(shares), rtol=1e-9)
    least, most = quantiles(distribution, np.array([EDGE, 1 - EDGE]))
    assert arguments.get("low", -1e9) <= least < most <= arguments.get("high", 1e9)


def test_a_spec_means_what_it_says(write_spec):
    """Log-uniform bounds are values, a lognormal's moments are the value's, relative multiplies."""
    spec = write_spec("""
        [sweep]
        design = "sobol"
        samples = 16384
        [sweep.vary]
        product_deterioration = { dist = "loguniform", low = 0.01, high = 1 }
        setup_cost = { dist = "lognormal", mean = 500, sd = 200 }
        demand_at_r2 = { dist = "uniform", low = 0.5, high = 1, relative = true }
        holding_cost = { dist = "uniform", low = 0.5, high = 1, relative = true }
    """)
    decay, setup, demand, scale = inputs(load_spec(spec))
    np.testing.assert_allclose(np.quantile(decay, [0, 0.5, 1]), [0.01, 0.1, 1], rtol=1e-3)
    np.testing.assert_allclose([setup.mean(), setup.std()], [500, 200], rtol=3e-3)
    np.testing.assert_allclose([demand.mean(), scale.mean()], [1125, 0.75], rtol=1e-4)
