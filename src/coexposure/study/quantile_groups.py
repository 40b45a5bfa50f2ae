"""The groups into which an exposure's quantiles divide the rows, as its quartiles do."""

import numpy as np

from coexposure.study.sample import Sample
from coexposure.study.subset import by_person
from coexposure.study.values import unobserved_rows
from coexposure.study.weighted import quantiles


class QuantileGroups:
    """Up to so many groups of equal weight, by one exposure as it is analysed.

    A value on a cut is in the lower group, so tied groups merge. All values below a detection limit
    are in the lowest. `codes` are the rows' groups from 0, or −1 for a gap, and `medians` the
    groups' own, on the model's scale.
    """

    def __init__(self, sample: Sample, exposure: int, count: int) -> None:
        self._exposure = exposure
        x = sample.x[:, exposure]
        self._floor = x.min() - np.ptp(x) - 1
        people = by_person(sample)
        values = self._ranked(people)
        known = ~np.isnan(values)
        values, weights = values[known], None if people.weights is None else people.weights[known]
        cuts = quantiles(values, (np.arange(1, count) / count).tolist(), weights)
        # Values that are tied at the top are a group, as those tied at the bottom are.
        cuts = cuts.clip(max=values[values < values.max()].max(initial=self._floor))
        self._cuts = cuts[np.unique(np.searchsorted(cuts, values))[:-1]]
        self.codes = self.of(sample)
        self.members = [np.flatnonzero(self.codes == k) for k in range(1 + len(self._cuts))]
        weights = sample.people if sample.weights is None else sample.weights
        self.weights = [weights[rows] for rows in self.members]
        each = zip(self.members, self.weights, strict=True)
        self.medians = np.array([quantiles(x[rows], [0.5], own)[0] for rows, own in each])

    def of(self, sample: Sample) -> np.ndarray:
        """The group of each of these rows, which may be another imputation's."""
        values = self._ranked(sample)
        return np.where(np.isnan(values), -1, np.searchsorted(self._cuts, values))

    def _ranked(self, sample: Sample) -> np.ndarray:
        gaps, below = unobserved_rows(sample, sample.exposures[self._exposure].name)
        return np.select([gaps, below], [np.nan, self._floor], sample.x[:, self._exposure])
