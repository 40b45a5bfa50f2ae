"""Noise whose spread varies from row to row: a log-linear model of it, and its estimation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

# The chance of finding any dependence where the noise is equal.
_LEVEL = 0.002
_MOST_TERMS = 6
# A dependence matters if it raises by this factor the variance of some exposure's slope or bend.
_MATERIAL = 1.3
# No row counts for more than the most precise but this share, so that none comes to dominate.
_CAPPED = 0.02
_STEPS = 30


@dataclass(frozen=True)
class Noise:
    """The log of the noise's deviation is linear in powers, 1 or 2, of standardised columns.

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
        """Of each row, over that of σ."""
        own = [x[:, k] if k < x.shape[1] else c[:, k - x.shape[1]] for k in self.columns]
        logs = ((np.column_stack(own) - self.centres) / self.scales) ** self.powers @ self.slopes
        return np.exp(-2 * (logs.clip(self.least, self.least + 10) + self.level))

    def averaging_one(self, x: np.ndarray, c: np.ndarray, shares: np.ndarray) -> "Noise":
        return replace(self, level=self.level + np.log(shares @ self.precisions(x, c)) / 2)


def unequal_noise(
    x: np.ndarray,
    c: np.ndarray,
    residuals: np.ndarray,
    study: tuple[np.ndarray, np.ndarray],
    lenient: bool = False,
) -> Noise | None:
    """The spread's model, if it varies clearly, and enough to mislead the choice of terms.

    Columns enter one at a time by Glejser's test, on the absolute residuals, which heavy tails
    upset less than squares. The spread is then a gamma regression of those. Whether it matters is
    judged on the `study`'s x and c, which reach further than these if values were censored.
    """
    values = np.hstack([x, c])
    centres, scales = values.mean(axis=0), np.maximum(values.std(axis=0), 1e-300)
    standard, p = (values - centres) / scales, x.shape[1]
    features = np.hstack([standard, standard[:, :p] ** 2])
    # One wild value must neither make a dependence nor hide one.
    bounded = np.hstack([standard.clip(-3, 3), standard[:, :p].clip(-3, 3) ** 2])
    sizes = np.abs(residuals) / max(np.abs(residuals).mean(), 1e-300)
    hurdle = -special.ndtri(_LEVEL * (10 if lenient else 1) / (2 * features.shape[1]))
    chosen: list[int] = []
    logs, slopes = np.zeros(len(sizes)), np.empty(0)
    while len(chosen) < min(_MOST_TERMS, len(sizes) // 30):
        left = np.minimum(sizes * np.exp(-logs), 6)
        held = np.linalg.qr(np.column_stack([np.ones(len(sizes)), bounded[:, chosen]]))[0]
        others = bounded - held @ (held.T @ bounded)
        z = np.abs(left @ others) / np.sqrt(left.var() * (others**2).sum(axis=0) + 1e-6)
        if z.max() < hurdle:
            break
        chosen.append(int(z.argmax()))
        logs, slopes = _gamma_regression(features[:, chosen], sizes)
    if not chosen:
        return None
    places = np.array(chosen)
    columns, powers = places % values.shape[1], 1 + places // values.shape[1]
    least = float(np.quantile(features[:, chosen] @ slopes, _CAPPED))
    noise = Noise(columns, powers, centres[columns], scales[columns], slopes, least)
    variances, lines = 1 / noise.precisions(*study), study[0] - study[0].mean(axis=0)
    lines = (lines / np.maximum(lines.std(axis=0), 1e-300)).clip(-3, 3)
    shapes = np.hstack([lines, lines**2])
    shapes = (shapes - shapes.mean(axis=0)) ** 2 + 1e-12
    inflation = (variances @ shapes / shapes.sum(axis=0)).max() / variances.mean()
    return noise if inflation > _MATERIAL ** (0.5 if lenient else 1) else None


def _gamma_regression(features: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fitted logs and the slopes, by Fisher scoring, whose weights are all equal."""
    columns = np.column_stack([np.ones(len(sizes)), features])
    inverse, coefficients = np.linalg.pinv(columns), np.zeros(columns.shape[1])
    for _ in range(_STEPS):
        ratios = sizes * np.exp(-(columns @ coefficients).clip(-30, 30))
        coefficients += 0.7 * inverse @ (np.minimum(ratios, 6) - 1)
    return columns @ coefficients, coefficients[1:]
