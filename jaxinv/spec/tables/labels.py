"""Labels: the names that `keep` may carry into the results."""

from collections.abc import Sequence

from jaxinv.model.columns import COST_COLUMNS, RETAILER_FIGURES, SCENARIO_FIGURES
from jaxinv.spec.names import FactorNames, caseless, loose
from jaxinv.spec.problems import Place, shown

_RETAILER_OUTPUTS = ("status", *RETAILER_FIGURES, *COST_COLUMNS)
_OUTPUTS = {"scenario", "retailer", "factor", "regret", "channel_profit", *SCENARIO_FIGURES}
_OUTPUTS.update(_RETAILER_OUTPUTS)
_OUTPUT_PREFIXES = ("d_joint_profit_d_", *(f"{output}_at_" for output in _RETAILER_OUTPUTS))


def is_output_name(name: str) -> bool:
    """Whether results may have such a column. Case is no difference to DuckDB and Spark."""
    return caseless(name) in _OUTPUTS or caseless(name).startswith(_OUTPUT_PREFIXES)


def kept_labels(keep: Sequence[str], names: FactorNames, place: Place) -> dict[str, str]:
    """Each label by its loose spelling, by which a header finds it."""
    labels: dict[str, str] = {}
    for label in keep:
        if factor := names.headed(label):
            place.problem(
                f"{shown(label)} names the factor {factor.column}, which the results hold anyway. "
                "Take it out of keep, or rename the column if it is only a label."
            )
            continue
        if is_output_name(label):
            place.problem(
                f"{shown(label)} is named like an output column. Rename it, here and in the table."
            )
        elif loose(label) in labels:
            place.problem(f"{shown(label)} repeats {shown(labels[loose(label)])}. List it once.")
        labels.setdefault(loose(label), label)
    return labels
