"""The distribution of joint profit and of regret over a run's scenarios."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jaxinv.analysis.measures.order_statistics import Bracket, bin_numbers, select
from jaxinv.analysis.measures.section import Section, portion, rounding_error
from jaxinv.spec.resolved import Floats

_PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
_WORST_PERCENT = 5
# Enough to show a distribution's shape across a page.
_HISTOGRAM_BINS = 60


@dataclass(frozen=True)
class Summary:
    """The statistics of one column's values. With no values they are all NaN."""

    count: int = 0
    mean: float = math.nan
    sd: float = math.nan
    lowest: float = math.nan
    highest: float = math.nan
    percentiles: tuple[float, ...] = (math.nan,) * len(_PERCENTILES)
    worst_mean: float = math.nan
    histogram: list[int] = field(default_factory=list)

    @property
    def rounding(self) -> float:
        """The largest difference between two of the values that means nothing."""
        return float(rounding_error(self.lowest, self.highest))

    @property
    def is_constant(self) -> bool:
        """Whether the values differ by no more than rounding."""
        return self.highest - self.lowest <= self.rounding


def summarize(read: Callable[[], Iterator[Floats]], *, high_is_bad: bool) -> Summary:
    """Exact statistics in bounded memory. Each call of `read` yields all the values."""
    count, total, lowest, highest = 0, 0.0, math.inf, -math.inf
    for values in read():
        count, total = count + len(values), total + float(values.sum())
        lowest, highest = min(lowest, float(values.min())), max(highest, float(values.max()))
    if not count:
        return Summary()
    everything = Bracket(lowest, highest, count)
    mean = min(max(total / count, lowest), highest)
    worst_count = -(-count * _WORST_PERCENT // 100)
    percentiles, threshold = _order_statistics(
        read, everything, count - worst_count if high_is_bad else worst_count - 1
    )

    bins = _HISTOGRAM_BINS if highest - lowest > rounding_error(lowest, highest) else 1
    histogram, squares, excess = np.zeros(bins, np.int64), 0.0, 0.0
    beyond = np.maximum if high_is_bad else np.minimum
    for values in read():
        histogram += np.bincount(bin_numbers(values, everything, bins), minlength=bins)
        squares += float(np.square(values - mean).sum())
        # Measured from the threshold, values that tie with it add nothing, however many they are.
        excess += float(beyond(values - threshold, 0.0).sum())
    return Summary(
        count=count,
        mean=mean,
        sd=math.sqrt(squares / count),
        lowest=lowest,
        highest=highest,
        percentiles=percentiles,
        worst_mean=threshold + excess / worst_count,
        histogram=histogram.tolist(),
    )


def _order_statistics(
    read: Callable[[], Iterator[Floats]], everything: Bracket, rank: int
) -> tuple[tuple[float, ...], float]:
    """The percentiles, interpolated as NumPy's are, and the value at one more rank."""
    places = [(everything.size - 1) * percent / 100 for percent in _PERCENTILES]
    at = select(read, everything, [rank, *map(math.floor, places), *map(math.ceil, places)])
    neighbours = ((at[math.floor(place)], at[math.ceil(place)], place % 1) for place in places)
    return tuple(low + share * (high - low) for low, high, share in neighbours), at[rank]


def risk_section(scenarios: int, profit: Summary, regret: Summary | None) -> Section:
    """The tables `risk` and `histograms`."""
    summaries = {"joint_profit": profit} | ({} if regret is None else {"regret": regret})
    statistics, bars, notes = [], [], []
    for output, summary in summaries.items():
        null_share = (scenarios - summary.count) / scenarios if scenarios else math.nan
        statistics.append(
            {
                "output": output,
                "scenarios": summary.count,
                "null_share": null_share,
                "mean": summary.mean,
                "sd": summary.sd,
                "min": summary.lowest,
                **{f"p{p:02}": at for p, at in zip(_PERCENTILES, summary.percentiles, strict=True)},
                "max": summary.highest,
                f"worst_{_WORST_PERCENT}_percent_mean": summary.worst_mean,
            }
        )
        edges = np.linspace(summary.lowest, summary.highest, len(summary.histogram) + 1)
        bars += [
            (output, edges[index], edges[index + 1], count, null_share)
            for index, count in enumerate(summary.histogram)
        ]
        # Regret is a difference of profits, and so has their rounding.
        if summary.count > 1 and summary.highest - summary.lowest <= profit.rounding:
            level = summary.mean if abs(summary.mean) > profit.rounding else 0
            notes.append(f"{output} is constant: {level:,.10g} wherever it is not null.")
    if regret is not None and regret.count < profit.count:
        stranded = portion(profit.count - regret.count, scenarios, "scenarios")
        notes.append(
            f"The base case's policy cannot be run in {stranded} in which another can. Regret is "
            "null there. Those are the worst cases, so its statistics understate the risk."
        )
    histograms = pd.DataFrame(bars, columns=["output", "left", "right", "scenarios", "null_share"])
    return Section({"risk": pd.DataFrame(statistics), "histograms": histograms}, notes)
