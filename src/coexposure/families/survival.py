"""The settings of a time to an event."""

from dataclasses import dataclass

from coexposure.errors import InputError
from coexposure.families.base import (
    require_column_names,
)
from coexposure.families.cox import SurvivalFamily
from coexposure.families.events import Event, checked_event


@dataclass(frozen=True)
class Survival:
    """A time to an event, fitted by Cox regression. The study's `outcome` is the event's column.

    Args:
        time: The column of the times at which rows had the event or were censored.
        event: The outcome's label or number that is the event, or a list of those. All other
            values count as censored. It may be left out for 0 and 1, or dead and alive.
        entry: The column of the times at which rows came under observation, such as their age at
            enrolment where `time` is their age at exit.
        strata: A column whose categories each have a baseline hazard of their own.
        ties: The partial likelihood of tied times: "efron", as in R, or "breslow", as in Stata
            and SAS.
    """

    time: str
    event: Event = None
    entry: str | None = None
    strata: str | None = None
    ties: str = "efron"

    def __post_init__(self) -> None:
        object.__setattr__(self, "event", checked_event(self.event))
        require_column_names(time=self.time, entry=self.entry, strata=self.strata)
        if str(self.ties).lower() not in ("efron", "breslow"):
            raise InputError(f'ties (--ties) is "efron" or "breslow", not {self.ties!r}.')

    def _family(self) -> SurvivalFamily:
        return SurvivalFamily(
            self.event, self.time, self.entry, self.strata, ties=self.ties.lower()
        )
