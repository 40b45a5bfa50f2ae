"""One call from R, with its progress, its warnings and any error in a form that suits R."""

import io
import re
import threading
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr
from typing import Any

from coexposure.errors import CoexposureWarning, ConvergenceWarning, DataWarning, InputError
from coexposure.r_bridge import actions
from coexposure.r_bridge.values import from_r, to_r
from coexposure.runtime.progress import HOST

_BAR, _LINE = 25, 72
# In R, each of these follows "coexposure_" in the name of a class.
_KINDS = {
    InputError: "input_error",
    DataWarning: "data_warning",
    ConvergenceWarning: "convergence_warning",
}
# What the messages say to users of the command or of Python, and how R's users would say it.
_IN_R = {
    r" \(--[a-z][^()]*\)": "",
    r"(?<=\w)=True\b": " = TRUE",
    r"(?<=\w)=False\b": " = FALSE",
    r"\bTrue or False\b": "TRUE or FALSE",
    r'family="binary"': "family = binomial()",
    r'family="count"': "family = poisson()",
    r"(?:family=)?\b(?:Binary|Count|Ordinal|Survival|Sampling)\((\w+=[^()]*)\)": r"\1",
    r"\bBinary\(\.\.\.\)": "binomial()",
    r"\b(?:Detection|Dilution)\(": "list(",
    r"\bFixedSplines\b": 'model = "fixed"',
    r", AdaptiveSplines\b,?": "",
}
_EXAMPLE = re.compile(
    r"(?<=as in )(?:\w+=|list\(\w+=)?[\[{].*?[\]}]\)?(?=,? (?:not|or) |\.(?: |$))"
)


def in_words_of_r(text: str) -> str:
    for pattern, replacement in _IN_R.items():
        text = re.sub(pattern, replacement, text)
    signs = str.maketrans({"{": "list(", "[": "c(", "}": ")", "]": ")", ":": " ="})
    return _EXAMPLE.sub(lambda found: found[0].translate(signs), text)


class _Console(io.TextIOBase):
    """R's console, to which only R's own thread may write. What others write waits for that."""

    def __init__(self, show: Callable[[str], None]) -> None:
        self._show, self._thread = show, threading.current_thread()
        self._waiting: list[str] = []
        self._has_bar = False

    def write(self, text: str) -> int:
        self._waiting.append(text)
        return len(text)

    def flush(self) -> None:
        if self._waiting and threading.current_thread() is self._thread:
            waiting, self._waiting = self._waiting, []
            self.clear()
            self._show("".join(waiting))

    def clear(self) -> None:
        if self._has_bar:
            self._has_bar = False
            self._show(f"\r{'':{_LINE}}\r")

    def draw(self, label: str, done: int, total: int) -> None:
        self.flush()
        if threading.current_thread() is self._thread:
            bar, self._has_bar = "=" * (_BAR * done // total), True
            self._show(f"\r|{bar:{_BAR}}| {done / total:4.0%} {label}".ljust(_LINE)[:_LINE])


def attempt(action: str, arguments: list[Any], show: Callable[[str], None]) -> dict[str, Any]:
    """The action's `value` or its `error`, and its `warnings`. Only an interrupt is raised."""
    console, reply = _Console(show), dict[str, Any]()
    token = HOST.set(console.draw)
    with warnings.catch_warnings(record=True) as caught, redirect_stderr(console):
        warnings.simplefilter("always", CoexposureWarning)
        try:
            value = getattr(actions, action)(*from_r(arguments))
            reply["value"] = in_words_of_r(value) if action == "printed" else to_r(value)
        except InputError as error:
            reply["error"] = _condition(error)
        except Exception as error:
            reply["error"] = {"kind": "internal_error", "text": f"{type(error).__name__}: {error}"}
        finally:
            HOST.reset(token)
            console.flush()
            console.clear()
    of_code = DeprecationWarning, FutureWarning, ResourceWarning
    told = (one.message for one in caught if not issubclass(one.category, of_code))
    return reply | {"warnings": [*map(_condition, told)]}


def _condition(problem: object) -> dict[str, str]:
    kind = next((name for kind, name in _KINDS.items() if isinstance(problem, kind)), "warning")
    return {"kind": kind, "text": in_words_of_r(str(problem))}
