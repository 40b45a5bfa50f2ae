"""The signatures, the flags and the analysis file agree with the one spec of a study's keywords."""

import inspect
import re
from dataclasses import MISSING, fields

import pytest

import coexposure as cx
from coexposure.cli.options import LAYOUT
from coexposure.families import SETTINGS
from coexposure.study.keywords.spec import KEYWORDS, StudySpec
from coexposure.tables.sources import open_table

DEFAULTS = {one.name: one.default for one in fields(StudySpec)}
SCAN_ONLY = ("model", "sampling", "seed", "fdr", "debiased", "out", "executor", "progress")


def keywords_of(function):
    return {
        name: MISSING if one.default is one.empty else one.default
        for name, one in inspect.signature(function).parameters.items()
        if one.kind is one.KEYWORD_ONLY
    }


def test_study_takes_the_keywords_of_the_spec_with_its_defaults():
    assert keywords_of(cx.Study) == DEFAULTS


def test_scan_takes_them_too_with_outcomes_for_outcome():
    own = {name: value for name, value in keywords_of(cx.scan).items() if name not in SCAN_ONLY}
    own["outcome"] = own.pop("outcomes")
    assert own == DEFAULTS


@pytest.mark.parametrize("function", [open_table, cx.read_table])
def test_the_readers_take_the_reading_keywords(function):
    assert keywords_of(function) == {n: DEFAULTS[n] for n, one in KEYWORDS.items() if one.reading}


def test_the_docstring_of_study_describes_every_keyword():
    headings = re.findall(r"^([\w, ]+)\n    \S", inspect.getdoc(cx.Study), re.MULTILINE)
    assert set(", ".join(headings).split(", ")) == {"data", *DEFAULTS}


def test_the_flags_of_an_object_are_all_of_its_arguments():
    made = [keyword for keyword in KEYWORDS.values() if keyword.made_by]
    assert made
    for keyword in made:
        arguments = {flag.argument or name for name, flag in keyword.flags.items()}
        assert arguments == set(inspect.signature(getattr(cx, keyword.made_by)).parameters)


def test_every_keyword_of_a_family_has_a_flag():
    own = {one.name for settings in SETTINGS.values() for one in fields(settings)}
    assert {one.argument or key for key, one in KEYWORDS["family"].flags.items()} == {
        "family",
        *own,
    }


def test_the_analysis_file_keeps_the_released_keys_of_a_study():
    released = """join sheet na_values outcome exposures covariates categorical log log_shift where
    labels smooth family event offset cluster modifiers limits limit_flags flagged_holds censored
    missing imputation_column weights strata psu"""
    assert set(released.split()) <= set(LAYOUT["study"])
    assert len(set(LAYOUT["study"])) == sum(len(keyword.flags) for keyword in KEYWORDS.values())
