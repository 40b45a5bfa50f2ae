"""The table of mediation: each mediator's total, direct and indirect effects, and their share."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.estimands import Contrast, EffectDraws, Estimator
from coexposure.estimands.effect_draws import NUMBERS
from coexposure.estimands.mediation import Pathway, decomposing
from coexposure.estimands.scales import meaning
from coexposure.model.checks import as_list
from coexposure.runtime.blas import one_blas_thread
from coexposure.study.sample import Sample
from coexposure.study.variants.samples import refusing
from coexposure.summaries.arguments import moving_exposures, rising_pair
from coexposure.summaries.effects.quantiles import headline_moves
from coexposure.summaries.effects.table import flags
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.tables.columns import find_level, level_text
from coexposure.tables.names import find_name, suggestion
from coexposure.tables.notation import as_number
from coexposure.tables.variable import Variable

CONTROLLED = "controlled direct"
# The columns that only a total, or only an indirect effect, fills.
CHECKS = ["overall", "disagrees", "rho", "rho_limit"]
# A share needs a total whose interval, at this level at least, leaves out no effect.
_CLEAR = 0.95
# The total disagrees with the fit's own effect if they are so many of its deviations apart.
_APART = 1.0

Controlled = Mapping[str, Any] | Iterable[float | str] | float | str | None


def require_mediators(sample: Sample) -> None:
    if not sample.mediators:
        raise InputError(
            "This study has no mediators. Name them in mediators (--mediators), and fit again."
        )


@one_blas_thread()
def mediation(
    estimator: Estimator,
    *,
    low: float = 0.25,
    high: float = 0.75,
    exposures: str | Iterable[str] | None = None,
    controlled: Controlled = None,
) -> pd.DataFrame:
    """For each mediator, the effects of all exposures together, or of some, and then of each."""
    sample, parts = estimator.sample, []
    require_mediators(sample)
    estimator = replace(estimator, options=decomposing(sample, estimator.options))
    held = controlled_values(sample, controlled)
    labels, moves = _moves(sample, *rising_pair(low, high), exposures)
    for mediator, fits in zip(sample.mediators, estimator.posterior.mediations, strict=True):
        with refusing(f"rows that have the mediator {mediator.variable.name}"):
            pathway, variable = Pathway(fits, estimator.options), mediator.variable
        flagged = labels.assign(**flags(fits.outcome.sample, moves.high, moves.low))
        blocks = [
            _effects(estimator, pathway, variable, block, held.get(variable.name, []))
            for block in moves.blocks(pathway.outcome)
        ]
        by_effect = (pd.concat(own, ignore_index=True) for own in zip(*blocks, strict=True))
        table = pd.concat(by_effect).sort_index(kind="stable").join(flagged)
        if "mediator_value" in table:
            table["extrapolated"] |= table.pop("unobserved").eq(True)
        parts.append(table.assign(mediator=variable.name))
    table = pd.concat(parts, ignore_index=True)
    first = ["mediator", "exposure", "low", "high", "effect", *table.filter(["mediator_value"])]
    others = table.columns.difference(first + CHECKS, sort=False)
    table = table.reindex(columns=[*first, *others, *CHECKS])
    return table.assign(disagrees=table["disagrees"].eq(True))


def _moves(sample: Sample, low: float, high: float, named: Any) -> tuple[pd.DataFrame, Contrast]:
    """The headline moves, or those of the named exposures, with the others at their medians."""
    labels, moves = headline_moves(sample, low, high)
    if named is None:
        return labels, moves
    moved = moving_exposures(sample, named, "given to mediation")
    together = labels["exposure"].isna().to_numpy()
    kept = together | labels["exposure"].isin([sample.exposures[j].name for j in moved]).to_numpy()
    still = together[:, None] & ~np.isin(range(len(sample.exposures)), moved)
    medians = distribution_of(sample).at([0.5])
    ends = (np.where(still, medians, end)[kept] for end in (moves.high, moves.low))
    return labels[kept].reset_index(drop=True), Contrast(*ends)


def _effects(
    own: Estimator, pathway: Pathway, variable: Variable, moves: Contrast, held: list[float]
) -> list[pd.DataFrame]:
    """A table for each effect, with a row for each move. `own` is the fit without the mediator."""
    level, found = own.options.level, pathway.natural(moves)
    total, overall = found.total.estimate(level), moves.draws(own)
    apart = np.abs(found.total.values.mean(axis=0) - overall.values.mean(axis=0))
    total["overall"] = overall.estimate(level)["estimate"]
    total["disagrees"] = apart > _APART * np.sqrt(found.total.variances())
    indirect, share = found.indirect.estimate(level, skewed=True), found.share.estimate(level)
    if not variable.levels:
        indirect = indirect.join(_correlations(pathway.confounding(moves), indirect, level))
    share.loc[~_is_clear(found.total.estimate(max(level, _CLEAR))), NUMBERS] = np.nan
    direct = found.direct.estimate(level)
    named = {"total": total, "direct": direct, "indirect": indirect, "share": share}
    tables = [table.assign(effect=name) for name, table in named.items()]
    observed = pathway.outcome.sample.inputs.modifier(-1)
    for value in held:
        shown = variable.levels[int(value)] if variable.levels else variable.as_given(value)
        table = pathway.controlled(moves, value).estimate(level)
        unobserved = not observed.min() <= value <= observed.max()
        tables.append(table.assign(effect=CONTROLLED, mediator_value=shown, unobserved=unobserved))
    return tables


def _is_clear(table: pd.DataFrame) -> pd.Series:
    null = meaning(table["scale"].iloc[0]).null
    return (table["lower"] > null) | (table["upper"] < null)


def _correlations(slopes: EffectDraws, indirect: pd.DataFrame, level: float) -> pd.DataFrame:
    """The correlations of the two noises at which the estimate, and its interval, reach none."""
    table = slopes.estimate(level)
    nearer = table["lower"].clip(lower=0) + table["upper"].clip(upper=0)
    both = pd.DataFrame({"rho": table["estimate"], "rho_limit": nearer * _is_clear(indirect) + 0.0})
    return both / np.sqrt(1 + both**2)


def controlled_values(sample: Sample, given: Controlled) -> dict[str, list[float]]:
    """The values or codes at which each mediator is held. A lone mediator needs no name."""
    if given is None:
        return {}
    require_mediators(sample)
    variables = {one.variable.name: one.variable for one in sample.mediators}
    if not isinstance(given, Mapping):
        if len(variables) > 1:
            raise InputError(
                "With several mediators, controlled must map each one to its values, as in "
                f"{{{next(iter(variables))!r}: [1, 2]}}."
            )
        given = dict.fromkeys(variables, given)
    found = {}
    for entry, values in given.items():
        if (name := find_name(str(entry), list(variables))) is None:
            hint = suggestion(str(entry), list(variables), "mediators")
            raise InputError(f"{entry} is in controlled, but is not a mediator. {hint}")
        found[name] = list(_model_values(sample, variables[name], as_list(values)))
    return found


def _model_values(sample: Sample, variable: Variable, values: list[str]) -> Iterator[float]:
    if not values:
        raise InputError(f"In controlled, {variable.name} needs a value at which to be held.")
    labels = sample.recipe.level_labels.get(variable.name, {})
    for text in map(level_text, values):
        if variable.levels:
            code = find_level(text, variable.levels)
            code = find_level(labels.get(text, text), variable.levels) if code is None else code
            if code is None:
                hint = suggestion(text, variable.levels, "categories")
                raise InputError(f"{variable.name} has no category {text!r}. {hint}")
            yield code
        elif (number := as_number(text)) is None or not math.isfinite(number):
            raise InputError(f"In controlled, {variable.name} needs numbers, not {text!r}.")
        else:
            yield float(variable.to_model(number))


def disagreements(sample: Sample, table: pd.DataFrame) -> Iterator[str]:
    """A warning for each mediator whose first total disagrees with the fit's own effect."""
    firsts = table.drop_duplicates("mediator").to_dict("records")
    for mediator, row in zip(sample.mediators, firsts, strict=True):
        if row["disagrees"]:
            cause = "One of the models may not suit the data"
            if mediator.lacking:
                cause = "The rows that lack it may differ from the rest, or a model may not suit"
            yield (
                f"The total of the direct and indirect effects through {row['mediator']} disagrees "
                f"with the fit's own overall effect, by more than a standard deviation. {cause}, "
                "so treat the decomposition with care."
            )
