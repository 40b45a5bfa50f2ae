"""What the cautions say of groups that share exposures."""

from coexposure.designs.random_effects import MOST_NAMED
from coexposure.families.base import Family
from coexposure.inference.shared_exposures.ties import TiedRows
from coexposure.study.sample import Sample
from coexposure.words import listed

# Why no intercept can mend matters, and what the user can do.
TOO_FEW = "The groups are too few to show how much they differ. Only more groups would help."
SHARED_OUTCOME = (
    "The outcome never varies within a group either, so the study holds only one observation for "
    "each. Give one row for each group, and check whether a join has repeated the rows."
)


def family_refuses(family: Family) -> str:
    """Why the groups have no intercept in a conditional likelihood."""
    return (
        f"A {family.model_name} regression cannot have random intercepts. Fit the rows without "
        "their sets or strata, and adjust for what defined those."
    )


def cluster_name(exposures: tuple[str, ...]) -> str:
    """What stands for the name of a column, where a fit found the clusters itself."""
    return f"shared {listed(exposures, most=MOST_NAMED)}"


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


def _sharing(sample: Sample, groups: TiedRows) -> str:
    labels = listed((sample.exposures[j].label for j in groups.exposures), most=MOST_NAMED)
    return f"The {sample.size:,} rows fall into {groups.count:,} groups that share their {labels}."
