"""f as a sum over the modifiers' basis columns h: f(x, m) = g₀(x) + Σᵤ gᵤ(x) hᵤ(m).

A term holds at most one modifier, so this is exact. It lets an average over the rows' modifiers be
taken without evaluating f at each row.
"""

from dataclasses import replace

import numpy as np

from coexposure.estimands.correction import BiasCorrection
from coexposure.model.mixture import Mixture
from coexposure.study.inputs import Deviations
from coexposure.study.sample import Sample


class SplitMixture:
    """Draws of the functions g. Without modifiers there is only g₀, which is f.

    For each h that some draw uses, it has its modifier in `owners`, its values `h` (columns, rows),
    their `means`, and in `sizes` the root mean square of its coefficients.
    """

    def __init__(self, sample: Sample, mixture: Mixture, correction: BiasCorrection | None) -> None:
        self._basis, self._inputs = mixture.basis, sample.inputs
        self._first = sample.inputs.of_exposures
        of_modifier = mixture.products >= self._first * mixture.basis.width
        column = np.where(of_modifier, mixture.products, -1).max(axis=1, initial=-1)
        self._correction = correction
        corrected = correction.columns.modifying if correction else column[:0]
        used = np.union1d(column[column >= 0], corrected)
        self._corrected = np.r_[0, 1 + np.searchsorted(used, corrected)]
        rest = np.where(of_modifier, -1, mixture.products)
        self._parts = [
            replace(
                mixture,
                products=rest[column == u],
                coefficients=mixture.coefficients[:, column == u],
                centre=mixture.centre * (u < 0),
            )
            for u in (-1, *used)
        ]
        self.owners, self._degrees = np.divmod(used, mixture.basis.width)
        self.owners -= self._first
        self.h = np.empty((len(used), len(sample.y)))
        for k in np.unique(self.owners):
            self.h[self.owners == k] = self.columns(k, sample.inputs.modifier(k))
        self.means = self.h @ sample.shares
        squares = np.array([(part.coefficients.data**2).sum() for part in self._parts])
        if correction:
            squares[self._corrected] += (correction.by_modifier**2).sum(axis=(1, 2))
        self.sizes = np.sqrt(squares[1:] / len(mixture.centre))

    def __call__(self, x: np.ndarray, deviations: Deviations | None = None) -> np.ndarray:
        """The g (1 + columns, draws, points) at the exposures x (points, exposures)."""
        inputs = self._inputs.at(x, deviations=deviations)
        g = np.stack([part(inputs) for part in self._parts])
        if self._correction:
            g[self._corrected] += self._correction.split(inputs)
        return g

    def columns(self, modifier: int, values: np.ndarray) -> np.ndarray:
        """One modifier's own h (its columns, values)."""
        everything = self._basis.columns(self._first + int(modifier), values)
        return everything[self._degrees[self.owners == modifier]]

    def fixing(self, g: np.ndarray, modifier: int, value: float) -> np.ndarray:
        """The g with one modifier held at a value: its columns join g₀, and the others' remain."""
        own = np.r_[False, self.owners == modifier]
        rest = g[~own]
        rest[0] += np.tensordot(self.columns(modifier, np.array([value]))[:, 0], g[own], 1)
        return rest
