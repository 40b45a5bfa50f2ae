import os
import subprocess
import sys

import pytest

from coexposure.errors import InputError
from coexposure.runtime import memory


@pytest.mark.parametrize(
    ("membership", "limits"),
    [
        ("0::/job/step\n", {"job/memory.max": 2**24, "job/step/memory.max": "max"}),
        ("3:cpu:/\n4:memory:/job\n", {"memory/job/memory.limit_in_bytes": 2**24}),
        ("0::/not/mounted/here\n", {"memory.max": 2**24}),
    ],
)
def test_the_limit_of_a_control_group_counts(tmp_path, monkeypatch, membership, limits):
    for name, content in {"membership": membership, **limits}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    memory.require_memory(2**24, "the fit", "Keep fewer draws.")
    with pytest.raises(InputError, match=r"The fit needs about 2.0 GB .* 16 MB\. Keep fewer"):
        memory.require_memory(2**31, "the fit", "Keep fewer draws.")


def test_without_control_groups_the_machines_memory_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "absent")
    assert 2**28 < memory.memory_limit() < 2**50


CAPPED = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9,) * 2)
import coexposure as cx
study = cx.Study(cx.simulate("large", n=500, seed=0), outcome="y", exposures="x*")
cx.fit(study, sampling=cx.Sampling(chains=32, draws=10, max_draws=10, warmup=4, threads=64))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on addresses")
def test_64_threads_are_cut_to_what_a_cap_of_6_gb_allows():
    # As many heaps as a machine of 64 cores allows.
    environment = os.environ | {"MALLOC_ARENA_MAX": "512", "OMP_NUM_THREADS": "1"}
    run = subprocess.run([sys.executable, "-c", CAPPED], env=environment, capture_output=True)
    assert run.returncode == 0, run.stderr


def test_without_a_cap_every_thread_is_given_and_under_the_tightest_one(monkeypatch):
    for limits, threads in ([], 64), ([2**20], 1):
        monkeypatch.setattr(memory, "address_limits", limits.copy)
        assert memory.affordable_threads(64) == threads
    assert memory.memory_limit() == 2**20
