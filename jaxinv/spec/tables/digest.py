"""A fingerprint of each column's content, the same whatever the format and however it is cut."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from jaxinv.spec.tables.cells import joined_bytes
from jaxinv.spec.tables.table_reader import Batch

# 128 bits: no two tables share that by accident, and manifests stay readable.
_DIGITS = 32


class Digests:
    """Takes in a table batch by batch."""

    def __init__(self) -> None:
        self._hashes: defaultdict[str, hashlib._Hash] = defaultdict(hashlib.sha256)
        self._types: dict[str, pa.DataType] = {}

    def update(self, batch: Batch) -> None:
        """Take in the next rows."""
        for name, numbers in batch.numbers.items():
            self._hashes[name].update(numbers.data)
        for name, labels in batch.labels.items():
            self._types[name] = labels.type
            text = labels.cast(pa.string()).fill_null("")
            self._hashes[name].update(joined_bytes(pc.binary_join_element_wise(text, "", "\0")))

    def result(self, whole_labels: Sequence[str]) -> dict[str, str]:
        """Each column's digest. A label's type counts too, since a run's parts must share it."""
        digests = {name: digest.copy() for name, digest in self._hashes.items()}
        for name, kind in (self._types | dict.fromkeys(whole_labels, pa.int64())).items():
            digests[name].update(str(kind).encode())
        return {name: digest.hexdigest()[:_DIGITS] for name, digest in digests.items()}
