"""A study's keywords, once: `Study`, `scan`, the flags and the analysis file all follow from here.

The command's help is built from this module, so it imports nothing heavy.
"""

# `_keyword` returns a dataclass field, which the linter cannot tell.
# ruff: noqa: RUF009

from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

from coexposure.errors import InputError
from coexposure.model.checks import as_list, store

if TYPE_CHECKING:
    from coexposure.designs.survey_columns import Survey
    from coexposure.study.keywords.detection import Detection
    from coexposure.study.keywords.dilution import Dilution

Names = str | Iterable[str] | None
MAX_SMOOTH_DF = 1000
MAX_TIMES = 400

_CONFLICTS = {
    ("missing", "imputation_column"): 'imputation_column cannot be combined with missing="impute": '
    "the stacked imputations have filled the gaps already. Leave one of them out.",
    ("survey", "cluster"): "survey cannot be combined with cluster: the sampling units already "
    "allow for rows that belong together. Leave cluster out, and if the survey has no units, give "
    "that column as psu (--psu).",
    ("frequency", "survey"): "frequency cannot be combined with a survey, whose variances need "
    "each person's own row. If the column counts people, leave the survey (--weights, --strata, "
    "--psu) out. If it holds sampling weights, leave frequency out.",
    ("frequency", "imputation_column"): "frequency cannot be combined with imputation_column, "
    "since each person is imputed apart. Give one row for each person, and leave frequency out.",
}


class Flag(NamedTuple):
    """A flag of the command, which is also a key of the analysis file.

    `kind` names a constant of `cli/kinds.py`. Where several flags make one object, `argument` is
    the one that this flag gives, if that has another name.
    """

    kind: str
    help: str
    argument: str | None = None


@dataclass(frozen=True)
class Keyword:
    """What goes with a field of `StudySpec`.

    Attributes:
        flags: By name. A plain keyword has one, of its own name.
        check: Refuses a bad value, or returns it in the form that the field holds.
        made_by: The public class of its value, whose arguments the flags are.
        reading: It goes to `open_table`, before the columns are known.
        role: It gives columns a role, so a scan's outcomes cannot be in it.
    """

    flags: Mapping[str, Flag]
    check: Callable[[Any], Any] | None = None
    made_by: str | None = None
    reading: bool = False
    role: bool = False


def _references(given: Any) -> Mapping[str, object]:
    return given if isinstance(given, Mapping) else dict.fromkeys(as_list(given))


def _level_labels(given: Any) -> dict[str, dict[str, str]] | None:
    if given is None:
        return None
    from coexposure.tables.columns import level_text  # Its package loads pandas.

    if not isinstance(given, Mapping) or not all(isinstance(v, Mapping) for v in given.values()):
        raise InputError(
            "level_labels must map each column to the names of its codes, as in "
            f"{{'sex': {{1: 'Male', 2: 'Female'}}}}, not {given!r}."
        )
    for name, labels in given.items():
        if not labels or not all(isinstance(v, str) and v.strip() for v in labels.values()):
            raise InputError(f"The level_labels of {name} must be text, not {labels!r}.")
    return {
        str(name): {level_text(code): label.strip() for code, label in labels.items()}
        for name, labels in given.items()
    }


def _derive(given: Any) -> dict[str, str] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping) or not all(
        isinstance(text, str) and text.strip() for pair in given.items() for text in pair
    ):
        raise InputError(
            "derive must map each new column to an expression in quotes, as in "
            f"{{'bmi': 'weight / height^2'}}, not {given!r}."
        )
    return {name.strip(): expression.strip() for name, expression in given.items()}


def _orders(given: Any) -> Mapping[str, list[str]]:
    orders = given if isinstance(given, Mapping) else dict.fromkeys(as_list(given))
    for name, levels in orders.items():
        if isinstance(levels, str | set | frozenset) or not isinstance(levels, Iterable | None):
            raise InputError(
                f"In ordered, {name} needs a list of its levels from the lowest up, not {levels!r}."
            )
    return {str(name): as_list(levels) for name, levels in orders.items()}


def _splines(given: Any) -> list[str] | dict[str, int | None]:
    """The names, or each one's degrees of freedom. None, or "" in a file, lets the data choose."""
    if not isinstance(given, Mapping):
        return as_list(given)
    for name, df in given.items():
        is_number = isinstance(df, Real) and not isinstance(df, bool)
        is_open = df is None or (isinstance(df, str) and not df)
        if not is_open and not (is_number and df in range(1, MAX_SMOOTH_DF + 1)):
            raise InputError(
                f"In smooth, the degrees of freedom of {name} must be a whole number from 1 to "
                f"{MAX_SMOOTH_DF:,}, not {df!r}. Give the number for its whole range, such as 35 "
                "for 7 a year over five years."
            )
    return {str(name): int(df) if df else None for name, df in given.items()}


def _lags(given: Any) -> dict[str, str | list[str] | int] | None:
    """For each name a pattern, a list of columns, or a series' number of earlier days."""
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise InputError(
            "lags must map each exposure to its columns, as in {'PM25': 'PM25_*'}, or for a series "
            f"to its number of earlier days, as in {{'ozone': 21}}, not {given!r}."
        )
    checked: dict[str, str | list[str] | int] = {}
    for key, entry in given.items():
        if not (name := str(key).strip()):
            raise InputError("In lags, each exposure needs a name.")
        if isinstance(entry, str):
            checked[name] = entry
        elif isinstance(entry, Iterable) and not isinstance(entry, set | frozenset | Mapping):
            checked[name] = as_list(entry)
        elif isinstance(entry, Real) and entry is not True and entry in range(1, MAX_TIMES):
            checked[name] = int(float(entry))
        else:
            raise InputError(
                f"In lags, {name} needs a pattern, a list of columns, or a whole number of earlier "
                f"days from 1 to {MAX_TIMES - 1}, not {entry!r}."
            )
    return checked or None


def _missing(given: object) -> object:
    if given not in ("drop", "impute"):
        raise InputError(f'missing (--missing) is "drop" or "impute", not {given!r}.')
    return given


def _keyword(default: Any, *flag: str, flags: Mapping[str, Flag] | None = None, **more: Any) -> Any:
    """A field. `flag` is the kind and the help of the flag that has the field's own name."""
    return field(default=default, metadata={"flag": flag, "flags": flags or {}, "more": more})


def _role(default: Any, text: str) -> Any:
    """A field for the names or patterns of the columns in one role."""
    return _keyword(default, "NAMES", text, check=as_list, role=True)


@dataclass(frozen=True, kw_only=True)
class StudySpec:
    """The keywords, each in one form. `Study` documents them, and `resolve_roles` uses them."""

    outcome: list[str] = _keyword(MISSING, "TEXT", "The outcome's column. Required.", check=as_list)
    exposures: list[str] = _role(
        (), "Names or quoted patterns: 'Lead,Zinc,PCB*'. Required, unless --lags gives them."
    )
    covariates: list[str] = _role((), "The columns to adjust for.")
    categorical: Mapping[str, object] = _keyword(
        (),
        "REFERENCES",
        "Exposures and covariates whose numbers stand for categories. NAME=LEVEL also sets the "
        "reference.",
        check=_references,
    )
    ordered: Mapping[str, list[str]] = _keyword(
        (),
        "ORDERS",
        "Exposures whose categories have an order. 'diet=low,middle,high' also gives the order. "
        "Repeat it for more.",
        check=_orders,
    )
    log: list[str] = _keyword(
        (), "NAMES", "Columns to analyse on the natural log scale.", check=as_list
    )
    log_shift: Mapping[str, float] | None = _keyword(
        None, "NUMBERS_BY_NAME", "NAME=CONSTANT, added to a column before its log."
    )
    where: list[str] = _keyword(
        (), "TEXTS", "A condition on rows, such as 'age>=20'. Repeat it for more.", check=as_list
    )
    derive: Mapping[str, str] | None = _keyword(
        None,
        "EXPRESSIONS",
        "NAME=EXPRESSION: a new column, such as 'bmi=weight/height^2'. Repeat it for more.",
        check=_derive,
    )
    labels: Mapping[str, str] | None = _keyword(
        None, "LABELS", "NAME=LABEL, the name shown to readers. Repeat it for more."
    )
    level_labels: Mapping[str, Mapping[str, str]] | None = _keyword(
        None,
        "LEVEL_LABELS",
        "'sex=1:Male,2:Female': names for a column's codes, which make it categorical. Repeat it "
        "for more.",
        check=_level_labels,
    )
    smooth: list[str] | dict[str, int | None] = _keyword(
        (),
        "SPLINES",
        "Numeric covariates or dates to adjust for by a spline. NAME=35 fixes its degrees of "
        "freedom.",
        check=_splines,
        role=True,
    )
    # Each further flag is a field of a class in `families.SETTINGS`.
    family: object = _keyword(
        "gaussian",
        "TEXT",
        "The kind of outcome: gaussian (the default), binary, count, ordinal or survival.",
        flags={
            "event": Flag(
                "LEVELS",
                "A binary or a survival outcome's event: a label, or a cut-off such as '>7'. "
                "Repeat it for several labels.",
            ),
            "offset": Flag("TEXT", "For a count, the column with the log of the time at risk."),
            "link": Flag("TEXT", "A binary outcome's link: probit (the default) or logit."),
            "matched": Flag(
                "TEXT", "The column of matched sets, for conditional logistic regression."
            ),
            "time": Flag(
                "TEXT", "The column of times to the event or to censoring, for Cox regression."
            ),
            "entry": Flag("TEXT", "With --time, the column of times of late entry."),
            "censor_code": Flag(
                "CODES",
                "With --time, the outcome's value for no event, or NA for a gap. Without --event, "
                "any other value is the event. Repeat it for several values.",
            ),
            "competing": Flag(
                "CODES",
                "With --time, the outcome's value for a competing event, or a column that marks an "
                "exit by any cause. Repeat it for several values.",
            ),
            "person": Flag(
                "TEXT", "With --time and --entry, the column that ties one person's rows together."
            ),
            "start": Flag(
                "TEXT", "The column of dates on which time begins. --time then holds dates too."
            ),
            "unit": Flag(
                "TEXT", "With --time: days, months or years, which is the default for dates."
            ),
            "ties": Flag(
                "TEXT", "With --time, the method for ties: efron (the default) or breslow."
            ),
            "baseline_strata": Flag(
                "NAME_OR_NAMES",
                "With --time, a column whose categories each have their own baseline hazard. With "
                "--family count, the columns of strata, for conditional Poisson regression.",
                argument="strata",
            ),
            "outcome_levels": Flag(
                "NAMES", "An ordinal outcome's levels, from the lowest up.", argument="levels"
            ),
        },
    )
    cluster: str | None = _keyword(
        None, "TEXT", "The column that says which rows belong together, as an ID does.", role=True
    )
    modifiers: list[str] = _role((), "Covariates by which the exposures' effects may differ.")
    detection: "Detection | None" = _keyword(
        None,
        made_by="Detection",
        flags={
            "limits": Flag("LIMITS", "NAME=NUMBER or NAME=COLUMN: an exposure's detection limit."),
            "limit_flags": Flag(
                "LIMIT_FLAGS",
                "NAME=COLUMN, which is 1 where an exposure is below its limit; nhanes; or both.",
                argument="flags",
            ),
            "limit_marks": Flag(
                "TEXTS",
                "A further text that means below the limit, such as 'trace'. Repeat it for more.",
                argument="marks",
            ),
            "flagged_holds": Flag(
                "TEXT",
                "What a flagged cell holds: limit, sqrt2 (the limit over the root of 2) or half.",
                argument="holds",
            ),
            "censored": Flag(
                "TEXT",
                "Values below a limit are drawn (model, the default) or replaced (sqrt2, half). "
                "This flag alone is enough for cells such as <0.05.",
                argument="method",
            ),
        },
    )
    dilution: "Dilution | None" = _keyword(
        None,
        made_by="Dilution",
        flags={
            "dilution": Flag(
                "TEXT",
                "The column of creatinine or specific gravity by which to correct urine.",
                argument="by",
            ),
            "dilution_exposures": Flag(
                "NAMES", "The exposures that are in urine; by default all.", argument="exposures"
            ),
            "dilution_method": Flag(
                "TEXT", "standardise (the default), divide or covariate.", argument="method"
            ),
            "dilution_gravity": Flag(
                "SWITCH", "That column is specific gravity.", argument="gravity"
            ),
        },
    )
    missing: str = _keyword(
        "drop",
        "TEXT",
        "drop (the default) leaves out rows with gaps; impute draws exposures and covariates.",
        check=_missing,
    )
    imputation_column: str | None = _keyword(
        None, "TEXT", "The column that numbers your own stacked imputations.", role=True
    )
    survey: "Survey | None" = _keyword(
        None,
        made_by="Survey",
        flags={
            "weights": Flag("TEXT", "A survey's column of sampling weights."),
            "strata": Flag("TEXT", "A survey's column of strata."),
            "psu": Flag("TEXT", "A survey's column of primary sampling units."),
        },
    )
    frequency: str | None = _keyword(
        None, "TEXT", "The column of how many people each row stands for.", role=True
    )
    lags: Mapping[str, Any] | None = _keyword(
        None,
        "LAGS",
        "'PM25=PM25_*': an exposure and its columns, one for each time. For a series, 'ozone=21' "
        "takes that many earlier days. Repeat it for more.",
        check=_lags,
    )
    date: Names = _keyword(
        None,
        "NAME_OR_NAMES",
        "The column of dates by which a series is lagged. For several series, name the columns "
        "that tell them apart before it: city,date.",
    )
    mediators: list[str] = _role(
        (), "Continuous or binary columns through which the exposures may act on the outcome."
    )
    join: Names = _keyword(
        None, "NAMES", "The key by which further files join onto the first.", reading=True
    )
    stack: bool = _keyword(
        False,
        "SWITCH",
        "Put files of one kind, such as a survey's cycles, one under another before any join.",
        reading=True,
    )
    sheet: str | int | Iterable[str | int] | None = _keyword(
        None,
        "SHEET",
        "The sheet of a workbook, or the data frame of an RData file. Repeat it to stack or join "
        "several.",
        reading=True,
    )
    na_values: Mapping[str, Any] | Iterable[Any] | None = _keyword(
        None,
        "GAP_CODES",
        "Further codes for a missing value: NAME=7,9 for one column, or -999 for all. "
        "Repeat it for more.",
        reading=True,
    )
    encoding: str | None = _keyword(
        None, "TEXT", "That of the files' text, such as gbk or cp1251.", reading=True
    )

    def __post_init__(self) -> None:
        for name, keyword in KEYWORDS.items():
            if keyword.check:
                store(self, **{name: keyword.check(getattr(self, name))})
        given = {name for name, value in vars(self).items() if value is not None}
        if self.missing != "impute":
            given.remove("missing")
        for pair, message in _CONFLICTS.items():
            if given.issuperset(pair):
                raise InputError(message)
        series = [name for name, entry in (self.lags or {}).items() if isinstance(entry, int)]
        if series and not as_list(self.date):
            raise InputError(
                f"In lags, {series[0]} is a series, which is lagged by its dates and never by its "
                "rows. Give their column as date (--date)."
            )
        if self.date is not None and not series:
            raise InputError(
                "date (--date) serves only to lag a series, as in lags={'ozone': 21}. To adjust "
                "for the date, name it in smooth (--smooth)."
            )

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "StudySpec":
        """The spec from the `locals()` of a function whose signature has every keyword."""
        return cls(**{name: arguments[name] for name in KEYWORDS})

    @property
    def reading(self) -> dict[str, Any]:
        """The keywords of `open_table`."""
        return {name: getattr(self, name) for name, one in KEYWORDS.items() if one.reading}


def _described(name: str, flag: tuple[str, ...], flags: dict[str, Flag], more: Any) -> Keyword:
    return Keyword({name: Flag(*flag), **flags} if flag else flags, **more)


KEYWORDS = {one.name: _described(one.name, **one.metadata) for one in fields(StudySpec)}
