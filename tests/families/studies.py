"""One cohort with an outcome of each kind, and the keywords that choose among them."""

import numpy as np
import pandas as pd

import coexposure as cx

NAMES = ["a", "b", "c"]
KEYWORDS = {
    "survival": {"outcome": "dead", "family": cx.Survival("exit", entry="start", strata="site")},
    "logistic": {"outcome": "ill", "family": cx.Binary(link="logit")},
    "matched": {"outcome": "case", "family": cx.Binary(matched="set")},
    "ordinal": {"outcome": "grade", "family": "ordinal"},
}
FLAGS = {
    "survival": "--outcome dead --time exit --entry start --baseline-strata site",
    "logistic": "--outcome ill --link logit",
    "matched": "--outcome case --matched set",
    "ordinal": "--outcome pain --outcome-levels none,mild,severe,extreme",
}


def cohort(rows=400, seed=0, slope=0.6):
    """Only a and age act. Every other set of five has two cases."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, 3)) + 0.5 * rng.normal(size=(rows, 1)), None, NAMES)
    data["age"], data["site"] = rng.normal(size=rows), rng.integers(3, size=rows)
    data["set"], data["weight"] = data.index // 5, rng.lognormal(0, 0.5, rows)
    eta = slope * data.a + 0.4 * data.age
    waits, ends = rng.exponential(size=rows) * np.exp(-eta), rng.uniform(0.2, 2, rows)
    data["start"] = rng.uniform(0, 1, rows).round(3)
    data["exit"] = (data.start + np.minimum(waits, ends) + 0.001).round(3)
    data["dead"] = 1 * (waits < ends)
    data["ill"] = 1 * (eta + rng.logistic(size=rows) > 1)
    places = (eta + rng.gumbel(size=rows)).groupby(data.set).rank(ascending=False)
    data["case"] = 1 * (places <= 1 + data.set % 2)
    data["grade"] = np.digitize(eta + rng.logistic(size=rows), [-1, 0.3, 2])
    return data.assign(pain=np.array(["none", "mild", "severe", "extreme"])[data.grade])


def study(kind, data, **more):
    return cx.Study(data, **{"exposures": NAMES, "covariates": ["age"], **KEYWORDS[kind], **more})
