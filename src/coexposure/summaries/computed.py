"""A fit's tables under one set of options, each computed once for all that show it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coexposure.estimands import Estimator, Options
from coexposure.estimands.debiasing import is_debiased
from coexposure.estimands.scales import RISK_SCALES
from coexposure.posterior.diagnostics import diagnostics
from coexposure.posterior.posterior import FOUND, Posterior
from coexposure.study.reported import measured_rows
from coexposure.study.sample import Sample
from coexposure.summaries.arguments import chosen_groups
from coexposure.summaries.checks.residuals import ResidualCheck, residual_check
from coexposure.summaries.effects.contributions import REST, contributions
from coexposure.summaries.effects.quantiles import overall_effects, single_effects
from coexposure.summaries.effects.survival_curves import survival_curves
from coexposure.summaries.effects.table import chosen_modifiers
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.inclusion.evidence import FINDINGS, set_is_found, term_evidence
from coexposure.summaries.inclusion.sets import credible_sets
from coexposure.summaries.inclusion.terms import (
    inclusion,
    interaction_inclusion,
    mixture_inclusion,
    modifier_inclusion,
)
from coexposure.summaries.wording import Effects, number, plain_number, readable
from coexposure.tables.variable import Variable
from coexposure.words import listed

# Nothing is shown that stands for fewer rows than this, so that it points at no one.
FEWEST_ROWS = 5
# How many a table and its figure show: of modifications, of exposures by level, of pairs in detail.
MOST_MODIFICATIONS, MOST_BY_LEVEL, MOST_FOLLOWED = 20, 6, 3
MOST_CONTRIBUTIONS = 20
# A document gives only the first rows of a table that is longer than this.
LONG_TABLE = 60
_UNGROUPED = "In no group"

Settings = Mapping[str, Any]
Compute = Callable[..., pd.DataFrame]


class Shown(NamedTuple):
    """A table for readers, not yet rounded. A document cuts a long one, unless it is `whole`."""

    title: str
    caption: str
    frame: pd.DataFrame
    whole: bool = False


def has_curves(sample: Sample) -> bool:
    """Whether the study has survival curves at a low and a high mixture."""
    return has_moving(sample) and sample.family.baselines(sample.y) is not None


def has_moving(sample: Sample) -> bool:
    """Whether an overall effect moves anything, which it does not with unordered categories."""
    return not all(exposure.is_unordered for exposure in sample.exposures)


def most_probable(ranked: pd.DataFrame, most: int) -> pd.DataFrame:
    """This many of the first rows, or all above one half if they are more."""
    return ranked.head(max(most, int((ranked["pip"] > FOUND).sum())))


@dataclass(eq=False)
class Tables:
    """One posterior's summaries. Their frames are shared, so copy one before changing it.

    Args:
        requests: The command's settings, of which some ask for tables and figures.
        sensitivity: The table of the refits, once they have been run.
    """

    posterior: Posterior
    options: Options = field(default_factory=Options)
    requests: Settings = field(default_factory=dict)
    sensitivity: pd.DataFrame | None = None
    _made: dict[tuple[object, str], pd.DataFrame] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self.sample = self.posterior.sample
        if (groups := self.posterior.model._groups) and not self.requests.get("groups"):
            self.requests = {**self.requests, "groups": groups}
        self.effects = Effects.under(self.options, self.sample)
        self.debiased = is_debiased(self.posterior.model, self.options.debiased)

    def once(self, compute: Compute, *arguments: Any) -> pd.DataFrame:
        """`compute(posterior, ...)`, or what the same call gave before."""
        key = compute, repr(arguments)
        if key not in self._made:
            self._made[key] = compute(self.posterior, *arguments)
        return self._made[key]

    def under(
        self, options: Options, compute: Compute, *arguments: Any, **keywords: Any
    ) -> pd.DataFrame:
        """`compute(estimator, ...)` under these options, or what the same call gave before."""
        if not self.sample.modifiers and keywords.get("modifier") is False:
            del keywords["modifier"]  # The average is then all that there is.
        key = compute, repr((options, arguments, sorted(keywords.items())))
        if key not in self._made:
            self._made[key] = compute(Estimator(self.posterior, options), *arguments, **keywords)
        return self._made[key]

    def estimates(self, compute: Compute, *arguments: Any, **keywords: Any) -> pd.DataFrame:
        """A table of effects under the options, as the method of `Fit` gives it."""
        options = self.options
        if self.effects.scale not in RISK_SCALES:  # A hazard ratio is the same at every time.
            options = replace(options, horizon=None)
        return self.under(options, compute, *arguments, **keywords)

    @cached_property
    def for_readers(self) -> "Tables":
        """The same, but with a logged outcome in percent unless a scale was asked for."""
        if self.options.scale is None and self.sample.outcome.log:
            return replace(self, options=replace(self.options, scale=self.effects.scale))
        return self

    def on_scale(self, scale: str) -> "Tables":
        """The same, with the effects on this scale."""
        if scale == self.effects.scale:
            return self.for_readers
        return replace(self, options=replace(self.options, scale=scale))

    def headline(self, **keywords: Any) -> pd.DataFrame:
        """From the lower quartile to the upper: all exposures together, whose `exposure` is
        missing, and then each with the others at their medians. Each has its probability `pip`,
        and each exposure its `evidence`."""
        overall = self.estimates(overall_effects, quantiles=0.75, reference=0.25, **keywords)
        single = self.estimates(single_effects, others_at=0.5, **keywords)
        single = single.drop(columns="others_at")
        ranked = self.ranked.set_index("exposure")
        single.insert(1, "pip", single["exposure"].map(ranked["pip"]))
        single["evidence"] = single["exposure"].map(ranked["evidence"])
        # With an exposure forced in, that the mixture acts is assumed.
        acts = np.nan if self.posterior.forced.any() else self.once(mixture_inclusion)["pip"][0]
        overall = overall.assign(pip=acts, evidence="")
        parts = [overall] * self.has_overall + [single]
        return pd.concat(parts, ignore_index=True)[single.columns]

    def summary(self, compute: Compute, *arguments: Any, **keywords: Any) -> pd.DataFrame:
        """A table of effects in the readers' units."""
        return readable(self.for_readers.estimates(compute, *arguments, **keywords))

    def contributions(self, *, for_readers: bool = False, **keywords: Any) -> pd.DataFrame:
        """On the scale asked for, or that of the readers; but risks have no parts to add up."""
        scale = self.effects.scale if for_readers else self.options.scale and self.effects.scale
        if scale is None or scale in RISK_SCALES:
            family, outcome = self.sample.family, self.sample.outcome
            own = family.scales(outcome).effects[0]
            scale = own if scale and own not in RISK_SCALES else family.scales(outcome).link
        return self.under(
            replace(self.options, scale=scale, horizon=None), contributions, **keywords
        )

    @cached_property
    def groups(self) -> Mapping[str, Any] | None:
        """The groups that were asked for, unless they overlap."""
        if not (groups := self.requests.get("groups")):
            return None
        members = [j for own in chosen_groups(self.sample, groups).values() for j in own]
        return groups if len(set(members)) == len(members) else None

    def in_groups(self, names: Iterable[str]) -> dict[str, list[str]]:
        """These exposures by group, each group where its first stands. Without groups, by ""."""
        groups = chosen_groups(self.sample, self.groups) if self.groups else {}
        owners = {self.sample.exposures[j].name: g for g, own in groups.items() for j in own}
        found: dict[str, list[str]] = {}
        for name in names:
            found.setdefault(str(owners.get(name, _UNGROUPED * bool(groups))), []).append(name)
        return found

    def leading_contributions(self, by_group: bool = False) -> pd.DataFrame:
        """For readers: those furthest from none, and then from the most positive down.

        What is held still contributes nothing by definition, and is left out.
        """
        grouping = {"groups": self.groups} if by_group else {}
        table = self.contributions(for_readers=True, modifier=False, **grouping)
        moving = [exposure.name for exposure in self.sample.exposures if not exposure.is_unordered]
        if by_group:
            own = self.in_groups(moving)
            table = table[table["group"].isin([*own, *[REST] * (_UNGROUPED in own)])]
        else:
            table = table[table["exposure"].isin(moving)]
        sizes = table["estimate"].map(np.log if self.effects.of(table).is_ratio else float)
        kept = table.loc[sizes.abs().nlargest(MOST_CONTRIBUTIONS).index]
        return kept.sort_values("estimate", ascending=False, kind="stable")

    def asked(self, *names: str) -> dict[str, Any]:
        """Those of these settings that were given."""
        return {name: self.requests[name] for name in names if name in self.requests}

    def variable(self, name: str) -> Variable:
        return self.sample.exposures[self.sample.exposure_index(name)]

    def label(self, name: str) -> str:
        return self.variable(name).label

    def move_label(self, name: str, high: object) -> str:
        """What a single effect moves: an exposure, or one of its levels against its reference."""
        x = self.variable(name)
        return f"{x.label}: {high} against {x.levels[x.reference]}" if x.levels else x.label

    @property
    def is_mixture(self) -> bool:
        """Whether there are several exposures."""
        return len(self.sample.exposures) > 1

    def others(self, words: str) -> str:
        """Words about the other exposures, or none if there is only one."""
        return words if self.is_mixture else ""

    @property
    def has_overall(self) -> bool:
        """Whether there is an overall effect beside the single ones."""
        return self.is_mixture and has_moving(self.sample)

    @cached_property
    def labels(self) -> dict[str, str]:
        """Of the outcome, the exposures and the covariates, by their names."""
        sample = self.sample
        variables = (sample.outcome, *sample.exposures, *(c.variable for c in sample.covariates))
        return {variable.name: variable.label for variable in variables}

    @cached_property
    def tied(self) -> dict[str, str]:
        """The exposures that do not move between their quartiles, and how each does, in words."""
        distribution = distribution_of(self.sample)
        ends = distribution.at([0.25, 0.75]).T
        return {
            x.name: "{} from {} to {}".format(x.label, *map(plain_number, x.to_user(own)))
            for x, own, tied in zip(self.sample.exposures, ends, distribution.tied, strict=True)
            if tied
        }

    @property
    def tie_note(self) -> str:
        """What follows any sentence that says between which percentiles exposures move."""
        ordered = any(exposure.ordered for exposure in self.sample.exposures)
        unordered = any(exposure.is_unordered for exposure in self.sample.exposures)
        tied = f" Tied values make an exception: low to high takes {listed(self.tied.values())}."
        together = ["ordered ones go from their lowest level to their highest"] * ordered
        together += ["unordered ones stay still"] * unordered
        levels = f" Categories go by level; where exposures move together, {listed(together)}."
        if not self.is_mixture:
            ends = ", and low and high are the lowest and the highest" if ordered else ""
            levels = f" Categories go by level{ends}."
        return tied * bool(self.tied) + levels * bool(together)

    @property
    def quartile_words(self) -> str:
        """The usual contrast, for the title of an axis."""
        levels = ", or between levels" * any(x.levels for x in self.sample.exposures)
        return "75th against 25th percentile" + " (wider if tied)" * bool(self.tied) + levels

    def term_labels(self, table: pd.DataFrame) -> list[str]:
        """The exposure, or the pair, of each row of a sensitivity table."""
        return [
            " × ".join(self.label(name) for name in term if not pd.isna(name))
            for term in zip(table["exposure_1"], table["exposure_2"], strict=True)
        ]

    def values(self, name: str) -> np.ndarray:
        """An exposure's column, on the model's scale, with its rows repeated by any frequencies."""
        return self.sample.x[self.sample.repeats, self.sample.exposure_index(name)]

    def measured(self, *names: str) -> np.ndarray:
        """Whether each row of `values` has a measurement of all these exposures."""
        exposures = [self.sample.exposure_index(name) for name in names]
        return measured_rows(self.sample, exposures)[self.sample.repeats]

    def modifier_label(self, name: str) -> str:
        return self.sample.modifiers[self._modifier_index(name)].variable.label

    def level_label(self, name: str, level: str | float) -> str:
        """A modifier's level. An extreme that few rows hold is not quoted."""
        if isinstance(level, str):
            return level
        k = self._modifier_index(name)
        column = self.sample.points[:, len(self.sample.exposures) + k]
        values = self.sample.modifiers[k].variable.to_user(column)
        same = np.isclose(values, level, rtol=1e-10, atol=0)
        is_rare = self.sample.people @ same < FEWEST_ROWS
        if is_rare and (same[values.argmin()] or same[values.argmax()]):
            return "its lowest" if same[values.argmin()] else "its highest"
        return f"{level:,.0f}".replace("-", "−") if level % 1 == 0 else number(level)

    def _modifier_index(self, name: str) -> int:
        return chosen_modifiers(self.sample, str(name))[1][0]

    def by_level(self, modifier: str, most: int) -> pd.DataFrame:
        """At a modifier's levels, the effects from the lower quartile to the upper of all exposures
        and of this many leading ones. `moved` holds their labels."""
        name = self.sample.modifiers[self._modifier_index(modifier)].variable.name
        overall, single = (table[table["modifier"] == name] for table in self.quartile_effects)
        parts = [overall.assign(moved="All exposures")] if self.has_overall else []
        for exposure in self.leading(most)["exposure"]:
            own = single[single["exposure"] == exposure]
            parts.append(own.assign(moved=[self.move_label(exposure, end) for end in own["high"]]))
        return pd.concat(parts, ignore_index=True)

    def leading(self, most: int) -> pd.DataFrame:
        """The most probable exposures: this many, or all above one half if they are more."""
        return most_probable(self.ranked, most)

    def extent(self, table: pd.DataFrame) -> tuple[float, float]:
        """The range for an axis of these estimates, on which a trifle looks like a trifle."""
        ends = table[["lower", "estimate", "upper"]].to_numpy(dtype=float)
        low, high = self.effects.of(table).slight(self.posterior.draws.sigma.mean())
        return min(low, ends.min()), max(high, ends.max())

    @cached_property
    def ranked(self) -> pd.DataFrame:
        """The inclusion table, the most probable first, indexed by place in the study."""
        return self.once(inclusion).sort_values("pip", ascending=False, kind="stable")

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """Every pair, the most probable first, with its `evidence`."""
        return self._graded(self.once(interaction_inclusion, 2))

    @cached_property
    def found_pairs(self) -> pd.DataFrame:
        """The pairs that get a surface and a curve by, without a request."""
        return self.pairs[self.pairs["evidence"].isin(FINDINGS)].head(MOST_FOLLOWED)

    @cached_property
    def interactions(self) -> pd.DataFrame:
        """Terms of every order above the first with a probability of 0.01, as tuples of names."""
        rows = []
        for order in range(2, self.posterior.max_order + 1):
            table = self.once(interaction_inclusion, order)
            for row in self._graded(table[table["pip"] >= 0.01]).itertuples(index=False):
                rows.append((tuple(row[:order]), *row[order:]))
        joined = pd.DataFrame(rows, columns=["term", "pip", "mcse", "prior", "evidence"])
        return joined.sort_values("pip", ascending=False, kind="stable")

    @cached_property
    def sets(self) -> pd.DataFrame:
        """The credible sets that are findings."""
        table = self.once(credible_sets)
        return table.groupby("set").filter(lambda members: self.is_found(members["exposure"]))

    def is_found(self, names: Iterable[str]) -> bool:
        """Whether a probable set of exposures has evidence of its own."""
        return set_is_found(self.posterior, [*map(self.sample.exposure_index, names)])

    def _graded(self, terms: pd.DataFrame) -> pd.DataFrame:
        """A table of interactions or modifications, with the `evidence` of each."""
        places = {exposure.name: j for j, exposure in enumerate(self.sample.exposures)}
        rows = zip(terms.filter(like="exposure").to_numpy(), terms["pip"], strict=True)
        words = [term_evidence(self.posterior, [places[n] for n in t], pip) for t, pip in rows]
        return terms.assign(evidence=words)

    @cached_property
    def modifications(self) -> pd.DataFrame:
        """The pairs of an exposure and a modifier, the most probable first."""
        table = self._graded(self.once(modifier_inclusion))
        return table.sort_values("pip", ascending=False, kind="stable")

    @cached_property
    def overall(self) -> pd.DataFrame:
        return self.summary(overall_effects, modifier=False)

    @cached_property
    def single(self) -> pd.DataFrame:
        return self.summary(single_effects, modifier=False)

    @cached_property
    def quartile_effects(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The overall and the single effects, on average and then at any modifiers' levels."""
        return (
            self.summary(overall_effects, quantiles=0.75, reference=0.25),
            self.summary(single_effects, others_at=0.5),
        )

    @property
    def survival(self) -> pd.DataFrame:
        """The survival curves."""
        options = replace(self.options, scale=None)
        return self.under(options, survival_curves, **self.asked("low", "high"))

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        return diagnostics(self.sample, self.posterior.draws)

    @cached_property
    def residuals(self) -> ResidualCheck:
        return residual_check(self.posterior)
