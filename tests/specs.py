"""Helpers for the tests of specs and tables."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxinv import InputError, JaxinvWarning, load_spec
from jaxinv.sweep.designs.build import build_design

EXAMPLE = Path(__file__).parent.parent / "sweeps/example1.toml"
EXAMPLE_TEXT = EXAMPLE.read_text(encoding="utf-8")
EXAMPLE_DATA = tomllib.loads(EXAMPLE_TEXT)
SHOPS = pd.DataFrame(
    [
        ["Quay", 2100, 15, 60, 0.02, 0.03, 0.005, 0.5, 0.01, 0.1],
        ["Mill", 1450, 12, 45, 0.01, 0.05, 0.005, 0.6, 0.01, 0.1],
        ["Park", 1230, 10, 90, 0.04, 0.03, 0.01, 0.9, 0.02, 0.15],
    ],
    columns=list(EXAMPLE_DATA["retailers"][0]),
)


def refusal(path, **keywords):
    """The message with which a spec is refused."""
    with pytest.raises(InputError) as caught:
        load_spec(path, **keywords)
    return str(caught.value)


def warned(path, **keywords):
    """A spec, and the one warning with which it is read."""
    with pytest.warns(JaxinvWarning) as caught:
        spec = load_spec(path, **keywords)
    (warning,) = caught
    return spec, str(warning.message)


def shops(spec):
    """A spec's retailers as rows, to compare with those of a table such as SHOPS."""
    return [
        list(row) for row in zip(spec.retailer_names, *spec.retailer_values.values(), strict=True)
    ]


def table_columns(spec, workdir=None):
    """A table design's factors and labels as lists, with None for NaN."""
    design = build_design(spec, workdir)
    rows = design.rows(0, design.size)
    factors = {
        name: [None if np.isnan(value) else value for value in values.tolist()]
        for name, values in rows.factors.items()
    }
    return factors | {name: labels.to_pylist() for name, labels in rows.labels.items()}
