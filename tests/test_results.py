import numpy as np
import pytest

import coexposure as cx
from tests.expected import SHORT_CHAINS, expecting

pytestmark = expecting(SHORT_CHAINS)

SHORT = cx.Sampling(chains=2, draws=50, max_draws=50)


@pytest.fixture(scope="module")
def study():
    return cx.Study(cx.simulate("additive", n=80, seed=0), outcome="y", exposures=["x[1-4]"])


@pytest.mark.slow
def test_a_drawn_seed_is_recorded_and_repeats_the_fit(study):
    first = cx.fit(study, sampling=SHORT)
    again = cx.fit(study, model=first.model, sampling=first.sampling, seed=first.seed)
    assert 0 <= first.seed < 2**31
    assert first.model == cx.AdaptiveSplines()
    np.testing.assert_array_equal(first.mixture_draws(), again.mixture_draws())
    assert str(first) == str(again)


def test_diagnostics_cover_every_row_on_request(study):
    fit = cx.fit(study, sampling=SHORT, seed=0)
    assert list(fit.diagnostics()) == ["quantity", "rhat", "ess_bulk", "ess_tail"]
    assert len(fit.diagnostics(all_rows=True)) - len(fit.diagnostics()) == 80 - 32


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"study": "data.csv"}, r"Give study as Study\("),
        ({"model": "fixed"}, r"FixedSplines\(\), not 'fixed'"),
        ({"model": cx.FixedSplines}, "the class FixedSplines itself"),
        ({"sampling": {"draws": 10}}, "Give sampling as"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"seed": 1.5}, "seed must be a whole number"),
        ({"progress": "no"}, "True or False"),
    ],
)
def test_a_wrong_argument_is_named(study, options, message):
    with pytest.raises(cx.InputError, match=message):
        cx.fit(**{"study": study, **options})
