"""The time of the telomere command from start to finish, beside that of an earlier release."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import markdown, telomeres

SOURCE = Path(__file__).parents[1] / "src"
CASES = {"whole": "the whole command", "no-report": "without the report", "first": "on first use"}


def timed(source: Path, data: Path, scratch: Path, case: str, seed: int) -> tuple[float, float]:
    """The wall and CPU seconds of one run of the command in this `src` folder."""
    # As after an installation, Python compiles no module again.
    environment = {**os.environ, "PYTHONPATH": str(source), "PYTHONPYCACHEPREFIX": str(scratch)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    if case == "first":
        environment["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=scratch)
    options = {
        "--outcome": telomeres.OUTCOME,
        "--exposures": "LBX*LA",
        "--covariates": ",".join(telomeres.COVARIATES),
        "--categorical": ",".join(telomeres.CATEGORIES),
        "--log": f"{telomeres.OUTCOME},LBX*LA",
        "--seed": str(seed),
        "--out": tempfile.mkdtemp(dir=scratch),
    }
    command = [sys.executable, "-m", "coexposure", "fit", str(data / "studypop.csv")]
    command += [word for pair in options.items() for word in pair]
    if case == "no-report":
        command.append("--no-report")
    wall, cpu = time.perf_counter(), _cpu_seconds()
    subprocess.run(command, env=environment, cwd=scratch, capture_output=True, check=True)
    return time.perf_counter() - wall, _cpu_seconds() - cpu


def _cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _rows(options: argparse.Namespace, scratch: Path) -> Iterator[list[object]]:
    sources = {"this": SOURCE} | ({"release": options.release.resolve()} if options.release else {})
    data = options.data.resolve()
    for source in sources.values():
        timed(source, data, scratch, "whole", 0)
    for case in options.cases:
        runs: dict[str, list[tuple[float, float]]] = {version: [] for version in sources}
        for seed in range(1, options.seeds + 1):
            for version, source in sources.items():
                runs[version].append(timed(source, data, scratch, case, seed))
        medians = {v: [*map(median, zip(*found, strict=True))] for v, found in runs.items()}
        for version, seconds in medians.items():
            yield [CASES[case], version, *seconds]
        if options.release:
            (wall, cpu), (their_wall, their_cpu) = medians.values()
            yield [CASES[case], "share of the release's", wall / their_wall, cpu / their_cpu]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.command", description=__doc__)
    add = parser.add_argument
    add("--release", type=Path, help="the src folder of the release; without it, only this runs")
    add("--cases", nargs="+", choices=CASES, default=list(CASES))
    add("--seeds", type=int, default=3, help="for each median (default: 3)")
    add("--data", type=Path, default=SOURCE.parents[1] / "shared" / "data")
    options = parser.parse_args()
    markdown.machine()
    markdown.heading(
        "The telomere command",
        f"Medians over {options.seeds} seeds, by turns, after a run that is not timed. First use "
        "is the whole command with no compiled kernel at hand.",
    )
    with tempfile.TemporaryDirectory() as scratch:
        markdown.table(["run", "version", "wall s", "CPU s"], _rows(options, Path(scratch)))


if __name__ == "__main__":
    main()
