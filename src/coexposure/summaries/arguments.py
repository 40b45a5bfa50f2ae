"""Checks of what the summaries are asked for: quantiles, exposures and modifiers."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from coexposure.errors import InputError
from coexposure.model.checks import as_list
from coexposure.study.exposure_names import exposure_index, exposure_indices, require_disjoint
from coexposure.study.sample import Sample
from coexposure.tables.columns import find_level, level_text
from coexposure.tables.names import find_name, suggestion
from coexposure.words import listed

Quantiles = float | Iterable[float]

NO_MODIFIERS = "This study has no modifiers. Name them in modifiers (--modifiers), and fit again."


def quantile(name: str, value: Any) -> float:
    """The value as a float, if it is from 0 to 1."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(
            f"{name} takes quantiles from 0 to 1, such as 0.75 for the 75th percentile, "
            f"not {value!r}."
        )
    return float(value)


def quantile_list(name: str, values: Any) -> list[float]:
    """One quantile or several, as a list."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    if checked := [quantile(name, value) for value in (values if several else [values])]:
        return checked
    raise InputError(f"{name} is empty. Give at least one quantile, such as 0.5.")


def rising_pair(low: Any, high: Any) -> tuple[float, float]:
    """The two quantiles between which an exposure is moved."""
    pair = quantile("low", low), quantile("high", high)
    if pair[0] >= pair[1]:
        raise InputError(f"low must be below high, but they are {pair[0]:g} and {pair[1]:g}.")
    return pair


def modifier_index(sample: Sample, name: Any) -> int | None:
    """The modifier with this name, or failing that this label, unless an exposure has it too."""
    names = [modifier.variable.name for modifier in sample.modifiers]
    labels = [modifier.variable.label for modifier in sample.modifiers]
    if name in names:
        return names.index(name)
    if any(name in (exposure.name, exposure.label) for exposure in sample.exposures):
        return None
    if labels.count(name) == 1:
        return labels.index(name)
    found = find_name(str(name), names)
    return None if found is None else names.index(found)


def one_modifier(sample: Sample, name: Any) -> int:
    """The modifier that the keyword `modifier` names. One that the study lacks is refused."""
    if not isinstance(name, str):
        raise InputError(
            f"modifier takes one modifier's name, or False for the average alone, not {name!r}."
        )
    if not sample.modifiers:
        raise InputError(NO_MODIFIERS)
    if (k := modifier_index(sample, name)) is None:
        names = [other.variable.name for other in sample.modifiers]
        raise InputError(
            f"{name} is not a modifier of this study. {suggestion(name, names, 'modifiers')}"
        )
    return k


def one_exposure(sample: Sample, name: str) -> int:
    """The exposure with this name or label."""
    _refuse_modifier(sample, name)
    return exposure_index(sample, name)


def _matching(sample: Sample, entry: str, purpose: str) -> list[int]:
    _refuse_modifier(sample, entry)
    return exposure_indices(sample, entry, purpose)


def _refuse_modifier(sample: Sample, name: str) -> None:
    if modifier_index(sample, name) is not None:
        raise InputError(
            f"{name} is a modifier, not an exposure, so no effect moves it. The effects of "
            f"exposures come at each of its levels (modifier={name!r}), and its own effect is in "
            "covariate_effects."
        )


def chosen_exposures(sample: Sample, entries: Any, purpose: str) -> list[int]:
    """The exposures that names, labels or patterns mean, each once, in the order given."""
    found = [j for entry in as_list(entries) for j in _matching(sample, entry, purpose)]
    if not found:
        raise InputError(f"No exposure is {purpose}. Name at least one.")
    return list(dict.fromkeys(found))


def chosen_groups(sample: Sample, groups: Any, disjoint: str = "") -> dict[str, list[int]]:
    """Each group's exposures. `disjoint` is the reason, if none may be in two groups."""
    if not isinstance(groups, Mapping) or not groups:
        raise InputError(
            "groups must map each group's name to its exposures, as in "
            "{'metals': ['Lead', 'Cadmium'], 'PCBs': 'PCB*'}."
        )
    chosen = {
        str(group): chosen_exposures(sample, entries, f"in the group {group}")
        for group, entries in groups.items()
    }
    if disjoint:
        require_disjoint(sample, chosen, disjoint)
    return chosen


def level_code(sample: Sample, exposure: int, value: Any) -> int | None:
    """The level of a categorical exposure that has this name, or this code in `level_labels`."""
    variable = sample.exposures[exposure]
    found = find_level(value, variable.levels)
    labels = sample.recipe.level_labels.get(variable.name, {})
    if found is None and (code := find_level(value, list(labels))) is not None:
        return find_level(list(labels.values())[code], variable.levels)
    return found


def required_level(sample: Sample, exposure: int, value: Any) -> int:
    """The code of a categorical exposure's level. One that it does not have is refused."""
    if (code := level_code(sample, exposure, value)) is None:
        variable, text = sample.exposures[exposure], level_text(value)
        raise InputError(
            f"{variable.name} has no category {text!r}. "
            f"{suggestion(text, variable.levels, 'categories')}"
        )
    return code


def moving_exposures(sample: Sample, entries: Any, purpose: str) -> list[int]:
    """The exposures of an overall effect, of which at least one must move."""
    chosen = chosen_exposures(sample, entries, purpose)
    if all(sample.exposures[j].is_unordered for j in chosen):
        raise InputError(
            "An overall effect holds unordered categories still, so it would move nothing of "
            f"{listed(sample.exposures[j].name for j in chosen)}. Read single_effects, or give "
            "the levels an order with ordered (--ordered)."
        )
    return chosen


def numeric_pair(sample: Sample, first: str, second: str) -> tuple[int, int]:
    """The two exposures of a surface."""
    pair = two_exposures(sample, first, second, "A surface")
    if names := [sample.exposures[j].name for j in pair if sample.exposures[j].levels]:
        raise InputError(
            f"A surface needs two numeric exposures, and {names[0]} is categorical. Ask for the "
            "curve of one by the other instead (--curve-by)."
        )
    return pair


def two_exposures(sample: Sample, first: str, second: str, purpose: str) -> tuple[int, int]:
    """The places of two exposures, which must differ."""
    a, b = one_exposure(sample, first), one_exposure(sample, second)
    if a == b:
        raise InputError(
            f"{purpose} needs two different exposures, and was given "
            f"{sample.exposures[a].name} twice."
        )
    return a, b


def exposure_names(sample: Sample, entries: Any, purpose: str = "named") -> list[str]:
    """The exposures' own names, for labels and patterns."""
    return [sample.exposures[j].name for j in chosen_exposures(sample, entries, purpose)]
