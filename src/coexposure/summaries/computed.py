"""The tidy tables behind the figures and the report, each computed once."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from coexposure.posterior.posterior import Posterior
from coexposure.summaries.checks.residuals import ResidualCheck, measured_rows, residual_check
from coexposure.summaries.effects.levels import chosen_modifiers
from coexposure.summaries.effects.quantiles import overall_effects, single_effects
from coexposure.summaries.estimate import tail_of
from coexposure.summaries.inclusion.sets import credible_sets
from coexposure.summaries.inclusion.terms import (
    FOUND,
    inclusion,
    interaction_inclusion,
    modifier_inclusion,
)
from coexposure.summaries.wording import Effects, number, readable
from coexposure.tables.variable import Variable

# Nothing is shown that stands for fewer rows than this, so that it points at no one.
FEWEST_ROWS = 5


class Tables:
    """One posterior's summaries, with effects on the scale that readers are shown."""

    def __init__(self, posterior: Posterior, scale: str | None = None, level: float = 0.95) -> None:
        self.posterior = posterior
        self.sample = sample = posterior.sample
        tail_of(level)
        self.effects = Effects(sample.outcome, sample.family, scale, level, bool(sample.survey))

    def summary(
        self, compute: Callable[..., pd.DataFrame], *arguments: Any, **options: Any
    ) -> pd.DataFrame:
        """A table of effects, at the readers' level and in their units."""
        shown = {"scale": self.effects.scale, "level": self.effects.level}
        return readable(compute(self.posterior, *arguments, **shown, **options))

    def variable(self, name: str) -> Variable:
        return self.sample.exposures[self.sample.exposure_index(name)]

    def label(self, name: str) -> str:
        return self.variable(name).label

    def values(self, name: str) -> np.ndarray:
        """An exposure's column, on the model's scale."""
        return self.sample.x[:, self.sample.exposure_index(name)]

    def measured(self, *names: str) -> np.ndarray:
        """Whether each row has a measurement of all these exposures."""
        return measured_rows(self.sample, [self.sample.exposure_index(name) for name in names])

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
        if same.sum() < FEWEST_ROWS and (same[values.argmin()] or same[values.argmax()]):
            return "its lowest" if same[values.argmin()] else "its highest"
        return f"{level:,.0f}".replace("-", "−") if level % 1 == 0 else number(level)

    def _modifier_index(self, name: str) -> int:
        return chosen_modifiers(self.sample, str(name))[1][0]

    def by_level(self, modifier: str, most: int) -> pd.DataFrame:
        """At a modifier's levels, the effects from the lower quartile to the upper of all exposures
        and of this many leading ones. `moved` holds their labels."""
        name = self.sample.modifiers[self._modifier_index(modifier)].variable.name
        overall, single = (table[table["modifier"] == name] for table in self.quartile_effects)
        parts = [overall.assign(moved="All exposures")] if len(self.ranked) > 1 else []
        for exposure in self.leading(most)["exposure"]:
            parts.append(single[single["exposure"] == exposure].assign(moved=self.label(exposure)))
        return pd.concat(parts, ignore_index=True)

    def leading(self, most: int) -> pd.DataFrame:
        """The most probable exposures: this many, or all the findings if they are more."""
        return self.ranked.head(max(most, int((self.ranked["pip"] > FOUND).sum())))

    def extent(self, table: pd.DataFrame) -> tuple[float, float]:
        """The range for an axis of these estimates, on which a trifle looks like a trifle."""
        ends = table[["lower", "estimate", "upper"]].to_numpy(dtype=float)
        low, high = self.effects.slight(self.posterior.draws.sigma.mean())
        return min(low, ends.min()), max(high, ends.max())

    @cached_property
    def ranked(self) -> pd.DataFrame:
        """The inclusion table, the most probable first, indexed by place in the study."""
        return inclusion(self.posterior).sort_values("pip", ascending=False, kind="stable")

    @cached_property
    def pairs(self) -> pd.DataFrame:
        return interaction_inclusion(self.posterior, 2)

    @cached_property
    def interactions(self) -> pd.DataFrame:
        """Terms of every order above the first with a probability of 0.01, as tuples of names."""
        rows = []
        for order in range(2, self.posterior.max_order + 1):
            table = self.pairs if order == 2 else interaction_inclusion(self.posterior, order)
            for row in table[table["pip"] >= 0.01].itertuples(index=False):
                rows.append((tuple(row[:order]), row.pip, row.mcse, row.prior))
        joined = pd.DataFrame(rows, columns=["term", "pip", "mcse", "prior"])
        return joined.sort_values("pip", ascending=False, kind="stable")

    @cached_property
    def sets(self) -> pd.DataFrame:
        return credible_sets(self.posterior)

    @cached_property
    def modifications(self) -> pd.DataFrame:
        """The pairs of an exposure and a modifier, the most probable first."""
        return modifier_inclusion(self.posterior).sort_values("pip", ascending=False, kind="stable")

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

    @cached_property
    def residuals(self) -> ResidualCheck:
        return residual_check(self.posterior)
