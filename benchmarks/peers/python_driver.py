"""One chain of stochtree's BART or of kernelmix. A script, run by the peers' own Python."""

import sys
import time
from importlib import import_module
from pathlib import Path

import numpy as np


def main(folder: Path, peer: str) -> None:
    outcome = np.fromfile(folder / "outcome")
    exposures, covariates = (
        np.fromfile(folder / name).reshape((len(outcome), -1), order="F")
        for name in ("exposures", "covariates")
    )
    rows = np.fromfile(folder / "rows").astype(int)
    iterations, warmup, draws, seed = np.fromfile(folder / "settings")[:4].astype(int).tolist()
    package = import_module("stochtree" if peer == "bart" else "kernelmix")

    cpu, wall = time.process_time(), time.perf_counter()
    if peer == "bart":
        model = package.BARTModel()
        model.sample(
            exposures,
            outcome,
            num_burnin=warmup,
            num_mcmc=draws,
            general_params={
                "random_seed": seed,
                "num_threads": 1,
                "keep_every": (iterations - warmup) // draws,
            },
        )
        sampled = time.process_time()
        answer = {"f": model.y_hat_train[rows].T}
    else:
        events = np.fromfile(folder / "events")
        survival = {"family": "survival", "event": events} if len(events) else {}
        fit = package.fit(
            outcome,
            exposures,
            covariates,
            draws=iterations - warmup,
            warmup=warmup,
            chains=1,
            seed=seed,
            selection="component",
            approximation=peer.partition("_")[2] or "dense",
            **survival,
        )
        sampled = time.process_time()
        answer = {
            "f": fit.predict_h(exposures[rows], max_draws=draws, seed=seed).draws,
            "inclusion": [row["pip"] for row in fit.inclusion_probabilities()],
        }
    answer["seconds"] = [time.process_time() - cpu, time.perf_counter() - wall, sampled - cpu]
    for name, values in answer.items():
        np.asarray(values, dtype=float).ravel(order="F").tofile(folder / f"{name}.out")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
