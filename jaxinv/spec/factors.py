"""`[sweep.vary]`: which factors a sweep varies, and over what."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jaxinv.errors import did_you_mean
from jaxinv.model.parameters import PARAMETERS
from jaxinv.spec.factor_forms import DISTRIBUTION_FORMS, Form, ListForm, RangeForm
from jaxinv.spec.names import FactorNames, check_overlaps, scale_factor
from jaxinv.spec.problems import Place, attempt, shown
from jaxinv.spec.resolved import SAMPLED_DESIGNS, Distribution, Factor, Levels, Range, Spec
from jaxinv.spec.validation import validated

_A_LIST = "a list such as [400, 500] or a range such as { from = 400, to = 600, steps = 5 }"
_A_DISTRIBUTION = 'a distribution such as { dist = "uniform", low = 400, high = 600 }'


def read_factors(
    vary: Mapping[str, Any], design: str | None, names: FactorNames | None, place: Place
) -> tuple[Factor, ...]:
    """The factors that have no problem. `design` and `names` are None if they have one."""
    named, factors = [], []
    for key, written in vary.items():
        here = place.key(key)
        factor = names.named(key) if names else None
        if factor:
            named.append((key, factor, here))
        elif names:
            here.problem(f"unknown factor.{names.advice(key)}")
        with attempt():
            form = _form(written, here)
            values = form.resolved(here)
            _check_suits_design(values, design, here)
            if factor:
                factor = replace(factor, relative=form.relative)
                factor = scale_factor(factor.parameter) if factor.is_scale else factor
                factors.append(replace(factor, values=values))
    check_overlaps(named)
    return tuple(factors)


def warn_of_doubtful_values(spec: Spec, factor: Factor, place: Place) -> None:
    """Warn where the spec alone shows that scenarios will be invalid, or all alike."""
    parameter = PARAMETERS[factor.parameter]
    bases = _bases(spec, factor) if factor.relative else (1.0,)
    if not any(bases):
        place.warn("is relative to a base value of 0, so it is 0 in every scenario.")
    for value in _landmarks(factor.values):
        for base in (min(bases), max(bases)):
            if complaint := parameter.complaint(value * base):
                place.warn(f"some scenarios will be invalid: {parameter.name} {complaint}")
                return


def _form(written: object, place: Place) -> Form:
    if isinstance(written, list):
        written = {"values": written}
    if not isinstance(written, dict):
        place.abandon(f"must be {_A_LIST}, or {_A_DISTRIBUTION}, not {shown(written)}.")
    if "dist" in written:
        kind = written["dist"]
        if not isinstance(kind, str) or kind not in DISTRIBUTION_FORMS:
            place.key("dist").abandon(
                f"unknown distribution {shown(kind)}.{did_you_mean(str(kind), DISTRIBUTION_FORMS)} "
                f"The distributions are {', '.join(DISTRIBUTION_FORMS)}."
            )
        return validated(DISTRIBUTION_FORMS[kind], written, place)
    if "values" in written:
        return validated(ListForm, written, place)
    if not written.keys() & {"from", "to", "steps"}:
        place.abandon(f"needs values, or from, to and steps, or dist; it has {shown([*written])}.")
    return validated(RangeForm, written, place)


def _check_suits_design(
    values: Levels | Range | Distribution, design: str | None, place: Place
) -> None:
    is_distribution = isinstance(values, Distribution)
    if design in SAMPLED_DESIGNS and not is_distribution:
        place.abandon(f"a {design} design needs {_A_DISTRIBUTION}, not a list or a range.")
    if design in ("grid", "one_at_a_time") and is_distribution:
        place.abandon(
            f"a {design} design needs {_A_LIST}. For a distribution, "
            f"set design to one of {', '.join(SAMPLED_DESIGNS)}."
        )


def _bases(spec: Spec, factor: Factor) -> tuple[float, ...]:
    if factor.parameter in spec.chain_values:
        return (spec.chain_values[factor.parameter],)
    values = spec.retailer_values[factor.parameter]
    return values if factor.retailer is None else (values[factor.retailer],)


def _landmarks(values: Levels | Range | Distribution | None) -> tuple[float, ...]:
    """Values that the factor is sure to take, or to come close to."""
    if isinstance(values, Levels):
        return min(values.values), max(values.values)
    if isinstance(values, Range):
        return values.start, values.stop
    assert values is not None
    low, high, mean = (values.arguments.get(key) for key in ("low", "high", "mean"))
    if mean is not None:
        return (mean,) if low is None and high is None else ()
    assert low is not None
    assert high is not None
    inset = (high - low) * 1e-6  # a bound itself is never drawn, so it may lie just outside
    return low + inset, high - inset
