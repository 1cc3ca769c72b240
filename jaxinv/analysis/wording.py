"""Plain words for a run's columns and an analysis's tables, in the spec's own units."""

from jaxinv.model.naming import at_retailer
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


def name_in_words(spec: Spec, column: str) -> str:
    """Such as "demand at High_Street". A label, and a retailer's name, stay as they were typed."""
    if column in spec.sweep.keep or column in dict(spec.sweep.groups):
        return column
    name, retailer = _split(spec, column)
    return name.replace("_", " ") + ("" if retailer is None else f" at {retailer}")


def unit_after(spec: Spec, column: str) -> str:
    """What follows a number of this column, such as " bowls per day", if the spec names it."""
    name, words = _split(spec, column)[0], spec.words
    if column in spec.sweep.keep or not spec.declaration.has_line:
        return ""
    if name in ("joint_profit", "manufacturer_profit", "retailer_profit", "regret"):
        return f" {words.money_rate}" * bool(words.money)
    if name in ("production_rate", "demand"):
        return f" {words.quantity_rate}" * bool(words.quantity)
    if name in ("shipment_quantity", "order_quantity"):
        return f" {words.quantities}" * bool(words.quantity)
    if name in ("cycle_time", "production_cycle", "production_time", "shelf_life", "time_step"):
        return f" {words.times}" * bool(words.time)
    return ""


def _split(spec: Spec, column: str) -> tuple[str, str | None]:
    name, _, retailer = column.partition(at_retailer("", ""))
    return (name, retailer) if retailer in spec.retailer_names else (column, None)
