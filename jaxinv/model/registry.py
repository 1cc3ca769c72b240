"""The formulas behind each name in `catalog.MODELS`."""

from jaxinv.model.balanced import BALANCED
from jaxinv.model.catalog import check_model
from jaxinv.model.definition import Model
from jaxinv.model.paper import PAPER_EQUATIONS, PAPER_TABLES

_FORMULAS = {
    "paper_tables": PAPER_TABLES,
    "paper_equations": PAPER_EQUATIONS,
    "balanced": BALANCED,
}


def model_named(name: object) -> Model:
    """The model's formulas, or an error that says which to pick."""
    return _FORMULAS[check_model(name)]
