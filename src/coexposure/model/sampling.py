"""The settings of a run."""

from dataclasses import dataclass

from coexposure.model.checks import check_field, whole_number
from coexposure.model.limits import MAX_CHAINS, MAX_DRAWS

_DEFAULT_EXTENSION = 16


@dataclass(frozen=True)
class Sampling:
    """How long to sample.

    Args:
        chains: Independent chains, each from a starting model of its own.
        draws: Draws kept for each chain.
        warmup: Draws that each chain makes and discards before it keeps any; by default 300.
        max_draws: A run that has not converged is followed by a longer one, thinned to `draws`.
            This caps the draws of the longest, before thinning; by default 16 times `draws`. Set
            it to `draws` for one run only.
        threads: Threads that run the chains; by default one a core. They never change a result.
    """

    chains: int = 4
    draws: int = 1000
    warmup: int | None = None
    max_draws: int | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        check_field(self, "chains", whole_number, least=1, most=MAX_CHAINS)
        check_field(self, "draws", whole_number, least=10, most=MAX_DRAWS)
        for name, least in (("warmup", 0), ("max_draws", self.draws), ("threads", 1)):
            check_field(self, name, whole_number, least=least, most=100 * MAX_DRAWS)

    @property
    def _warmup(self) -> int:
        return 300 if self.warmup is None else self.warmup

    @property
    def _max_thinning(self) -> int:
        return _DEFAULT_EXTENSION if self.max_draws is None else self.max_draws // self.draws
