"""Plain words for a run and for an analysis's tables, in the spec's own units."""

from jaxinv.spec.resolved import Spec
from jaxinv.store.phrases import counted

# The tables of an `Analysis`, in the order in which an export gives them.
TITLES = {
    "variations": "The best policy and the profits as each factor moves alone",
    "swings": "How far each factor moves joint profit",
    "indices": "Sobol' indices, with the half-widths of 95% intervals",
    "interactions": "Second-order Sobol' indices, with the half-widths of 95% intervals",
    "first_order": "The share of each output's variance that a factor explains alone",
    "variance_shares": "The share of joint profit's variance that a factor explains alone",
    "main_effects": "Mean joint profit at each value of each factor",
    "dgsm": "Derivative-based measures (DGSM) of joint profit",
    "risk": "How high and how low the results go",
    "statuses": "How many scenarios have each status",
    "kept_statuses": "Whether the kept policy can be run",
    "policies": "How often each policy is best",
    "shipments": "How often each choice is best, for each retailer alone",
    "histograms": "The number of scenarios in each range of the results",
}


def run_sentence(spec: Spec, scenarios: int) -> str:
    """Such as "5,000 scenarios of a sobol design, under balanced."."""
    design, model = spec.sweep.design, spec.declaration.name
    return f"{counted(scenarios, 'scenario')} of a {design} design, under {model}."


def units_sentence(spec: Spec) -> str:
    """Such as "Profits are in € per day.". An own model's may not be a rate."""
    words = spec.words
    if spec.declaration.has_line:
        return f"Profits are {'in ' * bool(words.money)}{words.money_rate}."
    return f"Profits are in {words.money or 'the units of the model'}."
