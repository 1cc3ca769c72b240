"""`jaxinv analyze`: global sensitivity and risk, from a finished run."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxinv
from jaxinv.cli.options import AsJson
from jaxinv.cli.terminal import say, say_rows_left_out, show_json, show_table
from jaxinv.store.phrases import percent

if TYPE_CHECKING:
    import pandas as pd

    from jaxinv.analysis.analyze import Analysis

_INDEX_COLUMNS = ["first_order", "first_order_conf", "total_order", "total_order_conf"]
_SHARE_COLUMNS = ("share", "null_share", "variance_share", "share_of_worst")
# The terminal gets a screenful of each table, and --json gets every row.
_ROWS_SHOWN = 40
_POLICIES_SHOWN = 10
_COUNTS_IN_A_POLICY = 12
# Enough to rank the minor factors beside one that has nearly all the variance.
_PERCENT_DECIMALS = 3


def analyze(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
    outputs: Annotated[
        list[str] | None,
        typer.Option(
            "--output", metavar="COLUMN", help="Rank the factors for this. May be repeated."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show what drives profit in a finished run, and how bad it can get."""
    analysis = jaxinv.analyze(folder, outputs)
    if as_json:
        show_json(_document(analysis))
    else:
        _show(analysis)


def _document(analysis: Analysis) -> dict[str, Any]:
    indices: dict[str, dict[str, Any]] = {}
    for row in analysis.indices.to_dict("records"):
        by_factor = indices.setdefault(row["output"], {})
        by_factor[row["factor"]] = {column: row[column] for column in _INDEX_COLUMNS}
    return vars(analysis) | {"indices": indices}


def _show(analysis: Analysis) -> None:
    say(f"Design: {analysis.design}. Scenarios: {analysis.scenarios:,}.")
    _show_frame("Statuses", analysis.statuses)
    risk = analysis.risk.assign(**analysis.risk.filter(like="_share").apply(_percents))
    _show_frame("Risk", risk.set_index("output").T.reset_index(names="statistic"))
    _show_frame(f"Whether {analysis.kept_policy} can be run", analysis.kept_statuses)
    if not analysis.indices.empty:
        _show_indices(analysis)
    _show_frame("Derivative-based measures (DGSM) of joint profit", analysis.dgsm)
    _show_frame("Main effects on joint profit", analysis.variance_shares)
    _show_frame("Swings in joint profit", analysis.swings)
    choices = analysis.policies.drop(columns=["scenarios", "share"], errors="ignore")
    policies = analysis.policies.assign(**{name: choices[name].map(_policy) for name in choices})
    _show_frame("How often each policy is best", policies, choices.shape[1], _POLICIES_SHOWN)
    if analysis.notes:
        say("\nNotes")
    for note in analysis.notes:
        say(f"- {note}")


def _show_indices(analysis: Analysis) -> None:
    title = "Sobol' indices, with the half-widths of 95% intervals"
    factors = analysis.indices["factor"].nunique()
    whole_outputs = max(_ROWS_SHOWN // factors, 1) * factors
    _show_frame(title, _in_fixed_point(analysis.indices), labels=2, rows=whole_outputs)
    if not analysis.interactions.empty:
        pairs = analysis.interactions
        of_profit = _in_fixed_point(pairs[pairs["output"] == "joint_profit"].drop(columns="output"))
        _show_frame("Second-order indices of joint profit", of_profit, labels=2)


def _show_frame(title: str, frame: pd.DataFrame, labels: int = 1, rows: int = _ROWS_SHOWN) -> None:
    if frame.empty:
        return
    shown = frame.head(rows)
    shares = {name: _percents(shown[name]) for name in shown if name in _SHARE_COLUMNS}
    say(f"\n{title}")
    show_table(list(shown), shown.assign(**shares).itertuples(index=False), labels=labels)
    say_rows_left_out(len(frame), rows)


def _in_fixed_point(indices: pd.DataFrame) -> pd.DataFrame:
    numbers = indices.select_dtypes("float")
    return indices.assign(**numbers.map("{:z.4f}".format, na_action="ignore"))


def _percents(shares: pd.Series) -> pd.Series:
    return shares.map(lambda share: percent(share, _PERCENT_DECIMALS), na_action="ignore")


def _policy(choice: tuple[int, ...] | int) -> str:
    counts = choice if isinstance(choice, tuple) else (choice,)
    text = ", ".join(map(str, counts[:_COUNTS_IN_A_POLICY]))
    return f"{text}, ..." if len(counts) > _COUNTS_IN_A_POLICY else text
