"""An outcome that names one of R's `Surv` columns, which a table holds as its parts."""

from collections.abc import Sequence

from coexposure.errors import InputError
from coexposure.families.base import Family
from coexposure.families.cox import SurvivalFamily
from coexposure.families.gaussian import GaussianFamily
from coexposure.families.settings import Survival
from coexposure.tables.names import find_name


def surv_outcome(outcome: str, family: Family, names: Sequence[str]) -> tuple[str, Family]:
    """The column of the event and the family with its times. Any other outcome stays as it is."""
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
