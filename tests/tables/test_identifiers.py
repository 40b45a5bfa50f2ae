import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import coexposure as cx
from coexposure.scans.outcomes import read_outcomes
from coexposure.study.keywords.spec import StudySpec
from coexposure.study.new_rows import encode_covariates
from coexposure.tables.sources import open_table

ROWS = np.arange(60)
BASE = pd.DataFrame({"y": np.sin(ROWS), "lead": 2 + np.cos(ROWS * ROWS)})
ROLES = {"outcome": "y", "exposures": "lead"}
IDENTIFIERS = [
    [f"{10 ** (k % 3)}E{k // 3}" for k in range(12)],
    [str(202001010000000000 + k) for k in range(12)],
    ["0" * (k % 2) + str(k // 2) for k in range(12)],
    [f"{case}{k}" for k in range(6) for case in ("aB", "Ab")],
]


@pytest.fixture
def csv(tmp_path):
    def write(cells):
        BASE.assign(g=np.resize(cells, 60)).to_csv(path := tmp_path / "a.csv", index=False)
        return path

    return write


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        (["250.0", "250.00", "250.1", "250.10"], ("250.0", "250.00", "250.1", "250.10")),
        (["42", "042", "7"], ("7", "042", "42")),
        (["1", "1.0", "2.0"], ("1", "2")),
        (["aa", "Aa", "AA"], ("AA", "Aa", "aa")),
        (["AA", "aa"], ("AA", "aa")),
        (["No", "no", "NO", "No", "Yes"], ("No", "Yes")),
    ],
)
def test_codes_are_told_apart_by_their_text_with_a_note(csv, cells, levels):
    sample = cx.Study(csv(cells), **ROLES, covariates="g", categorical="g")._sample
    assert sample.covariates[0].levels == levels
    assert any(note.startswith("In g, ") for note in sample.notes)


@pytest.mark.parametrize("cells", [["250.0", "250.00", "250.1"], ["AA", "Aa", "aa"]])
def test_such_a_code_can_be_selected_be_the_reference_and_be_predicted_for(csv, cells):
    keywords = {"covariates": "g", "categorical": {"g": cells[2]}, "where": f"g!={cells[0]}"}
    sample = cx.Study(csv(cells), **ROLES, **keywords)._sample
    assert (len(sample.y), sample.covariates[0].levels) == (40, (cells[2], cells[1]))
    sample = cx.Study(csv(cells), **ROLES, covariates="g", categorical="g")._sample
    assert encode_covariates(sample, csv(cells[1:2]))[0].tolist() == [1, 0]


def test_a_measurement_stays_numeric_however_it_is_written(csv):
    assert cx.read_table(csv(["1.5", "1.50", ".5", "1e-1"])).g[:4].tolist() == [1.5, 1.5, 0.5, 0.1]


@pytest.mark.parametrize("cells", IDENTIFIERS)
def test_identifiers_stay_distinct_in_a_study_a_frame_and_a_scan(csv, cells):
    path = csv(cells)
    assert cx.read_table(path).g[:12].tolist() == cells
    for data in (path, cx.read_table(path)):
        assert cx.Study(data, **ROLES, cluster="g")._sample.random_effects.count == 12
    assert len(cx.Study(path, **ROLES, where=f"g!={cells[3]}")._sample.y) == 55
    outcomes, _ = read_outcomes(open_table(path), StudySpec(**ROLES, cluster="g"))
    assert pickle.loads(pickle.dumps(outcomes)).sample(0).random_effects.count == 12


@pytest.mark.parametrize("cells", IDENTIFIERS)
@pytest.mark.parametrize("part", [slice(None), slice(3, 4)])
def test_identifiers_join_only_to_their_own(csv, cells, part):
    second = pd.DataFrame({"g": cells, "x": range(12)})[part]
    joined = cx.read_table(csv(cells), second, join="g")
    np.testing.assert_array_equal(
        joined.x, np.where(np.isin(ROWS % 12, second.x), ROWS % 12, np.nan)
    )


def test_long_integers_of_a_typed_source_keep_every_digit(tmp_path):
    frame = BASE.assign(g=202001010000000000 + ROWS % 12)
    frame.to_parquet(path := tmp_path / "a.parquet")
    for data in (frame, frame.astype({"g": "Int64"}), pl.from_pandas(frame), path):
        np.testing.assert_array_equal(
            cx.Study(data, **ROLES, cluster="g")._sample.random_effects.codes, ROWS % 12
        )
