"""These also fail if numba changes the private parts that the compiler builds on."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

SOURCE = """
from typing import NamedTuple

import numpy as np

from coexposure.runtime.compiled import inner, kernel, unit, vectorised


class Rows(NamedTuple):
    flag: bool
    values: np.ndarray


class Both(NamedTuple):
    scale: float
    rows: Rows


Rows.__module__ = Both.__module__ = "coexposure.own"


@vectorised
def _sum(rows):
    total = 0.0
    for i in range(len(rows.values)):
        total += rows.values[i]
    return total


@unit
def total(rows) -> float:
    if not rows.flag:
        raise ValueError("no flag")
    return _sum(rows)


@unit
def scaled(both, more) -> float:
    return both.scale * total(both.rows) + more


@inner
def _between(both):
    return scaled(both, 1)


@kernel
def first(both):
    return _between(both)


@kernel
def second(both):
    return scaled(Both(10.0, both.rows), 2)


DATA = Both(2.0, Rows(True, np.arange(5.0)))


def compiled():
    named = {"first": first, "second": second, "scaled": scaled, "total": total}
    return [k for k, v in named.items() if getattr(v, "dispatcher", v).stats.cache_misses]
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Print something in a new process."""
    (tmp_path / "own.py").write_text(SOURCE)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def printed(expression, before=""):
        code = f"""{before}
import sys, own
sys.modules["coexposure.own"] = own
from own import *
print({expression})"""
        command = [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        return (done.stdout + done.stderr).strip()

    return printed


def test_a_unit_is_compiled_once_for_all_its_kernels_and_processes(run, tmp_path):
    assert run("first(DATA), compiled()") == "21.0 ['first', 'scaled', 'total']"
    assert run("second(DATA), compiled()") == "102.0 ['second']"
    assert run("first(DATA), second(DATA), compiled()") == "21.0 102.0 []"
    (lost,) = tmp_path.rglob("*total*.nbc")
    lost.write_bytes(b"")
    assert run("first(DATA), compiled()") == "21.0 ['total']"


def test_an_error_in_a_unit_reaches_python(run):
    assert run("first(Both(1.0, Rows(False, np.ones(1))))").endswith("ValueError: no flag")


def test_plain_numba_can_call_an_inner_function_that_calls_a_unit(run):
    assert run("numba.njit(lambda both: own._between(both))(DATA)", "import numba") == "21.0"


def test_inner_functions_are_inlined_and_vectorised_and_get_no_machine_code_of_their_own(run):
    code = "total.dispatcher.inspect_llvm(total.dispatcher.signatures[0])"
    alone = "type(own._between.overloads.popitem()[1].library).__name__"
    shown = run(f"first(DATA), {code}.count('define '), ' x double>' in {code}, {alone}")
    assert shown == "21.0 1 True _Part"


@pytest.mark.parametrize(
    "change",
    [
        "del numba.core.codegen.JITCodeLibrary",
        "del numba.core.caching.CompileResultCacheImpl",
        "import coexposure.runtime.pipeline as ours; ours._Lower.delvar = None",
        "import coexposure.runtime.pipeline as ours; ours._Whole._optimize_final_module = None",
    ],
)
def test_without_numbas_private_parts_its_plain_compiler_serves(run, change):
    for _ in range(2):
        assert run("first(DATA)", f"import numba.core.caching; {change}") == "21.0"
