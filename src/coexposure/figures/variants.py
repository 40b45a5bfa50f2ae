"""The forest plot of a comparison: a row for each analysis, and a panel for each leading effect."""

from matplotlib.figure import Figure

from coexposure.figures import canvas
from coexposure.figures.effects import flag_keys, intervals, name_rows
from coexposure.figures.scales import scaled_axis
from coexposure.study.variants.samples import MAIN
from coexposure.summaries.catalogue.variants import SideBySide
from coexposure.summaries.computed import Tables

# The panels of single exposures, beside that of the mixture.
MOST_PANELS = 3


def forest(tables: Tables, shown: SideBySide) -> Figure:
    """The mixture and the main analysis's most probable exposures, in each analysis."""
    table, names = shown.table, [one.name for one in shown.variants]
    moves = list(dict.fromkeys(table["move"]))[: MOST_PANELS + table["exposure"].isna().any()]
    figure = canvas.new_figure(1.3 + 0.3 * len(names))
    panels = canvas.panels(figure, len(moves), len(moves))
    own = set(table.loc[table["own_quartiles"], "variant"])
    labels = [canvas.plain(name, 28, 2) + (" †" if name in own else "") for name in names]
    for axes, move in zip(panels, moves, strict=True):
        rows = table[table["move"] == move]
        at = rows["variant"].map(names.index).to_numpy()
        is_main = (rows["variant"] == MAIN).to_numpy()
        for series, chosen in ((3, is_main), (0, ~is_main)):
            intervals(axes, at[chosen], rows[chosen], series)
        scaled_axis(axes, "x", shown.effects, shown.sigma, rows, ticks=3)
        name_rows(axes, labels if axes is panels[0] else [""] * len(names))
        axes.set_title(canvas.plain(move, 18, 2), fontsize=canvas.TEXT)
    note = "\n† between its own quartiles" if own else ""
    figure.supxlabel(canvas.plain(shown.effects.title(), 90, 2) + note, fontsize=canvas.TEXT)
    canvas.legend_above(figure, flag_keys(table[table["move"].isin(moves)]).items())
    return figure
