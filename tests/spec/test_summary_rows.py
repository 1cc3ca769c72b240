"""Rows that add up or average others, and honest rows that only seem to."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxinv import load_spec
from tests.specs import EXAMPLE, SHOPS, refusal, warned

NUMBERS = SHOPS.set_index("name")
WEIGHTED = NUMBERS.mul(NUMBERS["demand"], axis=0).sum() / NUMBERS["demand"].sum()
SUMMARIES = {
    "sum": NUMBERS.sum(),
    "mean": NUMBERS.mean(),
    "rounded mean": NUMBERS.mean().round(3),
    "sum and means": {**NUMBERS.mean(), "demand": NUMBERS["demand"].sum()},
    "sum and weighted means": {**WEIGHTED, "demand": NUMBERS["demand"].sum()},
    "sum of some": NUMBERS.loc[["Quay", "Park"]].sum(),
    "stale sum": {**NUMBERS.sum(), "demand": 4700},
}


def with_rows(frame, **rows):
    return pd.concat([frame, pd.DataFrame(map(dict, rows.values()), list(rows))]).rename_axis(
        "name"
    )


@pytest.mark.parametrize("row", SUMMARIES.values(), ids=SUMMARIES)
def test_a_summary_is_no_retailer_whatever_it_is_called(row):
    table = with_rows(NUMBERS, Kaikki=row)
    assert refusal(EXAMPLE, retailers=table).startswith("the retailers' DataFrame, row 4: 'Kaikki'")
    assert "row 1: 'Kaikki'" in refusal(EXAMPLE, retailers=table[::-1])


def test_each_of_several_summaries_is_named():
    table = with_rows(NUMBERS, A=NUMBERS.sum(), B=NUMBERS.mean(), C=NUMBERS.min())
    message = refusal(EXAMPLE, retailers=table)
    assert "row 4: 'A' adds up" in message
    assert "row 5: 'B' averages" in message


def test_subtotals_and_their_total_are_refused():
    south = (NUMBERS[:2] * [1.3, 1, 0.8, 1, 2, 1, 1.5, 1, 1]).rename(index="South {}".format)
    table = pd.concat([with_rows(NUMBERS, N=NUMBERS.sum()), with_rows(south, S=south.sum())])
    message = refusal(EXAMPLE, retailers=with_rows(table, All=NUMBERS.sum() + south.sum()))
    assert "3 problems" in message
    assert all(f"{row} adds up" in message for row in ("4: 'N'", "7: 'S'", "8: 'All'"))


def alike(demands):
    names = pd.Index([f"s{at}" for at in range(len(demands))], name="name")
    return NUMBERS.iloc[[0] * len(demands)].set_axis(names).assign(demand=demands)


HONEST = {
    "100, 200, 300": alike([100, 200, 300]),
    "100, 300, 200": alike([100, 300, 200]),
    "2000, 1500, 3500": alike([2000, 1500, 3500]),
    "all the same": alike([500] * 5),
    "each a multiple of the first": alike([100] * 6).mul(np.arange(1, 7), axis=0),
    "Total Foods": with_rows(NUMBERS, **{"Total Foods": {**NUMBERS.iloc[0], "demand": 4780}}),
    "a filling station": NUMBERS.rename(index={"Park": "Total"}),
    "Media": NUMBERS.rename(index={"Park": "Media"}),
}


@pytest.mark.parametrize("table", HONEST.values(), ids=HONEST)
def test_honest_retailers_are_read_without_a_word(table):
    assert load_spec(EXAMPLE, retailers=table).retailer_names == tuple(table.index)


def test_a_doubtful_retailer_gets_a_warning_and_its_name_may_settle_it():
    table = alike([1234, 2871, 955, 5060])
    assert "row 4: 's3' is solved as a retailer" in warned(EXAMPLE, retailers=table)[1]
    assert "adds up" in refusal(EXAMPLE, retailers=table.rename(index={"s3": "Gesamt:"}))


@given(st.integers(0, 2**32), st.integers(2, 30), st.sampled_from(["sum", "mean"]))
def test_random_retailers_are_read_and_their_summary_is_not(seed, count, summary):
    shares = np.random.default_rng(seed).uniform(0.01, 0.2, (count, NUMBERS.shape[1])).round(4)
    table = alike([1] * count).mul(0).add(shares * NUMBERS.iloc[0].to_numpy())
    assert len(load_spec(EXAMPLE, retailers=table).retailer_names) == count
    message = refusal(EXAMPLE, retailers=with_rows(table, X=table.agg(summary)))
    assert f"row {count + 1}: 'X'" in message


def scenarios(rows):
    return pd.DataFrame(rows, columns=["S", "u", "P"][: len(rows[0])])


@pytest.mark.parametrize("summary", ["sum", "mean"])
def test_a_summary_among_scenarios_gets_a_warning(summary):
    table = scenarios([(420, 2.2), (650, 8.5), (910, 4.9)])
    table.loc[3] = table.agg(summary)
    spec, warning = warned(EXAMPLE, table=table)
    assert spec.sweep.table.rows == 4
    assert "row 4: it is run as a scenario" in warning


def test_a_name_settles_what_two_scenarios_leave_open():
    table = scenarios([(400, 2), (600, 4), (500, 3)])
    load_spec(EXAMPLE, table=table.assign(case=["low", "high", "base"]), keep=["case"])
    table = table.assign(case=["low", "high", "Mittelwert"])
    assert "'Mittelwert' is run as a scenario" in warned(EXAMPLE, table=table, keep=["case"])[1]


def test_the_mean_of_a_long_table_is_found(monkeypatch):
    monkeypatch.setattr("jaxinv.spec.tables.cells._BLOCK_CELLS", 6000)
    table = scenarios(np.random.default_rng(0).integers(1, 900, (25_000, 2)))
    load_spec(EXAMPLE, table=table)
    table = pd.concat([table, table.mean().to_frame().T])
    assert "row 25001" in warned(EXAMPLE, table=table)[1]


GRID = [*itertools.product(np.linspace(1, 7, 7) / 7, np.linspace(3, 9, 9) / 11)]
DESIGNS = {
    "a ramp": [(125, 0.25, 3125), (250, 0.5, 6250), (375, 0.75, 9375)],
    "a grid": GRID,
    "a grid with its centre first": [GRID[31], *GRID[:31], *GRID[32:]],
    "doublings": [*itertools.product(2.0 ** np.arange(4) / 3, [125, 250, 375])],
    "swings": [(512, 3.25), (412, 3.25), (612, 3.25), (512, 2.15), (512, 4.35)],
    "each alone and both": [(137, 0), (0, 2.37), (137, 2.37)],
}


@pytest.mark.parametrize("rows", DESIGNS.values(), ids=DESIGNS)
def test_designed_scenarios_get_no_warning(rows):
    assert load_spec(EXAMPLE, table=scenarios(rows)).sweep.table.rows == len(rows)
