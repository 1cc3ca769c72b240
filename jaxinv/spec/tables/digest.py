"""A fingerprint of each column's content, the same whatever the format and however it is cut."""

import hashlib

import pyarrow as pa
import pyarrow.compute as pc

from jaxinv.spec.tables.cells import joined_bytes

# 128 bits: no two tables share that by accident, and manifests stay readable.
_DIGITS = 32


class Digests:
    """Takes in a table batch by batch."""

    def __init__(self) -> None:
        self._hashes: dict[str, hashlib._Hash] = {}

    def update(self, batch: pa.RecordBatch) -> None:
        """Take in the next rows."""
        for name, column in zip(batch.schema.names, batch.columns, strict=True):
            digest = self._hashes.setdefault(name, hashlib.sha256())
            if column.type == pa.float64():
                digest.update(column.to_numpy(zero_copy_only=False))
            else:
                text = column.cast(pa.string()).fill_null("")
                digest.update(joined_bytes(pc.binary_join_element_wise(text, "", "\0")))

    def result(self) -> dict[str, str]:
        """Each column's digest."""
        return {name: digest.hexdigest()[:_DIGITS] for name, digest in self._hashes.items()}
