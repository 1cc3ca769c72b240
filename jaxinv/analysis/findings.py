"""What `analyze` returns."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysis:
    """What a run shows. A table that does not apply to the run's design is empty.

    Shares run from 0 to 1. Statistics leave out the scenarios whose value is null, and
    `null_share` beside them says what share of the scenarios that is.

    Attributes:
        design: The sweep's design.
        scenarios: The number of scenarios analysed.
        notes: Sentences that qualify the tables: what was left out, what has no effect, and
            what cannot be ranked.
        statuses: `status`, `scenarios`, `share`, for each status that occurs.
        risk: A row for `joint_profit` and, if stored, for `regret`: `output`, `scenarios`,
            `null_share`, `mean`, `sd`, `min`, the exact quantiles `p01`, `p05`, `p25`, `p50`,
            `p75`, `p95` and `p99`, `max`, and `worst_5_percent_mean`.
        histograms: `output`, `left`, `right`, `scenarios`, `null_share`, a row for each bin.
        policies: `shipments` (a tuple with every retailer's n), `scenarios`, `share`, with the
            policy that is best most often first. Shares are of the scenarios with figures.
        shipments: The same for each retailer alone: `retailer`, `shipments`, `scenarios`, `share`.
        indices: For `saltelli`: `output`, `factor`, `first_order`, `first_order_conf`,
            `total_order`, `total_order_conf` and `effect`, ranked within each output. A `_conf`
            is the half-width of a 95% interval. `effect` is "some", "none", "constant output" or,
            with fewer than two whole base points, "unknown".
        interactions: For `saltelli` with `second_order`: `output`, `factor`, `other_factor`,
            `second_order`, `second_order_conf`.
        dgsm: For a sampled design with gradients, measures of the derivative of joint profit,
            ranked: `factor`, `mean`, `mean_absolute`, `mean_square` and `importance`. With
            independent factors, `importance` is an upper bound on the total Sobol' index.
        variance_shares: For `grid`, ranked: `factor`, `variance_share`, and the `lowest_effect`
            and `highest_effect` among its main effects on joint profit.
        main_effects: For `grid`: `factor`, `value`, `null_share`, the mean `joint_profit` at
            that value, and `effect`, which is that mean less the whole run's.
        swings: For `one_at_a_time`, ranked: `factor`, `swing`, `base_profit`, `lowest_profit`,
            `highest_profit`, `value_at_lowest`, `value_at_highest`, `null_share`.
    """

    design: str
    scenarios: int
    notes: tuple[str, ...]
    statuses: pd.DataFrame
    risk: pd.DataFrame
    histograms: pd.DataFrame
    policies: pd.DataFrame
    shipments: pd.DataFrame
    indices: pd.DataFrame = field(default_factory=pd.DataFrame)
    interactions: pd.DataFrame = field(default_factory=pd.DataFrame)
    dgsm: pd.DataFrame = field(default_factory=pd.DataFrame)
    variance_shares: pd.DataFrame = field(default_factory=pd.DataFrame)
    main_effects: pd.DataFrame = field(default_factory=pd.DataFrame)
    swings: pd.DataFrame = field(default_factory=pd.DataFrame)
