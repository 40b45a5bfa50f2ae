import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coexposure import InputError, Study, read_table
from coexposure.tables.sources import open_table
from tests.expected import ROWS_LOST, expecting


@pytest.fixture
def files(tmp_path):
    def write(*contents):
        paths = [tmp_path / f"{name}.csv" for name in "abc"[: len(contents)]]
        for path, content in zip(paths, contents, strict=True):
            path.write_text(content)
        return paths

    return write


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    left=st.lists(st.none() | st.integers(0, 9), max_size=12),
    right=st.lists(st.integers(1, 9), unique=True),
    text=st.booleans(),
)
def test_a_join_is_a_lookup_of_each_row_of_the_first_table(left, right, text):
    left, right = [0, *left], [0, *right, None, None]
    first = pd.DataFrame({"id": [f"p{key}" if text and key is not None else key for key in left]})
    second = pd.DataFrame({"ID": [f"P{key}" if text and key is not None else key for key in right]})
    table = open_table([first, second.assign(x=range(len(right)))], join="id")
    expected = [right.index(key) if key is not None and key in right else np.nan for key in left]
    np.testing.assert_array_equal(table.column("x").values, expected)


def test_the_rows_that_matched_are_counted(files):
    table = open_table(files("id,y\n1,1\n1,2\n2,3\n", "id,x\nx9,5\n001,6\n"), join="id")
    assert table.notes[0] == (
        "Joined b.csv by id: 2 of the 3 rows of a.csv matched; 1 row of b.csv matched none."
    )


def test_several_columns_or_the_row_names_can_be_the_key(files):
    paths = files("id,visit\n1,1\n1,2\n2,1\n", "id,visit,x\n2,1,7\n1,2,8\n")
    np.testing.assert_array_equal(read_table(*paths, join=["id", "visit"]).x, [np.nan, 8, 7])
    paths = files('"",y\np,1\nq,2\n', '"",x\nq,7\np,8\n')
    assert read_table(*paths, join="row.names").x.tolist() == [8, 7]


@pytest.mark.parametrize(
    ("second", "join", "message"),
    [
        ("id,x\n1,5\n2,5\n1,6\n", "id", "In b.csv, id is 1 in more than one row .*row 1.*row 3"),
        ("id,x\n7,5\n", "id", "No row of b.csv has the same id"),
        ("idd,x\n1,5\n", "id", "no column id .*b.csv.*Did you mean idd"),
        ("id,x\n1,5\n", None, "need a key.*They all have id"),
        ("id,x\n9.0072E+15,5\n", "id", "too long"),
        ("id,x\n1,5\n2,lost\n", "id", r"b.csv: x holds numbers, but 'lost' \(row 2"),
    ],
)
def test_a_join_that_would_be_a_guess_is_refused(files, second, join, message):
    with pytest.raises(InputError, match=message):
        open_table(files("id,y\n1,1\n2,2\n", second), join=join).numbers("x", "an exposure")


@pytest.mark.parametrize(
    ("first", "second", "agree"),
    [
        ([1.23456, 20.5], [1.23, 20.5], True),
        ([0.00123456, 20.512], [0.00123, 20.5], True),
        ([0.1, 1 / 3], np.float32([0.1, 1 / 3]), True),
        (["Male", "Female"], ["MALE", "female"], True),
        ([1.25, 1.5], [1.25, 1.54], False),
        ([100, 200], [101, 200], False),
        ([20010101, 20010102], [20010101, 20010103], False),
        ([0, 0], [0.01, 0.3], False),
        (["Male", "Female"], ["Male", "Male"], False),
    ],
)
@expecting("much the same columns")
def test_a_column_in_two_files_merges_only_if_they_agree_to_rounding(first, second, agree):
    frames = [pd.DataFrame({"id": [1, 2], "x": values}) for values in (first, second)]
    table = open_table(frames, join="id")
    if agree:
        assert read_table(*frames, join="id").x.tolist() == first
    else:
        assert list(read_table(*frames, join="id")) == ["id", "x", "x"]
        with pytest.raises(InputError, match=r"x is in both .* differ in"):
            table.column("x")


def test_a_gap_in_a_shared_column_is_filled_with_a_note(files):
    column = open_table(files("id,x\n1,\n2,4\n", "id,x\n1,3\n2,\n"), join="id").column("x")
    assert column.values.tolist() == [3, 4]
    assert "1 gap filled from b.csv" in column.notes[0]


def test_a_frame_from_read_table_keeps_limits_and_doubts(files):
    (path,) = files("a;b;c\n1.234;<0.05;1\n2.000;3;2\n")
    frame = read_table(path)
    assert frame.b.tolist() == ["<0.05", "3"]
    for name, message in [("a", "ambiguous"), ("b", "a limit and not a value")]:
        with pytest.raises(InputError, match=message):
            open_table(frame).numbers(name, "an exposure")


@pytest.mark.slow
@expecting(ROWS_LOST, "only as given")
def test_nhanes_joins_to_the_published_regression_from_paths_and_from_a_frame(shared):
    paths = [shared / "data" / f"{name}_J.xpt" for name in ("DEMO", "PBCD", "BIOPRO")]
    metals = ["LBXBPB", "LBXBCD", "LBXTHG", "LBXBSE", "LBXBMN"]
    roles = {
        "outcome": "LBXSUA",
        "exposures": metals,
        "log": metals,
        "covariates": ["RIDAGEYR", "RIAGENDR", "RIDRETH3"],
        "categorical": ["RIAGENDR", "RIDRETH3"],
        "where": "RIDAGEYR>=20",
    }
    study = Study(paths, join="SEQN", **roles)
    assert len(study._sample.y) == 4909
    together = study.regressions()["linear"].iloc[5:]
    np.testing.assert_allclose(
        together.estimate, [0.1021, -0.1369, 0.0214, 0.2572, 0.0087], atol=5e-5
    )
    np.testing.assert_allclose(together.se, [0.0329, 0.0251, 0.0203, 0.1462, 0.0607], atol=5e-5)
    again = Study(read_table(*paths, join="SEQN"), **roles)
    assert repr(again) == repr(study)
    for name in ("y", "x", "c", "rows"):
        np.testing.assert_array_equal(getattr(again._sample, name), getattr(study._sample, name))


def test_the_telomere_files_agree_on_the_exposures_that_they_share(shared):
    paths = [shared / "data" / name for name in ("studypop.csv", "studypop_lod.sas7bdat")]
    frame = read_table(*paths, join="SEQN")
    assert frame.columns.is_unique
    assert frame.columns.str.fullmatch("LBX.*LA").sum() == 34
