"""Named groups of exposures, as places in a sample."""

from collections.abc import Iterable, Mapping

import numpy as np

from coexposure.errors import InputError
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.fixed import FixedSplines
from coexposure.study.sample import Sample


def require_disjoint(sample: Sample, groups: Mapping[str, Iterable[int]], reason: str) -> None:
    homes: dict[int, str] = {}
    for group, members in groups.items():
        for j in members:
            if homes.setdefault(j, group) != group:
                raise InputError(
                    f"{sample.exposures[j].name} is in both {homes[j]} and {group}. {reason}, "
                    "so put it in one group."
                )


def prior_groups_of(sample: Sample, model: AdaptiveSplines | FixedSplines) -> np.ndarray:
    """Each exposure's group in the prior, as the place of its first member, or else its own."""
    codes, groups = np.arange(len(sample.exposures)), dict[str, list[int]]()
    for group, entries in model._groups.items():
        purpose = f"in the prior group {group}"
        try:
            groups[group] = [j for one in entries for j in sample.exposure_indices(one, purpose)]
        except InputError as error:
            raise InputError(f"In prior_groups (--prior-groups): {error}") from None
        codes[groups[group]] = min(groups[group])
    require_disjoint(sample, groups, "prior_groups (--prior-groups) may not overlap")
    return codes
