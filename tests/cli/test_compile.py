import inspect
import pkgutil
import subprocess
import sys
from importlib import import_module
from itertools import product

import pytest

from coexposure import families
from coexposure.cli import main
from coexposure.runtime.compiled import KERNELS
from coexposure.runtime.kernel_cache import KernelCache
from tests.report.test_every_study import BUNDLES, fit_of, study_of

pytestmark = pytest.mark.slow

AFTERWARDS = """
import importlib, pkgutil
import coexposure
from coexposure.cli import main
from coexposure.runtime.compiled import KERNELS
from coexposure.runtime.pointers import compiled_entry

assert main(["compile"]) == 0
for module in pkgutil.walk_packages(coexposure.__path__, "coexposure."):
    if module.name != "coexposure.__main__":
        importlib.import_module(module.name)
print([one.__name__ for one in KERNELS if not one.signatures], compiled_entry.cache_info().currsize)
"""


def likelihoods():
    """The functions of the families that are called by address."""
    names = [one.name for one in pkgutil.walk_packages(families.__path__, f"{families.__name__}.")]
    return {
        function
        for name in names
        for _, function in inspect.getmembers(import_module(name), inspect.isfunction)
        if list(inspect.signature(function).parameters)[2:] == ["numbers", "places", "work"]
    }


def test_compiling_ahead_reaches_every_kernel_and_every_likelihood():
    """A new kernel needs a kind of analysis that calls it, in `simulation/rehearsal.py`."""
    command = [sys.executable, "-c", AFTERWARDS]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout == f"[] {len(likelihoods())}\n"
    announced, ended = done.stderr.splitlines()
    assert "every kind of analysis" in announced and "kept under" in ended


def test_no_design_compiles_anything_after_compiling_ahead():
    assert main(["compile"]) == 0
    before = [len(one.signatures) for one in KERNELS]
    for family, designs in product(["gaussian", "logit"], BUNDLES):
        fit_of(study_of(family, designs, many=True)).overall_effects()
    assert [len(one.signatures) for one in KERNELS] == before


def test_compiling_ahead_fails_if_nothing_can_be_kept(monkeypatch, capsys):
    monkeypatch.setattr(KernelCache, "unsaved", True)
    assert main(["compile"]) == 2
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err
