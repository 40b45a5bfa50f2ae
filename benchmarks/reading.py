"""Time and memory from a file to a study, as the rows grow tenfold."""

import argparse
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks import markdown, processes

EXPOSURES = 20


def _joined(frame: pd.DataFrame, path: Path) -> None:
    frame.filter(regex="^[^x]").to_csv(path, index=False)
    frame.filter(regex="^(id|x)").sample(frac=1, random_state=0).to_csv(f"{path}2", index=False)


def _cycles(frame: pd.DataFrame, path: Path) -> None:
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), 5)):
        _joined(frame.iloc[rows], Path(f"{path}_{number}_"))


def _wide_cycles(frame: pd.DataFrame, path: Path) -> None:
    """With twice as many columns again that the study does not use."""
    unused = pd.concat(
        [frame.filter(regex="^x").add_prefix(f"unused{k}") for k in range(2)], axis=1
    )
    _cycles(frame.join(unused), path)


WRITERS: dict[str, Callable[[pd.DataFrame, Path], object]] = {
    "CSV": lambda frame, path: frame.to_csv(path, index=False),
    "CSV, decimal commas": lambda frame, path: frame.to_csv(
        path, index=False, sep=";", decimal=","
    ),
    "CSV, gzip": lambda frame, path: frame.to_csv(
        path, index=False, compression={"method": "gzip", "compresslevel": 1}
    ),
    "two CSVs, joined": _joined,
    "ten CSVs, stacked and joined": _cycles,
    "the same, with 40 unused columns": _wide_cycles,
    "Parquet": lambda frame, path: frame.to_parquet(path),
    "Stata": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
}


def measure(paths: list[str]) -> tuple[float, float]:
    """CPU seconds and megabytes beyond those of the imports. It runs in a fresh process."""
    import pyarrow.parquet  # noqa: F401
    import pyreadstat  # noqa: F401

    from coexposure import Study

    held, start = processes.peak_bytes(), time.process_time()
    join = "id" if len(paths) > 1 else None
    Study(
        paths,
        join=join,
        outcome="y",
        exposures="x*",
        covariates=["age", "sex"],
        **{"stack": True} if len(paths) > 2 else {},
    )
    return time.process_time() - start, (processes.peak_bytes() - held) / 2**20


def _frame(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.lognormal(size=(rows, EXPOSURES)).round(4)).add_prefix("x")
    return frame.assign(
        id=np.arange(rows),
        y=rng.normal(size=rows).round(4),
        age=rng.integers(20, 80, rows),
        sex=rng.choice(["Female", "Male"], rows),
    )


def _rows(sizes: tuple[int, int], only: str) -> Iterator[list[object]]:
    frames = [_frame(rows) for rows in sizes]
    for name, write in WRITERS.items():
        if not re.search(only, name):
            continue
        costs = []
        for frame in frames:
            with TemporaryDirectory() as folder:
                write(frame, Path(folder, "data"))
                paths = sorted(map(str, Path(folder).iterdir()))
                costs.append(processes.call("benchmarks.reading", "measure", paths))
        row: list[object] = [name]
        for small, large in zip(*costs, strict=True):
            row += [small, large, large / small if small else None]
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000, help="of the smaller file")
    parser.add_argument("--only", default="", help="a regular expression for the kinds of file")
    arguments = parser.parse_args()
    rows = arguments.rows
    markdown.machine()
    markdown.heading(
        "Reading",
        f"From a file of {EXPOSURES + 4} columns to a checked study, at {rows:,} and "
        f"{10 * rows:,} rows, each in a fresh process. Linear growth gives ratios of 10 or less.",
    )
    header = ["file", "CPU s, small", "large", "ratio", "MB, small", "large", "ratio"]
    markdown.table(header, _rows((rows, 10 * rows), arguments.only))


if __name__ == "__main__":
    main()
