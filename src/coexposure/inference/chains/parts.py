"""The parts of one fit that need nothing from each other: candidate df, stacked imputations."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

from coexposure.execution.jobs import for_workers, running
from coexposure.execution.threads import start_threads
from coexposure.inference.chains.running import FitContext
from coexposure.model.sampling import Sampling
from coexposure.runtime.progress import Report
from coexposure.study.sample import Sample

Part = Callable[[FitContext, int], Any]


def each_part(
    context: FitContext, part: Part, count: int, stage: str
) -> AbstractContextManager[Iterator[tuple[int, Any]]]:
    """Each number and `part(context, number)`, in any order, on the context's executor if any."""
    if context.executor is None:
        return nullcontext((number, part(context, number)) for number in range(count))
    sampling = for_workers(context.sampling, context.executor)
    task = partial(_in_worker, part, context.sample, sampling, context.seed)
    return running(context.executor, task, range(count), context.progress, stage)


def _in_worker(
    part: Part, sample: Sample, sampling: Sampling, seed: int, number: int, progress: Report
) -> Any:
    with start_threads(sampling.threads) as threads:
        return part(FitContext(sample, sampling, seed, threads, progress), number)
