import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout

import pytest

import coexposure as cx

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full device"),
]
FIT = "fit study.csv --outcome y --exposures x1,x2 --draws 20 --max-draws 20 --no-report --out out"
FULL = "Error: Cannot write to standard output: No space left on device."


@pytest.mark.parametrize("line", [FIT, "simulate additive", "simulate additive --n 20", "--help"])
def test_a_full_standard_output_is_a_plain_error_and_costs_no_file(command, data, line):
    with open("/dev/full", "w") as full, redirect_stdout(full):
        run = command(line)
    assert run.status == 2 and FULL in run.err and "rows to standard output" not in run.err
    assert os.path.exists("out/inclusion.csv") == (line == FIT)


def test_a_full_standard_error_costs_only_the_messages(command, data):
    with open("/dev/full", "w") as full, redirect_stderr(full):
        run = command(f"{FIT} --seed 1")
    assert run.status == 0 and "x1" in run.out and cx.load("out/fit.nc").seed == 1


def test_python_has_nothing_to_add_as_it_exits():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "coexposure", "--version"]
        run = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert run.returncode == 2 and run.stderr.startswith(FULL) and run.stderr.count("\n") == 1
