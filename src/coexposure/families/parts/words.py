"""What the findings, the methods and the figures say of a family."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from coexposure.families.parts import FamilyPart
from coexposure.tables.variable import Variable


class Phrases(NamedTuple):
    """The short phrases that differ between families. The defaults suit a discrete outcome."""

    kind: str  # after the outcome's name in a printed study
    keywords: Sequence[str]  # those that asked for the family, which the published model lacks
    summary_lines: Sequence[str] = ()  # further lines of a printed study
    separation: str = "the outcome is always at one extreme"
    # For the methods: the unit of a standard deviation, and the ends of the prior of a term's size.
    unit: str = ""
    largest_size: str = "1 on the link scale"
    outdated_least_size: str = "2.5"
    outdated_weighting: str = ""  # how earlier releases weighted a survey's rows
    # For a ratio's title, and the axis of fitted values.
    offset: str = ""
    plus_offset: str = ""


class ResidualWords(NamedTuple):
    """What is said of the residuals. The defaults are for randomised quantile residuals."""

    misfit: str  # follows a sentence that lists their faults
    noun: str = "quantile residuals"
    axis: str = "Randomised quantile residual"
    wild: str = "has a quantile residual beyond ±{:g}"  # follows "The outcome"
    caption: str = (
        " They are randomised quantile residuals, which are normal if the model is right."
    )
    methods: Sequence[str] = (
        "We checked the fit with randomised quantile residuals (Dunn and Smyth 1996).",
    )
    fixed_by_link: str = " The residual one is fixed by the link."  # of standard deviations


class Words(FamilyPart):
    """The words of a generalised linear model. A `label` is the outcome as `label` gives it.

    Those that depend only on the family are attributes, which a subclass's constructor replaces.
    """

    def __init__(self, family: Any) -> None:
        super().__init__(family)
        self.phrases = Phrases(f" ({family.name})", [f'family="{family.name}"'])
        self.residuals = ResidualWords(
            f"The {family.model_name} model may not suit the outcome, so its intervals and "
            "probabilities may be off."
        )
        self._method = f"{family.model_name} regression"  # of the ordinary regressions
        # The kind of regression, to follow "Bayesian semiparametric".
        self.model = f"{family.model_name} regression with a {family.link.name} link"
        self._own_priors = ""  # of the family's parameters
        self.stratum = "a stratum"  # one of the likelihood's, as in "a set of pair"
        self.time = ""  # the outcome's time scale, as in "PERMTH_EXM in months"
        self.time_scale = ""  # the part of `model` that gives it
        self.time_unit = ""  # that of a horizon
        self.time_title = ""  # the same for an axis, as in "Follow-up (months)"
        self.held = ""  # a sentence on how exposures that change are held in a risk
        self.period = ""  # follows the name of a risk, as in " by month 60"
        self.no_horizon = (
            f"horizon (--horizon) is for a time to an event, and this is {family.noun}. Leave it "
            "out."
        )

    def regression(self, outcome: Variable) -> str:
        """The model of the ordinary regressions, and what its coefficients are."""
        scale = self.family.scales(outcome).regression.replace("_", " ")
        return f"{self._method}: {scale}s"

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

    def label(self, outcome: Variable) -> str:
        """The outcome as readers see it."""
        return outcome.label

    def subject(self, label: str) -> str:
        """What exposures are associated with."""
        return label

    def defined(self, outcome: Variable) -> str:
        """The `subject`, with all that tells it from another analysis's."""
        label, event, offset = self.label(outcome), self.family.event, self.family.offset
        definition = (
            f" ({event})" if event and not label.endswith(event.removeprefix(outcome.name)) else ""
        )
        return self.subject(label) + definition + (f", with the offset {offset}" if offset else "")

    def risk(self, label: str) -> str:
        """What a risk difference is a difference in."""
        return self.subject(label)

    def linked(self, label: str) -> str:
        """What η stands for."""
        return f"the {self.family.link.name} mean of {label}"

    def within_strata(self, y: np.ndarray) -> str:
        """The words for any strata, to follow "is constant"."""
        return "" if self.family.further.strata(y) is None else f" within {self.stratum}"

    def categories(self, name: str) -> dict[str, int]:
        """The value in y of each category of the outcome. An amount has none."""
        return {}

    def classes(self, outcome: Variable, labels: set[str]) -> dict[str, int]:
        """The `categories` as the headings of a table, where the file has these value labels."""
        return self.categories(outcome.name)

    def risk_methods(self, design: str) -> list[str]:
        """How any baseline hazard was drawn, with the design's remark on its variance."""
        return []


def span(counts: np.ndarray) -> str:
    """The range of some whole numbers, as in "2 to 5", or their one value."""
    low, high = counts.min(), counts.max()
    return f"{low:,.0f} to {high:,.0f}" if low < high else f"{low:,.0f}"
