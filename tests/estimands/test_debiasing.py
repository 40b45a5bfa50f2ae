"""Debiased effects, against ridge regression, least squares, GLMs and mixed models."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special

import coexposure as cx
from coexposure.estimands import Estimator, Options, correction, debiasing
from coexposure.families.parts.likelihood import Likelihood
from coexposure.families.quadratic import Quadratic
from coexposure.results import Fit
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

# The peers adjust linearly.
FLAT = cx.AdaptiveSplines(max_order=1, max_df=1, always="*", linear_covariates=True)
LINES = cx.AdaptiveSplines(max_order=1, max_df=1, linear_covariates=True)
DRAWS = 1000
SHORT = cx.Sampling(chains=2, draws=DRAWS // 2, max_draws=DRAWS // 2, warmup=60, threads=1)
# Of the standard deviation of so many independent draws, relative to itself.
SD_ERROR = (2 * DRAWS) ** -0.5
PROBIT = sm.families.Binomial(sm.families.links.Probit())


def simulated(seed, n=600, slopes=(0.06, -0.05, 0.0)):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 3)) + 0.7 * rng.standard_normal((n, 1))
    rows = pd.DataFrame(x, columns=list("abc"))
    rows["age"] = 40 + 5 * (rng.standard_normal(n) + 0.5 * x[:, 0])
    rows["sex"], rows["pair"] = rng.choice(["f", "m"], n), rng.permutation(n) // 2
    rows["w"], rows["psu"] = np.exp(0.3 * x[:, 1]), rng.permutation(n) % 60
    eta = x @ slopes + 0.05 * (rows["age"] - 40)
    rows["y"] = eta + rng.standard_normal(n)
    rows["paired"] = rows["y"] + rng.standard_normal(n // 2)[rows["pair"]]
    rows["ill"], rows["paired_ill"] = 1 * (rows["y"] > 0.4), 1 * (rows["paired"] > 0.4)
    return rows.assign(visits=rng.poisson(np.exp(eta + 0.5) * rng.gamma(3, 1 / 3, n)))


@pytest.fixture(scope="module")
def rows():
    return simulated(1)


@pytest.fixture
def no_ridge(monkeypatch):
    """Then the step undoes any prior, and the answer is the unpenalised regression's."""
    monkeypatch.setattr(correction, "LINEAR_SHARE", 1e-8)
    monkeypatch.setattr(correction, "PRODUCT_SHARE", 1e-8)


def fitted(rows, model=LINES, outcome="y", sampling=SHORT, **options):
    study = cx.Study(rows, outcome=outcome, exposures=list("abc"), covariates=["age"], **options)
    return cx.fit(study, model=model, sampling=sampling, seed=1)


def slopes(fit, **options):
    if not fit._posterior.sample.family.noise.has_sigma:
        options["scale"] = "link"
    tables = [fit.contrast({name: 1.0}, {name: 0.0}, **options) for name in "abc"]
    return pd.concat([*tables, fit.covariate_effects(**options)], ignore_index=True)


def assert_agrees(table, estimates, errors, within=0.15, spread=4 * SD_ERROR):
    """`within` standard errors. Four Monte Carlo errors of the mean are 0.13 of them."""
    assert np.abs((table["estimate"].to_numpy() - estimates) / errors).max() < within
    assert table["sd"].to_numpy() == pytest.approx(np.asarray(errors), rel=spread)


def test_an_empty_posterior_gives_the_ridge_estimate_in_closed_form(rows):
    posterior = fitted(rows)._posterior
    draws, sigma = posterior.draws, posterior.draws.sigma.mean()
    nothing = replace(draws.mixture, coefficients=0 * draws.mixture.coefficients)
    fit = Fit(replace(posterior, draws=replace(draws, mixture=nothing)))
    x, y = (sm.OLS(rows[k], sm.add_constant(rows["age"])).fit().resid for k in (list("abc"), "y"))
    x = np.asarray(x)
    # Each standardised slope is the sum of its own part and a common one, of equal variances.
    deviations = rows[list("abc")].std(ddof=0).to_numpy()
    prior = (np.eye(3) + 1) / np.outer(deviations, deviations)
    ridge = correction.LINEAR_SHARE * len(rows) * np.linalg.inv(prior)
    inverse = np.linalg.inv(x.T @ x + ridge)
    errors = sigma * np.sqrt(np.diag(inverse + inverse @ ridge @ inverse))
    assert_agrees(slopes(fit)[:3], inverse @ x.T @ y, errors, within=1e-6)
    assert (slopes(fit, debiased=False)["sd"][:3] == 0).all()


@pytest.mark.parametrize("model", [FLAT, LINES], ids=["flat prior", "no ridge"])
@pytest.mark.parametrize("kind", ["gaussian", "binary", "count", "clustered"])
def test_slopes_are_those_of_the_ordinary_regression(request, rows, model, kind):
    if model is LINES:
        request.getfixturevalue("no_ridge")
    x = sm.add_constant(rows[["a", "b", "c", "age"]])
    if kind == "gaussian":
        fit, peer = fitted(rows, model), sm.OLS(rows["y"], x).fit()
    elif kind == "binary":
        fit, peer = fitted(rows, model, "ill", family=kind), sm.GLM(rows["ill"], x, PROBIT).fit()
    elif kind == "count":
        fit = fitted(rows, model, "visits", family=kind)
        peer = sm.NegativeBinomial(rows["visits"], x).fit(disp=0, maxiter=200)
    else:
        fit = fitted(rows, model, "paired", cluster="pair")
        peer = sm.MixedLM(rows["paired"], x, rows["pair"]).fit()
    # The covariate's draws are the chain's own, and so are correlated.
    assert_agrees(slopes(fit), peer.params[1:5], peer.bse[1:5], within=0.25, spread=6 * SD_ERROR)


def test_large_effects_on_a_binary_outcome_in_pairs_are_not_shrunk():
    rows = simulated(2, slopes=(0.8, -0.6, 0.0))
    sampling = replace(SHORT, draws=1500, max_draws=1500)
    fit = fitted(rows, FLAT, "paired_ill", sampling, family="binary", cluster="pair")
    posterior = slopes(fit, debiased=False)
    assert_agrees(slopes(fit), posterior["estimate"], posterior["sd"], within=0.25, spread=0.15)


def test_effects_by_level_are_those_of_least_squares_with_products(rows, no_ridge):
    fit = fitted(rows, modifiers=["sex"])
    peer = smf.ols("y ~ age + sex * (a + b + c)", rows).fit()
    table = fit.contrast({"a": 1}, {"a": 0})
    share = (rows["sex"] == "m").mean()
    weights = np.zeros((4, len(peer.params)))
    weights[:, peer.params.index.get_indexer(["a", "sex[T.m]:a"])] = [
        [1, share],
        [1, 0],
        [1, 1],
        [0, 1],
    ]
    expected = peer.t_test(weights)
    assert_agrees(table, expected.effect, expected.sd)


def test_interaction_effects_are_those_of_least_squares_with_all_pairs(rows, no_ridge):
    table = fitted(rows).interaction_effects()
    peer = smf.ols("y ~ age + (a + b + c) ** 2", rows).fit()
    spans = rows[list("abc")].quantile(0.75) - rows[list("abc")].quantile(0.25)
    weights = [
        [
            spans[term.split(":")].prod() if name in term.split(":") and ":" in term else 0
            for term in peer.params.index
        ]
        for name in "abc"
    ]
    expected = peer.t_test(np.array(weights))
    assert_agrees(table, expected.effect, expected.sd)


def test_a_curve_is_that_of_least_squares_on_the_line_and_two_bends(rows, no_ridge, monkeypatch):
    monkeypatch.setattr(correction, "BEND_SHARES", (1e-8, 1e-8))
    monkeypatch.setattr(correction, "CURVE_SHARES", (1e-8, 1e-8))
    fit = fitted(rows, replace(LINES, max_df=3))
    basis, table = fit._posterior.draws.mixture.basis, fit.curve("a", points=6)
    columns = [basis.columns(j, rows[name].to_numpy()).T for j, name in enumerate("abc")]
    peer = sm.OLS(rows["y"], np.column_stack([*columns, np.ones(len(rows)), rows["age"]])).fit()
    moves = basis.columns(0, table["value"].to_numpy()) - basis.columns(0, [rows["a"].median()])
    expected = peer.t_test(np.pad(moves.T, [(0, 0), (0, 8)]))
    assert_agrees(table, expected.effect, expected.sd)


def test_average_risks_are_those_of_the_probit_regression(rows, no_ridge):
    fit = fitted(rows, outcome="ill", family="binary")
    peer = smf.glm("ill ~ a + b + c + age", rows, family=PROBIT).fit()
    medians = rows[list("abc")].median().to_dict()
    high, low = (peer.predict(rows.assign(**medians | {"a": a})).mean() for a in (2, -1))
    row = fit.contrast({"a": 2}, {"a": -1}, scale="odds_ratio").iloc[0]
    error = np.log(row["upper"] / row["lower"]) / 3.92
    expected = special.logit(high) - special.logit(low)
    assert np.log(row["estimate"]) == pytest.approx(expected, abs=0.2 * error)
    moved = Estimator(fit._posterior, Options(debiased=True)).predictor.draws
    mean = moved.intercept.mean() + moved.covariate_effects.mean() * rows["age"].mean()
    predictor = special.ndtri(peer.predict(rows)).mean()
    assert mean == pytest.approx(predictor, abs=0.25 * np.sqrt(np.pi / 2 / len(rows)))


def test_a_surveys_sparse_posterior_gives_the_designs_regression(rows, no_ridge):
    fit = fitted(rows, survey=cx.Survey(weights="w", psu="psu"))
    peer = smf.wls("y ~ a + b + c + age", rows, weights=rows["w"]).fit(
        cov_type="cluster", cov_kwds={"groups": rows["psu"]}
    )
    assert_agrees(slopes(fit), peer.params[1:], peer.bse[1:], spread=6 * SD_ERROR)


def test_stacked_imputations_are_each_corrected_on_their_own_rows(rows, no_ridge):
    rng = np.random.default_rng(3)
    parts = [
        rows.assign(
            a=rows["a"] + k * rng.standard_normal(len(rows)) + 0.2 * k * rows["y"], imp=k + 1
        )
        for k in range(2)
    ]
    fit = fitted(pd.concat(parts, ignore_index=True), imputation_column="imp")
    peers = [smf.ols("y ~ a + b + c + age", part).fit() for part in parts]
    means, errors = (np.array([getattr(p, k)[1:] for p in peers]) for k in ("params", "bse"))
    assert_agrees(slopes(fit), means.mean(0), np.sqrt((errors**2).mean(0) + means.var(0)))


@pytest.mark.parametrize("kind", ["missing", "censored", "missing in pairs"])
@expecting("More than half of the values")
def test_drawn_cells_lose_the_information_that_the_sampler_says_they_lose(no_ridge, kind):
    rows = simulated(4, slopes=(0.3, -0.05, 0.0))
    options = {"cluster": "pair", "outcome": "paired"} if "pairs" in kind else {}
    if kind == "censored":
        rows["a"], options = rows["a"].clip(0.6) + 5, {"detection": cx.Detection({"a": 5.6001})}
    else:
        rows.loc[:299, "a"], options = np.nan, options | {"missing": "impute"}
    fit = fitted(rows, FLAT, sampling=replace(SHORT, draws=1500, max_draws=1500), **options)
    posterior = slopes(fit, debiased=False)
    # With half the information missing, 20 completions leave an error of 0.22 standard errors.
    assert_agrees(slopes(fit), posterior["estimate"], posterior["sd"], within=0.7, spread=0.12)


@dataclass(frozen=True)
class WithoutIntercept(Quadratic):
    """Independent rows with the intercept profiled out, so that H links all rows and H1 = 0."""

    def times(self, columns):
        return self.diagonal[:, None] * self._centred(columns)

    def row_scores(self, columns):
        return self.scores[:, None] * self._centred(columns)

    def _centred(self, columns):
        return columns - self.diagonal @ columns / self.diagonal.sum()


@pytest.mark.parametrize(
    "options", [{}, {"cluster": "pair"}, {"survey": cx.Survey("w", psu="psu")}], ids=str
)
def test_a_likelihood_without_an_intercept_gives_the_same_slopes(monkeypatch, rows, options):
    fit = fitted(rows, outcome="paired", **options)
    expected, usual = slopes(fit), Likelihood.quadratic

    def quadratic(*arguments):
        own = usual(*arguments)
        scores = own.scores - own.diagonal * own.scores.sum() / own.diagonal.sum()
        return WithoutIntercept(scores, own.diagonal)

    monkeypatch.setattr(Likelihood, "quadratic", quadratic)
    found = slopes(Fit(replace(fit._posterior)))
    # A design's variance rests on the draws' covariance with the intercept, which is estimated.
    spread = 1 / np.sqrt(len(fit._posterior.draws)) if "survey" in options else 0.01
    assert_agrees(found, expected["estimate"], expected["sd"], within=0.01, spread=spread)


@pytest.mark.parametrize("options", [{"modifiers": ["sex"]}, {"cluster": "pair"}], ids=str)
def test_blocks_of_rows_change_nothing(monkeypatch, rows, options):
    fit = fitted(rows, cx.AdaptiveSplines(), "paired", **options)
    expected = fit.single_effects()
    for module in (correction, debiasing):
        monkeypatch.setattr(module, "BLOCK", 1000)
    pd.testing.assert_frame_equal(Fit(replace(fit._posterior)).single_effects(), expected)


@pytest.mark.parametrize("options", [{}, {"outcome": "ill", "family": "binary"}], ids=str)
def test_the_linear_step_covers_weak_slopes_at_about_the_regressions_width(monkeypatch, options):
    truth, sampling = (
        np.array([0.06, -0.05, 0.05]),
        replace(SHORT, chains=1, draws=200, max_draws=200),
    )
    covered, widths = [], []
    for seed in range(20):
        rows = simulated(100 + seed, 300, truth)
        fit = fitted(rows, sampling=sampling, **options)
        x = sm.add_constant(rows[["a", "b", "c", "age"]])
        peer = sm.GLM(rows[options.get("outcome", "y")], x, PROBIT if options else None).fit()
        table = fit.single_effects(others_at=0.5, scale="link" if options else None)
        spans = table["high"] - table["low"]
        covered += list((truth * spans).between(table["lower"], table["upper"]))
        widths += list((table["upper"] - table["lower"]) / (3.92 * peer.bse[1:4].values * spans))
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(covered))
    assert np.mean(widths) < 1.2


@pytest.mark.parametrize("options", [{}, {"outcome": "ill", "family": "binary"}], ids=str)
def test_no_default_interval_lacks_width_where_something_moves(options):
    fit = fitted(
        simulated(5, slopes=(0, 0, 0)), cx.AdaptiveSplines(), modifiers=["sex", "age"], **options
    )
    tables = [fit.single_effects(), fit.interaction_effects(), fit.curve("a"), fit.curve("a", "b")]
    tables += [fit.overall_effects().query("quantile != 0.5"), fit.surface("a", "b", points=8)]
    for table in tables:
        assert ((table["upper"] - table["lower"]).dropna() > 0).all()
    assert (fit.interaction_effects(debiased=False).eval("upper - lower") == 0).any()


def test_effects_are_differences_of_the_debiased_draws_and_survive_saving(rows, tmp_path):
    fit = fitted(rows, cx.AdaptiveSplines(), modifiers=["sex"])
    points = pd.DataFrame({"a": [1.0, -1.0], "b": 0.5, "c": 0.0, "sex": "m"})
    high, low = fit.mixture_draws(points, debiased=True).T
    table = fit.contrast(*points[list("abc")].to_dict("records"))
    row = table[table["modifier_level"] == "m"].iloc[0]
    assert [row["estimate"], row["sd"]] == pytest.approx(
        [np.mean(high - low), np.std(high - low, ddof=1)]
    )
    assert fit.mixture_draws(debiased=True).mean(axis=1) == pytest.approx(0, abs=1e-7)
    assert np.array_equal(fit.mixture_draws(), fit.mixture_draws(debiased=False))
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        cx.load(tmp_path / "fit.nc").single_effects(), fit.single_effects()
    )


def test_the_published_model_is_debiased_only_on_request(rows, no_ridge, monkeypatch):
    monkeypatch.setattr(correction, "BEND_SHARES", (np.inf,))
    monkeypatch.setattr(correction, "CURVE_SHARES", (np.inf, np.inf))
    fit = fitted(rows, cx.FixedSplines(df=3, slab_variance=100))
    assert fit.single_effects().equals(fit.single_effects(debiased=False))
    peer = smf.ols("y ~ a + b + c + age", rows).fit()
    assert_agrees(slopes(fit, debiased=True), peer.params[1:], peer.bse[1:])
    with pytest.raises(cx.InputError, match="debiased"):
        fit.single_effects(debiased="no")


def test_a_scan_corrects_each_outcome_by_its_own_values(rows, no_ridge):
    roles = {"outcomes": ["y", "paired"], "exposures": list("abc"), "covariates": ["age"]}
    table = cx.scan(rows, **roles, model=LINES, sampling=SHORT, seed=1)
    for outcome, part in table.groupby("outcome"):
        peer = smf.ols(f"{outcome} ~ a + b + c + age", rows).fit()
        spans = (part["high"] - part["low"]).to_numpy()
        assert_agrees(part, peer.params[1:4] * spans, peer.bse[1:4] * spans)
    plain = cx.scan(rows, **roles, model=LINES, sampling=SHORT, seed=1, debiased=False)
    assert plain["pip"].equals(table["pip"]) and plain["sd"].min() < table["sd"].min()
