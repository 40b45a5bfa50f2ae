"""Real signals, sent to processes that the tests start."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

import coexposure as cx

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals"),
    pytest.mark.usefixtures("data"),
]
FIT = "fit study.csv --outcome y --exposures x[1-5] --chains 2 --draws 50 --max-draws 50 --out out"


@contextmanager
def started(line, **environment):
    with subprocess.Popen(
        [sys.executable, "-m", "coexposure", *line.split()],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
        # A test run in the background would otherwise pass on its deafness to interrupts.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_to_hear(process, words):
    assert any(words in line for line in process.stderr)


def interrupt(process):
    process.send_signal(signal.SIGINT)
    assert process.wait(timeout=2) == 130
    assert process.stderr.read().endswith("Interrupted.\n")


def test_ctrl_c_stops_the_first_compilation_and_leaves_nothing(command, tmp_path):
    with started(FIT, NUMBA_CACHE_DIR=str(tmp_path / "empty")) as process:
        wait_to_hear(process, "Compiling")
        time.sleep(2)
        interrupt(process)
    assert not Path("out").exists()


def test_ctrl_c_stops_the_sampler_and_leaves_the_earlier_results(command, contents):
    command(f"{FIT} --no-report")
    before = contents("out")
    flags = "--overwrite --warmup 90000000 --covariates site --na-values site=9"
    with started(f"{FIT} {flags}") as process:
        wait_to_hear(process, "Using 90 of 120 rows")
        time.sleep(4)
        interrupt(process)
    assert contents("out") == before


@pytest.mark.parametrize("killed", [False, True])
def test_a_stop_among_the_writes_leaves_both_fits_whole(command, contents, killed):
    command(f"{FIT} --no-report --seed 1")
    before = contents("out")
    with started(f"{FIT} --overwrite --seed 2") as process:
        wait_to_hear(process, "fit.pending.nc")
        while len(list(Path("out").glob(".*part/*"))) < 5:
            assert process.poll() is None
            time.sleep(0.01)
        process.kill() if killed else interrupt(process)
    after = contents("out")
    assert all(after[name] == before[name] for name in before if not name.startswith("."))
    new = set(after) - set(before)
    assert {name for name in new if not (killed and name.startswith("."))} == {"fit.pending.nc"}
    assert cx.load("out/fit.pending.nc").seed == 2
    assert command(f"{FIT} --no-report --seed 1 --overwrite").status == 0
    assert set(contents("out")) == set(before)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_ctrl_c_among_the_figures_leaves_no_process_and_no_draft(command, contents):
    if len(psutil.Process().cpu_affinity()) < 2:
        pytest.skip("needs two cores")
    command(f"{FIT} --no-report")
    with started(f"{FIT} --overwrite") as process:
        while len(forks := psutil.Process(process.pid).children(recursive=True)) < 2:
            assert process.poll() is None
            time.sleep(0.01)
        for fork in forks:  # A terminal signals them all.
            fork.send_signal(signal.SIGINT)
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=5)[1]  # The pipe closes when the last of them ends.
    assert process.returncode == 130
    assert said.count("Interrupted.") == 1 and "Traceback" not in said
    assert [name for name in contents("out") if name.startswith(".")] == [".coexposure.json"]
