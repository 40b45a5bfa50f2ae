"""Small problems, each set up for the engine and for the oracle."""

from dataclasses import dataclass, replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd

import coexposure as cx
from coexposure.execution.threads import Threads
from coexposure.inference.chains.running import Chains, FitContext
from coexposure.inference.problem.arrays import build_problem
from coexposure.inference.problem.priors import adaptive_prior, published_prior
from coexposure.model.basis import Basis
from coexposure.model.natural_splines import standardised_spline
from coexposure.model.shapes import shapes
from coexposure.model.smooth_splines import category_spline, smooth_spline
from coexposure.model.terms import unpack
from coexposure.study.exposure_names import prior_groups_of
from coexposure.study.inputs import DoseSum, Window
from tests.engine import oracle

ROWS = 30


class InOrder(Threads):
    """No threads at all."""

    def __init__(self):
        self.count = 1

    def map(self, task, items, tick=None):
        return map(task, items)


@dataclass
class Case:
    data: pd.DataFrame
    basis: Basis
    prior: object
    states: list
    shapes: object = None

    def chains(self, seed, count=1, data=None):
        data = self.data if data is None else data
        sample = cx.Study(data, outcome="y", exposures=["x*"], covariates=["c"])._sample
        context = FitContext(sample, cx.Sampling(chains=count), seed, InOrder(), lambda *_: None)
        return Chains(context, build_problem(sample, self.basis, InOrder()), self.prior)

    def posterior(self):
        evidence = oracle.log_evidence(self.data.y.to_numpy(), self.data.c.to_numpy())
        return oracle.normalised(self.states, evidence)


def weak_data(p):
    """Unequally correlated exposures, and effects so weak that many structures have mass."""
    rng = np.random.default_rng(p)
    x = rng.normal(size=(ROWS, p)) + rng.normal(size=(ROWS, 1)) * np.linspace(0.2, 1.5, p)
    c = rng.normal(size=ROWS) + 0.3 * x[:, 0]
    y = 0.3 * x[:, 0] + 0.15 * x[:, 1] * x[:, 2] + c + rng.normal(size=ROWS)
    return pd.DataFrame({"y": y, "c": c, **{f"x{j}": x[:, j] for j in range(p)}}), x


def published(df, **settings):
    data, x = weak_data(len(df))
    model = cx.FixedSplines(inclusion_prior=(3, 2), slab_variance=0.04, **settings)
    splines = [standardised_spline(x[:, j], d) for j, d in enumerate(df)]
    bases = [spline(x[:, j]) for j, spline in enumerate(splines)]
    states = oracle.published_states(
        bases, 0.04, model.max_order, model.max_components, 3, 2, model.cap_inclusion
    )
    return Case(data, Basis.of(splines), published_prior(model, np.array(df), 0.04), list(states))


def adaptive(
    df,
    sizes,
    max_order=3,
    forced=(),
    modifiers=(),
    floor=0,
    rate=(2.0, 1.5),
    under=None,
    groups=None,
    levels=(),
    windows=None,
    sums=None,
):
    """The last of `df` are those of the modifiers. The exposures in `levels` are categorical.

    A categorical variable has a level more than its df. `windows` and `sums` are as in the oracle,
    and their columns are just further ones of the data.
    """
    data, x = weak_data(len(df))
    count = len(df) - len(modifiers)
    categorical = [*levels, *(count + k for k, flag in enumerate(modifiers) if flag)]
    for j in categorical:
        data[f"x{j}"] = x[:, j] = x[:, j].argsort().argsort() * (df[j] + 1) // ROWS
    rates = ({1: rate} if rate else {}) | {2: (2.0, 2.0), 3: (3.0, 1.0), "modifier": (1.5, 3.0)}
    model = cx.AdaptiveSplines(
        max_order,
        inclusion_prior=rate,
        pair_prior=rates[2],
        triple_prior=rates[3],
        modifier_prior=rates["modifier"],
        background_prior=under,
        prior_groups=groups and {f"g{k}": [f"x{j}" for j in own] for k, own in enumerate(groups)},
    )
    small = replace(
        shapes(model, ROWS),
        caps=np.array([0, 2, 2, 1, 1, 1, 1]),
        sizes=np.array(sizes),
        size_columns=np.array([1, 1, 1, 4][-len(sizes) :]),
        floor=floor,
    )
    splines = [
        category_spline(x[:, j], d + 1) if j in categorical else smooth_spline(x[:, j], d, 10)
        for j, d in enumerate(df)
    ]
    bases = [spline(x[:, j]) for j, spline in enumerate(splines)]
    further = [j for j, own in (windows or {}).items() if j != own[0]] + list(sums or ())
    is_forced = np.isin(range(count - len(further)), forced)
    study = cx.Study(data, outcome="y", exposures=[f"x{j}" for j in range(len(is_forced))])
    codes = groups and prior_groups_of(study._sample, model)
    inputs = SimpleNamespace(
        further=len(further),
        windows={j: Window(own[0], 0, 1, *own[1:]) for j, own in (windows or {}).items()},
        sums={j: DoseSum(own, (), (), weight) for j, (own, weight) in (sums or {}).items()},
    )
    prior = adaptive_prior(
        model,
        small,
        np.array(df),
        is_forced,
        np.isin(range(len(df)), categorical),
        oracle.MEAN_UNIT,
        codes,
        inputs,
    )
    free = groups and [[j for j in own if j not in forced] for own in groups]
    states = oracle.adaptive_states(
        bases, small, max_order, rates, under, forced, modifiers, free, levels, windows, sums
    )
    return Case(data, Basis.of(splines), prior, list(states), small)


CASES = {
    "published, 3 exposures": lambda: published([2, 2, 2]),
    "published, 3 exposures, one component": lambda: published([2, 1, 3], max_components=1),
    "published, 4 exposures": lambda: published([2, 1, 2, 1], max_order=4),
    "published, 4 exposures, two components": lambda: published(
        [1, 2, 1, 2], max_components=2, cap_inclusion=True
    ),
    "adaptive, 3 exposures": lambda: adaptive([2, 1, 1], [0.15, 0.5]),
    "adaptive, under the floor": lambda: adaptive(
        [2, 1, 1], [0.2, 0.24, 0.5], 2, floor=1, rate=None
    ),
    "adaptive, a given background": lambda: adaptive(
        [1, 1, 1, 2], [0.2, 0.24, 0.5], 1, forced=(3,), floor=1, rate=None, under=0.7
    ),
    "adaptive, two sizes under the floor": lambda: adaptive(
        [1, 1, 1], [0.28, 0.3, 0.32, 0.5], 1, floor=2, rate=None
    ),
    "adaptive, pairs of two degrees": lambda: adaptive([2, 2, 2], [0.3], max_order=2),
    "adaptive, pairs of two sizes": lambda: adaptive([2, 1, 2], [0.15, 0.5], max_order=2),
    "adaptive, 4 exposures": lambda: adaptive([1, 1, 1, 1], [0.2], max_order=4),
    "adaptive, one forced": lambda: adaptive([1, 2, 1, 1], [0.25], forced=(1,)),
    "adaptive, groups": lambda: adaptive([1] * 4, [0.25], 2, rate=None, groups=[[0, 2, 3], [1]]),
    "adaptive, groups and one forced": lambda: adaptive(
        [1] * 5, [0.25], 1, forced=(2,), groups=[[0, 3], [1, 2, 4]]
    ),
    "adaptive, groups of tiny effects": lambda: adaptive(
        [2, 1, 2, 1], [0.2, 0.24, 0.5], 1, floor=1, rate=None, groups=[[0, 1, 3], [2]], levels=(2,)
    ),
    "adaptive, categories": lambda: adaptive([2, 2, 3], [0.3], 3, levels=(1, 2)),
    "adaptive, categories under the floor": lambda: adaptive(
        [2, 1, 2, 2], [0.2, 0.24, 0.5], 1, forced=(3,), floor=1, rate=None, levels=(0, 3)
    ),
    "adaptive, two modifiers": lambda: adaptive([1, 1, 2, 3], [0.25], modifiers=(False, True)),
    "adaptive, a modifier and no pairs": lambda: adaptive(
        [2, 1, 1, 2], [0.25], max_order=1, modifiers=(True,)
    ),
    "adaptive, windows": lambda: adaptive(
        [1, 1, 2, 1],
        [0.25],
        3,
        rate=None,
        windows={0: (0, 0.5, 0), 2: (0, 0.35, 0), 3: (0, 0.15, 1)},
    ),
    "adaptive, windows under the floor": lambda: adaptive(
        [1] * 4,
        [0.2, 0.24, 0.5],
        1,
        floor=1,
        rate=None,
        windows={0: (0, 0.7, 0), 1: (1, 0.4, 0), 2: (0, 0.3, 0), 3: (1, 0.6, 0)},
    ),
    "adaptive, windows and a modifier": lambda: adaptive(
        [1, 1, 1, 2], [0.25], 2, modifiers=(True,), windows={0: (0, 0.6, 0), 2: (0, 0.4, 1)}
    ),
    "adaptive, windows in groups, and one forced": lambda: adaptive(
        [1] * 6,
        [0.25],
        1,
        forced=(1,),
        groups=[[0, 2], [1, 3]],
        windows={0: (0, 0.7, 0), 1: (1, 0.4, 0), 4: (0, 0.3, 0), 5: (1, 0.6, 0)},
    ),
    "adaptive, sums": lambda: adaptive(
        [1, 1, 1, 2, 1], [0.25], 2, sums={3: ((0, 1), 0.8), 4: ((0, 1, 2), 2.0)}
    ),
    "adaptive, a sum beside small slopes": lambda: adaptive(
        [1, 1, 1, 1], [0.2, 0.24, 0.5], 1, floor=1, rate=None, sums={3: ((0, 2), 1.5)}
    ),
}


@cache
def case(name):
    return CASES[name]()


def read_state(structure, is_published):
    """The engine's structure in the oracle's notation."""
    count = structure.count
    keys, degrees = unpack(structure.keys[:count], 4), unpack(structure.degrees[:count], 4) + 1
    terms = [
        (
            tuple(j for j in key if j >= 0),
            tuple(d for d in degree if d),
            0 if is_published else size,
        )
        for key, degree, size in zip(
            keys.tolist(), degrees.tolist(), structure.sizes[:count].tolist(), strict=True
        )
    ]
    return int(structure.signs), tuple(sorted(terms))
