"""A survey design's correction to the posterior standard deviation of any quantity.

Let θ be the coefficients, Z their columns, and w the powers of the rows' likelihoods. Changing the
total score by u moves the posterior mean of a quantity L by c'u, where c = Cov(θ, L). That holds
for an average over models, and for an L that is not linear in θ. The model takes the variance of
u to be H = Z' diag(w × information) Z, and the design estimates it as J, from the totals of
w × score × Z in each sampling unit. So Var(L) is multiplied by c'Jc / c'Hc. With a flat prior and a
linear L that gives the usual sandwich H⁻¹JH⁻¹, and nothing is ever inverted. What Var(L) has beyond
c'Hc comes from the prior and the choice of terms, so a more precise design leaves it whole.
Debiased draws are treated as the posterior, with their steps among θ.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from coexposure.families.quadratic import Diagonal
from coexposure.model.mixture import Mixture
from coexposure.posterior.posterior import Posterior
from coexposure.runtime.memo import memoised
from coexposure.summaries.debiasing.correction import Debiased, correction_of
from coexposure.summaries.debiasing.expansion import Expansion, powers

# θ has the products that more than this share of the draws hold, and at most so many of them.
_HELD, _MOST_PRODUCTS = 0.005, 1000


@dataclass(frozen=True)
class Sandwich:
    """The centred draws of θ (draws, k), J and H (k, k), and the design's degrees of freedom.

    `added` is a variance that the quantities have beside that from θ, as a mean over rows has.
    """

    theta: np.ndarray
    design: np.ndarray
    model: np.ndarray
    df: int
    added: np.ndarray | float = 0.0

    def factors(self, draws: np.ndarray) -> np.ndarray:
        """What multiplies the standard deviation of each column of draws (draws, quantities)."""
        c = self.theta.T @ (draws - draws.mean(axis=0)) / len(draws)
        design, model = ((c * (matrix @ c)).sum(axis=0) for matrix in (self.design, self.model))
        variances = draws.var(axis=0)
        whole = np.maximum(variances, model)
        ratio = np.divide(design.clip(0), model, out=np.ones(len(model)), where=model > 0)
        share = np.divide(model, whole, out=np.ones(len(model)), where=whole > 0)
        more = np.divide(self.added, variances, out=np.zeros(len(model)), where=variances > 0)
        return np.sqrt(np.maximum(ratio, 1 - share + share * ratio) + more)


class Beside(NamedTuple):
    """Parameters that the model holds independent of θ and of each other: their draws (draws, k),
    the rows' influence on them (rows, k), and their variances under the model."""

    draws: np.ndarray
    influence: np.ndarray
    variances: np.ndarray


class _Further(NamedTuple):
    """Further parameters of θ: their draws (draws, k), the rows' scores for them and information
    between them and η (rows, k), and their own information (k, k)."""

    draws: np.ndarray
    scores: np.ndarray
    cross: np.ndarray
    information: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Extended(Debiased):
    """Draws, debiased or not, with parameters that the fit left out, and the sandwich of all."""

    sandwich: Sandwich | None


@memoised
def sandwich_of(posterior: Posterior) -> Sandwich | None:
    """The correction, or None if the study is no survey."""
    return posterior.sandwich if isinstance(posterior, Extended) else sandwich_with(posterior, None)


def sandwich_with(posterior: Posterior, beside: Beside | None) -> Sandwich | None:
    if beside is None:
        return _sandwich(posterior, None)
    draws, influence, variances = beside
    further = _Further(draws, influence / variances, 0 * influence, np.diag(1 / variances))
    return _sandwich(posterior, further)


def cut_point_sandwich(posterior: Posterior) -> Sandwich | None:
    """The correction with an ordinal outcome's cut-points among θ."""
    sample, draws = posterior.sample, posterior.draws
    eta = draws.mean_predictor(sample.points, sample.c, sample.offset)
    profile = sample.family.likelihood.profile(
        sample.y, eta, draws.mean_parameters, powers(posterior), False
    )
    cuts = profile.cuts  # type: ignore[attr-defined]
    values = np.column_stack([draws.parameters[name] for name in sample.family.parameters.drawn])
    information = np.linalg.pinv(cuts.variance, rcond=1e-10, hermitian=True)
    return _sandwich(posterior, _Further(values, cuts.row_scores, cuts.cross, information))


def _sandwich(posterior: Posterior, further: _Further | None) -> Sandwich | None:
    sample, draws, survey = posterior.sample, posterior.draws, posterior.sample.survey
    if survey is None:
        return None
    mixture, centre = draws.mixture, sample.c.mean(axis=0)
    held = np.bincount(mixture.coefficients.indices, minlength=len(mixture.products))
    chosen = np.argsort(-held, kind="stable")[:_MOST_PRODUCTS]
    chosen = chosen[held[chosen] > _HELD * len(draws)]
    identity = sparse.csr_array(np.eye(len(chosen)))
    products = Mixture(mixture.basis, mixture.products[chosen], identity, np.zeros(len(chosen)))
    theta = np.column_stack(
        [
            draws.intercept - mixture.centre + draws.covariate_effects @ centre,
            draws.covariate_effects,
            mixture.coefficients[:, chosen].toarray(),
        ]
    )

    eta = draws.mean_predictor(sample.points, sample.c, sample.offset)
    if correction := correction_of(posterior):
        theta[:, 0] -= correction.centre
        theta = np.column_stack([theta, correction.steps])
        eta += correction.averaged()(sample.points)[0]
    quadratic = Expansion(posterior)(eta)

    model = np.zeros((theta.shape[1],) * 2)
    cross = np.zeros((len(model), further.draws.shape[1] if further else 0))

    def by_row(rows: np.ndarray) -> np.ndarray:
        """These rows' scores. Z is costly, so the same pass adds their part of H."""
        points, part = sample.points[rows], quadratic.part(rows)
        steps = [correction.columns(points)] if correction else []
        z = np.column_stack(
            [np.ones(len(rows)), sample.c[rows] - centre, products(points).T, *steps]
        )
        model[:] += z.T @ part.times(z)
        own = part.row_scores(z)
        if further is None:
            return own
        cross[:] += z.T @ further.cross[rows]
        return np.hstack([own, further.scores[rows]])

    scores = by_row if isinstance(quadratic, Diagonal) else by_row(np.arange(len(eta)))
    design, information = survey.covariance(scores), model
    if further:
        theta = np.hstack([theta, further.draws])
        information = np.block([[model, cross], [cross.T, further.information]])
    return Sandwich(theta - theta.mean(axis=0), design, information, survey.df)
