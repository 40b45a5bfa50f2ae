"""Adding the chosen terms to a sample, or warning of them where the covariates stay linear."""

from collections.abc import Iterable

from coexposure.inference.adjustment.selection import choose_adjustment
from coexposure.model import Model
from coexposure.model.fixed import FixedSplines
from coexposure.study.adjustment import AddedTerm
from coexposure.study.sample import Sample
from coexposure.study.values import with_adjustment
from coexposure.words import listed

# Selection also adds terms as a precaution. One that is left out is worth a warning if it moves an
# exposure by so many standard errors, and its own p value is under this.
_MATTERS, _CLEAR = 0.5, 0.001


def adjusted(sample: Sample, model: Model) -> tuple[Sample, list[str]]:
    """The sample as this model is to fit it, and a caution for what it leaves out."""
    if isinstance(model, FixedSplines):
        remedy = "The default model, AdaptiveSplines, adjusts for such terms."
        return sample, linear_cautions(sample, "The fixed model adjusts", remedy)
    if model.linear_covariates:
        remedy = "Set linear_covariates=False (--no-linear-covariates) to adjust for such terms."
        return sample, linear_cautions(sample, "This fit adjusts", remedy)
    fixed = [one.variable.name for one in sample.covariates if one.fixed_df]
    sample = with_adjustment(sample, choose_adjustment(sample, held=fixed))
    finer = choose_adjustment(with_adjustment(sample, None)) if fixed else None
    lacking = [t for t in (finer.terms if finer else ()) if t.covariate in fixed and not t.other]
    if not (lacking := _material(lacking)):
        return sample, []
    return sample, [
        f"The degrees of freedom given in smooth seem too few. {_omission(sample, lacking)} Give "
        "more, or name the covariate in smooth without a number, so that the data choose."
    ]


def linear_cautions(sample: Sample, subject: str, remedy: str) -> list[str]:
    """A caution if taking the covariates as given, as this analysis does, could mislead."""
    found = choose_adjustment(sample)
    if not (terms := _material(found.terms if found else ())):
        return []
    return [f"{subject} for the covariates only as given. {_omission(sample, terms)} {remedy}"]


def term_words(sample: Sample, term: AddedTerm) -> str:
    """The term in words, as in "a curve in age" or "the product of age and sex"."""
    covariates = {one.variable.name: one for one in sample.covariates}
    first = covariates[term.covariate]
    if term.other is None:
        return f"a {'finer curve' if first.knots else 'curve'} in {first.variable.label}"
    return f"the product of {first.variable.label} and {covariates[term.other].variable.label}"


def _material(terms: Iterable[AddedTerm]) -> list[AddedTerm]:
    found = (term for term in terms if term.shift > _MATTERS and term.p_value < _CLEAR)
    return sorted(found, key=lambda term: -term.shift)


def _omission(sample: Sample, terms: list[AddedTerm]) -> str:
    which = "that" if len(terms) == 1 else "the first"
    return (
        f"The outcome also follows {listed(term_words(sample, term) for term in terms)}. Leaving "
        f"{which} out moves an exposure's effect by about {terms[0].shift:.1f} standard errors, "
        "so an exposure may be standing in for it."
    )
