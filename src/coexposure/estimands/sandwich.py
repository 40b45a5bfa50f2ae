"""A survey design's correction to the posterior standard deviation of any quantity.

Let θ be the coefficients, Z their columns, and w the powers of the rows' likelihoods. Changing the
total score by u moves the posterior mean of a quantity L by c'u, where c = Cov(θ, L). That holds
for an average over models, and for an L that is not linear in θ. The model takes the variance of
u to be H = Z' diag(w × information) Z, and the design estimates it as J, from the totals of
w × score × Z in each sampling unit. So Var(L) is multiplied by c'Jc / c'Hc. With a flat prior and a
linear L that gives the usual sandwich H⁻¹JH⁻¹, and nothing is ever inverted. What Var(L) has beyond
c'Hc comes from the prior and the choice of terms, so a more precise design leaves it whole.
Debiased draws are treated as the posterior, with their steps among θ.

Several fits, as of subgroups or of causes, have independent draws and share sampling units. Their θ
are stacked, H has a block for each, and J comes from all their scores together.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from coexposure.designs.survey import Scores, SurveyDesign
from coexposure.estimands.expansion import expansion_of
from coexposure.estimands.predictor import Predictor
from coexposure.families.parts.likelihood import Evaluation
from coexposure.families.quadratic import Diagonal
from coexposure.model.mixture import Mixture
from coexposure.runtime.memo import memoised

# θ has the products that more than this share of the draws hold, and at most so many of them.
_HELD, _MOST_PRODUCTS = 0.005, 1000


@dataclass(frozen=True)
class Sandwich:
    """The centred draws of θ (draws, k), and J and H (k, k).

    The `survey` gives the variance that a mean over rows has beside that from θ. The `sources` are
    the fits that θ is of.
    """

    theta: np.ndarray
    design: np.ndarray
    model: np.ndarray
    survey: SurveyDesign
    sources: tuple["Source", ...] = ()

    def factors(self, draws: np.ndarray, influence: np.ndarray | None = None) -> np.ndarray:
        """What multiplies the standard deviation of each column of draws (draws, quantities).

        A survey's rows only stand for its population. That adds to the variance of a mean over
        them, by each row's `influence` (rows, quantities) on it.
        """
        added = 0.0 if influence is None else self.survey.variances(influence)
        c = self.theta.T @ (draws - draws.mean(axis=0)) / len(draws)
        design, model = ((c * (matrix @ c)).sum(axis=0) for matrix in (self.design, self.model))
        variances = draws.var(axis=0)
        whole = np.maximum(variances, model)
        ratio = np.divide(design.clip(0), model, out=np.ones(len(model)), where=model > 0)
        share = np.divide(model, whole, out=np.ones(len(model)), where=whole > 0)
        more = np.divide(added, variances, out=np.zeros(len(model)), where=variances > 0)
        return np.sqrt(np.maximum(ratio, 1 - share + share * ratio) + more)


class Nuisance(NamedTuple):
    """Parameters of θ beside the coefficients, such as cut-points or baseline hazards."""

    draws: np.ndarray  # (draws, k)
    scores: np.ndarray  # (rows, k)
    cross: np.ndarray  # (rows, k): the information between them and η
    information: np.ndarray  # (k, k)


class Source(NamedTuple):
    """A fit, and what gives its further parameters, which are worked out only for a survey."""

    predictor: Predictor
    nuisance_of: Callable[[Predictor], Nuisance]


@memoised
def sandwich_of(predictor: Predictor) -> Sandwich | None:
    """The correction for the coefficients alone, or None if the study is no survey."""
    return sandwich_with(predictor, _no_nuisance)


def _no_nuisance(predictor: Predictor) -> Nuisance:
    by_row = np.empty((len(predictor.sample.y), 0))
    return Nuisance(np.empty((len(predictor.draws), 0)), by_row, by_row, np.empty((0, 0)))


def cut_points(predictor: Predictor) -> Nuisance:
    """An ordinal outcome's cut-points, as parameters of θ."""
    sample, draws, eta = predictor.sample, predictor.draws, predictor.mean()
    profile = sample.family.likelihood.profile(
        Evaluation(sample.y, eta, draws.mean_parameters, predictor.powers), False
    )
    cuts = profile.cuts  # type: ignore[attr-defined]
    values = np.column_stack([draws.parameters[name] for name in sample.family.parameters.drawn])
    information = np.linalg.pinv(cuts.variance, rcond=1e-10, hermitian=True)
    return Nuisance(values, cuts.row_scores, cuts.cross, information)


def sandwich_with(
    predictor: Predictor, nuisance_of: Callable[[Predictor], Nuisance]
) -> Sandwich | None:
    """The correction with further parameters among θ, or None if the study is no survey."""
    # A copy, since what is remembered for a predictor may not refer to it.
    return joint_sandwich([Source(replace(predictor), nuisance_of)])


def joint_sandwich(sources: Sequence[Source]) -> Sandwich | None:
    """The correction for fits to rows of one survey, or None if the study is no survey."""
    weightings = [source.predictor.sample.weighting for source in sources]
    surveys = [one for one in weightings if isinstance(one, SurveyDesign)]
    if not surveys:
        return None
    thetas, scores, informations = zip(*map(_parts, sources), strict=True)
    units = np.concatenate([one.units for one in surveys])
    whole = replace(surveys[0], units=units, weights=np.concatenate([s.weights for s in surveys]))
    starts = np.cumsum([0, *(len(one.units) for one in surveys)])

    def side_by_side(rows: np.ndarray) -> np.ndarray:
        """Each fit's scores in its own columns, and zeros in those of the others."""
        blocks = [np.zeros((len(rows), theta.shape[1])) for theta in thetas]
        for block, own, start, end in zip(blocks, scores, starts[:-1], starts[1:], strict=True):
            if (inside := (rows >= start) & (rows < end)).any():
                places = rows[inside] - start
                block[inside] = own(places) if callable(own) else own[places]
        return np.hstack(blocks)

    design, theta = whole.covariance(side_by_side), np.hstack(thetas)
    model = linalg.block_diag(*(information() for information in informations))
    same_rows = all(np.array_equal(one.units, surveys[0].units) for one in surveys)
    survey = surveys[0] if same_rows else whole
    return Sandwich(theta - theta.mean(axis=0), design, model, survey, tuple(sources))


def _parts(source: Source) -> tuple[np.ndarray, Scores, Callable[[], np.ndarray]]:
    """One fit's θ, its rows' scores, and what gives its H once every row's have been read."""
    predictor, nuisance = source.predictor, source.nuisance_of(source.predictor)
    sample, draws = predictor.sample, predictor.draws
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
    if correction := predictor.correction:
        theta[:, 0] -= correction.centre
        theta = np.column_stack([theta, correction.steps])
    quadratic = expansion_of(predictor)(predictor.mean())

    model = np.zeros((theta.shape[1],) * 2)
    cross = np.zeros((len(model), len(nuisance.information)))

    def by_row(rows: np.ndarray) -> np.ndarray:
        """These rows' scores. Z is costly, so the same pass adds their part of H."""
        points, part = sample.inputs.values[rows], quadratic.part(rows)
        steps = [correction.columns(points)] if correction else []
        z = np.column_stack(
            [np.ones(len(rows)), sample.c[rows] - centre, products(points).T, *steps]
        )
        model[:] += z.T @ part.times(z)
        cross[:] += z.T @ nuisance.cross[rows]
        return np.hstack([part.row_scores(z), nuisance.scores[rows]])

    scores = by_row if isinstance(quadratic, Diagonal) else by_row(np.arange(len(sample.y)))

    def information() -> np.ndarray:
        return np.block([[model, cross], [cross.T, nuisance.information]])

    return np.hstack([theta, nuisance.draws]), scores, information
