"""What would change in the population, if each row's own exposures were changed by a policy?"""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coexposure.errors import InputError
from coexposure.estimands import Estimator
from coexposure.estimands.population import PopulationContrast, representatives, scale_of_cases
from coexposure.runtime.blas import one_blas_thread
from coexposure.study.inputs import Lagged
from coexposure.study.preparation.lags import row_means
from coexposure.study.sample import Sample
from coexposure.study.values import measured_rows, unobserved_rows
from coexposure.summaries.arguments import chosen_exposures, level_code, required_level
from coexposure.summaries.effects.table import Modifier, by_view, views_of
from coexposure.summaries.exposure_distribution import distribution_of, limit_column
from coexposure.tables.columns import level_text
from coexposure.tables.variable import Variable
from coexposure.words import listed

PREVENTED = ("share_prevented", "share_prevented_lower", "share_prevented_upper")
Changes = Mapping[str, str | float]

_SPELLINGS = str.maketrans({"−": "-", "–": "-", "≤": "<=", "≥": ">="})
_SHARE = re.compile(r"([+-])\s*([0-9]*\.?[0-9]+)\s*%")
_VALUE = re.compile(r"(<=|>=|=|)\s*(.+)")
_WORDS = {"<=": "capped at", ">=": "raised to at least", "=": "set to"}


class Rule(NamedTuple):
    """What is done to some exposures. `sign` is "%" for a change by a share, or in `_WORDS`."""

    exposures: list[int]
    sign: str
    amount: float  # a percentage, or a value in the exposures' own units, or a level's code

    def applied(self, exposure: Variable, x: np.ndarray) -> np.ndarray:
        """An exposure's values after this rule, on the model's scale."""
        if self.sign == "%":
            before = exposure.to_user(x)
            # A zero stays as it is, whatever undoing a shift has done to its last bits.
            still = (np.abs(before) <= 1e-12 * abs(exposure.shift)) | (self.amount == 0)
            return np.where(still, x, exposure.to_model(before * (1 + self.amount / 100)))
        value = exposure.to_model(self.amount)
        after = {"<=": np.minimum(x, value), ">=": np.maximum(x, value)}.get(self.sign, value)
        return np.where(np.isclose(after, x, rtol=1e-12, atol=0) | np.isnan(x), x, after)

    def words(self, sample: Sample) -> str:
        labels = [sample.exposures[j].label for j in self.exposures]
        who = (
            "all exposures" if len(labels) == len(sample.exposures) > 2 else listed(labels, most=99)
        )
        when = " at every time" if any(o.exposure in self.exposures for o in sample.lagged) else ""
        if self.sign == "%":
            return f"{who} {'raised' if self.amount > 0 else 'cut'} by {abs(self.amount):g}%{when}"
        levels = sample.exposures[self.exposures[0]].levels
        value = levels[int(self.amount)] if levels else f"{self.amount:.15g}"
        return f"{who} {_WORDS[self.sign]} {value}{when}"


class Policy:
    """The rules, and the study's exposures `x` and `lagged` after them. This needs no fit.

    A lagged exposure follows its rule at each of its times.
    """

    def __init__(self, sample: Sample, changes: Changes) -> None:
        if not isinstance(changes, Mapping | pd.Series) or not len(changes):
            raise InputError(
                "An intervention maps exposures to what is done to them, as in "
                f"{{{sample.exposures[0].name!r}: '-20%'}}, not {changes!r}."
            )
        self._sample, self.x = sample, np.array(sample.x, order="F")
        self.rules = [
            r for entry, given in changes.items() for r in _rules(sample, str(entry), given)
        ]
        self.exposures: list[int] = []
        lagged = {one.exposure: one for one in sample.lagged}
        for rule in self.rules:
            for j in rule.exposures:
                if j in self.exposures:
                    raise InputError(
                        f"{sample.exposures[j].name} is changed twice in one intervention. "
                        "Give it one rule."
                    )
                self.exposures.append(j)
                if j in lagged:
                    self.x[:, j], lagged[j] = _at_each_time(sample, rule, lagged[j])
                else:
                    self.x[:, j] = rule.applied(sample.exposures[j], sample.x[:, j])
                    _check(sample, rule, j, self.x[:, j])
        self.changed, self.lagged = (self.x != sample.x).any(axis=1), tuple(lagged.values())

    def __str__(self) -> str:
        return listed((rule.words(self._sample) for rule in self.rules), most=len(self.rules))

    def flags(self) -> dict[str, bool]:
        """Any column `below_limit`: whether some row moves to or from a value under a limit."""
        sample, censored = self._sample, np.False_
        before, after = sample.x, self.x
        ends = np.zeros((2, 1, before.shape[1]))
        for j in self.exposures:
            if (moved := before[:, j] != after[:, j]).any():
                ends[:, 0, j] = min(before[moved, j].min(), after[moved, j].min()), np.inf
                censored |= (moved & unobserved_rows(sample, sample.exposures[j].name)[1]).any()
        flags = limit_column(sample, *ends)
        return {name: bool(flag[0] or censored) for name, flag in flags.items()}

    def dilution_words(self) -> str:
        """Which values a cap, a floor or one value for all applies to, if that is in doubt."""
        dilution, exposures = self._sample.dilution, self._sample.exposures
        absolute = {
            exposures[j].name for rule in self.rules if rule.sign != "%" for j in rule.exposures
        }
        if dilution is None or not absolute & dilution.labels.keys():
            return ""
        if dilution.method == "covariate":
            return " It applies to concentrations as measured, which also reflect dilution."
        return " It applies to concentrations after their correction for dilution."


def _at_each_time(sample: Sample, rule: Rule, lagged: Lagged) -> tuple[np.ndarray, Lagged]:
    """A lagged exposure's means and its times after a rule."""
    exposure, x = sample.exposures[lagged.exposure], sample.x[:, lagged.exposure]
    before = x[:, None] + lagged.deviations
    if rule.sign == "%":
        # A zero comes back from its mean and its deviation with their rounding.
        _require_amounts(exposure, exposure.to_user(before + 1e-12 * np.abs(x[:, None])))
    after = rule.applied(exposure, before)
    means = x + row_means(after - before)
    return means, replace(lagged, deviations=after - means[:, None])


def _rules(sample: Sample, entry: str, given: Any) -> list[Rule]:
    """A rule for the numeric exposures that an entry means, and one for each categorical one."""
    chosen = chosen_exposures(sample, entry, "changed by the intervention")
    numeric = [j for j in chosen if not sample.exposures[j].levels]
    rules = [_numeric_rule(numeric, entry, given)] if numeric else []
    return rules + [_level_rule(sample, j, given) for j in chosen if j not in numeric]


def _level_rule(sample: Sample, j: int, given: Any) -> Rule:
    """A level's own name comes first, since it may begin with a sign, as `>=65` does."""
    exposure, text = sample.exposures[j], level_text(given)
    if (code := level_code(sample, j, given)) is not None:
        return Rule([j], "=", code)
    parts = _VALUE.fullmatch(text.replace("≤", "<=").replace("≥", ">="))
    if _SHARE.fullmatch(text) or not parts or (parts[1] in ("<=", ">=") and not exposure.ordered):
        raise InputError(
            f"{exposure.name} is categorical, so it cannot be changed by {given!r}. Set it to a "
            f"level, such as {exposure.levels[exposure.reference]!r}; an ordered one can also be "
            "capped at a level."
        )
    return Rule([j], parts[1] or "=", required_level(sample, j, parts[2]))


def _numeric_rule(exposures: list[int], entry: str, given: Any) -> Rule:
    if isinstance(given, Real) and not isinstance(given, bool) and math.isfinite(given):
        return Rule(exposures, "=", float(given))
    text = given.translate(_SPELLINGS).strip() if isinstance(given, str) else ""
    if share := _SHARE.fullmatch(text):
        if (percent := float(share[1] + share[2])) < -100:
            raise InputError(f"{entry} cannot be cut by more than 100%, as {given!r} asks.")
        return Rule(exposures, "%", percent)
    # A bare "-0.5" could mean a subtraction as well as a value.
    value = None if text.startswith(("+", "-")) else _VALUE.fullmatch(text)
    if value and math.isfinite(amount := float(pd.to_numeric(value[2], errors="coerce"))):
        return Rule(exposures, value[1] or "=", amount)
    raise InputError(
        f"Cannot read {given!r} as a change to {entry}. Write '-20%' or '+20%' for a share, "
        "'<=0.5' for a cap, '>=0.5' for a floor, or '=0.5' for one value in everyone."
    )


def _check(sample: Sample, rule: Rule, j: int, after: np.ndarray) -> None:
    exposure, x = sample.exposures[j], sample.x[:, j]
    if distribution_of(sample).two_valued[j] and not np.isin(after, [x.min(), x.max()]).all():
        low, high = exposure.to_user([x.min(), x.max()])
        raise InputError(
            f"{exposure.name} is either {low:g} or {high:g}, and the intervention would give it "
            f"another value. Set it to one of the two, as in '={low:g}'."
        )
    if rule.sign == "%":
        _require_amounts(exposure, exposure.to_user(x[measured_rows(sample, [j])]))


def _require_amounts(exposure: Variable, values: np.ndarray) -> None:
    if (values < -1e-12 * abs(exposure.shift)).any():
        raise InputError(
            f"{exposure.name} has negative values, so it cannot be changed by a share. If it "
            "was logged or standardised beforehand, give the concentration itself and name it "
            "in log (--log); otherwise cap it, or set it to a value."
        )


def intervention(estimator: Estimator, changes: Changes, modifier: Modifier = None) -> pd.DataFrame:
    """The population's outcome under the changes, against its outcome as it is."""
    sample = estimator.sample
    policy, views = Policy(sample, changes), views_of(sample, modifier)
    contrast = PopulationContrast(policy.x, policy.lagged)
    tables = estimator.estimates([contrast.draws], views)
    if cases := scale_of_cases(estimator.response):
        ratios = estimator.on_scale(cases).estimates([contrast.draws], views)
        for view, table, ratio in zip(views, tables, ratios, strict=True):
            prevented = 1 - ratio[["estimate", "upper", "lower"]].to_numpy()
            table[list(PREVENTED)] = np.nan if view.versus else prevented
    return by_view(sample, pd.DataFrame(index=[0]), views, tables).assign(
        share_changed=min(float(sample.shares @ policy.changed), 1.0),
        share_extrapolated=_share_extrapolated(sample, policy),
        **policy.flags(),
    )


@one_blas_thread()
def _share_extrapolated(sample: Sample, policy: Policy) -> float:
    """The share of the population that the policy takes to exposures unlike those observed."""
    changed = np.flatnonzero(policy.changed)
    rows, shares = representatives(changed, sample.x[:, policy.exposures[0]], sample.shares)
    leaves = distribution_of(sample).support.excludes(policy.x[rows], sample.x[rows])
    return min(float(shares @ leaves), 1.0)
