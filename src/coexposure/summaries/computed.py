"""A fit's tables under one set of options, each computed once for all that show it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from coexposure.estimands import Estimator, Options
from coexposure.estimands.debiasing import is_debiased
from coexposure.estimands.scales import RISK_SCALES
from coexposure.inference.variants import FittedVariants
from coexposure.posterior.posterior import Posterior
from coexposure.study.exposure_names import exposure_index
from coexposure.study.sample import Sample
from coexposure.summaries.arguments import chosen_groups
from coexposure.summaries.inclusion.ranking import Ranking
from coexposure.summaries.labels import Labels
from coexposure.summaries.wording import EffectWords, readable
from coexposure.tables.variable import Variable

UNGROUPED = "In no group"

T = TypeVar("T")
Settings = Mapping[str, Any]
Compute = Callable[..., pd.DataFrame]


def has_curves(sample: Sample) -> bool:
    """Whether the study has survival curves at a low and a high mixture."""
    return has_moving(sample) and sample.family.further.has_baselines


def has_overall(sample: Sample) -> bool:
    """Whether there is an overall effect beside the single ones."""
    return len(sample.exposures) > 1 and has_moving(sample)


def has_moving(sample: Sample) -> bool:
    """Whether an overall effect moves anything, which it does not with unordered categories."""
    return not all(exposure.is_unordered for exposure in sample.exposures)


@dataclass(eq=False)
class Tables:
    """One posterior's summaries. Their frames are shared, so copy one before changing it.

    Args:
        requests: The command's settings, of which some ask for tables and figures.
        sensitivity: The table of the refits, once they have been run.
        compared: The variants and subgroups, if this is the main analysis of a comparison.
    """

    posterior: Posterior
    options: Options = field(default_factory=Options)
    requests: Settings = field(default_factory=dict)
    sensitivity: pd.DataFrame | None = None
    compared: FittedVariants | None = None
    _made: dict[tuple[object, str], Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self.sample = self.posterior.sample
        self.effects = EffectWords.under(self.options, self.sample)
        self.debiased = is_debiased(self.posterior.model, self.options.debiased)
        self.labels, self.ranked = Labels(self.sample), self.once(Ranking)

    def once(self, compute: Callable[..., T], *arguments: Any) -> T:
        """The result of `compute(posterior, ...)`, which is worked out once."""
        key = compute, repr(arguments)
        if key not in self._made:
            self._made[key] = compute(self.posterior, *arguments)
        return self._made[key]

    def under(
        self, options: Options, compute: Compute, *arguments: Any, **keywords: Any
    ) -> pd.DataFrame:
        """The result of `compute(estimator, ...)` under these options, worked out once."""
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
        """These tables with a logged outcome in percent unless a scale was asked for."""
        if self.options.scale is None and self.sample.outcome.log:
            return replace(self, options=replace(self.options, scale=self.effects.scale))
        return self

    def summary(self, compute: Compute, *arguments: Any, **keywords: Any) -> pd.DataFrame:
        """A table of effects in the readers' units."""
        return readable(self.for_readers.estimates(compute, *arguments, **keywords))

    @cached_property
    def groupings(self) -> dict[str, Mapping[str, Any]]:
        """The groups that were asked for, unless they overlap, and then any others of the prior.

        Each set is under the ending of its files' names.
        """
        sets: dict[str, Mapping[str, Any]] = {}
        for groups in filter(None, (self.requests.get("groups"), self.posterior.model._groups)):
            chosen = chosen_groups(self.sample, groups)
            members = [j for own in chosen.values() for j in own]
            if len(set(members)) == len(members):
                sets.setdefault(repr(chosen), groups)
        return dict(zip(("_groups", "_prior_groups"), sets.values(), strict=False))

    def in_groups(self, names: Iterable[str], grouping: str = "_groups") -> dict[str, list[str]]:
        """These exposures by group, each group where its first stands. Without groups, by ""."""
        given = self.groupings.get(grouping)
        groups = chosen_groups(self.sample, given) if given else {}
        owners = {self.sample.exposures[j].name: g for g, own in groups.items() for j in own}
        found: dict[str, list[str]] = {}
        for name in names:
            found.setdefault(owners.get(name, UNGROUPED if groups else ""), []).append(name)
        return found

    def asked(self, *names: str) -> dict[str, Any]:
        """The values of whichever of these settings were given."""
        return {name: self.requests[name] for name in names if name in self.requests}

    def variable(self, name: str) -> Variable:
        """The exposure that has this name or label."""
        return self.sample.exposures[exposure_index(self.sample, name)]

    def label(self, name: str) -> str:
        """The label of an exposure."""
        return self.variable(name).label

    @property
    def is_mixture(self) -> bool:
        """Whether there are several exposures."""
        return len(self.sample.exposures) > 1

    def others(self, words: str) -> str:
        """These words about the other exposures, or none if the study has only one."""
        return words if self.is_mixture else ""

    @property
    def has_overall(self) -> bool:
        """Whether there is an overall effect beside the single ones."""
        return has_overall(self.sample)
