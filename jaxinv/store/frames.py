"""Results as a pandas DataFrame with a row for each scenario."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxinv.spec.arguments import as_names
from jaxinv.store.names import WideNames
from jaxinv.store.selection import Filter, Selection, select
from jaxinv.store.snapshot import Snapshot


def to_frame(
    results: Snapshot, columns: Sequence[str] | None, filter: Filter | None
) -> pd.DataFrame:
    """See `Results.to_pandas`."""
    names = WideNames(results.spec)
    wanted = names.every() if columns is None else names.expand(as_names(columns, "columns"))
    places = {name: names.split(name) for name in wanted}
    own = [name for name, (_, retailer) in places.items() if retailer is None]
    at_retailers = {name: (c, retailer) for name, (c, retailer) in places.items() if retailer}
    selection = select(results, filter, len(wanted))

    arrays = _retailer_arrays(selection, at_retailers) if at_retailers else {}
    if own:
        arrays |= zip(own, selection.load("scenarios", own).columns, strict=True)
    numbers = selection.scenarios()
    is_whole = numbers.size == results.manifest.progress.scenarios
    index = pd.RangeIndex(numbers.size) if is_whole else pd.Index(numbers)
    if not wanted:
        return pd.DataFrame(index=index)
    frame = pa.table({name: arrays.pop(name) for name in wanted}).to_pandas()
    frame.index = index
    return frame


def _retailer_arrays(
    selection: Selection, places: Mapping[str, tuple[str, str]]
) -> dict[str, pa.ChunkedArray]:
    """Each name's column at its retailer. Every scenario has its retailers in the spec's order."""
    everyone = selection.results.spec.retailer_names
    named = {retailer for _, retailer in places.values()}
    retailers = [retailer for retailer in everyone if retailer in named]
    position = {retailer: index for index, retailer in enumerate(retailers)}
    columns = list(dict.fromkeys(column for column, _ in places.values()))
    subset = retailers if len(retailers) < len(everyone) else None
    rows = selection.load("retailers", columns, subset).combine_chunks()
    first_rows = np.arange(0, rows.num_rows, len(retailers))
    return {
        name: rows[column].take(first_rows + position[retailer])
        for name, (column, retailer) in places.items()
    }
