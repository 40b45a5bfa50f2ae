"""The settings of the adaptive model."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from coexposure.errors import InputError
from coexposure.model.checks import (
    as_list,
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

# Raise it with any change that gives the same data and settings another posterior, under either
# model. A scan's folder records it, so that the jobs of two priors are never mixed.
PRIOR_VERSION = 3
# The settings that versions 0.1.0 and 0.2.0 implied, and that whatever they saved keeps.
RELEASED_CHOICES: dict[str, Any] = {
    "linear_covariates": True,
    "independent_rows": True,
    "dose_sums": False,
}


@dataclass(frozen=True)
class AdaptiveSplines:
    """The default model: each term learns its own smoothness and size, in a single run.

    Args:
        max_order: The most exposures in one term.
        max_df: The most degrees of freedom of an exposure in any term; 1 makes all terms linear.
            By default it rises with the size of the study.
        always: Exposures (names or patterns) that are in every model.
        inclusion_prior: The Beta prior on the rate at which main effects enter; by default the
            number that enter has a prior of its own, which favours few.
        pair_prior: The Beta prior on the rate at which a pair enters, once its exposures are in.
            In a model of k exposures, beyond three, its second number is multiplied by (k − 1) / 2.
        triple_prior: The same for a triple, once its three pairs are in, and for higher orders.
        modifier_prior: The same for a modifier's pair with an exposure that is in.
        background_prior: The prior probability that the terms are each too small to detect alone,
            where they are many enough to be detected together. By default it follows from their
            number.
        slab_scale: A factor on every prior size of a term.
        mixture_prior: The prior probability that any exposure acts; by default 0.8. An
            `inclusion_prior` sets that too, so give only one of them.
        equal_noise: Whether a continuous outcome's noise is taken to have one spread, even where
            it clearly varies with the exposures. By default the rows are then weighted.
        prior_groups: Each group's name and its exposures (names or patterns), such as a family of
            chemicals. Before the data, every group is as likely to act as any other, whatever its
            size. An exposure in no group is a group by itself. `inclusion_prior` is then the prior
            on the rate at which groups enter.
        linear_covariates: Whether the covariates stay as they are given. By default their curves
            and products are added where those could confound. If True, the fit only warns of them.
        independent_rows: Whether rows that share their exposures, as a district's do, are taken to
            be independent. By default such groups get a random intercept where they differ for
            other reasons. If True, the fit only warns of them.
        dose_sums: Whether two exposures, or a prior group's, may act through a curve of their
            weighted sum. If False, an interaction is always a product.
    """

    max_order: int = 3
    _: KW_ONLY
    max_df: int | None = None
    always: str | Iterable[str] = ()
    inclusion_prior: tuple[float, float] | None = None
    pair_prior: tuple[float, float] = (1.0, 20.0)
    triple_prior: tuple[float, float] = (1.0, 30.0)
    modifier_prior: tuple[float, float] = (1.0, 4.0)
    background_prior: float | None = None
    slab_scale: float = 1.0
    mixture_prior: float | None = None
    equal_noise: bool = False
    prior_groups: Mapping[str, str | Iterable[str]] | None = None
    linear_covariates: bool = False
    independent_rows: bool = False
    dose_sums: bool = True

    def __post_init__(self) -> None:
        always = [self.always] if isinstance(self.always, str) else self.always
        if not isinstance(always, Iterable):
            raise InputError(f"always must be a list of exposures, not {always!r}.")
        store(self, always=tuple(str(name) for name in always))
        check_field(self, "max_order", whole_number, least=1, most=MAX_ORDER)
        for name in ("pair_prior", "triple_prior", "modifier_prior"):
            check_field(self, name, positive_pair)
        check_field(self, "slab_scale", positive_number, below=1000)
        check_field(self, "max_df", whole_number, least=1, most=MAX_DF)
        check_field(self, "inclusion_prior", positive_pair)
        if self.background_prior != 0:
            check_field(self, "background_prior", positive_number, below=1)
        check_field(self, "mixture_prior", positive_number, below=1)
        if self.mixture_prior is not None and self.inclusion_prior is not None:
            raise InputError(
                "inclusion_prior already sets the probability that any exposure acts. "
                "Leave it or mixture_prior out."
            )
        for name in ("equal_noise", "linear_covariates", "independent_rows", "dose_sums"):
            check_field(self, name, true_or_false)
        if self.prior_groups is not None:
            store(self, prior_groups=_checked_groups(self.prior_groups))

    def prior_inclusion(self, exposures: int) -> "pd.DataFrame":
        """What the prior says before any data, for this many exposures, none of them forced in.

        Returns:
            A row for each `order`, with the `prior` probability of any one term of that order and
            the `expected_terms` of that order in the model.
        """
        from coexposure.model.count_prior import prior_table

        if self.prior_groups:
            raise InputError(
                "With prior_groups, the prior differs from one exposure to another. Read it from "
                "the column prior of a fit's inclusion() and group_inclusion()."
            )
        exposures = whole_number("exposures", exposures, 1, MAX_EXPOSURES)
        return prior_table(self._term_priors(exposures, 0), exposures)

    def _term_priors(self, exposures: int, forced: int) -> np.ndarray:
        """The probability of a term, by its order and by how many of its exposures are free."""
        from coexposure.model.count_prior import hierarchical_priors

        rates = self._interaction_rates(min(self.max_order, exposures))
        return hierarchical_priors(self._count_prior(np.arange(exposures) < forced), rates)

    @property
    def _groups(self) -> Mapping[str, Iterable[str]]:
        return self.prior_groups or {}

    def _count_prior(self, forced: np.ndarray, groups: np.ndarray | None = None) -> "CountPrior":
        """The prior on which exposures act. `groups` has a number for each one's group."""
        from coexposure.model.count_prior import CountPrior

        codes = np.where(forced, -1, np.arange(len(forced)) if groups is None else groups)
        return CountPrior.of(codes, self.mixture_prior, self.inclusion_prior)

    def _prior_odds(self, forced: np.ndarray, groups: np.ndarray | None = None) -> float:
        """The prior odds that any exposure acts, beside those that are forced in."""
        return self._count_prior(forced, groups).odds

    def _interaction_rates(self, order: int) -> list[tuple[float, float]]:
        """The Beta priors on the rates at which terms enter, from pairs up to this order."""
        return [self.pair_prior if k == 2 else self.triple_prior for k in range(2, order + 1)]


def _checked_groups(given: Any) -> dict[str, tuple[str, ...]] | None:
    if not isinstance(given, Mapping):
        raise InputError(
            "prior_groups must map each group's name to its exposures, as in "
            f"{{'metals': ['Lead', 'Cadmium'], 'PCBs': 'PCB*'}}, not {given!r}."
        )
    groups = {}
    for name, members in given.items():
        groups[str(name)] = tuple(as_list(members)) if isinstance(members, Iterable) else ()
        if not groups[str(name)]:
            raise InputError(f"The prior group {name} needs a list of exposures, not {members!r}.")
    return groups or None
