"""The sentences with which a report opens, each computed from the run."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from jaxinv.analysis.analyze import Analysis
from jaxinv.analysis.measures.section import rounding_error
from jaxinv.model.declaration import Declaration, Term
from jaxinv.model.status import LAST_SOLVED, STATUS_NAMES
from jaxinv.report.labels import digits_for, number
from jaxinv.spec.resolved import Spec
from jaxinv.store.phrases import counted, joined, percent
from jaxinv.store.reading.cases import Case

# A sentence names this many retailers or factors, and leaves the rest to the tables.
_MOST_NAMED = 3
# A profit of 156,860.07 is worth its every whole digit, and one of 0.1568601 as many.
_PROFIT_DIGITS = 6

# Each whole decision's value in each channel.
_Choice = Mapping[Term, Sequence[int]]


class Finding(NamedTuple):
    """A question, its answer in a few words, and the sentences behind that answer."""

    topic: str
    headline: str
    text: str


def find(spec: Spec, analysis: Analysis, base: Case | None, *, complete: bool) -> Iterator[Finding]:
    """What the run shows. Factors are not ranked from a part of a run, which may be lopsided."""
    risk, declaration = analysis.risk.set_index("output"), spec.declaration
    if risk.loc["joint_profit", "scenarios"]:
        yield from _policy(spec, analysis, base)
        yield _profit(risk.loc["joint_profit"], declaration)
        if complete:
            yield from _drivers(analysis)
    if analysis.scenarios:
        yield _feasibility(analysis, declaration)
    if "regret" in risk.index and risk.loc["joint_profit", "scenarios"]:
        yield _regret(risk.loc["regret"], analysis.kept_policy, declaration)


def _policy(spec: Spec, analysis: Analysis, base: Case | None) -> Iterator[Finding]:
    declaration, names = spec.declaration, spec.channels
    usual, how_often, recurs = _most_frequent(analysis, declaration)
    if base is None or base.scenario["joint_profit"] is None:
        text = f"The {base.label} is {base.scenario['status']}. " if base else ""
        if not recurs and len(analysis.policies) > 1:
            what = joined(
                [f"numbers of {term.noun}s" if term.noun else term.symbol for term in usual]
            )
            text += f"No two scenarios have the same best {what}."
            yield Finding("Best policy", "No single policy", text)
        elif usual:
            text += f"The most frequent choice is {_in_full(names, usual)}. It is {how_often}."
            yield Finding("Most frequent best policy", _in_short(usual), text)
        return

    def chosen(decisions: Sequence[str]) -> dict[Term, tuple[Any, ...]]:
        return {declaration.term(d): tuple(row[d] for row in base.channels) for d in decisions}

    whole, real = chosen(declaration.whole_decisions), chosen(declaration.real_decisions)
    are_few = len(names) <= _MOST_NAMED
    parts = [_in_full(names, whole), _amounts(real) if are_few or not whole else ""]
    text = f"In the {base.label}, the best policy has {', with '.join(filter(None, parts))}"
    text += f". It earns {number(base.scenario['joint_profit'], _PROFIT_DIGITS)}."
    if (status := base.scenario["status"]) != "optimal":
        text += f" It is {status}: {declaration.meaning_of(status)}."
    if recurs and whole == usual:
        what = joined([f"{term.noun}s" if term.noun else term.symbol for term in whole])
        text += f" That choice of {what} is also the most frequent: it is {how_often}."
    elif recurs:
        choice = _in_short(usual) if are_few else "another"
        text += f" The most frequent choice is {choice}, {how_often}."
    headline = _in_short(whole) or _amounts(dict(list(real.items())[:_MOST_NAMED]))
    yield Finding("Best policy", headline, text)


def _most_frequent(analysis: Analysis, declaration: Declaration) -> tuple[_Choice, str, bool]:
    """The most frequent choice of whole decisions, how often it is best, and whether it recurs."""
    if analysis.policies.empty:
        return {}, "", False
    (usual,) = analysis.policies.head(1).to_dict("records")
    among = "the solved scenarios" if analysis.risk["null_share"].iloc[0] else "the scenarios"
    choice = {
        declaration.term(name): usual[name] if declaration.has_retailers else (usual[name],)
        for name in declaration.whole_decisions
    }
    return choice, f"best in {percent(usual['share'])} of {among}", usual["scenarios"] > 1


def _in_full(names: Sequence[str | None], choice: _Choice) -> str:
    """Such as "13 shipments a run for r1 and 9 for r2"."""
    phrases = []
    for term, counts in choice.items():
        parts = [_count(term, counts[0]) + term.per]
        if len(counts) > 1 and len(set(counts)) == 1:
            parts[0] += " for every retailer"
        elif names[0] is not None:
            parts[0] += f" for {names[0]}"
            parts += [f"{counts[i]:,} for {names[i]}" for i in range(1, len(names[:_MOST_NAMED]))]
            if rest := counts[_MOST_NAMED:]:
                parts.append(f"{_between(rest)} for {counted(len(rest), 'other')}")
        phrases.append(joined(parts))
    return "; ".join(phrases)


def _in_short(choice: _Choice) -> str:
    """Such as "13 and 9 shipments"."""
    phrases = []
    for term, counts in choice.items():
        if len(set(counts)) == 1:
            phrases.append(_count(term, counts[0]) + " each" * (len(counts) > 1))
            continue
        few = len(counts) <= _MOST_NAMED
        listing = joined([f"{count:,}" for count in counts]) if few else _between(counts)
        phrases.append(f"{listing} {term.noun}s" if term.noun else f"{term.symbol} = {listing}")
    return "; ".join(phrases)


def _amounts(decisions: Mapping[Term, Sequence[float]]) -> str:
    """Real decisions, such as "cycle times of 0.2 and 0.32"."""
    phrases = []
    for term, values in decisions.items():
        listing = joined(list(map(number, values)))
        if len(values) > _MOST_NAMED:
            listing = " to ".join(dict.fromkeys(map(number, (min(values), max(values)))))
        nouns = f"{term.noun}s" if len(values) > 1 else f"a {term.noun}"
        phrases.append(f"{nouns} of {listing}" if term.noun else f"{term.symbol} = {listing}")
    return "; ".join(phrases)


def _count(term: Term, count: int) -> str:
    return counted(count, term.noun) if term.noun else f"{term.symbol} = {count:,}"


def _between(counts: Sequence[int]) -> str:
    return " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))


def _profit(risk: pd.Series, declaration: Declaration) -> Finding:
    if risk["max"] - risk["min"] <= rounding_error(risk["min"], risk["max"]):
        profit = number(risk["min"], _PROFIT_DIGITS)
        everywhere = " in every scenario with results" * bool(risk["scenarios"] > 1)
        who = "The best policy earns"
        if declaration.is_built_in:
            who = "The manufacturer and the retailers together earn"
        return Finding("Joint profit", profit, f"{who} {profit}{_rate(declaration)}{everywhere}.")
    digits = digits_for([risk["min"], risk["max"]], _PROFIT_DIGITS)
    lowest, low, median, high, highest, worst = (
        number(risk[statistic], digits)
        for statistic in ("min", "p05", "p50", "p95", "max", "worst_5_percent_mean")
    )
    text = (
        f"The best joint profit ranges from {lowest} to {highest}{_rate(declaration)}. Its median "
        f"is {median}, and its middle 90% lies between {low} and {high}. "
        f"The worst 5% average {worst}."
    )
    return Finding("Range of joint profit", f"{lowest} to {highest}", text)


def _rate(declaration: Declaration) -> str:
    """An own model's profit may be a season's or an order's."""
    return " per unit time" if declaration.has_line else ""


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


def _next_come(leaders: pd.DataFrame, amounts: Sequence[str]) -> str:
    named = [f"{name} ({amount})" for name, amount in zip(leaders["factor"], amounts, strict=True)]
    rest = named[1:]
    return f" Next {'come' if len(rest) > 1 else 'comes'} {joined(rest)}." if rest else ""


def _feasibility(analysis: Analysis, declaration: Declaration) -> Finding:
    counts = dict(zip(analysis.statuses["status"], analysis.statuses["scenarios"], strict=True))
    total = analysis.scenarios
    sentences = [] if "infeasible" in counts else ["No scenario is infeasible."]
    for status, count in reversed(counts.items()):
        if status != "optimal":
            how_many = f"{counted(count, 'scenario')} ({percent(count / total)})"
            verb = "is" if count == 1 else "are"
            sentences.append(f"{how_many} {verb} {status}: {declaration.meaning_of(status)}.")
    if set(counts) == {"optimal"}:
        bound = "production bound" if declaration.is_built_in else "bound or constraint"
        sentences.append(f"Every best policy lies inside the feasible set, on no {bound}.")

    troubles = [status for status in STATUS_NAMES[LAST_SOLVED:] if status in counts]
    worst = max(troubles, key=counts.__getitem__, default=None)
    headline = f"{percent(counts[worst] / total)} {worst}" if worst else "All feasible"
    return Finding("Feasibility", headline, " ".join(sentences))


def _regret(risk: pd.Series, policy: str, declaration: Declaration) -> Finding:
    topic = f"Cost of keeping {policy}"
    if not risk["scenarios"]:
        return Finding(topic, "Cannot be run", f"{policy.capitalize()} can be run in no scenario.")
    text = (
        f"Keeping {policy} loses {number(risk['mean'])}{_rate(declaration)} on "
        "average, "
        f"{number(risk['worst_5_percent_mean'])} in the worst 5% of the scenarios, and at most "
        f"{number(risk['max'])}."
    )
    if share := risk["null_share"]:
        text += f" That leaves out the scenarios with no value for it: {percent(share)}."
    if (share := risk["overloaded_share"]) > 0:
        text += (
            f" In {percent(share)} of the scenarios it overloads the line, and is counted as if it "
            "could be run."
        )
    return Finding(topic, f"{number(risk['mean'])} on average", text)
