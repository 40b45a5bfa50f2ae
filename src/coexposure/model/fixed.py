"""The settings of the published model."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from coexposure.errors import InputError
from coexposure.model.checks import (
    check_field,
    positive_number,
    positive_pair,
    store,
    true_or_false,
    whole_number,
)
from coexposure.model.limits import MAX_DF, MAX_EXPOSURES, MAX_ORDER

if TYPE_CHECKING:
    import pandas as pd

    from coexposure.model.count_prior import CountPrior

_DEFAULT_THRESHOLDS = {"main": 0.1, "pair": 0.05, "fdr": 0.1}
# The df of an exposure that a mapping leaves out.
UNNAMED_DF = 3


@dataclass(frozen=True)
class FixedSplines:
    """The model of Antonelli et al.: natural splines of a set df, and one slab variance.

    Args:
        df: Degrees of freedom: one number, candidates among which WAIC chooses, or a mapping from
            exposures (names or patterns) to numbers. An exposure that it leaves out gets 3.
        slab_variance: The prior variance of a coefficient, over the residual variance. By default
            the larger of its Monte Carlo EM estimate and its permutation lower bound.
        max_order: The most exposures in one term.
        max_components: The most components in one model; by default no limit.
        inclusion_prior: (M, γ) of the Beta prior on a component's inclusion rate τ; by default
            3 and the number of exposures.
        cap_inclusion: Whether τ is capped at 0.5.
        bound_criterion: What the lower bound holds down when the outcome is permuted: the
            probability of a main effect ("main"), that of a pair ("pair"), or the false discovery
            rate ("fdr").
        bound_threshold: The level that it is held under; by default 0.1, and 0.05 for "pair".
    """

    df: int | Iterable[int] | Mapping[str, int] = (1, 2, 3, 4, 5, 6)
    slab_variance: float | None = None
    max_order: int = 3
    max_components: int | None = None
    inclusion_prior: tuple[float, float] | None = None
    _: KW_ONLY
    cap_inclusion: bool = False
    bound_criterion: str = "main"
    bound_threshold: float | None = None

    def __post_init__(self) -> None:
        store(self, df=_checked_df(self.df))
        check_field(self, "max_order", whole_number, least=1, most=MAX_ORDER)
        check_field(self, "slab_variance", positive_number, below=1e6)
        check_field(self, "max_components", whole_number, least=1)
        check_field(self, "inclusion_prior", positive_pair)
        check_field(self, "bound_threshold", positive_number, below=0.5)
        check_field(self, "cap_inclusion", true_or_false)
        if self.bound_criterion not in tuple(_DEFAULT_THRESHOLDS):
            raise InputError(
                f"bound_criterion must be 'main', 'pair' or 'fdr', not {self.bound_criterion!r}."
            )

    def prior_inclusion(self, exposures: int) -> "pd.DataFrame":
        """What the prior says before any data, for a study with this many exposures.

        Returns:
            A row for each `order`, with the `prior` probability of any one term of that order and
            the `expected_terms` of that order in the model.
        """
        from coexposure.model.count_prior import prior_table

        exposures = whole_number("exposures", exposures, 1, MAX_EXPOSURES)
        return prior_table(self._term_priors(exposures, 0), exposures)

    def _term_priors(self, exposures: int, forced: int) -> np.ndarray:
        """The probability of a term, by its order. Nothing is forced in, so all columns agree."""
        found = self._sampled_prior(exposures)[0]
        return found[:, None].repeat(len(found), 1)

    @property
    def _groups(self) -> Mapping[str, Iterable[str]]:
        return {}

    def _count_prior(self, forced: np.ndarray, groups: np.ndarray | None = None) -> "CountPrior":
        """The prior on which exposures act."""
        return self._sampled_prior(len(forced))[1]

    def _sampled_prior(self, exposures: int) -> "tuple[np.ndarray, CountPrior]":
        from coexposure.model.component_prior import sampled_prior

        return sampled_prior(tuple(self._log_weights(exposures)), exposures, self.max_components)

    def _prior_odds(self, forced: np.ndarray, groups: np.ndarray | None = None) -> float:
        """The prior odds that any exposure acts."""
        from coexposure.model.component_prior import odds_against_empty

        return odds_against_empty(self._log_weights(len(forced)), len(forced), self.max_components)

    def _component_rate(self, exposures: int) -> tuple[float, float]:
        """The parameters (M, γ) of the Beta prior on a component's inclusion rate."""
        return self.inclusion_prior or (3.0, float(exposures))

    def _log_weights(self, exposures: int) -> np.ndarray:
        """The log prior weight of a component of each order."""
        from coexposure.model.component_prior import log_weights

        rate = self._component_rate(exposures)
        return log_weights(rate, exposures, self.max_order, self.cap_inclusion)

    @property
    def _threshold(self) -> float:
        return self.bound_threshold or _DEFAULT_THRESHOLDS[self.bound_criterion]


def _checked_df(df: Any) -> int | tuple[int, ...] | dict[str, int]:
    if isinstance(df, Mapping):
        return {str(name): whole_number(f"df of {name}", d, 1, MAX_DF) for name, d in df.items()}
    if isinstance(df, str) or not isinstance(df, Iterable):
        return whole_number("df", df, 1, MAX_DF)
    candidates = tuple(sorted({whole_number("df", d, 1, MAX_DF) for d in df}))
    if not candidates:
        raise InputError("df holds no candidate. Give a number, or several such as range(1, 7).")
    return candidates
