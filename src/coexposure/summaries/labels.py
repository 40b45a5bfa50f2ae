"""What readers are told of a study's variables: their labels, their levels, and how they move."""

from functools import cached_property

import numpy as np
import pandas as pd

from coexposure.study.exposure_names import exposure_index
from coexposure.study.sample import Sample
from coexposure.summaries.arguments import one_modifier
from coexposure.summaries.exposure_distribution import distribution_of
from coexposure.summaries.wording import number, plain_number
from coexposure.words import listed

# Nothing is shown that stands for fewer rows than this, so that it points at no one.
FEWEST_ROWS = 5
ALL = "All exposures"


class Labels:
    """The words for one study. `by_name` labels each column that is modelled."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        variables = (sample.outcome, *sample.exposures, *(c.variable for c in sample.covariates))
        variables += tuple(one.variable for one in sample.mediators)
        self.by_name = {variable.name: variable.label for variable in variables}

    def move(self, name: str, high: object) -> str:
        """What a single effect moves: an exposure, or one of its levels against its reference."""
        x = self.sample.exposures[exposure_index(self.sample, name)]
        return f"{x.label}: {high} against {x.levels[x.reference]}" if x.levels else x.label

    def moves(self, table: pd.DataFrame) -> list[str]:
        """What each row of a table of headline effects moves. The mixture's has no exposure."""
        rows = zip(table["exposure"], table["high"], strict=True)
        return [ALL if pd.isna(name) else self.move(name, high) for name, high in rows]

    def terms(self, table: pd.DataFrame) -> list[str]:
        """The exposure, or the pair, of each row of a sensitivity table."""
        return [
            " × ".join(self.by_name[name] for name in term if not pd.isna(name))
            for term in zip(table["exposure_1"], table["exposure_2"], strict=True)
        ]

    def modifier(self, name: str) -> str:
        """The label of the modifier that has this name or label."""
        return self.sample.modifiers[one_modifier(self.sample, str(name))].variable.label

    def level(self, name: str, level: str | float) -> str:
        """A modifier's level in words. An extreme that few rows hold is not quoted."""
        if isinstance(level, str):
            return level
        k = one_modifier(self.sample, str(name))
        column = self.sample.inputs.modifier(k)
        values = self.sample.modifiers[k].variable.to_user(column)
        same = np.isclose(values, level, rtol=1e-10, atol=0)
        is_rare = self.sample.people @ same < FEWEST_ROWS
        if is_rare and (same[values.argmin()] or same[values.argmax()]):
            return "its lowest" if same[values.argmin()] else "its highest"
        return f"{level:,.0f}".replace("-", "−") if level % 1 == 0 else number(level)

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
        exposures, note, together = self.sample.exposures, "", []
        if self.tied:
            note = (
                f" Tied values make an exception: low to high takes {listed(self.tied.values())}."
            )
        if ordered := any(exposure.ordered for exposure in exposures):
            together.append("ordered ones go from their lowest level to their highest")
        if any(exposure.is_unordered for exposure in exposures):
            together.append("unordered ones stay still")
        if not together:
            return note
        if len(exposures) > 1:
            how = f"; where exposures move together, {listed(together)}"
        else:
            how = ", and low and high are the lowest and the highest" if ordered else ""
        return f"{note} Categories go by level{how}."

    @property
    def dilution_note(self) -> str:
        """What follows a sentence that gives concentrations, if their labels do not say it."""
        dilution = self.sample.dilution
        if dilution is None or dilution.method == "covariate" or dilution.changes_units:
            return ""
        labels = dilution.labels.values()
        which = "" if len(labels) == len(self.sample.exposures) else f" of {listed(labels)}"
        return f" Concentrations{which} are corrected for urinary dilution."

    @property
    def quartiles(self) -> str:
        """The usual contrast, for the title of an axis."""
        wider = " (wider if tied)" if self.tied else ""
        levels = ", or between levels" if any(x.levels for x in self.sample.exposures) else ""
        return f"75th against 25th percentile{wider}{levels}"
