"""A grid's main effects on joint profit, and the share of the variance that each explains."""

import math

import numpy as np
import pandas as pd

from jaxinv.analysis.measures.risk import Summary
from jaxinv.analysis.measures.section import Section, ranked
from jaxinv.analysis.measures.streams import Reader
from jaxinv.spec.resolved import Floats, level_values
from jaxinv.store.phrases import listed
from jaxinv.sweep.designs.listed import GridDesign

# A factor may have ten million values. This many draw its curve, and its share counts them all.
_MOST_LEVELS_LISTED = 1001


def main_effects_section(reader: Reader, profit: Summary) -> Section:
    """The tables `main_effects` and `variance_shares`."""
    spec, design = reader.spec, GridDesign(reader.spec)
    curves, shares, inert = [], [], []
    for factor, (rows, solved, sums) in zip(
        spec.sweep.factors, _level_totals(reader, design, profit.mean), strict=True
    ):
        effects = sums / np.where(solved > 0, solved, np.nan)
        lowest, highest = np.fmin.reduce(effects), np.fmax.reduce(effects)
        if highest - lowest <= profit.rounding:
            effects, share, lowest, highest = np.where(solved > 0, 0.0, np.nan), 0.0, 0.0, 0.0
            if np.count_nonzero(solved) > 1:
                inert.append(factor.column)
        elif profit.count:
            share = np.nansum(effects * sums) / (profit.count * profit.sd**2)
        else:
            share = math.nan
        shares.append((factor.column, share, lowest, highest))

        places = np.linspace(0, len(rows) - 1, min(len(rows), _MOST_LEVELS_LISTED))
        levels = places.round().astype(np.int64)
        curve = {
            "factor": factor.column,
            "value": level_values(spec, factor, levels),
            "null_share": 1 - solved[levels] / np.where(rows[levels] > 0, rows[levels], np.nan),
            "joint_profit": profit.mean + effects[levels],
            "effect": effects[levels],
        }
        curves.append(pd.DataFrame(curve))

    notes = []
    if inert:
        notes.append(f"No effect on the mean of joint_profit: {listed(inert)}.")
    if 0 < profit.count < design.size:
        notes.append(
            "Main effects average over the scenarios with results alone. That unbalances the "
            "grid, so one factor's effect can include part of another's, and the shares of the "
            "variance can add up to more than 1."
        )
    if max(design.shape) > _MOST_LEVELS_LISTED:
        notes.append(f"Main effects are listed at up to {_MOST_LEVELS_LISTED:,} values a factor.")
    columns = ["factor", "variance_share", "lowest_effect", "highest_effect"]
    tables = {
        "variance_shares": ranked(pd.DataFrame(shares, columns=columns), "variance_share"),
        "main_effects": pd.concat(curves, ignore_index=True),
    }
    return Section(tables, notes)


def _level_totals(reader: Reader, design: GridDesign, mean: float) -> list[Floats]:
    """For each factor, (3, levels): the scenarios, those with results, and their JTP − `mean`."""
    totals = [np.zeros((3, steps)) for steps in design.shape]
    for first, (block,) in reader.blocks("scenarios", ["joint_profit"]):
        solved = ~np.isnan(block[:, 0])
        addends = np.stack([np.ones(len(block)), solved, np.where(solved, block[:, 0] - mean, 0)])
        stretches = design.stretches(first, first + len(block))
        for total, (levels, lengths) in zip(totals, stretches, strict=True):
            sums = addends
            if len(levels) < len(block):
                sums = np.add.reduceat(addends, np.cumsum(lengths) - lengths, axis=1)
            for row, addend in zip(total, sums, strict=True):
                np.add.at(row, levels, addend)
    return totals
