"""Whether the chains have converged, and if not, what is wrong in plain words."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from coexposure.posterior.diagnostics import ess, rhat, watched
from coexposure.posterior.draws import Draws
from coexposure.study.sample import Sample

MAX_RHAT = 1.01
MIN_ESS = 400
# Nearer to 0 or 1 than this, a probability is known well enough however its indicator mixes.
CERTAIN = 0.05
_BLOCK = 8

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@dataclass(frozen=True)
class Verdict:
    """The worst R-hat and bulk effective sample size, and a complaint unless both are good."""

    rhat: float
    ess: float
    complaint: str

    @property
    def converged(self) -> bool:
        return not self.complaint

    @property
    def is_close(self) -> bool:
        """Whether a run of twice the length is likely to converge."""
        return self.rhat < 1.02 and self.ess > 0.65 * MIN_ESS


def judge(sample: Sample, draws: Draws, each: Mapper = map) -> Verdict:
    """Judge f, the covariate effects, σ and the indicators that are not all but certain.

    `each` is `map`, or its like on threads.
    """
    names, blocks, apart = [], [], ""
    for labels, values in watched(sample, draws):
        if values.dtype == bool:
            shares = values.mean(axis=2)
            unsure = np.abs(shares.mean(axis=1) - 0.5) <= 0.5 - CERTAIN
            unsure &= np.array(labels) != "background"  # No result is read from it.
            shares[~unsure] = 0
            widest = int(np.ptp(shares, axis=1).argmax())
            if np.ptp(shares[widest]) > 0.1:
                low, high = shares[widest].min(), shares[widest].max()
                apart = (
                    f" The mean of {labels[widest]} runs from {low:.2f} in one chain "
                    f"to {high:.2f} in another."
                )
            labels, values = list(np.array(labels)[unsure]), values[unsure]
        names += labels
        blocks += [values[start : start + _BLOCK] for start in range(0, len(values), _BLOCK)]
    rhats, sizes = np.hstack(list(each(lambda block: [rhat(block), ess(block)], blocks)))
    worst, least = int(np.nanargmax(rhats)), int(np.nanargmin(sizes))
    complaint = ""
    if rhats[worst] > MAX_RHAT:
        complaint = (
            f"The chains disagree: R-hat is {rhats[worst]:.3f} for {names[worst]}, and should be "
            f"at most {MAX_RHAT}.{apart}"
        )
    elif sizes[least] < MIN_ESS:
        complaint = (
            f"The chains are too short: the draws of {names[least]} are worth "
            f"{sizes[least]:.0f} independent ones, and should be worth {MIN_ESS}."
        )
    return Verdict(float(rhats[worst]), float(sizes[least]), complaint)


def unjudged(sample: Sample, draws: Draws, each: Mapper = map) -> Verdict:
    """A verdict that passes anything, for a short run whose draws are not reported."""
    return Verdict(np.nan, np.nan, "")
