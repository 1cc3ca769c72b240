"""The page's tables, as text ready to be set."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from jaxinv.analysis.analyze import Analysis
from jaxinv.model.catalog import MODELS
from jaxinv.model.declaration import Declaration
from jaxinv.model.naming import at_retailer
from jaxinv.report.labels import number
from jaxinv.spec.resolved import Distribution, Factor, Levels, Range, Spec, base_level
from jaxinv.store.phrases import MISSING, joined, listed, percent
from jaxinv.store.reading.cases import Case, extreme_cases
from jaxinv.store.reading.results import Results

# A run may have 10,000 retailers and as many factors. The page shows the first, and says so.
_MOST_ROWS = 100
_MOST_SIDE_BY_SIDE = 4
_MOST_PAIRS = 10
_FINGERPRINT_LETTERS = 12
_RESULT_DIGITS = 6
# Inputs are shown as they were typed.
_INPUT_DIGITS = 12


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are text. `bars` are the last column's lengths, from 0 to 1."""

    title: str
    headers: Sequence[str]
    rows: list[list[str]]
    omitted: int
    labels: int
    bars: Sequence[float]
    note: str


def _table(
    title: str,
    headers: Sequence[str],
    rows: Iterable[Sequence[Any]],
    *,
    labels: int = 1,
    bars: Iterable[float] = (),
    note: str = "",
    digits: int = _RESULT_DIGITS,
    most: int = _MOST_ROWS,
) -> Table:
    every = list(rows)
    shown = [[_cell(value, digits) for value in row] for row in every[:most]]
    lengths = [min(length, 1) if length > 0 else 0 for length in bars]
    return Table(title, headers, shown, len(every) - len(shown), labels, lengths, note)


def _cell(value: Any, digits: int) -> str:
    if value is None or isinstance(value, float):
        return number(value, digits)
    return f"{value:,}" if isinstance(value, int) else str(value)


def policy_tables(results: Results, analysis: Analysis, base: Case | None) -> Iterator[Table]:
    """The best policy in chosen scenarios and across all, of a run in which some have one."""
    if results.spec.sweep.design == "table" and results.complete:
        yield _scenario_table(results)
    extremes = extreme_cases(results)
    if len(results) == 1:
        yield from _case_tables(results.spec, [base or extremes[0]._replace(label="one scenario")])
    else:
        yield from _case_tables(results.spec, [base, *extremes] if base else extremes)
        for decision in results.spec.declaration.whole_decisions:
            yield _choices_table(analysis, results.spec.declaration, decision)


def _case_tables(spec: Spec, cases: Sequence[Case]) -> Iterator[Table]:
    """Some scenarios side by side, and every retailer's policy in the first of them."""
    names, declaration = spec.channels, spec.declaration

    def side_by_side(*columns: str) -> list[list[Any]]:
        return [[column, *(case.scenario[column] for case in cases)] for column in columns]

    rows = side_by_side(*spec.sweep.keep, "joint_profit", "status", *declaration.totals)
    if len(names) <= _MOST_SIDE_BY_SIDE and len(cases) > 1:
        rows += [
            [at_retailer(column, name), *(case.channels[position][column] for case in cases)]
            for position, name in enumerate(names)
            for column in declaration.key_columns
        ]
    else:
        profits = (name for name in declaration.outputs if name.endswith("_profit"))
        headers = ["retailer"] * declaration.has_retailers
        headers += dict.fromkeys([*declaration.key_columns, *profits])
        policy = ([row[column] for column in headers] for row in cases[0].channels)
        yield _table(
            f"Best policy: {cases[0].label}", headers, policy, labels=int(declaration.has_retailers)
        )
    if len(cases) > 1:
        rows += side_by_side(*(factor.column for factor in spec.sweep.factors))
        rows.insert(0, ["scenario", *(str(case.scenario["scenario"]) for case in cases)])
        yield _table("Scenarios side by side", ["", *(case.label for case in cases)], rows)


def _scenario_table(results: Results) -> Table:
    """A `table` run's first scenarios, which are the user's own cases, each with its policy."""
    spec = results.spec
    few = len(spec.retailer_names) <= _MOST_SIDE_BY_SIDE
    labels = [*spec.sweep.keep, "status"]
    decisions = spec.declaration.decision_names if few else ()
    columns = [*labels, "joint_profit", *decisions]
    frame = results.to_pandas(columns, [("scenario", "<", _MOST_ROWS)])
    rows = frame.astype(object).where(frame.notna(), None).itertuples()
    headers = [
        "scenario",
        *labels,
        "joint_profit",
        *(
            name if retailer is None else f"{name} at {retailer}"
            for name in decisions
            for retailer in spec.channels
        ),
    ]
    table = _table("Each scenario", headers, rows, labels=1 + len(labels))
    return replace(table, omitted=len(results) - len(frame))


def _choices_table(analysis: Analysis, declaration: Declaration, decision: str) -> Table:
    """Each channel's range of best values for a whole decision, and the most frequent one."""
    choices = analysis.shipments
    if not declaration.has_retailers:
        choices = choices.assign(retailer=decision)
    shares = choices.groupby(["retailer", decision], sort=False, as_index=False)["share"].sum()
    by_retailer = shares.groupby("retailer", sort=False)
    usual = shares.loc[by_retailer["share"].idxmax()]
    fewest, most = by_retailer[decision].min(), by_retailer[decision].max()
    how_often = map(percent, usual["share"])
    return _table(
        f"Best {declaration.term(decision).heading}",
        ["retailer" * declaration.has_retailers, "fewest", "most", "most frequent", "how often"],
        zip(usual["retailer"], fewest, most, usual[decision], how_often, strict=True),
        bars=usual["share"],
    )


def driver_tables(analysis: Analysis) -> Iterator[Table]:
    """The measures of sensitivity that no figure shows."""
    if len(shares := analysis.variance_shares):
        yield _table(
            "Share of the variance of joint profit",
            ["factor", "main effect's share"],
            zip(shares["factor"], map(percent, shares["variance_share"]), strict=True),
            bars=shares["variance_share"],
        )
    if len(pairs := analysis.interactions):
        pairs = pairs[pairs["output"] == "joint_profit"].drop(columns="output")
        yield _table(
            "Interactions in joint profit",
            ["factor", "with", "second-order index", "± (95%)"],
            pairs.round(4).itertuples(index=False),
            labels=2,
            most=_MOST_PAIRS,
        )
    if len(dgsm := analysis.dgsm) and analysis.indices.empty:
        yield _table(
            "Derivatives of joint profit",
            ["factor", "mean derivative", "mean size", "importance"],
            dgsm[["factor", "mean", "mean_absolute", "importance"]].itertuples(index=False),
            bars=dgsm["importance"] / dgsm["importance"].max(),
            note="With independent factors, the importance is an upper bound on the factor's "
            "share of the variance.",
            digits=3,
        )


def risk_tables(analysis: Analysis, declaration: Declaration) -> Iterator[Table]:
    """The statistics of joint profit and regret, and how many scenarios have each status."""
    risk = analysis.risk[analysis.risk["scenarios"] > 0]
    if len(risk) and analysis.scenarios > 1:
        columns = ["output", "min", "p05", "p50", "p95", "max", "mean", "worst_5_percent_mean"]
        shares = {"left out": risk["null_share"].map(percent)}
        if (risk["overloaded_share"] > 0).any():
            shares["line overloaded"] = risk["overloaded_share"].map(percent)
        yield _table(
            "Statistics",
            ["", "lowest", "5%", "median", "95%", "highest", "mean", "worst 5%", *shares],
            risk[columns].assign(**shares).itertuples(index=False),
        )
    if len(statuses := analysis.statuses):
        yield _table(
            "Status",
            ["status", "meaning", "scenarios", "share"],
            (
                (status, declaration.meaning_of(status), scenarios, percent(share))
                for status, scenarios, share in statuses.itertuples(index=False)
            ),
            labels=2,
            bars=statuses["share"],
        )


def factor_tables(spec: Spec) -> Iterator[Table]:
    """What the sweep varies, and how."""
    if factors := spec.sweep.factors:
        rows = ((factor.column, _spread(factor), base_level(spec, factor)) for factor in factors)
        headers = ["factor", "values", "base case"]
        yield _table("Factors", headers, rows, labels=2, digits=_INPUT_DIGITS)
    if groups := spec.sweep.groups:
        members = ((name, ", ".join(columns)) for name, columns in groups)
        yield _table("Groups", ["group", "factors"], members, labels=2)
    if pairs := spec.sweep.correlation:
        yield _table("Correlations", ["factor", "with", "rank correlation"], pairs, labels=2)


def _spread(factor: Factor) -> str:
    def exact(value: float) -> str:
        return number(value, _INPUT_DIGITS)

    match factor.values:
        case Range(start, stop, steps, log):
            text = f"{steps:,} from {exact(start)} to {exact(stop)}{' on a log scale' * log}"
        case Levels(values):
            text = listed([f"{value:.{_INPUT_DIGITS}g}" for value in values])
        case Distribution("discrete", arguments):
            drawn = listed([f"{value:.{_INPUT_DIGITS}g}" for value in arguments["values"]])
            weights = listed([f"{weight:g}" for weight in arguments.get("weights", ())])
            text = f"one of {drawn}" + f", with weights {weights}" * ("weights" in arguments)
        case Distribution(kind, arguments):
            text = f"{kind}, with {joined([f'{key} {exact(at)}' for key, at in arguments.items()])}"
        case _:
            return "from the scenario table"
    return f"{text}, times the base value" if factor.relative else text


def base_tables(spec: Spec) -> Iterator[Table]:
    """The base case's parameters. A few retailers stand side by side, and many get a row each."""
    declaration, names, values = spec.declaration, spec.retailer_names, spec.retailer_values
    if declaration.chain:
        given = spec.chain_values.items()
        chain = ((name, declaration.parameters[name].meaning, value) for name, value in given)
        title, headers = "Chain" if names else "Parameters", ["parameter", "meaning", "value"]
        yield _table(title, headers, chain, labels=2, digits=_INPUT_DIGITS)
    if len(names) > _MOST_SIDE_BY_SIDE:
        each = zip(names, *values.values(), strict=True)
        headers = ["retailer", *(name.replace("_", " ") for name in values)]
        yield _table("Retailers", headers, each, digits=_INPUT_DIGITS)
    elif names:
        rows = ((p.name, p.meaning, *values[p.name]) for p in declaration.per_retailer)
        headers = ["parameter", "meaning", *names]
        yield _table("Retailers", headers, rows, labels=2, digits=_INPUT_DIGITS)


def run_table(results: Results) -> Table:
    """What made the results, where and when."""
    manifest, sweep = results.manifest, results.spec.sweep
    design = sweep.design
    if sweep.samples is not None:
        design += f", with {sweep.samples:,} samples and seed {sweep.seed}"
    started = [f"{sitting.started:%Y-%m-%d %H:%M %Z}" for sitting in manifest.history]
    name, fingerprint = results.spec.declaration.name, results.spec.declaration.fingerprint
    rows = {
        "model": f"{name}, which is the one {MODELS[name]}"
        if fingerprint is None
        else f"{name}, an own model with the fingerprint {fingerprint[:_FINGERPRINT_LETTERS]}",
        "design": design,
        "started": started[0] if started else MISSING,
        "solving time": f"{manifest.seconds:,.1f} s",
        "device": manifest.device,
        "versions": ", ".join(f"{name} {version}" for name, version in manifest.versions.items()),
    }
    return _table("Run", [], rows.items(), labels=2)
