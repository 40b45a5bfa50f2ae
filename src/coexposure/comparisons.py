"""`compare`, and the `Comparison` that it returns: variants and subgroups of one analysis."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from coexposure.errors import ConvergenceWarning, warn
from coexposure.estimands import Options
from coexposure.inference.arguments import checked_settings
from coexposure.inference.variants import FittedVariants, fit_variants
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.checks import require_kind
from coexposure.model.fixed import FixedSplines
from coexposure.model.sampling import Sampling
from coexposure.narrative.terminal import printed
from coexposure.narrative.variants import variant_cautions
from coexposure.results import Fit, report_of
from coexposure.runtime.progress import progress_bars
from coexposure.storage.atomic import as_path
from coexposure.storage.locking import locked
from coexposure.studies import Study
from coexposure.study.variants.samples import Source, planned
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.variants import subgroup_differences, variant_effects


def compare(
    study: Study,
    variants: Mapping[str, Mapping[str, Any]] | None = None,
    subgroups: str | Iterable[str] | None = None,
    common_rows: bool = True,
    *,
    model: AdaptiveSplines | FixedSplines | None = None,
    sampling: Sampling | None = None,
    seed: int | None = None,
    progress: bool = True,
    executor: Any = None,
    out: str | os.PathLike[str] | None = None,
) -> "Comparison":
    """Fit a study, and beside it variants of the analysis and subgroups of the rows.

    `model`, `sampling`, `seed`, `progress` and `executor` are as for `fit`.

    Args:
        study: The main analysis, whose data must still be at hand.
        variants: Maps each name to the keywords of `Study` or of the model that differ, as in
            `{"Model 1": {"covariates": ["age"]}}`. A `where` adds to the study's, and so do
            `derive`, `labels` and `level_labels`. Any other keyword replaces it.
        subgroups: A column, or several, each of whose values is fitted apart.
        common_rows: Whether the variants share the rows that are complete in all of them. The main
            analysis keeps its own, and so does a variant that changes `missing` or `survey`.
        out: A folder that keeps each fit as it finishes. The same call resumes there.
    """
    require_kind("study", study, Study, "Study(data, outcome=..., exposures=[...])")
    require_kind("common_rows", common_rows, (bool, np.bool_), "True or False")
    model, sampling, seed = checked_settings(model, sampling, seed, progress, executor)
    plan = planned(Source(*study._source), study._sample, model, variants, subgroups, common_rows)
    folder = None if out is None else as_path(out)
    with locked(folder), progress_bars(progress) as report:
        fitted = fit_variants(*plan, sampling, seed, report, executor, folder)
    give_warnings(fitted)
    return Comparison(fitted)


def give_warnings(fitted: FittedVariants) -> None:
    """Warn of whatever makes one of a comparison's results unsafe to publish."""
    for message in fitted.main.warnings:
        warn(message, ConvergenceWarning)
    unsure = [text for one in fitted.posteriors.values() for text in one.warnings]
    for message in (*fitted.main.cautions, *variant_cautions(fitted)):
        if message.endswith(tuple(unsure)):
            warn(message, ConvergenceWarning)
        else:
            warn(message)


class Comparison:
    """A main analysis beside its variants and subgroups, as `compare` returns it.

    The keywords `level`, `scale`, `debiased` and `horizon` are as for `Fit`. A variant that cannot
    have the scale keeps its own, and one on another time scale keeps its hazard ratios.
    """

    def __init__(self, fitted: FittedVariants) -> None:
        self._fitted = fitted

    def __repr__(self) -> str:
        return printed(Tables(self._fitted.main, compared=self._fitted))

    @property
    def fits(self) -> dict[str, Fit]:
        """Each fit by name: "Main analysis", the variants, and subgroups such as "sex: male"."""
        return {name: Fit(posterior) for name, posterior in self._fitted.posteriors.items()}

    def effects(
        self,
        *,
        level: float = 0.95,
        scale: str | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """Each analysis's effects of a rise between the main analysis's quartiles.

        Returns:
            For each `variant`, a row for all exposures together, which has no `exposure`, and one
            for each, from `low` to `high`: the `rows` and `events`, an estimate, its `pip`, and
            `extrapolated`. `own_quartiles` marks a variant whose exposures have other units. Last
            are a subgroup's column (`by`), the `outcome`, `converged`, and for a fit that failed
            its `error`. Compare only rows that have one `scale` and one `outcome`.
        """
        return variant_effects(self._fitted, Options(scale, level, debiased, horizon))

    def differences(
        self,
        *,
        level: float = 0.95,
        scale: str | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """Each subgroup's effects less those of its column's first, or for ratios over them.

        Returns:
            The column (`by`), the subgroup (`variant`) and the first (`versus`), the `exposure`
            from `low` to `high`, an estimate, and `extrapolated`. `p_value` is that of one joint
            test, for no difference between any of the column's subgroups.
        """
        return subgroup_differences(self._fitted, Options(scale, level, debiased, horizon)).copy()

    def report(
        self,
        path: str | Path,
        *,
        quantile_groups: int | None = None,
        points: bool = False,
        level: float = 0.95,
        scale: str | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> None:
        """Write the main analysis's report, as `Fit.report` does, with all that was compared."""
        options = Options(scale, level, debiased, horizon)
        tables = Tables(self._fitted.main, options, compared=self._fitted)
        report_of(tables, path, points, quantile_groups)
