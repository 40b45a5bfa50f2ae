"""This checkout beside an earlier release, on the fits that have a target for speed."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import markdown, processes
from benchmarks.works import WORKS

SOURCE = Path(__file__).parents[1] / "src"


def _rows(options: argparse.Namespace) -> Iterator[list[object]]:
    sources = {"this": SOURCE} | ({"release": options.release} if options.release else {})
    for name in options.works:
        runs: dict[str, list[dict[str, float]]] = {version: [] for version in sources}
        for k in range(options.first, options.first + options.datasets):
            for version, source in sources.items():
                path = {"PYTHONPATH": str(source.resolve())}
                call = "benchmarks.works", "measured", name, k
                runs[version].append(processes.call(*call, environment=path))
        medians = {version: _medians(found) for version, found in runs.items()}
        for version, found in runs.items():
            converged = f"{sum(run['converged'] for run in found)} of {len(found)}"
            yield [name, version, *medians[version], max(run["peak"] for run in found), converged]
        if options.release:
            (wall, cpu, rate), (their_wall, their_cpu, their_rate) = medians.values()
            yield [name, "times as fast", their_wall / wall, their_cpu / cpu, rate / their_rate]


def _medians(runs: list[dict[str, float]]) -> list[float]:
    figures = [(run["wall"], run["cpu"], run["ess"] / run["cpu"]) for run in runs]
    return [median(column) for column in zip(*figures, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.release", description=__doc__)
    add = parser.add_argument
    add("--release", type=Path, help="the src folder of the release; without it, only this runs")
    add("--works", nargs="+", choices=WORKS, default=list(WORKS))
    add("--datasets", type=int, default=3, help="for each median (default: 3)")
    add("--first", type=int, default=0, help="the number of the first data set (default: 0)")
    options = parser.parse_args()
    markdown.machine()
    markdown.heading(
        "Beside the release",
        "Default fits, each in a process of its own, by turns. The wall time includes making "
        "the `Study`. ESS is the least bulk effective sample size of centred f over 32 rows.",
    )
    header = ["work", "version", "wall s", "CPU s", "ESS per CPU s", "peak GB", "converged"]
    markdown.table(header, _rows(options))


if __name__ == "__main__":
    main()
