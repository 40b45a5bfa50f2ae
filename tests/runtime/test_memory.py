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
