"""Carry out a study's `derive`, `level_labels` and `lags`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from coexposure.designs.incomplete import substitution_rule
from coexposure.designs.survey_columns import Survey
from coexposure.designs.weights import read_frequencies
from coexposure.errors import InputError
from coexposure.families import checked_family
from coexposure.model.checks import as_list
from coexposure.study.keywords.detection import Detection
from coexposure.study.keywords.spec import StudySpec
from coexposure.study.preparation.conditions import Filter, row_filter
from coexposure.study.preparation.derive import Derived, with_derived
from coexposure.study.preparation.expressions import parse
from coexposure.study.preparation.hidden_codes import Use, hidden_code_warnings
from coexposure.study.preparation.lags import times_of, with_period_means
from coexposure.study.preparation.level_labels import with_level_labels
from coexposure.study.preparation.recipe import Recipe
from coexposure.tables.columns import level_text
from coexposure.tables.names import find_name, match_names
from coexposure.tables.notation import Mask
from coexposure.tables.table import Table

MAX_DERIVED = 2_000


def prepared(table: Table, spec: StudySpec) -> tuple[Table, Recipe]:
    """The table whose columns get roles, and how to make it again from new rows."""
    expressions, given = spec.derive or {}, spec.level_labels or {}
    if len(expressions) > MAX_DERIVED:
        raise InputError(
            f"derive (--derive) makes {len(expressions):,} columns, and the limit is "
            f"{MAX_DERIVED:,}. Join several steps in one expression, or add them to the data."
        )
    names = [*table.names, *expressions]
    labels, known = _by_column(given, names, "level_labels"), [*names, *(spec.lags or ())]
    divisor, limits, marks = None, {}, tuple[str, ...]()
    if expressions and isinstance(detection := spec.detection, Detection):
        divisor, marks = substitution_rule(detection.method).divisor, tuple(detection.marks or ())
        limits = {
            name: limit if isinstance(limit, str) else float(level_text(limit))
            for name, limit in _by_column(detection.limits or {}, known, "limits").items()
        }
    derived, merges = [], {}
    for name, expression in expressions.items():
        in_use = cache(partial(_selected, with_level_labels(table, labels, strict=True), spec))
        asked = Derived(name, expression, divisor, limits=limits, marks=marks)
        table, done, merges[name] = with_derived(table, asked, in_use)
        derived.append(done)
    labelled = with_level_labels(table, labels, strict=True)
    labelled, lags = with_period_means(labelled, times_of(table.names, spec))
    recipe = Recipe(labels, tuple(derived), lags)
    # Weights, times and identifiers that are merged rightly differ in size.
    design = [*checked_family(spec.family).further.names.values(), spec.cluster]
    design += vars(spec.survey).values() if isinstance(spec.survey, Survey) else []
    exempt = recipe.ancestors(_matched(design, names))
    warnings = [text for name, own in merges.items() if name not in exempt for text in own]
    if derived or spec.where:
        with suppress(InputError):  # If the frequencies are at fault, the study will say so.
            warnings += _warnings(labelled, spec, recipe)
    return replace(labelled, warnings=(*labelled.warnings, *dict.fromkeys(warnings))), recipe


def _warnings(table: Table, spec: StudySpec, recipe: Recipe) -> Iterator[str]:
    """Warnings about the conditions, and about codes in the columns that have no role."""
    frequency = find_name(spec.frequency, table.names) if spec.frequency else None
    people = read_frequencies(table, frequency, np.ones(table.rows, dtype=bool))
    filters = _filters(table, spec)
    rows = np.all([people > 0, *(one.meet for one in filters.values())], axis=0)
    uses = [Use(f"the condition {text}", one.nodes, rows) for text, one in filters.items()]
    for one in recipe.derived:
        counts = rows & ~table.column(one.name).gaps
        uses.append(Use(f"the expression of {one.name}", parse(one.expression), counts))
    named = [*as_list(spec.outcome), *spec.exposures, *spec.covariates, *spec.mediators]
    with_roles = _matched(named, table.names)
    yield from (doubt for one in filters.values() for doubt in one.doubts)
    yield from hidden_code_warnings(table, uses, recipe, with_roles, people)


def _matched(entries: Iterable[str | None], names: Sequence[str]) -> set[str]:
    """The columns that names and patterns mean. The study reports one that means none."""
    found: set[str] = set()
    for entry in filter(None, entries):
        with suppress(InputError):
            found.update(match_names(str(entry), names, ""))
    return found


def _filters(table: Table, spec: StudySpec) -> dict[str, Filter]:
    """The filter of each condition whose columns exist so far."""
    filters, none = {}, np.zeros(table.rows, dtype=bool)
    for condition in spec.where:
        with suppress(InputError):  # If it is at fault, the study will say so.
            filters[condition] = row_filter(table, condition, spec.categorical, none)
    return filters


def _by_column(given: Mapping[str, Any], names: Sequence[str], keyword: str) -> dict[str, Any]:
    """A keyword's value for each column that it names. A name overrides a pattern."""
    entries = sorted(given, key=lambda entry: find_name(str(entry), names) is not None)
    return {
        name: given[entry]
        for entry in entries
        for name in match_names(str(entry), names, f"given in {keyword}")
    }


def _selected(table: Table, spec: StudySpec) -> Mask:
    met = (one.meet for one in _filters(table, spec).values())
    return np.all([np.ones(table.rows, dtype=bool), *met], axis=0)
