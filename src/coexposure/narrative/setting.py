"""What the findings say of the family, clusters, modifiers, unobserved values and survey."""

from collections.abc import Iterator

from coexposure.posterior.posterior import Posterior
from coexposure.study.sample import Sample
from coexposure.words import counted, listed

_TREATMENTS = {
    "sqrt2": "replaced by the limit divided by √2",
    "half": "replaced by half the limit",
}


def setting(posterior: Posterior) -> Iterator[str]:
    """A line for each way in which the study is more than complete, independent Gaussian rows."""
    sample = posterior.sample
    yield from _family(sample)
    if (clusters := sample.clusters) is not None:
        yield f"Clusters: {clusters.count:,} of {clusters.name}, each with a random intercept."
    if sample.modifiers:
        yield f"Modifiers: {listed(modifier.variable.label for modifier in sample.modifiers)}."
    yield from _unobserved(sample)
    if posterior.draws.imputations > 1:
        yield f"Imputations: the draws of {posterior.draws.imputations:,} are pooled."
    if sample.survey is not None:
        df = counted(sample.survey.df, "degree")
        yield (
            f"Survey: estimates are for the population, with the design's intervals on {df} of "
            "freedom. Inclusion probabilities are approximate."
        )


def _family(sample: Sample) -> Iterator[str]:
    family = sample.family
    if family.name == "binary":
        events = counted(int(sample.y.sum()), "row")
        yield f"Family: binary (probit). The event is that {family.event}, in {events}."
    elif family.name == "count":
        offset = f", with the offset {family.offset}" if family.offset else ""
        yield f"Family: count (negative binomial){offset}."


def _unobserved(sample: Sample) -> Iterator[str]:
    drawn = "drawn in the sampler"
    censored = {cells.name: int(cells.censored.sum()) for cells in sample.unobserved}
    gaps = {cells.name: int((~cells.censored).sum()) for cells in sample.unobserved}
    for title, counts, treatment in (
        ("Below a detection limit", censored, _TREATMENTS.get(sample.censoring or "", drawn)),
        ("Missing", gaps, drawn),
    ):
        if total := sum(counts.values()):
            columns = counted(sum(map(bool, counts.values())), "column")
            yield f"{title}: {counted(total, 'value')} in {columns}, {treatment}."
