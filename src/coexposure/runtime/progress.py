"""Progress bars: drawn on a terminal and in a notebook, and nowhere else."""

import html
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

# Called with a stage's label, the work done and the work in all. A new label is a new stage.
Report = Callable[[str, int, int], None]

_SECONDS_BETWEEN_DRAWINGS = 0.1

# The reporter of a program that runs us and has its own console, as R does.
HOST: ContextVar[Report | None] = ContextVar("host", default=None)


def progress_bars(wanted: bool) -> AbstractContextManager[Report]:
    """The reporter that suits where we run. Its bar is cleared when the context ends."""
    if wanted and (draw := HOST.get()):
        return nullcontext(_throttled(draw))
    if wanted and _in_notebook():
        return _notebook_bar()
    if wanted and _on_terminal():
        return _terminal_bar()
    return nullcontext(lambda label, done, total: None)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def _throttled(draw: Report) -> Report:
    """Pass on the start of each stage, and otherwise no more than the eye can follow."""
    stage, drawn = None, 0.0

    def report(label: str, done: int, total: int) -> None:
        nonlocal stage, drawn
        if label != stage or time.monotonic() - drawn >= _SECONDS_BETWEEN_DRAWINGS:
            draw(label, done, max(total, 1))
            stage, drawn = label, time.monotonic()

    return report


@contextmanager
def _terminal_bar() -> Iterator[Report]:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=Console(file=sys.stderr, force_jupyter=False, markup=False, emoji=False),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task("Preparing", total=None)

    def draw(label: str, done: int, total: int) -> None:
        if label != bar.tasks[0].description:
            bar.reset(task, description=label, total=total)
        bar.update(task, completed=done, total=total, refresh=True)

    with bar:
        yield _throttled(draw)


@contextmanager
def _notebook_bar() -> Iterator[Report]:
    """A plain HTML bar, which needs no widget extension."""
    from IPython.display import HTML, display

    shown = display(HTML("Preparing"), display_id=True)

    def draw(label: str, done: int, total: int) -> None:
        bar = f'<progress value="{done}" max="{total}"></progress>'
        shown.update(HTML(f"{bar} {done / total:.0%} {html.escape(label)}"))

    try:
        yield _throttled(draw)
    finally:
        shown.update(HTML(""))
