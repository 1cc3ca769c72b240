"""How often each shipment count, and each combination of them, is best."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxinv.analysis.measures.section import Section
from jaxinv.analysis.measures.streams import Reader
from jaxinv.model.catalog import MAX_SHIPMENTS

# Big-endian, so that policies sort as bytes just as they do as numbers.
_COUNT_TYPE = np.dtype(">u2")
# With many retailers nearly every scenario has a policy of its own, so both of these are capped.
_TALLY_BYTES = 2**25
_MOST_COUNTS_LISTED = 20_000
# What a policy costs in the tally beside its own bytes: its count, and its share of a hash table.
_ENTRY_BYTES = 32


def policies_section(reader: Reader) -> Section:
    """The tables `policies` and `shipments`."""
    names = reader.spec.retailer_names
    # Rows for shipment counts that never occur are never written to, and so take no memory.
    alone = np.zeros((MAX_SHIPMENTS + 1, len(names)), np.int64)
    together = PolicyTally(len(names))
    solved = most = 0
    for _, (block,) in reader.blocks("retailers", ["shipments"]):
        # One retailer may be unbounded alone, and then the scenario has no policy.
        broken = np.flatnonzero(np.isnan(block)) // len(names)
        shipments = (np.delete(block, broken, axis=0) if broken.size else block).astype(np.intp)
        np.add.at(alone.ravel(), (shipments * len(names) + np.arange(len(names))).ravel(), 1)
        together.add(shipments)
        solved, most = solved + len(shipments), max(most, int(shipments.max(initial=0)))

    retailers, counts = np.nonzero(alone[: most + 1].T)
    each = pd.DataFrame(
        {
            "retailer": np.array(names, dtype=object)[retailers],
            "shipments": counts,
            "scenarios": alone[counts, retailers],
        }
    )
    joint = together.most_common(max(_MOST_COUNTS_LISTED // len(names), 10))
    for table in (each, joint):
        table["share"] = table["scenarios"] / solved

    notes = []
    if joint["scenarios"].sum() < solved:
        notes.append(f"Only the {len(joint):,} policies that are best most often are listed.")
    if together.undercount:
        notes.append(
            "There are too many different policies to count them all, so a policy's count may be "
            f"up to {together.undercount:,} too low. Each retailer's own counts are exact."
        )
    return Section({"policies": joint, "shipments": each}, notes)


class PolicyTally:
    """Counts policies in bounded memory, by forgetting the rarest whenever it is full.

    No count is too high, and none is too low by more than `undercount`.
    """

    def __init__(self, retailers: int) -> None:
        self.undercount = 0
        self._type = pa.binary(retailers * _COUNT_TYPE.itemsize)
        self._capacity = _TALLY_BYTES // (self._type.byte_width + _ENTRY_BYTES)
        self._tables = [pa.schema({"values": self._type, "counts": pa.int64()}).empty_table()]
        self._rows = 0

    def add(self, shipments: NDArray[np.intp]) -> None:
        """Count the rows of `shipments` (scenarios, retailers)."""
        packed = pa.py_buffer(shipments.astype(_COUNT_TYPE).tobytes())
        policies = pa.Array.from_buffers(self._type, len(shipments), [None, packed])
        self._tables.append(pa.Table.from_struct_array(pc.value_counts(policies)))
        self._rows += len(self._tables[-1])
        if self._rows > self._capacity:
            merged, self._rows = self._merged(), self._capacity // 2
            if len(merged) > self._rows:
                self.undercount += merged["counts"][self._rows].as_py()
            self._tables = [merged.slice(0, self._rows)]

    def most_common(self, limit: int) -> pd.DataFrame:
        """Up to `limit` rows of `shipments` and `scenarios`, the most common first."""
        top = self._merged().slice(0, limit)
        policies = [np.frombuffer(each, _COUNT_TYPE).tolist() for each in top["values"].to_pylist()]
        return pd.DataFrame(
            {
                "shipments": pd.Series(map(tuple, policies), dtype=object),
                "scenarios": top["counts"].to_numpy(),
            }
        )

    def _merged(self) -> pa.Table:
        totals = pa.concat_tables(self._tables).group_by("values").aggregate([("counts", "sum")])
        totals = pa.table({"values": totals["values"], "counts": totals["counts_sum"]})
        return totals.sort_by([("counts", "descending"), ("values", "ascending")])
