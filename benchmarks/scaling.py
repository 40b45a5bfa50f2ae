"""Large studies: 100 exposures, interactions without main effects, a million rows; and imports."""

import argparse
import json
import tempfile
import time
from collections.abc import Iterator
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import fitting, markdown, peers, processes, scoring
from benchmarks.scenarios import Dataset, dataset
from coexposure.simulation import scenarios as paper

PRODUCT_ROWS, PRODUCT_EXPOSURES, PRODUCT_SLOPE = 5_000, 100, 0.3
TALL_EXPOSURES = 20
# The columns that a main effect can use under the default settings.
MAIN_EFFECT_COLUMNS = 12
HEAVY_MODULES = ("numba", "matplotlib", "statsmodels")


def large(options: argparse.Namespace) -> None:
    """The paper's large scenario against BART."""
    length = scoring.LENGTHS["bart"]
    note = (
        "10,000 rows and 100 exposures, default settings. The targets: both true interactions "
        "above 0.95, no false one above 0.5, and less time and error than BART. BART runs on one "
        f"thread; its time is scaled from {length.iterations:,} iterations to its "
        f"{length.draws:,} kept draws."
    )
    if options.results:
        note += " BART's figures are from an earlier run wherever the results folder held them."
    if peers.version("bart") is None:
        note += " stochtree is absent."
    markdown.heading("The large scenario", note)
    fitting.warm_up()
    header = ["data set", "x1:x2", "x3:x4:x5", "highest false", "converged", "error", "coverage"]
    markdown.table(
        [*header, "wall s", "CPU s", "BART's error", "its wall s", "its time over ours"],
        (_large_row(k, options) for k in range(options.datasets)),
    )


def products(options: argparse.Namespace) -> None:
    """A pure product among 100 exposures."""
    markdown.heading(
        "Interactions without main effects",
        f"f is {PRODUCT_SLOPE} times the product of two or three of {PRODUCT_EXPOSURES} "
        f"independent standard normal exposures, on {PRODUCT_ROWS:,} rows. A chain has found it "
        "if each of its exposures is in over 90% of that chain's draws.",
    )
    fitting.warm_up()
    header = ["model", "order", "data set", "probability", "chains that found it", "highest false"]
    markdown.table([*header, "converged", "wall s"], _product_rows(options))


def rows(options: argparse.Namespace) -> None:
    """Time and memory as the rows grow tenfold."""
    markdown.heading(
        "Many rows",
        f"{TALL_EXPOSURES} exposures, default settings, each size in a process of its own. The "
        "time includes making the `Study`, and the peak memory the user's data frame. The Gram "
        f"time is numpy's best of three for {TALL_EXPOSURES * MAIN_EFFECT_COLUMNS} columns. The "
        "targets at 1,000,000 rows: 11 times the time of a tenth of them, 12 times the Gram "
        "time, and 1.5 GB.",
    )
    # Compile here, so that the compiler's memory is not counted in the measured processes.
    fitting.warm_up()
    header = ["rows", "data set", "wall s", "Gram s", "over that", "peak GB", "converged"]
    markdown.table([*header, "terms above 0.5"], _tall_rows(options))


def imports(options: argparse.Namespace) -> None:
    """What importing the package, and asking for help, load."""
    markdown.heading("Imports", f"Neither should load {', '.join(HEAVY_MODULES)}.")
    statements = {
        "`import coexposure`": "import coexposure",
        "`coexposure --help`": "from coexposure.cli import main; main()",
    }
    markdown.table(
        ["work", "wall s", "loaded"],
        ([name, *_import_cost(statement)] for name, statement in statements.items()),
    )


def gram_seconds(n: int) -> float:
    """numpy's best time of three for the Gram matrix of all main-effect columns."""
    columns = np.random.default_rng(0).random((n, TALL_EXPOSURES * MAIN_EFFECT_COLUMNS))
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        np.matmul(columns.T, columns)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def _term_probabilities(run: fitting.TimedFit) -> dict[frozenset[str], float]:
    tables = [run.fit.inclusion(), *(run.fit.interaction_inclusion(order=k) for k in (2, 3))]
    return {
        frozenset(names): float(pip)
        for table in tables
        for names, pip in zip(table.filter(like="exposure").to_numpy(), table["pip"], strict=True)
    }


def _highest_false(found: dict[frozenset[str], float], data: Dataset) -> float:
    """The highest probability of an interaction that is not real."""
    real = set(map(frozenset, data.terms))
    return max((p for term, p in found.items() if len(term) > 1 and term not in real), default=0.0)


def _large_row(k: int, options: argparse.Namespace) -> list[object]:
    data = dataset("large", k)
    run = fitting.timed_fit(fitting.study_of(data), seed=k)
    found, ours = _term_probabilities(run), scoring.score_fit(run, data)
    row: list[object] = [k]
    row += [found.get(frozenset(term), 0.0) for term in (("x1", "x2"), ("x3", "x4", "x5"))]
    row += [_highest_false(found, data), run.converged, ours.error, ours.coverage]
    row += [run.wall_seconds, run.cpu_seconds]
    if k < options.peer_datasets and (bart := scoring.score_peer("bart", data, k, options.results)):
        length = scoring.LENGTHS["bart"]
        seconds = bart.wall_seconds * length.draws / length.iterations
        row += [bart.error, seconds, seconds / run.wall_seconds]
    return row


def _product_dataset(order: int, k: int) -> Dataset:
    rng = np.random.default_rng([order, k])
    frame = _normal_frame(PRODUCT_ROWS, PRODUCT_EXPOSURES, rng)
    term = tuple(f"x{j + 1}" for j in sorted(rng.choice(PRODUCT_EXPOSURES, order, replace=False)))
    frame["y"] += PRODUCT_SLOPE * frame[list(term)].prod(axis=1)
    subsets = tuple(subset for size in (1, 2, 3) for subset in combinations(term, size))
    return Dataset(frame, subsets, (0.0,))


def _product_rows(options: argparse.Namespace) -> Iterator[list[object]]:
    for name, order, k in product(fitting.MODELS, (2, 3), range(options.product_datasets)):
        data = _product_dataset(order, k)
        term = max(data.terms, key=len)
        settings = {"df": options.df} if name == "fixed" and options.df else {}
        model = fitting.model(name, **settings)
        run = fitting.timed_fit(fitting.study_of(data), model=model, seed=k)
        indicators = run.fit.to_datatree()["posterior"]["inclusion"].to_numpy()
        members = indicators[..., [data.exposures.index(exposure) for exposure in term]]
        chains = (members.mean(axis=1) > 0.9).all(axis=1)
        found = _term_probabilities(run)
        yield [
            name,
            order,
            k,
            found.get(frozenset(term), 0.0),
            f"{chains.sum()} of {len(chains)}",
            _highest_false(found, data),
            run.converged,
            run.wall_seconds,
        ]


def _normal_frame(n: int, p: int, rng: np.random.Generator) -> pd.DataFrame:
    """Independent standard normal columns: the outcome, p exposures and one covariate."""
    names = ["y", *(f"x{j + 1}" for j in range(p)), "c1"]
    return pd.DataFrame(rng.standard_normal((len(names), n)).T, columns=names, copy=False)


def tall_table(n: int, k: int) -> np.ndarray:
    """The outcome with the large scenario's f, 20 uniform exposures and a covariate."""
    rng = np.random.default_rng([n, k])
    table = np.empty((n, TALL_EXPOSURES + 2), order="F")
    rng.random(out=table[:, 1:-1])
    table[:, -1] = rng.standard_normal(n)
    table[:, 0] = paper.SCENARIOS["large"].mixture(table[:, 1:-1]) + rng.standard_normal(n)
    return table


def _tall_rows(options: argparse.Namespace) -> Iterator[list[object]]:
    for n, k in product((options.rows // 10, options.rows), range(options.tall_datasets)):
        gram = processes.call("benchmarks.scaling", "gram_seconds", n)
        with tempfile.TemporaryDirectory() as folder:
            np.save(path := f"{folder}/table.npy", tall_table(n, k))
            seconds, *rest = processes.call("benchmarks.timed", "tall", path)
        yield [n, k, seconds, gram, seconds / gram, *rest]


def _import_cost(statement: str) -> tuple[float, str]:
    code = (
        "import atexit, json, sys; sys.argv = ['coexposure', '--help']; "
        f"atexit.register(lambda: print(json.dumps(list(sys.modules)))); {statement}"
    )
    start = time.perf_counter()
    output = processes.run(code)
    seconds, loaded = time.perf_counter() - start, json.loads(output.splitlines()[-1])
    return seconds, ", ".join(name for name in HEAVY_MODULES if name in loaded) or "none"


SECTIONS = {"large": large, "products": products, "rows": rows, "imports": imports}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scaling", description=__doc__)
    add = parser.add_argument
    add("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    add("--datasets", type=int, default=10, help="data sets of the large scenario (default: 10)")
    add("--peer-datasets", type=int, default=10, help="how many of them BART gets (10)")
    add("--results", type=Path, help="a folder in which BART's results are kept and reused")
    add("--product-datasets", type=int, default=3, help="data sets for each pure product (3)")
    add("--df", type=int, nargs="+", help="the fixed model's df for the products, if not its own")
    add("--rows", type=int, default=1_000_000, help="the larger of the two sizes (1,000,000)")
    add("--tall-datasets", type=int, default=3, help="data sets of each size (default: 3)")
    options = parser.parse_args()
    markdown.machine()
    for name in options.sections:
        SECTIONS[name](options)


if __name__ == "__main__":
    main()
