"""The catalogue of a fit's tables, which the results folder and the report both read."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from coexposure.study.sample import Sample
from coexposure.summaries import requests, study_views, views
from coexposure.summaries.adjustment import adjustment
from coexposure.summaries.checks.comparison import beside_regressions
from coexposure.summaries.checks.fit import model_comparison, variance_components
from coexposure.summaries.computed import Settings, Shown, Tables, has_curves, has_moving
from coexposure.summaries.effects.covariates import covariate_effects
from coexposure.summaries.effects.curve import curve
from coexposure.summaries.effects.quantiles import (
    interaction_effects,
    overall_effects,
    overall_values,
    single_effects,
)
from coexposure.summaries.inclusion.sets import credible_sets
from coexposure.summaries.inclusion.shapes import shapes
from coexposure.summaries.inclusion.terms import (
    inclusion,
    interaction_inclusion,
    mixture_inclusion,
    modifier_inclusion,
)
from coexposure.summaries.requests import Request

SECTIONS = {
    "study": "The study",
    "exposures": "Exposures",
    "effects": "Effects",
    "interactions": "Interactions",
    "modifiers": "Modifiers",
    "sensitivity": "Sensitivity",
    "comparison": "Beside ordinary regressions",
    "covariates": "Covariates",
    "checks": "Checks",
}


@dataclass(frozen=True)
class Entry:
    """One table: how it is computed, and how a report shows it.

    Args:
        name: That of its CSV file.
        section: One of `SECTIONS`.
        compute: Gives the table, or None if there is none, or several by the ends of their names.
        title: With a title, a report shows the table as computed, on the readers' scale.
        view: Gives what a report shows instead, each table with its own title and caption.
        figure: A name in `FIGURES` of `report/gallery.py`.
        applies: Whether a study has this table.
        setting: The one that asks for it, if it is not sure to be written otherwise.
        check: Refuses a bad request before any sampling.
    """

    name: str
    section: str
    compute: Callable[[Tables], pd.DataFrame | Mapping[str, pd.DataFrame] | None] = lambda _: None
    title: str = ""
    caption: str = ""
    view: Callable[[Tables], Iterable[Shown]] | None = None
    figure: str = ""
    applies: Callable[[Sample], bool] = lambda _: True
    setting: str = ""
    check: Callable[[Sample, Settings], None] = lambda *_: None

    def files(self, tables: Tables) -> Mapping[str, pd.DataFrame]:
        """The table in full, under its name."""
        made = self.compute(tables)
        parts = {"": made} if isinstance(made, pd.DataFrame) else made or {}
        return {self.name + end: frame for end, frame in parts.items()}

    def shown(self, tables: Tables) -> list[Shown]:
        """What a report shows of it: nothing that has no row."""
        parts = list(self.view(tables)) if self.view else []
        if self.title:
            frames = self.files(tables.for_readers).values()
            parts += [Shown(self.title, self.caption, frame) for frame in frames]
        return [part for part in parts if len(part.frame)]


def _interaction_inclusion(tables: Tables) -> dict[str, pd.DataFrame]:
    orders = range(2, max(tables.posterior.max_order, 2) + 1)
    return {f"_{k}" * (k > 2): tables.once(interaction_inclusion, k) for k in orders}


def _curves(tables: Tables) -> pd.DataFrame:
    curves = (tables.estimates(curve, x.name) for x in tables.sample.exposures)
    return pd.concat(curves, ignore_index=True)


def _contributions(tables: Tables) -> dict[str, pd.DataFrame]:
    ends = tables.asked("low", "high")
    by_group = (
        {"_groups": tables.contributions(groups=tables.groups, **ends)} if tables.groups else {}
    )
    return {"": tables.contributions(**ends), **by_group}


def _asked(name: str, section: str, request: Request, title: str = "", figure: str = "") -> Entry:
    """The entry of a table that a setting asks for."""
    return Entry(
        name,
        section,
        request.table,
        title,
        figure=figure,
        setting=request.setting,
        check=request.check_all,
    )


# In the order of a report.
CATALOGUE = [
    # The study writes these files itself, since it needs no fit for them.
    Entry("describe_exclusions", "study", figure="flow_chart"),
    Entry("describe_participants", "study", view=study_views.participants, figure="correlations"),
    Entry("mixture_inclusion", "exposures", lambda t: t.once(mixture_inclusion)),
    Entry(
        "inclusion",
        "exposures",
        lambda t: t.once(inclusion),
        view=views.inclusion,
        figure="inclusion",
    ),
    Entry("credible_sets", "exposures", lambda t: t.once(credible_sets), view=views.sets),
    Entry("shapes", "exposures", lambda t: t.once(shapes), view=views.curve_shapes),
    Entry("curve", "exposures", _curves, figure="curves"),
    Entry("headline_effects", "effects", lambda t: t.headline(), view=views.headline),
    Entry(
        "overall_effects",
        "effects",
        lambda t: t.estimates(overall_effects, **t.asked("quantiles", "reference")),
        view=views.overall,
        figure="overall_effects",
        applies=has_moving,
    ),
    Entry(
        "overall_values",
        "effects",
        lambda t: overall_values(t.sample, **t.asked("quantiles", "reference")),
        applies=has_moving,
    ),
    Entry(
        "survival_curves",
        "effects",
        lambda t: t.survival,
        view=views.survival,
        figure="survival_curves",
        applies=has_curves,
    ),
    Entry(
        "single_effects",
        "effects",
        lambda t: t.estimates(single_effects, **t.asked("low", "high", "others_at")),
        figure="single_effects",
    ),
    Entry(
        "contributions",
        "effects",
        _contributions,
        view=views.contributions,
        figure="contributions",
        applies=lambda sample: len(sample.exposures) > 1 and has_moving(sample),
    ),
    Entry(
        "intervention",
        "effects",
        requests.INTERVENTION.table,
        view=views.interventions,
        setting="intervention",
        check=requests.INTERVENTION.check_all,
    ),
    _asked("overall_effects_subsets", "effects", requests.SUBSETS, "Overall effects of subsets"),
    replace(_asked("group_inclusion", "effects", requests.GROUPS), view=views.groups),
    _asked("joint_inclusion", "effects", requests.JOINT, "Together or separately"),
    _asked("contrast", "effects", requests.CONTRAST, "Contrasts"),
    Entry(
        "interaction_inclusion",
        "interactions",
        _interaction_inclusion,
        view=views.interactions,
        figure="interaction_inclusion",
    ),
    Entry(
        "interaction_effects",
        "interactions",
        lambda t: t.estimates(interaction_effects, **t.asked("low", "high")),
        view=views.interaction_sizes,
    ),
    _asked("curve_by", "interactions", requests.CURVE_BY, figure="pairs"),
    _asked("surface", "interactions", requests.SURFACE),
    Entry(
        "modifier_inclusion",
        "modifiers",
        lambda t: t.once(modifier_inclusion),
        view=views.modifiers,
        figure="modifiers",
        applies=lambda sample: bool(sample.modifiers),
    ),
    Entry(
        "sensitivity",
        "sensitivity",
        lambda t: t.sensitivity,
        view=views.analyses,
        figure="sensitivity",
        setting="sensitivity",
    ),
    Entry(
        "beside_regressions",
        "comparison",
        lambda t: beside_regressions(t.for_readers),
        view=views.comparison,
    ),
    Entry(
        "adjustment",
        "covariates",
        lambda t: t.once(adjustment),
        "Terms added to the covariates",
        "Each is a covariate's curve, or its product with another. The shift is the most that "
        "leaving it out moves an exposure's effect, in standard errors.",
    ),
    Entry(
        "covariate_effects",
        "covariates",
        lambda t: t.estimates(covariate_effects),
        view=views.covariates,
    ),
    Entry(
        "variance_components",
        "checks",
        lambda t: t.once(variance_components, t.options.level),
        view=views.components,
        applies=lambda sample: bool(
            sample.clusters or {*sample.family.parameters.labels} - {"sigma"}
        ),
    ),
    Entry(
        "diagnostics",
        "checks",
        lambda t: t.diagnostics,
        view=views.convergence,
        figure="checks",
    ),
    Entry(
        "model_comparison",
        "checks",
        lambda t: t.once(model_comparison),
        view=views.candidates,
        figure="tuning",
    ),
]


def entries(sample: Sample) -> Iterator[Entry]:
    """Those that apply to this study."""
    return (entry for entry in CATALOGUE if entry.applies(sample))
