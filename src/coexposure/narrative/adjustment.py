"""What the fit added to the covariates, in words for the findings and for the methods."""

from collections.abc import Iterator

from coexposure.inference.adjustment.applying import term_words
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.posterior.posterior import Posterior
from coexposure.study.sample import Sample
from coexposure.words import counted, listed


def additions(sample: Sample) -> Iterator[str]:
    """All that a fit added to the study as given, for a scan."""
    yield from adjustment_setting(sample)
    yield from sample.random_effects.additions(sample.size)


def adjustment_setting(sample: Sample) -> Iterator[str]:
    """What the findings say of the added terms, which is nothing if none was added."""
    if (added := sample.adjustment) is None:
        return
    if terms := sorted(added.terms, key=lambda term: -term.shift):
        words = listed((term_words(sample, term) for term in terms), most=6)
        yield f"Beyond the covariates as given, the fit adjusted for {words}."
    if added.ridge is not None:
        yield (
            "The covariates are many for so small a study, so the effects of "
            f"{len(added.ridge.columns):,} of their {added.given:,} columns, which showed no clear "
            "sign of confounding, were shrunk."
        )


def adjustment_methods(posterior: Posterior) -> Iterator[str]:
    """What the methods say of the search for terms, also where it found none."""
    sample, model = posterior.sample, posterior.model
    if not isinstance(model, AdaptiveSplines) or model.linear_covariates or not sample.covariates:
        return
    added = sample.adjustment
    words = [
        f"{term_words(sample, term)} ({counted(len(term.factors), 'further column')})"
        for term in (added.terms if added else ())
    ]
    yield (
        "Before sampling, we searched the covariates' natural cubic splines and pairwise products "
        "by double selection (Belloni et al. 2014), for terms associated with the outcome or the "
        "exposures whose omission could move an exposure's effect. "
        + (f"This added {listed(words, most=len(words))}." if words else "No term was added.")
    )
    if added is not None and (ridge := added.ridge) is not None:
        unit = sample.family.words.phrases.unit
        yield (
            "As the covariates were many, they were searched in the same way. The "
            f"{len(ridge.columns):,} columns that were not selected stayed in the model, with a "
            "shared normal prior on their standardised effects, whose standard deviation "
            f"({ridge.precision**-0.5:.2g}{unit}) was estimated from the data."
        )
        if added.scores:
            yield (
                f"They predicted {counted(added.scores, 'exposure')}, so those predictions were "
                "adjusted for without shrinkage, as propensity scores."
            )
