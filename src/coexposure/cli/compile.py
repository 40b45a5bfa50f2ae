"""`coexposure compile`: compile the sampler ahead, for every family and design."""

from coexposure.cli.output import tell
from coexposure.errors import InputError


def compile() -> None:
    """Compile the sampler for every kind of analysis, so that no later run has to.

    Run this when you build an image, or before you send jobs to a cluster. The result is kept
    beside the package, or in the folder that NUMBA_CACHE_DIR names.
    """
    from coexposure.runtime.compiled import announce, cache_folder
    from coexposure.simulation.rehearsal import REHEARSALS, rehearse

    announce("Compiling the sampler for every kind of analysis. This takes about a minute.")
    for kind in REHEARSALS:
        rehearse(kind)
        if (folder := cache_folder()) is None:
            raise InputError(
                "The compiled sampler could not be kept. Set NUMBA_CACHE_DIR to a folder that can "
                "be written and has room, and run this again."
            )
    tell(f"The sampler is compiled, and kept under {folder}.")
