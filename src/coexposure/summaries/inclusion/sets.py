"""Does any of a set of exposures act? For the user's groups, and for credible sets."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.model.checks import positive_number
from coexposure.posterior.posterior import Posterior
from coexposure.summaries.arguments import chosen_groups
from coexposure.summaries.exposure_distribution import distribution_of


def group_inclusion(
    posterior: Posterior, groups: Mapping[str, str | Iterable[str]] | None = None
) -> pd.DataFrame:
    """A row for each member of each group. Groups may overlap, and need not cover the study."""
    groups = posterior.model._groups if groups is None else groups
    sample, held = posterior.sample, posterior.draws.main_effects()
    rows = []
    for group, members in chosen_groups(sample, groups).items():
        acting = held[:, members].any(axis=1).sum()
        share, prior = acting / len(held), posterior.count_prior.any_in(members)
        for j in members:
            conditional = held[:, j].sum() / acting if acting else math.nan
            rows.append((group, sample.exposures[j].name, share, conditional, prior))
    return pd.DataFrame(
        rows, columns=["group", "exposure", "group_pip", "conditional_pip", "prior"]
    )


def credible_sets(
    posterior: Posterior, *, coverage: float = 0.95, min_correlation: float = 0.5
) -> pd.DataFrame:
    """Disjoint sets, numbered from 1, each grown from the most probable exposure that is left.

    An exposure that was forced into every model is no finding, and is in no set.
    """
    coverage = positive_number("coverage", coverage, below=1)
    if not isinstance(min_correlation, Real) or not 0 <= min_correlation <= 1:
        raise InputError(f"min_correlation must be from 0 to 1, not {min_correlation!r}.")
    held = np.ascontiguousarray(posterior.draws.main_effects().T)
    pip = held.mean(axis=1)
    alike = np.abs(distribution_of(posterior.sample).correlations) >= min_correlation - 1e-12
    free = ~posterior.forced
    rows, number = [], 0
    for first in np.argsort(-pip, kind="stable"):
        if free[first] and (members := _grow(int(first), held, alike, free, coverage)):
            free[members] = False
            number += 1
            share = held[members].any(axis=0).mean()
            for j in sorted(members, key=lambda j: -pip[j]):
                rows.append((number, posterior.sample.exposures[j].name, share, pip[j]))
    table = pd.DataFrame(rows, columns=["set", "exposure", "set_pip", "pip"])
    return table.astype({"set": int, "exposure": str, "set_pip": float, "pip": float})


def _grow(
    first: int, held: np.ndarray, alike: np.ndarray, free: np.ndarray, coverage: float
) -> list[int]:
    """Add whichever exposure covers most of the other draws. Empty if that never suffices."""
    members, covered = [first], held[first].copy()
    allowed = free & alike[first]
    while covered.mean() < coverage:
        candidates = np.flatnonzero(allowed)
        gains = held[candidates] & ~covered
        if (covered | gains.any(axis=0)).mean() < coverage:
            return []
        best = int(candidates[gains.sum(axis=1).argmax()])
        members.append(best)
        covered |= held[best]
        allowed &= alike[best]
    # Later members can make an earlier one needless.
    for j in members[::-1]:
        rest = [k for k in members if k != j]
        if held[rest].any(axis=0).mean() >= coverage:
            members = rest
    return members
