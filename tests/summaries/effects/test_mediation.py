"""The table of mediation, against least squares, known truths and R's `mediate`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import coexposure as cx
from benchmarks.mediation import FRAMING, framing_study
from benchmarks.real_exposures import SHARED
from coexposure.cli import main
from coexposure.errors import CoexposureWarning
from coexposure.summaries.catalogue.mediation import effects_on_mediator, of_mediators
from coexposure.summaries.computed import Tables
from tests.expected import ROWS_LOST, SHORT_CHAINS, allowing, expecting

pytestmark = pytest.mark.slow

ROWS = 1500
ROLES = {"outcome": "y", "exposures": "x*", "covariates": "age"}
SHORT = cx.Sampling(chains=2, draws=200, warmup=100, max_draws=200)
NATURAL = ["total", "direct", "indirect"]


@pytest.fixture(scope="module")
def frame():
    """x1 acts through m alone, x2 directly, and x3 in both ways, which cancel."""
    rng = np.random.default_rng(8)
    x1, x2, x3, age, idle, first, second = rng.standard_normal((7, ROWS))
    m = 0.6 * x1 + 0.5 * x3 + 0.4 * age + first
    y = 0.5 * m + 0.3 * x2 - 0.25 * x3 + 0.3 * age + second
    rows, times = np.arange(ROWS), rng.exponential(np.exp(second - y))
    return pd.DataFrame(
        {"y": y, "x1": x1, "x2": x2, "x3": x3, "age": age, "m": m, "idle": idle}
        | {"crp": np.exp(m), "amount": np.exp(y), "ill": y > 0.5, "raised": 1 * (m > 0)}
        | {"time": times.clip(max=2), "died": times < 2, "weight": rng.uniform(1, 3, ROWS)}
        | {"unit": rows // 25, "creatinine": np.exp(0.2 * idle), "people": 1 + rows % 3}
    )


def fitted(frame, sampling=None, **keywords):
    study = cx.Study(frame, **ROLES | {"mediators": "m"} | keywords)
    return cx.fit(study, sampling=sampling, seed=2, progress=False)


def indexed(table):
    return table.fillna({"exposure": "all"}).set_index(["exposure", "effect"])


@pytest.fixture(scope="module")
def fit(frame):
    return fitted(frame)


def test_linear_effects_are_the_products_of_least_squares_coefficients(frame, fit):
    a = smf.ols("m ~ x1 + x2 + x3 + age", frame).fit()
    b = smf.ols("y ~ x1 + x2 + x3 + m + age", frame).fit()
    table = indexed(fit.mediation())
    for name in ("x1", "x2", "x3"):
        step = np.ptp(frame[name].quantile([0.25, 0.75]))
        sobel = np.hypot(a.params[name] * b.bse["m"], b.params["m"] * a.bse[name])
        expected = {
            "direct": (b.params[name], b.bse[name]),
            "indirect": (a.params[name] * b.params["m"], sobel),
        }
        for effect, (estimate, error) in expected.items():
            row = table.loc[name, effect]
            # As in Hausman's test, the two differ by what our bends add to the variance.
            apart = np.sqrt(max(row["sd"] ** 2 - (step * error) ** 2, (step * error / 10) ** 2))
            assert row["estimate"] == pytest.approx(step * estimate, abs=3 * apart)
    # Debiasing frees the bends of clear effects, so only the posterior's spread is Sobel's.
    sobel = np.hypot(a.params["x1"] * b.bse["m"], b.params["m"] * a.bse["x1"])
    with allowing("disagrees"):
        spread = indexed(fit.mediation(debiased=False)).loc[("x1", "indirect"), "sd"]
    assert spread == pytest.approx(np.ptp(frame["x1"].quantile([0.25, 0.75])) * sobel, rel=0.15)


def test_the_other_results_are_those_of_the_study_without_mediators(frame, fit):
    plain = cx.fit(cx.Study(frame, **ROLES), seed=2, progress=False)
    pd.testing.assert_frame_equal(fit.single_effects(), plain.single_effects())
    totals = fit.mediation().query("effect == 'total'")
    np.testing.assert_allclose(totals["overall"][1:], plain.single_effects(others_at=0.5).estimate)
    assert not totals["disagrees"].any()
    assert plain.mediators == {}
    with pytest.raises(cx.InputError, match="no mediators"):
        plain.mediation()


def test_the_three_fits_have_their_own_seeds(fit):
    (fits,) = fit._posterior.mediations
    assert len({fit.seed, fits.mediator.seed, fits.outcome.seed}) == 3


def test_the_mediators_fit_says_which_exposures_move_it(fit):
    assert list(fit.mediators["m"].inclusion()["pip"] > 0.9) == [True, False, True]


def test_a_share_is_given_only_where_the_total_has_a_sign(fit):
    table = indexed(fit.mediation())
    assert table.loc[("x1", "share"), "lower"] < 1 < table.loc[("x1", "share"), "upper"]
    assert table.loc[("x2", "share"), "lower"] < 0 < table.loc[("x2", "share"), "upper"]
    assert table.loc[("x3", "indirect"), "lower"] > 0
    assert table.loc[("x3", "share"), ["estimate", "sd", "lower", "upper"]].isna().all()
    total, direct, indirect = (table.xs(name, level=1)["estimate"] for name in NATURAL)
    np.testing.assert_allclose(total, direct + indirect, atol=1e-12)


def test_the_confounding_that_removes_the_effect_is_the_residuals_correlation(frame, fit):
    left = [smf.ols(f"{name} ~ x1 + x2 + x3 + age", frame).fit().resid for name in ("m", "y")]
    r = np.corrcoef(left)[0, 1]
    error, table = (1 - r**2) / np.sqrt(ROWS), indexed(fit.mediation())
    row = table.loc["x1", "indirect"]
    assert row["rho"] == pytest.approx(r, abs=error)
    assert row["rho"] - row["rho_limit"] == pytest.approx(1.96 * error, rel=0.25)
    assert table.loc[("x2", "indirect"), "rho_limit"] == 0


def test_a_subset_moves_with_the_others_at_their_medians(fit):
    table, every = indexed(fit.mediation(exposures=["x1", "x2"])), indexed(fit.mediation())
    assert list(table.index.unique(0)) == ["all", "x1", "x2"]
    own = fit.overall_effects(["x1", "x2"], quantiles=0.75, reference=0.25)["estimate"][0]
    assert table.loc[("all", "total"), "overall"] == pytest.approx(own)
    parts = every.xs("indirect", level=1)["estimate"][["x1", "x2"]].sum()
    row = table.loc["all", "indirect"]
    assert row["estimate"] == pytest.approx(parts, abs=row["sd"] / 2)


def test_controlled_effects_follow_an_interaction_in_the_mediators_own_units(frame):
    data = frame.assign(y=frame["y"] + 0.3 * frame["x2"] * frame["m"])
    table = fitted(data, mediators="crp", log="crp").mediation(controlled=[0.2, 5, 1e4])
    rows = table.query("exposure == 'x2' and effect == 'controlled direct'")
    assert list(rows["mediator_value"]) == [0.2, 5, 1e4]
    assert list(rows["extrapolated"]) == [False, False, True]
    true = (rows["high"] - rows["low"]) * (0.3 + 0.3 * np.log(rows["mediator_value"]))
    assert (abs(rows["estimate"] - true) < 3 * rows["sd"]).all()
    assert (rows["sd"][:2] < abs(np.ptp(true[:2])) / 10).all()


@pytest.mark.parametrize(
    ("controlled", "message"),
    [({"age": 1}, "not a mediator"), ("high", "needs numbers"), ({"m": []}, "needs a value")],
)
def test_bad_controlled_values_are_refused(fit, controlled, message):
    with pytest.raises(cx.InputError, match=message):
        fit.mediation(controlled=controlled)


@expecting(SHORT_CHAINS, "case-control")
def test_ratios_compound_and_conditional_ones_are_refused(frame):
    fit = fitted(frame, SHORT, outcome="ill", family=cx.Binary(link="logit"))
    differences, ratios = (indexed(fit.mediation(scale=s)) for s in (None, "risk_ratio"))
    assert differences.loc[("all", "total"), "scale"] == "risk_difference"
    total, direct, indirect = ratios.loc["all"].loc[NATURAL, "estimate"]
    assert total == pytest.approx(direct * indirect, rel=0.02)  # They are medians.
    pd.testing.assert_series_equal(*(t.loc["all", "share"] for t in (differences, ratios)))
    for scale in ("conditional_odds_ratio", "link"):
        with pytest.raises(cx.InputError, match=r"does not split .* 'risk_difference'"):
            fit.mediation(scale=scale)


@expecting(SHORT_CHAINS)
def test_a_time_to_an_event_needs_a_horizon(frame):
    fit = fitted(frame, SHORT, outcome="died", family=cx.Survival("time"))
    with pytest.raises(cx.InputError, match="horizon"):
        fit.mediation()
    assert "Give a horizon" in str(fit)
    assert indexed(fit.mediation(horizon=1)).loc[("x1", "indirect"), "lower"] > 0


def stacked(frame):
    copies = [frame.assign(m=frame["m"].mask(frame.index < 20, frame["m"] + k)) for k in (0, 1)]
    return pd.concat(copies, keys=[1, 2], names=["imp", None]).reset_index(0)


def with_limits(frame):
    x1 = np.exp(frame["x1"])
    return frame.assign(
        x1=x1.map(repr).mask(x1 < 0.4, "<0.4"), age=frame["age"].mask(frame.index % 11 == 0)
    )


def diluted(frame):
    return frame.assign(x1=np.exp(frame["x1"]) * frame["creatinine"])


DESIGNS = {
    "survey": (None, {"survey": cx.Survey("weight", psu="unit")}),
    "clusters": (None, {"cluster": "unit"}),
    "frequencies": (None, {"frequency": "people"}),
    "stack": (stacked, {"imputation_column": "imp"}),
    "limits": (with_limits, {"detection": cx.Detection(), "log": "x1", "missing": "impute"}),
    "dilution": (diluted, {"dilution": cx.Dilution("creatinine", exposures="x1"), "log": "x1"}),
    "lags": (None, {"exposures": "x1", "lags": {"later": ["x2", "x3"]}}),
    "logs": (None, {"outcome": "amount", "mediators": "crp", "log": ["amount", "crp"]}),
}


@expecting(SHORT_CHAINS, "weights", "look like")
@pytest.mark.parametrize("design", DESIGNS)
def test_each_design_carries_through_both_models_and_a_saved_fit(frame, design, tmp_path):
    change, keywords = DESIGNS[design]
    fit = fitted(change(frame) if change else frame, SHORT, **keywords)
    row = indexed(table := fit.mediation()).loc["x1", "indirect"]
    assert abs(row["estimate"] - 0.3 * 1.349) < 4 * row["sd"] < 0.2
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(cx.load(tmp_path / "fit.nc").mediation(), table)


@expecting(SHORT_CHAINS)
def test_a_surveys_units_widen_the_indirect_effect_through_the_mediators_model(frame):
    slopes = np.random.default_rng(1).normal(0, 0.5, 60)[frame["unit"]]
    tilt = slopes * frame["x1"]
    data = frame.assign(m=frame["m"] + tilt, y=frame["y"] + 0.5 * tilt)
    row = indexed(fitted(data, SHORT, survey=cx.Survey("weight", psu="unit")).mediation())
    robust = {"cov_type": "cluster", "cov_kwds": {"groups": data["unit"]}}
    a, b = (
        smf.wls(f"{model} + x1 + x2 + x3 + age", data, weights=data["weight"]).fit(**robust)
        for model in ("m ~ 1", "y ~ m")
    )
    sobel = 1.349 * np.hypot(a.params["x1"] * b.bse["m"], b.params["m"] * a.bse["x1"])
    assert row.loc[("x1", "indirect"), "sd"] == pytest.approx(sobel, rel=0.2)


@expecting(SHORT_CHAINS)
def test_associated_mediators_and_one_that_the_exposures_fix_get_warnings(frame):
    data = frame.assign(fixed=frame["x1"] * frame["x2"] + 0.1 * frame["idle"])
    with pytest.warns(CoexposureWarning) as caught:
        fit = fitted(data, SHORT, mediators=["m", "raised", "fixed"])
    texts = " ".join(str(one.message) for one in caught)
    assert "correlated, given the exposures and covariates: m and raised (" in texts
    assert ("and fixed (" in texts, texts.count("almost fix the mediator")) == (False, 1)
    assert "almost fix the mediator fixed" in texts
    assert "their shares do not add up" in str(fit)
    held = fit.mediation(controlled={"raised": [0, 1]}).dropna(subset="mediator_value")
    assert set(zip(held["mediator"], held["mediator_value"], strict=True)) == {
        ("raised", "0"),
        ("raised", "1"),
    }


@expecting(SHORT_CHAINS, "lack the mediator", ROWS_LOST)
def test_a_total_that_disagrees_with_the_overall_effect_is_told(frame):
    lacking = frame.index < 700
    data = frame.assign(m=frame["m"].mask(lacking), y=frame["y"] + lacking * frame["x2"])
    fit = fitted(data, SHORT)
    with pytest.warns(CoexposureWarning, match="disagrees with .* rows that lack it may differ"):
        assert fit.mediation()["disagrees"][0]
    assert "disagrees with the fit's own overall effect" in str(fit)


@expecting(SHORT_CHAINS)
def test_variants_and_subgroups_keep_their_mediators_unless_told(frame):
    study = cx.Study(frame, **ROLES, mediators="crp", log="crp")
    variants = {
        "Adjusted": {"mediators": [], "covariates": ["age", "crp"]},
        "None": {"mediators": []},
    }
    found = cx.compare(study, variants, "people", sampling=SHORT, seed=1, progress=False)
    kept = [list(fit.mediators) for fit in found.fits.values()]
    assert kept == [["crp"], [], [], ["crp"], ["crp"], ["crp"]]


@expecting(SHORT_CHAINS)
def test_the_command_writes_the_tables_and_the_reports_section(frame, tmp_path, capsys):
    frame.to_csv(data := tmp_path / "data.csv", index=False)
    flags = (
        "--outcome died --time time --exposures x* --covariates age --mediators crp --log crp "
        "--seed 1 --draws 100 --max-draws 100 --controlled crp=1,2 --overall-effects both=x1,x2"
    )
    command = [
        "fit",
        str(data),
        *flags.split(),
        "--labels",
        "crp=<b>$CRP$",
        "--out",
        str(tmp_path / "out"),
    ]
    assert main(command) != 0
    assert "horizon" in capsys.readouterr().err
    main([*command, "--horizon", "1"])
    out = tmp_path / "out"
    table = cx.load(out / "fit.nc").mediation(horizon=1, controlled=[1, 2])
    np.testing.assert_allclose(pd.read_csv(out / "mediation.csv")["estimate"], table["estimate"])
    for name, rows in (
        ("mediation_subsets", 6),
        ("controlled_effects", 8),
        ("mediator_effects", 4),
    ):
        assert len(pd.read_csv(out / f"{name}.csv")) == rows
    page = (out / "report.html").read_text(encoding="utf-8")
    assert (out / "figures" / "mediation.png").exists()
    assert "<b>$CRP" not in page
    for words in ("Which exposures move", "Unmeasured confounding of", "common cause", "Imai K"):
        assert words in page


@pytest.mark.skipif(not SHARED.exists(), reason="../shared is absent")
def test_the_framing_experiment_agrees_with_r():
    study = framing_study()
    sampling = cx.Sampling(draws=5000)  # The Monte Carlo error is then 0.01 standard errors.
    table = cx.fit(study, sampling=sampling, seed=0, progress=False).mediation().set_index("effect")
    for name, (estimate, lower, upper) in FRAMING.items():
        ours = table.loc[name]
        assert ours["estimate"] == pytest.approx(estimate, abs=0.3 * (upper - lower) / 3.92)
        assert ours["upper"] - ours["lower"] == pytest.approx(upper - lower, rel=0.25)


@expecting(SHORT_CHAINS)
def test_a_fit_with_competing_events_is_saved_with_its_mediation(frame, tmp_path):
    data = frame.assign(cause=frame["died"] * (1 + (frame["idle"] > 0.5)))
    fit = fitted(data, SHORT, outcome="cause", family=cx.Survival("time", event=1, competing=2))
    fit.save(tmp_path / "fit.nc")
    kept = cx.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(kept.mediation(horizon=1), fit.mediation(horizon=1))
    assert kept.competing.mediators == {}


@expecting(SHORT_CHAINS)
def test_the_confounding_allows_for_unequal_noise_in_the_mediator(frame):
    rng = np.random.default_rng(4)
    noise = np.exp(0.6 * frame["x2"]) * rng.standard_normal(ROWS)
    m, left = 0.6 * frame["x1"] + noise, rng.standard_normal(ROWS)
    table = indexed(fitted(frame.assign(m=m, y=0.3 * m + left), SHORT).mediation())
    r = np.corrcoef(noise, 0.3 * noise + left)[0, 1]
    assert table.loc[("x1", "indirect"), "rho"] == pytest.approx(r, abs=2 / np.sqrt(ROWS))


@expecting(SHORT_CHAINS, "lack the mediator", "disagrees")
def test_a_move_is_the_whole_studys_and_is_judged_on_the_rows_with_the_mediator(frame):
    fit = fitted(frame.assign(m=frame["m"].mask(frame["x1"] > -0.2)), SHORT)
    row, tables = indexed(fit.mediation()).loc["x1", "indirect"], Tables(fit._posterior)
    assert row["extrapolated"]
    moved = effects_on_mediator(tables, of_mediators(tables)["m"]).iloc[1]
    assert moved["high"] == row["high"] > 0.5


@expecting(SHORT_CHAINS)
def test_the_findings_of_an_ordered_exposure_are_of_its_whole_range(frame):
    data = frame.assign(dose=pd.qcut(frame["x1"], 3, labels=["low", "middle", "high"]))
    assert "“dose: high against low” brings" in str(fitted(data, SHORT, exposures="dose"))


@expecting(SHORT_CHAINS)
def test_a_subgroup_in_which_a_mediator_is_constant_goes_without_it(frame):
    study = cx.Study(frame, **ROLES, mediators="raised")
    found = cx.compare(study, subgroups="raised", sampling=SHORT, seed=1, progress=False)
    assert [len(fit.mediators) for fit in found.fits.values()] == [1, 0, 0]
