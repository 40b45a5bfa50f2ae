"""A real Dask scheduler and its workers, on the loopback address."""

import socket
import sys
import threading
import time
from functools import partial

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import coexposure as cx
from coexposure.cli import main
from coexposure.execution import dask_cluster as cluster
from coexposure.execution.jobs import running
from tests.execution.test_jobs import ByValue
from tests.expected import SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS)]

SHORT = cx.Sampling(chains=2, draws=100, max_draws=100, warmup=40)
FIT = "fit d.csv --outcome y --exposures x1,x5 --draws 50 --max-draws 50 --seed 1 --no-report"


@pytest.fixture(scope="module")
def client():
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **addresses) as workers,
        Client(workers, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = cx.simulate("additive", n=150, seed=0)
    frame.to_csv("d.csv", index=False)
    return frame


def test_the_command_fits_on_a_scheduler_as_it_does_here(client, data, capsys):
    assert main([*FIT.split(), "--out", "here"]) == 0
    here = capsys.readouterr()
    assert main([*FIT.split(), "--out", "there", "--scheduler", client.scheduler.address]) == 0
    there = capsys.readouterr()
    assert here.out == there.out and "Do not publish" in there.err


def test_a_fit_is_saved_and_loaded_beside_a_default_client(client, data):
    study = cx.Study(data, outcome="y", exposures="x[15]")
    with Client(client.scheduler.address) as default:
        fit = cx.fit(study, sampling=SHORT, executor=default)
        fit.save("fit.nc")
        assert cx.load("fit.nc").inclusion().equals(fit.inclusion())


def test_leaving_early_frees_the_workers_and_their_memory(client):
    def endless(item, report):
        while item:
            report("", 0, 1)
            time.sleep(0.01)

    with running(client, ByValue(endless), [0, 1], lambda *_: None, "") as finished:
        assert next(finished) == (0, None)
    deadline = time.monotonic() + 30
    while any(client.run(lambda dask_worker: len(dask_worker.state.tasks)).values()):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_scan_survives_the_loss_of_the_worker_that_took_its_data(client, data, tmp_path):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 40))).add_prefix("m")
    roles = {"outcomes": ["y", "m*"], "exposures": "x*", "covariates": "c*"}
    scan = partial(cx.scan, data.join(noise), **roles, sampling=SHORT, seed=1)
    pids, at_the_kill = client.run(lambda: psutil.Process().pid), []

    def kill():
        deadline = time.monotonic() + 100
        while len(list(tmp_path.glob("jobs/*.json"))) < 3 and time.monotonic() < deadline:
            time.sleep(0.005)
        holders = next(at for key, at in client.who_has().items() if "-data-" in str(key))
        psutil.Process(pids[holders[0]]).kill()
        at_the_kill.append(len(list(tmp_path.glob("jobs/*.json"))))

    killer = threading.Thread(target=kill)
    killer.start()
    table = scan(executor=client, out=tmp_path)
    killer.join()
    assert at_the_kill[0] < 41 and table.error.isna().all()
    assert table.equals(scan())


@pytest.mark.parametrize("line", [FIT, "scan d.csv --outcomes y,c* --exposures x1,x5"])
@pytest.mark.parametrize("at_first", [True, False], ids=["before the jobs", "among them"])
def test_a_command_that_loses_its_scheduler_is_unfinished(
    data, capsys, monkeypatch, line, at_first
):
    submit, calls = Client.submit, []

    def submitting(client, *arguments, **keywords):
        calls.append(None)
        if at_first and len(calls) == 1:
            lose(client)
        future = submit(client, *arguments, **keywords)
        if not at_first and len(calls) == 2:
            lose(client)
        return future

    def lose(client):
        empty.close()
        deadline = time.monotonic() + 30
        while client.status != "closed" and time.monotonic() < deadline:
            time.sleep(0.01)

    monkeypatch.setattr(Client, "submit", submitting)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2)
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty:
        status = main([*line.split(), "--out", "out", "--scheduler", empty.scheduler_address])
    out, err = capsys.readouterr()
    assert status == 3 and "No pair" not in out
    assert "scheduler was lost" in err and "command again" in err


def test_a_scheduler_that_does_not_answer_is_named(data, capsys, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert main([*FIT.split(), "--out", "out", "--scheduler", address]) == 2
    assert f"No Dask scheduler answers at {address}" in capsys.readouterr().err


def test_without_dask_the_extra_is_named(data, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main([*FIT.split(), "--out", "out", "--scheduler", ""]) == 2
    assert "coexposure[dask]" in capsys.readouterr().err
