"""The spec after reading: validated, frozen, with long names and with `extends` followed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from jaxinv.model.catalog import built_in
from jaxinv.model.declaration import Declaration
from jaxinv.model.parameters import CHAIN_NAMES, RETAILER_NAMES
from jaxinv.model.protocol import Solver

if TYPE_CHECKING:
    from jaxinv.model.inputs import Chain, Retailers
    from jaxinv.spec.tables.table_reader import TableReader

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

SAMPLED_DESIGNS = ("random", "latin_hypercube", "sobol", "saltelli")
SOBOL_DESIGNS = ("sobol", "saltelli")
DESIGNS = ("grid", "one_at_a_time", "table", *SAMPLED_DESIGNS)


@dataclass(frozen=True)
class Levels:
    """A factor's values, listed."""

    values: tuple[float, ...]

    def __len__(self) -> int:
        return len(self.values)

    def at(self, index: NDArray[np.int64]) -> Floats:
        """The values at the given positions."""
        return np.asarray(self.values, dtype=np.float64)[index]


@dataclass(frozen=True)
class Range:
    """A factor's values, evenly spaced on a plain or logarithmic axis, both ends included."""

    start: float
    stop: float
    steps: int
    log: bool = False

    def __len__(self) -> int:
        return self.steps

    def at(self, index: NDArray[np.int64]) -> Floats:
        """The values at the given positions, without building the others."""
        intervals = max(self.steps - 1, 1)
        if self.log:
            values = self.start * (self.stop / self.start) ** (index / intervals)
        else:
            values = self.start + index * ((self.stop - self.start) / intervals)
        return np.where(index == intervals, self.stop, values)


@dataclass(frozen=True)
class Distribution:
    """A factor's distribution, with the spec's own keys, such as `mean`, `sd` and `low`."""

    kind: str
    arguments: Mapping[str, float]


@dataclass(frozen=True)
class Factor:
    """One thing that a sweep varies.

    `column` is its name in the results. `retailer` is the position of the one retailer that it
    sets, and None for a chain parameter or for all retailers. `values` is None in a `table` design.
    """

    column: str
    parameter: str
    retailer: int | None = None
    relative: bool = False
    values: Levels | Range | Distribution | None = None

    @property
    def is_scale(self) -> bool:
        """Whether the column holds a multiplier on every retailer's base value."""
        return self.relative and self.retailer is None and self.parameter in RETAILER_NAMES


@dataclass(frozen=True)
class ScenarioTable:
    """A checked table of scenarios. Its rows stay in their file until a run needs them.

    `digests` identify each column's parsed content. `whole_labels` are the text columns that hold
    only whole numbers. `reader` is None in a spec that was read back from a result folder.
    """

    rows: int
    digests: Mapping[str, str]
    name: str = field(default="", compare=False)
    whole_labels: tuple[str, ...] = field(default=(), compare=False, repr=False)
    reader: TableReader | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Sweep:
    """The `[sweep]` section. With no factors, a grid is the base case alone."""

    design: str = "grid"
    factors: tuple[Factor, ...] = ()
    samples: int | None = None
    seed: int = 0
    second_order: bool = False
    correlation: tuple[tuple[str, str, float], ...] = ()
    keep: tuple[str, ...] = ()
    table: ScenarioTable | None = None


@dataclass(frozen=True)
class Output:
    """The `[output]` section. `shipment_grid` is the first and last shipment count."""

    gradients: bool = True
    regret: bool = False
    costs: bool = False
    shipment_grid: tuple[int, int] | None = None


@dataclass(frozen=True, kw_only=True)
class Spec:
    """A base case and the sweep around it. Get one from `load_spec`."""

    model: str
    retailer_names: tuple[str, ...]
    chain_values: Mapping[str, float]
    retailer_values: Mapping[str, tuple[float, ...]]
    sweep: Sweep = Sweep()
    output: Output = Output()
    path: Path | None = field(default=None, compare=False)
    own_solver: Solver | None = field(default=None, compare=False, repr=False)

    @property
    def declaration(self) -> Declaration:
        """The model's parameters, decisions and result columns."""
        return built_in(self.model)

    @property
    def channels(self) -> tuple[str | None, ...]:
        """Each channel's retailer; None for the one channel of a model that has no retailers."""
        return self.retailer_names or (None,)

    @property
    def chain(self) -> Chain:
        """The base case's chain."""
        from jaxinv.model.inputs import Chain  # here, so that reading a spec never loads JAX

        return Chain(**{name: self.chain_values[name] for name in CHAIN_NAMES})

    @property
    def retailers(self) -> Retailers:
        """The base case's retailers."""
        from jaxinv.model.inputs import Retailers

        values: dict[str, Any] = {name: self.retailer_values[name] for name in RETAILER_NAMES}
        return Retailers(names=self.retailer_names, **values)


def base_values(spec: Spec) -> dict[str, Floats]:
    """The base case as the solver takes it: chain values (1, 1), retailer values (1, k)."""
    every = {**spec.chain_values, **spec.retailer_values}
    return {name: np.array(value, dtype=np.float64, ndmin=2) for name, value in every.items()}


def base_level(spec: Spec, factor: Factor) -> float | None:
    """What the factor's column holds in the base case; None if the retailers' values differ."""
    if factor.is_scale:
        return 1.0
    if factor.parameter in spec.chain_values:
        return spec.chain_values[factor.parameter]
    values = spec.retailer_values[factor.parameter]
    if factor.retailer is not None:
        return values[factor.retailer]
    return values[0] if len(set(values)) == 1 else None


def stored_values(spec: Spec, factor: Factor, written: Floats) -> Floats:
    """Turn values as the spec writes them, perhaps relative, into what the column holds."""
    base = base_level(spec, factor)
    return written * base if factor.relative and base is not None else written


def level_count(factor: Factor) -> int:
    """How many values the spec lists for a factor of a `grid` or `one_at_a_time` design."""
    return len(_listed(factor))


def level_values(spec: Spec, factor: Factor, levels: Integers) -> Floats:
    """What such a factor's column holds at the given positions among its values."""
    return stored_values(spec, factor, _listed(factor).at(levels))


def _listed(factor: Factor) -> Levels | Range:
    assert isinstance(factor.values, Levels | Range)
    return factor.values
