"""Jobs give the same results wherever they run."""

import multiprocessing
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import coexposure as cx
from coexposure.errors import ConvergenceWarning
from coexposure.execution.jobs import running
from coexposure.execution.threads import start_threads
from tests.expected import ROWS_LOST, SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

SHORT = cx.Sampling(chains=2, draws=50, max_draws=50, warmup=20)
DATA = cx.simulate("additive", n=100, seed=0)
ROLES = {"exposures": ["x1", "x2", "x5"], "covariates": ["c1"]}


class Counting(ProcessPoolExecutor):
    with_data = 0

    def submit(self, function, token, parcel, item):
        self.with_data += parcel is not None
        return super().submit(function, token, parcel, item)


@pytest.fixture(scope="module")
def processes():
    with Counting(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.fixture(params=["threads", "processes"])
def executor(request):
    if request.param == "processes":
        yield request.getfixturevalue("processes")
    else:
        with ThreadPoolExecutor(3) as pool:
            yield pool


def stacked():
    noise = np.random.default_rng(0).normal(size=(3, len(DATA)))
    data = pd.concat([DATA.assign(imp=k + 1, x2=DATA.x2 + noise[k] / 5) for k in range(3)])
    return cx.Study(data, outcome="y", **ROLES, imputation_column="imp")


@pytest.mark.parametrize("kind", ["adaptive", "fixed", "stacked"])
def test_a_fit_on_an_executor_equals_the_local_one_and_warns_alike(executor, kind):
    study = stacked() if kind == "stacked" else cx.Study(DATA, outcome="y", **ROLES)
    model = cx.FixedSplines(df=[1, 2, 3]) if kind == "fixed" else None
    local = cx.fit(study, model=model, sampling=SHORT, seed=1)
    with pytest.warns(ConvergenceWarning):
        other = cx.fit(study, model=model, sampling=SHORT, seed=1, executor=executor)
    assert np.array_equal(local.mixture_draws(), other.mixture_draws())
    assert local.model_comparison().equals(other.model_comparison())
    assert other.sampling == SHORT


def test_sensitivity_on_an_executor_equals_the_local_one(executor):
    study = cx.Study(DATA, outcome="y", **ROLES)
    fit = cx.fit(study, model=cx.FixedSplines(df=2), sampling=SHORT, seed=1)
    assert fit.sensitivity().equals(fit.sensitivity(executor=executor))


@expecting(ROWS_LOST)
def test_a_scan_on_an_executor_equals_the_local_one(executor):
    data = DATA.assign(c2=DATA.c2.mask(DATA.index < 5), site=["a", "b"] * 50)
    roles = {"outcomes": ["y", "c[2-6]"], "exposures": "x[1-3]", "covariates": ["c1", "site"]}
    scan = partial(cx.scan, data, **roles, sampling=SHORT, seed=1)
    local = scan()
    assert local.error.isna().all()
    assert local.equals(scan(executor=executor))


def test_the_data_travel_to_a_process_once_and_its_warnings_come_back(processes):
    before, categories = processes.with_data, [UserWarning] * 6

    def task(category, report):
        warnings.warn("far", category, stacklevel=1)

    with (
        warnings.catch_warnings(record=True) as caught,
        running(processes, ByValue(task), categories, lambda *_: None, "") as finished,
    ):
        warnings.simplefilter("always")
        assert sorted(number for number, _ in finished) == list(range(6))
    assert [str(warning.message) for warning in caught] == ["far"]
    assert processes.with_data - before == 1


class ByValue:
    """A function that a worker can unpickle without importing this file."""

    def __init__(self, function):
        self.function = function

    def __reduce__(self):
        return cloudpickle.loads, (cloudpickle.dumps(self.function),)


def test_ctrl_c_stops_the_running_job_and_cancels_the_others():
    started, ended = [], []

    def endless(item, report):
        started.append(item)
        for _ in range(2000):
            report("", 0, 1)
            time.sleep(0.005)
        ended.append(item)

    def quick_then_endless(item, report):
        return endless(item, report) if item else None

    with (
        pytest.raises(KeyboardInterrupt),
        ThreadPoolExecutor(1) as pool,
        running(pool, quick_then_endless, range(9), lambda *_: None, "") as finished,
    ):
        next(finished)
        raise KeyboardInterrupt
    assert len(started) <= 1 and not ended


def test_a_fit_that_ends_leaves_the_blas_limit_to_one_that_goes_on():
    def counts():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    entered, leave = threading.Event(), threading.Event()

    def first():
        with start_threads(1):
            entered.set()
            leave.wait()

    with threadpool_limits(2, "blas"):
        before, thread = counts(), threading.Thread(target=first)
        thread.start()
        entered.wait()
        with start_threads(1):
            leave.set()
            thread.join()
            assert counts() == {1}
        assert counts() == before


def test_what_is_no_executor_is_refused():
    with pytest.raises(cx.InputError, match=r"Give executor as .* not 4"):
        cx.fit(cx.Study(DATA, outcome="y", **ROLES), executor=4)
