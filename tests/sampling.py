"""Specs built in memory, for tests of the designs and of the analysis."""

import numpy as np

from jaxinv.model.parameters import CHAIN_PARAMETERS, RETAILER_PARAMETERS
from jaxinv.spec.resolved import Distribution, Factor, Spec, Sweep


def example_spec(design, factors, **sweep):
    return Spec(
        model="paper_tables",
        retailer_names=("r1", "r2"),
        chain_values={each.name: float(each.example[0]) for each in CHAIN_PARAMETERS},
        retailer_values={each.name: each.example for each in RETAILER_PARAMETERS},
        sweep=Sweep(design, tuple(factors), **sweep),
    )


def drawn(name, kind="uniform", **arguments):
    return Factor(
        name, "setup_cost", values=Distribution(kind, arguments or {"low": 0.0, "high": 1.0})
    )


def matrix(design, start=0, stop=None):
    rows = design.rows(start, design.size if stop is None else stop)
    return np.column_stack(list(rows.factors.values()))
