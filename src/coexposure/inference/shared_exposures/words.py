"""What the findings, the methods and the cautions say of groups that share exposures."""

from coexposure.families.base import Family
from coexposure.inference.shared_exposures.ties import TiedRows
from coexposure.study.sample import Clusters, Sample
from coexposure.words import listed

_MOST_NAMED = 6

# Why no intercept can mend matters, and what the user can do.
TOO_FEW = "The groups are too few to show how much they differ. Only more groups would help."
SURVEY = (
    "A survey cannot have random intercepts, and its sampling units do not hold whole groups. "
    "Give the groups, or areas that hold them, as its psu (--psu)."
)
SHARED_OUTCOME = (
    "The outcome never varies within a group either, so the study holds only one observation for "
    "each. Give one row for each group, and check whether a join has repeated the rows."
)


def other_clusters(clusters: Clusters) -> str:
    """Why the groups have no intercept where other clusters have one."""
    return (
        f"A fit has one level of random intercepts, and that of {clusters.name} does not account "
        "for these groups. To study them, give a column that names them as cluster (--cluster)."
    )


def family_refuses(family: Family) -> str:
    """Why the groups have no intercept in a conditional likelihood."""
    return (
        f"A {family.model_name} regression cannot have random intercepts. Fit the rows without "
        "their sets or strata, and adjust for what defined those."
    )


def cluster_name(exposures: tuple[str, ...]) -> str:
    """What stands for the name of a column, where a fit found the clusters itself."""
    return f"shared {listed(exposures, most=_MOST_NAMED)}"


def confounded(sample: Sample, groups: TiedRows, why: str) -> str:
    """The caution for exposures that are not to be named."""
    which = "that exposure" if len(groups.exposures) == 1 else "any of those exposures"
    return (
        f"{_sharing(sample, groups)} Other differences between the groups could pass for an "
        f"effect, so no finding is made about {which}, whatever its probability and interval. {why}"
    )


def ignored(sample: Sample, groups: TiedRows) -> str:
    """The caution of a model that adds no intercept."""
    return (
        f"{_sharing(sample, groups)} This fit takes the rows to be independent, so it may mistake "
        "other differences between the groups for an effect. The default model, AdaptiveSplines "
        "without independent_rows (--independent-rows), allows for such groups."
    )


def few(sample: Sample, groups: TiedRows) -> str:
    """The caution for an intercept whose spread is poorly known."""
    return (
        f"{_sharing(sample, groups)} So few groups show only roughly how much they differ for "
        "other reasons, and only a very large effect can be told from that."
    )


def setting_words(sample: Sample) -> str:
    """For the findings of a fit that found its clusters."""
    assert sample.clusters is not None
    count, names = sample.clusters.count, _shared_labels(sample, sample.clusters)
    return (
        f"The rows fall into {count:,} groups that share their {names}. Such groups may differ for "
        f"other reasons, so each was given a random intercept, and the evidence on {names} is that "
        f"of {count:,} groups, not of {sample.size:,} rows. If they lie in larger areas, as a "
        "district's years do, give those as cluster (--cluster)."
    )


def methods_words(sample: Sample) -> str:
    """For the methods of a fit that found its clusters, before the sentence on their intercepts."""
    assert sample.clusters is not None
    return (
        f"Observations with identical values of {_shared_labels(sample, sample.clusters)} were "
        "treated as a cluster, since rounding did not explain those ties, and an analysis of "
        "variance could not rule out other differences between the clusters."
    )


def _shared_labels(sample: Sample, clusters: Clusters) -> str:
    labels = [one.label for one in sample.exposures if one.name in clusters.shared]
    return listed(labels, most=_MOST_NAMED)


def _sharing(sample: Sample, groups: TiedRows) -> str:
    labels = listed((sample.exposures[j].label for j in groups.exposures), most=_MOST_NAMED)
    return f"The {sample.size:,} rows fall into {groups.count:,} groups that share their {labels}."
