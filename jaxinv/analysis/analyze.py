"""Global sensitivity and risk, from the rows of a run."""

import os
import warnings
from collections.abc import Iterator

import pandas as pd

from jaxinv.analysis.findings import Analysis
from jaxinv.analysis.measures.main_effects import main_effects_section
from jaxinv.analysis.measures.policies import policies_section
from jaxinv.analysis.measures.risk import Summary, risk_section, summarize_column
from jaxinv.analysis.measures.section import Section, portion
from jaxinv.analysis.measures.swings import swings_section
from jaxinv.errors import JaxinvWarning
from jaxinv.model.status import LAST_WITH_FIGURES, STATUS_NAMES
from jaxinv.spec.resolved import SAMPLED_DESIGNS
from jaxinv.store.results import Results, open_results
from jaxinv.store.wording import listed


def analyze(results: Results | str | os.PathLike[str]) -> Analysis:
    """Measure what drives joint profit in a finished run, and how bad it can get.

    The rows are streamed, so memory does not grow with the number of scenarios.

    Args:
        results: What `run` or `open_results` returned, or the path of a result folder.

    Returns:
        Risk, statuses and policies for every run, and the sensitivity measures that suit its
        design. Read its `notes` before its tables.

    Raises:
        InputError: The folder is not a finished run.

    Warns:
        JaxinvWarning: Scenarios with no figures had to be left out of Sobol' indices.
    """
    # Opened afresh, since the folder may have changed, or been opened as unfinished.
    results = open_results(results.path if isinstance(results, Results) else results)
    analysis = analyze_finished_rows(results)
    lost = analysis.scenarios - analysis.risk["scenarios"].iloc[0]
    if lost and not analysis.indices.empty:
        warnings.warn(
            f"{portion(lost, analysis.scenarios, 'scenarios')} have no figures, so the Sobol' "
            "indices leave out their base points. See the notes.",
            JaxinvWarning,
            stacklevel=2,
        )
    return analysis


def analyze_finished_rows(results: Results) -> Analysis:
    """Analyse the rows that there are, of a run that may be unfinished."""
    profit = summarize_column(results, "joint_profit", high_is_bad=False)
    regret = None
    if results.spec.output.regret:
        regret = summarize_column(results, "regret", high_is_bad=True)
    sections = [
        _status_section(results.status_counts),
        risk_section(len(results), profit, regret),
        *_sensitivity_sections(results, profit),
        policies_section(results),
    ]
    return Analysis(
        design=results.spec.sweep.design,
        scenarios=len(results),
        notes=tuple(note for section in sections for note in section.notes),
        **{name: table for section in sections for name, table in section.tables.items()},
    )


def _status_section(counts: dict[str, int]) -> Section:
    scenarios = sum(counts.values())
    rows = [(status, count, count / scenarios) for status, count in counts.items()]
    lost = {name: counts[name] for name in STATUS_NAMES[LAST_WITH_FIGURES + 1 :] if name in counts}
    notes = []
    if lost:
        causes = listed([f"{count:,} {status}" for status, count in lost.items()])
        notes.append(
            f"{portion(sum(lost.values()), scenarios, 'scenarios')} have no figures: {causes}. "
            "They are left out of every statistic."
        )
    table = pd.DataFrame(rows, columns=["status", "scenarios", "share"])
    return Section({"statuses": table}, notes)


def _sensitivity_sections(results: Results, profit: Summary) -> Iterator[Section]:
    """The measures that suit the design. Those that need SciPy are imported only when used."""
    spec, design = results.spec, results.spec.sweep.design
    if not spec.sweep.factors:
        return
    if design == "grid":
        yield main_effects_section(results, profit)
    if design == "one_at_a_time":
        yield swings_section(results, profit)
    if design == "saltelli":
        from jaxinv.analysis.measures.indices import indices_section

        yield indices_section(results)
    if design in SAMPLED_DESIGNS and spec.output.gradients:
        from jaxinv.analysis.measures.dgsm import dgsm_section

        yield dgsm_section(results, profit)
    elif design in SAMPLED_DESIGNS and design != "saltelli":
        yield Section({}, ["To rank the factors, run this sweep with gradients = true."])
