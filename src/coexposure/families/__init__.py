"""The kinds of outcome, one file a family, and the list of them.

A family owns everything about its kind: see `base.Family`. Nothing outside this package asks which
family it has.
"""

from typing import Any

from coexposure.errors import InputError
from coexposure.families.base import Family
from coexposure.families.conditional_poisson import ConditionalPoissonFamily
from coexposure.families.cox import SurvivalFamily
from coexposure.families.gaussian import GaussianFamily
from coexposure.families.logistic import LogisticFamily
from coexposure.families.matched import MatchedFamily
from coexposure.families.negative_binomial import CountFamily
from coexposure.families.ordinal import OrdinalFamily
from coexposure.families.probit import ProbitFamily
from coexposure.families.settings import Binary, Count, Ordinal, Survival

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        GaussianFamily,
        ProbitFamily,
        CountFamily,
        LogisticFamily,
        MatchedFamily,
        OrdinalFamily,
        SurvivalFamily,
        ConditionalPoissonFamily,
    )
}
# The public class that holds a family's own keywords, each of which has a flag.
SETTINGS: dict[str, Any] = {
    ProbitFamily.name: Binary,
    CountFamily.name: Count,
    OrdinalFamily.name: Ordinal,
    SurvivalFamily.name: Survival,
}


def checked_family(keyword: object) -> Family:
    """The family that the keyword `family` means: a name, its settings, or a family itself."""
    if isinstance(keyword, Family):
        return keyword
    for settings in SETTINGS.values():
        if isinstance(keyword, settings):
            return keyword._family()
    name = "gaussian" if keyword is None else keyword.lower() if isinstance(keyword, str) else ""
    if name not in FAMILIES:
        raise InputError(
            'family must be "gaussian", "binary", "count", "ordinal", Binary(...), Count(...), '
            f"Ordinal(...) or Survival(time=...), not {keyword!r}. An outcome of unordered levels "
            "is not supported: compare two of them, with where and Binary(event=...)."
        )
    # A family's own defaults are those of saved fits, and a new fit takes Efron's ties.
    return Survival()._family() if name == SurvivalFamily.name else FAMILIES[name]()
