import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core import cpu

import coexposure
from coexposure.runtime import compiled
from coexposure.runtime.compiled import source_digest

pytestmark = pytest.mark.slow

PACKAGE = Path(coexposure.__file__).parent
KERNEL = """
from coexposure.runtime.compiled import kernel
from coexposure.new.deep import (
    helper,
)

@kernel
def answer():
    return helper.doubled()
"""
HELPER = """
from coexposure.new.constants import VALUE
from coexposure.runtime.compiled import inner

@inner
def doubled():
    return 2 * VALUE
"""


def test_a_cached_kernel_follows_a_constant_two_imports_away_in_any_folder(tmp_path):
    home = tmp_path / "coexposure"
    shutil.copytree(PACKAGE / "runtime", home / "runtime", ignore=shutil.ignore_patterns("__py*__"))
    shutil.copy(PACKAGE / "errors.py", home)
    (home / "new" / "deep").mkdir(parents=True)
    (home / "__init__.py").touch()
    (home / "new" / "deep" / "top.py").write_text(KERNEL)
    (home / "new" / "deep" / "helper.py").write_text(HELPER)

    def run(value):
        (home / "new" / "constants.py").write_text(f"VALUE = {value}\n")
        code = "from coexposure.new.deep.top import answer as f; print(f(),len(f.stats.cache_hits))"
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    assert [run(1), run(1), run(21)] == [["2", "0"], ["2", "1"], ["42", "0"]]


def test_a_file_that_a_kernel_does_not_import_leaves_its_cache_alone(tmp_path):
    def digest(changed):
        root = tmp_path / changed.replace("/", "-")
        shutil.copytree(PACKAGE, root / "coexposure", ignore=shutil.ignore_patterns("__py*__"))
        with (root / "coexposure" / changed).open("a") as file:
            file.write("# changed\n")
        return source_digest("coexposure.engine.sweep", root)

    assert digest("report/files.py") == source_digest("coexposure.engine.sweep")
    assert digest("model/limits.py") != source_digest("coexposure.engine.sweep")


def test_numba_still_has_the_private_options_that_make_kernels_quick():
    assert {"_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"} <= compiled._INNER.keys()


@pytest.mark.parametrize("replacement", [object, None])
def test_kernels_compile_without_numbas_private_options(monkeypatch, replacement):
    with monkeypatch.context() as patch:
        patch.delattr(cpu, "CPUTargetOptions")
        if replacement:
            patch.setattr(cpu, "CPUTargetOptions", replacement, raising=False)
        options = compiled._if_known(_nrt=False, no_cpython_wrapper=True)
    monkeypatch.setattr(compiled, "_INNER", options)
    assert compiled.inner(lambda values: values.sum())(np.ones(3)) == 3
