"""The command line's way to a Dask scheduler: connect by address, or fail within seconds."""

from __future__ import annotations

import asyncio
import logging
from typing import TYPE_CHECKING

from jaxinv.errors import InputError, import_extra

if TYPE_CHECKING:
    from distributed import Client

# A scheduler that is up answers at once; Dask's own default would retry for 30 seconds.
_ANSWER_SECONDS = 4


def connect(address: str) -> Client:
    """A client of the scheduler at `address`, for the caller to close."""
    distributed = import_extra("distributed", extra="cluster", feature="--scheduler")
    # The run itself reports a lost scheduler, of which Dask would log a page of tracebacks.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)

    async def greet() -> None:
        # A Client's own timeout does not cover a port that accepts a connection and stays silent.
        settings = distributed.Security().get_connection_args("client")
        async with asyncio.timeout(_ANSWER_SECONDS):
            channel = await distributed.comm.connect(address, **settings)
            await channel.close()

    try:
        if not address.strip():  # given no address, Dask would start a cluster of its own
            raise ValueError("the address is empty")
        asyncio.run(greet())
        return distributed.Client(address, timeout=_ANSWER_SECONDS, set_as_default=False)
    except Exception as error:  # whatever else listens there can make Dask raise anything
        cause = str(error) or f"no answer in {_ANSWER_SECONDS} seconds"
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r}: {cause}. Give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786."
        ) from error
