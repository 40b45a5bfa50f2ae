"""The flag --scheduler, as an executor."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any


def executor_at(address: str | None) -> AbstractContextManager[Any]:
    """A client of the Dask scheduler at this address. Without one the work is done here."""
    if address is None:
        return nullcontext()
    from coexposure.execution.dask_cluster import connected  # The engine is slow to import.

    return connected(address)
