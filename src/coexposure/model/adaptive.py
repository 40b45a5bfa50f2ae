"""The settings of the adaptive model."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from coexposure.errors import InputError
from coexposure.model.checks import positive_number, positive_pair, store, whole_number
from coexposure.model.limits import MAX_DF, MAX_EXPOSURES, MAX_ORDER

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

# Raise it with any change that gives the same data and settings another posterior, under either
# model. A scan's folder records it, so that the jobs of two priors are never mixed.
PRIOR_VERSION = 1

# Among fewer free exposures, a background cannot be told from one effect, and the price of an
# exposure is low enough without it. With more, it would fill the model.
_BACKGROUND_EXPOSURES = range(8, 301)


@dataclass(frozen=True)
class AdaptiveSplines:
    """The default model: each term learns its own smoothness and size, in a single run.

    Args:
        max_order: The most exposures in one term.
        max_df: The most degrees of freedom of an exposure in any term; 1 makes all terms linear.
            By default it rises with the size of the study.
        always: Exposures (names or patterns) that are in every model.
        inclusion_prior: The Beta prior on the rate at which main effects enter; by default 1 and
            the number of exposures.
        pair_prior: The Beta prior on the rate at which a pair enters, once its exposures are in.
        triple_prior: The same for a triple, once its three pairs are in, and for higher orders.
        modifier_prior: The same for a modifier's pair with an exposure that is in.
        background_prior: The prior probability of a background: a small slope for every exposure,
            too small to single any out. It counts in f, and not in the inclusion probabilities.
        slab_scale: A factor on every prior size of a term.
    """

    max_order: int = 3
    _: KW_ONLY
    max_df: int | None = None
    always: str | Iterable[str] = ()
    inclusion_prior: tuple[float, float] | None = None
    pair_prior: tuple[float, float] = (1.0, 20.0)
    triple_prior: tuple[float, float] = (1.0, 30.0)
    modifier_prior: tuple[float, float] = (1.0, 4.0)
    background_prior: float = 0.01
    slab_scale: float = 1.0

    def __post_init__(self) -> None:
        always = [self.always] if isinstance(self.always, str) else self.always
        if not isinstance(always, Iterable):
            raise InputError(f"always must be a list of exposures, not {always!r}.")
        store(
            self,
            max_order=whole_number("max_order", self.max_order, 1, MAX_ORDER),
            always=tuple(str(name) for name in always),
            pair_prior=positive_pair("pair_prior", self.pair_prior),
            triple_prior=positive_pair("triple_prior", self.triple_prior),
            modifier_prior=positive_pair("modifier_prior", self.modifier_prior),
            slab_scale=positive_number("slab_scale", self.slab_scale, below=1000),
        )
        if self.max_df is not None:
            store(self, max_df=whole_number("max_df", self.max_df, 1, MAX_DF))
        if self.inclusion_prior is not None:
            store(self, inclusion_prior=positive_pair("inclusion_prior", self.inclusion_prior))
        if self.background_prior != 0:
            store(
                self,
                background_prior=positive_number(
                    "background_prior", self.background_prior, below=1
                ),
            )

    def prior_inclusion(self, exposures: int) -> "pd.DataFrame":
        """What the prior says before any data, for this many exposures, none of them forced in.

        Returns:
            A row for each `order`, with the `prior` probability of any one term of that order and
            the `expected_terms` of that order in the model.
        """
        from coexposure.model.term_prior import prior_table

        exposures = whole_number("exposures", exposures, 1, MAX_EXPOSURES)
        return prior_table(self._term_priors(exposures, 0), exposures)

    def _term_priors(self, exposures: int, forced: int) -> "np.ndarray":
        """The probability of a term, by its order and by how many of its exposures are free."""
        from coexposure.model.term_prior import hierarchical_priors

        orders = range(2, min(self.max_order, exposures) + 1)
        rates = [self._interaction_rate(order) for order in orders]
        return hierarchical_priors(self._main_rate(exposures - forced), rates)

    def _main_rate(self, free: int) -> tuple[float, float]:
        """The Beta prior on the rate at which main effects enter."""
        return self.inclusion_prior or (1.0, float(max(free, 1)))

    def _interaction_rate(self, order: int) -> tuple[float, float]:
        """The Beta prior on the rate at which a term enters once all its subsets are in."""
        return self.pair_prior if order == 2 else self.triple_prior

    def _background_chance(self, free: int) -> float:
        """The prior probability that there is a background of small effects."""
        return self.background_prior if free in _BACKGROUND_EXPOSURES else 0.0
