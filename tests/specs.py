"""Helpers for the tests of specs and tables."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from jaxinv import InputError, load_spec
from jaxinv.sweep.designs.build import build_design

EXAMPLE = Path(__file__).parent.parent / "sweeps/example1.toml"
EXAMPLE_TEXT = EXAMPLE.read_text(encoding="utf-8")
EXAMPLE_DATA = tomllib.loads(EXAMPLE_TEXT)


def refusal(path, **keywords):
    """The message with which a spec is refused."""
    with pytest.raises(InputError) as caught:
        load_spec(path, **keywords)
    return str(caught.value)


def table_columns(spec, workdir=None):
    """A table design's factors and labels as lists, with None for NaN."""
    design = build_design(spec, workdir)
    rows = design.rows(0, design.size)
    factors = {
        name: [None if np.isnan(value) else value for value in values.tolist()]
        for name, values in rows.factors.items()
    }
    return factors | {name: labels.to_pylist() for name, labels in rows.labels.items()}
