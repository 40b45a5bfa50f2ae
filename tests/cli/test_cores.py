"""The command in a process of its own, where it shares its work among forks."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow
FIT = "fit study.csv --outcome y --exposures x1,鉛 --chains 2 --draws 50 --max-draws 50 --seed 1"
SLOW_TO_IMPORT = [
    "arviz_stats",
    "scipy.interpolate",
    "scipy.spatial",
    "scipy.stats",
    "xarray",
]


def own_process(line, forks, then=""):
    code = (
        "import sys, coexposure.cli.keeping as keeping;"
        f"keeping.spare_processes = lambda *_, **__: {forks};"
        f"from coexposure.cli import main; assert main() == 0; {then}"
    )
    run = subprocess.run([sys.executable, "-c", code, *line.split()], capture_output=True)
    assert run.returncode == 0, run.stderr
    return run.stdout, run.stderr


@pytest.mark.parametrize("flags", ["", "--no-report"])
def test_files_findings_and_warnings_do_not_depend_on_the_cores(
    command, data, contents, tmp_path, flags
):
    data.rename(columns={"x2": "鉛"}).to_csv("study.csv", index=False)
    command(f"{FIT} --no-report --out compiled")
    runs = []
    for forks in (0, 2):
        runs.append((own_process(f"{FIT} {flags} --out out", forks), contents("out")))
        (tmp_path / "out").rename(f"out_{forks}")
    assert runs[0] == runs[1]
    (_, said), _ = runs[1]
    assert said.count(b"font lacks some letters") == (0 if flags else 1)


@pytest.mark.usefixtures("command", "data")
def test_a_plain_run_imports_no_slow_module_that_it_does_not_need():
    line = f"{FIT.replace('鉛', 'x2')} --no-report --out out"
    own_process(line, 0, f"assert not set(sys.modules) & {{'matplotlib', *{SLOW_TO_IMPORT}}}")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
@pytest.mark.parametrize(("out", "threads"), [("again", 2), ("page.html", 1)])
def test_a_report_has_no_more_processes_than_threads(command, data, tmp_path, out, threads):
    command(f"{FIT.replace('鉛', 'x2')} --no-report --out out")
    assert "threads" in command("report out/fit.nc --threads 0").err
    code = (
        "import os, psutil; psutil.Process.cpu_affinity = lambda _: range(4);"
        "os.register_at_fork(after_in_child=lambda: os.write(1, b'<fork>'));"
        "from coexposure.cli import main; assert main() == 0"
    )
    line = f"report out/fit.nc --out {out} --threads {threads}".split()
    run = subprocess.run([sys.executable, "-c", code, *line], capture_output=True, check=True)
    assert run.stdout.count(b"<fork>") < threads
    assert (tmp_path / out).exists()
