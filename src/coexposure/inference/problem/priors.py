"""A model's settings, written into the engine's prior."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from coexposure.engine.prior import ALONE, MODIFIED, PAIRED, PRIOR, Prior
from coexposure.engine.structure import new_record
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.count_prior import CountPrior, log_positive_counts, log_sets, pair_thinning
from coexposure.model.fixed import FixedSplines
from coexposure.model.limits import MAX_COLUMNS, MAX_DF, MAX_ORDER
from coexposure.model.shapes import DEGREE_POWER, LEANING, SHARE_POWER, SIGNS, Shapes
from coexposure.model.windows import WINDOW_PRODUCT_DF, log_window_sets
from coexposure.study.inputs import Inputs


def published_prior(model: FixedSplines, df: np.ndarray, slab_variance: float) -> Prior:
    """The published model's prior, for exposures with these df."""
    prior = _common(model.max_order, df)
    weights = model._log_weights(len(df))
    prior.published = 1
    prior.shares[:] = prior.share_totals[:] = 1.0
    prior.log_weights[: len(weights)] = weights
    prior.max_components = min(model.max_components or MAX_COLUMNS, MAX_COLUMNS)
    prior.slab_variance = slab_variance
    return prior


def adaptive_prior(
    model: AdaptiveSplines,
    shapes: Shapes,
    df: np.ndarray,
    forced: np.ndarray,
    categorical: Sequence[bool],
    mean_unit: float,
    groups: np.ndarray | None,
    inputs: Inputs | None = None,
) -> Prior:
    """The adaptive model's prior, for exposures, and then modifiers, that can carry these df.

    `forced` and `groups` have an entry for each exposure, and `categorical` for the modifiers too.
    `mean_unit` is a fixed guess at σ, in the engine's units. Any further `inputs` stand between.
    """
    prior = _common(model.max_order, df)
    prior.forced[1 : len(forced) + 1] = forced
    prior.categorical[1 : len(categorical) + 1] = categorical
    prior.further = inputs.further if inputs else 0
    if len(df) > len(forced) + prior.further:
        _add_modifiers(prior, model, len(forced) + prior.further)
    np.minimum(prior.caps, shapes.caps[:, None], out=prior.caps, where=prior.categorical == 0)
    prior.forced_variance = shapes.forced_size**2
    prior.shares[1:] = np.arange(1.0, MAX_DF + 1) ** -SHARE_POWER
    prior.share_totals[:] = np.cumsum(prior.shares)

    prior.forced_count = np.count_nonzero(prior.forced)
    prior.signed_count = np.count_nonzero((prior.forced | prior.categorical)[1 : len(df) + 1] == 0)
    _add_counts(prior, model._count_prior(forced, groups))
    if inputs and prior.further:
        _add_inputs(prior, inputs)
    a, thinned = model.pair_prior[0], model.pair_prior[1] * pair_thinning(np.arange(len(df) + 1))
    prior.pair_rates[: len(thinned)] = [(a, b, special.betaln(a, b)) for b in thinned]
    prior.triple_rate[:] = *model.triple_prior, special.betaln(*model.triple_prior)

    weights = np.arange(1.0, MAX_DF + 1) ** -DEGREE_POWER
    prior.log_degrees[:, 1:] = np.log(weights)
    prior.log_degree_totals[:, 1:] = np.log(np.cumsum(weights))
    prior.size_count = count = len(shapes.sizes)
    prior.size_variances[:count] = shapes.sizes**2
    roots = shapes.size_columns ** (1 / np.arange(1, MAX_ORDER + 1)[:, None])
    prior.size_caps[1:, :count] = np.minimum(roots + 1e-9, MAX_DF)
    prior.size_chances[:, :count, :count] = shapes.size_chances().transpose(0, 2, 1)
    prior.centre_chances[:, :, :count] = shapes.centre_chances(model.background_prior)
    prior.floor, prior.log_signs[:] = shapes.floor, np.log(SIGNS)
    prior.leaning, prior.mean_unit = LEANING, mean_unit
    return prior


def _add_counts(prior: Prior, counts: CountPrior) -> None:
    sizes = counts.sizes
    prior.log_main_count[: len(sizes) + 1] = counts.log_counts - log_sets(len(sizes))
    prior.grouped = (sizes > 1).any()
    if (prior.grouped or prior.further) and len(sizes):
        prior.groups[1 : len(counts.groups) + 1] = counts.groups.clip(0)
        prior.group_count, prior.group_sizes[: len(sizes)] = len(sizes), sizes
        prior.group_starts[: len(sizes)] = np.cumsum(sizes) - sizes
        members = [log_positive_counts(size) - log_sets(size)[1:] for size in sizes]
        prior.log_members[: sizes.sum()] = np.concatenate(members)


def _add_inputs(prior: Prior, inputs: Inputs) -> None:
    """Say whose each window and each sum is, and what weight it has."""
    weights: dict[int, list[float]] = {}
    for place, window in inputs.windows.items():
        key, owner = place + 1, window.exposure + 1
        prior.owners[key], prior.groups[key] = owner, prior.groups[owner]
        prior.log_inputs[key] = np.log(window.weight)
        prior.products[key] = MODIFIED if window.straight else PAIRED
        weights.setdefault(owner, []).append(window.weight)
        if key != owner:
            np.minimum(prior.caps[2:, key], WINDOW_PRODUCT_DF, out=prior.caps[2:, key])
    for owner, own in weights.items():
        prior.log_windows[owner] = *log_window_sets(np.array(own)), -np.inf
    counts = np.zeros(len(prior.summed_ends), dtype=int)
    for place, added in inputs.sums.items():
        prior.owners[place + 1], prior.products[place + 1] = 0, ALONE
        prior.log_inputs[place + 1], counts[place + 1] = np.log(added.weight), len(added.members)
    prior.summed_ends[:], prior.signed_count = (
        counts.cumsum(),
        prior.signed_count - len(inputs.sums),
    )
    prior.summed[: counts.sum()] = [j + 1 for one in inputs.sums.values() for j in one.members]


def _add_modifiers(prior: Prior, model: AdaptiveSplines, exposures: int) -> None:
    own = slice(exposures + 1, prior.exposures + 1)
    prior.modifiers = prior.exposures - exposures
    prior.forced[own], prior.caps[1, own] = 1, 1
    prior.modifier_rate[:] = *model.modifier_prior, special.betaln(*model.modifier_prior)
    prior.max_exposures = min(model.max_order, exposures)
    prior.max_order = max(prior.max_exposures, min(prior.max_exposures, 2) + 1)


def _common(max_order: int, df: np.ndarray) -> Prior:
    prior = new_record(PRIOR)
    prior.exposures, prior.owners[:] = len(df), np.arange(len(prior.owners))
    prior.max_order = prior.max_exposures = min(max_order, len(df))
    prior.caps[:, 1 : len(df) + 1] = df
    return prior
