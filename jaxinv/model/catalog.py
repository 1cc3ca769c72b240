"""The built-in models by name: when to pick each, and what each declares."""

from dataclasses import replace

from jaxinv.errors import InputError, did_you_mean
from jaxinv.model.columns import COST_COLUMNS, RETAILER_RESULTS, SCENARIO_RESULTS
from jaxinv.model.declaration import Decision, Declaration, Term
from jaxinv.model.parameters import (
    CHAIN_PARAMETERS,
    RETAILER_PARAMETERS,
    RULE_NAMES,
    RULE_PARAMETERS,
)
from jaxinv.model.protocol import OwnModel

MODELS = {
    "paper_tables": "to reproduce the paper's tables",
    "paper_equations": "to use the paper's equations as it derives them",
    "balanced": "to plan a real chain with a run for each retailer",
    "shared_run": "to plan one run for all retailers, with any shelf life and calendar",
}
SHARED_MODEL = "shared_run"
PLANNING_MODEL = "balanced"
MODEL_ADVICE = "Pick " + "; ".join(f"{name!r} {use}" for name, use in MODELS.items()) + "."

# Why a feature has no meaning for a user's own model.
NO_SIMULATION = (
    "it plays the paper's stocks through time, and an own model gives only a profit. To play its "
    "policy under a built-in model, give that model, the shipments and the cycle times."
)
NO_SHIPMENT_GRID = (
    "a shipment_grid gives the best cycle time at each shipment count, and an own model is "
    "solved only at its best decisions."
)
# Why a feature has no meaning for shared_run.
NO_SHARED_GRID = (
    "a shipment_grid gives a retailer's best cycle time at each of its shipment counts, and under "
    "shared_run that depends on every other retailer's count."
)
_NO_CHANNEL = (
    "shared_run has no profit for one retailer alone, since all of them share a run, and an own "
    "model is written for one retailer. Build on 'balanced'."
)

MAX_SHIPMENTS = 10_000
MAX_RETAILERS = 10_000


def check_model(name: object) -> str:
    """Return `name` if it is a model's. There is no default, since the models' policies differ."""
    if name is None:
        raise InputError(f"A model is required, since they give different policies. {MODEL_ADVICE}")
    if isinstance(name, OwnModel):
        raise InputError(f"This takes a built-in model's name, not a jaxinv.Model. {MODEL_ADVICE}")
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(f"Unknown model {name!r}.{did_you_mean(str(name), MODELS)} {MODEL_ADVICE}")
    return name


def check_separable(name: object) -> str:
    """Return `name` if it is that of a model whose profit is a sum over independent retailers."""
    if (checked := check_model(name)) == SHARED_MODEL:
        raise InputError(_NO_CHANNEL)
    return checked


def rule_refusal(name: str, declaration: Declaration) -> str:
    """Why this model takes no shelf life or calendar, if `name` is one; else nothing."""
    if name not in RULE_NAMES or name in declaration.parameters:
        return ""
    return (
        f"Only the model {SHARED_MODEL} keeps to a {name}, and {declaration.name} would ignore it. "
        f"Pick {SHARED_MODEL}, or leave it out."
    )


def built_in(name: object) -> Declaration:
    """The declaration of a built-in model, or an error that says which to pick."""
    return _DECLARATIONS[check_model(name)]


def retailer_essentials(declaration: Declaration) -> tuple[str, ...]:
    """The parameters that describe a retailer in full. An extending model's own may come later."""
    return (built_in(PLANNING_MODEL) if declaration.has_line else declaration).per_retailer_names


_DECLARATIONS = {
    name: Declaration(
        name=name,
        chain=CHAIN_PARAMETERS,
        per_retailer=RETAILER_PARAMETERS,
        decisions=(Decision("shipments", (1, MAX_SHIPMENTS)), Decision("cycle_time")),
        outputs=RETAILER_RESULTS[2:],
        key_outputs=("shipment_quantity",),
        totals=SCENARIO_RESULTS[1:],
        costs=COST_COLUMNS,
        terms={
            "shipments": Term("n", "shipment", " a run"),
            "cycle_time": Term("T", "cycle time"),
            "shipment_quantity": Term("q", "shipment quantity"),
        },
        has_line=True,
    )
    for name in MODELS
}
_DECLARATIONS[SHARED_MODEL] = replace(
    _DECLARATIONS[SHARED_MODEL],
    chain=CHAIN_PARAMETERS + RULE_PARAMETERS,
    optional=RULE_NAMES,
    is_coupled=True,
)
