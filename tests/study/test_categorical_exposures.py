"""Which exposures are read as categories, and with what order and reference."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import coexposure as cx

DIET = ["low", "middle", "high"]


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(4)
    frame = pd.DataFrame(rng.normal(size=(150, 4)), columns=["y", "a", "b", "age"])
    return frame.assign(
        diet=rng.choice(DIET, 150),
        code=rng.integers(1, 5, 150),
        flag=rng.integers(0, 2, 150),
        sex=rng.choice(["f", "m"], 150),
    )


def read(data, name="diet", **keywords):
    sample = cx.Study(data, outcome="y", exposures=[name], **keywords)._sample
    return sample.exposures[0], sample.x[:, 0]


def test_text_is_unordered_and_keeps_each_rows_level(rows):
    diet, codes = read(rows, categorical={"diet": "low"})
    assert (diet.levels, diet.ordered, diet.reference) == (("high", "low", "middle"), False, 1)
    assert list(diet.shown(codes)) == list(rows["diet"])


@pytest.mark.parametrize("source", ["keyword", "frame", "parquet", "read_table", "stack"])
def test_an_order_comes_from_the_keyword_or_from_the_source(rows, tmp_path, source):
    data = rows.assign(diet=pd.Categorical(rows["diet"], DIET, ordered=True))
    keywords = {}
    if source == "keyword":
        data, keywords = rows, {"ordered": {"diet": [*DIET, "extreme"]}}
    elif source == "stack":
        data, keywords = [data[:70], data[70:]], {"stack": True}
    elif source != "frame":
        data.to_parquet(tmp_path / "s.parquet")
        data = tmp_path / "s.parquet"
        data = cx.read_table(data) if source == "read_table" else data
    diet, codes = read(data, **keywords)
    assert (diet.levels, diet.ordered) == (tuple(DIET), True)
    assert list(diet.shown(codes)) == list(rows["diet"])


def test_numbers_rise_in_whatever_order_a_factor_holds_them(rows):
    factor = rows.assign(code=pd.Categorical(rows["code"], [3, 1, 4, 2]))
    code, values = read(factor, "code", ordered="code")
    assert code.levels == ("1", "2", "3", "4") and list(values + 1) == list(rows["code"])


def test_labelled_codes_and_derived_classes_keep_their_order(rows):
    labels = {"code": {1: "none", 2: "some", 3: "much", 4: "all"}}
    code, _ = read(rows, "code", ordered="code", level_labels=labels)
    assert code.levels == tuple(labels["code"].values())
    classes, values = read(rows, "band", ordered="band", derive={"band": "cut(a, -0.5, 0.5)"})
    assert classes.ordered and list(values) == list(np.digitize(rows["a"], [-0.5, 0.5]))


def test_codes_are_categories_only_on_request_and_zero_or_one_never(rows):
    assert read(rows, "code")[0].levels == ()
    assert read(rows, "code", ordered="code")[0].levels == ("1", "2", "3", "4")
    factor = rows.assign(flag=pd.Categorical(rows["flag"].astype(str), ["1", "0"]))
    for data, keywords in ((factor, {}), (rows, {"categorical": "flag"})):
        flag, values = read(data, "flag", **keywords)
        assert flag.levels == () and list(values) == list(rows["flag"])


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        ({}, {"ordered": "diet"}, "no order that the data state"),
        ({"diet": pd.Categorical(DIET * 50, DIET[::-1])}, {"ordered": "diet"}, "no order that"),
        ({}, {"ordered": {"diet": ["low", "high"]}}, "leaves out its category 'middle'"),
        ({}, {"ordered": {"diet": [*DIET, "LOW"]}}, "names a category twice"),
        ({}, {"ordered": {"diet": "low,high"}}, "needs a list of its levels"),
        ({}, {"ordered": "age", "covariates": "age"}, "not among the exposures"),
        ({}, {"ordered": {"diet": DIET}, "log": "diet"}, "both ordered and log"),
        ({}, {"detection": cx.Detection(limits={"diet": 1})}, "must be numeric"),
        ({"diet": [f"k{k % 25}" for k in range(150)]}, {}, "at most 20 are allowed"),
        ({"diet": ["n.d.", *map(str, range(149))]}, {}, "'n.d.' .* among its numbers"),
    ],
)
def test_what_cannot_be_categories_is_refused(rows, change, keywords, message):
    with pytest.raises(cx.InputError, match=message):
        read(rows.assign(**change), **keywords)


def test_a_level_that_a_covariate_repeats_gets_a_warning(rows):
    data = rows.assign(twin=1 * (rows["diet"] == "low"))
    with pytest.warns(cx.errors.DataWarning, match="determine a category of the exposure diet"):
        read(data, covariates="twin")


def test_descriptions_count_the_levels_and_correlate_only_ranks(rows):
    study = cx.Study(rows, outcome="y", exposures=["a", "diet", "code"], ordered="code")
    people = study.describe()["participants"]
    counts = people[people["variable"] == "diet"].set_index("category")["n"]
    assert counts.to_dict() == rows["diet"].value_counts().to_dict()
    matrix = study.correlations()
    assert matrix.loc["a", "code"] == pytest.approx(rows["a"].corr(rows["code"]))
    assert matrix.loc[["a", "code"], "diet"].isna().all()


@pytest.mark.parametrize("family", ["gaussian", "binary"])
def test_the_regressions_match_statsmodels_with_indicators(rows, family):
    rows = rows if family == "gaussian" else rows.assign(y=1 * (rows["y"] > 0))
    roles = {"exposures": ["diet", "a", "code", "b"], "covariates": "age", "modifiers": "sex"}
    keywords = {"ordered": "code", "categorical": {"diet": "low"}, "family": family}
    tables = cx.Study(rows, outcome="y", **roles, **keywords).regressions()

    def expected(terms, pattern, frame=rows):
        formula = f"y ~ age + sex + {terms.replace('diet', 'C(diet, Treatment(1))')}"
        model = (smf.ols if family == "gaussian" else smf.logit)(formula, frame)
        return model.fit(disp=0).params.filter(regex=pattern).to_numpy()

    linear = tables["linear"].set_index(["model", "exposure"]).sort_index(kind="stable")
    assert list(linear.loc[("alone", "diet"), "per"]) == ["high against low", "middle against low"]
    for model, terms in (("alone", "diet"), ("together", "diet + a + C(code) + b")):
        found = linear.loc[(model, "diet"), "estimate"]
        np.testing.assert_allclose(found, expected(terms, "diet"), rtol=1e-5)
    scored = rows.assign(**{name: pd.qcut(rows[name], 4, labels=False) for name in "ab"})
    total = expected("diet + a + code + b", "^(a|b|code)$", scored).sum()
    assert tables["quantile_g_computation"]["estimate"][0] == pytest.approx(total, rel=1e-5)
    assert tables["pairs"]["estimate"].to_numpy() == pytest.approx(expected("a * b", ":"), rel=1e-5)
    own = tables["modifiers"].query("exposure == 'diet'").sort_values("per")
    np.testing.assert_allclose(own["estimate"], expected("diet * sex", ":"), rtol=1e-5)
    assert set(tables["splines"]["exposure"]) == {"a", "b"}
