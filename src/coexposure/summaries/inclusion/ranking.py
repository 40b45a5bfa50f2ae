"""A fit's terms, the most probable first, each with its evidence."""

from collections.abc import Iterable
from functools import cache, cached_property, partial

import pandas as pd

from coexposure.posterior.posterior import FOUND, Posterior
from coexposure.study.exposure_names import exposure_index
from coexposure.summaries.inclusion.evidence import FINDINGS, set_is_found, term_evidence
from coexposure.summaries.inclusion.sets import credible_sets
from coexposure.summaries.inclusion.terms import (
    inclusion,
    interaction_inclusion,
    modifier_inclusion,
)

# So many findings among the pairs, or among one modifier's modifications, are drawn in detail.
MOST_FOLLOWED = 3


class Ranking:
    """The ranked tables of one posterior. `of_order(k)` is its `interaction_inclusion`."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior
        self.of_order = cache(partial(interaction_inclusion, posterior))

    @cached_property
    def exposures(self) -> pd.DataFrame:
        """The inclusion table, indexed by place in the study."""
        return descending(inclusion(self._posterior))

    def leading(self, most: int) -> pd.DataFrame:
        """The most probable exposures: this many, or all above one half if they are more."""
        return most_probable(self.exposures, most)

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """Every pair of exposures."""
        return self._graded(self.of_order(2))

    @cached_property
    def found_pairs(self) -> pd.DataFrame:
        """The pairs that are findings."""
        return self.pairs[self.pairs["evidence"].isin(FINDINGS)]

    @cached_property
    def interactions(self) -> pd.DataFrame:
        """Terms of every order above the first with a probability of 0.01, as tuples of names."""
        rows = []
        for order in range(2, self._posterior.max_order + 1):
            table = self.of_order(order)
            for row in self._graded(table[table["pip"] >= 0.01]).itertuples(index=False):
                rows.append((tuple(row[:order]), *row[order:]))
        columns = ["term", "pip", "mcse", "prior", "evidence"]
        return descending(pd.DataFrame(rows, columns=columns))

    @cached_property
    def modifications(self) -> pd.DataFrame:
        """The pairs of an exposure and a modifier."""
        return descending(self._graded(modifier_inclusion(self._posterior)))

    @cached_property
    def sets(self) -> pd.DataFrame:
        """The credible sets that are findings."""
        table = credible_sets(self._posterior)
        return table.groupby("set").filter(lambda members: self.is_found(members["exposure"]))

    def is_found(self, names: Iterable[str]) -> bool:
        """Whether a probable set of exposures has evidence of its own."""
        return set_is_found(
            self._posterior, [exposure_index(self._posterior.sample, name) for name in names]
        )

    def _graded(self, terms: pd.DataFrame) -> pd.DataFrame:
        """A table of interactions or modifications, with the `evidence` of each."""
        places = {exposure.name: j for j, exposure in enumerate(self._posterior.sample.exposures)}
        rows = zip(terms.filter(like="exposure").to_numpy(), terms["pip"], strict=True)
        words = [term_evidence(self._posterior, [places[n] for n in t], pip) for t, pip in rows]
        return terms.assign(evidence=words)


def most_probable(ranked: pd.DataFrame, most: int) -> pd.DataFrame:
    """The first rows of a ranked table: this many, or all above one half if they are more."""
    return ranked.head(max(most, int((ranked["pip"] > FOUND).sum())))


def descending(table: pd.DataFrame, by: str = "pip") -> pd.DataFrame:
    """The table from the highest value of a column down. Ties keep their order."""
    return table.sort_values(by, ascending=False, kind="stable")
