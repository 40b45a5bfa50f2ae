"""The mediation formula, against its definition worked out row by row and draw by draw."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from coexposure.estimands import Contrast, Estimator, Options
from coexposure.estimands.mediation import Pathway, decomposing
from coexposure.estimands.risks import row_means
from coexposure.study.values import with_cells
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

ROWS = 600
SHORT = cx.Sampling(chains=2, draws=60, warmup=100, max_draws=60)
HIGH, LOW = np.array([[0.8, 0.6]]), np.array([[-0.7, -0.5]])
OUTCOMES = {
    "continuous": {"outcome": "y"},
    "modified": {"outcome": "y", "modifiers": "sex"},
    "probit": {"outcome": "ill", "family": "binary"},
    "clustered logit": {"outcome": "ill", "family": cx.Binary(link="logit"), "cluster": "id"},
    "count": {"outcome": "visits", "family": cx.Count(offset="at_risk")},
    "survival": {"outcome": "died", "family": cx.Survival("time", strata="centre")},
    "competing": {"outcome": "cause", "family": cx.Survival("time", event=1, censor_code=0)},
}


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(26)
    x1, x2, age, noise, other = rng.standard_normal((5, ROWS))
    sex, centre = rng.integers(2, size=(2, ROWS))
    m = 0.5 * x1 + 0.4 * age + rng.gamma(4, 0.5, ROWS) - 2
    wide = 0.5 * x1 + np.exp(0.5 * x2) * other
    by_sex = x1 * sex + 2 * sex - 1 + other
    eta = 0.2 * x2 + 0.3 * age + (0.4 + 0.3 * x1) * m + 0.1 * m**2 + 0.5 * (m > 0)
    times = rng.exponential(np.exp(-0.7 * eta + 0.5 * centre))
    rivals = rng.exponential(2 * np.exp(-0.3 * m))
    return pd.DataFrame(
        {"x1": x1, "x2": x2, "age": age, "sex": sex, "centre": centre, "m": m, "wide": wide}
        | {"by_sex": by_sex, "high": 1 * (by_sex > 0.5), "bent": 0.3 * by_sex**2 + noise}
        | {"raised": np.where(m > 0, "yes", "no"), "id": np.arange(ROWS) // 4}
        | {"y": eta + noise, "ill": eta + noise > 0.8, "squared": 0.3 * wide**2 + noise}
        | {"visits": rng.poisson(np.exp(0.4 * eta + other / 3)), "at_risk": other / 3}
        | {"time": np.minimum(np.minimum(times, rivals), 2)}
        | {"died": times < np.minimum(rivals, 2)}
        | {"cause": (np.minimum(times, rivals) < 2) * (1 + (rivals < times))}
    )


def by_definition(fits, options, a, b):
    """Y(a, b) in each draw, from each row's own mediator in that draw."""
    of_mediator = Estimator(fits.mediator).fitted
    predictor, rows = Estimator(fits.outcome, options).predictor, fits.mediator.sample
    everyone, name = np.arange(len(rows.y)), rows.outcome.name

    def etas(own, sample, x):
        points = replace(sample, x=np.repeat(x, len(everyone), axis=0)).inputs.values
        return np.hstack([eta for _, eta in own.by_rows(points, sample.c, sample.offset)])

    def means(values):
        sample = with_cells(predictor.sample, {name: (everyone, values)})
        return row_means(predictor, etas(predictor, sample, a))

    eta = etas(of_mediator, rows, b)
    if rows.family.name == "binary":
        risk = row_means(of_mediator, eta)
        return (risk * means(everyone**0) + (1 - risk) * means(0 * everyone)).mean(axis=1)
    left = rows.y - of_mediator.mean()
    if rows.noise:
        there = rows.noise.precisions(np.repeat(b, len(everyone), axis=0), rows.c)
        left = left * np.sqrt(rows.precisions / there)
    values = eta + left - left.mean()
    return np.array([means(own)[draw].mean() for draw, own in enumerate(values)])


def fitted(frame, mediator, **keywords):
    study = cx.Study(frame, exposures="x*", covariates="age", mediators=mediator, **keywords)
    return cx.fit(study, sampling=SHORT, seed=1, progress=False)._posterior


def assert_as_defined(posterior, horizon=None):
    options = decomposing(posterior.sample, Options(horizon=horizon))
    (fits,) = posterior.mediations
    found = Pathway(fits, options).natural(Contrast(HIGH, LOW))
    pairs = (HIGH, HIGH), (HIGH, LOW), (LOW, LOW)
    means = np.array([by_definition(fits, options, a, b) for a, b in pairs])
    top, crossed, bottom = np.log(means) if options.scale == "rate_ratio" else means
    for ours, exact in ((found.indirect, top - crossed), (found.direct, crossed - bottom)):
        # An error of a tenth of a deviation in each draw is under the Monte Carlo error of 100.
        assert np.sqrt(np.mean((ours.values[:, 0] - exact) ** 2)) < 0.1 * exact.std()
    assert abs(found.indirect.values.mean()) > 2 * found.indirect.values.std()
    share = (means[0] - means[1]) / (means[0] - means[2])
    assert np.median(found.share.values) == pytest.approx(np.median(share), abs=0.01)


@pytest.mark.parametrize("mediator", ["m", "raised"])
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_each_draw_of_the_natural_effects_is_that_of_their_definition(frame, outcome, mediator):
    posterior = fitted(frame, mediator, **OUTCOMES[outcome])
    assert_as_defined(posterior, 1.0 if outcome in ("survival", "competing") else None)


def test_exposures_that_widen_a_mediator_act_through_the_outcomes_curve(frame):
    posterior = fitted(frame, "wide", outcome="squared")
    assert posterior.mediations[0].mediator.sample.noise is not None
    assert_as_defined(posterior)


@pytest.mark.parametrize("mediator", ["by_sex", "high"])
def test_each_level_of_a_modifier_has_its_own_change_in_the_mediator(frame, mediator):
    assert_as_defined(fitted(frame, mediator, outcome="bent", modifiers="sex"))
