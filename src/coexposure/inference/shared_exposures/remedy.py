"""What a fit does about groups that share exposures: a random intercept, or else a caution."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coexposure.designs.random_effects import SharedGroups, is_cluster_level
from coexposure.inference.least_squares import renumbered
from coexposure.inference.shared_exposures import words
from coexposure.inference.shared_exposures.ties import (
    TiedRows,
    constant_within,
    group_codes,
    tied_rows,
)
from coexposure.inference.shared_exposures.variation import Variation, variation
from coexposure.model import Model
from coexposure.model.fixed import FixedSplines
from coexposure.study.sample import Sample, data_sets, in_each_data_set
from coexposure.study.subset import repeated

# Evident groups get an intercept unless their design effect is below this, with 90% confidence.
_NEGLIGIBLE = 1.3
# Groups seem to differ from this design effect on, at this level of significance.
_MATERIAL, _LEVEL = 1.15, 0.2
# Ties that are not evident count as groups only if a variance between them gains this deviance,
# and more where they, or the sets of ties that were tried, are many.
_CONVINCING = 6.0
# A smaller share of the variation between groups may be the misfit of a strong curve.
_MISFIT = 0.03
# Degrees of freedom between groups: fewer than these tell nothing, and little, of their spread.
_FEWEST_DF, _FEW_DF = 4.5, 8.5
# Two groupings are alike if crossing them gives at most this many times as many groups.
_ALIKE = 1.25


class SharedExposures(NamedTuple):
    """The sample with any clusters that it needs, and the exposures for which none could be."""

    sample: Sample
    confounded: tuple[int, ...] = ()
    cautions: tuple[str, ...] = ()


def shared_exposures(sample: Sample, model: Model) -> SharedExposures:
    """Find the groups, afresh if the sample is from a fit, and allow for those that may matter."""
    sample = without_found_clusters(sample)
    found = _tied_people(sample)
    judged = {one: seen for one in found if (seen := _unexplained(sample, one, len(found)))}
    if isinstance(model, FixedSplines) or model.independent_rows:
        differing = [one for one, seen in judged.items() if _may_mislead(seen)]
        return SharedExposures(sample, (), tuple(words.ignored(sample, one) for one in differing))
    confounded: dict[TiedRows, str] = {}
    cautions = []
    if possible := [one for one in judged if not _obstacle(sample, one)]:
        chosen = max(possible, key=lambda one: (_may_mislead(judged[one]), -one.count))
        sample = _with_clusters(sample, chosen)
        if (free := judged[chosen].free) < _FEWEST_DF:
            confounded[chosen] = words.TOO_FEW
        elif free < _FEW_DF:
            cautions.append(words.few(sample, chosen))
        judged = {one: seen for one in judged if (seen := _unexplained(sample, one, len(found)))}
    for one in (one for one in judged if _may_mislead(judged[one])):
        confounded[_less_those_of_clusters(sample, one)] = _obstacle(sample, one)
    cautions += [words.confounded(sample, one, why) for one, why in confounded.items()]
    exposures = sorted({j for one in confounded for j in one.exposures})
    return SharedExposures(sample, tuple(exposures), tuple(cautions))


def without_found_clusters(sample: Sample) -> Sample:
    """The sample with only such clusters as the user named."""
    return in_each_data_set(
        sample, lambda one: replace(one, random_effects=one.random_effects.as_given())
    )


def _tied_people(sample: Sample) -> list[TiedRows]:
    """The groups that a row for each person would show, with a code for each of the sample's.

    The people of one row are no group: its frequency says that they are so many observations.
    """
    units, everyone = _units(sample), sample.weighting.repeats
    values = _known_values(sample)[everyone]
    found = tied_rows(values, sample.exposures, None if units is None else units[everyone])
    first = np.unique(np.arange(len(sample.y))[everyone], return_index=True)[1]
    most = len(sample.weighting.frequencies_or(np.empty(0))) or np.inf
    return [
        replace(one, codes=one.codes[first], parts=None if one.parts is None else one.parts[first])
        for one in found
        if _ALIKE * one.count < most
    ]


def _with_clusters(sample: Sample, groups: TiedRows) -> Sample:
    """The sample with these clusters. An imputation in another order is grouped by its values."""
    names = tuple(sample.exposures[j].name for j in groups.exposures)
    labels = tuple(sample.exposures[j].label for j in groups.exposures)
    clusters = SharedGroups(words.cluster_name(names), groups.codes, names, labels)

    def grouped(one: Sample) -> Sample:
        if np.array_equal(one.y, sample.y):
            return replace(one, random_effects=clusters)
        values = _known_values(replace(one, stack=replace(one.stack, others=data_sets(sample))))
        codes = group_codes(values[:, groups.exposures])
        return replace(one, random_effects=replace(clusters, codes=codes))

    return in_each_data_set(sample, grouped)


def _known_values(sample: Sample) -> np.ndarray:
    """The exposures, with a censored value at its limit, and NaN for one that was imputed."""
    x = sample.x
    for other in sample.stack.others:
        if np.array_equal(other.y, sample.y):
            differs = sample.x != other.x
        else:
            pairs = zip(sample.x.T, other.x.T, strict=True)
            differs = np.transpose([~np.isin(ours, theirs) for ours, theirs in pairs])
        x = np.where(differs, np.nan, x)
    return sample.incomplete.at_limits(x, [one.name for one in sample.exposures])


def _units(sample: Sample) -> np.ndarray | None:
    """Each row's cluster or sampling unit, where the study has those."""
    units = sample.random_effects.codes_or(sample.weighting.sampling_units)
    return sample.family.further.persons(sample.y) if units is None else units


def _unexplained(sample: Sample, groups: TiedRows, tried: int) -> Variation | None:
    """How the groups vary, unless the design accounts for them or they clearly do not matter."""
    units, strata = _units(sample), sample.family.further.strata(sample.y)
    # The partial likelihood of one person's rows is that of one row, so they are no group.
    if (persons := sample.family.further.persons(sample.y)) is not None:
        crossed = renumbered(persons * groups.count + groups.codes).max() + 1
        if crossed <= _ALIKE * groups.count:
            return None
    if units is not None:
        cells = renumbered(units * groups.count + groups.codes)
        within_units = cells.max() + 1 <= _ALIKE * groups.count
        within_groups = cells.max() + 1 <= _ALIKE * len(np.unique(units))
        if any(design.accounts_for(within_units, within_groups) for design in sample.designs):
            return None
        if not within_groups and (persons is None or not np.array_equal(units, persons)):
            strata = units
        units = cells if within_groups else None
    seen = variation(sample, groups, groups.parts if units is None else units, strata)
    if seen.free < 0.5:  # The covariates or the strata tell all the groups apart.
        return None
    if groups.evident:
        return seen if seen.between_df < 1 or seen.design_effect(0.9) > _NEGLIGIBLE else None
    is_testable = seen.between_df > _FEWEST_DF and seen.left > _MISFIT
    is_convincing = seen.deviance > _CONVINCING + np.log(groups.count * tried**2)
    return seen if is_testable and is_convincing and seen.design_effect() > _NEGLIGIBLE else None


def _less_those_of_clusters(sample: Sample, groups: TiedRows) -> TiedRows:
    """The groups without the exposures of whole clusters, if they are smaller than those."""
    clusters = sample.random_effects.codes_or(np.arange(len(sample.y)))
    if groups.count <= clusters.max() + 1:
        return groups
    safe = constant_within(_known_values(sample), clusters, groups.exposures)
    return replace(groups, exposures=tuple(j for j in groups.exposures if j not in safe))


def _may_mislead(seen: Variation) -> bool:
    """Whether the groups seem to differ, or are too few to tell."""
    if seen.between_df < _FEWEST_DF:
        return True
    return seen.p_value < _LEVEL and seen.design_effect() > _MATERIAL


def _obstacle(sample: Sample, groups: TiedRows) -> str:
    """Why the groups can have no random intercept, or nothing if they can."""
    if reason := "".join(design.remarks.no_intercept for design in sample.designs):
        return reason
    if "cluster" in sample.family.reader.refuses:
        return words.family_refuses(sample.family)
    outcomes = repeated(sample).y
    if outcomes.ndim > 1:  # The check takes one number for each row.
        outcomes = np.unique(outcomes, axis=0, return_inverse=True)[1].ravel().astype(float)
    is_shared = is_cluster_level(groups.codes[sample.weighting.repeats], outcomes)
    return words.SHARED_OUTCOME if is_shared else ""
