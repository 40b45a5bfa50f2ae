"""Holding BLAS to one thread.

The last bits of a product depend on its thread count, its threads would multiply with ours, and on
narrow blocks they only wait for each other.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  (Its BLAS must be loaded before the libraries are listed.)
from threadpoolctl import ThreadpoolController

from coexposure.runtime.holding import Held

# Finding the libraries takes as long as a small job.
_pools = cache(ThreadpoolController)


@contextmanager
def _limited() -> Iterator[None]:
    """Hold BLAS to one thread, in a context that one thread may enter and another leave."""

    def free() -> None:
        # Recent releases of threadpoolctl ignore every thread but the one that set a limit.
        for library in _pools().lib_controllers:
            if hasattr(library, "clear_controlling_thread"):
                library.clear_controlling_thread(force=True)

    free()
    with _pools().limit(limits=1, user_api="blas"):
        free()
        try:
            yield
        finally:
            free()


# The limit belongs to the process, so a fit that ends must not lift it from one that goes on.
one_blas_thread = Held(_limited)
