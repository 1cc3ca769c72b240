"""What every design offers: any range of its rows, without building the others."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


@dataclass(frozen=True)
class Rows:
    """Some scenarios' inputs, by column.

    A NaN among the `factors` means that each retailer keeps its base value, and is stored as null.
    `labels` are carried to the results as they are.
    """

    factors: Mapping[str, NDArray[np.float64]]
    labels: Mapping[str, pa.Array] = field(default_factory=dict)


class Design(Protocol):
    """A numbered sequence of scenarios. Picklable, and safe to share between threads."""

    @property
    def size(self) -> int:
        """The number of scenarios."""

    def rows(self, start: int, stop: int) -> Rows:
        """Scenarios `start` to `stop - 1`, the same however the range is cut."""
