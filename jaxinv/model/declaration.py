"""What a model tells the rest of jaxinv about itself: plain data, which needs no JAX.

A result folder stores the declaration of a user's own model, and so opens without the model.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from jaxinv.errors import InputError
from jaxinv.model.parameters import Domain, NamedParameter
from jaxinv.model.status import OWN_STATUS_MEANINGS, SHARED_RUN_STATUS_MEANINGS, STATUS_MEANINGS

# Few combinations get more starts each.
_LEAST_CLIMBS = 32


class Decision(NamedTuple):
    """One thing that is chosen. A whole one has `levels`: its lowest and highest value."""

    name: str
    levels: tuple[int, int] | None = None


class Term(NamedTuple):
    """How sentences speak of a column: "n", or "13 shipments a run". With no noun, "n = 13"."""

    symbol: str
    noun: str = ""
    per: str = ""

    @property
    def heading(self) -> str:
        """What a whole decision is called: "number of shipments", or "n"."""
        return f"number of {self.noun}s" if self.noun else self.symbol


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """A model's parameters, decisions and result columns.

    A *channel* is one retailer in one scenario. A model with no per-retailer parameter has no
    retailers, and one channel in each scenario.

    Attributes:
        name: What people call it, such as "balanced" or "carbon.py:model".
        chain: The parameters that have one value in a scenario.
        per_retailer: Those that have one in each channel.
        decisions: What is chosen for each channel. Together they are its policy.
        outputs: The further columns of each channel.
        key_outputs: The outputs that summaries show, and whose sensitivity is measured.
        totals: The further columns of each scenario, after `joint_profit`.
        costs: The columns that `[output] costs` adds to each channel.
        terms: The words for some columns. The others go by their names.
        has_line: Whether it has the paper's parameters, and a line that must cover demand.
        optional: The chain parameters that may be left out. Values then have no such key.
        is_coupled: Whether the retailers share one run, so that each one's policy depends on all.
        fingerprint: Identifies the functions of a user's own model. A built-in one has none.
    """

    name: str
    chain: tuple[NamedParameter, ...]
    per_retailer: tuple[NamedParameter, ...]
    decisions: tuple[Decision, ...]
    outputs: tuple[str, ...] = ()
    key_outputs: tuple[str, ...] = ()
    totals: tuple[str, ...] = ()
    costs: tuple[str, ...] = ()
    terms: Mapping[str, Term] = field(default_factory=dict, compare=False)
    has_line: bool = False
    optional: tuple[str, ...] = ()
    is_coupled: bool = False
    fingerprint: str | None = None

    @property
    def is_built_in(self) -> bool:
        """Whether it is one of jaxinv's, which alone can be simulated or solved at a given n."""
        return self.fingerprint is None

    @property
    def has_retailers(self) -> bool:
        """Whether a scenario has named retailers, and the results a table for them."""
        return bool(self.per_retailer)

    @cached_property
    def parameters(self) -> dict[str, NamedParameter]:
        """Every parameter by name: the chain's, then the retailers'."""
        return {parameter.name: parameter for parameter in self.chain + self.per_retailer}

    @cached_property
    def chain_names(self) -> tuple[str, ...]:
        """The names of `chain`."""
        return tuple(parameter.name for parameter in self.chain)

    @cached_property
    def per_retailer_names(self) -> tuple[str, ...]:
        """The names of `per_retailer`."""
        return tuple(parameter.name for parameter in self.per_retailer)

    @cached_property
    def aliases(self) -> dict[str, str]:
        """The parameter that each symbol stands for."""
        return {symbol: name for name, each in self.parameters.items() for symbol in each.symbols}

    @property
    def decision_names(self) -> tuple[str, ...]:
        """The names of `decisions`."""
        return tuple(decision.name for decision in self.decisions)

    @property
    def whole_decisions(self) -> tuple[str, ...]:
        """The decisions that jump, and so have switch points and regions."""
        return tuple(decision.name for decision in self.decisions if decision.levels)

    @property
    def real_decisions(self) -> tuple[str, ...]:
        """The decisions that move smoothly, and so have derivatives."""
        return tuple(decision.name for decision in self.decisions if not decision.levels)

    @property
    def usual_climbs(self) -> int:
        """An own model's work for a channel: a climb for each combination of whole decisions."""
        levels = [decision.levels for decision in self.decisions if decision.levels]
        return max(math.prod(high - low + 1 for low, high in levels), _LEAST_CLIMBS)

    @property
    def channel_columns(self) -> tuple[str, ...]:
        """The results of a channel, after its status."""
        return (*self.decision_names, *self.outputs)

    @property
    def key_columns(self) -> tuple[str, ...]:
        """The results that sum up a channel."""
        return (*self.decision_names, *self.key_outputs)

    @property
    def sloped_columns(self) -> tuple[str, ...]:
        """The results of a channel whose derivatives `sensitivity` gives."""
        return (*self.real_decisions, *self.key_outputs)

    @property
    def indexed_columns(self) -> tuple[str, ...]:
        """The results of a channel that get Sobol' indices. A built-in model's q stands for T."""
        return (*self.whole_decisions, *self.key_outputs) if self.is_built_in else self.key_columns

    @property
    def channel_table(self) -> str:
        """The table of the results that holds the channels' columns."""
        return "retailers" if self.has_retailers else "scenarios"

    def term(self, column: str) -> Term:
        """The words for a column."""
        return self.terms.get(column, Term(column))

    def require_built_in(self, feature: str, reason: str) -> None:
        """Raise InputError for a user's own model, for which the feature has no meaning."""
        if not self.is_built_in:
            raise InputError(f"{feature} needs a built-in model, not {self.name}: {reason}")

    def meaning_of(self, status: str) -> str:
        """What a status says of a scenario under this model."""
        if self.is_coupled:
            return (STATUS_MEANINGS | SHARED_RUN_STATUS_MEANINGS)[status]
        if self.is_built_in:
            return STATUS_MEANINGS[status]
        if status == "infeasible" and self.has_line:
            return f"{STATUS_MEANINGS[status]}, or {OWN_STATUS_MEANINGS[status]}"
        return (STATUS_MEANINGS | OWN_STATUS_MEANINGS)[status]

    def to_document(self) -> dict[str, Any]:
        """An own model's declaration as JSON data, without its name."""
        return {
            "fingerprint": self.fingerprint,
            "chain": list(map(_parameter_document, self.chain)),
            "per_retailer": list(map(_parameter_document, self.per_retailer)),
            "decisions": [
                {"name": name, "levels": levels and list(levels)} for name, levels in self.decisions
            ],
            "outputs": list(self.outputs),
            "has_line": self.has_line,
        }

    @classmethod
    def from_document(cls, name: str, document: Mapping[str, Any]) -> "Declaration":
        """The declaration that `to_document` described."""
        return cls(
            name=name,
            fingerprint=str(document["fingerprint"]),
            chain=tuple(map(_parameter, document["chain"])),
            per_retailer=tuple(map(_parameter, document["per_retailer"])),
            decisions=tuple(
                Decision(each["name"], each["levels"] and tuple(each["levels"]))
                for each in document["decisions"]
            ),
            outputs=tuple(document["outputs"]),
            key_outputs=tuple(document["outputs"]),
            has_line=document["has_line"],
        )


def _parameter_document(parameter: NamedParameter) -> dict[str, Any]:
    return {
        "name": parameter.name,
        "symbols": list(parameter.symbols),
        "low": parameter.domain.lowest,
        "high": parameter.domain.highest,
        "domain": parameter.domain.description,
        "meaning": parameter.meaning,
    }


def _parameter(document: Mapping[str, Any]) -> NamedParameter:
    domain = Domain(document["low"], document["high"], document["domain"])
    return NamedParameter(document["name"], tuple(document["symbols"]), domain, document["meaning"])
