"""The library's side of the R package. The tests in r/tests, which need R, try the two together."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.r_bridge.console import attempt, in_words_of_r
from coexposure.r_bridge.values import from_r, to_r


def test_the_r_package_has_the_librarys_version():
    description = (Path(__file__).parents[2] / "r" / "DESCRIPTION").read_text(encoding="utf-8")
    assert re.findall("^Version: (.*)", description, re.MULTILINE) == [cx.__version__]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Give it as date (--date).", "Give it as date."),
        ("Give common_rows=False (--no-common-rows).", "Give common_rows = FALSE."),
        ("Give family=Survival(time='COLUMN').", "Give time='COLUMN'."),
        (
            "Map them, as in {'a': ['b', 'c']}, not 3.",
            "Map them, as in list('a' = c('b', 'c')), not 3.",
        ),
        ("The event is that [ill] is True.", "The event is that [ill] is True."),
    ],
)
def test_a_message_is_put_in_the_words_of_r(text, expected):
    assert in_words_of_r(text) == expected


def test_whole_numbers_and_named_lists_become_pythons():
    given = {"keys": ["", "site"], "values": ["sex", [2.0, 0.5]]}
    assert repr(from_r(given)) == "{'sex': None, 'site': [2, 0.5]}"


def test_each_column_of_a_table_has_one_of_rs_types():
    columns = {"a": [True, None], "b": [1.5, None], "c": ["low", 2.5], "d": [None, None]}
    table = pd.DataFrame(columns, dtype=object).assign(e=[1, 2], f=[1, 2**40])
    found = to_r(table)["columns"]
    kinds = ["logical", "double", "text", "text", "integer", "double"]
    assert [one["kind"] for one in found] == kinds
    assert found[2]["levels"] == ["low", "2.5"]
    np.testing.assert_array_equal(found[0]["values"], [1, np.nan])


def test_an_error_is_returned_and_not_raised(tmp_path):
    reply = attempt("load", [str(tmp_path / "absent.nc")], print)
    assert reply["error"]["kind"] == "input_error"
    assert reply["error"]["text"].startswith("Cannot open")
