"""Which exposures act through a curve of their sum, and with what weights."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from coexposure.posterior.posterior import Posterior
from coexposure.runtime.memo import memoised


class FoundSum(NamedTuple):
    """The sums of one set of exposures.

    Attributes:
        pip: The probability that a draw holds any of them.
        of_doses: Given that, the probability that it is of concentrations, and not of logs. It
            is NaN where no member is in `log`, since those may have been logged beforehand.
        unlogged: Whether the likelier kind adds logged exposures' concentrations.
        shares: The members' mean weights in the sums of the likelier kind.
    """

    members: tuple[int, ...]
    pip: float
    of_doses: float
    unlogged: bool
    shares: np.ndarray


@memoised
def found_sums(posterior: Posterior) -> list[FoundSum]:
    """Each set of exposures that some draw sums, the most probable first."""
    sample, mixture, found = posterior.sample, posterior.draws.mixture, []
    every = sample.inputs.sums
    for members in dict.fromkeys(one.members for one in every.values()):
        own = {place: one for place, one in every.items() if one.members == members}
        held = np.array([mixture.holds([place * mixture.basis.width]) for place in own])
        if not (counts := held.sum(axis=1)).any():
            continue
        kinds = np.array([one.unlogged for one in own.values()])
        share = counts @ kinds / counts.sum()
        are_as_given = not any(sample.exposures[j].log for j in members)
        each = [one.shares for one in own.values()]
        shares = np.average(each, axis=0, weights=counts * (kinds == (share > 0.5)))
        pip = float(held.any(axis=0).mean())
        found.append(FoundSum(members, pip, np.nan if are_as_given else share, share > 0.5, shares))
    return sorted(found, key=lambda one: -one.pip)


def dose_sums(posterior: Posterior) -> pd.DataFrame | None:
    """A row for each member of each sum that some draw holds, or None if there is none."""
    exposures = posterior.sample.exposures
    rows = [
        (
            number,
            exposures[j].name,
            share,
            "median" if one.unlogged else "sd",
            one.pip,
            one.of_doses,
        )
        for number, one in enumerate(found_sums(posterior), 1)
        for j, share in zip(one.members, one.shares, strict=True)
    ]
    columns = ["sum", "exposure", "weight", "per", "pip", "dose_probability"]
    return pd.DataFrame(rows, columns=columns) if rows else None
