"""What a run shows, in a few sentences each: what drives profit, where it fails, and its risk."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from jaxinv.analysis.analyze import Analysis
from jaxinv.analysis.cases import has_tails
from jaxinv.analysis.discovery.discover import Discovery
from jaxinv.analysis.measures.section import rounding_error
from jaxinv.model.status import LAST_SOLVED, STATUS_NAMES
from jaxinv.report.labels import digits_for, in_one_format, number
from jaxinv.spec.resolved import Spec
from jaxinv.spec.vocabulary import Vocabulary
from jaxinv.store.manifest import BasePlan
from jaxinv.store.phrases import counted, joined, percent

# The statuses that leave a plant with no plan that it can run.
FAILURES = STATUS_NAMES[LAST_SOLVED:]
# A sentence names this many factors or cases, and leaves the rest to the tables.
_MOST_NAMED = 3
# A profit of 156,860.07 is worth its every whole digit, and one of 0.1568601 as many.
_PROFIT_DIGITS = 5
# A box that scores less describes the failures too poorly to be worth a sentence.
_WEAK_BOX = 0.5
# With no more than this share of the scenarios left out, a ranking hardly moves.
_FEW_LOST = 0.05


class Finding(NamedTuple):
    """A question, its answer in a few words, and the sentences behind that answer."""

    topic: str
    headline: str
    text: str


class Evidence(NamedTuple):
    """What findings rest on. `cases` are a short table's rows, and `failing` its failures' box."""

    spec: Spec
    analysis: Analysis
    complete: bool
    plan: BasePlan | None
    cases: pd.DataFrame | None
    failing: Discovery | None


def find(evidence: Evidence) -> Iterator[Finding]:
    """Factors are not ranked from a part of a run, which may be lopsided."""
    risk = evidence.analysis.risk.set_index("output")
    is_solved = risk.loc["joint_profit", "scenarios"] > 0
    if is_solved and evidence.complete and evidence.cases is None:
        yield from _drivers(evidence)
    if evidence.analysis.scenarios:
        yield _failures(evidence)
    if is_solved:
        yield _profit(evidence, risk.loc["joint_profit"])
        if "regret" in risk.index:
            yield _regret(evidence, risk.loc["regret"])
        yield from _steadiness(evidence)


def _drivers(evidence: Evidence) -> Iterator[Finding]:
    """The leading factors, by the best measure that the design gives."""
    analysis, words = evidence.analysis, Vocabulary(evidence.spec)
    variation = "accounts for {} of the variation in profit"
    for table, measure, amount, claim in (
        (analysis.indices, "total_order", percent, f"{variation}, with its interactions"),
        (analysis.variance_shares, "variance_share", percent, f"alone {variation} over the grid"),
        (analysis.swings, "swing", number, "moves profit by {} across the values tried"),
        (analysis.first_order, "first_order", percent, f"alone {variation}"),
    ):
        ranked = table[table["output"] == "joint_profit"] if "output" in table else table
        if len(ranked) and len(leaders := ranked[ranked[measure] > 0].head(_MOST_NAMED)):
            first, *rest = map(words.name, leaders["factor"])
            lead, *amounts = map(amount, leaders[measure])
            text = f"{_capital(first)} {claim.format(lead)}."
            if rest:
                named = [f"{name} ({size})" for name, size in zip(rest, amounts, strict=True)]
                text += f" Next {'come' if len(rest) > 1 else 'comes'} {joined(named)}."
            if rivals := list(map(words.name, _rivals(leaders))):
                text += " More samples are needed to tell which of these leads."
            if measure == "first_order" and (pairs := evidence.spec.sweep.correlation):
                together = joined([words.name(name) for name in pairs[0][:2]])
                text += f" Factors that move together, as {together} do, share the credit."
            if measure != "swing" and analysis.risk["null_share"].iloc[0] > _FEW_LOST:
                text += " Leaving out the scenarios with no plan can distort these shares."
            yield Finding("What drives profit", _capital(joined([first, *rivals], "or")), text)
            return


def _rivals(leaders: pd.DataFrame) -> list[str]:
    """The factors whose 95% interval overlaps the leader's."""
    if "total_order_conf" not in leaders:
        return []
    first, *rest = leaders.itertuples()
    floor = first.total_order - first.total_order_conf
    return [row.factor for row in rest if row.total_order + row.total_order_conf >= floor]


def _failures(evidence: Evidence) -> Finding:
    spec, statuses = evidence.spec, evidence.analysis.statuses
    failed, total = statuses[statuses["status"].isin(FAILURES)], evidence.analysis.scenarios
    if failed.empty:
        return Finding("Where it fails", "Nowhere", "Every scenario has a plan that can be run.")
    sentences = [
        f"In {counted(count, 'scenario')}, {spec.declaration.meaning_of(status)}."
        for status, count, _ in failed[::-1].itertuples(index=False)
    ]
    headline = f"In {percent(failed['share'].sum())} of the scenarios"
    if (cases := evidence.cases) is not None:
        names = list(cases.index[cases["status"].isin(FAILURES)])
        headline = (
            joined(names) if len(names) <= _MOST_NAMED else f"In {len(names)} of {total} cases"
        )
    elif (box := evidence.failing) and len(box.box):
        if 2 * box.coverage * box.density < _WEAK_BOX * (box.coverage + box.density):
            sentences.insert(0, "No simple limits on the factors describe them.")
        else:
            sentences.insert(0, _limits(spec, box))
    return Finding("Where it fails", headline, " ".join(sentences))


def _limits(spec: Spec, found: Discovery) -> str:
    words, whole_run = Vocabulary(spec), found.trajectory.iloc[0]
    scaled = {factor.column for factor in spec.sweep.factors if factor.is_scale}
    parts = []
    for factor, low, high in found.box.itertuples(index=False):
        span = (
            f"from {number(low, 6)} to {number(high, 6)}" if low < high else f"at {number(low, 6)}"
        )
        if low < high and low <= whole_run[f"{factor}_low"]:
            span = f"at most {number(high, 6)}"
        elif low < high and high >= whole_run[f"{factor}_high"]:
            span = f"at least {number(low, 6)}"
        parts.append(f"{words.name(factor)} {span}{' times its base' * (factor in scaled)}")
    return (
        f"{percent(found.coverage, 0)} of the failures have {joined(parts)}. Of all the scenarios "
        f"there, {percent(found.density, 0)} fail."
    )


def _profit(evidence: Evidence, risk: pd.Series) -> Finding:
    money = Vocabulary(evidence.spec).money
    if risk["max"] - risk["min"] <= rounding_error(risk["min"], risk["max"]):
        profit = money(number(risk["min"], _PROFIT_DIGITS))
        return Finding("Range of profit", profit, "It is the same in every scenario with a plan.")
    digits = digits_for([risk["min"], risk["max"]], _PROFIT_DIGITS)
    statistics = risk[["min", "p05", "p50", "p95", "max", "worst_5_percent_mean"]]
    lowest, low, median, high, highest, worst = in_one_format(list(statistics), digits)
    text = "Each scenario earns this under its own best plan."
    if (cases := evidence.cases) is not None:
        least, most = cases["joint_profit"].idxmin(), cases["joint_profit"].idxmax()
        text += f" It is lowest in {least}, and highest in {most}."
    elif has_tails(evidence.analysis):
        text += (
            f" The median is {median}, and the middle 90% lie between {low} and {high}. "
            f"The worst 5% average {worst}."
        )
    if (share := risk["overloaded_share"]) > 0:
        text += f" That counts the {percent(share)} whose plan overloads the line."
    return Finding("Range of profit", money(f"{lowest} to {highest}"), text)


def _regret(evidence: Evidence, risk: pd.Series) -> Finding:
    policy, money = evidence.analysis.kept_policy, Vocabulary(evidence.spec).money
    topic = f"Cost of keeping {policy}"
    if not risk["scenarios"]:
        return Finding(topic, "Cannot be run", f"{_capital(policy)} can be run in no scenario.")
    text = f"Against each scenario's own best plan, it loses at most {number(risk['max'])}"
    if (cases := evidence.cases) is not None:
        text += f", in {cases['regret'].idxmax()}"
    elif has_tails(evidence.analysis):
        text += f", and {number(risk['worst_5_percent_mean'])} on average in the worst 5%"
    text += "."
    if share := risk["null_share"]:
        text += f" That leaves out the {percent(share)} in which it cannot be run."
    if (share := risk["overloaded_share"]) > 0:
        text += (
            f" In {percent(share)} of the scenarios it overloads the line, and is counted as if it "
            "could be run."
        )
    return Finding(topic, f"{money(number(risk['mean']))} on average", text)


def _steadiness(evidence: Evidence) -> Iterator[Finding]:
    """How often the base plan's whole decisions stay the best."""
    declaration, policies = evidence.spec.declaration, evidence.analysis.policies
    if policies.empty or not (evidence.plan and evidence.plan.channels):
        return
    same = pd.Series(True, policies.index)
    for name in declaration.whole_decisions:
        choice: Sequence[float | None] = evidence.plan.channels[name]
        wanted = tuple(choice) if declaration.has_retailers else choice[0]
        same &= policies[name].map(lambda each, wanted=wanted: each == wanted)
    share, listed_share = policies["share"][same].sum(), policies["share"].sum()
    if not share and listed_share < 1 - 1e-9:  # the table holds only the most frequent
        return
    terms = map(declaration.term, declaration.whole_decisions)
    what = joined([term.heading if term.noun else f"choice of {term.symbol}" for term in terms])
    whose = " at every retailer" * (len(evidence.spec.retailer_names) > 1)
    text = f"In that share of the scenarios with a plan, the best {what} is the base plan's{whose}."
    yield Finding("Does the plan hold?", f"In {percent(share)} of the scenarios", text)


def _capital(text: str) -> str:
    """A name of one letter is a symbol, whose case matters."""
    return text[:1].upper() + text[1:] if text[1:2].isalpha() else text
