import numpy as np
import pandas as pd
import polars as pl
import pytest

from coexposure.errors import DataWarning, InputError
from coexposure.studies import Study
from coexposure.study.covariates import CovariateColumn
from coexposure.study.exposure_names import exposure_index


@pytest.mark.parametrize("source", ["pandas", "polars", "file"])
def test_columns_are_logged_and_encoded_from_any_source(frame, sample_of, source, tmp_path):
    frame.to_csv(tmp_path / "data.csv", sep=";", decimal=",")
    sample = sample_of(
        {"pandas": frame, "polars": pl.from_pandas(frame), "file": tmp_path / "data.csv"}[source],
        covariates=["AGE", "race", "sex"],
        categorical={"race": 3.0},
        log="lead",
        log_shift={"lead": 1},
        labels={"lead": "Lead [ug/dl]"},
    )
    np.testing.assert_array_equal(sample.y, frame.y)
    np.testing.assert_allclose(sample.x, np.c_[np.log(frame.lead + 1), frame.zinc])
    expected = np.c_[frame.age, frame.race == 2, frame.race == 10, frame.sex == "M"]
    np.testing.assert_array_equal(sample.c, expected)
    assert sample.x.flags.f_contiguous
    assert sample.covariate_columns[:2] == (
        CovariateColumn("age"),
        CovariateColumn("race", "2", "3"),
    )
    np.testing.assert_allclose(sample.exposures[0].to_user(sample.x[:, 0]), frame.lead)
    assert exposure_index(sample, "Lead [ug/dl]") == 0
    with pytest.raises(InputError, match="Did you mean zinc"):
        exposure_index(sample, "zink")


def test_the_study_shares_no_memory_with_the_users_frame(frame, sample_of):
    assert not np.shares_memory(sample_of(frame).y, frame.y.to_numpy())


def test_a_name_that_is_a_column_is_never_a_pattern(frame, sample_of):
    frame = frame.rename(columns={"lead": "x[1]", "zinc": "x1"})
    assert [one.name for one in sample_of(frame, exposures="x[1]").exposures] == ["x[1]"]
    sample = sample_of(frame, exposures=["x1", "x*"])
    assert [one.name for one in sample.exposures] == ["x1", "x[1]"]
    assert sample.notes == ("In exposures, x* matches 2 columns: x[1], x1.",)


def test_rows_are_selected_and_every_lost_row_is_counted(frame, sample_of):
    frame.loc[[20, 21], "lead"] = np.nan
    frame.loc[[0, 21], "y"] = np.nan
    frame.loc[30, "age"] = np.nan
    frame.loc[40, "sex"] = None
    with pytest.warns(DataWarning, match=r"Using 47 of 60 rows.* lead \(2\) and y \(1\)"):
        sample = sample_of(frame, where=["age >= 10"])
    assert [(s.kind, s.dropped, s.remaining, s.gaps) for s in sample.exclusions.steps] == [
        ("where", 11, 49, 1),
        ("gaps", 2, 47, 2),
    ]
    assert set(range(1, 61)) - set(sample.rows) == {*range(1, 11), 21, 22, 31}
    complete = frame.fillna({"y": 0, "lead": 1})
    assert 41 in sample_of(complete, where="sex != 'm'").rows
    assert 41 not in sample_of(complete, where="sex==M").rows
    assert 31 in sample_of(complete, where="age!=3").rows


def test_a_level_that_only_excluded_rows_have_is_not_a_level(frame, sample_of):
    sample = sample_of(frame, covariates="race", categorical="race", where="race!=2")
    assert sample.covariates[0].levels == ("3", "10")


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-110, 0), (1e110, 0), (1, 1e9)])
def test_the_redundant_covariate_is_named_in_any_units(frame, sample_of, scale, shift):
    frame["sum"] = (frame.age + 0.3 * frame.race) * scale + shift
    frame["close"] = (frame.age + 0.01 * np.sin(frame.age)) * scale + shift
    with pytest.warns(DataWarning, match="covariate sum is redundant.* with age and race"):
        sample = sample_of(frame, covariates=["age", "race", "sum", "close"])
    assert [one.variable.name for one in sample.covariates] == ["age", "race", "close"]
    np.testing.assert_array_equal(sample.c, frame[["age", "race", "close"]])


def test_only_the_redundant_category_is_left_out(frame, sample_of):
    frame["other"] = frame.race == 10
    with pytest.warns(DataWarning, match=r"race \(category 10\) is redundant.* with other"):
        sample = sample_of(frame, covariates=["other", "race"], categorical="race")
    assert [column.category for column in sample.covariate_columns] == ["True", "3"]


def test_an_exposure_that_the_covariates_determine_gets_a_warning(frame, sample_of):
    with pytest.warns(DataWarning, match="determine the exposure lead"):
        sample_of(frame.assign(ln=np.log(frame.lead)), covariates=["age", "ln"], log="lead")


@pytest.mark.parametrize("exposures", [1, 65])
def test_one_exposure_or_many_on_few_rows_need_no_covariates(sample_of, exposures):
    data = pd.DataFrame(np.random.default_rng(2).normal(size=(100, exposures + 1)))
    sample = sample_of(data.add_prefix("x").rename(columns={"x0": "y"}), exposures="x*")
    assert (sample.x.shape, sample.c.shape) == ((100, exposures), (100, 0))


def test_binary_tied_and_skewed_exposures_pass_without_a_warning(frame, sample_of):
    frame = frame.assign(lead=frame.age > 50, zinc=frame.zinc.clip(frame.zinc.quantile(0.7)))
    assert sample_of(frame).warnings == ()


def with_cell(column, value):
    return lambda frame: frame.assign(
        **{column: [value if row == 30 else cell for row, cell in enumerate(frame[column])]}
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(zinc=f.zinc.mask(f.age > 50, -999)), "zinc is -999 in 9 rows"),
        (with_cell("zinc", 1e5), r"zinc has 1 value far from the rest \(first in row 31"),
        (with_cell("y", -1e5), "y has 1 value far from the rest.*reaching -100000"),
    ],
)
def test_suspicious_values_get_a_warning_and_stay(frame, sample_of, change, message):
    with pytest.warns(DataWarning, match=message):
        sample = sample_of(change(frame))
    np.testing.assert_array_equal(np.c_[sample.y, sample.x], change(frame)[["y", "lead", "zinc"]])


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        (None, {"exposures": ["leed"]}, "no column leed.*Did you mean lead"),
        (None, {"exposures": "lead,zinc"}, "as a list"),
        (None, {"exposures": "LBX*"}, r"No column matches LBX\*"),
        (None, {"exposures": []}, "at least one exposure"),
        (None, {"outcome": ["y", "age"]}, "one outcome"),
        (None, {"covariates": "lead"}, "lead is in both exposures and covariates"),
        (None, {"exposures": "*"}, r"y is in both outcome and exposures \(through \*\)"),
        (None, {"exposures": "sex", "log": "sex"}, "sex holds text.*in log must be numeric"),
        (None, {"categorical": "lead"}, "exposure lead has 60 categories"),
        (None, {"log": "age"}, "age is in log, but"),
        (None, {"log_shift": {"lead": 1}}, "not among the columns in log"),
        (None, {"log": "lead", "log_shift": {"lead": "a"}}, "must be a number"),
        (None, {"log": "lead", "log_shift": 1}, "must map columns"),
        (None, {"covariates": "race", "categorical": "race", "log": "race"}, "race cannot be"),
        (None, {"covariates": "sex", "categorical": {"sex": "W"}}, "'W' is not among.* F and M"),
        (None, {"covariates": "age", "categorical": "age"}, "age has 60 categories"),
        (None, {"labels": {"lead": "zinc"}}, "both be shown as"),
        (None, {"where": "age"}, "Cannot read the condition"),
        (None, {"where": "age>10,5"}, "is not a number"),
        (None, {"where": "sex==W"}, "sex has no category 'W'"),
        (None, {"where": "sex>F"}, "must be numeric"),
        (None, {"where": "age>99"}, "No row is left after the condition age>99"),
        (None, {"where": "age<5"}, "Too few rows: 5 of 60"),
        (None, {"where": "age<11", "covariates": ["age", "sex"]}, "needs at least 12"),
        (None, {"where": "sex==F", "covariates": "sex"}, "sex is constant"),
        (lambda f: f.assign(zinc=0.1), {}, "zinc is constant"),
        (lambda f: f.assign(y=1), {}, "y is constant"),
        (lambda f: f.assign(age=(f.age + 0.1) / (f.age + 0.1)), {"covariates": "age"}, "constant"),
        (lambda f: f.assign(zinc=np.nan), {}, "zinc has a gap in every row"),
        (lambda f: f.assign(age=3 * f.y + 1), {"covariates": "age"}, "determine the outcome y"),
        (lambda f: f.iloc[:0], {}, "no rows"),
        (with_cell("lead", 0), {"log": "lead", "where": "age>5"}, "log of lead: 1 value.*row 31"),
        (with_cell("lead", np.inf), {}, "lead: 1 value is infinite.*row 31"),
        (with_cell("age", "old"), {"covariates": "age"}, r"age holds numbers.*'old' \(row 31\)"),
    ],
)
def test_unusable_input_gets_an_error_that_names_it(frame, sample_of, change, keywords, message):
    with pytest.raises(InputError, match=message):
        sample_of(change(frame) if change else frame, **keywords)


def test_the_telomere_study_uses_1003_rows_and_says_so(shared):
    path = shared / "data" / "studypop.csv"
    covariates = ["age_*", "male", "ln_lbxcot", "LBXWBCSI", "LBX??PCT", "*_cat*"]
    with pytest.warns(DataWarning, match="Using 1,003 of 1,330 rows") as caught:
        study = Study(
            path,
            outcome="TELOMEAN",
            exposures="LBX*LA",
            covariates=covariates,
            categorical="*_cat*",
            log=["TELOMEAN", "LBX*LA"],
        )
    assert [warning.filename for warning in caught] == [__file__]
    data = pd.read_csv(path)
    assert dict(study._sample.exclusions.gaps) == {k: v for k, v in data.isna().sum().items() if v}
    np.testing.assert_allclose(study._sample.x, np.log(data.dropna().filter(regex="LBX.*LA")))
    assert study._sample.c.shape == (1003, 18)
    assert "Outcome: log(TELOMEAN)" in repr(study)


def test_the_absurd_bmi_values_are_pointed_out(shared):
    with pytest.warns(DataWarning) as caught:
        Study(
            shared / "data" / "metalExposChildren.csv",
            outcome="QI",
            exposures=["Cadmium", "Mercury", "Arsenic", "Lead", "Manganese"],
            covariates=["BMI", "Gender"],
        )
    far = [str(warning.message) for warning in caught if "far from" in str(warning.message)]
    assert [message.split()[0] for message in far] == ["BMI"]


@pytest.mark.parametrize(
    ("change", "keywords", "names"),
    [
        ({}, {"exposures": ["led", "zinc"], "covariates": ["aeg", "six"]}, ["led", "aeg", "six"]),
        ({"lead": ["2", "y"] * 30, "zinc": ["1", "x"] * 30}, {}, ["lead holds", "zinc holds"]),
        ({"lead": 1, "sex": "F"}, {"covariates": "sex"}, ["lead is const", "sex is const"]),
        (
            {f"x{k}": np.arange(60.0) for k in range(10, 30)},
            {"exposures": "x*", "log": "x*"},
            [f"x{k}" for k in range(10, 30)],
        ),
    ],
)
def test_an_error_names_every_column_at_fault(frame, sample_of, change, keywords, names):
    with pytest.raises(InputError) as raised:
        sample_of(frame.assign(**change), **keywords)
    assert [name for name in names if name not in str(raised.value)] == []
    assert str(raised.value).count("--log-shift") <= 1


@pytest.mark.parametrize("name", ["Imputation_", "_Imputation_", "_mj", "X_Imputation_", "imp"])
def test_stacked_imputations_of_any_program_are_noticed(frame, sample_of, name):
    stack = pd.concat([frame.assign(**{name: k}) for k in (1, 2, 3)])
    with pytest.warns(DataWarning, match=f"--imputation-column {name}"):
        sample_of(stack)
    assert len(sample_of(stack, imputation_column=name).y) == 60
    assert not sample_of(frame.assign(imp=np.arange(60) % 7)).warnings
