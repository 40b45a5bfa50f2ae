"""Everything that a fit knows: the analysed rows, the settings and the draws."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from coexposure.designs.survey import SurveyDesign
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.count_prior import CountPrior, first_prior_odds, term_prior
from coexposure.model.fixed import FixedSplines
from coexposure.model.sampling import Sampling
from coexposure.model.windows import window_counts
from coexposure.posterior.draws import Draws
from coexposure.study.exposure_names import prior_groups_of
from coexposure.study.sample import Sample

# A term is named as a finding above this probability.
FOUND = 0.5
# From this probability on the evidence is strong. For the mixture as a whole, nothing less counts.
FIRM = 0.9
# That of a new fit.
DEBIASING_VERSION = 2


@dataclass(frozen=True)
class Candidate:
    """One df of the published model, as it was tuned and fitted."""

    df: int | None  # None where df differs by exposure
    slab_variance: float
    em_estimate: float  # NaN where the user gave the slab variance, or no draw held a term
    lower_bound: float  # NaN where the user gave the slab variance
    bound_grid: np.ndarray  # the slab variances tried for the bound; empty if it was not needed
    bound_curve: np.ndarray  # the criterion under permutation at each of them
    waic: float  # NaN for a lone candidate, whose WAIC is computed when it is asked for
    inclusion: np.ndarray  # (exposures,)
    converged: bool
    selected: bool


@dataclass(frozen=True)
class Mediation:
    """The fits of one mediator: of the `mediator` itself, and of the `outcome` given it."""

    mediator: "Posterior"
    outcome: "Posterior"


@dataclass(frozen=True)
class Posterior:
    """The result of inference, from which every summary is computed."""

    sample: Sample
    model: FixedSplines | AdaptiveSplines
    sampling: Sampling
    seed: int
    draws: Draws
    thinning: int  # draws made for each one kept; above 1 if the run had to go on
    converged: bool
    forced: np.ndarray  # (exposures,): whether each is in every model
    term_priors: np.ndarray  # [order, exposures of the term that are not forced in], ungrouped
    candidates: tuple[Candidate, ...]  # empty for the adaptive model
    notes: tuple[str, ...]  # beside the sample's own
    warnings: tuple[str, ...]  # beside the sample's own
    design_effect: float | None = None  # a row's likelihood has the power: survey weight over this
    cautions: tuple[str, ...] = ()  # what the fit found amiss in the data
    prior_version: int = 1
    # Effects are debiased after loading, so a fit records which version of the correction it takes.
    debiasing_version: int = 1
    # The exposures whose effect cannot be told from that of the groups of rows that share them.
    group_confounded: tuple[int, ...] = ()
    competing: "Posterior | None" = None  # that of the hazard of any competing events
    mediations: tuple[Mediation, ...] = ()  # one for each of the sample's mediators

    @property
    def max_order(self) -> int:
        """The highest order that a term could have."""
        return len(self.term_priors) - 1

    @property
    def chosen(self) -> Candidate:
        """The published model's selected candidate."""
        return next(candidate for candidate in self.candidates if candidate.selected)

    @property
    def tuned_model(self) -> FixedSplines | AdaptiveSplines:
        """The model with what was tuned now fixed, since tuning again could undo a change."""
        model = self.model
        if isinstance(model, AdaptiveSplines):
            return model
        df = model.df if self.chosen.df is None else self.chosen.df
        return replace(model, df=df, slab_variance=self.chosen.slab_variance)

    @property
    def is_outdated(self) -> bool:
        """Whether the first release fitted it, under a prior that is no longer the default's."""
        return isinstance(self.model, AdaptiveSplines) and self.prior_version == 1

    @property
    def prior_acting(self) -> float:
        """The prior probability that anything acts, beside the exposures that are forced in."""
        model = self.model
        if isinstance(model, AdaptiveSplines) and self.prior_version == 1:
            odds = first_prior_odds(model.inclusion_prior, model.background_prior, self.forced)
        else:
            odds = model._prior_odds(self.forced, prior_groups_of(self.sample, model))
        return odds / (1 + odds)

    @cached_property
    def count_prior(self) -> CountPrior:
        """The prior on which exposures act."""
        model = self.model
        if isinstance(model, AdaptiveSplines) and self.prior_version == 1:
            free = float(np.count_nonzero(~self.forced) or 1)
            model = replace(model, inclusion_prior=model.inclusion_prior or (1.0, free))
        return model._count_prior(self.forced, prior_groups_of(self.sample, model))

    def prior_of(self, exposures: Iterable[int]) -> float:
        """The prior probability that the term of these exposures is in the model."""
        term = list(exposures)
        if len(term) > self.max_order:
            return 0.0
        prior = float(self.term_priors[len(term), np.count_nonzero(~self.forced[term])])
        if isinstance(self.model, AdaptiveSplines) and self.model._groups:
            rates = self.model._interaction_rates(len(term))
            prior = term_prior(self.count_prior, rates, term)
        if len(term) == 1 or not self.draws.further:
            return prior
        # To first order, each further way to make the term adds as much to its odds again.
        sums = (one.weight for one in self.sample.sums if set(term) <= set(one.members))
        ways = math.prod(self.mean_windows(j) for j in term) + (sum(sums) if len(term) == 2 else 0)
        return prior * ways / (1 + prior * (ways - 1))

    def mean_windows(self, exposure: int) -> float:
        """How many windows the prior expects of an exposure that acts. A plain one has one."""
        chances = window_counts(max(self._window_totals[exposure], 1))
        return float(chances @ np.arange(len(chances)))

    @cached_property
    def _window_totals(self) -> Counter[int]:
        return Counter(one.exposure for one in self.sample.windows)


def population_draws(sample: Sample, draws: Draws) -> Draws:
    """The same linear predictor, with any survey's weighted mean of f moved to the intercept."""
    if isinstance(sample.weighting, SurveyDesign):
        return draws.centred(sample.inputs.values, sample.shares)
    return draws
