import io
import itertools
import re
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import QuadMesh
from matplotlib.text import Text

import coexposure as cx
from coexposure.figures import heat_maps
from coexposure.figures.flow import flow_chart
from coexposure.figures.inclusion import inclusion
from coexposure.figures.scales import _log_ticks, exposure_values, ratio_ticks
from coexposure.report.gallery import plates
from coexposure.summaries.computed import Tables
from coexposure.tables.variable import Variable
from tests.expected import ROWS_LOST, SHORT_CHAINS, expecting

pytestmark = [pytest.mark.slow, expecting(SHORT_CHAINS, "The spread of the noise")]

OF_OTHER_STUDIES = ("scan", "survival_curves", "lag_effects", "mediation")


@pytest.fixture(scope="module")
def table(fit):
    return fit.sensitivity(progress=False)


def draw(name, fit, fixed, table, names):
    arguments = {
        "curve_by": (fit, names[1], names[2]),
        "surface": (fit, names[0], names[1]),
        "df_comparison": (fixed,),
        "slab_bound": (fixed,),
        "sensitivity": (fit, table),
    }
    return getattr(cx.plot, name)(*arguments.get(name, (fit,)))


def assert_all_inside(figure):
    FigureCanvasAgg(figure).draw()
    box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert box.x0 > -0.02 and box.y0 > -0.02
    assert box.x1 < width + 0.02 and box.y1 < height + 0.02


@pytest.mark.parametrize(
    "name",
    [n for n in cx.plot.__all__ if "modifier" not in n and n not in OF_OTHER_STUDIES],
)
def test_every_figure_fits_its_page_and_reads_no_name_as_mathematics(
    name, fit, fixed, table, names
):
    before = dict(matplotlib.rcParams.copy())
    figure = draw(name, fit, fixed, table, names)
    assert_all_inside(figure)
    texts = [text.get_text() for text in figure.findobj(Text)]
    assert not any(matplotlib.cbook.is_math_text(text) for text in texts)
    assert dict(matplotlib.rcParams.copy()) == before


@pytest.mark.parametrize(("count", "times"), [(1, 24), (3, 3), (5, 24)])
def test_lag_curves_fit_their_page_and_draw_the_table(count, times):
    data = cx.simulate("windows", n=200, seed=1)
    data = data.join(data.filter(regex="^x[12]_").add_prefix("w") ** 2)
    names = ["x1", "x2", "x3", "wx1", "wx2"][:count]
    lags = {f"${name}$": [f"{name}_{time + 1}" for time in range(times)] for name in names}
    sampling = cx.Sampling(chains=2, draws=30, max_draws=30, warmup=20)
    fit = cx.fit(cx.Study(data, outcome="y", lags=lags), sampling=sampling, seed=1)
    figure = cx.plot.lag_effects(fit)
    assert_all_inside(figure)
    assert not any(matplotlib.cbook.is_math_text(t.get_text()) for t in figure.findobj(Text))
    assert len(figure.axes) == 2 * count
    curve, chances = cx.plot.lag_effects(fit, "$x1$").axes
    own = fit.lag_effects().head(times)
    assert curve.lines[0].get_ydata().tolist() == own["estimate"].tolist()
    assert [bar.get_height() for bar in chances.patches] == own["pip"].tolist()


@expecting("mediators are correlated")
def test_path_diagrams_fit_their_page_and_show_the_table():
    data = cx.simulate("additive", n=200, seed=1)
    labels = {name: f"${name}$ " + "of a very long name " * 6 for name in ("y", "c1", "c2")}
    study = cx.Study(data, outcome="y", exposures="x*", mediators=["c1", "c2"], labels=labels)
    fit = cx.fit(study, sampling=cx.Sampling(2, 30, 20, 30), seed=1)
    figure = cx.plot.mediation(fit)
    assert_all_inside(figure)
    texts = [text.get_text() for text in figure.findobj(Text)]
    assert not any(map(matplotlib.cbook.is_math_text, texts))
    drawn = [float(t.split()[1].replace("−", "-")) for t in texts if t.startswith("Direct")]
    table = fit.mediation().query("exposure.isna() and effect == 'direct'")
    assert drawn[::-1] == pytest.approx(list(table["estimate"]), rel=0.05)


def test_names_are_drawn_letter_for_letter(fit, names):
    file = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        cx.plot.inclusion(fit).savefig(file, format="svg")
    drawn = file.getvalue().decode().replace("&lt;", "<").replace("&gt;", ">")
    assert all(f">{name}</text>" in drawn for name in names)


def test_a_figure_shows_in_a_notebook_and_pyplot_is_never_loaded(fit):
    assert cx.plot.overall_effects(fit)._repr_png_().startswith(b"\x89PNG")
    code = (
        "import sys, coexposure as cx, coexposure.report.files; cx.plot.curves;"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_bars_stand_beside_their_own_names(fit):
    (axes,) = cx.plot.inclusion(fit).axes
    expected = fit.inclusion().set_index("exposure")["pip"]
    labels = [label.get_text().replace(r"\$", "$") for label in axes.get_yticklabels()]
    assert [bar.get_width() for bar in axes.patches] == list(expected[labels])


def test_the_heat_map_puts_the_true_pair_in_its_cell(fit, names):
    axes = cx.plot.interaction_inclusion(fit).axes[0]
    cells = axes.collections[0].get_array()
    row, column = np.unravel_index(cells.argmax(), cells.shape)
    assert axes.get_yticklabels()[row].get_text() == names[2]
    assert axes.get_xticklabels()[column].get_text() == r"\$x_1\$"


def test_a_curve_is_in_percent_against_the_users_units_spaced_by_their_log(fit, data, names):
    (axes,) = cx.plot.curves(fit, names[0]).axes
    value, shown = axes.lines[0].get_data()
    rows = pd.DataFrame([data.median()] * (len(value) + 1))
    rows[names[0]] = [*value, np.exp(np.log(data[names[0]]).median())]
    f = fit.mixture_draws(rows, debiased=True)
    assert shown == pytest.approx(100 * np.expm1(f[:, :-1] - f[:, -1:]).mean(axis=0), abs=1e-3)
    steps = np.diff(axes.transData.transform([(1e3, 0), (2e3, 0), (4e3, 0)])[:, 0])
    assert steps[0] == pytest.approx(steps[1])


def test_the_surface_has_its_first_exposure_across(fit, names):
    cells = cx.plot.surface(fit, names[0], names[3]).axes[0].collections[0].get_array()
    middle = len(cells) // 2
    assert np.ptp(cells[middle].compressed()) > 5 * np.ptp(cells[:, middle].compressed())


def drawn_values(figure):
    parts = [np.asarray(line.get_xdata(), float) for axes in figure.axes for line in axes.lines]
    return np.concatenate([*parts, *(axes.get_xlim() for axes in figure.axes)])


@pytest.mark.parametrize("points", [False, True])
def test_participants_values_are_drawn_only_on_request(fit, data, names, points):
    figures = [
        cx.plot.curves(fit, names[1], points=points),
        cx.plot.curve_by(fit, names[1], names[2], points=points),
        cx.plot.surface(fit, names[1], names[2], points=points),
    ]
    values = data[names[1]].to_numpy()
    for figure in figures:
        found = np.isclose(values[:, None], drawn_values(figure), rtol=1e-9, atol=0).any(axis=1)
        assert found.sum() == (len(values) if points else 0)
    longest = max(
        len(line.get_xdata()) for line in cx.plot.residuals(fit, points=points).axes[0].lines
    )
    assert longest == len(values) if points else longest <= 12


def test_a_trifling_effect_is_not_magnified_to_fill_the_axis(fit, names):
    low, high = cx.plot.single_effects(fit, names[4]).axes[0].get_xlim()
    assert low < -4 and high > 4


def test_the_slab_figure_marks_the_bound_and_the_estimate(fixed):
    chosen = fixed.model_comparison().query("selected").iloc[0]
    marks = [line.get_xdata()[0] for line in cx.plot.slab_bound(fixed).axes[0].lines[2:]]
    assert marks == [chosen["lower_bound"], chosen["em_estimate"]]


@pytest.mark.parametrize("count", [1, 2, 100])
def test_few_or_many_long_names_never_overlap(count, quick_fit):
    rng = np.random.default_rng(count)
    names = [f"mono-(2-ethyl-5-carboxypentyl) phthalate in urine {j}" for j in range(count)]
    data = pd.DataFrame(rng.standard_normal((120, count + 1)), columns=[*names, "y"])
    fit = quick_fit(data, outcome="y", exposures=names)
    kinds = [
        "inclusion",
        "single_effects",
        *["interaction_inclusion", "correlations"] * (count > 1),
    ]
    for kind in kinds:
        figure = getattr(cx.plot, kind)(fit)
        assert_all_inside(figure)
        labels = figure.axes[0].get_yticklabels()
        assert len({label.get_text() for label in labels}) == len(labels)
        boxes = [label.get_window_extent().padded(-1) for label in labels]
        assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes)), kind


@pytest.mark.parametrize(
    ("shift", "low", "high"),
    [
        (0, 1, 25),
        (0, 2500, 1e5),
        (0, 1e-6, 1e6),
        (0, 0.9, 1.1),
        (1, 0, 0.3),
        (1, 0, 900),
        (5, -4, 9),
    ],
)
def test_a_log_axis_has_a_few_ticks_inside_its_range(shift, low, high):
    ticks = _log_ticks(Variable("x", "x", True, shift), low, high, 5)
    assert 2 <= len(ticks) <= 7
    assert low <= min(ticks) and max(ticks) <= high


@pytest.mark.parametrize(("low", "high"), [(0.9, 1.11), (0.62, 1.8), (0.85, 9), (1e-3, 400)])
def test_a_ratio_axis_has_a_tick_at_one_and_a_few_more(low, high):
    ticks = ratio_ticks(low, high, 6)
    assert 1 in ticks and 3 <= len(ticks) <= 9
    assert low <= min(ticks) and max(ticks) <= high


def test_a_figure_that_cannot_be_drawn_says_what_to_do(fit, fixed, table):
    for call, message in [
        (lambda: cx.plot.df_comparison(fit), "Fit FixedSplines with several"),
        (lambda: cx.plot.slab_bound(fit), "without slab_variance"),
        (lambda: cx.plot.curves(fit.inclusion(), "a"), "not a DataFrame"),
        (lambda: cx.plot.modifier_inclusion(fit), "no modifiers"),
        (lambda: cx.plot.modifier_effects(fit, "sex"), "no modifiers"),
        (lambda: cx.plot.curves(fit, scale="odds_ratio"), "scale must be"),
        (lambda: cx.plot.curves(fit, "Zinc"), "Zinc is not an exposure"),
        (lambda: cx.plot.curves(fit, points="no"), "True or False"),
        (lambda: cx.plot.sensitivity(fit, fit.inclusion()), r"fit.sensitivity\(\) returns"),
        (lambda: cx.plot.sensitivity(fixed, table), "another fit"),
    ]:
        with pytest.raises(cx.InputError, match=message):
            call()


@pytest.fixture(scope="module")
def wide(quick_fit):
    """Of 40 exposures x5 and x33 act, and no two interact."""
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.standard_normal((200, 40))).add_prefix("x")
    data["y"] = data["x5"] + 0.7 * data["x33"] + rng.standard_normal(200)
    fit = quick_fit(data, cx.AdaptiveSplines(2, pair_prior=(1, 1000)), outcome="y", exposures="x*")
    groups = {"Even": ["x*[02468]"], "Odd": ["x*[13579]"]}
    return Tables(fit._posterior, requests={"groups": groups})


def test_of_many_exposures_the_leading_ones_are_shown_in_their_groups(wide):
    leading = set(wide.ranked.exposures["exposure"].head(30))
    figure = inclusion(wide)
    labels = [label.get_text() for label in figure.axes[0].get_yticklabels()]
    odd, even = labels[1 : labels.index("Even")], labels[labels.index("Even") + 1 :]
    assert labels[:3] == ["Odd", "x5", "x33"] and {*odd, *even} == leading
    assert {int(name[1:]) % 2 for name in odd} == {1} and figure.get_figheight() < 8


def test_the_correlations_are_of_all_exposures_whatever_the_results(wide):
    axes, count = heat_maps.correlations(wide).axes[0], len(wide.sample.exposures)
    across, down = ([t.get_text() for t in a.get_ticklabels()] for a in (axes.xaxis, axes.yaxis))
    cells = axes.collections[0].get_array()
    assert cells.shape == (count - 1, count - 1) and across[0] == "x0"
    assert np.count_nonzero(np.diff([int(name[1:]) % 2 for name in across])) == 1
    expected = np.corrcoef(exposure_values(wide, across[3]), exposure_values(wide, down[9]))[0, 1]
    assert cells[int(axes.get_yticks()[9]), int(axes.get_xticks()[3])] == pytest.approx(expected)


def test_no_heat_map_is_drawn_of_pairs_that_are_all_improbable(wide):
    assert wide.ranked.pairs["pip"].max() < heat_maps._VISIBLE
    assert not heat_maps.interaction_inclusion(wide).findobj(QuadMesh)
    assert "interaction_inclusion" not in [
        plate.name for entry, plate in plates(wide, False) if entry
    ]


@expecting(ROWS_LOST)
def test_the_flow_chart_accounts_for_every_row(data, names, quick_fit):
    data = data.assign(
        age=np.arange(300) % 60, gappy=np.where(np.arange(300) % 7, data[names[3]], np.nan)
    )
    fit = quick_fit(data, outcome="$y^$", exposures=["gappy"], where=["age>=20"])
    figure = flow_chart(Tables(fit._posterior))
    assert_all_inside(figure)
    counts = [int(re.search(r"n = (\d+)", text.get_text())[1]) for text in figure.texts]
    lost = int(data.query("age >= 20")["gappy"].isna().sum())
    assert counts == [300, 100, 200, lost, 200 - lost]
