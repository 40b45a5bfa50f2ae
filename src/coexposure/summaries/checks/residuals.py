"""Do the residuals look like normal noise of one spread?"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from coexposure.posterior.posterior import Posterior
from coexposure.study.sample import parameters_by_row
from coexposure.study.subset import repeated
from coexposure.study.values import measured_rows

# A departure is reported when it is both this large and beyond chance, at four standard errors.
_SKEWNESS, _KURTOSIS, _SPREAD_RATIO = 1.0, 3.0, 1.5
_ERRORS = 4.0
# With fewer fully measured rows than this, there is no check.
_FEWEST_ROWS = 10
_SEED = 19_960_901


@dataclass(frozen=True)
class ResidualCheck:
    """Linear predictors, and residuals that are standard normal if the model is right."""

    fitted: np.ndarray
    residuals: np.ndarray

    @property
    def is_possible(self) -> bool:
        return len(self.residuals) >= _FEWEST_ROWS

    @property
    def wild_from(self) -> float:
        """A size that normal noise passes in fewer than one study in a thousand."""
        return max(5.0, float(np.ceil(-ndtri(0.0005 / len(self.residuals)))))

    @property
    def wild(self) -> int:
        return int((np.abs(self.residuals) > self.wild_from).sum())

    def faults(self) -> list[str]:
        """What is wrong with the residuals, each to follow "they"."""
        n = len(self.residuals)
        z = (self.residuals - self.residuals.mean()) / self.residuals.std()
        skewness, kurtosis = np.mean(z**3), np.mean(z**4) - 3
        found = []
        if abs(skewness) > max(_SKEWNESS, _ERRORS * np.sqrt(6 / n)):
            found.append(f"are skewed (skewness {skewness:.1f})")
        if kurtosis > max(_KURTOSIS, _ERRORS * np.sqrt(24 / n)):
            found.append(f"have heavy tails (excess kurtosis {kurtosis:.1f})")
        if n >= 30:
            spreads = [z[rows].std() for rows in np.array_split(np.argsort(self.fitted), 3)]
            ratio = max(spreads) / max(min(spreads), 1e-12)
            if np.log(ratio) > max(np.log(_SPREAD_RATIO), _ERRORS * np.sqrt(3 / n)):
                found.append(f"vary {ratio:.1f}-fold in spread between thirds of the fitted values")
        return found


def residual_check(posterior: Posterior) -> ResidualCheck:
    """The fully measured rows' residuals, at the posterior means and over any random intercepts.

    A discrete outcome has randomised quantile residuals (Dunn and Smyth 1996): the normal quantile
    of a uniform number between P(Y < y) and P(Y ≤ y).
    """
    sample, draws = repeated(posterior.sample), posterior.draws
    rows = measured_rows(sample)
    fitted = draws.mean_predictor(sample.inputs.values, sample.c, sample.offset)
    rng = np.random.default_rng(_SEED)
    family, needed = sample.family, sample.family.likelihood.needed_for(rows)
    parameters = parameters_by_row(sample, draws.mean_parameters, needed)
    residuals = family.noise.residuals(sample.y[needed], fitted[needed], parameters, rng)
    return ResidualCheck(family.parameters.fitted_values(fitted)[rows], residuals[rows[needed]])
