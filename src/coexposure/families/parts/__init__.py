"""The parts of a family, one file each. Their defaults suit independent rows of one column."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import numpy as np

# By name: numbers, or draws that broadcast against η. With clusters, `cluster_sd` is among them.
Parameters = Mapping[str, Any]
Random = np.random.Generator
P = TypeVar("P", bound="FamilyPart")


class FamilyPart:
    """One job of a family, whose fields it reads through `family`.

    What has no default is handed to the family's own method of that name, so a plain family need
    not have a class for any part.
    """

    def __init__(self, family: Any) -> None:
        self.family = family


def part(kind: Callable[[Any], P]) -> P:
    """The property through which a family offers a part of this class."""
    return cast(P, property(kind))
