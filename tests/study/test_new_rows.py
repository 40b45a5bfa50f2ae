import numpy as np
import pytest

from coexposure.errors import InputError
from coexposure.study.new_rows import encode_covariates, encode_inputs


@pytest.fixture
def sample(frame, sample_of):
    return sample_of(
        frame,
        covariates=["age", "race", "sex"],
        categorical={"race": 10},
        log=["lead", "age"],
        log_shift={"age": 1},
    )


@pytest.mark.parametrize("rows", [[4], [7, 2, 3]])
def test_the_studys_own_rows_encode_as_they_did(frame, sample, rows, tmp_path):
    new = frame.iloc[rows, ::-1].assign(sex=lambda data: data.sex.str.lower())
    new.to_csv(tmp_path / "new.csv", index=False)
    for data in (new, tmp_path / "new.csv"):
        np.testing.assert_allclose(encode_inputs(sample, data), sample.x[rows])
        np.testing.assert_allclose(encode_covariates(sample, data), sample.c[rows])


@pytest.mark.parametrize(
    ("encode", "column", "value", "message"),
    [
        (encode_inputs, "zinc", np.nan, "zinc has 1 gap.*row 3"),
        (encode_inputs, "lead", 0, "log of lead.*row 3"),
        (encode_covariates, "age", np.inf, "age: 1 value is infinite.*row 3"),
        (encode_covariates, "sex", None, "sex has 1 gap.*row 3"),
        (encode_covariates, "race", 4, "race is '4' in row 3, a category that the study did not"),
    ],
)
def test_a_bad_cell_is_named_by_column_and_row(frame, sample, encode, column, value, message):
    frame.loc[2, column] = value
    with pytest.raises(InputError, match=message):
        encode(sample, frame)


def test_an_absent_column_is_named(frame, sample):
    with pytest.raises(InputError, match="no column zinc"):
        encode_inputs(sample, frame[["lead"]])
