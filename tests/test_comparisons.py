"""Variants and subgroups, against the same analyses run alone, and against statsmodels."""

from concurrent.futures import ThreadPoolExecutor

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import coexposure as cx
from coexposure.errors import DataWarning
from coexposure.inference import variants as fitting
from tests.expected import ROWS_LOST, SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS, ROWS_LOST)]

RUN = {"sampling": cx.Sampling(chains=2, draws=100, max_draws=100, threads=1), "seed": 1}
LONG = {"sampling": cx.Sampling(chains=2, draws=2000, max_draws=2000, threads=1), "seed": 1}
LINEAR = cx.AdaptiveSplines(1, max_df=1, always="*", linear_covariates=True, equal_noise=True)
ROLES = {"outcome": "y", "exposures": ["a", "b"], "covariates": ["age", "sex", "site"]}
ROLES |= {"log": ["a"], "categorical": {"site": 3}}
MAIN, ENDS = "Main analysis", ["estimate", "sd", "lower", "upper"]


@pytest.fixture(scope="module")
def rows():
    rng, n = np.random.default_rng(0), 600
    a, b, age, bmi, urine = rng.standard_normal((5, n))
    sex, site = rng.choice(["F", "M"], n), rng.choice([1, 2, 3], n)
    y = 0.3 * a * (1 + (sex == "M")) + 0.5 * age + rng.normal(size=n)
    frame = pd.DataFrame({"a": np.exp(a), "b": np.exp(b / 4), "age": age, "sex": sex, "site": site})
    frame = frame.assign(
        y=y, ill=1 * (y > 0), urine=np.exp(urine / 2 + age / 2), weight=rng.uniform(1, 3, n)
    )
    return frame.assign(bmi=np.where(np.arange(n) % 20 == 0, np.nan, bmi), unit=np.arange(n) // 15)


@pytest.fixture(scope="module")
def study(rows):
    return cx.Study(rows, **ROLES)


@pytest.fixture
def fitted(monkeypatch):
    """The sizes of the samples that are fitted. One of under 200 rows fails."""
    sizes, fit = [], fitting.with_mediations

    def counted(sample, *settings):
        sizes.append(sample.size)
        if sample.size < 200:
            raise MemoryError("no room")
        return fit(sample, *settings)

    monkeypatch.setattr(fitting, "with_mediations", counted)
    return sizes


def sizes_of(comparison):
    return comparison.effects().groupby("variant")["rows"].first().to_dict()


def at_quartiles(fit, rows):
    """The overall effect and the single ones, at the quartiles of these rows."""
    low, high = (
        np.exp(np.log(rows[["a"]]).quantile(q)).to_dict() | {"b": rows["b"].quantile(q)}
        for q in (0.25, 0.75)
    )
    middle = {"a": np.exp(np.log(rows["a"]).median()), "b": rows["b"].median()}
    moves = [(high, low), *((middle | {k: high[k]}, middle | {k: low[k]}) for k in "ab")]
    return pd.concat([fit.contrast(*move) for move in moves], ignore_index=True)[ENDS]


@pytest.mark.parametrize(
    ("changes", "alone", "model"),
    [
        ({"covariates": ["age"]}, {"covariates": ["age"], "categorical": ()}, None),
        ({"where": "age>0"}, {"where": "age>0"}, None),
        ({"log": ["b"]}, {"log": ["b"]}, None),
        ({"outcome": "ill", "family": "binary"}, {"outcome": "ill", "family": "binary"}, None),
        ({"max_df": 1}, {}, cx.AdaptiveSplines(max_df=1)),
        ({"model": cx.FixedSplines(df=2)}, {}, cx.FixedSplines(df=2)),
    ],
)
def test_a_variant_is_the_same_analysis_alone_at_the_main_concentrations(
    study, rows, changes, alone, model
):
    table = cx.compare(study, {"Other": changes}, **RUN).effects()
    for name, fit in (
        (MAIN, cx.fit(study, **RUN)),
        ("Other", cx.fit(cx.Study(rows, **ROLES | alone), model=model, **RUN)),
    ):
        own = table[table["variant"] == name].reset_index()
        pd.testing.assert_frame_equal(own[ENDS], at_quartiles(fit, rows), atol=1e-9)
        assert own["pip"][1:].tolist() == fit.inclusion()["pip"].tolist()


def test_variants_share_rows_unless_they_change_gaps_or_weights(rows):
    more = {"covariates": [*ROLES["covariates"], "bmi"]}
    variants = {
        "Crude": {"covariates": []},
        "BMI": more,
        "Same": {},
        "Older": {"where": "age>0"},
        "Imputed": more | {"missing": "impute"},
        "Weighted": {"survey": cx.Survey("weight")},
    }
    study, kept = cx.Study(rows, **ROLES, where="b<1.6"), rows[rows["b"] < 1.6]
    complete = kept.dropna()
    assert sizes_of(cx.compare(study, variants, **RUN)) == {
        **dict.fromkeys([MAIN, "Imputed", "Weighted"], len(kept)),
        **dict.fromkeys(["Crude", "BMI", "Same"], len(complete)),
        "Older": (complete["age"] > 0).sum(),
    }
    apart = sizes_of(
        cx.compare(study, {"Crude": {"covariates": []}, "BMI": more}, None, False, **RUN)
    )
    assert apart == {MAIN: len(kept), "Crude": len(kept), "BMI": len(complete)}


def test_a_variant_that_costs_the_others_a_tenth_is_named(rows):
    study = cx.Study(rows.assign(bmi=rows["bmi"].mask(rows.index < 60)), **ROLES)
    with pytest.warns(DataWarning, match="“BMI” costs the other variants 1[45]% .* bmi"):
        cx.compare(study, {"Crude": {"covariates": []}, "BMI": {"covariates": "bmi"}}, **RUN)


def test_variants_keep_the_main_correction_for_dilution_or_are_marked(rows):
    roles = ROLES | {"covariates": ["age", "bmi", "site"], "dilution": cx.Dilution("urine")}
    variants = {
        "Crude": {"covariates": []},
        "Divided": {"dilution": cx.Dilution("urine", method="divide")},
    }
    found = cx.compare(cx.Study(rows, **roles), variants, "sex", False, **RUN)
    model = smf.ols("np.log(urine) ~ age + bmi + C(site)", rows).fit()
    expected = np.log(rows["a"] / rows["urine"]) + model.predict(rows.fillna(rows["bmi"].mean()))
    for name in (MAIN, "Crude", "sex: M"):
        sample = found.fits[name]._posterior.sample
        assert sample.x[:, 0] == pytest.approx(expected.to_numpy()[sample.rows - 1])
    table = found.effects().query("exposure == 'a'").set_index("variant")
    assert table["own_quartiles"].to_dict() == {name: name == "Divided" for name in found.fits}
    assert table["high"].drop("Divided").nunique() == 1 and table["rows"]["Crude"] == len(rows)
    assert table["high"]["Divided"] == pytest.approx(
        (rows["a"] / rows["urine"])[rows["bmi"].notna()].quantile(0.75), rel=1e-3
    )
    with pytest.raises(cx.InputError, match="Predict with the main analysis"):
        found.fits["Crude"].predict(rows.dropna())


@pytest.mark.parametrize("column", ["sex", "site"])
def test_differences_and_their_joint_test_are_those_of_separate_regressions(study, rows, column):
    found = cx.compare(study, subgroups=column, model=LINEAR, **LONG)
    others = " + ".join(["age", *{"sex", "C(site)"} - {column, f"C({column})"}])
    fits = [smf.ols(f"y ~ np.log(a) + b + {others}", own).fit() for _, own in rows.groupby(column)]
    width = np.diff(np.log(rows["a"]).quantile([0.25, 0.75])).item()
    slopes, errors = (
        width * np.array([(one.params["np.log(a)"], one.bse["np.log(a)"]) for one in fits]).T
    )
    table = found.differences().query("exposure == 'a'")
    # The Monte Carlo error is about 0.02 standard errors, and the prior shrinks a little.
    assert (abs(table["estimate"] - (slopes[1:] - slopes[0])) < table["sd"] / 6).all()
    assert table["sd"].to_numpy() == pytest.approx(np.hypot(errors[1:], errors[0]), rel=0.06)
    cochran = np.sum((slopes - np.average(slopes, weights=errors**-2)) ** 2 / errors**2)
    ours = stats.chi2.isf(table["p_value"].unique().item(), len(fits) - 1)
    assert ours**0.5 == pytest.approx(cochran**0.5, abs=0.25)
    assert list(sizes_of(found).values())[1:] == rows.groupby(column).size().tolist()


def test_a_surveys_subgroups_share_its_units_in_their_difference(rows):
    """Each unit tilts both sexes' slopes alike, which cancels in the difference."""
    rng = np.random.default_rng(1)
    rows = pd.concat([rows] * 4, ignore_index=True).assign(sex=np.repeat(["F", "M"], 2 * len(rows)))
    x = np.log(rows["a"])
    rows = rows.assign(
        x=x, y=x * (0.5 + 0.6 * rng.normal(size=40)[rows["unit"]]) + rng.normal(size=len(rows))
    )
    study = cx.Study(rows, outcome="y", exposures="x", survey=cx.Survey("weight", psu="unit"))
    found = cx.compare(study, subgroups="sex", model=LINEAR, **LONG)
    model = smf.wls("y ~ x * sex", rows, weights=rows["weight"])
    expected = model.fit(cov_type="cluster", cov_kwds={"groups": rows["unit"]}).bse["x:sex[T.M]"]
    (difference,) = found.differences().itertuples()
    assert difference.df == 39
    assert difference.sd / (difference.high - difference.low) == pytest.approx(expected, rel=0.15)
    assert difference.sd < 0.5 * np.hypot(*found.effects()["sd"][1:])


def test_a_ratio_differs_by_a_ratio(rows):
    study = cx.Study(rows, **ROLES | {"outcome": "ill"}, family=cx.Binary(link="logit"))
    found = cx.compare(study, subgroups="sex", **RUN)
    effects = found.effects(scale="link").query("exposure == 'a'").set_index("variant")
    assert effects["events"].tolist() == [rows["ill"].sum(), *rows.groupby("sex")["ill"].sum()]
    difference = found.differences().query("exposure == 'a'").iloc[0]
    expected = effects["estimate"]["sex: M"] - effects["estimate"]["sex: F"]
    assert np.log(difference["estimate"]) == pytest.approx(expected, abs=0.05)


def test_a_subgroup_without_those_concentrations_is_flagged(rows):
    study = cx.Study(rows, **ROLES, derive={"high": "a > 1"})
    table = cx.compare(study, subgroups="high", **RUN).effects().query("exposure == 'a'")
    assert table["extrapolated"].tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"variants": {"Fine": {}, "Bad": {"covariate": []}}},
            "“Bad”: covariate is no keyword.*covariates",
        ),
        ({"variants": {"Bad": {"covariates": ["agee"]}}}, "“Bad”.*agee"),
        ({"variants": {"Bad": {"where": "age>99"}}}, "“Bad”: No row is left"),
        ({"variants": {"Bad": {"always": "c"}}}, "“Bad”: c is not an exposure"),
        ({"variants": {"Bad": ["age"]}}, "“Bad”: A variant maps"),
        ({"variants": {MAIN: {}}}, "Two analyses would be named"),
        ({"variants": ["Bad"]}, "variants must map"),
        ({"subgroups": "sexx"}, "sexx"),
        ({"subgroups": "age"}, "at most 12 .*cut"),
        ({"subgroups": "y"}, "part of the outcome"),
        ({}, "nothing to compare"),
    ],
)
def test_what_is_wrong_is_refused_by_name_before_any_fit(study, fitted, keywords, message):
    with pytest.raises(cx.InputError, match=message):
        cx.compare(study, **keywords, **RUN)
    assert fitted == []


def test_an_empty_subgroup_is_refused_by_name(rows, fitted):
    roles = ROLES | {"covariates": "age", "categorical": ()}
    for study in (
        cx.Study(rows, **roles, where="sex==F"),
        cx.Study(rows.assign(y=rows["y"].mask(rows["sex"] == "M")), **roles),
    ):
        with pytest.raises(cx.InputError, match="subgroup “sex: M”"):
            cx.compare(study, subgroups="sex", **RUN)
    assert fitted == []


def test_data_that_changed_since_the_study_are_refused(rows):
    own = rows.copy()
    study = cx.Study(own, **ROLES)
    own["a"] *= 2
    with pytest.raises(cx.InputError, match="Make the Study again"):
        cx.compare(study, subgroups="sex", **RUN)


def test_a_failure_loses_no_other_fit_and_the_folder_resumes(study, fitted, tmp_path):
    variants = {"Few": {"where": "age>1"}, "Crude": {"covariates": []}, "Same": {}}
    run = RUN | {"seed": None, "out": tmp_path}
    with pytest.warns(DataWarning, match="“Few” could not be fitted. MemoryError: no room"):
        first = cx.compare(study, variants, **run)
        assert list(first.fits) == [MAIN, "Crude", "Same"] and len(fitted) == 3
        next(tmp_path.glob("crude-*.nc")).write_bytes(b"cut short")
        again = cx.compare(study, variants, **run)
    assert sorted(fitted[3:]) == sorted(fitted[1:3])
    pd.testing.assert_frame_equal(first.effects(), again.effects())
    assert first.effects().query("variant == 'Few'")["error"].item() == "MemoryError: no room"


def test_an_executor_changes_no_result(study):
    keywords = {"variants": {"Crude": {"covariates": []}}, "subgroups": "sex", **RUN}
    with ThreadPoolExecutor(2) as pool:
        found = cx.compare(study, **keywords, executor=pool)
    expected = cx.compare(study, **keywords)
    pd.testing.assert_frame_equal(found.effects(), expected.effects())
    assert len({fit.seed for fit in found.fits.values()}) == 3


def test_the_report_keeps_scales_apart_and_says_how_variants_differ(study, tmp_path):
    variants = {
        "<b>Crude</b>": {"covariates": []},
        "Older": {"where": "age>0", "max_df": 1},
        "Ill": {"outcome": "ill", "family": "binary"},
    }
    found = cx.compare(study, variants, ["sex", "site"], **RUN)
    found.report(tmp_path / "report.docx", quantile_groups=4)
    found.report(tmp_path / "report.html")
    document = docx.Document(tmp_path / "report.docx")
    headings = [[cell.text for cell in table.rows[0].cells] for table in document.tables]
    with_variants = [
        [text.split(" (n")[0] for text in row[1:]]
        for row in headings
        if row[0] == "Exposure" and "(n = " in row[1]
    ]
    assert [MAIN, "<b>Crude</b>", "Older"] in with_variants and ["Ill"] in with_variants
    assert ["F", "M", "M minus F", "P for a difference"] in with_variants
    text = "\n".join(paragraph.text for paragraph in document.paragraphs)
    for words in (
        "“<b>Crude</b>” was fitted without covariates.",
        "“Older” was fitted only where age>0, and with max_df set to 1.",
        "“Ill” was fitted for the risk of ill",
        "The variants side by side",
        "Effects by quartiles",
        "Differences by site",
    ):
        assert words in text
    assert "<b>Crude" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "sex: M" in repr(found)


@expecting("With late entry")
def test_a_horizon_reaches_only_variants_on_its_time_scale(rows):
    time = np.random.default_rng(2).exponential(5, len(rows))
    rows = rows.assign(years=time, entry=rows["age"] + 5, exit=rows["age"] + 5 + time)
    study = cx.Study(rows, outcome="ill", exposures="a", log="a", family=cx.Survival("years"))
    variants = {
        "Age": {"family": cx.Survival("exit", entry="entry")},
        "Adjusted": {"covariates": "age"},
    }
    table = cx.compare(study, variants, **RUN).effects(horizon=5, scale="risk_ratio")
    assert table["scale"].tolist() == ["risk_ratio", "hazard_ratio", "risk_ratio"]


@pytest.fixture(scope="module")
def followed(rows):
    """People who enter at ages from 30 to 70, and die of one of two causes."""
    rng = np.random.default_rng(1)
    waits = np.vstack([rng.uniform(2, 15, len(rows)), rng.exponential(10, (2, len(rows)))])
    entry, years = rng.uniform(30, 70, len(rows)), waits.min(axis=0)
    cause = np.array(["alive", "cancer", "heart"])[waits.argmin(axis=0)]
    return rows.assign(
        entry=entry, years=years, exit=entry + years, cause=cause, y=1 * (cause != "alive")
    )


def test_only_risks_over_the_main_period_stand_beside_its_risks(followed):
    labels = {"years": "follow-up", "months": "follow-up"}
    study = cx.Study(
        followed.assign(months=12 * followed["years"]),
        **ROLES,
        family=cx.Survival("years"),
        labels=labels,
    )
    variants = {
        "Months": {"family": cx.Survival("months")},
        "No early deaths": {"where": "years>2"},
        "Some follow-up": {"where": "years>0.01"},
    }
    table = cx.compare(study, variants, **RUN).effects(horizon=5)
    scales = table.groupby("variant", sort=False)["scale"].first().tolist()
    assert scales == ["risk_difference", "hazard_ratio", "hazard_ratio", "risk_difference"]


def test_risks_of_subgroups_that_enter_at_other_ages_are_refused(followed):
    family = cx.Survival("exit", entry="entry")
    study = cx.Study(followed, **ROLES, family=family, derive={"band": "cut(entry, 50)"})
    comparison = cx.compare(study, subgroups="band", **RUN)
    assert (comparison.differences()["scale"] == "hazard_ratio").all()
    with pytest.raises(cx.InputError, match=r"“band: 50 or more”: Its follow-up starts at 50"):
        comparison.differences(horizon=55)


def test_a_subgroup_that_lacks_a_cause_is_in_the_others_table(followed, tmp_path):
    lacking = followed["cause"].mask((followed["sex"] == "M") & (followed["cause"] == "heart"))
    family = cx.Survival("years", event="cancer", censor_code="alive")
    study = cx.Study(followed.assign(y=lacking.fillna("alive")), **ROLES, family=family)
    comparison = cx.compare(study, subgroups="sex", **RUN)
    assert set(comparison.effects()["outcome"]) == {"cancer"}
    comparison.report(tmp_path / "report.html")
    assert "M relative to F" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_columns_that_are_derived_otherwise_are_not_taken_for_the_main_ones(rows):
    derive = {"score": "y", "k": "urine"}
    study = cx.Study(
        rows, **ROLES | {"outcome": "score"}, derive=derive, dilution=cx.Dilution("k", "a")
    )
    variants = {
        "Percent": {"derive": {"score": "100 * y"}},
        "Molar": {"derive": {"k": "88.4 * urine"}},
        "Only a": {"exposures": ["a"]},
    }
    comparison = cx.compare(study, variants, **RUN)
    table = comparison.effects().query("exposure == 'a'")
    assert table["outcome"].tolist() == ["score", "score, as in “Percent”", "score", "score"]
    assert table["own_quartiles"].tolist() == [False, False, True, False]
    assert "comparable" not in repr(comparison)


def test_a_lone_variant_that_loses_many_rows_is_named(rows):
    study = cx.Study(rows.assign(bmi=rows["bmi"].mask(rows.index < 180)), **ROLES)
    with pytest.warns(DataWarning, match="“BMI” lacks 3[34]% of the main analysis's rows"):
        cx.compare(study, {"BMI": {"covariates": ["age", "bmi"]}}, **RUN)


def test_rows_that_divided_matched_sets_lose_are_counted(rows):
    sets = rows.assign(set=rows.index // 4, y=1 * (rows.index % 4 == 0))
    study = cx.Study(sets, **ROLES, family=cx.Binary(matched="set"))
    with_case = sets.groupby(["set", "sex"])["y"].transform(lambda y: y.any() and len(y) > 1)
    with pytest.warns(DataWarning, match=f"lack {600 - with_case.sum()} of the study's 600 rows"):
        cx.compare(study, subgroups="sex", **RUN)


def test_subgroups_may_not_follow_from_the_outcome(rows):
    study = cx.Study(rows, **ROLES, derive={"high": "y > 0"})
    with pytest.raises(cx.InputError, match="high is derived from the outcome"):
        cx.compare(study, subgroups="high", **RUN)
