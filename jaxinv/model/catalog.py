"""The models by name, and when to pick each."""

from jaxinv.errors import InputError, did_you_mean

MODELS = {
    "paper_tables": "to reproduce the paper's tables",
    "paper_equations": "to use the paper's equations as it derives them",
    "balanced": "to plan a real chain",
}
PLANNING_MODEL = "balanced"
MODEL_ADVICE = "Pick " + "; ".join(f"{name!r} {use}" for name, use in MODELS.items()) + "."

MAX_SHIPMENTS = 10_000
MAX_RETAILERS = 10_000


def check_model(name: object) -> str:
    """Return `name` if it is a model's. There is no default, since the models' policies differ."""
    if name is None:
        raise InputError(f"A model is required, since they give different policies. {MODEL_ADVICE}")
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(f"Unknown model {name!r}.{did_you_mean(str(name), MODELS)} {MODEL_ADVICE}")
    return name
