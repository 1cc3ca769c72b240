"""`[sweep]`: the design, and the keys that go with it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxinv.errors import did_you_mean
from jaxinv.spec.correlation import read_correlation
from jaxinv.spec.factors import read_factors, warn_of_doubtful_values
from jaxinv.spec.files import find_file
from jaxinv.spec.names import FactorNames
from jaxinv.spec.problems import Place, shown
from jaxinv.spec.resolved import DESIGNS, SAMPLED_DESIGNS, Spec, Sweep
from jaxinv.spec.schema import SweepSection
from jaxinv.spec.size import check_size
from jaxinv.spec.validation import validated

_DESIGNS_BY_KEY = {
    "vary": ("grid", "one_at_a_time", *SAMPLED_DESIGNS),
    "samples": SAMPLED_DESIGNS,
    "seed": SAMPLED_DESIGNS,
    "second_order": ("saltelli",),
    "correlation": ("random", "latin_hypercube", "sobol"),
    **dict.fromkeys(("table", "keep", "sheet", "decimal", "encoding"), ("table",)),
}


def read_sweep(
    data: Mapping[str, Any], base: Spec, folder: Path, table: object, place: Place
) -> Sweep:
    """The sweep around `base`. A `table` given from Python stands in for the section's own.

    `base` has no retailers if they could not be read; what needs their names then goes unchecked.
    """
    section = validated(SweepSection, data, place)
    design = _design(section, data, place)
    names = FactorNames(base.retailer_names) if base.retailer_names else None
    if design == "table":
        return _table_sweep(section, base, folder, table, place)
    if table is not None:
        place.key("design").problem(f"is {shown(section.design)}, but a table was given.")
    factors = read_factors(section.vary, design, names, place.key("vary"))
    if design is None:
        place.abandon()
    if design != "grid" and not data.get("vary"):
        place.key("vary").problem(f"a {design} design needs at least one factor.")
    if design in SAMPLED_DESIGNS and "samples" not in data:
        place.key("samples").problem(f"is missing. A {design} design needs it, such as 1024.")
    sweep = Sweep(design, factors, section.samples, section.seed, section.second_order)
    check_size(sweep, place)
    if names and len(factors) == len(section.vary):
        pairs = read_correlation(section.correlation, factors, names, place.key("correlation"))
        sweep = replace(sweep, correlation=pairs)
    if not place.problems:
        for key, factor in zip(section.vary, factors, strict=True):
            warn_of_doubtful_values(base, factor, place.key("vary").key(key))
    return sweep


def _design(section: SweepSection, data: Mapping[str, Any], place: Place) -> str | None:
    """The design, with the keys that it has no use for recorded; None if it is unknown."""
    design = section.design
    if data.get("design", design) != design:
        return None
    if design not in DESIGNS:
        place.key("design").problem(
            f"unknown design {shown(design)}.{did_you_mean(design, DESIGNS)} "
            f"The designs are {', '.join(DESIGNS)}."
        )
        return None
    for key, designs in _DESIGNS_BY_KEY.items():
        # An empty list or `false` asks for nothing, but 0 is a seed like any other.
        is_asked = key in data and (key == "seed" or getattr(section, key))
        if design in designs or not is_asked:
            continue
        if (design, key) == ("saltelli", "correlation"):
            reason = "Sobol indices hold only for independent factors, so saltelli takes none."
        else:
            reason = f"does not apply to a {design} design."
        place.key(key).problem(f"{reason} Remove it, or set design to {' or '.join(designs)}.")
    return design


def _table_sweep(
    section: SweepSection, base: Spec, folder: Path, table: object, place: Place
) -> Sweep:
    if table is None:
        if section.table is None:
            place.key("table").abandon("a table design needs the name of a file of scenarios.")
        table = find_file(section.table, folder, place.key("table"), may_be_folder=True)
    if not base.retailer_names:
        place.abandon()
    from jaxinv.spec.tables.scenarios import read_scenario_table  # pyarrow is slow to import

    return read_scenario_table(table, section, base, place)
