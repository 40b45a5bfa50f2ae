"""A table of counts gives the results of its rows repeated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special

import coexposure as cx
from coexposure.errors import DataWarning, InputError
from coexposure.inference.shared_exposures import shared_exposures
from coexposure.regressions.tables import regressions
from coexposure.summaries.exposure_distribution import detection_limit
from tests.expected import ROWS_LOST, expecting

pytestmark = pytest.mark.slow

ROLES = {"outcome": "y", "exposures": ["lead", "zinc"], "covariates": ["age", "sex"]}
FAMILIES = {
    "gaussian": {},
    "probit": {"family": "binary"},
    "logit": {"family": cx.Binary(link="logit")},
    "count": {"family": "count"},
    "ordinal": {"family": "ordinal"},
    "survival": {"family": cx.Survival(time="time")},
    "clustered": {"cluster": "town"},
    "modified": {"family": cx.Binary(link="logit"), "modifiers": "sex", "smooth": "age"},
}


def people(kind, rows=3000, seed=0):
    """Coarse values, most of them low, so that the table's rows are unlike its people."""
    rng = np.random.default_rng([seed, list(FAMILIES).index(kind)])
    age, sex = rng.binomial(4, 0.3, rows), rng.binomial(1, 0.2, rows)
    lead, zinc = rng.binomial(4, 0.15 + 0.04 * age), rng.binomial(3, 0.2, rows)
    town = rng.integers(12, size=rows)
    eta = 0.12 * lead + 0.25 * (age - 1.5) ** 2 * sex + 0.1 * age - 0.8
    frame = pd.DataFrame({"lead": lead, "zinc": zinc, "age": age, "sex": sex})
    if kind in ("gaussian", "clustered"):
        eta += rng.normal(0, 0.4, 12)[town] if kind == "clustered" else 0
        frame["y"] = np.round(rng.normal(eta, 1.5)) / 2 + 0.25
        return frame.assign(town=town) if kind == "clustered" else frame
    if kind == "survival":
        time = np.ceil(3 * rng.exponential(np.exp(-eta)))
        return frame.assign(y=1 * (time <= 6), time=np.minimum(time, 6))
    if kind == "count":
        return frame.assign(y=rng.poisson(np.exp(eta) * rng.gamma(4, 1 / 4, rows)))
    cuts = [-1, 0, 1] if kind == "ordinal" else [0]
    return frame.assign(y=np.searchsorted(cuts, rng.logistic(eta)))


def collapsed(frame):
    return frame.groupby([*frame], dropna=False).size().rename("n").reset_index()


def both(frame, **keywords):
    table = collapsed(frame)
    each = table.loc[table.index.repeat(table["n"])].drop(columns="n")
    keywords = ROLES | keywords
    return cx.Study(table, frequency="n", **keywords), cx.Study(each, **keywords)


def assert_same_tables(ours, theirs, rtol=1e-6):
    assert ours.keys() == theirs.keys()
    for name in ours:
        pd.testing.assert_frame_equal(ours[name], theirs[name], rtol=rtol, atol=1e-7, obj=name)


@pytest.mark.parametrize("kind", FAMILIES)
def test_descriptions_and_regressions_are_those_of_the_repeated_rows(kind):
    frame = people(kind)
    frame["age"] = frame["age"].mask(np.arange(len(frame)) % 31 == 0)
    with pytest.warns(DataWarning, match="Using 2,[0-9]{3} of 3,000 rows"):
        table, each = both(frame, where=["zinc<3", "lead!=1.5", "age!=2"], **FAMILIES[kind])
    assert len(table._sample.y) < len(each._sample.y) / (1.5 if kind == "clustered" else 3)
    assert table._sample.warnings == each._sample.warnings
    assert_same_tables(table.describe(), each.describe())
    for method in ("pearson", "spearman"):
        pd.testing.assert_frame_equal(table.correlations(method), each.correlations(method))
    assert_same_tables(*(regressions(one._sample) for one in (table, each)), rtol=1e-4)


@pytest.mark.parametrize("kind", FAMILIES)
def test_a_fit_is_that_of_the_repeated_rows(kind):
    studies = both(people(kind), **FAMILIES[kind])
    table, each = (cx.fit(one, seed=k, progress=False) for k, one in enumerate(studies))
    ours, theirs = table._posterior, each._posterior
    np.testing.assert_allclose(ours.draws.mixture.basis.pieces, theirs.draws.mixture.basis.pieces)
    pd.testing.assert_frame_equal(table.adjustment(), each.adjustment(), rtol=1e-3)
    first, second = table.inclusion(), each.inclusion()
    error = np.hypot(first["mcse"], second["mcse"]) + 1e-3
    assert (np.abs(first["pip"] - second["pip"]) < 4 * error).all()
    # No mean has fewer effective draws than the least of the converged fits' quantities.
    draws = min(one.diagnostics()["ess_bulk"].min() for one in (table, each))
    horizon = {"horizon": 4} if kind == "survival" else {}
    for method in ("single_effects", "overall_effects", "covariate_effects"):
        first, second = (getattr(one, method)(**horizon) for one in (table, each))
        labels = first.columns[: first.columns.get_loc("estimate")]
        pd.testing.assert_frame_equal(first[labels], second[labels])
        slack = 4 * np.sqrt(2 / draws) * second["sd"] + 1e-12
        assert (np.abs(first["estimate"] - second["estimate"]) < slack).all()
        assert (np.abs(first["sd"] - second["sd"]) < slack).all()
    waic = [one.model_comparison()["waic"][0] for one in (table, each)]
    assert waic[0] == pytest.approx(waic[1], abs=1.5)


def national_table(size, rng):
    """Sex changes age's slope, and lead follows their product. Only zinc acts."""
    cells = pd.MultiIndex.from_product(
        map(range, (4, 3, 5, 2)), names=["lead", "zinc", "age", "sex"]
    )
    table = cells.to_frame(index=False)
    shares = np.exp(0.08 * table["lead"] * table["age"] * table["sex"] - 0.5 * table["zinc"])
    counts = rng.multinomial(size, shares / shares.sum())
    eta = 0.01 * table["zinc"] + 0.01 * table["age"] * table["sex"] + 0.3 * table["age"] - 4
    cases = rng.binomial(counts, special.expit(eta))
    return pd.concat([table.assign(y=1, n=cases), table.assign(y=0, n=counts - cases)])


@pytest.mark.parametrize("size", [3 * 10**8, 10**10])
def test_a_whole_country_shows_a_slight_effect_and_a_slight_confounder(size, tmp_path):
    table = national_table(size, np.random.default_rng(0))
    study = cx.Study(table, **ROLES, frequency="n", family=cx.Binary(link="logit"))
    fit = cx.fit(study, seed=1, progress=False)
    assert fit.inclusion()["evidence"].tolist() == ["", "strong"]
    assert ["age", "sex"] in fit.adjustment()[["covariate", "other"]].to_numpy().tolist()
    columns = sm.add_constant(table.drop(columns=["y", "n"]).eval("both = age * sex"))
    peer = sm.GLM(table["y"], columns, sm.families.Binomial(), freq_weights=table["n"]).fit()
    found = fit.contrast({"zinc": 2}, {"zinc": 0}, scale="link").iloc[0]
    assert abs(found["estimate"] - 2 * peer.params["zinc"]) < peer.bse["zinc"]
    assert 0.9 < found["sd"] / (2 * peer.bse["zinc"]) < 1.2
    fit.save(tmp_path / "fit.nc")
    assert f"Used {size:,} of {size:,} rows" in str(cx.load(tmp_path / "fit.nc"))


def test_districts_and_unequal_noise_are_found_as_in_the_repeated_rows():
    rng = np.random.default_rng(0)
    district, (lead, zinc, effects) = rng.integers(20, size=2000), rng.normal(size=(3, 20))
    age, sex = rng.integers(3, size=2000), rng.integers(2, size=2000)
    frame = pd.DataFrame({"lead": lead[district], "zinc": zinc[district], "age": age, "sex": sex})
    frame["y"] = np.round(rng.normal(effects[district], np.exp(0.5 * frame["lead"]))) + 0.5
    fits = [cx.fit(one, seed=1, progress=False)._posterior.sample for one in both(frame)]
    assert [one.random_effects.count for one in fits] == [20, 20]
    np.testing.assert_allclose(fits[0].noise.slopes, fits[1].noise.slopes, rtol=0.05)
    large = collapsed(frame).eval("n = 100000 * n")
    sample = cx.Study(large, **ROLES, frequency="n")._sample
    assert shared_exposures(sample, cx.AdaptiveSplines()).sample.random_effects.count == 20


def test_the_people_of_one_row_are_not_taken_for_a_district():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 4)), columns=["lead", "zinc", "age", "sex"])
    table = table.assign(y=rng.normal(table["lead"]), n=rng.integers(1, 4, 300))
    found = shared_exposures(cx.Study(table, **ROLES, frequency="n")._sample, cx.AdaptiveSplines())
    assert (found.sample.random_effects.codes, found.confounded, found.cautions) == (None, (), ())


def test_substituted_values_and_their_limit_count_by_people():
    frame = people("gaussian").eval("urine = 1 + age + zinc").eval("lead = lead + 0.1 * age")
    limit = cx.Detection(limits={"lead": 0.15}, method="sqrt2")
    studies = both(frame, detection=limit, dilution=cx.Dilution("urine", method="divide"))
    table, each = (one._sample for one in studies)
    assert [*table.incomplete.findings(table.people)] == [*each.incomplete.findings(each.people)]
    assert detection_limit(table, 0) == pytest.approx(detection_limit(each, 0))


def test_a_two_by_two_table_has_its_odds_ratio_and_no_warning():
    table = pd.DataFrame({"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [20000, 10, 100, 40]})
    keywords = {"outcome": "y", "exposures": "x", "family": cx.Binary(link="logit")}
    with pytest.raises(InputError, match=r"Too few rows.*--frequency"):
        cx.Study(table, **keywords, survey=cx.Survey("n"))
    fit = cx.fit(cx.Study(table, **keywords, frequency="n"), seed=1, progress=False)
    found, error = fit.single_effects(scale="link").iloc[0], np.sqrt((1 / table["n"]).sum())
    assert abs(found["estimate"] - np.log(800)) < error / 2
    assert found["sd"] == pytest.approx(error, rel=0.15)


def test_the_means_of_groups_are_not_taken_for_their_people_in_silence():
    frame = people("gaussian").groupby(["lead", "zinc"])["y"].agg(y="mean", n="size").reset_index()
    with pytest.warns(DataWarning, match="If it holds groups' means"):
        cx.Study(frame, outcome="y", exposures=["lead", "zinc"], frequency="n")


def test_a_scan_takes_frequencies():
    frame = people("gaussian").eval("z = y + zinc / 2")
    keywords = {"exposures": ["lead", "zinc"], "covariates": ["age", "sex"], "progress": False}
    found = cx.scan(collapsed(frame), outcomes=["y", "z"], frequency="n", seed=1, **keywords)
    assert (found["rows"] == 3000).all()
    zinc = found.set_index(["outcome", "exposure"]).loc["z", "zinc"]
    assert abs(zinc["estimate"] - (zinc["high"] - zinc["low"]) / 2) < 3 * zinc["sd"] < 0.1


def test_rows_of_nobody_are_no_loss_and_a_gap_needs_a_decision():
    table = collapsed(people("logit")).astype({"n": float})
    table.loc[[3, 8], "n"] = 0, np.nan
    with pytest.raises(InputError, match=r"1 gap \(first in row 9\)") as error:
        cx.Study(table, **ROLES, family="binary", frequency="n")
    name, expression = str(error.value).split("'")[1].split("=")
    study = cx.Study(table, **ROLES, family="binary", frequency=name, derive={name: expression})
    assert study.describe()["exclusions"]["remaining"].tolist() == [table["n"].sum()]


@pytest.mark.parametrize(
    ("value", "message"),
    [(1.5, "first 1.5, in row 3"), (-2, "first -2, in row 3"), (1e11, "10,000,000,000 people")],
)
def test_what_is_no_number_of_people_is_refused(value, message):
    table = collapsed(people("logit")).astype({"n": float})
    table.loc[2, "n"] = value
    with pytest.raises(InputError, match=message):
        cx.Study(table, **ROLES, family="binary", frequency="n")


@expecting(ROWS_LOST)
@pytest.mark.parametrize(
    ("keywords", "message", "remedy"),
    [
        ({"survey": cx.Survey(strata="town")}, "leave the survey", {"survey": None}),
        ({"missing": "impute"}, 'missing="drop"', {"missing": "drop"}),
        (
            {"detection": cx.Detection(limits={"zinc": 0.5})},
            'method="sqrt2"',
            {"detection": cx.Detection(limits={"zinc": 0.5}, method="sqrt2")},
        ),
        ({"family": cx.Binary(matched="town")}, "one row for each person", None),
        ({"family": cx.Count(strata="town")}, "one row for each person", None),
    ],
)
def test_what_cannot_be_exact_is_refused_with_a_remedy_that_works(keywords, message, remedy):
    frame = people("logit", 600).assign(town=np.arange(600) % 60, zinc=lambda f: 2 - f["zinc"])
    frame.loc[::40, "age"], frame["zinc"] = np.nan, frame["zinc"].clip(0)
    keywords = ROLES | {"family": "binary"} | keywords
    with pytest.raises(InputError, match=message):
        cx.Study(collapsed(frame), frequency="n", **keywords)
    if remedy is None:
        study = cx.Study(frame, **keywords)
    else:
        study = cx.Study(collapsed(frame), frequency="n", **keywords | remedy)
    assert study._sample.size > 550


def test_the_published_model_is_refused():
    study, _ = both(people("gaussian"))
    with pytest.raises(InputError, match="cannot be combined with frequency"):
        cx.fit(study, model=cx.FixedSplines())


@pytest.mark.parametrize("name", ["Freq", "w"])
def test_weights_that_look_like_counts_get_a_warning(name):
    table = collapsed(people("logit")[["lead", "zinc", "y"]]).eval("n = 7 * n")
    table, roles = table.rename(columns={"n": name}), ROLES | {"covariates": ()}
    with pytest.warns(DataWarning) as caught:
        cx.Study(table, **roles, family="binary", survey=cx.Survey(weights=name))
    assert f"and not 21,000. If each row stands for that many people, give frequency={name!r}" in (
        str(caught[0].message)
    )


def test_whole_sampling_weights_of_individuals_get_none():
    frame = people("logit").assign(w=np.random.default_rng(0).integers(500, 4000, 3000))
    assert not cx.Study(frame, **ROLES, family="binary", survey=cx.Survey("w"))._sample.warnings
