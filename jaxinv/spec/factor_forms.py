"""The ways to write a factor's values: a list, a range, or one of six distributions."""

import math
from typing import Annotated, Any

from pydantic import Field

from jaxinv.spec.limits import MAX_STEPS
from jaxinv.spec.problems import Place
from jaxinv.spec.resolved import Distribution, Levels, Range
from jaxinv.spec.schema import Count, Positive, Section


class Form(Section):
    """What every form has."""

    relative: bool = False

    def resolved(self, place: Place) -> Levels | Range | Distribution:
        """The values. Abandons if the keys, each right alone, do not fit together."""
        raise NotImplementedError


class ListForm(Form):
    """`{ values = [...] }`."""

    values: Annotated[list[float], Field(fail_fast=True)]

    def resolved(self, place: Place) -> Levels:
        if not self.values:
            place.abandon("is an empty list. Give at least one value.")
        return Levels(tuple(self.values))


class RangeForm(Form):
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


class DistributionForm(Form):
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


class _Uniform(DistributionForm):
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


class _Normal(DistributionForm):
    mean: float
    sd: Positive


class _LogNormal(DistributionForm):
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


class _Beta(DistributionForm):
    a: Positive
    b: Positive
    low: float = 0.0
    high: float = 1.0


DISTRIBUTION_FORMS: dict[str, type[Form]] = {
    "uniform": _Uniform,
    "loguniform": _LogUniform,
    "normal": _Normal,
    "lognormal": _LogNormal,
    "triangular": _Triangular,
    "beta": _Beta,
}
