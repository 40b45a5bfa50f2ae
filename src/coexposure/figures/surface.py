"""The response to two exposures at once, and its uncertainty."""

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from coexposure.figures import canvas
from coexposure.figures.scales import (
    exposure_values,
    hatch_below_limit,
    in_user_units,
    is_measured,
    ratio_ticks,
    shown_range,
    some_rows,
    tick_text,
)
from coexposure.summaries.computed import Tables
from coexposure.summaries.effects.curve import surface as surface_table
from coexposure.summaries.labels import FEWEST_ROWS
from coexposure.tables.variable import Variable

_REACH = 0.5  # in standard deviations


def surface(tables: Tables, first: str, second: str, points: bool = False) -> Figure:
    """The estimate beside its standard deviation, blank away from the data."""
    table = tables.summary(surface_table, first, second)
    a, b = tables.variable(first), tables.variable(second)
    data = np.column_stack([exposure_values(tables, first), exposure_values(tables, second)])
    across, up = shown_range(a, data[:, 0], points), shown_range(b, data[:, 1], points)
    inside = table[table["value_1"].between(*across) & table["value_2"].between(*up)]
    if inside[["value_1", "value_2"]].nunique().min() > 1:
        table = inside
    hidden = table["extrapolated"].to_numpy()
    if not points:
        from scipy.spatial import KDTree  # It is slow to import, and few reports have a surface.

        # An island around one row would give that row away.
        grid = np.column_stack([a.to_model(table["value_1"]), b.to_model(table["value_2"])])
        spread = data.std(axis=0)
        distance, _ = KDTree(data / spread).query(grid / spread, k=[FEWEST_ROWS])
        hidden = hidden | (distance[:, 0] > _REACH)
    table = table.assign(estimate=table["estimate"].mask(hidden), sd=table["sd"].mask(hidden))
    effects = tables.effects
    sizes = table["estimate"].map(np.log) if effects.is_ratio else table["estimate"]
    reach = np.nan_to_num(sizes.abs().max()) or 1.0
    both_ways = (
        LogNorm(np.exp(-reach), np.exp(reach)) if effects.is_ratio else Normalize(-reach, reach)
    )
    from_zero = Normalize(0, np.nan_to_num(table["sd"].max()) or 1)
    views = [
        ("estimate", effects.title(), "RdBu_r", both_ways),
        ("sd", effects.vocabulary.spread, "cividis", from_zero),
    ]
    figure = canvas.new_figure(3.9)
    made = canvas.panels(figure, 2, 2)
    for axes, (column, title, palette, norm) in zip(made, views, strict=True):
        cells = table.pivot_table(column, "value_2", "value_1", dropna=False)
        x, y = cells.columns.to_numpy(), cells.index.to_numpy()
        axes.set_facecolor(canvas.FAINT)
        edges = _edges(a, x), _edges(b, y)
        mesh = axes.pcolormesh(*edges, cells.to_numpy(), cmap=palette, norm=norm, rasterized=True)
        if points:
            rows = data[is_measured(tables, first, second)]
            rows = rows[some_rows(len(rows))]
            axes.plot(a.to_user(rows[:, 0]), b.to_user(rows[:, 1]), ".", color="k", ms=1.5, mew=0)
        for which, variable, values in (("x", a, x), ("y", b, y)):
            in_user_units(axes, which, variable, values[0], values[-1])
            if len(values) == 2:
                getattr(axes, f"set_{which}ticks")(values)
            hatch_below_limit(axes, which, tables, variable.name)
        canvas.name_axes(axes, canvas.plain(a.label, 36), canvas.plain(b.label, 32))
        bar = figure.colorbar(mesh, ax=axes, location="top", aspect=28)
        if isinstance(norm, LogNorm):
            ticks = ratio_ticks(np.exp(-reach), np.exp(reach), 5)
            bar.set_ticks(ticks, labels=[tick_text(tick) for tick in ticks])
            bar.minorticks_off()
        bar.set_label(canvas.plain(title, 36), fontsize=canvas.TEXT)
        bar.ax.tick_params(labelsize=canvas.SMALL)
    return figure


def _edges(variable: Variable, values: np.ndarray) -> np.ndarray:
    """The edges of the cells around these values, halfway between them after any log."""
    centres = variable.to_model(values)
    return variable.to_user(np.r_[centres[0], (centres[:-1] + centres[1:]) / 2, centres[-1]])
