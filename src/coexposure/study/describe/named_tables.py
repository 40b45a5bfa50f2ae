"""Several tidy tables that answer one question."""

from html import escape

import pandas as pd

_ROWS_SHOWN = 60


class NamedTables(dict[str, pd.DataFrame]):
    """A dict of data frames, which prints as one table below the other."""

    def __repr__(self) -> str:
        return "\n\n".join(f"{name}\n{_text(frame)}" for name, frame in self.items())

    def _repr_html_(self) -> str:
        return "".join(
            f"<h4>{escape(name)}</h4>{_shown(frame).to_html(index=False)}<p>{_rest(frame)}</p>"
            for name, frame in self.items()
        )


def _text(frame: pd.DataFrame) -> str:
    if frame.empty:
        return "(none)"
    return f"{_shown(frame).to_string(index=False)}\n{_rest(frame)}".rstrip()


def _shown(frame: pd.DataFrame) -> pd.DataFrame:
    """The first rows as text, without the columns that are blank in all of them."""
    cells = frame.head(_ROWS_SHOWN).astype(object).map(_cell)
    return cells.loc[:, (cells != "").any()]


def _rest(frame: pd.DataFrame) -> str:
    return f"and {len(frame) - _ROWS_SHOWN:,} more rows" if len(frame) > _ROWS_SHOWN else ""


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.1f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in str(value))
