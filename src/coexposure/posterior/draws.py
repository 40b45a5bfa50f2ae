"""The kept draws of all chains."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from coexposure.model.mixture import Mixture

# Numbers in one block of draws × all rows.
_BLOCK = 4_000_000


@dataclass(frozen=True)
class Draws:
    """Draws along the first axis, chain after chain, in the units of the outcome after its log.

    The linear predictor is intercept + covariates × covariate_effects + f, plus any offset and
    random intercept, and f averages zero over the study's rows. In `terms` and in f, the modifiers
    are numbered after the exposures. A modifier's own effect is among the covariates', not in f.
    `terms` are of exposures: a window counts as its exposure, and a sum as its members' pairs.
    """

    chains: int
    terms: np.ndarray  # (terms, highest order): every term visited, exposures rising, padded by -1
    included: sparse.csc_array  # (draws, terms), boolean
    mixture: Mixture
    intercept: np.ndarray  # (draws,)
    covariate_effects: np.ndarray  # (draws, covariate columns)
    parameters: Mapping[str, np.ndarray]  # (draws,) each: the family's, and any `cluster_sd`
    # (draws,): whether the terms' shared size is too small to detect one alone. Under the first
    # release's prior, whether f also holds a small slope for every exposure.
    background: np.ndarray
    modifiers: int = 0
    imputations: int = 1  # stacked by the user; each has an equal run of the `chains`
    acceptance: Mapping[str, float] = field(default_factory=dict)  # of each move and step
    further: int = 0  # inputs of f, between the exposures and the modifiers, which `terms` lacks

    def __len__(self) -> int:
        return len(self.intercept)

    @property
    def exposures(self) -> int:
        return len(self.mixture.basis.df) - self.modifiers - self.further

    @property
    def sigma(self) -> np.ndarray:
        """The unit of every prior size in each draw. Without a σ it is that of the link."""
        return self.parameters.get("sigma", np.ones(len(self)))

    @property
    def cluster_sd(self) -> np.ndarray:
        """The random intercepts' standard deviation in each draw, and zero without any."""
        return self.parameters.get("cluster_sd", np.zeros(len(self)))

    @property
    def mean_parameters(self) -> dict[str, float]:
        return {name: float(values.mean()) for name, values in self.parameters.items()}

    def predictor(
        self, points: np.ndarray, c: np.ndarray, offset: np.ndarray | None, width: int = 1
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """The linear predictor (draws, rows) without random intercepts, by blocks of rows.

        The blocks are smaller where each of its values is to become `width` numbers.
        """
        for rows, eta in self.mixture.blocks(points, width):
            eta += self.intercept[:, None] + self.covariate_effects @ c[rows].T
            if offset is not None:
                eta += offset[rows]
            yield rows, eta

    def blocks(self, rows: int, step: int = 1) -> Iterator[tuple[int, slice]]:
        """Every so many draws, in blocks for work on all rows at once, each with its imputation."""
        count, size = len(self) // self.imputations, step * max(1, _BLOCK // rows)
        for number in range(self.imputations):
            for start in range(number * count, end := (number + 1) * count, size):
                yield number, slice(start, min(start + size, end), step)

    def whole_predictor(self, part: slice, points: np.ndarray, c: np.ndarray) -> np.ndarray:
        """The linear predictor of some draws at all rows, without an offset."""
        eta = self.mixture.part(part)(points)
        eta += self.covariate_effects[part] @ c.T
        eta += self.intercept[part, None]
        return eta

    def mean_predictor(
        self, points: np.ndarray, c: np.ndarray, offset: np.ndarray | None
    ) -> np.ndarray:
        """The linear predictor's posterior mean (rows,), at the cost of a single draw."""
        mean = replace(
            self,
            mixture=self.mixture.averaged(),
            intercept=self.intercept.mean(keepdims=True),
            covariate_effects=self.covariate_effects.mean(axis=0, keepdims=True),
        )
        return np.concatenate([eta[0] for _, eta in mean.predictor(points, c, offset)])

    def centred(self, points: np.ndarray, shares: np.ndarray) -> "Draws":
        """The same linear predictor, with f's mean over these rows moved to the intercept."""
        shift = self.mixture.average(points, shares)
        mixture = replace(self.mixture, centre=self.mixture.centre + shift)
        return replace(self, mixture=mixture, intercept=self.intercept + shift)

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        """Reshape (draws, ...) to (chains, draws of a chain, ...)."""
        return values.reshape(self.chains, len(self) // self.chains, *values.shape[1:])

    def of_order(self, order: int) -> tuple[np.ndarray, sparse.csc_array]:
        """The visited terms of so many exposures and no modifier (terms, order), and their
        indicators (draws, terms)."""
        plain = (self.terms < self.exposures).all(axis=1)
        chosen = np.flatnonzero(plain & ((self.terms >= 0).sum(axis=1) == order))
        return self.terms[chosen, :order], self.included[:, chosen]

    def holds(self, exposures: Iterable[int]) -> np.ndarray:
        """Whether each draw holds the term of just these exposures, or of them and a modifier."""
        term = sorted(exposures)
        if len(term) > self.terms.shape[1]:
            return np.zeros(len(self), dtype=bool)
        term += [-1] * (self.terms.shape[1] - len(term))
        return self.included[:, (self.terms == term).all(axis=1)].toarray().any(axis=1)

    def main_effects(self) -> np.ndarray:
        """Whether each draw holds each exposure: (draws, exposures)."""
        terms, included = self.of_order(1)
        held = np.zeros((len(self), self.exposures), dtype=bool)
        held[:, terms[:, 0]] = included.toarray()
        return held

    def acting(self, forced: np.ndarray) -> np.ndarray:
        """Whether anything acts in each draw, beside the exposures that are forced in."""
        return self.main_effects()[:, ~forced].any(axis=1) | (self.background & ~forced.all())
