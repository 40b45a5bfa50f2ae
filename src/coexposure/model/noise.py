"""Noise whose spread varies from row to row: a log-linear model of it, and its estimation."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

# The chance of finding any dependence where the noise is equal.
_LEVEL = 0.002
_MOST_TERMS, _ROWS_A_TERM = 6, 30
# A dependence matters if it raises by this factor the variance of some exposure's slope or bend.
_MATERIAL = 1.3
# No row counts for more than the most precise but this share, so that none comes to dominate.
_CAPPED = 0.02
_STEPS, _SETTLED = 30, 1e-6
# No residual counts for more than this many times its expected size.
_LARGEST = 6
# No row's log deviation is further than this above the least.
WIDEST = 10


@dataclass(frozen=True)
class Noise:
    """Unequal noise, whose log deviation is linear in powers, 1 or 2, of standardised columns.

    `columns` count through the exposures and then the covariates' columns.
    """

    columns: np.ndarray
    powers: np.ndarray
    centres: np.ndarray
    scales: np.ndarray
    slopes: np.ndarray
    least: float = -np.inf  # of the sum
    level: float = 0.0  # added to it, so that the study's precisions average 1

    def precisions(self, x: np.ndarray, c: np.ndarray) -> np.ndarray:
        """The precision of each row's noise, over that of σ."""
        own = [x[:, k] if k < x.shape[1] else c[:, k - x.shape[1]] for k in self.columns]
        logs = ((np.column_stack(own) - self.centres) / self.scales) ** self.powers @ self.slopes
        return np.exp(-2 * (logs.clip(self.least, self.least + WIDEST) + self.level))

    def averaging_one(self, x: np.ndarray, c: np.ndarray, shares: np.ndarray) -> "Noise":
        return replace(self, level=self.level + np.log(shares @ self.precisions(x, c)) / 2)


class Sizes(NamedTuple):
    """The sizes of the rows' residuals."""

    excess: np.ndarray  # the absolute residual over its expected size, less 1
    shares: np.ndarray  # of the residual's variance that is its own noise
    links: np.ndarray  # whose product, for two rows of a cluster, is their squared correlation


class Residuals:
    """A fit's residuals, which hold the intercepts of the clusters that `codes` number.

    Each is judged less its intercept as the cluster's other rows predict it. Its variance is then
    that of its own noise plus that of the prediction. Taking out the cluster's mean would instead
    mix the rows' noise, and in small clusters flatten the spread.
    """

    def __init__(self, values: np.ndarray, codes: np.ndarray) -> None:
        self._codes, rows = codes, np.arange(len(values))
        self._values = values / max(np.abs(values).mean(), 1e-300)
        self._members = sparse.csr_array((np.ones(len(rows)), (self._codes, rows)))
        counts = self._members.sum(axis=1)
        bounded = self._values.clip(-_LARGEST, _LARGEST)
        products = (self._members @ bounded) ** 2 - self._members @ bounded**2
        covariance = (products / counts).sum() / max((counts - 1).sum(), 1)
        # The intercepts' squared mean size, since spreads here are mean sizes and not deviations.
        self._between = max(covariance, 0.0) * 2 / np.pi

    def sizes(self, logs: np.ndarray) -> Sizes:
        """The residuals' sizes, if the rows' noise has these logs of its mean size."""
        variances = np.exp(2 * logs.clip(-15, 15))
        own = np.column_stack([1 / variances, self._values / variances])
        precisions, totals = ((self._members @ own)[self._codes] - own).T
        doubt = self._between / (1 + self._between * precisions)
        ratios = np.abs(self._values - doubt * totals) / np.sqrt(variances + doubt)
        shares = variances / (variances + doubt)
        return Sizes(np.minimum(ratios, _LARGEST) - 1, shares, doubt / variances)

    def z_scores(self, logs: np.ndarray, held: np.ndarray, candidates: np.ndarray) -> np.ndarray:
        """Glejser's statistic for each candidate column, beside those that the spread holds."""
        excess, shares, links = self.sizes(logs)
        held, others = held * shares[:, None], candidates * shares[:, None]
        others -= held @ (np.linalg.pinv(held, rtol=1e-12) @ others)
        squares = np.einsum("ij,ij->j", others, others)
        if self._between:
            linked = others * links[:, None]
            squares += ((self._members @ linked) ** 2).sum(axis=0) - (linked**2).sum(axis=0)
        return np.abs(excess @ others) / np.sqrt(excess.var() * squares.clip(0) + 1e-6)

    def regression(self, columns: np.ndarray) -> np.ndarray:
        """The coefficients of a gamma regression of the sizes, by damped Fisher scoring."""
        coefficients = np.zeros(columns.shape[1])
        for _ in range(_STEPS):
            excess, shares, _ = self.sizes(columns @ coefficients)
            weighted = columns.T * shares
            step = np.linalg.lstsq(weighted @ columns, weighted @ excess)[0]
            if np.abs(step).max() < _SETTLED:
                break
            coefficients += 0.7 * step
        return coefficients


def unequal_noise(
    x: np.ndarray,
    c: np.ndarray,
    gaps: np.ndarray,
    residuals: Residuals,
    study: tuple[np.ndarray, np.ndarray],
    lenient: bool,
) -> Noise | None:
    """The spread's model, if it varies clearly, and enough to mislead the choice of terms.

    Columns enter one at a time by Glejser's test, on the absolute residuals, which heavy tails
    upset less than squares. The spread is then a gamma regression of those. Whether it matters is
    judged on the `study`'s x and c, which reach further than these if values were censored.

    `gaps` marks the cells of x and c that hold a guess. Such a cell says nothing of its column's
    slope, and may add to its row's residual, so rows with that gap get a level of their own.
    """
    values = np.hstack([x, c])
    centres, scales = values.mean(axis=0), np.maximum(values.std(axis=0), 1e-300)
    standard, (rows, p) = (values - centres) / scales, x.shape
    whole = np.hstack([standard, standard[:, :p] ** 2])
    guessed = np.hstack([gaps, gaps[:, :p]])
    features = np.where(guessed, whole.mean(axis=0), whole)
    # One wild value must neither make a dependence nor hide one.
    bounded = np.hstack([features[:, :-p].clip(-3, 3), features[:, -p:].clip(max=9)])
    hurdle = -special.ndtri(_LEVEL * (10 if lenient else 1) / (2 * features.shape[1]))
    levels = _levels(gaps, residuals)
    chosen: list[int] = []
    while True:
        design = np.hstack([features[:, chosen], levels])
        coefficients = residuals.regression(design)
        held = np.hstack([bounded[:, chosen], levels])
        z = residuals.z_scores(design @ coefficients, held, bounded)
        if z.max() < hurdle or len(chosen) >= min(_MOST_TERMS, rows // _ROWS_A_TERM):
            break
        chosen.append(int(z.argmax()))
    if not chosen:
        return None
    places = np.array(chosen)
    columns, powers = places % values.shape[1], 1 + places // values.shape[1]
    slopes = coefficients[: len(chosen)]
    least = float(np.quantile(whole[:, chosen] @ slopes, _CAPPED))
    noise = Noise(columns, powers, centres[columns], scales[columns], slopes, least)
    variances, lines = 1 / noise.precisions(*study), study[0] - study[0].mean(axis=0)
    lines = (lines / np.maximum(lines.std(axis=0), 1e-300)).clip(-3, 3)
    shapes = np.hstack([lines, lines**2])
    shapes = (shapes - shapes.mean(axis=0)) ** 2 + 1e-12
    inflation = (variances @ shapes / shapes.sum(axis=0)).max() / variances.mean()
    return noise if inflation > _MATERIAL ** (0.5 if lenient else 1) else None


def _levels(gaps: np.ndarray, residuals: Residuals) -> np.ndarray:
    """A column of ones, and indicators of as many gaps as the rows allow, the clearest first."""
    ones, indicators = np.ones((len(gaps), 1)), gaps[:, gaps.any(axis=0)]
    z = residuals.z_scores(ones @ residuals.regression(ones), ones, indicators)
    return np.hstack([ones, indicators[:, np.argsort(-z)[: len(gaps) // _ROWS_A_TERM]]])
