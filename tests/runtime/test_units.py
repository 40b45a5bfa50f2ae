"""These also fail if numba changes the private parts that the compiler builds on."""

import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import coexposure

pytestmark = pytest.mark.slow

SOURCE = """
from typing import NamedTuple

import numpy as np

from coexposure.runtime.compiled import KERNELS, inner, kernel, unit, vectorised


class Rows(NamedTuple):
    flag: bool
    values: np.ndarray


class Both(NamedTuple):
    scale: float
    rows: Rows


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


def wrapped(function):
    return inner(lambda both, more: function(both, more))


@wrapped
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
    return sorted(one.__name__ for one in KERNELS if one.stats.cache_misses)
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Print something in a new process."""
    home, package = tmp_path / "coexposure", Path(coexposure.__file__).parent
    shutil.copytree(package / "runtime", home / "runtime", ignore=shutil.ignore_patterns("__py*__"))
    shutil.copy(package / "errors.py", home)
    (home / "__init__.py").touch()
    (home / "own.py").write_text(SOURCE)
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def printed(expression, before="", cores=1):
        code = f"""{before}
from coexposure import own
from coexposure.own import *
from coexposure.runtime import compilers
with compilers.compiling_on({cores}):
    print({expression}, flush=True)"""
        (script := tmp_path / "without_a_main_guard.py").write_text(code)
        command = [sys.executable, script]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        said = [line for line in done.stderr.splitlines() if not line.startswith("Compiling")]
        return (done.stdout + "\n".join(said)).strip()

    return printed


def test_a_unit_is_compiled_once_for_all_its_kernels_and_processes(run, tmp_path):
    assert run("first(DATA), compiled()") == "21.0 ['first', 'scaled', 'total']"
    assert run("second(DATA), compiled()") == "102.0 ['second']"
    assert run("first(DATA), second(DATA), compiled()") == "21.0 102.0 []"
    (lost,) = tmp_path.rglob("*total*.nbc")
    lost.write_bytes(b"")
    assert run("first(DATA), compiled()") == "21.0 ['total']"


def test_loading_kernels_does_not_get_numba_ready_to_compile(run):
    ready = "first(DATA), 'numba.np.linalg' in sys.modules"
    assert [run(ready, "import sys") for _ in range(2)] == ["21.0 True", "21.0 False"]


def test_an_error_in_a_unit_reaches_python(run):
    assert run("first(Both(1.0, Rows(False, np.ones(1))))").endswith("ValueError: no flag")


def test_plain_numba_can_call_an_inner_function_that_calls_a_unit(run):
    assert run("numba.njit(lambda both: own._between(both))(DATA)", "import numba") == "21.0"


def test_inner_functions_are_inlined_and_vectorised_and_get_no_machine_code_of_their_own(run):
    code = "KERNELS[0].inspect_llvm().popitem()[1]"
    alone = "type(own._between.overloads.popitem()[1].library).__name__"
    shown = run(f"first(DATA), {code}.count('define '), ' x double>' in {code}, {alone}")
    assert shown == "21.0 1 True _Part"


# Makes the first process wait until another has taken a unit, and then do something.
YIELDING = """
import os, psutil
from coexposure.runtime import compilers

def is_taken(call, plain=compilers.is_taken):
    compilers.offer(call)
    while compilers._processes[0].poll() is None and list(compilers._folder.glob("*.wanted")):
        compilers.pause()
    {}
    return plain(call)

compilers.is_taken = is_taken
children = psutil.Process().children
"""


def test_a_further_process_compiles_the_units_and_leaves_nothing_behind(run, tmp_path):
    shown = run("first(DATA), compiled(), children()", YIELDING.format(""), cores=2)
    assert shown == "21.0 ['first'] []" and not list((tmp_path / "temporary").iterdir())


def test_the_first_process_compiles_what_a_killed_one_had_taken(run):
    killing = YIELDING.format("compilers._processes[0].kill()")
    assert run("first(DATA), children()", killing, cores=2) == "21.0 []"


def test_the_first_process_compiles_what_another_could_not_save(run, tmp_path):
    full = "import os\ndef full(*_): raise OSError(28, 'No space')\nos.replace = full"
    (tmp_path / "coexposure" / "__init__.py").write_text(full)
    result, told = run("first(DATA), compiled()", YIELDING.format(""), cores=2).split("\n", 1)
    assert result == "21.0 ['first', 'scaled', 'total']" and told.count("No space") == 1


@pytest.mark.parametrize("fault", ["sys.executable = 'missing'", "tempfile.tempdir = 'missing'"])
def test_kernels_compile_where_no_further_process_can_start(run, fault):
    assert run("first(DATA)", f"import sys, tempfile; {fault}", cores=2).startswith("21.0")


def test_a_further_process_ends_and_tidies_up_when_the_first_is_killed(run, tmp_path):
    # It dies at its first offer. Later, a quicker further process may have left nothing to await.
    dying = YIELDING.format("print(children()[0].pid, flush=True); os._exit(1)") + (
        "def offer(call, plain=compilers.offer):\n"
        "    compilers.offer = plain\n"
        "    is_taken(call)\n"
        "compilers.offer = offer\n"
    )
    number = int(run("first(DATA)", dying, cores=2).split()[0])
    with suppress(psutil.NoSuchProcess):
        while psutil.Process(number).status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.05)
    assert not list((tmp_path / "temporary").iterdir())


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
