"""The telomere command from start to finish, side by side with a release's.

python -m benchmarks.command RELEASE/src
"""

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

TARGET = 0.7
SOURCE = Path(__file__).parents[1] / "src"


def timed(source: Path, data: Path, scratch: Path, seed: int, *flags: str) -> tuple[float, float]:
    """The wall and CPU seconds of one run of the command that lives in this folder."""
    # As after an installation, no module is compiled again.
    environment = {**os.environ, "PYTHONPATH": str(source), "PYTHONPYCACHEPREFIX": str(scratch)}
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
    parser.add_argument("release", type=Path, help="the folder that holds the release's package")
    parser.add_argument("--data", type=Path, default=SOURCE.parents[1] / "shared" / "data")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    sources, data = (arguments.release.resolve(), SOURCE), arguments.data.resolve()
    if not (sources[0] / "coexposure").is_dir():
        parser.error(f"{arguments.release} does not hold the package coexposure")
    markdown.machine()
    markdown.heading(
        "The telomere command",
        f"Medians over {arguments.seeds} seeds, taken in turn after a run that compiles. "
        f"The target for the whole command is a ratio of at most {TARGET}.",
    )
    # With a single run of the chains, what is left is the command's own work.
    cases = {"the whole command": (), "with no longer run": ("--max-draws", "1000")}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for source in sources:
            timed(source, data, Path(folder), 0)
        for case, flags in cases.items():
            runs = [
                [timed(source, data, Path(folder), seed, *flags) for source in sources]
                for seed in range(1, arguments.seeds + 1)
            ]
            for k, clock in enumerate(("wall", "CPU")):
                theirs, ours = (statistics.median(run[side][k] for run in runs) for side in (0, 1))
                rows.append((case, clock, theirs, ours, ours / theirs))
    markdown.table(["run", "clock", "release, seconds", "now, seconds", "ratio"], rows)


if __name__ == "__main__":
    main()
