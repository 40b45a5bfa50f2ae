"""The exposures that a user's names, labels, patterns and groups mean."""

from collections.abc import Iterable, Mapping

import numpy as np

from coexposure.errors import InputError
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.fixed import FixedSplines
from coexposure.study.sample import Sample
from coexposure.tables.names import find_name, match_names, suggestion


def exposure_index(sample: Sample, name: str) -> int:
    """The column of `x` that holds the exposure with this name, or failing that this label."""
    names = [exposure.name for exposure in sample.exposures]
    labels = [exposure.label for exposure in sample.exposures]
    if name not in names and labels.count(name) == 1:
        return labels.index(name)
    if (dilution := sample.dilution) and name not in names:
        for own, label in dilution.labels.items():
            if name in (label, dilution.label(own)):  # With its correction, or without.
                return names.index(own)
    found = find_name(str(name), names)
    if found is None:
        raise InputError(
            f"{name} is not an exposure of this study. {suggestion(str(name), names, 'exposures')}"
        )
    return names.index(found)


def exposure_indices(sample: Sample, entry: str, purpose: str) -> list[int]:
    """The columns of `x` that a name, a label or a shell pattern means."""
    if entry in [exposure.label for exposure in sample.exposures] or not set(entry) & set("*?["):
        return [exposure_index(sample, entry)]
    names = [exposure.name for exposure in sample.exposures]
    return [names.index(name) for name in match_names(entry, names, purpose)]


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
            groups[group] = [j for one in entries for j in exposure_indices(sample, one, purpose)]
        except InputError as error:
            raise InputError(f"In prior_groups (--prior-groups): {error}") from None
        codes[groups[group]] = min(groups[group])
    require_disjoint(sample, groups, "prior_groups (--prior-groups) may not overlap")
    return codes
