"""A fingerprint of each column's content, the same whatever the format and however it is cut."""

import hashlib
from collections import defaultdict

import pyarrow as pa
import pyarrow.compute as pc

from jaxinv.spec.tables.cells import joined_bytes
from jaxinv.spec.tables.reader import Batch

# 128 bits: no two tables share that by accident, and manifests stay readable.
_DIGITS = 32


class Digests:
    """Takes in a table batch by batch."""

    def __init__(self) -> None:
        self._hashes: defaultdict[str, hashlib._Hash] = defaultdict(hashlib.sha256)

    def update(self, batch: Batch) -> None:
        """Take in the next rows."""
        for name, figures in batch.figures.items():
            self._hashes[name].update(figures.data)
        for name, labels in batch.labels.items():
            text = labels.cast(pa.string()).fill_null("")
            self._hashes[name].update(joined_bytes(pc.binary_join_element_wise(text, "", "\0")))

    def result(self) -> dict[str, str]:
        """Each column's digest."""
        return {name: digest.hexdigest()[:_DIGITS] for name, digest in self._hashes.items()}
