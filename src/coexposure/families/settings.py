"""What chooses a family: the public settings of a kind of outcome, or R's `Surv` column."""

import math
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.families.base import Family
from coexposure.families.conditional_poisson import ConditionalPoissonFamily
from coexposure.families.cox import SurvivalFamily
from coexposure.families.events import Event, checked_event
from coexposure.families.gaussian import GaussianFamily
from coexposure.families.logistic import LogisticFamily
from coexposure.families.matched import MatchedFamily
from coexposure.families.negative_binomial import CountFamily
from coexposure.families.ordinal import OrdinalFamily
from coexposure.families.probit import ProbitFamily
from coexposure.families.times import DAYS_IN
from coexposure.tables.columns import level_text
from coexposure.tables.names import find_name


@dataclass(frozen=True)
class Binary:
    """A binary outcome, fitted by probit, logistic or conditional logistic regression.

    Args:
        event: The label or number that is the event, a list of those, or a cut-off such as ">7".
            It may be left out for 0 and 1, true and false, yes and no, or case and control.
        link: "probit", the default, or "logit". A case-control study needs the logit.
        matched: The column that names the sets of a matched case-control or a case-crossover
            study. The link is then the logit.
    """

    event: Event = None
    link: str | None = None
    matched: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "event", checked_event(self.event))
        require_column_names(matched=self.matched)
        if str(self.link).lower() not in ("none", "probit", "logit"):
            raise InputError(f'link (--link) is "probit" or "logit", not {self.link!r}.')
        if self.matched is not None and str(self.link).lower() == "probit":
            raise InputError("Matched sets need the logit link. Leave link (--link) out.")

    def _family(self) -> Family:
        if self.matched is not None:
            return MatchedFamily(self.event, self.matched)
        return (LogisticFamily if str(self.link).lower() == "logit" else ProbitFamily)(self.event)


@dataclass(frozen=True)
class Count:
    """A count, fitted by negative binomial regression, or within strata by conditional Poisson.

    Args:
        offset: The column that holds the log of each row's time at risk. If it holds the time
            itself, name it in the study's `log` too.
        strata: The column whose categories each have a rate of their own, or several columns for
            every combination of theirs: `["year", "month", "weekday"]`. Rows are compared only
            within a stratum, and the likelihood allows for overdispersion.
    """

    offset: str | None = None
    strata: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        require_column_names(offset=self.offset)
        if self.strata is None or isinstance(self.strata, str):
            return
        names = tuple(self.strata) if isinstance(self.strata, Iterable) else ()
        if not names or not all(isinstance(name, str) for name in names):
            raise InputError(
                f"strata must be the name of a column, or a list of names, not {self.strata!r}."
            )
        in_order = sorted(names) if isinstance(self.strata, Set) else names
        object.__setattr__(self, "strata", tuple(in_order))

    def _family(self) -> CountFamily:
        if self.strata is None:
            return CountFamily(self.offset)
        names = (self.strata,) if isinstance(self.strata, str) else tuple(self.strata)
        return ConditionalPoissonFamily(self.offset, names)


def check_offset(
    name: str, offset: NDArray[np.float64], y: NDArray[np.float64], codes: np.ndarray
) -> list[str]:
    """Refuse or warn of an offset that is no log, which would silently spoil every rate.

    `codes` are the rows' strata.
    """
    remedy = f"If it is the time at risk itself, name {name} in log (--log) too."
    if np.ptp(offset) > math.log(1e15):
        raise InputError(
            f"The offset {name} runs from {offset.min():g} to {offset.max():g}, which is too wide "
            f"for the log of a time at risk. {remedy}"
        )
    if offset.min() > 0 and np.ptp(offset) > 0:
        as_log, as_time = (
            y @ (v - np.log(np.bincount(codes, np.exp(v)))[codes])
            for v in (offset - offset.max(), np.log(offset))
        )
        if as_time - as_log > max(10, 0.02 * y.sum()):
            return [
                f"The offset {name} is taken to be a log, but its own log fits better. {remedy}"
            ]
    return []


@dataclass(frozen=True)
class Survival:
    """A time to an event, fitted by Cox regression. The study's `outcome` is the event's column.

    Args:
        time: The column of the times at which rows had the event or were censored. It is left
            out where the outcome is one of R's `Surv` columns.
        event: The outcome's label or number that is the event, or a list of those. All other
            values count as censored, unless they are `competing`. It may be left out for 0 and 1,
            or dead and alive.
        entry: The column of the times at which rows came under observation, such as their age at
            enrolment where `time` is their age at exit.
        strata: A column whose categories each have a baseline hazard of their own.
        censor_code: The outcome's value for no event, or a list of those. "NA" means a gap.
            Without `event`, any other value is the event.
        start: The column of the dates on which time begins. `time` and `entry` are then dates too.
        unit: "days", "months" or "years", which is the default for dates. For times that are
            numbers it only names their unit.
        ties: The partial likelihood of tied times: "efron", as in R, or "breslow", as in Stata
            and SAS.
        competing: The outcome's values that are competing events, or a column that marks an exit
            by any cause. With `event` and `censor_code`, it is by default all other values. Risks
            are then cumulative incidences.
        person: The column that ties together one person's rows, each of which runs from its
            `entry` to its `time`, where exposures change during follow-up.
    """

    time: str | None = None
    event: Event = None
    entry: str | None = None
    strata: str | None = None
    censor_code: Event = None
    start: str | None = None
    unit: str | None = None
    ties: str = "efron"
    competing: Event = None
    person: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "event", checked_event(self.event))
        object.__setattr__(self, "censor_code", checked_event(self.censor_code, "censor_code"))
        object.__setattr__(self, "competing", checked_event(self.competing, "competing"))
        require_column_names(time=self.time, entry=self.entry, strata=self.strata, start=self.start)
        require_column_names(person=self.person)
        if self.unit is not None:
            unit = str(self.unit).lower().removesuffix("s") + "s"
            if unit not in DAYS_IN:
                raise InputError(
                    f'unit (--unit) is "days", "months" or "years", not {self.unit!r}.'
                )
            object.__setattr__(self, "unit", unit)
        if str(self.ties).lower() not in ("efron", "breslow"):
            raise InputError(f'ties (--ties) is "efron" or "breslow", not {self.ties!r}.')

    def _family(self) -> SurvivalFamily:
        return SurvivalFamily(
            self.event,
            self.time,
            self.entry,
            self.strata,
            censor_code=self.censor_code,
            start=self.start,
            unit=self.unit,
            ties=self.ties.lower(),
            competing=self.competing,
            person=self.person,
        )


@dataclass(frozen=True)
class Ordinal:
    """An outcome of ordered levels, fitted by proportional odds. A positive effect means higher.

    Args:
        levels: The levels, from the lowest up. They may be left out for numbers, and where the
            file gives the order, as an ordered factor or value labels do.
    """

    levels: Sequence[str | float] | None = None

    def __post_init__(self) -> None:
        if self.levels is None:
            return
        if isinstance(self.levels, str | set | frozenset) or not np.iterable(self.levels):
            raise InputError(
                "levels must list the outcome's levels from the lowest up, as in "
                f"['none', 'mild', 'severe'], not {self.levels!r}."
            )
        object.__setattr__(self, "levels", tuple(map(level_text, self.levels)))

    def _family(self) -> OrdinalFamily:
        return OrdinalFamily(None if self.levels is None else tuple(map(str, self.levels)))


def surv_outcome(outcome: str, family: Family, names: Sequence[str]) -> tuple[str, Family]:
    """The event's column and the family with its times, if the outcome is one of R's `Surv`
    columns, which a table holds as its parts. Any other outcome stays as it is."""
    status, time, start, stop = (
        find_name(f"{outcome}.{part}", names) for part in ("status", "time", "start", "stop")
    )
    if find_name(outcome, names) or not (status and (time or (start and stop))):
        return outcome, family
    if isinstance(family, GaussianFamily):  # It is the default, so it need not have been chosen.
        family = Survival()._family()
    if not isinstance(family, SurvivalFamily):
        raise InputError(
            f"{outcome} is a Surv column, which holds a time to an event, and not {family.noun}. "
            f'Give family="survival" (--family survival), or {status} as the outcome.'
        )
    own = {"time": time} if time else {"time": stop, "entry": start}
    for key, name in own.items():
        if (given := getattr(family, key)) is not None and find_name(given, names) != name:
            raise InputError(
                f"{outcome} is a Surv column, which holds its own {key}. Leave {key} (--{key}) "
                f"out, or give {status} as the outcome."
            )
    return status, family.further.renamed({key: str(name) for key, name in own.items()})


def require_column_names(**given: object) -> None:
    """Refuse a keyword whose value is not one name."""
    for keyword, name in given.items():
        if not isinstance(name, str | None):
            raise InputError(f"{keyword} must be the name of a column, not {name!r}.")
