"""Other authors' models, and the paper's own, typed as a user would type them."""

import json

import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv
from jaxinv import Parameter, Real, Whole
from tests.conftest import ROOT
from tests.own.typed_paper import MODEL
from tests.solving import inputs, profit_scale, read_channels

PUBLISHED = json.loads((ROOT / "tests/data/published.json").read_text(encoding="utf-8"))


def yang_2020(_):
    def rates(x, p):
        return p.D0 - p.beta * x.theta, p.h + p.c * x.theta + p.h0 * (1 - x.theta) ** p.alpha

    def cost(x, p):
        demand, holding = rates(x, p)
        exact = ((jnp.exp(x.theta * x.T) - 1) / x.theta - x.T) / (x.theta * x.T)
        return p.A / x.T + holding * demand * jnp.where(p.taylor > 0, x.T / 2, exact)

    def outputs(x, p):
        demand, holding = rates(x, p)
        return {"Q": jnp.sqrt(2 * p.A * demand / holding), "TC": cost(x, p)}

    return {"theta": Real(0, 1), "T": Real(0, 100)}, cost, outputs


def eoq_backorders(_):
    def cost(x, p):
        return p.h * x.Q * (1 - x.x) ** 2 / 2 + p.p * x.Q * x.x**2 / 2 + p.K * p.d / x.Q

    return {"Q": Real(0, 1e6), "x": Real(0, 1)}, cost, lambda x, p: {"g": cost(x, p)}


def all_units_discount(lists):
    def cost(x, p):
        price = jnp.select([each <= x.Q for each in lists["breaks"][::-1]], lists["unit"][::-1])
        return price * p.d + p.K * p.d / x.Q + p.i * price * x.Q / 2

    return {"Q": Real(0, 1e6)}, cost, lambda x, p: {"g": cost(x, p)}


def joint_replenishment(lists):
    def cost(x, p):
        counts = jnp.array([x.m1, x.m2, x.m3])
        holding = (lists["h"] * counts * lists["d"]).sum()
        return (p.K + (lists["k"] / counts).sum()) / x.T + x.T / 2 * holding

    counts = dict.fromkeys(["m1", "m2", "m3"], Whole(1, 46))  # nearly the most combinations allowed
    return {"T": Real(0, 100), **counts}, cost, lambda x, p: {"g": cost(x, p)}


@pytest.mark.parametrize("entry", PUBLISHED, ids=lambda entry: entry["id"])
def test_every_published_row_to_its_printed_digits(entry):
    given, rows = entry["inputs"], entry["rows"]
    lists = {name: np.array(value) for name, value in given.items() if np.ndim(value)}
    values = {
        name: [float(row["inputs"].get(name, value)) for row in rows]
        for name, value in given.items()
        if name not in lists
    }
    decisions, cost, outputs = globals()[entry["id"]](lists)
    model = jaxinv.Model(
        parameters=dict.fromkeys(values, Parameter()),
        decisions=decisions,
        profit=lambda x, p: -cost(x, p),
        outputs=outputs,
    )
    best = jaxinv.solve(values, model=model)
    for at, row in enumerate(rows):
        found = {
            name: f"{getattr(best, name)[at]:.{len(printed.partition('.')[2])}f}"
            for name, printed in row["printed"].items()
        }
        assert found == row["printed"], row["inputs"]


def test_the_papers_equations_give_the_high_precision_optima_and_their_derivatives():
    table, values = read_channels(
        "optima.csv",
        lambda table: (
            (table["model"] == "paper_equations")
            & table["family"].isin(["near", "wide", "two_peaks"])
            & (table["shipments"] <= 60)
        ),
    )
    assert len(table) > 90
    best = jaxinv.solve(*inputs(values), model=MODEL)
    np.testing.assert_array_equal(best.shipments[:, 0], table["shipments"])
    errors = (best.joint_profit - table["joint_profit"]) / profit_scale(values, best.joint_profit)
    np.testing.assert_allclose(errors, 0, atol=1e-9)
    np.testing.assert_array_equal(best.status == "at_bound", table["status"] == "at_capacity")

    names = [column.removeprefix("d_joint_profit_d_") for column in table if column[:2] == "d_"]
    slopes = MODEL._solver("typed").solve(values, derivatives=names).derivatives
    for name in names:  # as typed, the formulas lose up to ten digits to a slow decay
        np.testing.assert_allclose(slopes[name][:, 0], table[f"d_joint_profit_d_{name}"], rtol=1e-5)
