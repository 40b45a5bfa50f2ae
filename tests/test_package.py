import subprocess
import sys
from importlib.metadata import version

import pytest

import coexposure as cx


@pytest.mark.slow
@pytest.mark.parametrize("arguments", [["--help"], ["fit", "--help"], ["--version"]])
def test_importing_and_asking_for_help_load_nothing_heavy(arguments):
    code = (
        f"import sys, coexposure.cli; assert coexposure.cli.main({arguments}) == 0;"
        "assert not {'numba', 'matplotlib', 'statsmodels', 'pandas'} & set(sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert run.stdout


def test_every_public_name_is_there_and_no_other():
    assert all(getattr(cx, name) for name in dir(cx))
    assert cx.__version__ == version("coexposure")
    assert issubclass(cx.errors.ConvergenceWarning, UserWarning)
    assert not hasattr(cx, "Posterior")


def test_the_stub_lists_the_released_names():
    released = (
        "AdaptiveSplines Binary Comparison Count Detection Dilution Fit FixedSplines InputError "
        "Ordinal Sampling Study Survey Survival compare errors fit load plot read_table scan "
        "simulate"
    )
    assert cx.__all__ == released.split()
    assert dir(cx) == sorted([*cx.__all__, "__version__"])
