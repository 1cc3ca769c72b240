"""How the kept policy fares over a run: what it loses, and where it cannot be run."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

KEPT_COLUMNS = ("regret", "kept_status")


class Tally(NamedTuple):
    """Scenarios by `kept_status`: all of them, and those with the worst regrets."""

    statuses: Counter[str]
    worst_statuses: Counter[str]
    mean_regret: float


def tally(batches: Iterable[pa.RecordBatch], worst_from: float = math.inf) -> Tally:
    """Count batches of the `KEPT_COLUMNS`. The worst have a regret of at least `worst_from`."""
    statuses: Counter[str] = Counter()
    worst: Counter[str] = Counter()
    total, count = 0.0, 0
    for regret, status in (batch.select(KEPT_COLUMNS).columns for batch in batches):
        statuses.update(_counts(status))
        if worst_from < math.inf:
            worst.update(_counts(status.filter(pc.greater_equal(regret, worst_from))))
        total += pc.sum(regret, min_count=0).as_py()
        count += len(regret) - regret.null_count
    return Tally(statuses, worst, total / count if count else math.nan)


def _counts(status: pa.Array) -> dict[str, int]:
    return {
        each["values"]: each["counts"] for each in status.drop_null().value_counts().to_pylist()
    }
