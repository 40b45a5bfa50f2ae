"""The `coexposure` command, one file a subcommand."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

from coexposure.cli.interrupts import stop_at_once
from coexposure.execution.forks import allow_forks
from coexposure.runtime.memory import address_limits

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command on these arguments, or as the process's own, and return its status."""
    if arguments is None:
        stop_at_once()
        allow_forks()
        # Imports and figures make many small objects and little garbage.
        gc.set_threshold(1_000_000)
        atexit.register(gc.freeze)  # Otherwise the last collection visits them all.
        if address_limits():  # As they load, BLAS and Arrow reserve addresses for a thread a core.
            os.environ.setdefault("OMP_NUM_THREADS", "1")
    from coexposure.cli.app import run  # Only now, so that Ctrl-C is quiet from the start.

    return run(list(sys.argv[1:] if arguments is None else arguments))
