import itertools
import math
import time
from collections import Counter
from unittest import mock

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxinv.analysis.analyze import analyze
from jaxinv.analysis.measures import order_statistics, policies, streams
from jaxinv.analysis.measures.risk import summarize
from tests.sampling import drawn, example_spec, store_run

PERCENTILES = [1, 5, 25, 50, 75, 95, 99]
rng = np.random.default_rng


def random_spec(samples, **options):
    return example_spec("random", [drawn("x")], samples=samples, **options)


numbers = st.floats(-1e12, 1e12) | st.sampled_from([0.0, 1.0, math.nextafter(1, 2)])


@given(st.lists(numbers, min_size=1, max_size=200), st.sampled_from([0, 20, 10**6]), st.booleans())
def test_statistics_are_exact_however_little_fits_in_memory(values, held, high_is_bad):
    values = np.array(values)
    batches = np.array_split(values, min(len(values), 3))
    with mock.patch.multiple(order_statistics, _MOST_HELD=held, _BINS=8):
        summary = summarize(lambda: iter(batches), high_is_bad=high_is_bad)
    expected = np.percentile(values, PERCENTILES)
    near = {"abs": 1e-13 * abs(values).max(), "rel": 1e-12}
    assert summary.percentiles == pytest.approx(expected, **near)
    worst = sorted(values, reverse=high_is_bad)[: math.ceil(len(values) / 20)]
    assert summary.worst_mean == pytest.approx(np.mean(worst), **near)
    assert (summary.mean, summary.sd) == pytest.approx((values.mean(), values.std()), **near)
    assert sum(summary.histogram) == len(values)


def test_ranks_among_more_than_fits_take_few_passes_even_with_a_heap_of_ties(monkeypatch):
    monkeypatch.setattr(order_statistics, "_MOST_HELD", 2000)
    values = np.maximum(rng(0).normal(size=200_000), 0)
    read = mock.Mock(side_effect=lambda: iter(np.split(values, 10)))
    ranks = [0, 50_000, 150_000, 199_000]
    found = order_statistics.select(
        read, order_statistics.Bracket(0, values.max(), len(values)), ranks
    )
    assert list(found.values()) == list(np.sort(values)[ranks])
    assert read.call_count <= 3


def test_regrets_null_share_stands_beside_its_statistics(tmp_path):
    profit, regret = rng(0).normal(157_000, 1000, 1000), rng(1).exponential(30, 1000)
    profit[:100] = regret[:250] = np.nan
    run = store_run(tmp_path, random_spec(1000, regret=True), profit, regret=regret, part_size=70)
    analysis = analyze(run)
    risk = analysis.risk.set_index("output")
    assert list(risk["null_share"]) == [0.1, 0.25]
    assert risk.loc["regret", "p95"] == pytest.approx(np.nanpercentile(regret, 95))
    worst = [np.sort(profit[100:])[:45].mean(), np.sort(regret[250:])[-38:].mean()]
    assert list(risk["worst_5_percent_mean"]) == pytest.approx(worst)

    bars = analysis.histograms.query("output == 'regret'")
    counts, edges = np.histogram(regret[250:], 60)
    np.testing.assert_allclose(bars[["left", "scenarios"]].T, [edges[:-1], counts])
    assert set(bars["null_share"]) == {0.25}
    assert analysis.statuses.to_numpy().tolist() == [
        ["optimal", 900, 0.9],
        ["infeasible", 100, 0.1],
    ]
    notes = " ".join(analysis.notes)
    assert "100 of 1,000 scenarios (10%) have no results: 100 infeasible" in notes
    assert "cannot be run in 150 of 1,000 scenarios (15%)" in notes


def test_outputs_that_move_only_by_rounding_are_called_constant(tmp_path):
    noise = np.arange(50) * 1e-11
    run = store_run(tmp_path, random_spec(50, regret=True), 156_860 + noise, regret=noise)
    assert analyze(run).notes[:2] == (
        "joint_profit is constant: 156,860 wherever it is not null.",
        "regret is constant: 0 wherever it is not null.",
    )


def test_policies_are_counted_together_and_for_each_retailer(tmp_path):
    shipments = rng(0).choice([1, 2, 255, 256, 10_000], (3000, 3), p=[0.5, 0.2, 0.1, 0.1, 0.1])
    profit = np.where(np.arange(3000) < 500, np.nan, 1.0)
    spec = random_spec(3000, retailers=3)
    analysis = analyze(store_run(tmp_path, spec, profit, shipments=shipments, part_size=400))
    expected = Counter(map(tuple, shipments[500:].tolist()))
    ranking = sorted(expected.items(), key=lambda item: (-item[1], item[0]))
    assert analysis.policies.to_numpy().tolist() == [[*row, row[1] / 2500] for row in ranking]
    last = analysis.shipments.query("retailer == 'r3'").set_index("shipments")
    assert last["scenarios"].to_dict() == Counter(shipments[500:, 2].tolist())
    assert last["share"].sum() == pytest.approx(1)


def test_with_too_many_policies_to_hold_the_stated_error_bound_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(policies, "_TALLY_BYTES", 2000)
    shipments = rng(0).geometric(0.15, (5000, 2))
    run = store_run(tmp_path, random_spec(5000), np.ones(5000), shipments=shipments, part_size=200)
    analysis = analyze(run)
    (note,) = (note for note in analysis.notes if "too low" in note)
    bound = int(note.partition("up to ")[2].split()[0])
    true = Counter(map(tuple, shipments.tolist()))
    listed = Counter(analysis.policies.set_index("shipments")["scenarios"].to_dict())
    assert all(0 <= count - listed[policy] <= bound for policy, count in true.items())
    assert bound < true[1, 1]


def test_an_interrupt_stops_the_measures_that_are_still_reading(tmp_path, monkeypatch):
    run = store_run(tmp_path, random_spec(4), np.ones(4))
    read_once, deadline = streams.read_batches, time.monotonic() + 30

    def read_on_and_on(results, table, columns):
        if table == "scenarios":
            raise KeyboardInterrupt
        (batch,) = read_once(results, table, columns)
        for start in itertools.count(step=4):
            yield batch.set_column(0, "scenario", pa.array(start + np.arange(8) // 2))
            if time.monotonic() > deadline:
                finished.append(table)
                return

    finished = []
    monkeypatch.setattr(streams, "read_batches", read_on_and_on)
    with pytest.raises(KeyboardInterrupt):
        analyze(run)
    assert not finished
