"""The kinds of outcome, one file a family, and the list of them.

A family owns everything about its kind: see `base.Family`. Nothing outside this package asks which
family it has.
"""

from typing import Any

from coexposure.errors import InputError
from coexposure.families.base import Family
from coexposure.families.binary import Binary, BinaryFamily
from coexposure.families.count import Count, CountFamily
from coexposure.families.gaussian import GaussianFamily

FAMILIES: dict[str, type[Family]] = {
    family.name: family for family in (GaussianFamily, BinaryFamily, CountFamily)
}
# The public class that holds a family's own keywords. Each is the flag of the same name.
SETTINGS: dict[str, Any] = {BinaryFamily.name: Binary, CountFamily.name: Count}


def checked_family(keyword: object) -> Family:
    """The family that the keyword `family` means: a name, its settings, or a family itself."""
    if isinstance(keyword, Family):
        return keyword
    for settings in SETTINGS.values():
        if isinstance(keyword, settings):
            return keyword._family()
    name = "gaussian" if keyword is None else keyword.lower() if isinstance(keyword, str) else ""
    if name not in FAMILIES:
        names = ", ".join(f'"{name}"' for name in FAMILIES)
        raise InputError(
            f"family must be {names}, Binary(event=...) or Count(offset=...), not {keyword!r}. "
            "Time-to-event outcomes are not supported."
        )
    return FAMILIES[name]()
