import numpy as np
import pandas as pd
import pytest

import coexposure as cx
from tests.expected import expecting

ROWS = np.arange(90)
X, NOISE = np.random.default_rng(0).standard_normal((2, 90))


@pytest.mark.parametrize(
    ("family", "y"),
    [("gaussian", NOISE[ROWS // 3]), ("binary", ROWS // 3 % 2), ("count", ROWS // 3 % 5)],
)
def test_one_outcome_copied_to_each_of_a_persons_samples_is_refused(family, y):
    data = pd.DataFrame({"y": y, "x": X, "id": ROWS // 3})
    with pytest.raises(cx.InputError, match="y never varies within a cluster of id"):
        cx.Study(data, outcome="y", exposures="x", cluster="id", family=family)


@expecting("The clusters say almost nothing")
def test_a_few_twins_may_agree_by_chance():
    ids = np.where(ROWS < 6, ROWS // 2, ROWS)
    data = pd.DataFrame({"y": ids % 2, "x": X, "id": ids})
    study = cx.Study(data, outcome="y", exposures="x", cluster="id", family="binary")
    assert study._sample.random_effects.count == 87


def test_an_imputation_without_the_reference_category_names_that_category():
    data = pd.DataFrame({"y": NOISE, "x": X, "site": np.array(["b", "c"])[ROWS % 2]})
    stack = pd.concat([data.assign(m=1), data.assign(m=2, site=data["site"].mask(ROWS < 3, "a"))])
    with pytest.raises(cx.InputError, match=r"imputation 1, .* no row has site=a\."):
        cx.Study(stack, outcome="y", exposures="x", covariates="site", imputation_column="m")
