import os
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace

import pytest

import coexposure as cx
from coexposure.runtime.progress import progress_bars

pytestmark = pytest.mark.slow


@pytest.fixture
def command(tmp_path):
    cx.simulate("additive", seed=0).to_csv(tmp_path / "study.csv")
    flags = "--outcome y --exposures x1,x2 --draws 50 --max-draws 50 --seed 1 --overwrite"
    paths = [tmp_path / "study.csv", "--out", tmp_path / "out"]
    return [sys.executable, "-m", "coexposure", "fit", *paths, *flags.split()]


def on_terminal(command):
    """What the command writes to a terminal on standard error, and to a pipe on standard output."""
    ours, theirs = pytest.importorskip("pty").openpty()
    env = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=env) as process:
        os.close(theirs)
        screen = b""
        with suppress(OSError):  # Linux reports the end of a terminal as an error.
            while chunk := os.read(ours, 4096):
                screen += chunk
        os.close(ours)
        output = process.stdout.read()
    assert process.returncode == 0, screen
    return screen, output


def test_a_terminal_gets_bars_and_its_cursor_back_and_a_pipe_gets_neither(command):
    screen, output = on_terminal(command)
    assert "━".encode() in screen
    assert b"%" in screen
    assert screen.rindex(b"\x1b[?25h") > screen.rindex(b"\x1b[?25l")
    piped = subprocess.run(command, capture_output=True, check=True)
    assert piped.stdout == output
    assert not {0x1B, ord("\r")} & set(piped.stderr + output)


def test_the_bars_can_be_turned_off(command):
    screen, _ = on_terminal([*command, "--no-progress"])
    assert b"\x1b" not in screen


def test_a_notebook_gets_an_html_bar_that_is_cleared_at_the_end(monkeypatch):
    shown = []
    handle = SimpleNamespace(update=shown.append)
    display = SimpleNamespace(HTML=str, display=lambda content, display_id: handle)
    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    with progress_bars(True) as report:
        report("df < 3", 1, 4)
    assert shown == ['<progress value="1" max="4"></progress> 25% df &lt; 3', ""]
