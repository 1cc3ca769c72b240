"""The sentences with which a report opens, each computed from the run."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from jaxinv.analysis.analyze import Analysis
from jaxinv.analysis.measures.section import rounding_error
from jaxinv.model.status import LAST_WITH_FIGURES, STATUS_MEANINGS, STATUS_NAMES
from jaxinv.report.labels import digits_for, joined, number
from jaxinv.spec.resolved import Spec
from jaxinv.store.phrases import counted, percent
from jaxinv.store.reading.cases import Case

# A sentence names this many retailers or factors, and leaves the rest to the tables.
_MOST_NAMED = 3
# A profit of 156,860.07 is worth its every whole digit, and one of 0.1568601 as many.
_PROFIT_DIGITS = 6


class Finding(NamedTuple):
    """A question, its answer in a few words, and the sentences behind that answer."""

    topic: str
    headline: str
    text: str


def find(spec: Spec, analysis: Analysis, base: Case | None, *, complete: bool) -> Iterator[Finding]:
    """What the run shows. Factors are not ranked from a part of a run, which may be lopsided."""
    risk = analysis.risk.set_index("output")
    if risk.loc["joint_profit", "scenarios"]:
        yield _policy(spec, analysis, base)
        yield _profit(risk.loc["joint_profit"])
        if complete:
            yield from _drivers(analysis)
    if analysis.scenarios:
        yield _feasibility(analysis)
    if "regret" in risk.index and risk.loc["joint_profit", "scenarios"]:
        yield _regret(risk.loc["regret"])


def _policy(spec: Spec, analysis: Analysis, base: Case | None) -> Finding:
    names, usual = spec.retailer_names, analysis.policies.iloc[0]
    among = "the solved scenarios" if analysis.risk["null_share"].iloc[0] else "the scenarios"
    counts, how_often = usual["shipments"], f"best in {percent(usual['share'])} of {among}"
    recurs = usual["scenarios"] > 1
    if base is None or base.scenario["joint_profit"] is None:
        text = f"The {base.label} is {base.scenario['status']}. " if base else ""
        if not recurs and len(analysis.policies) > 1:
            text += "No two scenarios have the same best numbers of shipments."
            return Finding("Best policy", "No single policy", text)
        text += f"The most frequent choice is {_shipments(names, counts)}. It is {how_often}."
        return Finding("Most frequent best policy", _in_short(counts), text)

    own = tuple(row["shipments"] for row in base.retailers)
    text = f"In the {base.label}, the best policy has {_shipments(names, own)}"
    if len(own) <= _MOST_NAMED:
        times = joined([number(row["cycle_time"]) for row in base.retailers])
        text += f", with {'cycle times' if len(own) > 1 else 'a cycle time'} of {times}"
    text += f". It earns {number(base.scenario['joint_profit'], _PROFIT_DIGITS)}."
    if (status := base.scenario["status"]) != "optimal":
        text += f" It is {status}: {STATUS_MEANINGS[status]}."
    if recurs and own == counts:
        text += f" That choice of shipments is also the most frequent: it is {how_often}."
    elif recurs:
        choice = _in_short(counts) if len(own) <= _MOST_NAMED else "another"
        text += f" The most frequent choice is {choice}, {how_often}."
    return Finding("Best policy", _in_short(own), text)


def _shipments(names: Sequence[str], counts: Sequence[int]) -> str:
    if len(counts) > 1 and len(set(counts)) == 1:
        return f"{counted(counts[0], 'shipment')} a run for every retailer"
    parts = [f"{counted(counts[0], 'shipment')} a run for {names[0]}"]
    parts += [f"{counts[i]:,} for {names[i]}" for i in range(1, min(len(names), _MOST_NAMED))]
    if rest := counts[_MOST_NAMED:]:
        parts.append(f"{_between(rest)} for {counted(len(rest), 'other')}")
    return joined(parts)


def _in_short(counts: Sequence[int]) -> str:
    if len(set(counts)) == 1:
        return counted(counts[0], "shipment") + " each" * (len(counts) > 1)
    few = len(counts) <= _MOST_NAMED
    return f"{joined([f'{count:,}' for count in counts]) if few else _between(counts)} shipments"


def _between(counts: Sequence[int]) -> str:
    return " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))


def _profit(risk: pd.Series) -> Finding:
    if risk["max"] - risk["min"] <= rounding_error(risk["min"], risk["max"]):
        profit = number(risk["min"], _PROFIT_DIGITS)
        everywhere = " in every scenario with figures" * bool(risk["scenarios"] > 1)
        text = (
            f"The manufacturer and the retailers together earn {profit} per unit time{everywhere}."
        )
        return Finding("Joint profit", profit, text)
    digits = digits_for([risk["min"], risk["max"]], _PROFIT_DIGITS)
    lowest, low, median, high, highest, worst = (
        number(risk[statistic], digits)
        for statistic in ("min", "p05", "p50", "p95", "max", "worst_5_percent_mean")
    )
    text = (
        f"The best joint profit ranges from {lowest} to {highest} per unit time. Its median is "
        f"{median}, and its middle 90% lies between {low} and {high}. "
        f"The worst 5% average {worst}."
    )
    return Finding("Range of joint profit", f"{lowest} to {highest}", text)


def _drivers(analysis: Analysis) -> Iterator[Finding]:
    """The leading factors, by the best measure that the design gives."""
    indices = analysis.indices
    if len(indices):
        indices = indices[indices["output"] == "joint_profit"]
    for table, measure, describe in (
        (indices, "total_order", _by_sobol_index),
        (analysis.variance_shares, "variance_share", _by_main_effect),
        (analysis.swings, "swing", _by_swing),
        (analysis.dgsm, "importance", _by_derivative),
    ):
        if len(table) and len(leaders := table[table[measure] > 0].head(_MOST_NAMED)):
            yield Finding("What drives profit", *describe(leaders))
            return
    if analysis.design == "table":
        text = (
            "A table's rows may change several factors at once, so they cannot rank them. A "
            "one_at_a_time, grid or sampled design can."
        )
        yield Finding("What drives profit", "Not ranked", text)


def _by_sobol_index(leaders: pd.DataFrame) -> tuple[str, str]:
    first, *rest = leaders.itertuples()
    shares = list(map(percent, leaders["total_order"]))
    text = (
        f"With its interactions, {first.factor} accounts for {shares[0]} of the variance of joint "
        f"profit, give or take {percent(first.total_order_conf)}.{_next_come(leaders, shares)}"
    )
    floor = first.total_order - first.total_order_conf
    if rivals := [row.factor for row in rest if row.total_order + row.total_order_conf >= floor]:
        text += " The leaders' 95% intervals overlap, so more samples are needed to rank them."
    return joined([first.factor, *rivals], "or"), text


def _by_main_effect(leaders: pd.DataFrame) -> tuple[str, str]:
    first, shares = leaders["factor"].iloc[0], list(map(percent, leaders["variance_share"]))
    text = f"{first} alone accounts for {shares[0]} of the variance of joint profit over the grid."
    return first, text + _next_come(leaders, shares)


def _by_swing(leaders: pd.DataFrame) -> tuple[str, str]:
    first, swings = leaders["factor"].iloc[0], list(map(number, leaders["swing"]))
    text = f"Across the values tried, {first} has the widest swing in joint profit: {swings[0]}."
    return first, text + _next_come(leaders, swings)


def _by_derivative(leaders: pd.DataFrame) -> tuple[str, str]:
    first, scores = leaders["factor"].iloc[0], [number(score, 3) for score in leaders["importance"]]
    text = (
        f"Judged by the derivatives of joint profit and each factor's spread, {first} ranks first, "
        f"with an importance of {scores[0]}."
    )
    return first, text + _next_come(leaders, scores)


def _next_come(leaders: pd.DataFrame, figures: Sequence[str]) -> str:
    named = [f"{name} ({figure})" for name, figure in zip(leaders["factor"], figures, strict=True)]
    rest = named[1:]
    return f" Next {'come' if len(rest) > 1 else 'comes'} {joined(rest)}." if rest else ""


def _feasibility(analysis: Analysis) -> Finding:
    counts = dict(zip(analysis.statuses["status"], analysis.statuses["scenarios"], strict=True))
    total = analysis.scenarios
    sentences = [] if "infeasible" in counts else ["No scenario is infeasible."]
    for status, count in reversed(counts.items()):
        if status != "optimal":
            how_many = f"{counted(count, 'scenario')} ({percent(count / total)})"
            verb = "is" if count == 1 else "are"
            sentences.append(f"{how_many} {verb} {status}: {STATUS_MEANINGS[status]}.")
    if set(counts) == {"optimal"}:
        sentences.append("Every best policy lies inside the feasible set, on no production bound.")

    troubles = [status for status in STATUS_NAMES[LAST_WITH_FIGURES:] if status in counts]
    worst = max(troubles, key=counts.__getitem__, default=None)
    headline = f"{percent(counts[worst] / total)} {worst}" if worst else "All feasible"
    return Finding("Feasibility", headline, " ".join(sentences))


def _regret(risk: pd.Series) -> Finding:
    topic = "Cost of keeping the base policy"
    if not risk["scenarios"]:
        return Finding(topic, "Cannot be run", "The base case's policy can be run in no scenario.")
    text = (
        f"Keeping the base case's policy loses {number(risk['mean'])} per unit time on average, "
        f"{number(risk['worst_5_percent_mean'])} in the worst 5% of the scenarios, and at most "
        f"{number(risk['max'])}."
    )
    if share := risk["null_share"]:
        text += f" That leaves out the scenarios with no figure for it: {percent(share)}."
    return Finding(topic, f"{number(risk['mean'])} on average", text)
