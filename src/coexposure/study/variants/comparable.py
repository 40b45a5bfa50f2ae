"""What a variant measures otherwise than the main analysis does, although under the same name."""

import re
from collections.abc import Sequence

from coexposure.families.risk_sets import EXIT
from coexposure.study.reading.roles import Roles
from coexposure.study.sample import Sample


def _definition(owner: Sample | Roles, name: str | None) -> tuple[object, ...]:
    """A column's name, and the steps by which it is derived."""
    sources = owner.recipe.ancestors({name} if name else set())
    return name, *(step.expression for step in owner.recipe.derived if step.name in sources)


def correction(owner: Sample | Roles) -> tuple[object, ...] | None:
    """All that a correction for dilution does to one concentration."""
    if (dilution := owner.dilution) is None:
        return None
    return _definition(owner, dilution.by.name), dilution.method, dilution.gravity


def rescaled(base: Sample, own: Sample) -> tuple[str, ...]:
    """The exposures whose values are not the main analysis's, or that it does not have."""

    def units(sample: Sample) -> dict[str, object]:
        found: dict[str, object] = {}
        for one in sample.exposures:
            dilution = sample.dilution
            is_divided = dilution and dilution.method != "covariate" and one.name in dilution.labels
            divisor = correction(sample) if is_divided else None
            found[one.name] = _definition(sample, one.name), bool(one.levels), divisor
        return found

    theirs = units(base)
    return tuple(name for name, kind in units(own).items() if theirs.get(name) != kind)


def redefines_outcome(base: Sample, own: Sample) -> bool:
    """Whether an outcome with the main one's label is another column, or is coded otherwise."""
    first, second = (
        (_definition(one, one.outcome.name), one.outcome.shift, one.family.levels)
        for one in (base, own)
    )
    labels = {one.family.words.label(one.outcome) for one in (base, own)}
    return len(labels) == 1 and first != second


def has_own_clock(base: Sample, own: Sample) -> bool:
    """Whether a horizon would be another time in the variant."""

    def clock(sample: Sample) -> list[object]:
        names = sample.family.further.names
        columns = [_definition(sample, names.get(key)) for key in ("time", "start")]
        return [*columns, sample.family.words.time_unit]

    return clock(base) != clock(own)


def time_lasted(own: Sample, conditions: Sequence[str]) -> float:
    """The shortest follow-up, if conditions on its length chose the rows, and otherwise zero."""
    if (time := own.family.further.names.get("time")) is None:
        return 0.0
    timed = [time, *(s.name for s in own.recipe.derived if time in own.recipe.ancestors({s.name}))]
    pattern = re.compile("|".join(rf"(?<!\w){re.escape(name)}(?!\w)" for name in timed), re.I)
    return float(own.y[:, EXIT].min()) if any(map(pattern.search, conditions)) else 0.0
