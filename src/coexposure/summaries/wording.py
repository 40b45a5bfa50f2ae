"""How an effect is put into words. Figures and prose take all such wording from here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from coexposure.designs.weights import Vocabulary
from coexposure.estimands import Options
from coexposure.estimands.effect_draws import ENDS, NUMBERS, tail_of
from coexposure.estimands.scales import RISK_SCALES, meaning, scale_of
from coexposure.families import Family, GaussianFamily
from coexposure.study.sample import Sample
from coexposure.tables.variable import Variable

# The `scale` of a table whose risk differences have been multiplied by 100.
_POINTS = "percentage_points"


def parameter_words(family: Family) -> dict[str, str]:
    """What readers call the parameters that a fit can have."""
    shared = {"intercept": "Intercept", "cluster_sd": "Standard deviation between clusters"}
    return {**shared, **family.parameters.labels}


def number(value: float, digits: int = 3) -> str:
    """A value to so many significant digits, in plain notation unless it is extreme."""
    if value == 0 or not math.isfinite(value):
        return f"{abs(value) if value == 0 else value:g}".replace("-", "−")
    if not 1e-5 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    rounded = float(f"{value:.{digits}g}")
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(rounded))))
    return f"{value:,.{decimals}f}".replace("-", "−")


def plain_number(value: float) -> str:
    """A `number` in which a small whole one, such as a code or a count, has no decimals."""
    whole = abs(value) < 100 and math.isclose(value, round(value), rel_tol=1e-12, abs_tol=1e-14)
    return str(round(value)).replace("-", "−") if whole else number(value)


def percentage(share: float) -> str:
    """A share as a percentage, as 0.123 is "12.3%". Only none is written as 0%."""
    if 0 < abs(share) < 0.001:
        return f"{number(100 * share, 1)}%"
    return f"{100 * share + 0.0:,.1f}".removesuffix(".0").replace("-", "−") + "%"


def p_value(value: float) -> str:
    """A p value as journals give it: to two digits, or as under 0.001. A missing one is blank."""
    if math.isnan(value):
        return ""
    return "<0.001" if value < 0.001 else f"{value:.{3 if value < 0.1 else 2}f}"


def ratio_figures(*values: float) -> list[str]:
    """A ratio and its interval, to two decimals, or to two digits of the furthest from 1.

    Only 1 itself is written as 1: any other value has the digits that show on which side it lies.
    """
    distances = [abs(value - 1) if abs(value - 1) > 1e-12 else 0.0 for value in values]
    furthest = max(distances)
    shared = 1 - math.floor(math.log10(furthest)) if 0 < furthest < 0.1 else 2
    texts = []
    for value, distance in zip(values, distances, strict=True):
        decimals = shared
        while distance and round(value, decimals) == 1:
            decimals += 1
        texts.append(f"{value:.{decimals}f}" if 0.1 <= value < 10 else number(value, 2))
    return texts


def difference_figures(*values: float, size: float = 0, sign: str = "") -> list[str]:
    """A difference and its interval, to two digits of `size` or of the largest; three from 10."""
    size = size or max(map(abs, values))
    if not 1e-5 < size < 1e9:
        return [number(value, 2) for value in values]
    decimals = max(0, 1 - math.floor(math.log10(size))) + (10 <= size < 100)
    texts = [f"{value:{sign},.{decimals}f}".replace("-", "−") for value in values]
    for k, value in enumerate(values):
        if not round(value, decimals):
            # An end gets the digit that says on which side of zero it lies.
            plus = sign if value > 0 else ""
            is_end = k > 0 and abs(value) > 1e-9 * size
            texts[k] = plus + number(value, 1) if is_end else texts[k].lstrip("+−")
    return texts


def estimate_cells(table: pd.DataFrame, is_ratio: bool, alike: bool = True) -> list[str]:
    """Each row as in "1.23 (1.05, 1.44)". If `alike`, all have the digits of the typical row."""
    numbers = table[ENDS].to_numpy(dtype=float)
    sizes = np.abs(numbers).max(axis=1)
    size = float(np.median(sizes[sizes > 0])) if alike and (sizes > 0).any() else 0
    cells = []
    for values in numbers:
        if not np.isfinite(values).all():
            cells.append([number(values[0]) if np.isfinite(values[0]) else ""])
            continue
        texts = ratio_figures(*values) if is_ratio else difference_figures(*values, size=size)
        cells.append(texts)
    return with_ranges(cells)


def with_ranges(rows: Sequence[Sequence[str]]) -> list[str]:
    """Each row's value, and any two ends in brackets. "to" parts them if a comma would mislead."""
    between = " to " if any("," in end for row in rows for end in row[1:]) else ", "
    return [row[0] + f" ({between.join(row[1:])})" if row[1:] else row[0] for row in rows]


def ordinal(quantile: float) -> str:
    """A quantile as a percentile's rank, as 0.25 is "25th"."""
    text = f"{100 * quantile:g}"
    last = "" if "." in text or text[-2:-1] == "1" else text[-1]
    return text + {"1": "st", "2": "nd", "3": "rd"}.get(last, "th")


def shifted(variable: Variable) -> str:
    """The variable's label, with any constant that was added before its log."""
    if not variable.shift:
        return variable.label
    return f"({variable.label} {'+' if variable.shift > 0 else '−'} {abs(variable.shift):g})"


def modelled(variable: Variable) -> str:
    """The variable as the model sees it."""
    return f"log {shifted(variable)}" if variable.log else variable.label


@dataclass(frozen=True)
class EffectWords:
    """How readers are shown effects on one outcome: on the scale `asked` for, or the plainest."""

    outcome: Variable
    family: Family = field(default_factory=GaussianFamily)
    asked: str | None = None
    level: float = 0.95
    vocabulary: Vocabulary = field(default_factory=Vocabulary)

    @classmethod
    def under(cls, options: Options, sample: Sample) -> "EffectWords":
        """The wording under these options. Any that the study does not allow are refused."""
        tail_of(options.level)
        response = options.response(sample)
        asked = None if options.scale is None else response.scale.name
        return cls(
            sample.outcome, response.family, asked, options.level, sample.weighting.vocabulary
        )

    @property
    def scale(self) -> str:
        """The scale to ask of a summary: a logged outcome is by default in percent."""
        if self.asked is not None:
            return self.asked
        return scale_of("percent" if self.outcome.log else None, self.outcome, self.family).name

    @property
    def null(self) -> float:
        """The value that means no effect."""
        return meaning(self.scale).null

    @property
    def is_ratio(self) -> bool:
        return self.null == 1

    @property
    def multiplies(self) -> bool:
        """Whether two effects are compared by their ratio."""
        return self.is_ratio or self.scale == "percent"

    @property
    def is_median(self) -> bool:
        """Whether an estimate is the posterior median, rather than the mean."""
        return scale_of(self.scale, self.outcome, self.family).is_median

    @property
    def percent(self) -> str:
        return f"{100 * self.level:g}%"

    @property
    def interval(self) -> str:
        """The name of an interval, as in "95% credible interval"."""
        return f"{self.percent} {self.vocabulary.interval} interval"

    @property
    def probability(self) -> str:
        return f"{self.vocabulary.probability} probability"

    @property
    def event(self) -> str:
        """The outcome or its event as readers see it, as in "HbA1c > 7"."""
        return self.family.words.label(self.outcome)

    @property
    def subject(self) -> str:
        """What exposures are associated with."""
        return self.family.words.subject(self.event)

    @property
    def linked(self) -> str:
        """What the linear predictor stands for."""
        return self.family.words.linked(modelled(self.outcome) if self.outcome.log else self.event)

    @property
    def on_link(self) -> str:
        """The words for the scale on which terms interact, if effects are of averaged risks."""
        averaged = {self.scale, self.family.scales(self.outcome).effects[0]} & {*RISK_SCALES}
        return f" on the {self.family.link.name} scale" if averaged else ""

    @property
    def words(self) -> str:
        """The scale's name. Of two odds ratios, each is told from the other."""
        both = "conditional_odds_ratio" in self.family.scales(self.outcome).effects
        if both and self.scale == "odds_ratio":
            return "marginal odds ratio"
        return meaning(self.scale).words

    @property
    def period(self) -> str:
        """The time by which any risks are taken."""
        return self.family.words.period if self.scale in RISK_SCALES else ""

    @property
    def mean_ratio_words(self) -> str:
        """What an intervention's ratio is, where it does not compare numbers of cases."""
        own = self.is_ratio and self.scale not in (*RISK_SCALES, "rate_ratio")
        return f" The {self.words} is the geometric mean of each row's own." if own else ""

    def of(self, table: pd.DataFrame) -> "EffectWords":
        """The wording for a table of effects on its own scale, which the study must allow."""
        scale = self.on(table["scale"].iloc[0]).scale
        return self.on(scale_of(scale, self.outcome, self.family).name)

    def on(self, scale: str) -> "EffectWords":
        """The wording for any scale, also one that is not of the family's effects, as a risk."""
        return replace(self, asked="risk_difference" if scale == _POINTS else scale)

    def slight(self, sigma: float) -> tuple[float, float]:
        """Effects of a tenth of the noise, down and up. No axis zooms in further than that."""
        if self.is_ratio:
            return math.exp(-sigma / 10), math.exp(sigma / 10)
        if self.scale == "percent":
            return 100 * math.expm1(-sigma / 10), 100 * math.expm1(sigma / 10)
        return (-1, 1) if self.scale == "risk_difference" else (-sigma / 10, sigma / 10)

    def title(self) -> str:
        """The name of an axis or a column."""
        offered = self.scale in self.family.scales(self.outcome).effects
        if not offered:
            return meaning(self.scale).words.capitalize()
        if self.is_ratio:
            offset = self.family.words.phrases.offset
            return f"{self.words.capitalize()} ({self.event}{offset}{self.period})"
        unit = {"percent": " (%)", "risk_difference": " (percentage points)"}.get(self.scale, "")
        return f"Difference in {self._differing}{unit}"

    @property
    def _differing(self) -> str:
        if self.scale not in ("percent", "risk_difference"):
            return self.linked
        if self.scale == "risk_difference":
            return self.family.words.risk(self.event)
        return shifted(self.outcome) if self.outcome.log else self.subject

    def is_clear(self, lower: float, upper: float) -> bool:
        """Whether an interval leaves out no effect."""
        return lower > self.null or upper < self.null

    def amount(self, estimate: float, lower: float, upper: float) -> str:
        """An estimate in words, as in "−1.2 (95% credible interval −2.0 to −0.3)"."""
        unit = "%" if self.scale == "percent" else ""
        values = estimate, lower, upper
        texts = ratio_figures(*values) if self.is_ratio else difference_figures(*values, sign="+")
        middle, low, high = (text + unit for text in texts)
        points = " percentage points" if self.scale == "risk_difference" else ""
        return f"{middle}{points} ({self.interval} {low} to {high})"

    def phrase(self, estimate: float, lower: float, upper: float) -> str:
        """An effect in words: "a difference in IQ of −1.2 (95% credible interval −2.0 to −0.3)"."""
        words = self.words if self.is_ratio else f"difference in {self._differing}"
        words = "risk difference" if self.scale == "risk_difference" else words
        return f"{with_article(words)} of {self.amount(estimate, lower, upper)}{self.period}"


def with_article(words: str) -> str:
    """The name of a scale, as in "a risk ratio"."""
    return f"an {words}" if words == "odds ratio" else f"a {words}"


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """A table of estimates, with any risk differences in percentage points."""
    if table.empty or not (risks := table["scale"] == "risk_difference").any():
        return table
    factor = np.where(risks, 100, 1)
    numbers = [name for name in NUMBERS if name in table]
    scales = table["scale"].mask(risks, _POINTS)
    return table.assign(**{name: factor * table[name] for name in numbers}, scale=scales)
