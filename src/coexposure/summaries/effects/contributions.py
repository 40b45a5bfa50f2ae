"""How does the overall effect divide among the exposures? Their Shapley values, term by term.

A product Π bₖ(xₖ) is multilinear in its factors, so the Shapley value of factor i, as all move from
L to H, is Owen's integral along the diagonal:

    (Hᵢ − Lᵢ) ∫₀¹ Π_{k≠i} [Lₖ + t (Hₖ − Lₖ)] dt

The integrand is a polynomial, which Gauss-Legendre quadrature takes exactly. A modifier's factor
does not move. Shapley values are linear in f, so those of a draw follow from its coefficients.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from scipy import sparse, special

from coexposure.errors import InputError
from coexposure.model.limits import MAX_ORDER
from coexposure.posterior.posterior import Posterior
from coexposure.runtime.blas import one_blas_thread
from coexposure.study.sample import Sample
from coexposure.summaries.arguments import chosen_groups, rising_pair
from coexposure.summaries.debiasing.correction import correction_of
from coexposure.summaries.debiasing.one_step import for_effects
from coexposure.summaries.effects.differences import Modifier, difference_table, without_rounding
from coexposure.summaries.effects.levels import Level, by_view, views_of
from coexposure.summaries.exposure_distribution import distribution_of, limit_column
from coexposure.summaries.scales import RISK_SCALES, checked_scale

Groups = Mapping[str, str | Iterable[str]]

REST = "The rest"
COUNTED_TWICE = "Contributions would count it twice"


def contributions(
    posterior: Posterior,
    low: float = 0.25,
    high: float = 0.75,
    groups: Groups | None = None,
    *,
    level: float = 0.95,
    scale: str | None = None,
    modifier: Modifier = None,
    debiased: bool | None = None,
    horizon: float | None = None,
) -> pd.DataFrame:
    """Each exposure's, or each group's, part in f(all at `high`) − f(all at `low`)."""
    sample = posterior.sample
    if horizon is not None:
        sample.family.by(horizon, sample.y)
        raise InputError(
            "Contributions multiply to the overall hazard ratio, and do not add up to a risk by a "
            "horizon, which is an average over the rows. Leave horizon out."
        )
    ends = distribution_of(sample).at(rising_pair(low, high))
    scale, views = _additive_scale(sample, scale), views_of(sample, modifier)
    labels, members = _rows(sample, groups)
    flags = limit_column(sample, *(np.where(members, end, ends[0]) for end in ends))
    posterior = for_effects(posterior, debiased)
    tables = []
    with one_blas_thread():
        for at, versus in views:
            draws = shapley_values(posterior, ends, at)
            draws = draws - shapley_values(posterior, ends, versus) if versus else draws
            draws = without_rounding(posterior, draws @ members.T)
            table = difference_table(posterior, draws, level, scale)
            tables.append(table.assign(**_weights(draws.mean(axis=0)), **flags))
    return by_view(sample, labels, views, tables)


def shapley_values(posterior: Posterior, ends: np.ndarray, at: Level | None = None) -> np.ndarray:
    """Draws (draws, exposures) for the move between two points (2, exposures), on the link scale.

    They are averaged over the rows' modifiers, but for one that is held `at` a level.
    """
    mixture, count = posterior.draws.mixture, ends.shape[1]
    factors = _factors(posterior, ends, at)
    low, high = factors[:, mixture.products]
    nodes, masses = special.roots_sh_legendre(1 + MAX_ORDER // 2)
    path = low + nodes[:, None, None] * (high - low)
    others = [masses @ np.delete(path, i, axis=2).prod(axis=2) for i in range(low.shape[1])]
    parts, owners = (high - low) * np.transpose(others), mixture.products // mixture.basis.width
    moves = (owners >= 0) & (owners < count)
    shares = sparse.csr_array(
        (parts[moves], (np.nonzero(moves)[0], owners[moves])), shape=(len(parts), count)
    )
    values = (mixture.coefficients @ shares).toarray()
    if correction := correction_of(posterior):
        # It is additive, so an exposure's part in it is the effect of moving that one alone.
        columns = correction.columns
        alone = columns.features(np.where(np.eye(count + 1, count), ends[1], ends[0]))
        steps = np.tensordot(np.r_[1, factors[0, columns.modifying]], correction.by_modifier, 1)
        values += steps @ (alone[:, :-1] - alone[:, -1:])
    return values


def _factors(posterior: Posterior, ends: np.ndarray, at: Level | None) -> np.ndarray:
    """Every basis column at the two ends (2, columns + 1). The last, a 1, pads a product."""
    sample, basis = posterior.sample, posterior.draws.mixture.basis
    parts = [basis.columns(j, own) for j, own in enumerate(ends.T)]
    for k, j in enumerate(range(len(parts), len(basis.df))):
        if at and at.modifier == k:
            parts.append(basis.columns(j, np.full(2, at.value)))
        else:
            parts.append(np.outer(basis.columns(j, sample.points[:, j]) @ sample.shares, [1, 1]))
    return np.vstack([*parts, np.ones(2)]).T


def _additive_scale(sample: Sample, scale: str | None) -> str:
    link = sample.family.scales(sample.outcome).link
    scale = checked_scale(link if scale is None else scale, sample.outcome, sample.family)
    if scale in RISK_SCALES:
        raise InputError(
            f"Contributions add up on the link scale, and not as a {scale.replace('_', ' ')}, "
            f"which compares averages of risks. Leave scale out, or give scale={link!r}."
        )
    return scale


def _rows(sample: Sample, groups: Groups | None) -> tuple[pd.DataFrame, np.ndarray]:
    """What each row is called, and whether it holds each exposure (rows, exposures)."""
    names = [exposure.name for exposure in sample.exposures]
    if groups is None:
        return pd.DataFrame({"exposure": names}), np.eye(len(names), dtype=bool)
    chosen = chosen_groups(sample, groups, disjoint=COUNTED_TWICE)
    if rest := sorted(set(range(len(names))).difference(*chosen.values())):
        if REST in chosen:
            raise InputError(f"{REST!r} names the exposures that are in no group. Rename yours.")
        chosen[REST] = rest
    members = np.array([np.isin(np.arange(len(names)), own) for own in chosen.values()])
    return pd.DataFrame({"group": list(chosen)}), members


def _weights(means: np.ndarray) -> dict[str, np.ndarray]:
    """Each mean's sign, and its share among those of that sign."""
    totals = np.where(means > 0, means.clip(min=0).sum(), means.clip(max=0).sum())
    return {
        "direction": np.select([means > 0, means < 0], ["positive", "negative"], "none"),
        "weight": np.divide(means, totals, out=np.zeros(len(means)), where=means != 0),
    }
