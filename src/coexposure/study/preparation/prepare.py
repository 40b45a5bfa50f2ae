"""Carry out a study's `derive` and `level_labels`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coexposure.errors import InputError
from coexposure.study.incomplete.detection import Detection
from coexposure.study.incomplete.reported import substitution_rule
from coexposure.study.preparation.derive import Derived, with_derived
from coexposure.study.preparation.level_labels import with_level_labels
from coexposure.study.preparation.recipe import Recipe
from coexposure.study.roles.selection import meet_conditions
from coexposure.study.spec import StudySpec
from coexposure.tables.columns import level_text
from coexposure.tables.names import find_name, match_names
from coexposure.tables.table import Table


def prepared(table: Table, spec: StudySpec) -> tuple[Table, Recipe]:
    """The table whose columns get roles, and how to make it again from new rows."""
    expressions, given = spec.derive or {}, spec.level_labels or {}
    names = [*table.names, *expressions]
    labels = _by_column(given, names, "level_labels")
    divisor, limits, marks = None, {}, tuple[str, ...]()
    if expressions and isinstance(detection := spec.detection, Detection):
        divisor, marks = substitution_rule(detection.method).divisor, tuple(detection.marks or ())
        limits = {
            name: limit if isinstance(limit, str) else float(level_text(limit))
            for name, limit in _by_column(detection.limits or {}, names, "limits").items()
        }
    derived = []
    for name, expression in expressions.items():
        in_use = cache(partial(_selected, with_level_labels(table, labels, strict=True), spec))
        asked = Derived(name, expression, divisor, limits=limits, marks=marks)
        table, done = with_derived(table, asked, in_use)
        derived.append(done)
    return with_level_labels(table, labels, strict=True), Recipe(labels, tuple(derived))


def _by_column(given: Mapping[str, Any], names: Sequence[str], keyword: str) -> dict[str, Any]:
    """A value for each column meant. A name overrides a pattern."""
    entries = sorted(given, key=lambda entry: find_name(str(entry), names) is not None)
    return {
        name: given[entry]
        for entry in entries
        for name in match_names(str(entry), names, f"given in {keyword}")
    }


def _selected(table: Table, spec: StudySpec) -> NDArray[np.bool_]:
    """The rows that meet those of the conditions whose columns exist so far."""
    rows = np.ones(table.rows, dtype=bool)
    for condition in spec.where:
        with suppress(InputError):  # If it is at fault, the study will say so.
            rows = meet_conditions(table, [condition], spec.categorical, rows, rows)[0]
    return rows
