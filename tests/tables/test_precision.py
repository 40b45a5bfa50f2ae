import numpy as np
import pandas as pd
import polars as pl
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

import coexposure as cx
from coexposure.tables.frames import read_pandas
from coexposure.tables.precision import as_recorded
from tests.expected import ROWS_LOST, expecting

ROWS = np.arange(60)
TRUE = pd.DataFrame(
    {
        "hba1c": np.tile([5.6, 5.7, 5.8], 20),
        "lead": (7 + ROWS) / 10,
        "bmi": np.where(ROWS < 5, 99.9, (200 + ROWS * 7 % 60) / 10),
    }
)
SINGLE = TRUE.astype("float32")
WIDENED = SINGLE.astype(float)
SOURCES = {
    "pandas": lambda path: SINGLE,
    "nullable": lambda path: SINGLE.astype("Float32"),
    "polars": lambda path: pl.from_pandas(SINGLE),
    "widened": lambda path: WIDENED,
    "dta": lambda path: SINGLE.to_stata(path, write_index=False) or path,
    "parquet": lambda path: SINGLE.to_parquet(path) or path,
    "rds": lambda path: rdata.write_rds(path, WIDENED) or path,
    "15 digits": lambda path: WIDENED.to_csv(path, index=False, float_format="%.15g") or path,
    "8 digits": lambda path: WIDENED.to_csv(path, index=False, float_format="%.8g") or path,
}


@pytest.mark.parametrize("source", SOURCES)
@expecting(ROWS_LOST, "the priors decide much")
def test_a_single_precision_value_lies_on_its_threshold(tmp_path, source):
    sample = cx.Study(
        SOURCES[source](tmp_path / "data"),
        outcome="hba1c",
        exposures="lead",
        covariates="bmi",
        family=cx.Binary(">=5.7"),
        where="lead<=6.3",
        na_values={"bmi": np.float32(99.9)},
        detection=cx.Detection({"lead": 1.4}),
    )._sample
    np.testing.assert_array_equal(sample.rows - 1, ROWS[5:57])
    np.testing.assert_array_equal(sample.y, ROWS[5:57] % 3 > 0)
    assert sample.incomplete.cells[0].rows.tolist() == [0, 1]
    assert sum("single precision" in note for note in sample.notes) == 1


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.integers(-999_999, 999_999), min_size=1), st.integers(0, 9))
def test_decimals_of_six_digits_come_back_from_either_precision(digits, places):
    true = np.array([5.7, *(float(f"{one}e-{places}") for one in digits)])
    for stored in (true, true.astype(np.float32).astype(float)):
        np.testing.assert_array_equal(as_recorded("x", stored)[0], true)


@pytest.mark.parametrize(
    "values",
    [
        np.random.default_rng(0).normal(size=5000),
        np.random.default_rng(0).normal(size=5000).round(7),
        np.arange(5000) / 256,
        1e9 + np.arange(50) / 7,
        1e6 + np.arange(50) / 4,
        np.array([123456792.0, np.inf, np.nan, 1e300]),
        np.arange(1, 50) * 5.3976e-79,
    ],
)
def test_other_numbers_are_left_as_they_are(values):
    found, notes = as_recorded("x", values)
    assert found is values
    assert not notes


@pytest.mark.parametrize("digits", [None, "%.17g", "%.3g"])
@expecting("have a weight of zero")
def test_the_zero_of_read_sas_is_zero(tmp_path, digits):
    data = TRUE.assign(lead=np.where(ROWS < 4, 5.397605346934028e-79, TRUE.lead))
    if digits:
        data.to_csv(data := tmp_path / "data.csv", index=False, float_format=digits)
    with pytest.raises(cx.InputError, match="4 values are zero"):
        cx.Study(data, outcome="bmi", exposures="lead", log="lead")
    sample = cx.Study(data, outcome="bmi", exposures="hba1c", survey=cx.Survey("lead"))._sample
    assert len(sample.y) == 56
    assert any("read as zero" in note for note in sample.notes)


@expecting("bmi is 99.9")
def test_the_gap_of_r_gives_no_warning_from_numpy():
    flag = (ROWS < 12).astype(float)
    flag.view(np.uint64)[-1] = 0x7FF00000000007A2
    detection = cx.Detection({"lead": 2}, {"lead": "flag"})
    study = cx.Study(TRUE.assign(flag=flag), outcome="bmi", exposures="lead", detection=detection)
    assert len(study._sample.incomplete.cells[0].rows) == 12


def test_a_large_number_keeps_a_fraction_that_single_precision_would_lose():
    table = read_pandas(pd.DataFrame({"income": [3069858.95]}))
    assert table.column("income").values.tolist() == [3069858.95]
