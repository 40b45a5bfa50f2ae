"""The curves and products of the covariates that could confound the exposures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from coexposure.designs.weights import RowWeights
from coexposure.families.parts.reader import observed
from coexposure.inference.adjustment.candidates import candidates_of, curves_of
from coexposure.inference.adjustment.greedy import Greedy, Targets
from coexposure.inference.adjustment.ridge import ridge_of
from coexposure.inference.adjustment.working import WorkingModel
from coexposure.inference.least_squares import standardised
from coexposure.study.adjustment import AddedTerm, Adjustment, Curve, Features, Ridge
from coexposure.study.collinearity import shrinkable_columns
from coexposure.study.sample import Sample, covariate_units, informative_rows
from coexposure.study.subset import informative, take

# The choice is made on so many rows, or on this share of a very large study's, and on at least
# so many events if there are so many.
_ROWS, _SHARE, _EVENTS = 10_000, 0.04, 1000
# Not a small seed, whose numbers may have made a simulated study's covariates.
_STREAM = 0xAD1057
# Clusters and strata are sampled whole if they are smaller than this on average.
_SMALL_GROUP = 100
# The likelihood is expanded again after each round, since the last may have been far from the mode.
_ROUNDS = 4
# At most one column is added for so many rows, and one for so many events.
_ROWS_A_COLUMN, _EVENTS_A_COLUMN = 10, 3
# So many products are weighed in a round: those that the outcome's residuals follow most. Of those
# that are wide, and so costly, only a few are, and only if their z-score is above this.
_MOST_PRODUCTS, _WIDE, _MOST_WIDE, _PROMISING = 100, 16, 4, 2.0
# A product is left alone if one row has this share of its information, as in a nearly empty cell.
_MOST_LEVERAGE = 0.2


def choose_adjustment(sample: Sample, held: Sequence[str] = ()) -> Adjustment | None:
    """What the sample's given covariates need, if anything. It depends on the data alone.

    The covariates that are `held` get no further curve.
    """
    if not sample.covariates:
        return None
    part, share = some_rows(sample)
    reach, exposures = share**-0.5, _exposure_columns(part)
    flat, many = np.arange(sample.c.shape[1]), shrinkable_columns(sample)
    if len(many):
        flat = _confounders(part, exposures, many, reach)
    names = list(dict.fromkeys(sample.covariate_columns[k].covariate for k in flat))
    model = WorkingModel(part, part.c[:, flat])
    targets = Targets.of(model, exposures)
    lines = targets.weighted[:, : len(sample.exposures)]
    free = [name for name in names if name not in held]
    features = Features(covariate_units(sample)[0], curves_of(part, free, model.scores, lines))
    values, (curves, products) = features(part.c), candidates_of(part, names, features)
    count, added = len(curves) + len(products), list[AddedTerm]()
    events = informative_rows(part)
    room = min(part.size // _ROWS_A_COLUMN, events // _EVENTS_A_COLUMN, model.df // 4)
    for _ in range(_ROUNDS if count else 0):
        offered = [*curves, *_screened(products, values, model, targets)]
        found = offered and _entering_terms(model, targets, offered, values, count, reach, room)
        if not found:
            break
        added += found
        room -= sum(len(one.factors) for one in found)
        terms = _merged(added)
        first, second = np.vstack([term.factors for term in terms]).T
        model = WorkingModel(part, np.hstack([part.c[:, flat], (values[first] * values[second]).T]))
        targets = Targets.of(model, exposures)
    shrunk = np.setdiff1d(many, flat)
    ridge = ridge_of(model, targets, part, shrunk, exposures) if len(shrunk) else None
    if not added and ridge is None:
        return None
    return _trimmed(features, _with_shifts(_merged(added), model, targets, reach), ridge)


@dataclass(frozen=True, eq=False)
class _CaseCohort(RowWeights):
    """The weights of rows sampled at two rates, which keep any frequencies of the `study`'s own."""

    weights: np.ndarray
    study: RowWeights

    @property
    def frequencies(self) -> np.ndarray | None:
        return self.study.frequencies

    @property
    def repeats(self) -> np.ndarray | slice:
        return self.study.repeats

    def take(self, rows: np.ndarray) -> "_CaseCohort":
        return _CaseCohort(self.weights[rows] / self.weights[rows].mean(), self.study.take(rows))


def some_rows(sample: Sample) -> tuple[Sample, float]:
    """All the rows, or a fixed random sample of a large study's, and its share of the information.

    Rare events are sampled at a higher rate, as in a case-cohort study, and weighted back.
    """
    rows, family = len(sample.y), sample.family
    if (rate := max(_ROWS / rows, _SHARE)) >= 1:
        return sample, 1.0
    share = min(max(rate, _EVENTS / max(informative_rows(sample), 1)), 1.0)
    groups = sample.random_effects.codes_or(family.further.stratum_codes(sample.y))
    if groups.max() < rows / _SMALL_GROUP:
        groups = np.arange(rows)
    rates = np.full(groups.max() + 1, rate)
    if share > rate:
        rates[groups[observed(sample.y) != np.median(observed(sample.y))]] = share
    kept = np.random.default_rng(_STREAM).random(len(rates))[groups] < rates[groups]
    part = take(sample, np.flatnonzero(kept))
    if share > rate:
        weights = share / rates[groups[kept]] * (1.0 if part.weights is None else part.weights)
        part = replace(part, weighting=_CaseCohort(weights, part.weighting))
    return informative(part) or part, share


def _exposure_columns(sample: Sample) -> np.ndarray:
    """Each exposure's line, then the first bends and the categories' indicators, and then a lagged
    exposure's means over a few periods; all centred.

    A bend is a parabola that goes on straight beyond two deviations, so no lone row decides it.
    """
    everyone = sample.weighting.repeats
    lines = standardised(sample.x, everyone)
    others = [
        exposure.indicators(x) if exposure.levels else special.huber(2.0, line)[:, None]
        for exposure, x, line in zip(sample.exposures, sample.x.T, lines.T, strict=True)
    ]
    periods = [standardised(one.period_means(sample.x), everyone) for one in sample.lagged]
    columns = np.hstack([lines, *others, *periods])
    columns -= columns[everyone].mean(axis=0)
    bends = np.flatnonzero([not exposure.levels for exposure in sample.exposures])
    places = len(sample.exposures) + np.cumsum([0, *(one.shape[1] for one in others)])[bends]
    slopes = (lines[:, bends] * columns[:, places])[everyone].mean(axis=0)
    columns[:, places] -= lines[:, bends] * slopes
    return columns[:, columns.std(axis=0) > 1e-6]


def _confounders(
    sample: Sample, exposures: np.ndarray, many: np.ndarray, reach: float
) -> np.ndarray:
    """The columns that keep their flat priors, where those of `many` would otherwise be shrunk."""
    flat = np.setdiff1d(np.arange(sample.c.shape[1]), many)
    owners = np.array([sample.covariate_columns[k].covariate for k in many])
    blocks = [np.flatnonzero(owners == name) for name in dict.fromkeys(owners)]
    columns = sample.c[:, many] - sample.c[:, many].mean(axis=0)
    room = (sample.size - len(flat)) // 4
    for _ in range(_ROUNDS):
        model = WorkingModel(sample, sample.c[:, flat])
        left = model.beyond_covariates(columns)
        greedy = Greedy(model, Targets.of(model, exposures), columns, left, len(blocks), reach)
        if not (found := [k for _, own in greedy.select(blocks, room) for k in own]):
            break
        flat, room = np.union1d(flat, many[found]), room - len(found)
    return flat


def _screened(
    products: Sequence[AddedTerm], values: np.ndarray, model: WorkingModel, targets: Targets
) -> Sequence[AddedTerm]:
    """The products with the highest z-scores, which are found without forming any column."""
    sizes = np.array([len(one.factors) for one in products], dtype=int)
    if len(products) <= _MOST_PRODUCTS and (sizes <= _WIDE).all():
        return products
    factors = np.vstack([one.factors for one in products])
    used, places = np.unique(factors, return_inverse=True)
    own, (first, second) = values[used], places.reshape(-1, 2).T
    squares = ((own**2 * model.weights) @ (own**2).T)[first, second] + 1e-300
    chi_squared = [((own * s) @ own.T)[first, second] ** 2 / squares for s in targets.outcome.T]
    totals = np.add.reduceat(np.max(chi_squared, axis=0), np.cumsum(sizes) - sizes)
    z = np.sqrt(2 * totals) - np.sqrt(2 * sizes - 1)  # Fisher's approximation
    ranks = np.argsort(-z, kind="stable")
    narrow = ranks[sizes[ranks] <= _WIDE]
    wide = ranks[(sizes[ranks] > _WIDE) & (z[ranks] > _PROMISING)]
    return [products[k] for k in sorted([*narrow[:_MOST_PRODUCTS], *wide[:_MOST_WIDE]])]


def _entering_terms(
    model: WorkingModel,
    targets: Targets,
    offered: Sequence[AddedTerm],
    values: np.ndarray,
    count: int,
    reach: float,
    room: int,
) -> list[AddedTerm]:
    """The candidates that enter, each with only its new columns."""
    every = np.vstack([one.factors for one in offered])
    keys, places = np.unique(every @ [len(values), 1], return_inverse=True)
    first, second = np.divmod(keys, len(values))
    columns = values[first].T
    columns *= values[second].T
    left = model.beyond_covariates(columns)
    squares = left**2
    information = model.weights @ squares
    squares *= (model.weights / model.people)[:, None]
    left[:, (second > 0) & (squares.max(axis=0) > _MOST_LEVERAGE * information)] = 0
    del squares  # Its memory serves the next array, which spares fresh pages.
    blocks = np.split(places, np.cumsum([len(one.factors) for one in offered])[:-1])
    chosen = Greedy(model, targets, columns, left, count, reach).select(blocks, room)
    return [
        replace(offered[k], factors=np.column_stack([first[own], second[own]]))
        for k, own in chosen
        if len(own)
    ]


def _merged(added: Sequence[AddedTerm]) -> list[AddedTerm]:
    """One term for each covariate's curve and each pair's product, in the order of entry."""
    terms: dict[frozenset[str | None], AddedTerm] = {}
    for term in added:
        if earlier := terms.get(key := frozenset([term.covariate, term.other])):
            term = replace(earlier, factors=np.r_[earlier.factors, term.factors])
        terms[key] = term
    return list(terms.values())


def _with_shifts(
    terms: Sequence[AddedTerm], model: WorkingModel, targets: Targets, reach: float
) -> list[AddedTerm]:
    """The terms, which are the model's last columns, with the shift from leaving each one out.

    Let a term have the coefficients β beside the exposures, γ in the regression of one exposure's
    column x, and the information A given the other covariates. Without it, the slope of x alone
    moves by γ'Aβ / (r + γ'Aγ), where r is the information of x given all the covariates.
    """
    gammas, r = targets.projection, np.einsum("ij,ij->j", targets.exposures, targets.weighted)
    betas = model.effects - gammas @ (targets.inverse @ (model.scores @ targets.exposures))
    end, found = len(gammas), []
    for term in reversed(terms):
        own = slice(end - len(term.factors), end)
        beta, gamma, end = betas[own], gammas[own], own.start
        pulled = np.linalg.solve(model.inverse[own, own], gamma)
        moves = beta @ pulled / (r + np.sum(pulled * gamma, axis=0))
        shift = reach * np.abs(moves * np.sqrt(r / targets.dispersion)).max(initial=0)
        covariance = model.inverse[own, own] + gamma @ targets.inverse @ gamma.T
        wald = beta @ np.linalg.solve(covariance, beta) / targets.dispersion
        p_value = special.chdtrc(len(term.factors), max(wald, 0))
        found.append(replace(term, shift=float(shift), p_value=float(p_value)))
    return found[::-1]


def _trimmed(features: Features, terms: Sequence[AddedTerm], ridge: Ridge | None) -> Adjustment:
    """The adjustment, without the bends that no term uses."""
    kept = np.arange(len(features.sources)) <= len(features.centres)
    for term in terms:
        kept[term.factors] = True
    numbers, curves = np.cumsum(kept) - 1, []
    for curve in features.curves:
        if (own := kept[features.sources == curve.column][1:]).any():
            curves.append(Curve(curve.column, curve.knots, curve.values[:, own]))
    renumbered = tuple(replace(term, factors=numbers[term.factors]) for term in terms)
    return Adjustment(Features(features.centres, tuple(curves)), renumbered, ridge)
