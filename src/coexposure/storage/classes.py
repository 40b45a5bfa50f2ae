"""The only classes that a saved fit may hold, each under a name that never changes.

A class may move or be renamed, but its key stays. A new field needs a default that means what
files without it meant. Renaming or removing a field needs a step in `upgrades.py`.
"""

from coexposure.designs import incomplete, random_effects, stack, weights
from coexposure.designs.survey import SurveyDesign
from coexposure.families import FAMILIES
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.basis import Basis
from coexposure.model.fixed import FixedSplines
from coexposure.model.mixture import Mixture
from coexposure.model.noise import Noise
from coexposure.model.sampling import Sampling
from coexposure.posterior.draws import Draws
from coexposure.posterior.posterior import Candidate, Mediation, Posterior
from coexposure.study import adjustment, covariates, inputs, sample
from coexposure.study.correction import Correction
from coexposure.study.preparation.derive import Derived
from coexposure.study.preparation.lags import Times
from coexposure.study.preparation.recipe import Recipe
from coexposure.tables.variable import Variable

CLASSES: dict[str, type] = {
    "adaptive_splines": AdaptiveSplines,
    "added_term": adjustment.AddedTerm,
    "adjustment": adjustment.Adjustment,
    "basis": Basis,
    "candidate": Candidate,
    "clusters": random_effects.Clusters,
    "covariate": covariates.Covariate,
    "covariate_column": covariates.CovariateColumn,
    "curve": adjustment.Curve,
    "derived": Derived,
    "dilution": Correction,
    "dose_sum": inputs.DoseSum,
    "draws": Draws,
    "equal_weights": weights.EqualWeights,
    "exclusion_step": sample.ExclusionStep,
    "exclusions": sample.Exclusions,
    "features": adjustment.Features,
    "fixed_splines": FixedSplines,
    "frequencies": weights.Frequencies,
    "incomplete_data": incomplete.IncompleteData,
    "independent_rows": random_effects.IndependentRows,
    "lagged": inputs.Lagged,
    "mediation": Mediation,
    "mediator": sample.Mediator,
    "mixture": Mixture,
    "noise": Noise,
    "posterior": Posterior,
    "recipe": Recipe,
    "ridge": adjustment.Ridge,
    "sample": sample.Sample,
    "sampling": Sampling,
    "shared_groups": random_effects.SharedGroups,
    "stacked_imputations": stack.StackedImputations,
    "survey_design": SurveyDesign,
    "tally": sample.Tally,
    "times": Times,
    "unobserved": incomplete.Unobserved,
    "variable": Variable,
    "window": inputs.Window,
    **{f"{name}_family": family for name, family in FAMILIES.items()},
}
