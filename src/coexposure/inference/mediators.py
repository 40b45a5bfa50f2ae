"""Checks of the mediators' fits: whether the exposures fix one, or one may affect another."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy import special

from coexposure.posterior.posterior import Posterior
from coexposure.study.sample import Sample
from coexposure.words import listed

# The exposures almost fix a mediator if they explain this share of what the covariates leave.
_FIXED = 0.9
# Two mediators are associated from this correlation on, if its p value is under this.
_CORRELATED, _CLEAR = 0.1, 0.01


def mediator_cautions(fits: Sequence[Posterior]) -> Iterator[str]:
    """The cautions that the fits of the mediators themselves call for."""
    residuals = []
    for fit in fits:
        sample = fit.sample
        eta = fit.draws.mean_predictor(sample.inputs.values, sample.c, None)
        link, name = sample.family.link, sample.outcome.name
        residuals.append(
            left := sample.y - link.mean(link.marginal(eta, fit.draws.cluster_sd.mean()))
        )
        share = 1 - sample.shares @ left**2 / _variance_beyond_covariates(sample)
        if share > _FIXED:
            yield (
                f"The exposures almost fix the mediator {name}: they explain over {_FIXED:.0%} of "
                "what the covariates leave of it. Hardly anyone has high exposures with the "
                "mediator of low ones, so its direct and indirect effects rest on the model rather "
                "than on the data. Check that it was not derived from an exposure."
            )
    pairs = []
    for (first, a), (second, b) in combinations(zip(fits, residuals, strict=True), 2):
        _, own, other = np.intersect1d(first.sample.rows, second.sample.rows, return_indices=True)
        if r := _clear_correlation(first.sample, own, a[own], b[other]):
            pairs.append(f"{first.sample.outcome.name} and {second.sample.outcome.name} ({r:.2f})")
    if pairs:
        yield (
            "Some mediators are correlated, given the exposures and covariates: "
            f"{listed(pairs)}. Each is analysed as if none affected another or shared a cause with "
            "it. Otherwise part of one's indirect effect is the other's."
        )


def _variance_beyond_covariates(sample: Sample) -> float:
    roots = np.sqrt(sample.shares)
    columns = np.column_stack([roots, roots[:, None] * (sample.c - sample.shares @ sample.c)])
    left = roots * sample.y - columns @ np.linalg.lstsq(columns, roots * sample.y)[0]
    return max(float(left @ left), 1e-300)


def _clear_correlation(sample: Sample, rows: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    """The correlation of two residuals in these rows, or 0 unless Fisher's test finds it clear."""
    shares, people = sample.shares[rows], sample.people[rows]
    if people.sum() < 10:
        return 0.0
    r = shares @ (a * b) / np.sqrt((shares @ a**2) * (shares @ b**2) + 1e-300)
    count = shares.sum() ** 2 / (shares**2 / people).sum()  # Kish's effective size
    z = np.arctanh(min(abs(r), 0.999)) * np.sqrt(max(count - 3, 0))
    return float(r) if abs(r) > _CORRELATED and 2 * special.ndtr(-z) < _CLEAR else 0.0
