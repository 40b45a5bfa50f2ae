"""The time of the telomere command from start to finish, with its figures and its report."""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import markdown, telomeres

SOURCE = Path(__file__).parents[1] / "src"


def timed(data: Path, scratch: Path, seed: int, *flags: str) -> tuple[float, float]:
    """The wall and CPU seconds of one run of this checkout's command."""
    # As after an installation, no module is compiled again.
    environment = {**os.environ, "PYTHONPATH": str(SOURCE), "PYTHONPYCACHEPREFIX": str(scratch)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    options = {
        "--outcome": telomeres.OUTCOME,
        "--exposures": "LBX*LA",
        "--covariates": ",".join(telomeres.COVARIATES),
        "--categorical": ",".join(telomeres.CATEGORIES),
        "--log": f"{telomeres.OUTCOME},LBX*LA",
        "--seed": str(seed),
        "--out": tempfile.mkdtemp(dir=scratch),
    }
    command = [sys.executable, "-m", "coexposure", "fit", str(data / "studypop.csv"), *flags]
    command += [word for pair in options.items() for word in pair]
    wall, cpu = time.perf_counter(), _cpu_seconds()
    subprocess.run(command, env=environment, cwd=scratch, capture_output=True, check=True)
    return time.perf_counter() - wall, _cpu_seconds() - cpu


def _cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SOURCE.parents[1] / "shared" / "data")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    data = arguments.data.resolve()
    markdown.machine()
    markdown.heading(
        "The telomere command", f"Medians over {arguments.seeds} seeds, after a run that compiles."
    )
    # With a single run of the chains, what is left is the command's own work.
    cases = {"the whole command": (), "with no longer run": ("--max-draws", "1000")}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        timed(data, Path(folder), 0)
        for case, flags in cases.items():
            seeds = range(1, arguments.seeds + 1)
            wall, cpu = zip(
                *(timed(data, Path(folder), seed, *flags) for seed in seeds), strict=True
            )
            rows.append((case, statistics.median(wall), statistics.median(cpu)))
    markdown.table(["run", "wall s", "CPU s"], rows)


if __name__ == "__main__":
    main()
