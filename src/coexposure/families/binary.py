"""The settings of a binary outcome, which choose among three families."""

from dataclasses import dataclass

from coexposure.errors import InputError
from coexposure.families.base import Family
from coexposure.families.events import Event, checked_event
from coexposure.families.logistic import LogisticFamily
from coexposure.families.matched import MatchedFamily
from coexposure.families.parts.further import require_column_names
from coexposure.families.probit import ProbitFamily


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
