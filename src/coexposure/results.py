"""`fit`, `load`, and the `Fit` that they return: thin methods that hand over to the summaries."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from coexposure.errors import CoexposureWarning, warn
from coexposure.estimands import Estimator, Options
from coexposure.estimands.scales import holds_risks
from coexposure.execution.jobs import require_executor
from coexposure.inference.arguments import checked_settings, new_seed
from coexposure.inference.run import infer
from coexposure.model.adaptive import AdaptiveSplines
from coexposure.model.checks import require_kind
from coexposure.model.fixed import FixedSplines
from coexposure.model.sampling import Sampling
from coexposure.narrative.cautions import OUTDATED
from coexposure.narrative.terminal import printed
from coexposure.posterior.diagnostics import diagnostics
from coexposure.posterior.posterior import Posterior
from coexposure.runtime.progress import progress_bars
from coexposure.studies import Study
from coexposure.study.new_rows import encode_inputs
from coexposure.summaries.arguments import Quantiles
from coexposure.summaries.checks.fit import model_comparison, variance_components
from coexposure.summaries.checks.proportionality import proportionality
from coexposure.summaries.checks.sensitivity import sensitivity
from coexposure.summaries.computed import Compute, Tables
from coexposure.summaries.effects.contrast import contrast
from coexposure.summaries.effects.contributions import contributions
from coexposure.summaries.effects.covariates import adjustment, covariate_effects
from coexposure.summaries.effects.curve import curve, surface
from coexposure.summaries.effects.e_values import e_values
from coexposure.summaries.effects.intervention import intervention
from coexposure.summaries.effects.lags import lag_effects, windows
from coexposure.summaries.effects.mediation import Controlled, disagreements, mediation
from coexposure.summaries.effects.quantile_groups import checked_groups, quantile_effects
from coexposure.summaries.effects.quantiles import (
    QUANTILES,
    interaction_effects,
    overall_effects,
    single_effects,
)
from coexposure.summaries.effects.survival_curves import survival_curves
from coexposure.summaries.inclusion.sets import credible_sets, group_inclusion
from coexposure.summaries.inclusion.shapes import shapes
from coexposure.summaries.inclusion.terms import (
    inclusion,
    interaction_inclusion,
    joint_inclusion,
    mixture_inclusion,
    modifier_inclusion,
)
from coexposure.summaries.predict import predict

if TYPE_CHECKING:
    import xarray as xr


def fit(
    study: Study,
    *,
    model: AdaptiveSplines | FixedSplines | None = None,
    sampling: Sampling | None = None,
    seed: int | None = None,
    progress: bool = True,
    executor: Any = None,
) -> "Fit":
    """Fit a model to a study.

    Args:
        study: The data, and what its columns mean.
        model: `AdaptiveSplines()`, which is the default, or `FixedSplines()`.
        sampling: How long to sample; by default `Sampling()`.
        seed: Fixes the result. Without it one is drawn, and recorded as `Fit.seed`.
        progress: Whether to show a bar. There is none outside a terminal or a notebook.
        executor: A `concurrent.futures.Executor` or a Dask client, to run the fit, or side by side
            its candidate df or stacked imputations. It never changes the result.
    """
    require_kind("study", study, Study, "Study(data, outcome=..., exposures=[...])")
    model, sampling, seed = checked_settings(model, sampling, seed, progress, executor)
    seed = new_seed() if seed is None else seed
    with progress_bars(progress) as report:
        return Fit(infer(study._sample, model, sampling, seed, report, executor))


def load(path: str | Path) -> "Fit":
    """Read a fit that `Fit.save` wrote."""
    from coexposure.storage.saved_fit import load_fit  # HDF5 is slow to import.

    posterior = load_fit(path)
    if posterior.is_outdated:
        warn(OUTDATED, CoexposureWarning)
    return Fit(posterior)


def report_of(tables: Tables, path: str | Path, points: bool, quantile_groups: int | None) -> None:
    """Write the report of a fit or of a comparison."""
    require_kind("points", points, (bool, np.bool_), "True or False")
    from coexposure.report.files import write_report  # Its libraries are slow to import.

    if quantile_groups is not None:
        tables.requests = {"quantile_groups": checked_groups(tables.sample, quantile_groups)}
    write_report(tables, path, points)


class Fit:
    """A fitted model, as `fit` returns it. Print it for the findings.

    Where a method returns *an estimate*, that is the columns `estimate` and `sd` (the posterior
    mean and standard deviation), `lower` and `upper` (an equal-tailed interval of probability
    `level`), and `scale`: "outcome" for the outcome's own units, or "log" if it is logged.
    For an effect on a logged outcome, `scale="percent"` gives the percent change. Effects on a
    binary outcome are a "risk_difference", or on request a "risk_ratio", "odds_ratio" or "link";
    on a count a "rate_ratio", "percent" or "link". A ratio's estimate is the median. In a survey,
    `sd` and the interval are the design's, on `df` degrees of freedom.

    A logit's effects are by default a "conditional_odds_ratio", and its "odds_ratio" is the
    marginal one. An ordinal outcome's are a "cumulative_odds_ratio". A time to an event has a
    "hazard_ratio", or with a `horizon` the scales of a binary outcome, for the risk by that time.

    Effects are `debiased` unless the model is `FixedSplines`: each draw is corrected for what the
    prior shrank or left out, so that an interval covers even a weak effect. `debiased=False` gives
    the posterior itself, in which an exposure that is probably idle has an effect of exactly zero.

    Exposures go in and come out in their own units. An effect is `extrapolated` if it needs a
    combination of exposures unlike those of the study's rows. In a study with censored values, it
    is `below_limit` if it moves an exposure to or from a value under its detection limit.

    A categorical exposure goes in and comes out as the names of its levels, each of which is
    compared with its reference. Where others are at a quantile, an ordered one is at its lowest
    level below the median and at its highest above it, and an unordered one at its reference.

    With modifiers, effects come first on average, then at each `modifier_level` of each
    `modifier`, then as each level's difference from the level `versus`. The keyword `modifier`
    picks one modifier's rows by its name, or the average alone by False.
    """

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

    def __repr__(self) -> str:
        return printed(Tables(self._posterior))

    def _repr_html_(self) -> str:
        from coexposure.report.markup import short_form

        return short_form(Tables(self._posterior))

    @property
    def seed(self) -> int:
        """The seed that repeats this fit, whether it was given or drawn."""
        return self._posterior.seed

    @property
    def model(self) -> AdaptiveSplines | FixedSplines:
        """The settings of the model."""
        return self._posterior.model

    @property
    def sampling(self) -> Sampling:
        """The settings of the run."""
        return self._posterior.sampling

    @property
    def competing(self) -> "Fit | None":
        """The fit of the competing events' hazard, in a study that has any."""
        other = self._posterior.competing
        return None if other is None else Fit(other)

    @property
    def mediators(self) -> dict[str, "Fit"]:
        """For each mediator, the fit that has it for its outcome: which exposures move it."""
        fits = (one.mediator for one in self._posterior.mediations)
        return {one.sample.outcome.name: Fit(one) for one in fits}

    def mixture_inclusion(self) -> pd.DataFrame:
        """Whether any exposure acts. With one in `always`, that is 1 by assumption.

        Returns:
            One row: the posterior probability `pip`, its `mcse`, and the `prior` probability.
        """
        return mixture_inclusion(self._posterior)

    def inclusion(self) -> pd.DataFrame:
        """Which exposures act, alone or with others.

        Returns:
            A row for each `exposure`, in the study's order: its posterior inclusion probability
            `pip`, the Monte Carlo standard error `mcse` of that, the `prior` probability, and the
            `evidence`. That is "strong" or "moderate" for a finding, "shared" for a probability
            above 0.5 that may rest on the other exposures, and otherwise empty.
        """
        return inclusion(self._posterior)

    def shapes(self) -> pd.DataFrame:
        """The probable shape of each exposure's curve, from its 5th percentile to its 95th.

        The curve is that of `curve`, on the scale of the link. A "rising" or "falling" one never
        turns back, but need not be straight. One that is "levelling off" is also flat in the last
        third of that range, and one with a "threshold" in the first.

        Returns:
            A row for each `exposure`: its `shape`, which is one of those four, "U", "inverted U",
            or "unclear" where the data cannot tell, and that shape's `probability`. The range runs
            from `low` to `high`, and the curve turns or has its corner near `bend`. If the
            exposure is `logged`, the shape holds against its log.
        """
        return shapes(self._posterior)

    def interaction_inclusion(self, order: int = 2) -> pd.DataFrame:
        """Which sets of `order` exposures act together, the most probable first.

        Returns:
            The columns `exposure_1` to `exposure_k`, `pip`, `mcse` and `prior`. Every pair has a
            row; a larger set has one only if some draw holds it.
        """
        return interaction_inclusion(self._posterior, order)

    def modifier_inclusion(self) -> pd.DataFrame:
        """Which exposures' effects differ with a modifier; for a binary outcome, on the link scale.

        Returns:
            A row for each `exposure` and `modifier`, with `pip`, `mcse` and `prior`.
        """
        return modifier_inclusion(self._posterior)

    def joint_inclusion(self, *exposures: str) -> pd.DataFrame:
        """How two or more exposures stand to each other.

        Returns:
            The `probability` of each `state`: "together" (one term holds them all), "separately"
            (all act, but no term holds them all) and "not_all" (at least one does not act).
        """
        return joint_inclusion(self._posterior, exposures)

    def group_inclusion(
        self, groups: Mapping[str, str | Iterable[str]] | None = None
    ) -> pd.DataFrame:
        """Whether any exposure of a group acts.

        Args:
            groups: Each group's name, and the names or patterns of its exposures. By default the
                model's `prior_groups`.

        Returns:
            A row for each `group` and `exposure`: the probability `group_pip` that any member
            acts, this member's `conditional_pip` given that one does, and the group's `prior`.
        """
        return group_inclusion(self._posterior, groups)

    def credible_sets(
        self, *, coverage: float = 0.95, min_correlation: float = 0.5
    ) -> pd.DataFrame:
        """Disjoint sets of correlated exposures, of which at least one acts.

        Args:
            coverage: The share of draws that must hold a member of a set.
            min_correlation: The least size of the correlation between any two members.

        Returns:
            A row for each `set` and `exposure`, with the probability `set_pip` that any member
            acts and the member's own `pip`. There are no rows if no set reaches the coverage.
        """
        return credible_sets(self._posterior, coverage=coverage, min_correlation=min_correlation)

    def curve(
        self,
        exposure: str,
        by: str | None = None,
        *,
        points: int = 50,
        by_quantiles: Quantiles | None = None,
        level: float = 0.95,
        scale: str | None = None,
        modifier: str | bool | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """The effect along one exposure's range, against all exposures at their medians.

        Args:
            exposure: The exposure that moves. The others stay at their medians.
            by: A second exposure, which is held at each of `by_quantiles` in turn (by default
                0.1, 0.5 and 0.9). A modifier's name here does the same as in `modifier`.
            points: The values along the range, evenly spaced after any log.

        Returns:
            `exposure` and `value`, with a second exposure also `by`, `by_quantile` and `by_value`,
            an estimate, and `extrapolated`.
        """
        options = Options(scale, level, debiased, horizon)
        return self._estimated(
            curve,
            options,
            exposure,
            by,
            points=points,
            by_quantiles=by_quantiles,
            modifier=modifier,
        )

    def surface(
        self,
        a: str,
        b: str,
        *,
        points: int = 50,
        radius: float = 0.5,
        level: float = 0.95,
        scale: str | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """The effect on a grid of two exposures, against all exposures at their medians.

        Args:
            points: The values along each range, evenly spaced after any log.
            radius: A cell is masked if no row is this near in a and b, in standard deviations.

        Returns:
            `value_1` (of a), `value_2` (of b), an estimate, and `extrapolated`, which marks the
            masked cells. Their `estimate`, `sd`, `lower` and `upper` are missing.
        """
        options = Options(scale, level, debiased, horizon)
        return self._estimated(surface, options, a, b, points=points, radius=radius)

    def overall_effects(
        self,
        exposures: str | Iterable[str] | None = None,
        *,
        quantiles: Quantiles = QUANTILES,
        reference: float = 0.5,
        values: bool = False,
        level: float = 0.95,
        scale: str | None = None,
        modifier: str | bool | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """The effect of moving exposures together, from the `reference` quantile to each other.

        Args:
            exposures: Names or patterns; by default all. The others stay at their medians.
            values: Whether to add the concentrations that are compared, as `value_<exposure>` and
                `reference_<exposure>`.

        Returns:
            `quantile`, an estimate, and `extrapolated`.
        """
        options = Options(scale, level, debiased, horizon)
        return self._estimated(
            overall_effects,
            options,
            exposures,
            quantiles=quantiles,
            reference=reference,
            values=values,
            modifier=modifier,
        )

    def single_effects(
        self,
        *,
        low: float = 0.25,
        high: float = 0.75,
        others_at: Quantiles = (0.25, 0.5, 0.75),
        level: float = 0.95,
        scale: str | None = None,
        modifier: str | bool | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """The effect of moving each exposure alone, from its `low` quantile to its `high` one.

        Where ties make those equal, it moves between the nearest percentiles that differ. An
        exposure with two values moves from the one to the other.

        Returns:
            `exposure`, its values `low` and `high`, the quantile `others_at` at which all the
            others are held, an estimate, and `extrapolated`.
        """
        options = Options(scale, level, debiased, horizon)
        return self._estimated(
            single_effects, options, low=low, high=high, others_at=others_at, modifier=modifier
        )

    def lag_effects(
        self,
        low: float = 0.25,
        high: float = 0.75,
        *,
        level: float = 0.95,
        scale: str | None = None,
        modifier: str | bool | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """The lag curves: the effect of moving a lagged exposure at one time alone.

        It moves between the `low` and the `high` quantile of its values at all times. Its other
        times, and the other exposures, are at their medians.

        Returns:
            A row for each `exposure` and `lag`: the probability `pip` that this time lies in a
            window that acts, the values `low` and `high`, and an estimate.
        """
        options = Options(scale, level, debiased, horizon)
        return self._estimated(lag_effects, options, low=low, high=high, modifier=modifier)

    def windows(
        self,
        low: float = 0.25,
        high: float = 0.75,
        *,
        level: float = 0.95,
        scale: str | None = None,
        modifier: str | bool | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """When the lagged exposures act: the runs of times whose probabilities are above 0.5.

        A run is cut where the effect changes sign. There is no row for an exposure that probably
        does not act, or whose time the data cannot tell.

        Returns:
            A row for each window: its `exposure`, its `start` and `end`, the probability `pip` that
            the exposure acts at some time in it, and an estimate for moving all those times from
            `low` to `high`, which are quantiles of people's means over the window.
        """
        options = Options(scale, level, debiased, horizon)
        return self._estimated(windows, options, low=low, high=high, modifier=modifier)

    def interaction_effects(
        self,
        *,
        low: float = 0.25,
        high: float = 0.75,
        others_at: Quantiles = (0.25, 0.75),
        level: float = 0.95,
        scale: str | None = None,
        modifier: str | bool | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """Each single effect with the others at the higher of `others_at`, less that at the lower.

        Returns:
            `exposure`, its values `low` and `high`, an estimate, and `extrapolated`.
        """
        options = Options(scale, level, debiased, horizon)
        return self._estimated(
            interaction_effects, options, low=low, high=high, others_at=others_at, modifier=modifier
        )

    def quantile_effects(
        self,
        groups: int = 4,
        *,
        level: float = 0.95,
        scale: str | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """Each numeric exposure's quartile groups against its first, and the trend across them.

        A group's estimate is the mean of the fitted curve over its rows, with the other exposures
        at their medians. Values below a limit share the lowest group, and tied groups merge.

        Args:
            groups: The number of groups, such as 3 for tertiles.

        Returns:
            `exposure`, `group` (from 1), the `low`, `high` and `median` of its values, its `rows`
            and `events`, an estimate, and `extrapolated`. A last row, "trend", has the slope over
            the groups' medians, `per` unit or log unit. The columns that start with `regression_`
            are of an ordinary regression on the groups, adjusted for the same covariates and for
            the other exposures, and `p_trend` is that of its slope over the medians.
        """
        return self._estimated(quantile_effects, Options(scale, level, debiased, horizon), groups)

    def e_values(
        self,
        low: float = 0.25,
        high: float = 0.75,
        *,
        rare: bool | None = None,
        level: float = 0.95,
        scale: str | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """The least risk ratio that an unmeasured confounder would need, with both the exposure and
        the outcome, to explain away a rise from the `low` quantile to the `high`.

        Args:
            rare: Whether a hazard or an odds ratio may stand for the risk ratio. By default a
                hazard ratio does if under 15% have the event, and an odds ratio does not.
            scale: That of the estimates. It changes no E-value.

        Returns:
            A row for all exposures together, which has no `exposure`, and one for each, from `low`
            to `high`: an estimate, its `risk_ratio` and the `conversion` to that, the `e_value`,
            and `e_value_limit` for the end of the interval that is nearer to no effect.
        """
        return self._estimated(e_values, Options(scale, level, debiased, horizon), low, high, rare)

    def contrast(
        self,
        high: Mapping[str, float | str],
        low: Mapping[str, float | str],
        *,
        level: float = 0.95,
        scale: str | None = None,
        modifier: str | bool | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """The effect of moving from `low` to `high`, each a mapping from exposures to values.

        An exposure that a mapping leaves out is at its median there.

        Returns:
            One row: an estimate, and `extrapolated`.
        """
        options = Options(scale, level, debiased, horizon)
        return self._estimated(contrast, options, high, low, modifier=modifier)

    def contributions(
        self,
        low: float = 0.25,
        high: float = 0.75,
        groups: Mapping[str, str | Iterable[str]] | None = None,
        *,
        level: float = 0.95,
        scale: str | None = None,
        modifier: str | bool | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """How the overall effect, from the `low` quantiles to the `high`, divides among exposures.

        Each has its Shapley value, so curves and interactions count, and in every draw the
        contributions add up to the overall effect on the link scale.

        Args:
            groups: Each group's name and its exposures, for a row a group and one for the rest.
            scale: By default that of the link. As ratios or in percent, contributions multiply.

        Returns:
            `exposure` (or `group`), an estimate, its `direction` ("positive", "negative" or
            "none"), and its `weight`: its share among those of its direction, on the link scale.
        """
        options = Options(scale, level, debiased, horizon)
        return self._estimated(contributions, options, low, high, groups, modifier=modifier)

    def intervention(
        self,
        changes: Mapping[str, str | float],
        *,
        level: float = 0.95,
        scale: str | None = None,
        modifier: str | bool | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """The change in the population's mean outcome, if each row's own exposures were changed.

        It is the effect of a policy only if there is no unmeasured confounding.

        Args:
            changes: Maps exposures (names or patterns) to a change by a share ("-20%", "+20%"), a
                cap ("<=0.5"), a floor (">=0.5") or one value for all (0.5), in their own units.

        Returns:
            One row: an estimate, the share of rows that change (`share_changed`), and the share
            that are taken to exposures unlike those observed (`share_extrapolated`). Where the
            outcome counts cases, also the `share_prevented` of them, with its interval.
        """
        options = Options(scale, level, debiased, horizon)
        return self._estimated(intervention, options, changes, modifier=modifier)

    def mediation(
        self,
        low: float = 0.25,
        high: float = 0.75,
        *,
        exposures: str | Iterable[str] | None = None,
        controlled: Controlled = None,
        level: float = 0.95,
        scale: str | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """How much of a rise from the `low` quantile to the `high` acts through each mediator.

        The natural direct effect keeps the mediator as it would be at the low exposures. The
        indirect one moves only the mediator, at the high exposures. They add up to the total, or
        as ratios and percentages compound. They are causal only if nothing unmeasured confounds
        the exposures, the mediator and the outcome. Each mediator is analysed on its own.

        Args:
            exposures: Names or patterns of a subset to move. The others stay at their medians.
            controlled: Values at which to hold the mediator for everyone, in its own units, or a
                mapping from each mediator to those. Each adds a "controlled direct" effect.
            scale: One that compares means or risks, and so no conditional ratio.
            horizon: For a time to an event, the time by which risks are compared. It is required.

        Returns:
            For each `mediator`, rows for the exposures together, which have no `exposure`, and for
            each from `low` to `high`: the `effect` ("total", "direct", "indirect" or "share"), and
            an estimate. The share is missing unless the total clearly has one sign. A total has
            the fit's own estimate in `overall`, and whether it `disagrees` with that. With a
            continuous mediator, an indirect effect has the correlation `rho` that a confounder
            would have to give the noise of mediator and outcome to remove it, and `rho_limit` to
            bring its interval to no effect.
        """
        options = Options(scale, level, debiased, horizon)
        table = self._estimated(
            mediation, options, low=low, high=high, exposures=exposures, controlled=controlled
        )
        for caution in disagreements(self._posterior.sample, table):
            warn(caution, CoexposureWarning)
        return table

    def mixture_draws(self, data: Any = None, *, debiased: bool = False) -> np.ndarray:
        """Draws of the exposure-response function f, on the link scale or after any log.

        Args:
            data: A frame or a file with the exposures and any modifiers, in their own units. By
                default the analysed rows.
            debiased: Whether they are the debiased draws, from which effects are estimated,
                rather than the posterior's, which predict better.

        Returns:
            An array (draws, rows), chain after chain. Each draw is centred to average zero over
            the analysed rows, with any survey weights.
        """
        sample = self._posterior.sample
        x = sample.inputs.values if data is None else encode_inputs(sample, data)
        return Estimator(self._posterior, Options(debiased=debiased)).predictor.mixture(x)

    def predict(
        self,
        data: Any = None,
        *,
        level: float = 0.95,
        scale: str | None = None,
        predictive: bool = False,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """The expected outcome, covariates included, averaged over any clusters.

        Args:
            data: A frame or a file with the exposures, covariates and any offset, in their own
                units. By default the analysed rows.
            level: The probability of the interval.
            scale: For a logged outcome, "outcome" undoes the log draw by draw. That estimates
                the median outcome, which is below its arithmetic mean. A binary outcome has a
                "probability" and a count a "count", or either its "link". A time to an event has a
                "hazard_ratio", and matched sets a "conditional_odds_ratio", against the study's
                average, or their "link".
            predictive: Whether `sd`, `lower` and `upper` describe one new person's outcome, with
                the noise within and between clusters, rather than the expected outcome.
            horizon: For a time to an event, gives the "probability" of the event by this time.
                New rows then need any strata of the baseline. Those of a stratum that has had no
                event by then, or was not followed so long, are left blank, with a warning.

        Returns:
            An estimate for each row, in order. The analysed rows also have their `row` in the
            data, counted from 1. An ordinal outcome has one for each `level` of each `row`.
        """
        require_kind("predictive", predictive, (bool, np.bool_), "True or False")
        options = Options(scale, level, debiased=False, horizon=horizon)
        return self._estimated(predict, options, data, predictive)

    def survival_curves(
        self,
        low: float = 0.25,
        high: float = 0.75,
        *,
        level: float = 0.95,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """The share who are still free of the event, with all exposures at each of two quantiles.

        With competing events it is instead the "cumulative_incidence": the share who have had it.

        Returns:
            The `quantile`, round values of `time` up to any `horizon`, an estimate that is
            averaged over the study's rows, `extrapolated`, and the study's number `at_risk`.
        """
        options = Options(None, level, debiased, horizon)
        return self._estimated(survival_curves, options, low, high)

    def _estimated(
        self, compute: Compute, options: Options, *arguments: Any, **keywords: Any
    ) -> pd.DataFrame:
        """A table of estimates, with the warnings that any risks in it call for."""
        table = compute(Estimator(self._posterior, options), *arguments, **keywords)
        if holds_risks(table):
            sample = self._posterior.sample
            for caution in sample.family.scales(sample.outcome).risk_cautions:
                warn(caution, CoexposureWarning)
        return table

    def covariate_effects(
        self,
        *,
        level: float = 0.95,
        scale: str | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> pd.DataFrame:
        """The change in the outcome for one unit of each covariate (of its log, if it is logged).

        Args:
            level: The probability of the interval.
            scale: For a logged outcome, "percent" gives the percent change. For a probit model
                the default is "link".

        Returns:
            The `covariate`, for a categorical one each `category` and the `reference` that it is
            compared with, and an estimate. A smooth one compares its 75th percentile with its 25th.
            Where the fit added a curve, the slope is the mean one between the quartiles, and a
            `note` says so.
        """
        return self._estimated(covariate_effects, Options(scale, level, debiased, horizon))

    def adjustment(self) -> pd.DataFrame:
        """The curves and products of the covariates that the fit added, since they could confound.

        Returns:
            The `covariate`, the `other` of a product, the number of `columns`, and `shift`: the
            most that leaving the term out moves an exposure's line or first bend, in standard
            errors. There is no row if nothing was added.
        """
        return adjustment(self._posterior)

    def variance_components(self, *, level: float = 0.95) -> pd.DataFrame:
        """How much the outcome varies between any clusters, and within them.

        Returns:
            Each `component`, "cluster" and "residual", with an estimate of its standard deviation.
            A probit's residual is 1, and a logit's π/√3. A count has instead the
            "dispersion" α, which gives it the variance μ + αμ² about its mean μ. An ordinal
            outcome has its cut-points, each with the levels `below` and `above` it.
        """
        return variance_components(self._posterior, level)

    def model_comparison(self) -> pd.DataFrame:
        """The candidates among which WAIC chose. The adaptive model is a single candidate.

        Returns:
            A row for each: `df`, `waic` (lower is better), `slab_variance`, `selected`, the
            `em_estimate` and `lower_bound` of the slab variance, `converged`, and each exposure's
            inclusion probability as `pip_<exposure>`. What does not apply is missing.
        """
        return model_comparison(self._posterior)

    def diagnostics(self, *, all_rows: bool = False) -> pd.DataFrame:
        """Whether the chains agree, on f, the covariate effects, σ and the inclusion indicators.

        Args:
            all_rows: Whether f is checked at every analysed row, rather than at 32 spread rows.

        Returns:
            A row for each `quantity`, with its `rhat`, `ess_bulk` and `ess_tail`.
        """
        return diagnostics(self._posterior.sample, self._posterior.draws, all_rows=all_rows)

    def proportionality(self) -> pd.DataFrame:
        """Whether the hazards, or an ordinal outcome's odds, are proportional, by score tests.

        Returns:
            A row for each `term` of the exposures and covariates: the `change` in its log ratio
            from end to end, the classical `chi_squared`, the `p_value` by the larger of the model's
            and the robust variance, and whether it `departs` enough for a caution.
        """
        return proportionality(self._posterior)

    def sensitivity(
        self, *, debiased: bool | None = None, progress: bool = True, executor: Any = None
    ) -> pd.DataFrame:
        """Refit under other priors, the other model, and without extreme exposures.

        An `executor`, as in `fit`, runs the refits side by side. The overall effects are all
        `debiased`, or none is; by default as in this fit's own tables.

        Returns:
            For each `analysis`, a row for each `quantity`: the inclusion of each exposure, that of
            each notable pair, and the overall effect from the 25th percentiles to the 75th. Its
            `value` stands beside this fit's `baseline`, and `holds` says whether the conclusion is
            the same. `holds` is missing where an analysis was not run or has not converged.
        """
        require_kind("progress", progress, (bool, np.bool_), "True or False")
        require_executor(executor)
        return sensitivity(self._posterior, debiased=debiased, progress=progress, executor=executor)

    def save(self, path: str | Path) -> None:
        """Write the fit to a netCDF file, which `load` reads. It holds the analysed rows."""
        from coexposure.storage.saved_fit import save_fit  # HDF5 is slow to import.

        save_fit(self._posterior, path)

    def report(
        self,
        path: str | Path,
        *,
        points: bool = False,
        sensitivity: pd.DataFrame | None = None,
        quantile_groups: int | None = None,
        level: float = 0.95,
        scale: str | None = None,
        debiased: bool | None = None,
        horizon: float | None = None,
    ) -> None:
        """Write the whole analysis as one HTML page that works offline, or for Word or Excel.

        Args:
            path: The file to write: a Word document if it ends in .docx, a workbook of the tables
                if in .xlsx, and otherwise the page.
            points: Whether figures draw each participant, rather than shade their density.
            sensitivity: The table from `Fit.sensitivity`, if the page is to show it.
            quantile_groups: A number of groups, such as 4, for the table of `quantile_effects`.
            level: The probability of the intervals.
            scale: That of the effects, as for the tables.
            debiased: Whether the effects are debiased, as for the tables.
            horizon: For a time to an event, the time by which risks are given.
        """
        require_kind("sensitivity", sensitivity, (pd.DataFrame, type(None)), "fit.sensitivity()")
        tables = Tables(self._posterior, Options(scale, level, debiased, horizon), {}, sensitivity)
        report_of(tables, path, points, quantile_groups)

    def to_datatree(self, *, log_likelihood: bool = False) -> "xr.DataTree":
        """The draws in ArviZ's layout.

        The group `posterior` holds `f` at 32 spread rows, the indicators `inclusion` and
        `background`, and any `intercept`, `sigma`, `dispersion`, `cluster_sd`, `covariate_effects`
        and `modifier_inclusion`. `observed_data` holds the outcome `y`, and `constant_data` the
        exposures `x`, both after any log, and any modifiers `m`, `offset`, `cluster` and `weight`.
        Rows keep their numbers. `sample_stats` holds the `acceptance_rate` of each move and step.

        Args:
            log_likelihood: Add that group, which ArviZ's `loo` needs: the log density of each
                row's `y` at each draw, with any random intercept integrated out.
        """
        from coexposure.posterior.datatree import datatree

        return datatree(self._posterior, log_likelihood)
