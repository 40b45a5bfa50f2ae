"""Every setting of an analysis, once: a line here is both a flag and an analysis file's key.

Those of the study come from its spec.
"""

import inspect
from collections.abc import Callable, Container
from typing import Annotated, Any, TypeVar

from cyclopts import Group, Parameter

from coexposure.cli import kinds
from coexposure.study.keywords.spec import KEYWORDS, Flag

Command = TypeVar("Command", bound=Callable[..., None])
# Unlike a setting's switch, a command's own has no negative unless it asks for one.
ProgressFlag = Annotated[bool, Parameter(negative="--no-progress")]


class Topic:
    """Settings under one heading of the help, and in one `section` of the analysis file."""

    def __init__(self, heading: str, section: str, /, **flags: Flag) -> None:
        self.heading, self.section, self.flags = heading, section, flags

    def only(self, names: Container[str]) -> "Topic":
        kept = {name: flag for name, flag in self.flags.items() if name in names}
        return Topic(self.heading, self.section, **kept)


_STUDY_FLAGS = {name: flag for one in KEYWORDS.values() for name, flag in one.flags.items()}
_READING_FLAGS = {name for one in KEYWORDS.values() if one.reading for name in one.flags}
# Keywords of `open_table`. They are read before the columns are known.
READING = Topic("Reading", "study", **_STUDY_FLAGS).only(_READING_FLAGS)
STUDY = Topic("Study", "study", **_STUDY_FLAGS).only(_STUDY_FLAGS.keys() - _READING_FLAGS)
MODEL = Topic(
    "Model",
    "model",
    model=Flag(
        "TEXT",
        "adaptive (the default) learns each term's smoothness and size; fixed is the "
        "published model.",
    ),
    max_order=Flag("WHOLE", "The most exposures in one term; by default 3."),
    inclusion_prior=Flag("PAIR", "The Beta prior on the inclusion rate, such as 3,18."),
)
ADAPTIVE = Topic(
    "Adaptive model only",
    "model",
    max_df=Flag("WHOLE", "The most degrees of freedom; 1 makes every term linear."),
    always=Flag("NAMES", "Exposures that are in every model."),
    prior_groups=Flag(
        "GROUPS", "NAME=A,B: a family of exposures, with its own chance of acting. Repeat for more."
    ),
    pair_prior=Flag("PAIR", "The Beta prior on the rate at which pairs enter."),
    triple_prior=Flag("PAIR", "The same for triples and higher orders."),
    modifier_prior=Flag("PAIR", "The same for an exposure's terms with a modifier."),
    background_prior=Flag(
        "NUMBER", "The prior probability that terms are too small to detect alone."
    ),
    mixture_prior=Flag("NUMBER", "The prior probability that any exposure acts; by default 0.8."),
    equal_noise=Flag("SWITCH", "Never weight the rows for noise whose spread varies."),
    linear_covariates=Flag(
        "SWITCH", "Add no curve or product of the covariates, and only warn of those that matter."
    ),
    independent_rows=Flag(
        "SWITCH",
        "Add no random intercept for rows that share their exposures, and only warn of them.",
    ),
    dose_sums=Flag(
        "SWITCH", "Let exposures act through a curve of their weighted sum, as they may by default."
    ),
    slab_scale=Flag("NUMBER", "A factor on every prior size of a term."),
)
FIXED = Topic(
    "Fixed model only",
    "model",
    df=Flag(
        "DEGREES",
        "Degrees of freedom: 3, candidates for WAIC (1-7 or 1,3,5), or by exposure "
        "(Lead=2,Zinc=4); by default 1-6.",
    ),
    slab_variance=Flag("NUMBER", "The slab variance, in place of the tuned one."),
    max_components=Flag("WHOLE", "The most components in one model."),
    cap_inclusion=Flag("SWITCH", "Cap the inclusion rate at 0.5."),
    bound_criterion=Flag("TEXT", "What the slab's bound holds down: main, pair or fdr."),
    bound_threshold=Flag("NUMBER", "The level that it is held under; 0.1, for pair 0.05."),
)
SEED = Topic(
    "Sampling", "", seed=Flag("WHOLE", "Fixes the result. Without it one is drawn and kept.")
)
SAMPLING = Topic(
    "Sampling",
    "sampling",
    chains=Flag("WHOLE", "Independent chains; by default 4."),
    draws=Flag("WHOLE", "Draws kept for each chain; by default 1000."),
    warmup=Flag("WHOLE", "Draws that each chain discards at first; by default 300."),
    max_draws=Flag(
        "WHOLE",
        "The longest that a run may grow if it has not converged; by default 16 times the draws.",
    ),
    threads=Flag("WHOLE", "By default one a core. They never change a result."),
)
# What `requests.py` turns into tables.
RESULTS = Topic(
    "Results",
    "results",
    level=Flag("NUMBER", "The probability of the intervals; by default 0.95."),
    scale=Flag(
        "TEXT",
        "The scale of the effects. Binary: risk_difference, risk_ratio, odds_ratio or "
        "link. Logit: those, or conditional_odds_ratio. Count: rate_ratio or link. Logged "
        "outcome: percent. Ordinal: cumulative_odds_ratio or link. Time to an event: "
        "hazard_ratio or link, or with --horizon a risk's.",
    ),
    horizon=Flag(
        "NUMBER",
        "For a time to an event: give effects on the risk by this time, not hazard ratios.",
    ),
    debiased=Flag(
        "SWITCH",
        "Correct the effects for the prior's shrinkage; by default yes, unless the model is fixed.",
    ),
    curve_by=Flag("NAME_LISTS", "A,B: the curve of A at quantiles of B. Repeat for more."),
    surface=Flag("NAME_LISTS", "A,B: the surface of two exposures. Repeat for more."),
    overall_effects=Flag(
        "SUBSETS",
        "A,B or NAME=A,B: a subset of the exposures, for its joint effect. Repeat for more.",
    ),
    joint_inclusion=Flag(
        "NAME_LISTS", "Exposures, for whether they act together or separately. Repeat for more."
    ),
    groups=Flag(
        "GROUPS", "NAME=A,B: a group, for its inclusion and its contribution. Repeat for more."
    ),
    contrast=Flag(
        "CONTRASTS",
        "'Lead=5,Zinc=3 vs Lead=1', in the exposures' own units, the rest at their medians. "
        "Repeat for more.",
    ),
    intervention=Flag(
        "INTERVENTIONS",
        "'Lead=-20%,Cadmium<=0.5': a policy that cuts, caps or sets each person's own "
        "exposures. Repeat for more.",
    ),
    quantiles=Flag("NUMBERS", "Those of overall effects; by default 0.25 to 0.75."),
    reference=Flag("NUMBER", "The quantile that they are compared with; by default 0.5."),
    by_quantiles=Flag("NUMBERS", "Those of B in --curve-by; by default 0.1,0.5,0.9."),
    low=Flag("NUMBER", "The quantile where a single effect starts; by default 0.25."),
    high=Flag("NUMBER", "The quantile where it ends; by default 0.75."),
    others_at=Flag("NUMBERS", "Where the others are meanwhile; by default 0.25,0.5,0.75."),
    quantile_groups=Flag("WHOLE", "Give effects by so many groups, such as 4 for quartiles."),
    controlled=Flag(
        "VALUES_BY_NAME",
        "'BMI=25,30': values at which to hold a mediator, for controlled direct effects. Repeat "
        "for more.",
    ),
    rare=Flag("SWITCH", "For E-values: whether a hazard or odds ratio may stand for a risk ratio."),
    sensitivity=Flag("SWITCH", "Refit under other choices, to see which findings hold."),
    points=Flag("SWITCH", "Draw each participant in the figures."),
)
REPORT = Topic(
    "Results", "results", report=Flag("SWITCH", "Draw the figures and write the report.")
)

# An analysis file also has a table for each of its variants.
COMPARISON = Topic(
    "Comparison",
    "comparison",
    subgroups=Flag("NAMES", "Columns, each of whose values is also fitted apart."),
    common_rows=Flag(
        "SWITCH", "The variants share the rows that are complete in all of them; by default yes."
    ),
)

TOPICS = (READING, STUDY, MODEL, ADAPTIVE, FIXED, SEED, SAMPLING, COMPARISON, RESULTS, REPORT)
KINDS: dict[str, kinds.Kind] = {
    name: getattr(kinds, one.kind) for topic in TOPICS for name, one in topic.flags.items()
}
LAYOUT = {
    section: [name for topic in TOPICS if topic.section == section for name in topic.flags]
    for section in dict.fromkeys(topic.section for topic in TOPICS)
}
_GROUPS = {topic.heading: Group(topic.heading, sort_key=i) for i, topic in enumerate(TOPICS)}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def with_flags(*topics: Topic) -> Callable[[Command], Command]:
    """Give a command these topics' flags. Those that the user types arrive in its `**flags`."""

    def declare(command: Any) -> Any:
        own = inspect.signature(command)
        parameters = [p for p in own.parameters.values() if p.kind != p.VAR_KEYWORD]
        for topic in topics:
            for name, one in topic.flags.items():
                kind = KINDS[name]
                details = Parameter(
                    help=one.help.replace("*", r"\*"),
                    group=_GROUPS[topic.heading],
                    negative=flag(f"no_{name}") if kind is kinds.SWITCH else (),
                    allow_leading_hyphen=kind is kinds.GAP_CODES,
                )
                annotation = Annotated[kind.typed | None, details]  # type: ignore[name-defined]
                keyword = inspect.Parameter.KEYWORD_ONLY
                added = inspect.Parameter(name, keyword, default=None, annotation=annotation)
                parameters.append(added)
        command.__signature__ = own.replace(parameters=parameters)
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        return command

    return declare
