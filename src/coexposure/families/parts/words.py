"""What the findings, the methods and the figures say of a family."""

import numpy as np

from coexposure.families.parts import FamilyPart
from coexposure.tables.variable import Variable


class Words(FamilyPart):
    """The words of a generalised linear model. A `label` is the outcome as `label` gives it."""

    # The kind of its residuals, and what a figure's caption says of that kind.
    residual = "Randomised quantile"
    residual_remark = (
        " They are randomised quantile residuals, which are normal if the model is right."
    )

    @property
    def model(self) -> str:
        """The kind of regression, to follow "Bayesian semiparametric"."""
        return f"{self.family.model_name} regression with a {self.family.link.name} link"

    def regression(self, outcome: Variable) -> str:
        """The model of the ordinary regressions, and what its coefficients are."""
        scale = self.family.scales(outcome).regression.replace("_", " ")
        return f"{self._method}: {scale}s"

    @property
    def _method(self) -> str:
        return f"{self.family.model_name} regression"

    def setting(self, label: str, y: np.ndarray, people: np.ndarray) -> str:
        """What a reader must know of the outcome before the findings. It may be empty."""
        return f"The outcome is {self.family.noun}, fitted by {self.family.model_name} regression."

    def priors(self, covariates: bool) -> str:
        """The priors of the intercept, of any covariate effects and of the family's parameters."""
        intercept, effect = self.family.parameters.coefficient_priors
        normal = f"normal priors with mean 0 and standard deviation {effect:g}"
        effects = "effects of the standardised covariates"
        if self.family.parameters.has_intercept:
            others = f", and the {effects} {normal}" if covariates else ""
            shared = (
                f"The intercept had a normal prior with standard deviation {intercept:g} about the "
                f"outcome's overall level{others}."
            )
        else:
            shared = f"The {effects} had {normal}." if covariates else ""
        return f"{shared} {self._own_priors}".strip()

    @property
    def _own_priors(self) -> str:
        return ""

    def label(self, outcome: Variable) -> str:
        """The outcome as readers see it."""
        return outcome.label

    def subject(self, label: str) -> str:
        """What exposures are associated with."""
        return label

    def risk(self, label: str) -> str:
        """What a risk difference is a difference in."""
        return self.subject(label)

    def linked(self, label: str) -> str:
        """What η stands for."""
        return f"the {self.family.link.name} mean of {label}"

    @property
    def stratum(self) -> str:
        """One of the likelihood's strata, as in "a set of pair"."""
        return "a stratum"

    @property
    def time(self) -> str:
        """The time scale of an outcome that has one, as in "PERMTH_EXM in months"."""
        return ""

    @property
    def period(self) -> str:
        """The words that follow the name of a risk, as in " by month 60"."""
        return ""


def span(counts: np.ndarray) -> str:
    """The range of some whole numbers, as in "2 to 5", or their one value."""
    low, high = counts.min(), counts.max()
    return f"{low:,.0f} to {high:,.0f}" if low < high else f"{low:,.0f}"
