"""`[sweep.vary]`: which factors a sweep varies, over a list, a range or a distribution."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from jaxinv.errors import did_you_mean
from jaxinv.spec.limits import MAX_STEPS
from jaxinv.spec.names import FactorNames, check_overlaps
from jaxinv.spec.problems import Place, attempt, shown
from jaxinv.spec.resolved import SAMPLED_DESIGNS, Distribution, Factor, Levels, Range, Spec
from jaxinv.spec.schema import Count, Positive, Section
from jaxinv.spec.validation import validated

_A_LIST = "a list such as [400, 500] or a range such as { from = 400, to = 600, steps = 5 }"
_A_DISTRIBUTION = 'a distribution such as { dist = "uniform", low = 400, high = 600 }'


class _Form(Section):
    """What every form has."""

    relative: bool = False

    def resolved(self, place: Place) -> Levels | Range | Distribution:
        """The values. Abandons if the keys, each right alone, do not fit together."""
        raise NotImplementedError


class _ListForm(_Form):
    """`{ values = [...] }`."""

    values: Annotated[list[float], Field(fail_fast=True)]

    def resolved(self, place: Place) -> Levels:
        if not self.values:
            place.abandon("is an empty list. Give at least one value.")
        return Levels(tuple(self.values))


class _RangeForm(_Form):
    """`{ from, to, steps, log }`."""

    start: float = Field(alias="from")
    stop: float = Field(alias="to")
    steps: Count
    log: bool = False

    def resolved(self, place: Place) -> Range:
        ends = f"from {self.start:.15g} to {self.stop:.15g}"
        if self.steps > MAX_STEPS:
            place.abandon(f"{self.steps:,} steps are over the limit of {MAX_STEPS:,} for a factor.")
        if self.steps == 1 and self.start != self.stop:
            place.abandon(f"one step cannot reach {ends}. Steps count the values, with both ends.")
        if self.steps > 1 and self.start == self.stop:
            place.abandon(f"the range {ends} is empty. Give two different ends.")
        if self.log and min(self.start, self.stop) <= 0:
            place.abandon(f"a log range needs both ends above 0, and this one runs {ends}.")
        span = self.stop / self.start if self.log else self.stop - self.start
        if math.isinf(span) or (self.log and span == 0):
            place.abandon(f"the range {ends} is too wide to compute. Narrow it.")
        return Range(self.start, self.stop, self.steps, self.log)


class _DistributionForm(_Form):
    """`{ dist, low, high, ... }`."""

    dist: str
    low: float | None = None
    high: float | None = None

    def resolved(self, place: Place) -> Distribution:
        if self.low is not None and self.high is not None:
            if self.low >= self.high:
                place.abandon(f"low ({self.low:.15g}) must be below high ({self.high:.15g}).")
            if math.isinf(self.high - self.low):
                place.abandon("low and high are too far apart to compute. Narrow them.")
        arguments: dict[str, Any] = self.model_dump(exclude={"dist", "relative"}, exclude_none=True)
        return Distribution(self.dist, arguments)


class _Uniform(_DistributionForm):
    low: float
    high: float


class _LogUniform(_Uniform):
    def resolved(self, place: Place) -> Distribution:
        if self.low <= 0:
            place.key("low").abandon(
                f"must be above 0, not {self.low:.15g}. "
                "The bounds of a loguniform are the values themselves, not their exponents."
            )
        return super().resolved(place)


class _Normal(_DistributionForm):
    mean: float
    sd: Positive


class _LogNormal(_DistributionForm):
    mean: Positive
    sd: Positive
    low: Annotated[float, Field(ge=0)] | None = None
    high: Positive | None = None


class _Triangular(_Uniform):
    mode: float

    def resolved(self, place: Place) -> Distribution:
        distribution = super().resolved(place)
        if not self.low <= self.mode <= self.high:
            place.key("mode").abandon(
                f"must lie from low ({self.low:.15g}) to high ({self.high:.15g}), "
                f"not at {self.mode:.15g}."
            )
        return distribution


class _Beta(_DistributionForm):
    a: Positive
    b: Positive
    low: float = 0.0
    high: float = 1.0


class _Discrete(_Form):
    """`{ dist = "discrete", values, weights }`."""

    dist: str
    values: Annotated[list[float], Field(fail_fast=True)]
    weights: Annotated[list[Annotated[float, Field(ge=0)]], Field(fail_fast=True)] | None = None

    def resolved(self, place: Place) -> Distribution:
        if not self.values:
            place.key("values").abandon("is an empty list. Give at least one value.")
        if self.weights is None:
            return Distribution(self.dist, {"values": sorted(self.values)})
        if len(self.weights) != len(self.values):
            place.key("weights").abandon(
                f"has {len(self.weights):,} for {len(self.values):,} values. Give each value one."
            )
        if not any(self.weights):
            place.key("weights").abandon("are all 0. Give at least one value a weight above 0.")
        values, weights = zip(*sorted(zip(self.values, self.weights, strict=True)), strict=True)
        return Distribution(self.dist, {"values": list(values), "weights": list(weights)})


_DISTRIBUTIONS: dict[str, type[_Form]] = {
    "uniform": _Uniform,
    "loguniform": _LogUniform,
    "normal": _Normal,
    "lognormal": _LogNormal,
    "triangular": _Triangular,
    "beta": _Beta,
    "discrete": _Discrete,
}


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
            if factor and names:
                factor = names.relative(factor) if form.relative else factor
                factors.append(replace(factor, values=values))
    if design == "one_at_a_time":  # `demand` and `demand_at_r1` never apply at once
        check_overlaps(each for each in named if each[1].retailer is None)
        named = [each for each in named if each[1].retailer is not None]
    check_overlaps(named)
    return tuple(factors)


def factor_keys(factors: Sequence[Factor]) -> dict[str, Any]:
    """The keys from which `read_factors` gives these factors again."""
    vary = {}
    for factor in factors:
        keys: dict[str, Any] = {"relative": factor.relative}
        match factor.values:
            case Levels(values):
                keys["values"] = list(values)
            case Range(start, stop, steps, log):
                keys |= {"from": start, "to": stop, "steps": steps, "log": log}
            case Distribution(kind, arguments):
                keys |= {"dist": kind, **arguments}
        vary[factor.parameter if factor.is_scale else factor.column] = keys
    return vary


def factor_column(name: str, factors: Sequence[Factor], names: FactorNames, place: Place) -> str:
    """The column of the factor that another key names, as `[sweep.vary]` or the results do."""
    named = names.named(name)
    target = named and (named.parameter, named.retailer)
    matches = [f for f in factors if name == f.column or target == (f.parameter, f.retailer)]
    if not matches:
        nearest = did_you_mean(name, [factor.column for factor in factors])
        place.abandon(f"{shown(name)} is not a factor in [sweep.vary].{nearest}")
    return matches[0].column


def warn_of_doubtful_values(spec: Spec, factor: Factor, place: Place) -> None:
    """Warn where the spec alone shows that scenarios will be invalid, or all alike."""
    parameter = spec.declaration.parameters[factor.parameter]
    bases = _bases(spec, factor) if factor.relative else (1.0,)
    if not any(bases):
        place.warn("is relative to a base value of 0, so it is 0 in every scenario.")
    for value in _landmarks(factor.values):
        for base in (min(bases), max(bases)):
            if complaint := parameter.complaint(value * base):
                place.warn(f"some scenarios will be invalid: {parameter.name} {complaint}")
                return


def _form(written: object, place: Place) -> _Form:
    if isinstance(written, list):
        written = {"values": written}
    if not isinstance(written, dict):
        place.abandon(f"must be {_A_LIST}, or {_A_DISTRIBUTION}, not {shown(written)}.")
    if "dist" in written:
        kind = written["dist"]
        if not isinstance(kind, str) or kind not in _DISTRIBUTIONS:
            place.key("dist").abandon(
                f"unknown distribution {shown(kind)}.{did_you_mean(str(kind), _DISTRIBUTIONS)} "
                f"The distributions are {', '.join(_DISTRIBUTIONS)}."
            )
        return validated(_DISTRIBUTIONS[kind], written, place)
    if "values" in written:
        return validated(_ListForm, written, place)
    if not written.keys() & {"from", "to", "steps"}:
        place.abandon(f"needs values, or from, to and steps, or dist; it has {shown([*written])}.")
    return validated(_RangeForm, written, place)


def _check_suits_design(
    values: Levels | Range | Distribution, design: str | None, place: Place
) -> None:
    is_distribution = isinstance(values, Distribution)
    if design in SAMPLED_DESIGNS and not is_distribution:
        place.abandon(
            f"a {design} design needs {_A_DISTRIBUTION}, not a list or a range. To draw from a "
            'list, write { dist = "discrete", values = [400, 500] }.'
        )
    if design in ("grid", "one_at_a_time") and is_distribution:
        place.abandon(
            f"a {design} design needs {_A_LIST}. For a distribution, "
            f"set design to one of {', '.join(SAMPLED_DESIGNS)}."
        )


def _bases(spec: Spec, factor: Factor) -> tuple[float, ...]:
    if factor.parameter in spec.declaration.chain_names:
        return (spec.chain_values.get(factor.parameter, math.nan),)
    values = spec.retailer_values[factor.parameter]
    return values if factor.retailer is None else (values[factor.retailer],)


def _landmarks(values: Levels | Range | Distribution | None) -> tuple[float, ...]:
    """Values that the factor is sure to take, or to come close to."""
    if isinstance(values, Levels):
        return min(values.values), max(values.values)
    if isinstance(values, Range):
        return values.start, values.stop
    assert values is not None
    if listed := values.arguments.get("values"):
        weights = values.arguments.get("weights", [1] * len(listed))
        drawn = list(itertools.compress(listed, weights))
        return drawn[0], drawn[-1]
    low, high, mean = (values.arguments.get(key) for key in ("low", "high", "mean"))
    if mean is not None:
        return (mean,) if low is None and high is None else ()
    assert low is not None
    assert high is not None
    inset = (high - low) * 1e-6  # a bound itself is never drawn, so it may lie just outside
    return low + inset, high - inset
