"""Fit a study's variants and subgroups, as jobs of which any may fail, and resume a stopped run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from coexposure.errors import InputError
from coexposure.execution.jobs import for_workers, running
from coexposure.inference.arguments import named_seed, new_seed
from coexposure.inference.run import checked_for_influence, checked_model, with_mediations
from coexposure.model.sampling import Sampling
from coexposure.posterior.posterior import Posterior
from coexposure.runtime.progress import Report
from coexposure.storage.comparison_folder import ComparisonFolder, Record, file_name
from coexposure.study.variants.samples import MAIN, Planned, Variant, refusing

_STAGE = "Fitting the variants"


@dataclass(frozen=True, eq=False, repr=False)
class FittedVariants:
    """A comparison's `variants`, the main analysis first, each in `posteriors` or in `errors`."""

    variants: Sequence[Variant]
    posteriors: Mapping[str, Posterior]
    errors: Mapping[str, str]
    warnings: Sequence[str] = ()

    @property
    def main(self) -> Posterior:
        return self.posteriors[MAIN]


def check_models(plan: Sequence[Planned]) -> None:
    """Refuse, by its variant's name, a model that does not suit its sample."""
    checked_model(plan[0].sample, plan[0].model)
    for one in plan[1:]:
        with refusing(f"{'subgroup' if one.variant.by else 'variant'} “{one.variant.name}”"):
            checked_model(one.sample, one.model)


def fit_variants(
    plan: Sequence[Planned],
    warnings: Sequence[str],
    sampling: Sampling,
    seed: int | None,
    progress: Report,
    executor: Any,
    out: Path | None,
) -> FittedVariants:
    """Fit each analysis that the folder `out` does not hold already.

    A variant has the run's seed, so it equals the same analysis run alone. Subgroups' draws are
    combined, so each has a seed of its own.
    """
    check_models(plan)
    folder = None if out is None else ComparisonFolder(out)
    if seed is None:
        seed = earlier.seed if folder and (earlier := folder.record()) else new_seed()
    variants = [one.variant for one in plan]
    seeds = [named_seed(seed, one.name) if one.by else seed for one in variants]
    jobs = [0 if one.sample is plan[0].sample else k for k, one in enumerate(plan)]
    results: dict[int, Posterior | Exception] = {}
    if folder:
        files = {k: file_name(plan[k], sampling, seeds[k]) for k in set(jobs)}
        folder.begin(Record(seed, variants, [files[k] for k in jobs], [*warnings]))
        results = {k: kept for k, file in files.items() if (kept := folder.kept(file))}
    left, total = sorted({*jobs} - results.keys()), len({*jobs})

    def tell(*_: object) -> None:
        progress(_STAGE, len(results), total)

    task = partial(_fitted, plan, for_workers(sampling, executor), seeds)
    with running(executor, task, left, tell, _STAGE, keep_going=True) as finished:
        for number, result in finished:
            if isinstance(result, Posterior):
                result = replace(result, sampling=sampling)
                if folder:
                    folder.keep(files[left[number]], result)
            results[left[number]] = result
    if isinstance(results[0], Exception):
        raise results[0]
    by_name = {one.name: results[k] for one, k in zip(variants, jobs, strict=True)}
    posteriors = {name: one for name, one in by_name.items() if isinstance(one, Posterior)}
    errors = {name: _reason(one) for name, one in by_name.items() if isinstance(one, Exception)}
    return FittedVariants(variants, posteriors, errors, warnings)


def _fitted(
    plan: Sequence[Planned], sampling: Sampling, seeds: Sequence[int], number: int, report: Report
) -> Posterior:
    _, sample, model = plan[number]
    return checked_for_influence(with_mediations(sample, model, sampling, seeds[number], report))


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def kept_variants(path: Path, main: Posterior) -> FittedVariants | None:
    """The comparison in this folder, if it has one whose main analysis is this fit."""
    folder = ComparisonFolder(path)
    if (record := folder.record()) is None:
        return None
    kept = {file: folder.kept(file) for file in record.files}
    own = kept[record.files[0]]
    if own is None or _fingerprint(own) != _fingerprint(main):
        return None
    kept[record.files[0]] = main
    by_name = {
        one.name: kept[file] for one, file in zip(record.variants, record.files, strict=True)
    }
    posteriors = {name: one for name, one in by_name.items() if one is not None}
    errors = dict.fromkeys(by_name.keys() - posteriors.keys(), f"Its fit is not in {path.name}.")
    return FittedVariants(record.variants, posteriors, errors, record.warnings)


def _fingerprint(posterior: Posterior) -> list[bytes]:
    draws = posterior.draws
    return [
        one.tobytes() for one in (draws.intercept, draws.covariate_effects, draws.mixture.centre)
    ]
