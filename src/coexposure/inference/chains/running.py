"""The chains of one model on one problem: warm-up, then runs until they have converged."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from queue import SimpleQueue
from typing import Any

import numpy as np

from coexposure.engine.prior import Prior
from coexposure.engine.proposals import MOVE_NAMES
from coexposure.engine.screen import Screen, Screened
from coexposure.engine.tape import Trace, add_mixture, last_entries
from coexposure.engine.workspace import Chain, Workspace
from coexposure.execution.threads import Threads
from coexposure.inference.chains import prefetching, tuning
from coexposure.inference.chains.collect import collect
from coexposure.inference.problem import arrays
from coexposure.inference.problem.arrays import Caches, Problem, Sharing
from coexposure.model.basis import Basis
from coexposure.model.sampling import Sampling
from coexposure.posterior.diagnostics import Mapper, Verdict, judge
from coexposure.posterior.draws import Draws
from coexposure.runtime.progress import Report
from coexposure.steps.cycle import Cycle
from coexposure.steps.state import Engine
from coexposure.study.sample import Sample

Judge = Callable[[Sample, Draws, Mapper], Verdict]

_WARMUP_STAGES, _SETTLING_TURNS = 4, 4
# The highest R-hat of chains that are slow to mix, but no longer on their way from the start.
_NEARLY = 1.1
# Under this one, such chains go on for twice as long, and not for four times.
_CLOSE = 1.035
_REFUSED = "The chains kept refusing a term that the data seem to call for."
# In a large study warm-up pauses after so many sweeps, so that a new term's sums are fetched soon.
# Later stages find few new terms, and at each pause a thread may wait for another's pass.
_PAUSE, _PAUSED_STAGES = 5, 2


@dataclass(frozen=True)
class FitContext:
    """What all the chains of a fit have in common."""

    sample: Sample
    sampling: Sampling
    seed: int
    threads: Threads
    progress: Report
    imputation: int = 0  # which of the user's stacked ones the sample is
    executor: Any = None  # for the parts of the fit
    sharing: Sharing | None = None
    judge: Judge = judge

    def problem(
        self, key: Hashable, basis: Callable[[], Basis], factors: np.ndarray | None = None
    ) -> Problem:
        """The sample's problem. A shared one is the same to the bit, and is kept under `key`."""
        if self.sharing is None or not arrays.can_share(self.sample):
            return arrays.build_problem(self.sample, basis(), self.threads, factors)
        if key not in self.sharing:
            rows = arrays.build_problem(self.sample, basis(), self.threads, factors)
            self.sharing[key] = replace(rows, caches=Caches([], Screen(rows.design)))
        return arrays.with_outcome(self.sharing[key], self.sample, self.threads)

    def rng(self, *purpose: int) -> np.random.Generator:
        """A random stream of its own for each purpose."""
        key = (*purpose, self.imputation) if self.imputation else purpose
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


@dataclass(frozen=True)
class Run:
    """The last run of the chains."""

    draws: Draws
    thinning: int
    verdict: Verdict


class Chains:
    """Chains that share their proposals. They pause together, at fixed counts of sweeps."""

    def __init__(self, context: FitContext, problem: Problem, prior: Prior, name: str = "") -> None:
        self.context, self.problem, self.prior, self._name = context, problem, prior, name
        self.proposals = tuning.initial_proposals(problem, prior)
        streams = [context.rng(0, chain) for chain in range(context.sampling.chains)]
        self.chains = [
            Chain(tuning.starting_structure(prior, i, s), s) for i, s in enumerate(streams)
        ]
        self.cycles = [Cycle(problem.plan, problem.design) for _ in streams if problem.plan]
        count = min(context.threads.count, len(streams))
        kept, self._screen = problem.caches or Caches([], Screen(problem.design))
        for workspace in kept:
            workspace.take_outcome(problem.design, problem.mains)
        kept += [Workspace(problem.design, problem.mains) for _ in range(count - len(kept))]
        self._workspaces = kept[:count]
        self._screened: set[int] | None = None
        self._prefetcher = prefetching.Prefetcher(problem, prior)
        self._found: list[Screened] = []
        self._odds: dict[int, float] = {}
        self._settle()

    def advance(
        self, stage: str, draws: int, thinning: int = 1, part: range = range(1)
    ) -> list[Trace]:
        """Run every chain on. This is part number `part.start` of the stage's `part.stop`."""
        for workspace in self._workspaces:
            workspace.sampler.sweeps = 0
        each = self.cycles[0].sweeps(draws, thinning) if self.cycles else draws * thinning
        sweeps = len(self.chains) * each

        def run(number: int, workspace: Workspace) -> Trace:
            chain, model = self.chains[number], (self.prior, self.proposals)
            chain.counts[:] = 0
            if self.cycles:
                trace = self.cycles[number].run(Engine(workspace, chain, *model), draws, thinning)
            else:
                tape = workspace.run(chain, (self.problem.design, *model), draws, thinning)
                trace = Trace(*tape, {"sigma": tape.draws["sigma"]}, {})
            trace.counts.update(zip(MOVE_NAMES, map(tuple, chain.counts.tolist()), strict=True))
            return trace

        def tick() -> None:
            done = sum(int(workspace.sampler.sweeps) for workspace in self._workspaces)
            done += part.start * sweeps
            self.context.progress(stage + self._name, done, part.stop * sweeps)

        traces = self._in_workspaces([partial(run, k) for k in range(len(self.chains))], tick)
        tick()
        return traces

    def warm_up(self, sweeps: int) -> None:
        """Run in stages, and after each let the proposals learn from it."""
        length = -(-sweeps // _WARMUP_STAGES)
        is_large = self.problem.rows >= prefetching.MANY_ROWS
        pauses = is_large and not (self.cycles or self.prior.published)
        for stage in range(_WARMUP_STAGES if sweeps else 0):
            count = max(length // _PAUSE, 1) if pauses and stage < _PAUSED_STAGES else 1
            traces: list[Trace] = []
            for piece in range(count):
                part = range(stage * count + piece, _WARMUP_STAGES * count)
                new = self.advance("Warming up", length // count, part=part)
                traces = list(map(Trace.then, traces, new)) if piece else new
                if piece < count - 1:
                    last = Trace.then(*(trace.thinned(len(trace.draws)) for trace in new))
                    self._prefetch(last, tuning.term_shares(last, self.prior))
            if self._settle():
                Cycle.adapt(self.cycles)
            self._learn(traces, is_early=stage < _PAUSED_STAGES)

    def fit(self) -> Run:
        """Warm up, and then sample."""
        self.warm_up(self.context.sampling._warmup)
        return self.sample()

    def sample(self) -> Run:
        """Keep draws. Unless they have converged, a longer run follows.

        Chains that nearly agree go on from the draws that they have. Otherwise those are warm-up.
        """
        sampling, thinning, earlier = self.context.sampling, 1, list[Trace]()
        while True:
            stage = "Sampling" if thinning == 1 else f"Sampling {thinning} times as long"
            count = sampling.draws - (len(earlier[0].draws) if earlier else 0)
            traces = self.advance(stage, count, thinning)
            traces = list(map(Trace.then, earlier, traces)) or traces
            draws = collect(self.problem, traces, self.prior)
            verdict = self.context.judge(self.context.sample, draws, self.context.threads.map)
            is_settled = self._settle()
            if verdict.converged and not is_settled:
                verdict = replace(verdict, complaint=_REFUSED)
            if verdict.converged or thinning == sampling._max_thinning:
                return Run(draws, thinning, verdict)
            Cycle.adapt(self.cycles)
            self._learn(traces)
            goes_on = is_settled and verdict.rhat < _NEARLY and not self.prior.published
            is_close = verdict.rhat < _CLOSE if goes_on else verdict.is_close
            longer = min(thinning * (2 if is_close else 4), sampling._max_thinning)
            goes_on &= longer % thinning == 0
            earlier = [trace.thinned(longer // thinning) for trace in traces] if goes_on else []
            thinning = longer

    def _settle(self) -> bool:
        """Let the steps find a start, if they need one. Returns whether they did not."""
        settled = True
        while not Cycle.settle(self.cycles):
            self.advance("Finding a start", _SETTLING_TURNS)
            settled = False
        return settled

    def _learn(self, traces: list[Trace], is_early: bool = False) -> None:
        """Adapt the engine's proposals to these draws."""
        joined = Trace.then(*traces)
        shares = tuning.term_shares(joined, self.prior)
        settled = {key for key, share in shares.items() if share > 0.5}
        if self.prior.max_order > 1 and settled != self._screened:
            self._screened = settled
            residual = self._residual(traces)
            residual /= max(residual.std(), 1e-12)
            self._found = tuning.screened(self._screen, residual, shares, self.prior)
        # While the models may still be growing, faint pairs are not worth their passes.
        size = self.problem.rows, np.inf if is_early else joined.draws["columns"].mean()
        self._odds = tuning.screened_odds(self._found, shares, self.prior, *size)
        tuning.adapt(self.proposals, self.prior, shares, self._odds)
        tuning.limit_costly_moves(self.proposals, self.prior, self.problem, joined)
        tuning.adapt_gathering(self.proposals, self.prior, joined)
        if not self.prior.published:
            tuning.adapt_redrawing(self.proposals, self.prior, joined)
            tuning.share_with_redrawing(self.proposals, shares, traces)
        self._prefetch(joined, shares)

    def _prefetch(self, trace: Trace, shares: dict[int, float]) -> None:
        self.problem.write(last_entries(trace), self.context.threads)
        designs = [cycle.main.design for cycle in self.cycles] or [self.problem.design]
        self._in_workspaces(self._prefetcher.passes(designs, trace, shares, self._odds))

    def _in_workspaces(
        self, tasks: list[Callable[[Workspace], Any]], tick: Callable[[], None] = lambda: None
    ) -> list[Any]:
        idle: SimpleQueue[Workspace] = SimpleQueue()
        for workspace in self._workspaces:
            idle.put(workspace)

        def run(task: Callable[[Workspace], Any]) -> Any:
            workspace = idle.get()
            try:
                return task(workspace)
            finally:
                idle.put(workspace)

        try:
            return list(self.context.threads.map(run, tasks, tick))
        except BaseException:
            for workspace in self._workspaces:
                workspace.sampler.stop = 1
            raise

    def _residual(self, traces: list[Trace]) -> np.ndarray:
        """What the last draws leave of the outcome."""
        if self.cycles:
            return np.mean([cycle.state.quadratic().scores for cycle in self.cycles], axis=0)
        design, f = self.problem.design, np.zeros(self.problem.rows)
        tape = max(traces, key=lambda trace: trace.draws["score"].mean())
        entries = last_entries(tape)
        self.problem.write(entries, self.context.threads)
        add_mixture(entries, design.basis, design.width, 0, f)
        weighted = f * design.roots**2 if len(design.roots) else f
        explained = (design.fitted - design.covariates @ f) @ design.covariates
        return design.response - weighted - explained
