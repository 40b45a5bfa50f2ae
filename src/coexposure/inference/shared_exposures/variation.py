"""How far groups' outcomes differ beyond the noise: an analysis of variance of their residuals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from coexposure.inference.least_squares import group_means, orthonormal, projected_out, renumbered
from coexposure.inference.shared_exposures.ties import TiedRows
from coexposure.study.sample import Sample

_MOST_GROUPS, _MOST_EXPOSURES = 3_000, 50
# Curves and steps are chosen from about this many places, one for so many groups, up to a limit.
_PLACES, _GROUPS_A_CURVE, _MOST_CURVES = 120, 3, 12
# What a curve must take from the deviance to be worth its place among so many.
_PENALTY = 7.0
# Among fewer evident groups, curves that were chosen to fit could hide a real variance.
_ENOUGH_FOR_CURVES = 60
# Small groups are pooled to so many degrees of freedom, and are noisier from this ratio on.
_POOLED_DF, _NOISIER = 40, 1.5


@dataclass(frozen=True)
class Variation:
    """The mean squares between and within groups, and their degrees of freedom.

    `free` is the degrees of freedom between groups before the exposures take theirs. `left` is the
    share of the variation between groups that the exposures and covariates leave. `deviance` is
    how much better a variance between the groups fits their means than curves and steps alone.
    """

    between: float
    within: float
    between_df: float
    within_df: float
    free: float
    left: float
    deviance: float

    @property
    def p_value(self) -> float:
        """The p value of the F test that the groups do not differ."""
        return float(special.fdtrc(self.between_df, self.within_df, self.between / self.within))

    def design_effect(self, quantile: float = 0.5) -> float:
        """The factor by which the groups raise a shared exposure's variance: a confidence limit."""
        limit = special.fdtri(self.between_df, self.within_df, 1 - quantile)
        ratio = self.between / self.within / limit
        total = self.between_df + self.within_df
        return float(ratio * total / (ratio * self.between_df + self.within_df))


def variation(
    sample: Sample,
    groups: TiedRows,
    units: np.ndarray | None = None,
    strata: np.ndarray | None = None,
) -> Variation:
    """The analysis of variance of the linearised outcome's residuals from least squares.

    The rows of each of the `units`, which lie within groups, are averaged first. Whatever differs
    between `strata` is taken out.
    """
    ranks = np.random.default_rng(0).permutation(groups.count)
    rows = np.flatnonzero(ranks[groups.codes] < _MOST_GROUPS)
    people: np.ndarray = sample.people[rows]
    others = [j for j in range(sample.x.shape[1]) if j not in groups.exposures]
    if len(others) > min(_MOST_EXPOSURES, people.sum() / 10):
        others = []
    c = sample.c[rows] if sample.c.shape[1] < people.sum() / 2 else np.empty((len(rows), 0))
    y = sample.family.likelihood.linearised(sample.y)[rows, None]
    offset = np.empty((len(rows), 0)) if sample.offset is None else sample.offset[rows, None]
    shared, covariates = sample.x[rows[:, None], list(groups.exposures)], np.c_[c, offset]
    table = np.hstack([y, shared, covariates, sample.x[rows[:, None], others]])
    codes = renumbered(groups.codes[rows])
    if units is not None:
        units = renumbered(units[rows])
        first = np.unique(units, return_index=True)[1]
        table, codes, rows = group_means(table, units, people), codes[first], rows[first]
        people = np.ones(len(first))
    strata = np.zeros(len(rows), dtype=int) if strata is None else renumbered(strata[rows])
    sizes, width = np.bincount(codes, people), len(groups.exposures)
    values = group_means(table[:, 1 : 1 + width], codes, people)
    spread = table.std(axis=0)
    table = (table - group_means(table, strata, people)[strata]) / np.where(spread > 0, spread, 1)

    def df_between(basis: np.ndarray) -> float:
        """The trace of the projection on the groups, less what the strata and the basis take."""
        cells = sparse.coo_array((1.0 * people, (codes, strata))).tocsr()
        taken = (1 / sizes) @ (cells.power(2) @ (1 / np.bincount(strata, people)))
        return float(
            len(sizes) - taken - sizes @ np.sum(group_means(basis, codes, people) ** 2, axis=1)
        )

    def weighted_basis(columns: np.ndarray) -> np.ndarray:
        roots = np.sqrt(people / people.mean())[:, None]
        return orthonormal(columns * roots) / roots / np.sqrt(people.mean())

    basis, y = weighted_basis(table[:, 1:]), table[:, 0]
    residuals = y - basis @ (people * y @ basis)
    means, between_df = group_means(residuals, codes, people), df_between(basis)
    within_df = max(people.sum() - (strata.max() + 1) - basis.shape[1] - between_df, 1.0)
    squares = np.bincount(codes, people * (residuals - means[codes]) ** 2)
    within = max(squares.sum() / within_df, 1e-12)
    # A group that is noisier than the rest, as where a count's mean is high, has its own variance.
    own = np.where(sizes >= 10, np.maximum(squares / np.maximum(sizes - 1, 1) / within, 1), 1)
    if not groups.evident:
        fitted = group_means(y - residuals, codes, people)
        own = np.maximum(own, _noise_of_neighbours(fitted, sizes, squares / within))
    roots = np.sqrt(sizes / own)
    count = int(min(between_df // _GROUPS_A_CURVE, _MOST_CURVES))
    if groups.evident and len(sizes) < _ENOUGH_FOR_CURVES:
        count = 0
    between_df = max(between_df, 1e-3)
    left = _left_by_curves(means * roots, roots, values, max(count, 0))
    penalties, ratios = _PENALTY * np.arange(len(left)), left / (within * between_df)
    without = between_df * ratios + penalties
    with_variance = between_df * (np.log(ratios.clip(1)) + ratios.clip(max=1)) + penalties
    best = int(np.argmin(with_variance))
    return Variation(
        between=float(left[best] / (between_df - best)),
        within=float(within),
        between_df=between_df - best,
        within_df=float(within_df),
        free=df_between(weighted_basis(table[:, 1 + width : 1 + width + covariates.shape[1]])),
        left=float(left[best] / max(np.sum((group_means(y, codes, people) * roots) ** 2), 1e-300)),
        deviance=float(without.min() - with_variance[best]),
    )


def _noise_of_neighbours(fitted: np.ndarray, sizes: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Each group's relative noise, as groups with like fitted values show it, where that is high.

    A rounded exposure's rare values make small groups. If it raises a risk, they are the noisiest.
    """
    order = np.argsort(-fitted)
    bins = np.empty(len(sizes), dtype=int)
    bins[order] = np.cumsum(sizes[order] - 1) // _POOLED_DF
    df = np.bincount(bins, sizes - 1)
    ratios = np.bincount(bins, squares) / df.clip(1)
    return np.where((ratios > _NOISIER) & (df > _POOLED_DF / 2), ratios, 1)[bins]


def _left_by_curves(
    scores: np.ndarray, roots: np.ndarray, values: np.ndarray, count: int
) -> np.ndarray:
    """The scores' sum of squares after forward selection of 0 to `count` curves and steps.

    The groups have these `values` (groups, exposures), and their rows are multiplied by `roots`.
    """
    if not count:
        return np.array([scores @ scores])
    ranks = pd.DataFrame(values).rank().to_numpy() / len(values) - 0.5
    lines = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
    columns = [ranks, ranks**2, ranks**3, lines**2, lines**3]
    few = lines[:, :20]
    columns += [few[:, :k] * few[:, [k]] for k in range(few.shape[1])]
    for line in lines.T:
        shares = np.linspace(0, 1, max(_PLACES // lines.shape[1], 3))
        beyond = line[:, None] - np.unique(np.quantile(line, shares, method="lower"))
        columns += [beyond > 0, beyond.clip(0)]
    base = orthonormal(np.column_stack([roots, lines * roots[:, None]]))
    candidates = np.hstack(columns) * roots[:, None]
    tiny = 1e-9 * np.sum(candidates**2, axis=0) + 1e-300
    candidates, scores = projected_out(candidates, base), projected_out(scores, base)
    left = [scores @ scores]
    for _ in range(count):
        lengths = np.sum(candidates**2, axis=0) + tiny
        best = int(np.argmax((scores @ candidates) ** 2 / lengths))
        chosen = candidates[:, best] / np.sqrt(lengths[best])
        scores = scores - chosen * (chosen @ scores)
        candidates -= np.outer(chosen, chosen @ candidates)
        left.append(scores @ scores)
    return np.array(left)
