"""How often each choice of the whole decisions, such as a shipment count, is best."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from jaxinv.analysis.measures.section import Section
from jaxinv.analysis.measures.streams import Reader
from jaxinv.spec.resolved import Floats

# With many retailers nearly every scenario has a policy of its own, so both of these are capped.
_TALLY_BYTES = 2**25
_MOST_COUNTS_LISTED = 20_000
# What a policy costs in the tally beside its own bytes: its count, and its share of a hash table.
_ENTRY_BYTES = 32


def policies_section(reader: Reader) -> Section:
    """The tables `policies` and `shipments`, which are empty if no decision is whole."""
    declaration, names = reader.spec.declaration, reader.spec.channels
    if not declaration.whole_decisions:
        return Section({"policies": pd.DataFrame(), "shipments": pd.DataFrame()}, [])
    choices = _Choices({name: levels for name, levels in declaration.decisions if levels})
    # Rows for choices that never occur are never written to, and so take no memory.
    alone = np.zeros((choices.count, len(names)), np.int64)
    together = _PolicyTally(len(names), choices.count)
    solved = most = 0
    for _, columns in reader.blocks(declaration.channel_table, declaration.whole_decisions):
        block = choices.numbers(columns)
        # One retailer may be unbounded alone, and then the scenario has no policy.
        broken = np.flatnonzero(np.isnan(block)) // len(names)
        chosen = (np.delete(block, broken, axis=0) if broken.size else block).astype(np.intp)
        np.add.at(alone.ravel(), (chosen * len(names) + np.arange(len(names))).ravel(), 1)
        together.add(chosen)
        solved, most = solved + len(chosen), max(most, int(chosen.max(initial=0)))

    channels, numbers = np.nonzero(alone[: most + 1].T)
    each = pd.DataFrame(choices.decisions(numbers) | {"scenarios": alone[numbers, channels]})
    policies, counts = together.most_common(max(_MOST_COUNTS_LISTED // len(names), 10))
    joint = pd.DataFrame(choices.decisions(policies[:, 0]) | {"scenarios": counts})
    if declaration.has_retailers:
        each.insert(0, "retailer", np.array(names, dtype=object)[channels])
        for name, values in choices.decisions(policies).items():
            joint[name] = pd.Series(map(tuple, values.tolist()), dtype=object)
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


class _Choices:
    """Numbers every combination of the whole decisions, from 0."""

    def __init__(self, levels: dict[str, tuple[int, int]]) -> None:
        self._lowest = {name: low for name, (low, _) in levels.items()}
        self._shape = [high - low + 1 for low, high in levels.values()]
        self.count = math.prod(self._shape)

    def numbers(self, columns: Sequence[Floats]) -> Floats:
        numbers = np.zeros_like(columns[0])
        for column, low, size in zip(columns, self._lowest.values(), self._shape, strict=True):
            numbers = numbers * size + (column - low)
        return numbers

    def decisions(self, numbers: NDArray[np.intp]) -> dict[str, NDArray[np.intp]]:
        offsets = zip(self._lowest.items(), np.unravel_index(numbers, self._shape), strict=True)
        return {name: low + offset for (name, low), offset in offsets}


class _PolicyTally:
    """Counts policies in bounded memory, by forgetting the rarest whenever it is full.

    No count is too high, and none is too low by more than `undercount`.
    """

    def __init__(self, channels: int, choices: int) -> None:
        self.undercount = 0
        self._channels = channels
        # Big-endian, so that policies sort as bytes just as they do as numbers.
        self._number_type = np.min_scalar_type(choices).newbyteorder(">")
        self._type = pa.binary(channels * self._number_type.itemsize)
        self._capacity = _TALLY_BYTES // (self._type.byte_width + _ENTRY_BYTES)
        self._tables = [pa.schema({"values": self._type, "counts": pa.int64()}).empty_table()]
        self._rows = 0

    def add(self, chosen: NDArray[np.intp]) -> None:
        """Count the rows of `chosen` (scenarios, channels)."""
        packed = pa.py_buffer(chosen.astype(self._number_type).tobytes())
        policies = pa.Array.from_buffers(self._type, len(chosen), [None, packed])
        self._tables.append(pa.Table.from_struct_array(pc.value_counts(policies)))
        self._rows += len(self._tables[-1])
        if self._rows > self._capacity:
            merged, self._rows = self._merged(), self._capacity // 2
            if len(merged) > self._rows:
                self.undercount += merged["counts"][self._rows].as_py()
            self._tables = [merged.slice(0, self._rows)]

    def most_common(self, limit: int) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
        """Up to `limit` policies and their counts, the most common first."""
        top = self._merged().slice(0, limit)
        policies = np.frombuffer(b"".join(top["values"].to_pylist()), self._number_type)
        return policies.astype(np.intp).reshape(-1, self._channels), top["counts"].to_numpy()

    def _merged(self) -> pa.Table:
        totals = pa.concat_tables(self._tables).group_by("values").aggregate([("counts", "sum")])
        totals = pa.table({"values": totals["values"], "counts": totals["counts_sum"]})
        return totals.sort_by([("counts", "descending"), ("values", "ascending")])
