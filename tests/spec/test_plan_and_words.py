"""Today's plan, the title and the units: how a spec gives them, and how they are inherited."""

import numpy as np
import pandas as pd
import pytest

from jaxinv import InputError, load_spec
from jaxinv.spec.words import Words
from tests.specs import EXAMPLE, SHOPS, refusal

PLANNED = SHOPS.assign(**{"Plan Shipments": [2, 1, 1], "Plan Cycle Time": [0.5, 1, 1]})
BY_NAME = "[plan]\nshipments = { r2 = 9, R1 = 13 }\ncycle_time = 0.25\n"


def test_one_number_serves_all_retailers_and_a_table_goes_by_name(write_spec):
    assert load_spec(write_spec(BY_NAME)).plan == {"shipments": (13, 9), "cycle_time": (0.25, 0.25)}
    assert load_spec(EXAMPLE).plan is None


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}])
def test_the_retailers_table_may_hold_the_plan(shops_spec, style):
    spec = load_spec(shops_spec(PLANNED.to_csv(index=False, **style)))
    assert spec.plan == {"shipments": (2, 1, 1), "cycle_time": (0.5, 1, 1)}
    assert spec == load_spec(EXAMPLE, retailers=PLANNED)
    assert spec.retailer_values == load_spec(EXAMPLE, retailers=SHOPS).retailer_values


def test_a_column_and_a_key_complete_each_other_but_may_not_compete(shops_spec):
    table = PLANNED.drop(columns="Plan Cycle Time").to_csv(index=False)
    assert load_spec(shops_spec(table, "[plan]\ncycle_time = 2")).plan["cycle_time"] == (2, 2, 2)
    assert "plan.cycle_time: is missing." in refusal(shops_spec(table))
    assert "Give it once" in refusal(shops_spec(table, "[plan]\ncycle_time = 2\nshipments = 1"))


@pytest.mark.parametrize(
    ("keys", "shipments"),
    [
        ({}, (2, 1, 1)),
        ({"plan": {"shipments": {"Mill": 4}}}, (2, 4, 1)),
        ({"plan": {"shipments": np.int64(3)}}, (3, 3, 3)),
        ({"plan": {"shipments": np.array([5, 6, 7])}}, (5, 6, 7)),
        ({"plan": {"shipments": pd.Series({"Park": 7, "Quay": 5, "Mill": 6})}}, (5, 6, 7)),
        ({"retailers": [{"name": "Park", "demand": 5}]}, (2, 1, 1)),
        ({"retailers": SHOPS[::-1].assign(plan_shipments=[7, 8, 9], plan_cycle_time=1)}, (7, 8, 9)),
        ({"plan": False}, None),
    ],
)
def test_a_plan_is_inherited_and_changed_like_the_base_case(shops_spec, keys, shipments):
    parent = shops_spec(PLANNED.to_csv(index=False))
    for spec in (load_spec({"extends": parent, **keys}), load_spec(parent).replace(**keys)):
        assert (spec.plan and spec.plan["shipments"]) == shipments


def test_other_retailers_keep_only_what_still_applies(write_spec):
    parent = write_spec(BY_NAME)
    assert "plan.shipments: is missing." in refusal({"extends": parent, "retailers": SHOPS})
    mended = load_spec({"extends": parent, "retailers": SHOPS, "plan": {"shipments": 1}})
    assert mended.plan == {"shipments": (1, 1, 1), "cycle_time": (0.25,) * 3}
    assert load_spec(parent).replace(plan=None).plan is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("shipments = 1.5\ncycle_time = 1", "plan.shipments: must be a whole number from 1 to"),
        ("shipments = 1\ncycle_time = { r1 = 1, r2 = 0 }", "plan.cycle_time.r2: must be a finite"),
        ("shipments = true\ncycle_time = 1", "must be a number, not true"),
        ("shipments = [1, 2]\ncycle_time = 1", "or a table by name"),
        ("shipments = { r1 = 1 }\ncycle_time = 1", "is missing for ['r2']"),
        ("shipments = { r1 = 1, r22 = 1 }\ncycle_time = 1", "Did you mean 'r2'?"),
        ("shipments = { r1 = 1, R1 = 2, r2 = 1 }\ncycle_time = 1", "a second time"),
        ("shipment = 1\ncycle_time = 1", "Did you mean 'shipments'?"),
        ("[chain]\nshipments = 1", "It belongs in [plan]"),
        ("[units]\ntime = 1", "units.time: must be text"),
        ('[units]\nmoney = "a\\nb"', "line break"),
    ],
)
def test_a_wrong_key_is_named(write_spec, keys, message):
    assert message in refusal(write_spec(f"[plan]\n{keys}"))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (PLANNED.assign(**{"Plan Shipments": [2, 1.5, 1]}), "row 3, column 'Plan Shipments'"),
        (PLANNED.assign(**{"Plan Cycle Time": [1, 1, None]}), "is empty"),
        (SHOPS.assign(Shipments=1), "call it plan_shipments"),
    ],
)
def test_a_wrong_cell_is_named(shops_spec, table, message):
    assert message in refusal(shops_spec(table.to_csv(index=False)))


def test_words_are_inherited_one_by_one(write_spec):
    parent = write_spec('title = "Salad"\n[units]\ntime = "day"\nmoney = "€"')
    spec = load_spec({"extends": parent, "units": {"money": "£", "quantity": "box"}})
    assert spec.words == Words("Salad", "day", "£", "box")
    assert spec.replace(chain={"S": 1}).words == spec.words
    assert spec.replace(title=None, units={"time": "h"}).words == Words("", "h", "£", "box")
    with pytest.raises(InputError, match="Did you mean 'money'"):
        spec.replace(units={"mony": "€"})


def test_words_make_phrases_with_units_and_without():
    words, bare = Words("", "day", "€", "bowl"), Words()
    assert (words.money_rate, words.quantity_rate) == ("€ per day", "bowls per day")
    assert [words.duration("1"), words.duration("0.5")] == ["1 day", "0.5 days"]
    assert (bare.money_rate, bare.quantities, bare.duration("2")) == ("per unit time", "units", "2")
    plurals = [Words(quantity=unit).quantities for unit in ("box", "tray", "loaf", "kg", "pots")]
    assert plurals == ["boxes", "trays", "loaves", "kg", "pots"]
