"""What `simulate` returns."""

from dataclasses import dataclass, field

import pandas as pd

from jaxinv.analysis.simulator.cycle import Cycle, Values
from jaxinv.analysis.simulator.levels import stock_levels
from jaxinv.store.phrases import retailer_position


@dataclass(frozen=True, kw_only=True, eq=False)
class Simulation:
    """A policy, played through time. Each table has a row per retailer, named in `retailer`.

    Attributes:
        model: The spec's model.
        joint_profit: The simulated joint profit per unit time.
        model_joint_profit: What the model's formula gives for the same policy; NaN if the model
            rules that policy out.
        line_utilization: The share of the line's time that the runs need together.
        policy: The shipments and cycle time played, and the quantities and times that follow.
        units: Units made, decayed, rejected, sold and returned, per unit time.
        books: Each party's revenue, costs and profit, per unit time.
    """

    model: str
    joint_profit: float
    model_joint_profit: float
    line_utilization: float
    policy: pd.DataFrame = field(repr=False)
    units: pd.DataFrame = field(repr=False)
    books: pd.DataFrame = field(repr=False)
    _values: Values = field(repr=False)
    _cycle: Cycle = field(repr=False)

    def stock(self, retailer: str | None = None) -> pd.DataFrame:
        """The `material`, `factory` and `retailer` stock by `time`, over one retailer's run.

        The default is the first retailer. Time starts with the line, and the retailer's stock is
        NaN until the run's first shipment arrives.
        """
        position = retailer_position(tuple(self.policy["retailer"]), retailer)
        one = slice(position, position + 1)
        values = {name: value[one] for name, value in self._values.items()}
        return stock_levels(values, Cycle._make(field[one] for field in self._cycle))
