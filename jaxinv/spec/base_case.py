"""The model, chain and retailers of a spec, merged along its line of `extends`.

Where that line is broken, nothing is reported as missing: the lost file may well have it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxinv.errors import InputError
from jaxinv.model.catalog import MAX_RETAILERS, check_model
from jaxinv.model.parameters import CHAIN_NAMES, PARAMETERS, RETAILER_NAMES
from jaxinv.spec.files import find_file
from jaxinv.spec.lineage import SpecFile
from jaxinv.spec.names import (
    check_retailer_names,
    nearest_parameter,
    parameter_named,
    retailer_name,
)
from jaxinv.spec.problems import Place, attempt, shown
from jaxinv.spec.schema import RetailerFile, TableOptions
from jaxinv.spec.validation import parameter_value, unknown_key, validated

# Each retailer's parameters, by its name.
RetailerValues = dict[str, dict[str, float]]


def read_model(lineage: Sequence[SpecFile], override: str | None) -> str:
    """The override, or else the nearest file's model."""
    if override is not None:
        return check_model(override)
    stating = next((file for file in lineage if file.content.model is not None), lineage[0])
    try:
        return check_model(stating.content.model)
    except InputError as error:
        if stating.content.model is not None or lineage[-1].is_root:
            stating.place.key("model").problem(str(error))
        return ""


def read_chain(lineage: Sequence[SpecFile]) -> dict[str, float]:
    """Each chain parameter from the nearest file that gives it."""
    values: dict[str, float] = {}
    for file in reversed(lineage):
        values |= _parameters(file.content.chain, CHAIN_NAMES, file.place.key("chain"))
    if lineage[-1].is_root:
        _check_complete(values, CHAIN_NAMES, lineage[0].place.key("chain"))
    return values


def read_retailers(lineage: Sequence[SpecFile]) -> RetailerValues:
    """The nearest file's retailers, or its amendments to those that it inherits."""
    retailers: RetailerValues = {}
    place = lineage[0].place.key("retailers")
    for file in reversed(lineage):
        written = file.content.retailers
        if written is None:
            continue
        place = file.place.key("retailers")
        if isinstance(written, list):
            retailers = _merged(retailers, _listed(written, place))
        elif isinstance(written, dict) and "name" not in written:
            options = validated(RetailerFile, written, place)
            path = find_file(options.file, file.path.parent, place.key("file"), may_be_folder=True)
            retailers = retailers_from_table(path, options, place)
        else:
            place.abandon(f"must be [[retailers]] sections or name a file, not {shown(written)}.")
    if not lineage[-1].is_root:
        place.abandon()
    if not retailers:
        place.abandon("there are none. Add a [[retailers]] section for each, or name a file.")
    for name, values in retailers.items():
        _check_complete(values, RETAILER_NAMES, place.key(name))
    return retailers


def retailers_from_table(source: object, options: TableOptions, place: Place) -> RetailerValues:
    """The retailers in a file or a DataFrame."""
    from jaxinv.spec.tables.retailers import read_retailer_table  # pyarrow is slow to import

    return read_retailer_table(source, options, place)


def _merged(inherited: RetailerValues, listed: RetailerValues) -> RetailerValues:
    """A list that leaves values out amends the retailers that it names. Any other replaces them."""
    is_partial = any(len(values) < len(RETAILER_NAMES) for values in listed.values())
    if is_partial and listed.keys() <= inherited.keys():
        return {name: values | listed.get(name, {}) for name, values in inherited.items()}
    return listed


def _listed(entries: list[Any], place: Place) -> RetailerValues:
    if len(entries) > MAX_RETAILERS:
        place.abandon(f"{len(entries):,} retailers are over the limit of {MAX_RETAILERS:,}.")
    retailers: RetailerValues = {}
    names = []
    for position, entry in enumerate(entries, start=1):
        item = place.part(f"item {position}")
        if not isinstance(entry, dict):
            item.abandon(f"must be a [[retailers]] section, not {shown(entry)}.")
        name, here = f"item {position}", item
        with attempt():
            name = _name(entry, item.key("name"))
            names.append((name, item.key("name")))
            here = place.key(name)
        keys = {key: value for key, value in entry.items() if key != "name"}
        retailers[name] = _parameters(keys, RETAILER_NAMES, here)
    check_retailer_names(names)
    return retailers


def _name(entry: Mapping[str, Any], place: Place) -> str:
    if "name" not in entry:
        place.abandon("is missing. Every retailer needs a name.")
    if not isinstance(entry["name"], str):
        place.abandon(f"must be text between quotes, not {shown(entry['name'])}.")
    return retailer_name(entry["name"])


def _parameters(data: Mapping[str, Any], names: Sequence[str], place: Place) -> dict[str, float]:
    values: dict[str, float] = {}
    keys: dict[str, str] = {}
    for key, value in data.items():
        name = parameter_named(key)
        if name is None and (nearest := nearest_parameter(key, names)):
            place.key(key).problem(f"unknown key.{nearest}")
        elif name is None or name not in names:
            place.key(key).problem(unknown_key(key, names))
        elif name in values:
            place.key(key).problem(f"is the same parameter as {keys[name]!r}. Give it once.")
        else:
            keys[name] = key
            values[name] = parameter_value(PARAMETERS[name], value, place.key(key))
    return values


def _check_complete(values: Mapping[str, float], names: Sequence[str], place: Place) -> None:
    if missing := [name for name in names if name not in values]:
        place.problem(f"missing {', '.join(missing)}. No parameter has a default.")
