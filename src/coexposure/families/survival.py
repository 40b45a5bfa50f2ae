"""The settings of a time to an event."""

from dataclasses import dataclass

from coexposure.errors import InputError
from coexposure.families.cox import SurvivalFamily
from coexposure.families.events import Event, checked_event
from coexposure.families.parts.further import require_column_names
from coexposure.families.times import DAYS_IN


@dataclass(frozen=True)
class Survival:
    """A time to an event, fitted by Cox regression. The study's `outcome` is the event's column.

    Args:
        time: The column of the times at which rows had the event or were censored. It is left
            out where the outcome is one of R's `Surv` columns.
        event: The outcome's label or number that is the event, or a list of those. All other
            values count as censored. It may be left out for 0 and 1, or dead and alive.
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
    """

    time: str | None = None
    event: Event = None
    entry: str | None = None
    strata: str | None = None
    censor_code: Event = None
    start: str | None = None
    unit: str | None = None
    ties: str = "efron"

    def __post_init__(self) -> None:
        object.__setattr__(self, "event", checked_event(self.event))
        object.__setattr__(self, "censor_code", checked_event(self.censor_code, "censor_code"))
        require_column_names(time=self.time, entry=self.entry, strata=self.strata, start=self.start)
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
        )
