"""Derived columns, against plain Python row by row."""

import math
import operator

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coexposure as cx
from coexposure.study.keywords.spec import StudySpec
from coexposure.study.new_rows import encode_covariates, encode_inputs
from coexposure.study.preparation.prepare import prepared
from coexposure.tables.columns import Numbers
from coexposure.tables.sources import open_table

NA = math.nan
ROWS = pd.DataFrame(
    {"a": [2, -3, 0, NA, 5, NA], "b": [4, 1, 7, 2, NA, NA], "s": ["x", "y", "x", None, "z", "y"]}
)


def derived(expression, rows=ROWS, **keywords):
    spec = StudySpec(outcome="a", exposures="b", derive={"new": expression}, **keywords)
    column = prepared(open_table(rows), spec)[0].column("new")
    if isinstance(column, Numbers):
        return [None if math.isnan(value) else value for value in column.values]
    return [column.levels[code] if code >= 0 else None for code in column.codes]


def strict(form, function):
    """A way to make an expression's text, and its answer for a row, from those of its parts."""

    def make(parts):
        def answer(row):
            values = [one(row) for _, one in parts]
            return None if None in values else float(function(*values))

        return form.format(*(text for text, _ in parts)), answer

    return make


def kleene(sign, decisive):
    def make(parts):
        def answer(row):
            values = [one(row) for _, one in parts]
            return decisive if decisive in values else None if None in values else 1 - decisive

        return f"({parts[0][0]} {sign} {parts[1][0]})", answer

    return make


def choice(parts):
    test, yes, no = (one for _, one in parts)
    text = "ifelse({}, {}, {})".format(*(text for text, _ in parts))
    return text, lambda row: None if test(row) is None else (yes if test(row) else no)(row)


def larger(amounts):
    one, two = st.tuples(amounts), st.tuples(amounts, amounts)
    simple = st.one_of(
        two.map(strict("({} < {})", operator.lt)),
        two.map(strict("({} != {})", operator.ne)),
        amounts.map(lambda p: (f"is_missing({p[0]})", lambda row: float(p[1](row) is None))),
    )
    truths = st.one_of(
        simple,
        st.tuples(simple).map(strict("(not {})", operator.not_)),
        st.tuples(simple, simple).map(kleene("&", 0)),
        st.tuples(simple, simple).map(kleene("or", 1)),
    )
    return st.one_of(
        truths,
        st.tuples(truths, amounts, amounts).map(choice),
        st.tuples(amounts, amounts, amounts).map(
            strict("({} - {} * {})", lambda a, b, c: a - b * c)
        ),
        two.map(strict("({} / (1 + {}^2))", lambda a, b: a / (1 + b * b))),
        two.map(strict("min({}, {})", min)),
        two.map(strict("max({}, {})", max)),
        one.map(strict("(-{})", operator.neg)),
        one.map(strict("sqrt(max({}, 0))", lambda a: math.sqrt(max(a, 0)))),
    )


LEAVES = st.one_of(
    st.sampled_from("ab").map(lambda n: (n, lambda row: None if math.isnan(row[n]) else row[n])),
    st.integers(0, 9).map(lambda k: (str(k), lambda _: float(k))),
)


@pytest.mark.slow
@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.recursive(LEAVES, larger, max_leaves=10))
def test_any_expression_gives_what_python_gives_row_by_row(expression):
    text, answer = expression
    assert derived(text) == pytest.approx([answer(row) for row in ROWS.to_dict("records")])


@pytest.mark.slow
@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.lists(
        st.sampled_from(
            [*"abs01(),+-*/^<&!'`. ", "==", "'x'", "NA", "cut(", "ifelse(", "log(", "min(", "1e308"]
        ),
        min_size=1,
        max_size=9,
    )
)
def test_any_text_gives_a_column_of_finite_values_or_an_input_error(tokens):
    try:
        values = derived("".join(tokens))
    except cx.InputError:
        return
    assert len(values) == len(ROWS) and not {math.inf, -math.inf} & set(values)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-a^2", -4),
        ("a^-1", 0.5),
        ("a**3^2", 512),
        ("b - a - 1", 1),
        ("b / a * 2", 4),
        ("1 + a * b", 9),
        ("a > 1 | a > 5 & b > 5", 1),
        ("!a > 5 AND TRUE", 1),
        ("exp(log(`b`))", 4),
        ("s == 'X' and s != \"y\"", 1),
        (" + ".join(["a"] * 2000), 4000),
    ],
    ids=lambda value: str(value)[:25],
)
def test_operators_bind_as_in_r(expression, expected):
    assert derived(expression, ROWS[:2])[0] == pytest.approx(expected)


def test_a_gap_stays_a_gap_where_numpy_would_lose_it():
    assert derived("a ^ 0")[3] is derived("1 ^ a")[3] is derived("s != 'x'")[3] is None


def test_cut_gives_classes_that_hold_their_lower_bound_and_take_labels_by_number():
    assert derived("cut(a, -1, 2)")[:4] == ["2 or more", "under -1", "-1 to under 2", None]
    assert derived("cut(a, 2)", level_labels={"new": {1: "low", 2: "high"}})[:2] == ["high", "low"]


def test_ifelse_chooses_among_categories():
    assert derived("ifelse(s == 'z', NA, ifelse(a > 0, 'up', s))")[:5] == [
        "up",
        "y",
        "x",
        None,
        None,
    ]


def test_a_fault_counts_only_in_a_row_that_it_reaches_and_that_is_selected():
    assert derived("ifelse(a == 0, -1, b / a)")[2] == -1
    assert derived("a > 0 and log(a) > 0")[:3] == [1, 0, 0]
    assert derived("b / a", where="a!=0")[:3] == [2, -1 / 3, None]


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("1 + b / a", r"b / a divides by zero in 1 row \(first in row 3\)"),
        ("is_missing(b / a)", "divides by zero"),
        ("log(a)", r"log of zero or less in 2 rows \(first in row 2\)"),
        ("a ^ 0.5", "infinite or undefined"),
        ("a and b", "neither 0 nor 1"),
        ("s + 1", "s holds text"),
        ("s == 'w'", "no category 'w'"),
        ("a == 'x'", "is text"),
        ("a == NA", "Use is_missing"),
        ("0 < a < 3", "do not chain"),
        ("cut(a, 3, 1)", "rising numbers"),
        ("log(a, 10)", "log takes 1 argument, not 2"),
        ("c + 1", "no column c"),
        ("(a + b", "it ends where"),
        ("__import__('os').getcwd()", "no function __import__"),
        ("(" * 51 + "a" + ")" * 51, "nested more than 50 deep"),
        ("a" + "+a" * 5000, "the limit is 10,000"),
    ],
    ids=lambda value: value[:25],
)
def test_a_bad_expression_is_refused_with_its_cause(expression, words):
    with pytest.raises(cx.InputError, match=f"Cannot derive new: .*{words}"):
        derived(expression)


def test_an_existing_column_is_never_replaced(frame, sample_of):
    with pytest.raises(cx.InputError, match="there is a column age already"):
        sample_of(frame, derive={"Age": "age + 1"})


def test_a_value_below_a_limit_counts_as_its_substitute_only_with_detection():
    rows = pd.DataFrame({"a": ["<0.4", "1.5"], "b": [1, 1]})
    assert derived("a + b", rows, detection=cx.Detection(method="half")) == [1.2, 2.5]
    with pytest.raises(cx.InputError, match=r"below a limit in 1 row.*--censored"):
        derived("a + b", rows)


def test_detection_that_only_an_expression_needs_gives_a_note_and_no_warning(
    frame, sample_of, said
):
    frame["zinc"] = ["<0.1", *map(str, frame["zinc"][1:])]
    design = {"derive": {"sum": "lead + zinc"}, "detection": cx.Detection()}
    sample = sample_of(frame, exposures="sum", **design)
    assert said(sample.notes, "zinc counts as its limit", "1 row") and not sample.warnings


def test_egfr_by_the_ckd_epi_equation_of_2021_matches_its_formula():
    rows = pd.DataFrame({"scr": [0.6, 1.4, 0.6, 1.4], "sex": [2, 2, 1, 1], "age": [30, 70] * 2})
    ratio = "scr / ifelse(sex == 2, 0.7, 0.9)"
    found = derived(
        f"142 * min({ratio}, 1)^ifelse(sex == 2, -0.241, -0.302) * max({ratio}, 1)^-1.2"
        " * 0.9938^age * ifelse(sex == 2, 1.012, 1)",
        rows,
    )
    by_hand = [(0.6 / 0.7) ** -0.241 * 1.012, 2**-1.2 * 1.012, 1.5**0.302, (1.4 / 0.9) ** -1.2]
    np.testing.assert_allclose(found, 142 * np.array(by_hand) * 0.9938 ** rows["age"])


@pytest.fixture
def sample(frame, sample_of):
    derive = {
        "total": "lead + zinc",
        "scaled": "total * ifelse(sex == 'F', 2, 1) * ifelse(race == 10, 3, 1)",
        "old": "cut(age, 30)",
        "twice": "2 * y",
    }
    labels = {"race": {10: "Asian", 2: "White", 3: "Black"}}
    roles = {"outcome": "twice", "exposures": "scaled", "covariates": "old"}
    return sample_of(frame, derive=derive, level_labels=labels, **roles)


def test_new_rows_need_only_the_inputs_as_codes_or_labels_or_else_the_column(frame, sample):
    rows = frame.drop(columns="y")
    np.testing.assert_array_equal(encode_covariates(sample, rows), sample.c)
    for new in (rows[:1], rows[:1].assign(race="asian"), pd.DataFrame({"scaled": sample.x[0]})):
        np.testing.assert_array_equal(encode_inputs(sample, new), sample.x[:1])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda f: f.assign(sex="Female"), "'Female' in row 1, which is not one of the study's"),
        (lambda f: f.drop(columns="zinc"), "no column zinc"),
    ],
)
def test_new_rows_that_an_expression_would_misread_are_refused(frame, sample, change, words):
    with pytest.raises(cx.InputError, match=words):
        encode_inputs(sample, change(frame))
