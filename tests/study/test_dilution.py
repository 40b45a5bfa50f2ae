"""Corrections for dilution, against their formulas and a known slope."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import coexposure as cx
from benchmarks.dilution import SLOPE, study, urine
from coexposure.narrative.methods import methods
from coexposure.study.dilution import by_method, dilution_words
from coexposure.study.keywords.dilution import METHODS
from coexposure.study.new_rows import encode_covariates, encode_inputs
from coexposure.summaries.computed import Tables
from coexposure.summaries.exposure_distribution import detection_limit
from tests.expected import SHORT_CHAINS, expecting

pytestmark = expecting(SHORT_CHAINS)

SHORT = cx.Sampling(chains=2, draws=100, max_draws=100, warmup=20, threads=1)


@pytest.fixture
def rows():
    frame = urine(0, 150)
    return frame.assign(gravity=1 + frame["creatinine"] / 200, sex=["F", "M", "M"] * 50)


def sample_of(rows, dilution, **keywords):
    roles = {"outcome": "y", "exposures": "x*", "covariates": ["muscle", "sex"]}
    return cx.Study(rows, dilution=dilution, **roles | keywords)._sample


def divisors(rows, method, gravity):
    amount = rows["gravity"] - 1 if gravity else rows["creatinine"]
    if method == "standardise":
        design = np.c_[np.ones(len(rows)), rows["muscle"], rows["sex"] == "M"]
        return np.exp(sm.OLS(np.log(amount), design).fit().resid)
    return amount / (amount.median() if gravity else 1) if method == "divide" else amount**0


@pytest.mark.parametrize("gravity", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_values_and_limits_follow_the_formula_in_the_study_and_in_new_rows(rows, method, gravity):
    by, expected = "gravity" if gravity else "creatinine", divisors(rows, method, gravity)
    dilution, limit = cx.Dilution(by, "x1", method, gravity), cx.Detection({"x1": 0.4})
    sample, below = sample_of(rows, dilution, detection=limit, log="x1"), rows["x1"] < 0.4
    values = rows["x1"].mask(below, 0.4 / 2**0.5)
    np.testing.assert_allclose(np.exp(sample.x[:, 0]), values / expected)
    np.testing.assert_allclose(np.exp(sample.incomplete.cells[0].limits), 0.4 / expected[below])
    np.testing.assert_array_equal(sample.x[:, 1], rows["x2"])
    assert sample.c.shape[1] == 2 + (method != "divide")
    if method != "divide":
        np.testing.assert_allclose(sample.c[:, 2], np.log(rows[by] - gravity))
    new = rows.assign(x1=values)[5:7]
    np.testing.assert_allclose(encode_inputs(sample, new), sample.x[5:7])
    np.testing.assert_allclose(encode_covariates(sample, new), sample.c[5:7])


@pytest.mark.parametrize("method", METHODS)
def test_effects_are_marked_by_the_limit_in_urine_of_the_median_concentration(rows, method):
    dilution, limit = cx.Dilution("creatinine", "x1", method), cx.Detection({"x1": 0.4})
    sample = sample_of(rows, dilution, detection=limit, log="x1")
    typical = np.median(divisors(rows, method, gravity=False))
    assert detection_limit(sample, 0) == pytest.approx(0.4 / typical)


@pytest.mark.parametrize("start", METHODS)
def test_changing_the_method_gives_the_study_that_the_method_itself_gives(rows, start):
    rows.loc[:9, "muscle"] = rows.loc[20:24, "x2"] = np.nan
    design = {"detection": cx.Detection({"x1": 0.4}), "missing": "impute", "log": "x2"}
    samples = {m: sample_of(rows, cx.Dilution("creatinine", method=m), **design) for m in METHODS}
    for method, expected in samples.items():
        found = by_method(samples[start], method)
        assert (found.exposures, found.covariates) == (expected.exposures, expected.covariates)
        np.testing.assert_allclose(np.c_[found.x, found.c], np.c_[expected.x, expected.c])
        np.testing.assert_allclose(
            found.incomplete.cells[0].limits, expected.incomplete.cells[0].limits
        )


def test_a_shift_is_added_after_the_correction_and_zeros_stay_tied(rows):
    rows.loc[:19, "x1"] = 0
    dilution = cx.Dilution("creatinine", method="divide")
    x = sample_of(rows, dilution, log="x1", log_shift={"x1": 0.1}).x[:, 0]
    np.testing.assert_allclose(x, np.log(rows["x1"] / rows["creatinine"] + 0.1))
    assert np.ptp(x[:20]) == 0


@pytest.mark.slow
def test_standardising_covers_the_true_slope_where_the_naive_analyses_do_not():
    studies, coverage, width = 100, {}, {}
    for method in ("standardise", "divide", None):
        samples = (study(urine(seed), method)._sample for seed in range(studies))
        fits = (sm.OLS(one.y, np.c_[one.x, one.c, np.ones(len(one.y))]).fit() for one in samples)
        lower, upper = np.array([fit.conf_int()[0] for fit in fits]).T
        coverage[method] = np.mean((lower <= SLOPE) & (upper >= SLOPE))
        width[method] = np.mean(upper - lower)
    error = np.sqrt(0.95 * 0.05 / studies)
    assert coverage["standardise"] > 0.95 - 3 * error > max(coverage["divide"], coverage[None])
    # The width that the true exposure would give, whose standard deviation is 0.604.
    assert width["standardise"] == pytest.approx(2 * 1.96 / (0.604 * 600**0.5), rel=0.05)


@pytest.mark.slow
def test_a_saved_fit_keeps_its_correction_its_units_and_its_other_methods(rows, tmp_path):
    dilution, labels = cx.Dilution("cr", method="divide"), {"x1": "Lead (µg/L)", "cr": "g/L"}
    roles = {"outcome": "y", "exposures": "x*", "covariates": "muscle", "labels": labels}
    data = cx.Study(rows, derive={"cr": "creatinine / 100"}, dilution=dilution, **roles)
    model = cx.AdaptiveSplines(always="x*", max_df=1, max_order=1)
    cx.fit(data, model=model, sampling=SHORT, seed=1, progress=False).save(tmp_path / "fit.nc")
    fit = cx.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(fit.predict(rows)["estimate"], fit.predict()["estimate"])
    pd.testing.assert_frame_equal(fit.curve("Lead (µg/L)"), fit.curve("x1"))
    assert data.describe()["exposures"]["note"][0] == "as Lead (µg/L) per g/L"
    paragraph = methods(Tables(fit._posterior))
    assert "derived cr as creatinine / 100" in paragraph and "divided every exposure" in paragraph

    table = fit.sensitivity(progress=False).set_index("analysis")
    for method in ("standardise", "covariate"):
        other = cx.Study(
            rows,
            dilution=cx.Dilution("creatinine", method=method),
            outcome="y",
            exposures="x*",
            covariates="muscle",
        )
        direct = cx.fit(other, model=model, sampling=SHORT, seed=1, progress=False)
        effect = direct.overall_effects(quantiles=[0.75], reference=0.25).iloc[0]
        error = effect["sd"] * np.sqrt(2 / 200)
        assert abs(table.loc[f"dilution: {method}", "value"] - effect["estimate"]) < 4 * error


@pytest.mark.slow
def test_a_scan_derives_and_corrects_and_does_not_resume_with_another_method(rows, tmp_path):
    def scan(data, **keywords):
        roles = {"outcomes": ["y", "z"], "exposures": "x*", "covariates": "muscle"}
        return cx.scan(data, **roles, sampling=SHORT, seed=1, progress=False, **keywords)

    own = {"derive": {"z": "-y"}, "out": tmp_path}
    found = scan(rows, dilution=cx.Dilution("creatinine", method="divide"), **own)
    expected = scan(rows.eval("z = -y\nx1 = x1 / creatinine\nx2 = x2 / creatinine"))
    np.testing.assert_allclose(found[["low", "high"]], expected[["low", "high"]])
    with pytest.raises(cx.InputError, match="dilution has gained standardise"):
        scan(rows, dilution=cx.Dilution("creatinine"), **own)


@pytest.mark.parametrize(
    ("change", "dilution", "words"),
    [
        (
            "creatinine = creatinine * (index != 6)",
            {},
            r"zero or negative in 1 row \(first in row 7",
        ),
        ("creatinine = gravity", {}, "looks like specific gravity"),
        ("creatinine = gravity * 1000", {"gravity": True}, "such as 1.015"),
        ("muscle = log(creatinine)", {}, "standardising would correct nothing"),
        ("x1 = 2 * creatinine", {"method": "divide"}, "x1 is a multiple of creatinine"),
        ("y = y", {"method": "ratio"}, "standardise, divide or covariate"),
        ("y = y", {"exposures": "muscle"}, "not among the exposures"),
    ],
)
def test_a_correction_that_would_be_wrong_is_refused(rows, change, dilution, words):
    with pytest.raises(cx.InputError, match=words):
        sample_of(rows.eval(change), cx.Dilution("creatinine", **dilution))


def test_blood_is_not_corrected_by_default(rows):
    rows = rows.rename(columns={"x1": "LBXBPB", "creatinine": "URXUCR"})
    with pytest.raises(cx.InputError, match="LBXBPB was measured in blood"):
        sample_of(rows, cx.Dilution("URXUCR"), exposures=["LBXBPB", "x2"])


@pytest.mark.slow
def test_age_as_the_time_scale_stays_in_the_model_of_creatinine(tmp_path):
    rng = np.random.default_rng(0)
    age, water = rng.uniform(20, 80, 500), rng.lognormal(0, 0.5, 500)
    data = pd.DataFrame(
        {"age": age, "sex": rng.integers(2, size=500), "dead": rng.random(500) < 0.5}
    )
    data["creatinine"], data["lead"] = water * np.exp(6 - age / 40), water * rng.lognormal(size=500)
    data["exit"] = age + rng.exponential(20, 500)
    keywords = {"outcome": "dead", "exposures": "lead", "dilution": cx.Dilution("creatinine")}
    adjusted = cx.Study(data, **keywords, covariates=["sex", "age"], family=cx.Survival("exit"))
    study = cx.Study(data, **keywords, covariates="sex", family=cx.Survival("exit", entry="age"))
    np.testing.assert_allclose(study._sample.x, adjusted._sample.x)
    cx.fit(study, seed=1, progress=False).save(tmp_path / "fit.nc")
    fit = cx.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(fit.predict(data)["estimate"], fit.predict()["estimate"])
    with pytest.warns(cx.errors.DataWarning, match="no age, so .* at the study's mean"):
        lacking = fit.predict(data.drop(columns="age"))
    pd.testing.assert_frame_equal(lacking, fit.predict(data.assign(age=age.mean())))


@pytest.mark.parametrize("by", ["creatinine", "gravity"])
def test_obrien_is_cited_only_for_creatinine(rows, by):
    dilution = cx.Dilution(by, gravity=by == "gravity")
    study = cx.Study(rows, outcome="y", exposures="x1", dilution=dilution)
    assert ("O'Brien" in dilution_words(study._sample.dilution, 1)) == (by == "creatinine")
